//! A part of the mesh, gathered on one rank as a mesh of its own.

use super::local::Mesh;
use super::piece::Piece;
use super::transfer::{exchange_pieces, joined};
use crate::error::Result;
use crate::parallel::Comm;

/// Cells of several ranks, in the order of their serials, which they keep.
pub struct Patch(Piece);

impl Mesh {
    /// Collective. Sends each list of owned cells to its rank. Returns the cells that came, if any did.
    pub fn gather(&self, comm: &Comm, lists: impl Iterator<Item = (usize, Vec<u32>)>) -> Option<Patch> {
        let mut selector = self.selector();
        let lists = lists.filter(|(_, cells)| !cells.is_empty());
        let outgoing = lists.map(|(rank, cells)| (rank, selector.select(&cells))).collect();
        let parts = exchange_pieces(comm, &self.empty_like(), outgoing);
        let mut piece = joined(self.empty_like(), parts).in_serial_order();
        piece.order_points();
        piece.grid = None;
        (piece.count() > 0).then_some(Patch(piece))
    }
}

impl Patch {
    /// Its faces towards the rest of the mesh are outer ones. `alone` has only this rank.
    pub fn into_mesh(self, alone: &Comm) -> Result<Mesh> {
        Mesh::new(alone, self.0)
    }
}
