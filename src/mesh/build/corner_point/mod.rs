//! Corner-point grids: columns of hexahedra between straight pillars, with faults, pinch-outs and gaps.
//!
//! Each rank builds the cells of its own columns, from what it knows of those around them. Cells whose corners meet
//! share their nodes, and one whose six faces are whole is plain. The others list their faces.

mod faces;
mod groups;
mod multipliers;
mod nodes;
mod overlaps;
mod pinch;
mod rock;
mod stacks;
#[cfg(test)]
mod tests;

pub use multipliers::{Connection, Multipliers};
use rayon::prelude::*;
pub use rock::PORE_MULTIPLIER;

use self::faces::{CellFaces, Column};
use self::nodes::Nodes;
use self::pinch::Joints;
use self::stacks::Stacks;
use crate::error::{Error, Result};
use crate::formats::MeshGroup;
use crate::formats::deck::{Deck, DeckArrays, Fault};
use crate::mesh::geometry::shape::Shape;
use crate::mesh::topology::layers::Layering;
use crate::mesh::topology::numbering::make_dense;
use crate::mesh::topology::piece::Piece;
use crate::mesh::topology::ragged::Ragged;
use crate::mesh::topology::transfer::offsets_of;
use crate::parallel::Comm;

/// A rank's active cells of a deck, and what the deck says of them.
pub struct CornerPointGrid {
    pub piece: Piece,
    pub groups: Vec<MeshGroup>,
    /// A value for each cell of the piece.
    pub arrays: DeckArrays,
    pub multipliers: Multipliers<Vec<f64>>,
    /// For the log.
    pub notes: Vec<String>,
}

impl CornerPointGrid {
    /// Collective. The MULTFLT of a fault that `is_replaced` is left out.
    pub fn new(comm: &Comm, deck: Deck, is_replaced: impl Fn(&Fault) -> bool) -> Result<Self> {
        let Deck { share, corners, links, mut notes, rest } = deck;
        if comm.any(share.cells() as u64 > Piece::MOST_CELLS) {
            return Err(Error::input("one rank's share of the grid is too large; use more ranks"));
        }
        let is_on = rest.array("ACTNUM");
        let stacks =
            Stacks::new(comm, share, corners, |cell| is_on.is_none_or(|is_on| is_on[cell] != 0.0), &mut notes)?;
        let mut arrays = rest.finish(&stacks.volumes);
        let states = pinch::states(comm, &stacks, &arrays, &mut notes)?;
        if links.pinch.is_some_and(|pinch| pinch.in_series) && !arrays.contains_key("PERMZ") {
            return Err(Error::input(
                "ALL in item 4 of PINCH needs the deck's own PERMZ or PERMX; give it, or use TOPBOT",
            ));
        }

        let faults = links.faults.iter().filter(|fault| !is_replaced(fault));
        let [sides @ .., minus, plus] = multipliers::of_sides(&stacks.share, &arrays, faults);
        let [edited, permeability] = ["TRANZ", "PERMZ"].map(|name| arrays.get(name).map(Vec::as_slice));
        let (plus, minus) = (plus.as_deref(), minus.as_deref());
        let joints = Joints { stacks: &stacks, states: &states, pinch: links.pinch, plus, minus, edited, permeability };
        let nodes = Nodes::new(&stacks, &states);
        let columns = stacks.share.own.clone().into_par_iter();
        let faces: Vec<CellFaces> =
            columns.flat_map_iter(|column| Column::new(&joints, &nodes, column).cells()).collect();

        let parted = comm.sum(faces.iter().filter(|faces| faces.is_parted).count());
        if parted > 0 && links.pinch.is_none() {
            notes.push(format!(
                "{parted} pairs of cells touch across a layer that pinches out. The deck has no PINCH, so they are not joined"
            ));
        }
        let cells: Vec<usize> = faces.iter().map(|faces| faces.cell).collect();
        let below = comm
            .any(faces.iter().any(|faces| faces.below != 1.0))
            .then(|| faces.iter().map(|faces| faces.below).collect());
        let mut piece = piece(comm, &stacks, nodes, faces, !links.faults.is_empty());

        let of_piece = |values: &[f64]| cells.iter().map(|&cell| values[cell]).collect::<Vec<f64>>();
        arrays.values_mut().for_each(|values| *values = of_piece(values));
        rock::check(comm, &piece, &arrays)?;
        rock::settle_pore_volumes(comm, &mut arrays, &of_piece(&stacks.volumes));
        let size = stacks.share.size;
        let mut groups = groups::tag_cells(comm, &mut piece, size.columns(), &arrays, &mut notes);
        let first_tag = 1 + groups.iter().flat_map(|group| &group.tags).max().unwrap_or(&0);
        groups.extend(groups::tag_faults(&mut piece, &stacks, &cells, &links.faults, first_tag));
        let sides = sides.map(|values| values.as_deref().map(of_piece));
        let multipliers = Multipliers::new(size, links, sides, below, &arrays);
        Ok(Self { piece, groups, arrays, multipliers, notes })
    }
}

/// Collective. The cells come column by column, and their serials follow the deck's order.
fn piece(comm: &Comm, stacks: &Stacks, nodes: Nodes, cells: Vec<CellFaces>, has_faults: bool) -> Piece {
    let (shapes, order) = (vec![Shape::Hexahedron; cells.len()], stacks.vertex_order());
    let input_cells: Vec<u64> = cells.iter().map(|faces| stacks.share.index_of_own(faces.cell)).collect();
    let mut piece = Piece {
        dimension: 3,
        offsets: offsets_of(&shapes),
        shapes,
        vertices: cells.iter().flat_map(|faces| order.map(|corner| nodes.of_cells[faces.cell][corner])).collect(),
        points: nodes.points,
        point_ids: nodes.ids,
        serials: input_cells.clone(),
        input_cells,
        layering: Layering::CornerPoint,
        deck_size: Some(stacks.share.size),
        ..Piece::default()
    };
    drop(nodes.of_cells);
    // This drops the nodes of other ranks' cells.
    piece = piece.selector().select(&(0..cells.len() as u32).collect::<Vec<_>>());
    // A fault names one side of its faces, and only a mesh that may have lists tags the other.
    if has_faults || comm.any(cells.iter().any(|faces| !faces.listed.is_empty())) {
        let mut listed = Ragged::default();
        cells.into_iter().for_each(|faces| listed.push(faces.listed));
        piece.listed = Some(listed);
    }
    piece.total_cells = make_dense(comm, &mut piece.serials);
    piece.total_points = make_dense(comm, &mut piece.point_ids);
    piece
}
