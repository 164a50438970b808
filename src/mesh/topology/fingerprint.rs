//! The mark by which a checkpoint knows its mesh.

use rayon::prelude::*;

use super::local::Mesh;
use super::numbering::mix;
use super::piece::TASK;
use crate::mesh::geometry::vector::max_norm;
use crate::parallel::Comm;

impl Mesh {
    /// Collective. A hash of the cells' order, nodes and positions, the same on any rank count. Checkpoints store it.
    ///
    /// Positions count to 36 bits, since another machine's sine may differ in the last.
    pub fn fingerprint(&self, comm: &Comm) -> u64 {
        // The factor keeps round extents, such as 1, away from a change of exponent.
        let exponent = (1.3 * max_norm(self.bounds().low).max(max_norm(self.bounds().high))).log2().ceil() as i32;
        let factor = 2.0_f64.powi(36 - exponent);
        let of_point = |point: usize| {
            let at = self.points[point].map(|x| (x * factor + 0.5_f64.copysign(x)) as i64 as u64);
            at.into_iter().fold(self.point_ids[point], |hash, x| mix(hash).wrapping_add(x))
        };
        let points: Vec<u64> = (0..self.owned_points).into_par_iter().with_min_len(TASK).map(of_point).collect();
        let of_cell = |cell: usize| {
            let step = |hash: u64, &point: &u32| {
                (hash.rotate_left(23) ^ points[point as usize]).wrapping_mul(0x9e37_79b9_7f4a_7c15)
            };
            mix(self.vertices(cell).iter().fold(mix(self.serials[cell]), step))
        };
        let mine = (0..self.owned).into_par_iter().with_min_len(TASK).map(of_cell).reduce(|| 0, u64::wrapping_add);
        comm.all_gather(mine).into_iter().fold(mix(exponent as u64), u64::wrapping_add)
    }
}
