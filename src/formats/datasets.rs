//! An array of an HDF5 or netCDF-4 file, with what its attributes and coordinates say about it.

use std::ops::Range;

use super::array::{ArrayRequest, Axis, Layout, Position, Remarks};
use super::hdf5::{Reader, open};
use super::stream::deal::Streams;
use super::stream::names::choose;
use super::stream::source::Source;
use super::text::quoted;
use super::vtk;
use crate::error::{Error, Result};

/// A raster has no more pixels along one axis.
const LONGEST_AXIS: u64 = 10_000_000;
const IN_ORDER: &str = "to take the values in the order of the cells instead, add by_position = false";

fn last_part(path: &str) -> &str {
    path.rsplit('/').next().unwrap_or(path)
}

/// The path of the dataset that is asked for. `None` if it is a cell array of a VTKHDF file.
fn find(file: &Reader, request: &ArrayRequest) -> Result<Option<String>> {
    let name = request.name.map(|name| name.trim_start_matches('/'));
    if file.has("VTKHDF") && !name.is_some_and(|name| name.starts_with("VTKHDF/")) {
        return Ok(None);
    } else if let Some(name) = name.filter(|name| file.has(name)) {
        return Ok(Some(name.into()));
    }
    let mut names = file.array_names();
    // Coordinates and map projections describe the other arrays.
    let describes =
        |name: &str| ["REFERENCE_LIST", "grid_mapping_name", "crs_wkt"].iter().any(|key| file.has_attribute(name, key));
    names.retain(|own| name.is_some() || !describes(own));
    // A name may leave out the groups above it.
    let short: Vec<String> = names.iter().map(|name| last_part(name).into()).collect();
    let at = choose(&names, name, "dataset").or_else(|error| {
        choose(&short, name, "dataset").map_err(|_| Error::input(format!("{error}; give one's whole path")))
    });
    Ok(Some(names.swap_remove(at?)))
}

fn unit_of(file: &Reader, owner: &str) -> Option<String> {
    ["units", "unit", "Units", "Unit", "UNITS", "UNIT"].iter().find_map(|key| file.any_text_attribute(owner, key))
}

/// What the attributes say, by the CF conventions.
fn remarks(file: &Reader, dataset: &str) -> Result<Remarks> {
    let number = |key: &str| match file.numbers_attribute(dataset, key)[..] {
        _ if !file.has_attribute(dataset, key) => Ok(None),
        [number] if number.is_finite() => Ok(Some(number)),
        _ => Err(Error::input(format!("the {key} of {} is not one number; save the array unpacked", quoted(dataset)))),
    };
    let mut remarks = Remarks { factor: number("scale_factor")?, offset: number("add_offset")?, ..Remarks::default() };
    if file.any_text_attribute(dataset, "_Unsigned").is_some_and(|flag| flag == "true") {
        return Err(Error::input(format!("{} is packed as _Unsigned; save it unpacked", quoted(dataset))));
    }
    let marks =
        ["_FillValue", "missing_value", "nodata", "NODATA_value"].map(|key| file.numbers_attribute(dataset, key));
    remarks.no_values = marks.concat().into_iter().filter(|mark| mark.is_finite()).collect();
    remarks.picked = Some(format!("array {}", quoted(dataset)));
    let labels = &mut remarks.labels;
    labels.heading = last_part(dataset).into();
    labels.units.extend(unit_of(file, dataset));
    labels.titles.extend(file.any_text_attribute(dataset, "long_name"));
    labels.titles.extend(unit_of(file, "/").filter(|_| labels.units.is_empty()).map(|unit| format!("units: {unit}")));
    for key in ["multiplier", "factor", "scale"] {
        labels.titles.extend(file.numbers_attribute(dataset, key).first().map(|factor| format!("{key}: {factor}")));
    }
    Ok(remarks)
}

/// The axis of a raster that this variable of coordinates makes. `None` if it gives no position.
fn axis(file: &Reader, coordinates: &str, length: u64, stride: u64) -> Result<Option<Axis>> {
    let text = |key| file.any_text_attribute(coordinates, key).unwrap_or_default().to_lowercase();
    let (name, unit) = (last_part(coordinates), unit_of(file, coordinates));
    if text("NAME").starts_with("this is a netcdf dimension but not") {
        return Ok(None);
    } else if text("units").starts_with("degree") || ["lon", "lat", "longitude", "latitude"].contains(&name) {
        return Err(Error::input(format!(
            "{name} is in degrees; project the raster to the mesh's coordinates or, {IN_ORDER}"
        )));
    }
    let (direction, is_depth) = match Position::named(name).or(Position::named(&text("axis"))) {
        Some(Position::Coordinate(direction)) => (direction, text("positive") == "down"),
        Some(Position::Depth) => (2, text("positive") != "up"),
        _ => return Ok(None),
    };
    if length > LONGEST_AXIS {
        return Err(Error::input(format!("{name} has more coordinates than the limit of {LONGEST_AXIS}")));
    }
    let mut centres: Vec<f64> = file.array(coordinates)?.values(0..length)?;
    centres.iter_mut().filter(|_| is_depth).for_each(|centre| *centre = -*centre);
    let axis = Axis::through(centres, direction, stride, unit);
    axis.map(Some).ok_or_else(|| {
        Error::input(format!("the coordinates {name} neither ascend nor descend; sort them or, {IN_ORDER}"))
    })
}

/// A dataset with coordinates along each of its axes.
pub struct Gridded {
    pub dataset: String,
    pub axes: Vec<Axis>,
    pub remarks: Remarks,
}

/// `None` if the dataset lacks coordinates.
pub fn raster(source: &Source, request: &ArrayRequest) -> Result<Option<Gridded>> {
    let file = open(source)?;
    let Some(dataset) = find(&file, request)? else { return Ok(None) };
    let shape = file.array(&dataset)?.shape().to_vec();
    let (mut axes, mut unplaced) = (Vec::new(), None);
    for (at, coordinates) in file.coordinates(&dataset).into_iter().enumerate().take(shape.len()) {
        if shape[at] > 1 {
            let stride = shape[at + 1..].iter().product();
            match coordinates.as_ref().map(|name| axis(&file, name, shape[at], stride)).transpose()?.flatten() {
                Some(axis) => axes.push(axis),
                None => {
                    unplaced = Some(coordinates.map_or(format!("axis {}", at + 1), |name| quoted(last_part(&name))))
                }
            }
        }
    }
    let is_in_order = axes.iter().all(|axis| !axis.descends) && axes.is_sorted_by(|a, b| a.direction > b.direction);
    match unplaced {
        None if !axes.is_empty() => Ok(Some(Gridded { remarks: remarks(&file, &dataset)?, dataset, axes })),
        Some(other) if !is_in_order => Err(Error::input(format!(
            "{} has coordinates that run against the cells' order, and cannot be sampled by them, as {other} gives no \
             position. Save it with the coordinates x, y and z alone or, {IN_ORDER}",
            quoted(&dataset)
        ))),
        _ => Ok(None),
    }
}

/// `None` if the array is a cell array of a mesh that another program wrote.
pub fn parse(source: &Source, request: &ArrayRequest, streams: &mut Streams) -> Result<Option<Layout>> {
    let file = open(source)?;
    let Some(dataset) = find(&file, request)? else { return vtk::own_array(source, request, streams) };
    let layout = Layout::shaped(file.array(&dataset)?.shape(), false, request)?;
    let remarks = Remarks { notes: layout.remarks.notes, ..remarks(&file, &dataset)? };
    Ok(Some(Layout { dataset: Some(dataset), remarks, ..layout }))
}

/// The values at `places`. Each rank reads its own, so that no part of the work grows with the whole mesh.
pub fn read(source: &Source, dataset: &str, places: impl Iterator<Item = Range<u64>>) -> Result<Vec<f64>> {
    open(source)?.array(dataset)?.pick(&places.flatten().collect::<Vec<_>>()).map_err(|error| {
        let lacks_filter = ["plugin", "filter"].iter().any(|word| error.to_string().contains(word));
        let remedy = "it may need a filter that this HDF5 lacks, such as LZF; save it with gzip or no compression";
        if lacks_filter { Error::input(format!("{error}: {remedy}")) } else { error }
    })
}
