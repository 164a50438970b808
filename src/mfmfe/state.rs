//! What the parts of the method are given, and what they give back.

use std::ops::Range;

use super::boundary::Condition;
use crate::linear::Rows;

/// What the fluxes depend on. The arrays cover this rank's own cells or faces, and then its ghosts.
#[derive(Clone, Copy)]
pub struct State<'a> {
    pub pressure: &'a [f64],
    pub density: &'a [f64],
    /// Of the kept faces.
    pub face_pressure: &'a [f64],
    pub compressibility: f64,
    /// One for each of [`OpenFaces::sub_faces`](super::OpenFaces::sub_faces).
    pub conditions: &'a [Condition],
}

/// Where the fluxes are differentiated.
#[derive(Clone, Copy)]
pub struct Linearisation<'a> {
    /// Of every cell.
    pub density: f64,
    pub conditions: &'a [Condition],
    /// The leaks that are at their floor in this state are all but closed.
    pub leaks_at: Option<State<'a>>,
    /// A factor on the density of each owned and ghost cell, where the unknowns are shares of a change that differs
    /// from cell to cell.
    pub at_rest: Option<&'a [f64]>,
}

impl<'a> Linearisation<'a> {
    #[inline]
    pub(super) fn factor(&self, cell: usize) -> f64 {
        self.at_rest.map_or(1.0, |factors| factors[cell])
    }

    /// A state whose densities are those factors. Its pressures mean nothing.
    pub(super) fn of_factors(&self) -> Option<State<'a>> {
        let conditions = self.conditions;
        self.at_rest.map(|density| State {
            pressure: density,
            density,
            face_pressure: &[],
            compressibility: 0.0,
            conditions,
        })
    }
}

/// The mass that leaves this rank's cells, and then its kept faces, in kg/s.
pub struct Outflow {
    /// The sum of each one's fluxes.
    pub net: Vec<f64>,
    /// The sum of their magnitudes: the size of the terms before they cancel.
    pub gross: Vec<f64>,
    /// The flux of each open sub-face of an owned cell.
    pub boundary: Vec<f64>,
    /// The flux of each port of an owned cell.
    pub(super) ports: Vec<f64>,
}

impl Outflow {
    pub fn clear(&mut self) {
        [&mut self.net, &mut self.gross, &mut self.boundary].into_iter().for_each(|fluxes| fluxes.fill(0.0));
    }
}

/// A run of a list of fluxes.
pub struct FluxRun<'a> {
    pub first: usize,
    pub fluxes: &'a mut [f64],
}

impl FluxRun<'_> {
    /// Does nothing outside the run.
    #[inline]
    pub fn set(&mut self, index: usize, flux: f64) {
        if let Some(slot) = self.fluxes.get_mut(index.wrapping_sub(self.first)) {
            *slot = flux;
        }
    }
}

/// One thread's share of an [`Outflow`]. No other thread writes to it, so the sums do not depend on the thread count.
pub struct OutflowPart<'a> {
    pub cells: Range<usize>,
    pub net: &'a mut [f64],
    pub gross: &'a mut [f64],
    pub boundary: FluxRun<'a>,
    pub ports: FluxRun<'a>,
}

/// Consecutive rows of the reduced pressure matrix `B A⁻¹ Bᵀ`, as couplings between cells and row sums.
pub struct ReducedRows {
    pub couplings: Rows,
    pub row_sums: Vec<f64>,
}

impl ReducedRows {
    pub fn zero(rows: usize) -> Self {
        Self { couplings: Rows { starts: vec![0; rows + 1], ..Rows::default() }, row_sums: vec![0.0; rows] }
    }

    /// The sum of two parts' rows.
    pub fn plus(self, other: Self) -> Self {
        let (mut couplings, mut entries) = (Rows::empty(), Vec::new());
        for row in 0..self.row_sums.len() {
            entries.extend(self.couplings.row(row).chain(other.couplings.row(row)));
            couplings.push_summed(&mut entries);
        }
        Self { couplings, row_sums: self.row_sums.iter().zip(&other.row_sums).map(|(a, b)| a + b).collect() }
    }
}

/// A term of the matrix that is not between two cells. This rank's cells are numbered first, with its ghosts, and then
/// its kept faces, with theirs. Terms at the same place add up.
#[derive(Clone, Copy, bytemuck::Zeroable)]
pub struct Entry {
    pub row: u32,
    /// Or [`Entry::ROW_SUM`].
    pub column: u32,
    pub value: f64,
}

impl Entry {
    pub const ROW_SUM: u32 = u32::MAX;
}
