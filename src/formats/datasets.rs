//! An array of an HDF5 file.

use std::ops::Range;

use super::array::{ArrayRequest, Layout};
use super::hdf5::open;
use super::stream::deal::Streams;
use super::stream::names::choose;
use super::stream::source::Source;
use super::vtk;
use crate::error::{Error, Result};

/// `None` if the array is a cell array of a mesh that another program wrote.
pub fn parse(source: &Source, request: &ArrayRequest, streams: &mut Streams) -> Result<Option<Layout>> {
    let (file, name) = (open(source)?, request.name.map(|name| name.trim_start_matches('/')));
    if file.has("VTKHDF") && !name.is_some_and(|name| name.starts_with("VTKHDF/")) {
        return vtk::own_array(source, request, streams);
    }
    let dataset = match name.filter(|name| file.has(name)) {
        Some(name) => name.into(),
        None => {
            // A name may leave out the groups above it.
            let mut names = file.array_names();
            let short: Vec<String> = names.iter().map(|name| name.rsplit('/').next().unwrap_or(name).into()).collect();
            let at = choose(&names, name, "dataset").or_else(|error| {
                choose(&short, name, "dataset").map_err(|_| Error::input(format!("{error}; give one's whole path")))
            });
            names.swap_remove(at?)
        }
    };
    if let Some(packing) = ["scale_factor", "add_offset"].into_iter().find(|name| file.has_attribute(&dataset, name)) {
        return Err(Error::input(format!("\"{dataset}\" is packed, with a {packing}; save it unpacked")));
    }
    let layout = Layout::shaped(file.array(&dataset)?.shape(), false, request)?;
    Ok(Some(Layout { dataset: Some(dataset), ..layout }))
}

/// The values at `places`. Each rank reads its own, so that no part of the work grows with the whole mesh.
pub fn read(source: &Source, dataset: &str, places: impl Iterator<Item = Range<u64>>) -> Result<Vec<f64>> {
    open(source)?.array(dataset)?.pick(&places.flatten().collect::<Vec<_>>()).map_err(|error| {
        let lacks_filter = ["plugin", "filter"].iter().any(|word| error.to_string().contains(word));
        let remedy = "it may need a filter that this HDF5 lacks, such as LZF; save it with gzip or no compression";
        if lacks_filter { Error::input(format!("{error}: {remedy}")) } else { error }
    })
}
