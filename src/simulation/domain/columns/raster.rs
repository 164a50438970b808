//! A raster, sampled at points.

use crate::case::{Case, MeshSource, length_in_metres};
use crate::error::{Error, Result};
use crate::formats::{ArrayRequest, Axis, CellArray, Raster, Remarks};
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
    let Survey { places, remarks, .. } = survey(comm, case, request, &raster, points)?;
    fetch(comm, request, raster, &places, remarks)
}

/// Collective. For each point of a map, the values of the four pixels around it, and their bilinear weights.
pub fn surrounding(
    comm: &Comm,
    case: &Case,
    request: &ArrayRequest,
    raster: Raster,
    points: &[Point],
) -> Result<(CellArray, Vec<[f64; 4]>)> {
    let Survey { axes, unit, places, mut remarks } = survey(comm, case, request, &raster, points)?;
    let (mut pixels, mut weights) = (Vec::new(), Vec::new());
    for (point, place) in points.iter().zip(places) {
        let mut corners = [(0, 1.0); 4];
        for (bit, laid) in axes.iter().enumerate() {
            let pair = between(laid.axis, point[laid.direction] / laid.unit.unwrap_or(unit));
            for (corner, (place, weight)) in corners.iter_mut().enumerate() {
                (*place, *weight) = (*place + pair[corner >> bit & 1].0, *weight * pair[corner >> bit & 1].1);
            }
        }
        pixels.extend(corners.map(|(pixel, _)| place.and(Some(pixel))));
        weights.push(corners.map(|(_, weight)| weight));
    }
    remarks.share = Some(4);
    Ok((fetch(comm, request, raster, &pixels, remarks)?, weights))
}

/// The places of the pixels whose centres lie on either side of a coordinate, and their weights. Beyond the last
/// centre, that pixel has all the weight.
fn between(axis: &Axis, coordinate: f64) -> [(u64, f64); 2] {
    let (last, centre) = (axis.edges.len() - 2, |pixel: usize| 0.5 * (axis.edges[pixel] + axis.edges[pixel + 1]));
    let own = axis.edges.partition_point(|&edge| edge <= coordinate).saturating_sub(1).min(last);
    let other = if coordinate < centre(own) { own.saturating_sub(1) } else { last.min(own + 1) };
    let share = if other == own { 0.0 } else { (coordinate - centre(own)) / (centre(other) - centre(own)) };
    [(own, 1.0 - share), (other, share)].map(|(pixel, weight)| (axis.place(centre(pixel)).unwrap_or(0), weight))
}

fn fetch(
    comm: &Comm,
    request: &ArrayRequest,
    raster: Raster,
    places: &[Option<u64>],
    remarks: Remarks,
) -> Result<CellArray> {
    let mut stored = raster.values(comm, request, places.iter().flatten().copied())?.into_iter();
    let values = places.iter().map(|place| place.and_then(|_| stored.next()).unwrap_or(OUTSIDE)).collect();
    Ok(CellArray { components: 1, values, remarks, ..CellArray::default() })
}

/// How a raster lies under some points.
struct Survey<'a> {
    axes: Vec<Laid<'a>>,
    /// The metres in the unit of an axis that states none.
    unit: f64,
    /// Of each point's pixel.
    places: Vec<Option<u64>>,
    remarks: Remarks,
}

/// Collective.
fn survey<'a>(
    comm: &Comm,
    case: &Case,
    request: &ArrayRequest,
    raster: &'a Raster,
    points: &[Point],
) -> Result<Survey<'a>> {
    let axes =
        lay(&raster.axes, request.dimension).map_err(|message| Error::input(message).within(request.path.display()))?;
    let places = |unit: f64| -> Vec<Option<u64>> {
        let along = |laid: &Laid, point: &Point| laid.axis.place(point[laid.direction] / laid.unit.unwrap_or(unit));
        points.iter().map(|point| axes.iter().map(|laid| along(laid, point)).sum()).collect()
    };
    // Coordinates without a unit are those of the mesh file, unless they cover the mesh only as metres.
    let mut unit = if let MeshSource::File { scale, .. } = *case.mesh.plan() { scale } else { 1.0 };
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
    Ok(Survey { axes, unit, places: found, remarks })
}
