//! VTK's unstructured grids, from XML (`.vtu`, `.pvtu`) or HDF5 (`.vtkhdf`).

mod components;
mod encoded;
mod groups;
mod hdf;
mod solution;
mod tags;
mod values;
mod xml;

use components::component_order;
use groups::Groups;
pub use hdf::hdf_pieces;
pub use solution::own_array;
use values::{DataArray, Piece};
pub use xml::xml_pieces;

use super::mesh::Wanted;
use super::mesh::sink::{Kind, NONE, POLYHEDRA, PYRAMIDS, Sink};
use super::stream::deal::Stream;
use super::stream::names::{choose, same};
use crate::error::{Error, Result};

/// The array that marks the cells that another piece owns (1), or that are hidden (32).
const GHOSTS: &str = "vtkGhostType";
const LEFT_OUT: u64 = 1 | 32;
const PIXEL: u64 = 8;
const VOXEL: u64 = 11;

/// The shape of a cell with `count` points. Cells of every order list their corners first.
fn kind_of(code: u64, count: u64) -> Result<Option<Kind>, String> {
    let (kind, is_linear) = match (code, count) {
        (0..=2, _) | (4, 3..) => return Ok(None),
        (3 | 4, _) => (Kind::Line, true),
        (5, _) | (6 | 7, 3) => (Kind::Triangle, true),
        (PIXEL | 9, _) | (7, 4) => (Kind::Quadrilateral, true),
        (10, _) => (Kind::Tetrahedron, true),
        (VOXEL | 12, _) => (Kind::Hexahedron, true),
        (13, _) => (Kind::Wedge, true),
        (21 | 35 | 68 | 75, _) => (Kind::Line, false),
        (22 | 34 | 69 | 76, _) => (Kind::Triangle, false),
        (23 | 28 | 30 | 70 | 77, _) => (Kind::Quadrilateral, false),
        (24 | 71 | 78, _) => (Kind::Tetrahedron, false),
        (25 | 29 | 33 | 72 | 79, _) => (Kind::Hexahedron, false),
        (26 | 31 | 32 | 73 | 80, _) => (Kind::Wedge, false),
        (14 | 27 | 37 | 74 | 81, _) => return Err(PYRAMIDS.into()),
        (6, _) => return Err("triangle strips are not read; apply ParaView's Tetrahedralize".into()),
        (7 | 15 | 16 | 36 | 41 | 42, _) => return Err(POLYHEDRA.into()),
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
    let (mut first_point, mut first_cell, mut uses) = (0, 0, 0);
    for piece in pieces {
        if let Wanted::Mesh = wanted {
            points(piece, first_point, sink)?;
        }
        uses += cells(piece, first_point, first_cell, &mut groups, sink)?;
        (first_point, first_cell) = (first_point + piece.point_count, first_cell + piece.cell_count);
    }
    // Finite element programs often give each cell points of its own.
    sink.found.repeats_nodes = pieces.len() > 1 || uses == first_point;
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

/// Returns the length of the connectivity.
fn cells(piece: &Piece, first_point: u64, first_cell: u64, groups: &mut Groups, sink: &mut Sink) -> Result<u64> {
    let (mut types, mut offsets) = (piece.types.values()?, piece.offsets.values()?);
    let mut connectivity = piece.connectivity.values()?;
    let mut ghosts = piece.cell_array(GHOSTS).map(DataArray::values).transpose()?;
    let mut labels = groups.open(piece)?;
    let mut end = 0;
    for cell in first_cell..first_cell + piece.cell_count {
        let (code, start) = (types.index()?, end);
        end = offsets.index()?;
        let count = end.checked_sub(start).ok_or_else(|| offsets.error(format!("it falls from {start} to {end}")))?;
        let kind = kind_of(code, count).map_err(|why| Error::input(format!("cell {cell}: {why}")))?;
        let mut nodes = [NONE; 8];
        for k in 0..count {
            let point = connectivity.index()?;
            if point >= piece.point_count {
                let points = piece.point_count;
                return Err(
                    connectivity.error(format!("cell {cell} uses point {point} of {points}, which count from 0"))
                );
            } else if k < kind.map_or(0, Kind::corners) as u64 {
                nodes[k as usize] = first_point + point;
            }
        }
        if code == PIXEL || code == VOXEL {
            nodes.swap(2, 3);
            nodes.swap(6, 7);
        }
        let tag = groups.next_tag(&mut labels, kind.map_or(0, Kind::dimension), sink)?;
        let is_left_out = ghosts.as_mut().map_or(Ok(0), |ghosts| ghosts.index())? & LEFT_OUT != 0;
        if let Some(kind) = kind.filter(|_| !is_left_out) {
            sink.element(kind, count as usize, nodes, cell, tag);
        }
    }
    [types, offsets, connectivity].into_iter().chain(ghosts).try_for_each(|values| values.finish())?;
    Ok(end)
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
