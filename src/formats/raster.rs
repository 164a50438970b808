//! Values on a grid of their own, which is sampled by position: ASCII rasters, and netCDF variables with coordinates.

use serde::{Deserialize, Serialize};

use super::array::{ArrayRequest, Axis, Remarks, ascii_grid};
use super::datasets;
use super::stream::deal::{Dealt, Stream, Streams, deal};
use super::stream::source::{Content, Source, in_file};
use crate::error::{Error, Result};
use crate::parallel::Comm;

#[derive(Serialize, Deserialize)]
pub struct Raster {
    /// The values do not vary along any other direction.
    pub axes: Vec<Axis>,
    pub remarks: Remarks,
    /// The HDF5 dataset from which each rank reads its values, if they were not dealt.
    dataset: Option<String>,
    #[serde(skip)]
    dealt: Dealt,
}

pub(super) fn parse(source: &Source, request: &ArrayRequest, streams: &mut Streams) -> Result<Option<Raster>> {
    let raster = |(axes, remarks), dataset| Raster { axes, remarks, dataset, dealt: Dealt::default() };
    match source.content()? {
        Content::Hdf5 if request.by_position => {
            Ok(datasets::raster(source, request)?.map(|found| raster((found.axes, found.remarks), Some(found.dataset))))
        }
        Content::Text => {
            let mut scanner = source.scan()?;
            let Some(header) = ascii_grid::Header::read(&mut scanner)? else { return Ok(None) };
            if request.name.is_some() || request.column.is_some() || !request.by_position {
                return Err(Error::input(
                    "this raster has one array, placed by its header; give only `file` and `unit`",
                ));
            }
            Ok(Some(raster(header.values(scanner, streams)?, None)))
        }
        _ => Ok(None),
    }
}

impl Raster {
    /// Collective. `None` if the file is no raster.
    pub fn open(comm: &Comm, request: &ArrayRequest) -> Result<Option<Self>> {
        let found = deal(comm, |streams| match parse(&Source::file(request.path)?, request, streams)? {
            Some(_) if request.component.is_some() || request.layers.is_some() => {
                Err(Error::input("a raster has no `component` and no `layers`; remove that key"))
            }
            found => Ok(found),
        });
        let (raster, mut shares) = found.map_err(|error| in_file(error, request.path))?;
        Ok(raster.map(|raster| Self { dealt: shares.take(Stream::Values), ..raster }))
    }

    /// Collective. The values at `places`, each a sum of [`Axis::place`] over the axes.
    pub fn values(self, comm: &Comm, request: &ArrayRequest, places: impl Iterator<Item = u64>) -> Result<Vec<f64>> {
        let ranges = places.map(|place| place..place + 1);
        let Some(dataset) = &self.dataset else { return Ok(bytemuck::cast_vec(self.dealt.fetch(comm, ranges))) };
        let values = Source::file(request.path).and_then(|source| datasets::read(&source, dataset, ranges));
        comm.agree(values).map_err(|error| in_file(error, request.path))
    }
}
