//! From a plan and its surfaces to layers of cells.

use bytemuck::{Pod, Zeroable};

use super::columns::vertices;
use super::memory;
use crate::case::{Case, Layers};
use crate::error::Result;
use crate::flow::{Legend, Rocks};
use crate::mesh::{Piece, Point, describe_point};
use crate::parallel::{Comm, Route, Slabs};

/// Two elevations that differ by this share are equal, as rasters are often of single precision.
const SAME: f64 = 2e-7;

/// A corner of a cell at which a surface has no value, or lies above the one before it.
#[repr(C)]
#[derive(Clone, Copy, Pod, Zeroable)]
pub struct Defect {
    input_cell: u64,
    surface: usize,
    /// With the surface's elevation as its z.
    point: Point,
    /// The elevation of the surface before.
    above: f64,
}

/// Makes nearly equal surfaces equal, so that they pinch out.
fn snap(surfaces: &mut [Vec<f64>]) {
    for lower in 1..surfaces.len() {
        let (above, below) = surfaces.split_at_mut(lower);
        for (&top, bottom) in above[lower - 1].iter().zip(&mut below[0]) {
            if (top - *bottom).abs() <= SAME * top.abs().max(1e-3) && top.is_finite() {
                *bottom = top;
            }
        }
    }
}

/// Collective. The defects of the cells of this rank's slab, by cell.
fn defects(comm: &Comm, plan: &Piece, surfaces: &[Vec<f64>], divisions: &[u32]) -> Vec<Defect> {
    let (mut found, mut level) = (Vec::new(), 0);
    for (layer, &count) in divisions.iter().enumerate() {
        let (tops, bottoms) = (&surfaces[layer], &surfaces[layer + 1]);
        let is_sound = |at: usize| (0.0..f64::INFINITY).contains(&(tops[at] - bottoms[at]));
        for cell in 0..plan.count() {
            let Some(at) = plan.vertices(cell).iter().map(|&at| at as usize).find(|&at| !is_sound(at)) else {
                continue;
            };
            let ([x, y, _], surface) = (plan.points[at], layer + usize::from(tops[at].is_finite()));
            found.extend((level..level + u64::from(count)).map(|level| Defect {
                input_cell: level * plan.total_cells + plan.serials[cell],
                surface,
                point: [x, y, surfaces[surface][at]],
                above: tops[at],
            }));
        }
        level += u64::from(count);
    }
    let slabs = Slabs::new(comm, level * plan.total_cells);
    let mut mine = Route::new(comm, found.iter().map(|defect| slabs.owner(defect.input_cell))).send(|at| found[at]);
    mine.sort_unstable_by_key(|defect| defect.input_cell);
    mine
}

/// Puts a surface that has no value a metre from its neighbour. Only cells that are left out or refused have such points.
fn fill_gaps(surfaces: &mut [Vec<f64>]) {
    for at in 0..surfaces[0].len() {
        let highest = surfaces.iter().zip(1..).find(|(surface, _)| surface[at].is_finite());
        let mut above = highest.map_or(0.0, |(surface, number)| surface[at] + f64::from(number));
        for surface in surfaces.iter_mut() {
            above = if surface[at].is_finite() { surface[at] } else { above - 1.0 };
            surface[at] = above;
        }
    }
}

/// Collective. This rank's slab of the cells, and their defects, which count only in those that are not left out.
pub fn cells(
    comm: &Comm,
    case: &Case,
    layers: &Layers,
    plan: &Piece,
    legend: &mut Legend,
    notes: &mut Vec<String>,
) -> Result<(Piece, Vec<Defect>)> {
    if plan.dimension != 2 {
        return Err(layers.origin.error("layers need a 2D plan, and this mesh is 3D; give a 2D mesh, or remove this"));
    }
    case.check_dimension(3)?;
    memory::require_slabs(comm, case, plan.total_cells as f64 * layers.levels() as f64)?;
    let columns = layers.columns.iter().map(|source| vertices::read(comm, case, source, plan, notes));
    let columns = columns.collect::<Result<Vec<_>>>()?;
    let mut surfaces: Vec<Vec<f64>> = (layers.surfaces.iter())
        .map(|surface| (0..plan.points.len()).map(|at| surface.at(plan.points[at], 0.0, at, &columns)).collect())
        .collect();
    snap(&mut surfaces);
    let defects = defects(comm, plan, &surfaces, &layers.divisions);
    fill_gaps(&mut surfaces);
    let piece = Piece::from_plan(comm, plan, &surfaces, &layers.divisions, &mut legend.groups);
    Ok((piece.map_err(|error| error.within(&case.mesh.origin))?, defects))
}

/// Collective. Refuses a defect in a cell that is not going to be left out.
pub fn check(comm: &Comm, case: &Case, rocks: &Rocks, piece: &Piece, defects: &[Defect]) -> Result<()> {
    let Some(layers) = case.mesh.layers().filter(|_| comm.any(!defects.is_empty())) else { return Ok(()) };
    let inactive = rocks.inactive(comm, piece, case.mesh.active.as_ref())?;
    let find = |cell: usize| defects.binary_search_by_key(&piece.input_cells[cell], |defect| defect.input_cell);
    let message = |cell: usize| {
        let Defect { surface, point, above, input_cell } = defects[find(cell).unwrap_or_default()];
        let (origin, place, z) = (&layers.surfaces[surface].origin, describe_point(point, 2), point[2]);
        let fault = match z.is_finite() {
            true => format!(
                "is at {z} m at {place}, above the one before it at {above} m. List the surfaces from the top down, \
                 and make them equal where a layer is absent"
            ),
            false => format!(
                "has no value at {place}: the point lies outside its raster, or the value there is missing or not \
                 finite. Give it a value"
            ),
        };
        format!("{origin}: surface {} {fault}, or leave cell {input_cell} out with mesh.active", surface + 1)
    };
    piece.refuse_first(comm, piece.count(), |cell| inactive[cell].is_none() && find(cell).is_ok(), message)
}
