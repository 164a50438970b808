//! The arrays of a surface, as values at the vertices of a plan.

use rustc_hash::FxHashMap;

use super::{check_components, raster, request_for, values};
use crate::case::{Case, ColumnKind, ColumnSource};
use crate::error::{Error, Result};
use crate::formats::{ArrayRequest, CellArray, Raster, read_array};
use crate::mesh::Piece;
use crate::parallel::{Comm, Route, Slabs};

/// Collective. From the values of this rank's slab of the points, those of the plan's own.
fn of_points(comm: &Comm, plan: &Piece, values: &[f64]) -> Vec<f64> {
    let slabs = Slabs::new(comm, plan.total_points);
    let route = Route::new(comm, plan.point_ids.iter().map(|&id| slabs.owner(id)));
    let asked = route.send(|at| plan.point_ids[at]);
    route.answer(|at| values[(asked[at] - slabs.mine().start) as usize])
}

/// Collective. At each point, the mean of the finite values of the cells around it. They arrive in the cells' order,
/// so the sum is the same on any number of ranks.
fn mean_of_cells(comm: &Comm, plan: &Piece, values: &[f64]) -> Vec<f64> {
    let slabs = Slabs::new(comm, plan.total_points);
    let of_cell = |cell: usize| plan.vertices(cell).iter().map(move |&at| (plan.point_ids[at as usize], values[cell]));
    let corners: Vec<(u64, f64)> =
        (0..plan.count()).filter(|&cell| values[cell].is_finite()).flat_map(of_cell).collect();
    let route = Route::new(comm, corners.iter().map(|&(id, _)| slabs.owner(id)));
    let mut sums = FxHashMap::<u64, [f64; 2]>::default();
    for (id, value) in route.send(|at| corners[at].0).into_iter().zip(route.send(|at| corners[at].1)) {
        let [sum, count] = sums.entry(id).or_default();
        (*sum, *count) = (*sum + value, *count + 1.0);
    }
    let mean = |id| sums.get(&id).map_or(f64::NAN, |[sum, count]| sum / count);
    of_points(comm, plan, &slabs.mine().map(mean).collect::<Vec<_>>())
}

/// Collective. A file's values for each vertex of the plan, or else for each cell. The flag says that it is the former.
fn read_listed(comm: &Comm, plan: &Piece, source: &ColumnSource, of_cells: &ArrayRequest) -> Result<(CellArray, bool)> {
    if matches!(source.kind, ColumnKind::MeshArray { .. }) {
        return Ok((read_array(comm, of_cells)?, false));
    }
    let box_cells = of_cells.box_cells.map(|[nx, ny, _]| [nx + 1, ny + 1, 1]);
    let of_vertices = ArrayRequest { cells: plan.total_points, box_cells, cells_per_box_cell: 1, ..*of_cells };
    match read_array(comm, &of_vertices) {
        Ok(array) if array.components == 1 => Ok((array, true)),
        _ => read_array(comm, of_cells).map(|array| (array, false)).map_err(|error| {
            error.within(format!(
                "a surface takes a raster, a value for each of the plan's {} vertices, or one for each of its cells",
                plan.total_points
            ))
        }),
    }
}

/// Collective. A value for each of the plan's points. It is not finite where the file has none.
pub fn read(
    comm: &Comm,
    case: &Case,
    source: &ColumnSource,
    plan: &Piece,
    notes: &mut Vec<String>,
) -> Result<Vec<f64>> {
    let Some(request) = request_for(case.mesh.plan(), source, plan.total_cells, 2, 0) else {
        let mut values = vec![1.0; plan.points.len()];
        if let ColumnKind::LogNormal(field) = &source.kind {
            field.sampler(2).fill(&plan.points, &mut values);
        }
        return Ok(values);
    };
    let within = |error: Error| error.within(&source.origin);
    let mut convert = |array: &mut CellArray| -> Result<()> {
        check_components(source, &request, array, notes)?;
        let conversion = values::convert(comm, case, source, &request, array)?;
        notes.push(conversion.note);
        notes.extend(
            conversion.warnings.iter().chain(&array.remarks.notes).map(|note| format!("{}: {note}", source.origin)),
        );
        Ok(())
    };
    if let Some(raster) = Raster::open(comm, &request).map_err(within)? {
        let (mut pixels, weights) = raster::surrounding(comm, case, &request, raster, &plan.points).map_err(within)?;
        convert(&mut pixels)?;
        return Ok(pixels
            .values
            .chunks(4)
            .zip(weights)
            .map(|(values, weights)| interpolate(values, weights))
            .collect());
    }
    let (mut array, is_of_vertices) = read_listed(comm, plan, source, &request).map_err(within)?;
    if !array.remarks.positions.is_empty() {
        return Err(source.origin.error(
            "a table's coordinates do not place a surface. Give a raster or, if the rows are in the order of the plan's \
             vertices or cells, add by_position = false",
        ));
    }
    convert(&mut array)?;
    Ok(if is_of_vertices { of_points(comm, plan, &array.values) } else { mean_of_cells(comm, plan, &array.values) })
}

/// The weighted mean of the pixels that have a value.
fn interpolate(values: &[f64], weights: [f64; 4]) -> f64 {
    let known = || values.iter().zip(weights).filter(|(value, weight)| value.is_finite() && *weight > 0.0);
    known().map(|(value, weight)| value * weight).sum::<f64>() / known().map(|(_, weight)| weight).sum::<f64>()
}
