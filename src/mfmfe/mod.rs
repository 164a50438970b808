//! The multipoint flux mixed finite element method: from cell pressures to mass fluxes.
//!
//! The unknowns are one pressure a cell and one mass flux a *sub-face*, a face at one of its vertices. The
//! trapezoidal rule couples only the sub-faces around one vertex, so each vertex's fluxes follow from its own cells'
//! pressures by a small dense solve. Fluxes are positive **out** of a cell. Pressures are differences from a datum.

mod boundary;
mod corner;
mod rule;
pub mod tensor;
#[cfg(test)]
mod tests;
mod two_point;
mod vertex;

use std::ops::Range;

use rayon::prelude::*;

pub use boundary::{Condition, OpenFaces, SubFace};
pub use corner::{CellFluxes, Medium, corner_volume, mean_flux_density, sub_face_area};
pub use rule::{Geometry, Rule};

use crate::error::Result;
use crate::linear::Rows;
use crate::mesh::vector::scale;
use crate::mesh::{Mesh, Point};
use crate::parallel::Comm;
use two_point::TwoPoint;
use vertex::blocks::Blocks;

/// What the fluxes depend on. The arrays cover owned and ghost cells.
#[derive(Clone, Copy)]
pub struct State<'a> {
    pub pressure: &'a [f64],
    pub density: &'a [f64],
    pub compressibility: f64,
    /// One for each of [`OpenFaces::sub_faces`].
    pub conditions: &'a [Condition],
}

/// The mass that leaves the owned cells, in kg/s.
pub struct Outflow {
    /// The sum of each cell's fluxes.
    pub net: Vec<f64>,
    /// The sum of their magnitudes: the size of the terms before they cancel.
    pub gross: Vec<f64>,
    /// The flux of each open sub-face of an owned cell.
    pub boundary: Vec<f64>,
}

impl Outflow {
    pub fn clear(&mut self) {
        [&mut self.net, &mut self.gross, &mut self.boundary].into_iter().for_each(|fluxes| fluxes.fill(0.0));
    }
}

/// One thread's share of an [`Outflow`]. No other thread writes to it, so the sums do not depend on the thread count.
struct OutflowPart<'a> {
    cells: Range<usize>,
    net: &'a mut [f64],
    gross: &'a mut [f64],
    first_sub_face: usize,
    boundary: &'a mut [f64],
}

/// Consecutive rows of the reduced pressure matrix `B A⁻¹ Bᵀ`, as couplings and row sums.
pub struct ReducedRows {
    pub couplings: Rows,
    pub row_sums: Vec<f64>,
}

enum Kernel {
    TwoPoint(TwoPoint),
    Blocks(Blocks),
}

/// All that is constant in time about the fluxes of one rank's cells.
pub struct Method {
    kernel: Kernel,
    open: OpenFaces,
    owned: usize,
    symmetric: bool,
    geometry: Geometry,
}

impl Method {
    /// Collective, so that all ranks take the same kernel and agree on their shared fluxes.
    pub fn new(comm: &Comm, mesh: &Mesh, medium: &Medium, geometry: Geometry, open: OpenFaces) -> Result<Self> {
        let symmetric = medium.rule == Rule::Symmetric || geometry != Geometry::General;
        let uniform = geometry == Geometry::Parallelepipeds && comm.all(medium.at_corner.is_none());
        let two_point = uniform.then(|| TwoPoint::new(mesh, medium, &open)).flatten();
        let kernel = match (comm.all(two_point.is_some()), two_point) {
            (true, Some(two_point)) => Kernel::TwoPoint(two_point),
            _ => Kernel::Blocks(comm.agree(Blocks::new(mesh, medium, &open, symmetric, uniform))?),
        };
        Ok(Self { kernel, open, owned: mesh.owned, symmetric, geometry })
    }

    /// Whether the reduced pressure matrix is symmetric.
    pub fn is_symmetric(&self) -> bool {
        self.symmetric
    }

    pub fn open(&self) -> &OpenFaces {
        &self.open
    }

    pub fn new_outflow(&self) -> Outflow {
        let sub_faces = self.open.sub_faces_before(self.owned);
        Outflow { net: vec![0.0; self.owned], gross: vec![0.0; self.owned], boundary: vec![0.0; sub_faces] }
    }

    /// Runs of at most `length` owned cells.
    fn runs(&self, length: usize) -> Vec<Range<usize>> {
        (0..self.owned).step_by(length).map(|start| start..(start + length).min(self.owned)).collect()
    }

    /// How many cells to treat at once where each needs much work space. A vertex between two runs is eliminated
    /// for both, so they must not be short either.
    fn run_length(&self) -> usize {
        match self.kernel {
            Kernel::TwoPoint(_) => 1 << 14,
            Kernel::Blocks(_) => self.owned.div_ceil(16 * rayon::current_num_threads().div_ceil(2)).max(1 << 13),
        }
    }

    /// The exact fluxes of a state, summed by cell.
    pub fn outflow(&self, state: State, into: &mut Outflow) {
        let length = self.owned.div_ceil(rayon::current_num_threads()).max(1 << 11);
        let (mut boundary, mut parts) = (&mut into.boundary[..], Vec::new());
        let sums = into.net.chunks_mut(length).zip(into.gross.chunks_mut(length));
        for (cells, (net, gross)) in self.runs(length).into_iter().zip(sums) {
            let first_sub_face = self.open.sub_faces_before(cells.start);
            let (mine, rest) = boundary.split_at_mut(self.open.sub_faces_before(cells.end) - first_sub_face);
            boundary = rest;
            parts.push(OutflowPart { cells, net, gross, first_sub_face, boundary: mine });
        }
        parts.into_par_iter().for_each(|part| match &self.kernel {
            Kernel::TwoPoint(two_point) => two_point.outflow(state, part),
            Kernel::Blocks(blocks) => blocks.outflow(state, part),
        });
    }

    /// Hands `take` the rows of the reduced pressure matrix, a run at a time, with every cell at `density`.
    /// With `leaks_at`, the leaks that have stopped growing in that state are all but closed.
    pub fn reduce(
        &self,
        density: f64,
        conditions: &[Condition],
        leaks_at: Option<State>,
        mut take: impl FnMut(ReducedRows),
    ) {
        let mut scratch: Vec<vertex::reduced::Scratch> =
            (0..rayon::current_num_threads()).map(|_| Default::default()).collect();
        for wave in self.runs(self.run_length()).chunks(scratch.len()) {
            let rows = wave.par_iter().zip(&mut scratch).map(|(cells, scratch)| match &self.kernel {
                Kernel::TwoPoint(two_point) => two_point.reduce(cells.clone(), density, conditions, leaks_at),
                Kernel::Blocks(blocks) => blocks.reduce(cells.clone(), density, conditions, leaks_at, scratch),
            });
            rows.collect::<Vec<_>>().into_iter().for_each(&mut take);
        }
    }

    fn fluxes_into(&self, state: State, cells: Range<usize>, into: &mut Vec<CellFluxes>) {
        into.clear();
        into.resize(cells.len(), CellFluxes::default());
        match &self.kernel {
            Kernel::TwoPoint(two_point) => two_point.fluxes(state, cells, into),
            Kernel::Blocks(blocks) => blocks.fluxes(state, cells, into),
        }
    }

    /// The sub-face fluxes of one owned cell.
    pub fn cell_fluxes(&self, state: State, cell: usize) -> CellFluxes {
        let mut fluxes = Vec::new();
        self.fluxes_into(state, cell..cell + 1, &mut fluxes);
        fluxes[0]
    }

    /// The mean mass flux in each owned cell, times its thickness, and times `factor(cell)`.
    pub fn flux_densities(&self, mesh: &Mesh, state: State, factor: impl Fn(usize) -> f64 + Sync) -> Vec<Point> {
        self.map_fluxes(state, |cell, fluxes| {
            let mean = match self.geometry {
                Geometry::Parallelepipeds => corner::mean_in_parallelepiped(mesh, cell, fluxes),
                _ => mean_flux_density(&mesh.cell(cell), fluxes),
            };
            scale(mean, factor(cell))
        })
    }

    /// `result(cell, its sub-face fluxes)` for each owned cell.
    pub fn map_fluxes<T>(&self, state: State, result: impl Fn(usize, &CellFluxes) -> T + Sync) -> Vec<T>
    where
        T: bytemuck::Zeroable + Send,
    {
        let (length, threads) = (self.run_length(), rayon::current_num_threads());
        let mut results = bytemuck::zeroed_vec(self.owned);
        let mut work = vec![Vec::new(); threads];
        for (wave, results) in self.runs(length).chunks(threads).zip(results.chunks_mut(length * threads)) {
            (wave, results.par_chunks_mut(length), &mut work).into_par_iter().for_each(|(cells, results, fluxes)| {
                self.fluxes_into(state, cells.clone(), fluxes);
                for ((cell, fluxes), slot) in cells.clone().zip(fluxes.iter()).zip(results) {
                    *slot = result(cell, fluxes);
                }
            });
        }
        results
    }
}
