//! Dealing the cells to the ranks.
//!
//! METIS is serial, so it gets a graph of clusters of cells, whose size does not grow with the mesh. A face weighs
//! more the stronger its coupling is among its cell's, so that cuts cross thin layers rather than part them.

mod blocks;
mod divide;
mod graph;
mod pencils;

pub use blocks::block_of_each;

use crate::mesh::search::spatial::Site;
use crate::mesh::topology::piece::Piece;
use crate::parallel::Comm;

/// What cutting a face costs, given its coupling over the strongest of its cell. The bound keeps halos small.
fn face_weight(relative_coupling: f64) -> f32 {
    (1.0 + 9.0 * relative_coupling) as f32
}

/// How many clusters to aim at: `each` a rank, and fewer on very many ranks.
fn cluster_count(comm: &Comm, each: u64) -> u64 {
    let ranks = comm.size() as u64;
    (each * ranks).min(1 << 18).max(32 * ranks)
}

impl Piece {
    /// Collective. Moves the cells, with all that they carry, to compact parts of nearly equal size.
    pub fn partition(mut self, comm: &Comm) -> Piece {
        if comm.size() > 1 && self.total_cells > 0 {
            self = match pencils::Pencils::new(comm, &self) {
                Some(pencils) => pencils.partition(comm, self),
                None => blocks::partition(comm, self),
            };
        }
        self.in_solver_order()
    }

    /// Collective. The cells' centres.
    fn sites(&self, comm: &Comm) -> Vec<Site> {
        Site::all(&self.global_bounds(comm), (0..self.count()).map(|cell| self.centre(cell)))
    }
}
