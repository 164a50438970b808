//! VTK's unstructured grids, from XML (`.vtu`, `.pvtu`) or HDF5 (`.vtkhdf`).

mod components;
mod encoded;
mod groups;
mod hdf;
mod polyhedra;
mod solution;
mod tags;
mod values;
mod xml;

use components::component_order;
use groups::Groups;
pub use hdf::hdf_pieces;
use polyhedra::{MOST_CORNERS, Polyhedra, prism};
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

pub fn parse(pieces: &[Piece], wanted: Wanted, sink: &mut Sink) -> Result<()> {
    pieces.iter().try_for_each(|piece| sink.expect(piece.point_count, piece.cell_count))?;
    let mut groups = match wanted {
        Wanted::Mesh => Groups::survey(pieces, &mut sink.found.notes)?,
        Wanted::Array(name) => {
            array(pieces, name, sink)?;
            Groups::default()
        }
    };
    let (mut first_point, mut first_cell, mut shares_points) = (0, 0, false);
    for piece in pieces {
        if let Wanted::Mesh = wanted {
            points(piece, first_point, sink)?;
        }
        shares_points |= cells(piece, first_point, first_cell, &mut groups, sink)?;
        (first_point, first_cell) = (first_point + piece.point_count, first_cell + piece.cell_count);
    }
    // Finite element programs often give each cell points of its own.
    sink.found.repeats_nodes = pieces.len() > 1 || !shares_points;
    Ok(())
}

fn points(piece: &Piece, first: u64, sink: &mut Sink) -> Result<()> {
    let mut values = piece.points.values()?;
    let components = piece.points.components;
    if components != 2 && components != 3 {
        return Err(values.error(format!("a point has {components} coordinates; set NumberOfComponents=\"3\"")));
    }
    for point in 0..piece.point_count {
        sink.node_number(first + point);
        sink.position([values.number()?, values.number()?, if components == 3 { values.number()? } else { 0.0 }]);
    }
    values.finish()
}

/// Finds out whether two cells of the highest dimension have a point in common.
struct Sharing {
    /// For each dimension, a bit for each point that a cell has used.
    used: [Vec<u64>; 4],
    is_shared: [bool; 4],
}

impl Sharing {
    #[inline]
    fn add_cell(&mut self, dimension: usize, points: &[u64]) {
        let used = &mut self.used[dimension];
        if self.is_shared[dimension] {
            return;
        }
        let place = |&point: &u64| ((point / 64) as usize, 1 << (point % 64));
        used.resize(points.iter().map(|point| place(point).0 + 1).fold(used.len(), usize::max), 0);
        self.is_shared[dimension] = points.iter().map(place).any(|(word, bit)| used[word] & bit != 0);
        points.iter().map(place).for_each(|(word, bit)| used[word] |= bit);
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

/// Returns whether two cells have a point in common.
fn cells(piece: &Piece, first_point: u64, first_cell: u64, groups: &mut Groups, sink: &mut Sink) -> Result<bool> {
    let (mut types, mut offsets) = (piece.types.values()?, piece.offsets.values()?);
    let mut connectivity = piece.connectivity.values()?;
    let mut ghosts = piece.cell_array(GHOSTS).map(DataArray::values).transpose()?;
    let mut labels = groups.open(piece)?;
    let mut polyhedra = if has_polyhedra(piece)? { Polyhedra::open(piece, first_point, sink)? } else { None };
    let (mut end, mut nodes, mut sharing) =
        (0, Vec::new(), Sharing { used: Default::default(), is_shared: [false; 4] });
    for cell in first_cell..first_cell + piece.cell_count {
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
        sharing.add_cell(kind.dimension(), &nodes);
        if is_left_out {
            const NOTE: &str = "left out the cells that vtkGhostType marks as duplicate or hidden";
            if sink.found.notes.iter().all(|note| note != NOTE) {
                sink.found.notes.push(NOTE.into());
            }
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
    [types, offsets, connectivity].into_iter().chain(ghosts).try_for_each(|values| values.finish())?;
    Ok(sharing.is_shared[sink.found.dimension])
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
        for _ in 0..piece.cell_count * array.components {
            sink.streams.push_number(Stream::Values, values.number()?);
        }
        values.finish()?;
    }
    Ok(())
}
