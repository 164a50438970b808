//! The parsers of this layer on bytes in memory, for `cargo fuzz`. Each gives up at the first refusal.

use std::path::Path;

use super::array::{ArrayRequest, Layout};
use super::array::{npy, plain};
use super::mesh::Wanted;
use super::stream::deal::Streams;
use super::stream::source::Source;
use super::{eclipse, raster, read_mesh};
use crate::error::Result;

const CELLS: u64 = 6;

/// What a case may ask of a file, for a box of 3 by 2 cells or any mesh of six.
fn requests() -> [ArrayRequest<'static>; 4] {
    let plain = ArrayRequest {
        path: Path::new(""),
        name: None,
        solution_array: None,
        column: None,
        component: None,
        layers: None,
        by_position: true,
        dimension: 2,
        cells: CELLS,
        box_cells: Some([3, 2, 1]),
        cells_per_box_cell: 1,
        refine: 0,
    };
    let named = ArrayRequest { name: Some("k"), ..plain };
    [
        plain,
        named,
        ArrayRequest { column: Some(1), box_cells: None, ..plain },
        ArrayRequest { layers: Some([2, 2]), ..named },
    ]
}

fn each_request(bytes: &[u8], parse: impl Fn(&Source, &ArrayRequest, &mut Streams) -> Result<()>) {
    if let Ok(source) = Source::memory(bytes) {
        requests().iter().for_each(|request| drop(parse(&source, request, &mut Streams::new(None))));
    }
}

/// Every cell's place must be among the values that the parser has delivered.
fn check(layout: Layout, streams: &Streams) {
    assert!(layout.places(0..CELLS).all(|place| place.end <= streams.values()));
}

/// Gmsh and VTU.
pub fn mesh_file(bytes: &[u8]) {
    if let Ok(source) = Source::memory(bytes) {
        for wanted in [Wanted::Mesh, Wanted::Array(Some("k"))] {
            drop(read_mesh::parse(&source, wanted, 2e8, &mut Streams::new(None)));
        }
    }
}

/// Text, CSV and ASCII rasters.
pub fn text_array(bytes: &[u8]) {
    each_request(bytes, |source, request, streams| {
        let Some(raster) = raster::parse(source, request, streams)? else { return Ok(()) };
        for edge in [0, 1] {
            let place: Option<u64> = raster.axes.iter().map(|axis| axis.place(axis.edges[edge])).sum();
            assert!(place.is_none_or(|place| place < streams.values()));
        }
        Ok(())
    });
    each_request(bytes, |source, request, streams| plain::parse(source, request, streams).map(|l| check(l, streams)));
}

/// NumPy.
pub fn npy_array(bytes: &[u8]) {
    each_request(bytes, |source, request, streams| npy::parse(source, request, streams).map(|l| check(l, streams)));
}

/// Eclipse keywords.
pub fn eclipse_array(bytes: &[u8]) {
    each_request(bytes, |source, request, streams| {
        eclipse::is_deck(source)?;
        let (recipe, block) = eclipse::first_pass(source, request, streams)?;
        let placement = recipe.placement(block.map_or(Ok(CELLS), |block| block.count())?, request)?;
        for index in (0..CELLS).map(|cell| placement.index(cell)) {
            assert!(eclipse::likely_window(request)?.contains(&index));
            recipe.origin(index, placement.grid);
        }
        Ok(())
    });
}

/// Eclipse decks as grids, and binary files.
pub fn eclipse_grid(bytes: &[u8]) {
    Source::memory(bytes).iter().for_each(eclipse::model::fuzz);
}
