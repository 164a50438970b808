//! Hands a request for an array to the reader of the file's format.

use serde::{Deserialize, Serialize};

use super::array::{ArrayRequest, CellArray, Layout, Remarks, npy, plain};
use super::stream::deal::{Stream, deal};
use super::stream::source::{Content, Source, in_file};
use super::{datasets, eclipse, read_mesh};
use crate::error::{Error, Result};
use crate::parallel::{Comm, Slabs};

#[derive(Clone, Copy, PartialEq, Serialize, Deserialize)]
enum Format {
    Eclipse,
    Other(Content),
}

/// Collective. Reads text or CSV, `.npy`, an HDF5 dataset, an Eclipse keyword, or a cell array of a mesh file.
pub fn read_array(comm: &Comm, request: &ArrayRequest) -> Result<CellArray> {
    let mut array = read(comm, request).map_err(|error| in_file(error, request.path))?;
    array.remarks.notes.iter_mut().for_each(|note| *note = format!("{}: {note}", request.path.display()));
    Ok(array)
}

fn read(comm: &Comm, request: &ArrayRequest) -> Result<CellArray> {
    let open = || Source::file(request.path);
    let (format, _) = deal(comm, |_| {
        let source = open()?;
        let content = source.content()?;
        Ok(if content == Content::Text && eclipse::is_deck(&source)? {
            Format::Eclipse
        } else {
            Format::Other(content)
        })
    })?;
    let cells = |remarks: &Remarks| Slabs::new(comm, request.cells_after(remarks.refinements)).mine();
    let array = match format {
        _ if request.column.is_some() && format != Format::Other(Content::Text) => {
            return Err(Error::input("`column` picks from text and CSV files only; use `name` or `component`"));
        }
        Format::Eclipse => eclipse::read(comm, request)?,
        _ if request.layers.is_some() => {
            return Err(Error::input(
                "`layers` picks from Eclipse arrays only, and this file has no keyword whose values end with a slash",
            ));
        }
        Format::Other(content) => {
            let (layout, mut shares) = deal(comm, |streams| match content {
                Content::Gmsh | Content::Vtu => Ok(None),
                Content::Hdf5 => datasets::parse(&open()?, request, streams),
                Content::Npy => npy::parse(&open()?, request, streams).map(Some),
                Content::Text => plain::parse(&open()?, request, streams).map(Some),
            })?;
            match layout {
                None => read_mesh::read_cell_array(comm, request)?,
                Some(layout) => {
                    let places = layout.places(cells(&layout.remarks));
                    let values = match &layout.dataset {
                        Some(dataset) => {
                            comm.agree(open().and_then(|source| datasets::read(&source, dataset, places)))?
                        }
                        None => bytemuck::cast_vec(shares.take(Stream::Values).fetch(comm, places)),
                    };
                    let positions = match layout.remarks.positions.len() as u64 {
                        0 => Vec::new(),
                        width => {
                            let rows = Layout::flat(layout.share, width);
                            let places = rows.places(cells(&layout.remarks));
                            bytemuck::cast_vec(shares.take(Stream::Positions).fetch(comm, places))
                        }
                    };
                    let components = layout.components.len();
                    let remarks = Remarks { share: Some(layout.share), ..layout.remarks };
                    CellArray { components, values, positions, eclipse: false, remarks }
                }
            }
        }
    };
    let first_cell = cells(&array.remarks).start;
    comm.agree(checked(array, request, first_cell))
}

/// Picks the `component`, and folds full tensors into 6 components.
fn checked(mut array: CellArray, request: &ArrayRequest, first_cell: u64) -> Result<CellArray> {
    if let Some(component) = request.component {
        if component >= array.components {
            return Err(Error::input(format!("component = {}, but the array has {}", component + 1, array.components)));
        }
        array.values = array.values.chunks_exact(array.components).map(|cell| cell[component]).collect();
        array.components = 1;
    }
    if (array.components, request.dimension) == (4, 2) {
        let widened = array.values.chunks_exact(4).flat_map(|k| [k[0], k[1], 0.0, k[2], k[3], 0.0, 0.0, 0.0, 0.0]);
        (array.components, array.values) = (9, widened.collect());
    }
    if array.components == 9 {
        let mut folded = Vec::with_capacity(array.values.len() / 9 * 6);
        for (k, cell) in array.values.chunks_exact(9).zip(first_cell..) {
            // Single precision must pass.
            let tolerance = 1e-6 * k[0].abs().max(k[4].abs()).max(k[8].abs());
            let pairs = [(k[1], k[3]), (k[5], k[7]), (k[2], k[6])];
            if pairs.iter().any(|(upper, lower)| (upper - lower).abs() > tolerance) {
                return Err(Error::input(format!("the tensor of cell {cell} is not symmetric: {k:?}")));
            }
            folded.extend([k[0], k[4], k[8]].into_iter().chain(pairs.map(|(upper, lower)| 0.5 * upper + 0.5 * lower)));
        }
        (array.components, array.values) = (6, folded);
    }
    Ok(array)
}
