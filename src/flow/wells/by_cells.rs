//! A well that names its cells by i, j and k. It runs through each from the centre of its top to that of its bottom.

use std::f64::consts::TAU;

use bytemuck::{Pod, Zeroable};

use super::peaceman::Stretch;
use crate::case::{CellColumn, Well};
use crate::error::Result;
use crate::formats::deck::GridSize;
use crate::mesh::vector::{norm, sub};
use crate::mesh::{Crossing, Mesh, Point};
use crate::mfmfe::eclipse::along_axes;
use crate::mfmfe::tensor::Tensor;
use crate::parallel::Comm;

/// The way of a well through a rank's cells.
pub struct Course {
    /// The two ends of each leg in turn.
    pub path: Vec<Point>,
    pub crossings: Vec<Crossing>,
}

/// An active cell that a well names.
#[repr(C)]
#[derive(Clone, Copy, Pod, Zeroable)]
struct Named {
    /// The first of the well's columns that has it.
    column: usize,
    k: u64,
    rank: usize,
    cell: usize,
    top: Point,
    bottom: Point,
}

/// Collective. Each column is a leg. `in_box` is the size of the mesh if that is a box, and not a deck.
pub fn course(
    comm: &Comm,
    mesh: &Mesh,
    well: &Well,
    columns: &[CellColumn],
    in_box: Option<GridSize>,
) -> Result<Course> {
    let size = in_box.or(mesh.deck_size).expect("the case has checked that the mesh has i, j and k");
    if let Some(CellColumn { i, j, layers }) =
        columns.iter().find(|at| at.i >= size.nx || at.j >= size.ny || at.layers.end > size.nz)
    {
        return Err(well.origin.error(format!(
            "well \"{}\" has the cells [{}, {}, {}, {}], but the grid has {size}",
            well.name,
            i + 1,
            j + 1,
            layers.start + 1,
            layers.end
        )));
    }
    let named = |cell: usize| {
        let [i, j, k] = size.position(mesh.input_cells[cell]);
        // A box counts its layers from the bottom.
        let k = if in_box.is_some() && !mesh.is_layered() { size.nz - 1 - k } else { k };
        let column = columns.iter().position(|at| (at.i, at.j) == (i, j) && at.layers.contains(&k))?;
        let [a, b] = [4, 5].map(|side| mesh.cell(cell).face_centre(side));
        let (top, bottom) = if a[2] > b[2] { (a, b) } else { (b, a) };
        Some(Named { column, k, rank: comm.rank(), cell, top, bottom })
    };
    let mut cells = comm.all_concatenate(&(0..mesh.owned).filter_map(named).collect::<Vec<_>>());
    if cells.is_empty() {
        return Err(well.origin.error(format!("well \"{}\" meets no active cell; check its i, j and k", well.name)));
    }
    cells.sort_by_key(|cell| (cell.column, cell.k));
    let (mut course, mut length) = (Course { path: Vec::new(), crossings: Vec::new() }, 0.0);
    for leg in cells.chunk_by(|a, b| a.column == b.column) {
        let (start, end) = (leg[0].top, leg[leg.len() - 1].bottom);
        length += course.path.last().map_or(0.0, |&before| norm(sub(start, before)));
        for &Named { cell, top, bottom, .. } in leg.iter().filter(|cell| cell.rank == comm.rank()) {
            course.crossings.push(Crossing { cell, from: top, to: bottom, along: length + norm(sub(top, start)) });
        }
        length += norm(sub(end, start));
        course.path.extend([start, end]);
    }
    Ok(course)
}

/// Eclipse's form of Peaceman's formula. It takes a cell for a brick with its sizes on the map and its mean thickness.
pub fn eclipse_stretch(mesh: &Mesh, cell: usize, permeability: &Tensor) -> Stretch {
    let ([kx, ky, _], geometry) = (along_axes(mesh, cell, permeability), mesh.cell(cell));
    let across = |axis: usize| sub(geometry.face_centre(2 * axis + 1), geometry.face_centre(2 * axis));
    let [dx, dy] = [0, 1].map(across).map(|[x, y, _]| x.hypot(y));
    let ratio = (ky / kx).sqrt();
    Stretch {
        conductance: TAU * (kx * ky).sqrt() * across(2)[2].abs(),
        radius: 0.28 * (ratio * dx * dx + dy * dy / ratio).sqrt() / (ratio.sqrt() + ratio.sqrt().recip()),
    }
}
