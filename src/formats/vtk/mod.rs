//! VTK's unstructured grids, from XML (`.vtu`, `.pvtu`) or HDF5 (`.vtkhdf`).

mod components;
mod encoded;
mod groups;
mod hdf;
mod polyhedra;
mod readers;
mod solution;
mod tags;
mod values;
mod xml;

use components::component_order;
use groups::Groups;
pub use hdf::hdf_pieces;
use polyhedra::{MOST_CORNERS, Polyhedra, prism};
pub use readers::Readers;
use rustc_hash::FxHashMap;
pub use solution::own_array;
use values::{DataArray, Piece};
pub use xml::xml_pieces;

use super::mesh::Wanted;
use super::mesh::sink::{Kind, NONE, Sink};
use super::stream::deal::Stream;
use super::stream::names::{choose, same};
use crate::error::{Error, Result};

/// The array that marks the cells that another piece owns (1), or that are hidden (32).
const GHOSTS: &str = "vtkGhostType";
const LEFT_OUT: u64 = 1 | 32;
const POLYGON: u64 = 7;
const PIXEL: u64 = 8;
const VOXEL: u64 = 11;
const POLYHEDRON: u64 = 42;
const QUADRATIC_POLYGON: u64 = 36;

/// The shape of a cell with `count` points. Cells of every order list their corners first.
fn kind_of(code: u64, count: u64) -> Result<Option<Kind>, String> {
    let (kind, is_linear) = match (code, count) {
        (0..=2, _) | (4, 3..) => return Ok(None),
        (3 | 4, _) => (Kind::Line, true),
        (5, _) | (6 | POLYGON, 3) => (Kind::Triangle, true),
        (PIXEL | 9, _) | (POLYGON, 4) => (Kind::Quadrilateral, true),
        (10, _) => (Kind::Tetrahedron, true),
        (VOXEL | 12, _) => (Kind::Hexahedron, true),
        (13, _) => (Kind::Wedge, true),
        (14, _) => (Kind::Pyramid, true),
        (POLYGON, 3..=MOST_CORNERS) | (QUADRATIC_POLYGON, 6..=MOST_CORNERS) => return Ok(Some(Kind::Polygon)),
        // The first two are prisms on a pentagon and a hexagon.
        (15, 10) | (16, 12) | (POLYHEDRON, _) => return Ok(Some(Kind::Polyhedron)),
        (POLYGON | 15 | 16 | QUADRATIC_POLYGON, _) => {
            return Err(format!("its type, {code}, cannot have {count} points"));
        }
        (21 | 35 | 68 | 75, _) => (Kind::Line, false),
        (22 | 34 | 69 | 76, _) => (Kind::Triangle, false),
        (23 | 28 | 30 | 70 | 77, _) => (Kind::Quadrilateral, false),
        (24 | 71 | 78, _) => (Kind::Tetrahedron, false),
        (25 | 29 | 33 | 72 | 79, _) => (Kind::Hexahedron, false),
        (26 | 31 | 32 | 73 | 80, _) => (Kind::Wedge, false),
        (27 | 37 | 74 | 81, _) => (Kind::Pyramid, false),
        (6, _) => return Err("triangle strips are not read; apply ParaView's Tetrahedralize".into()),
        (41, _) => return Err("convex point sets are not read; save such cells as polyhedra, with their faces".into()),
        _ => return Err(format!("{code} is no VTK cell type that is read")),
    };
    let corners = kind.corners() as u64;
    if count < corners || is_linear && count > corners {
        return Err(format!("its type, {code}, has {corners} corners, but the offsets give it {count} points"));
    }
    Ok(Some(kind))
}

pub fn parse(pieces: &[Piece], readers: Readers, wanted: Wanted, sink: &mut Sink) -> Result<()> {
    readers.agree(pieces.iter().try_for_each(|piece| sink.expect(piece.point_count, piece.cell_count)))?;
    let mut groups = match wanted {
        Wanted::Mesh => Groups::survey(pieces, readers, &mut sink.found.notes)?,
        Wanted::Array(name) => {
            readers.agree(array(pieces, name, sink))?;
            Groups::default()
        }
    };
    let (mut first_point, mut first_cell, mut seen) = (0, 0, Seen::default());
    readers.agree(pieces.iter().try_for_each(|piece| {
        if let Wanted::Mesh = wanted {
            points(piece, first_point, sink)?;
        }
        cells(piece, first_point, first_cell, (&mut groups, &mut seen), sink)?;
        (first_point, first_cell) = (first_point + piece.point_count, first_cell + piece.cell_count);
        Ok(())
    }))?;
    if let Some(comm) = readers.0 {
        let tags = groups.unite(readers, sink)?;
        sink.unite(comm, &tags);
    }
    if readers.any(seen.left_out) {
        sink.found.notes.push("left out the cells that vtkGhostType marks as duplicate or hidden".into());
    }
    // Finite element programs often give each cell points of its own.
    sink.found.repeats_nodes = pieces.len() > 1 || !readers.any(seen.is_shared[sink.found.dimension]);
    Ok(())
}

fn points(piece: &Piece, first: u64, sink: &mut Sink) -> Result<()> {
    let mut values = piece.points.values()?;
    let components = piece.points.components;
    if components != 2 && components != 3 {
        return Err(values.error(format!("a point has {components} coordinates; set NumberOfComponents=\"3\"")));
    }
    for point in piece.window.points.clone() {
        sink.node_number(first + point);
        sink.position([values.number()?, values.number()?, if components == 3 { values.number()? } else { 0.0 }]);
    }
    values.finish()
}

/// What the cells so far have shown.
#[derive(Default)]
struct Seen {
    /// For each dimension, a bit for each point that a cell has used, and whether two have a point in common.
    used: [FxHashMap<u64, u64>; 4],
    is_shared: [bool; 4],
    left_out: bool,
}

impl Seen {
    #[inline]
    fn add_cell(&mut self, dimension: usize, points: &[u64]) {
        let used = &mut self.used[dimension];
        if self.is_shared[dimension] {
            return;
        }
        let bits = || points.iter().map(|point| (point / 64, 1 << (point % 64)));
        self.is_shared[dimension] = bits().any(|(word, bit)| used.get(&word).is_some_and(|word| word & bit != 0));
        bits().for_each(|(word, bit)| *used.entry(word).or_default() |= bit);
    }
}

/// The sink's numbers of the faces of a polygon or a polyhedron. `listed` are those that the file gives.
fn faces_of(code: u64, nodes: &[u64], listed: Vec<u64>, sink: &mut Sink) -> Result<Vec<u64>> {
    Ok(match code {
        POLYHEDRON if listed.is_empty() => {
            return Err(Error::input("it is a polyhedron, but the file gives it no faces; save the file again"));
        }
        POLYHEDRON => listed,
        QUADRATIC_POLYGON => vec![sink.face(&nodes[..nodes.len() / 2])],
        POLYGON => vec![sink.face(nodes)],
        _ => prism(nodes, sink),
    })
}

fn cells(
    piece: &Piece,
    first_point: u64,
    first_cell: u64,
    (groups, seen): (&mut Groups, &mut Seen),
    sink: &mut Sink,
) -> Result<()> {
    let (mut types, mut offsets) = (piece.types.values()?, piece.offsets.values()?);
    let mut connectivity = piece.connectivity.values()?;
    let mut ghosts = piece.cell_array(GHOSTS).map(DataArray::values).transpose()?;
    let mut labels = groups.open(piece)?;
    let mut polyhedra = if has_polyhedra(piece)? { Polyhedra::open(piece, first_point, sink)? } else { None };
    let (mut end, mut nodes) = (piece.window.first_offset, Vec::new());
    for cell in piece.window.cells.clone().map(|cell| first_cell + cell) {
        let in_cell = |error: Error| error.within(format_args!("cell {cell}"));
        let (code, mut count) = (types.index()?, offsets.run_from(&mut end)?);
        nodes.clear();
        for k in 0..count {
            let point = connectivity.point_of(piece, format_args!("cell {cell}"))?;
            nodes.extend((k < MOST_CORNERS).then_some(first_point + point));
        }
        // Some programs close a polygon with its first point.
        if code == POLYGON && count > 3 && nodes.first() == nodes.last() {
            nodes.pop();
            count -= 1;
        }
        let kind = kind_of(code, count).map_err(|why| in_cell(Error::input(why)))?;
        let listed = polyhedra.as_mut().map(|faces| faces.next_cell(sink)).transpose().map_err(in_cell)?;
        let tag = groups.next_tag(&mut labels, kind.map_or(0, Kind::dimension), sink)?;
        let is_left_out = ghosts.as_mut().map_or(Ok(0), |ghosts| ghosts.index())? & LEFT_OUT != 0;
        let Some(kind) = kind else { continue };
        seen.add_cell(kind.dimension(), &nodes);
        if is_left_out {
            seen.left_out = true;
            continue;
        } else if kind.corners() == 0 {
            let faces = faces_of(code, &nodes, listed.unwrap_or_default(), sink).map_err(in_cell)?;
            sink.element_of_faces(kind, &faces, cell, tag);
            continue;
        }
        let mut corners = [NONE; 8];
        corners[..kind.corners()].copy_from_slice(&nodes[..kind.corners()]);
        if code == PIXEL || code == VOXEL {
            corners.swap(2, 3);
            corners.swap(6, 7);
        }
        sink.element(kind, count as usize, corners, cell, tag);
    }
    [types, offsets, connectivity].into_iter().chain(ghosts).try_for_each(|values| values.finish())
}

/// A piece without polyhedra may have arrays of faces that are empty.
fn has_polyhedra(piece: &Piece) -> Result<bool> {
    let mut types = piece.types.values()?;
    for _ in 0..piece.faces.as_ref().map_or(0, |_| piece.cell_count) {
        if types.index()? == POLYHEDRON {
            return Ok(true);
        }
    }
    Ok(false)
}

/// Whether all ranks can read their own shares. Each must have enough cells to see whether those share points, and the
/// faces of polyhedra are numbered through the whole grid.
pub fn can_be_shared(pieces: &[Piece], ranks: usize) -> bool {
    const FEWEST_CELLS: u64 = 500;
    let cells: u64 = pieces.iter().map(|piece| piece.cell_count).sum();
    cells >= FEWEST_CELLS * ranks as u64 && pieces.iter().all(|piece| piece.faces.is_none())
}

/// The cell array that the user means.
fn find_array<'a>(piece: &'a Piece, name: Option<&str>) -> Result<&'a DataArray> {
    let names: Vec<String> = piece.cell_data.iter().map(|array| array.name.clone()).collect();
    choose(&names, name, "cell array").map(|at| &piece.cell_data[at]).map_err(|error| {
        match name.filter(|name| piece.point_data.iter().any(|other| same(name, other))) {
            Some(name) => Error::input(format!(
                "\"{name}\" has a value a point, not a cell; convert it with ParaView's Point Data to Cell Data"
            )),
            None => error,
        }
    })
}

fn array(pieces: &[Piece], name: Option<&str>, sink: &mut Sink) -> Result<()> {
    for (piece, number) in pieces.iter().zip(0..) {
        let array = find_array(piece, name)?;
        let (mut values, order) = (array.values()?, component_order(&array.component_names, array.components));
        if number > 0 && (array.components, &order) != (sink.found.components, &sink.found.order) {
            return Err(values.error("its components differ from piece to piece".into()));
        }
        (sink.found.components, sink.found.order) = (array.components, order);
        for _ in 0..(piece.window.cells.end - piece.window.cells.start) * array.components {
            sink.streams.push_number(Stream::Values, values.number()?);
        }
        values.finish()?;
    }
    Ok(())
}
