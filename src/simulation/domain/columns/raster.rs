//! A raster, sampled at points.

use crate::case::{Case, MeshSource, length_in_metres};
use crate::error::{Error, Result};
use crate::formats::{ArrayRequest, Axis, CellArray, Raster};
use crate::mesh::Point;
use crate::output::chart::number;
use crate::parallel::Comm;

/// The value of a point that the raster does not cover. One where it has no value gets NaN.
pub const OUTSIDE: f64 = f64::INFINITY;

/// An axis of the raster, laid along one of the mesh.
struct Laid<'a> {
    axis: &'a Axis,
    direction: usize,
    /// The metres in its unit, if the file states one.
    unit: Option<f64>,
}

fn lay(axes: &[Axis], dimension: usize) -> Result<Vec<Laid<'_>>, String> {
    let has = |direction: usize| axes.iter().any(|axis| axis.direction == direction);
    if dimension == 2 && has(1) && has(2) {
        return Err("the raster varies with y and z, and the mesh is 2D; save one layer of it".into());
    }
    let lay_one = |axis| {
        let Axis { unit, direction, .. }: &Axis = axis;
        let unit = unit.as_deref().filter(|unit| !unit.is_empty()).map(length_in_metres).transpose();
        // A 2D mesh may be a vertical section.
        let direction = (*direction).min(dimension - 1);
        Ok(Laid { axis, direction, unit: unit.map_err(|message| format!("in its coordinates, {message}"))? })
    };
    axes.iter().map(lay_one).collect()
}

/// Collective. The raster's values at `points`, as they are stored.
pub fn sample(comm: &Comm, case: &Case, request: &ArrayRequest, raster: Raster, points: &[Point]) -> Result<CellArray> {
    let axes =
        lay(&raster.axes, request.dimension).map_err(|message| Error::input(message).within(request.path.display()))?;
    let places = |unit: f64| -> Vec<Option<u64>> {
        let along = |laid: &Laid, point: &Point| laid.axis.place(point[laid.direction] / laid.unit.unwrap_or(unit));
        points.iter().map(|point| axes.iter().map(|laid| along(laid, point)).sum()).collect()
    };
    // Coordinates without a unit are those of the mesh file, unless they cover the mesh only as metres.
    let mut unit = if let MeshSource::File { scale, .. } = case.mesh.source { scale } else { 1.0 };
    let mut found = places(unit);
    if unit != 1.0 && comm.any(found.contains(&None)) && !comm.any(places(1.0).contains(&None)) {
        (unit, found) = (1.0, places(1.0));
    }
    let span = |laid: &Laid| {
        let ends =
            [0, laid.axis.edges.len() - 1].map(|end| number(laid.axis.edges[end] * laid.unit.unwrap_or(unit), 9));
        format!("{} from {} to {} m", ["x", "y", "z"][laid.direction], ends[0], ends[1])
    };
    let extent = axes.iter().map(span).collect::<Vec<_>>().join(" and ");
    let mut remarks = raster.remarks.clone();
    let array = remarks.picked.take().unwrap_or("a raster".into());
    remarks.picked = Some(format!("{array} with {extent}, sampled by position"));
    remarks.about_gaps = Some(extent);
    let mut stored = raster.values(comm, request, found.iter().flatten().copied())?.into_iter();
    let values = found.iter().map(|place| place.and_then(|_| stored.next()).unwrap_or(OUTSIDE)).collect();
    Ok(CellArray { components: 1, values, remarks, ..CellArray::default() })
}
