//! The clusters of a box: blocks of the grid that are long in x, so that a part keeps long rows of cells.

use super::divide::divide;
use super::graph::{Cluster, Link};
use super::{cluster_count, face_weight};
use crate::mesh::geometry::vector::{dot, sub};
use crate::mesh::topology::grid::{Grid, unravel};
use crate::mesh::topology::piece::Piece;
use crate::parallel::{Comm, Route, Slabs};

pub struct Pencils {
    grid: Grid,
    /// How many pencils there are along each axis.
    counts: [u64; 3],
}

/// A rank's cells in one pencil, and the weight of their faces across each axis.
#[repr(C)]
#[derive(Clone, Copy, Default, bytemuck::Pod, bytemuck::Zeroable)]
struct Share {
    pencil: u32,
    cells: u32,
    weights: [f32; 3],
}

/// The sides of the most cube-like block of this volume that fits within `limits`.
fn block(mut volume: f64, limits: [f64; 3]) -> [f64; 3] {
    let (mut axes, mut sides) = ([0, 1, 2], [1.0; 3]);
    axes.sort_by(|&a, &b| limits[a].total_cmp(&limits[b]));
    for (done, axis) in axes.into_iter().enumerate() {
        sides[axis] = volume.powf(1.0 / (3 - done) as f64).min(limits[axis]);
        volume /= sides[axis];
    }
    sides
}

impl Pencils {
    /// `None` unless the piece is of an unrefined box, large enough for clusters, that has kept a fair share of cells.
    pub fn new(comm: &Comm, piece: &Piece) -> Option<Self> {
        let grid = piece.grid.filter(|grid| grid.refinements == 0 && grid.input_cells() / 4 <= piece.total_cells)?;
        let box_cells = (piece.total_cells / grid.cells_in_one()) as f64;
        let volume = box_cells / cluster_count(comm, 128) as f64;
        if volume < 2.0 {
            return None;
        }
        let limits = grid.counts.map(|count| count as f64);
        // Half as long as a part is wide, or whole rows where a part may well have them.
        let width = block(box_cells / comm.size() as f64, limits)[0];
        let length = if width > 0.6 * limits[0] { limits[0] } else { 0.5 * width }.clamp(1.0, volume);
        let mut sides = block(volume / length, [1.0, limits[1], limits[2]]);
        sides[0] = volume / (sides[1] * sides[2]);
        let counts = [0, 1, 2].map(|axis| ((limits[axis] / sides[axis]).round() as u64).clamp(1, grid.counts[axis]));
        Some(Self { grid, counts })
    }

    /// The weight of a cell's faces across each axis. Couplings go as the inverse square of the edges' lengths.
    fn weights(&self, piece: &Piece, cell: usize) -> [f32; 3] {
        let geometry = piece.cell(cell);
        let corner = |vertex: usize| self.grid.corner(piece.input_cells[cell], vertex);
        let mut couplings = [0.0; 3];
        for from in 0..geometry.points().len() {
            for &to in &geometry.shape.corners()[from].ends[..piece.dimension] {
                let (step, edge) =
                    (corner(from) ^ corner(to as usize), sub(geometry.vertices[to as usize], geometry.vertices[from]));
                if step.is_power_of_two() {
                    couplings[step.ilog2() as usize] = 1.0 / dot(edge, edge);
                }
            }
        }
        let strongest = couplings.into_iter().fold(0.0, f64::max);
        couplings.map(|coupling| face_weight(coupling / strongest))
    }

    /// This rank's shares, and the index among them and the length of each run of its cells.
    fn shares(&self, piece: &Piece) -> (Vec<Share>, Vec<(usize, usize)>) {
        let (cells, in_one) = (self.grid.counts, self.grid.cells_in_one());
        let (mut shares, mut runs, mut known) = (Vec::new(), Vec::new(), rustc_hash::FxHashMap::default());
        let mut first = 0;
        while first < piece.count() {
            let input = piece.input_cells[first];
            let at = unravel(input / in_one, cells);
            let [x, y, z] = [0, 1, 2].map(|axis| at[axis] * self.counts[axis] / cells[axis]);
            let end = (input / in_one - at[0] + ((x + 1) * cells[0]).div_ceil(self.counts[0])) * in_one;
            let length = piece.input_cells[first..].iter().take_while(|cell| (input..end).contains(cell)).count();
            let pencil = (x + self.counts[0] * (y + self.counts[1] * z)) as u32;
            let share = *known.entry(pencil).or_insert_with(|| {
                shares.push(Share { pencil, cells: 0, weights: self.weights(piece, first) });
                shares.len() - 1
            });
            shares[share].cells += length as u32;
            runs.push((share, length));
            first += length;
        }
        for share in &mut shares {
            for axis in 0..3 {
                share.weights[axis] *= share.cells as f32 * self.counts[axis] as f32 / cells[axis] as f32;
            }
        }
        (shares, runs)
    }

    /// Collective.
    pub fn partition(&self, comm: &Comm, piece: Piece) -> Piece {
        let (shares, runs) = self.shares(&piece);
        // The shares of a pencil are added up on the rank whose slab holds it.
        let slabs = Slabs::new(comm, self.counts.iter().product());
        let route = Route::new(comm, shares.iter().map(|share| slabs.owner(share.pencil.into())));
        let arrived = route.send(|share| shares[share]);
        let place = |share: &Share| (u64::from(share.pencil) - slabs.mine().start) as usize;
        let mut clusters = vec![Cluster::default(); slabs.count()];
        let mut sums = vec![(0, [0.0; 3]); slabs.count()];
        for (share, sender) in arrived.iter().zip(route.senders()) {
            let (cluster, (largest, weights)) = (&mut clusters[place(share)], &mut sums[place(share)]);
            cluster.cells += share.cells;
            if share.cells > *largest {
                (*largest, cluster.home) = (share.cells, sender as u32);
            }
            (0..3).for_each(|axis| weights[axis] += share.weights[axis]);
        }
        let mut links = Vec::new();
        for (pencil, (_, weights)) in slabs.mine().zip(sums) {
            let (at, steps) = (unravel(pencil, self.counts), [1, self.counts[0], self.counts[0] * self.counts[1]]);
            for axis in (0..3).filter(|&axis| at[axis] + 1 < self.counts[axis]) {
                links.push(Link { ends: [pencil as u32, (pencil + steps[axis]) as u32], weight: weights[axis] });
            }
        }
        let Some(parts) = divide(comm, &piece, &clusters, links, Some(self.counts)) else { return piece };
        let parts = route.answer(|arrival| parts[place(&arrived[arrival])]);
        let mut destinations = Vec::with_capacity(piece.count());
        runs.into_iter().for_each(|(share, length)| destinations.extend(std::iter::repeat_n(parts[share], length)));
        piece.migrate(comm, &destinations)
    }
}
