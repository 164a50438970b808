//! A preconditioner for a matrix with large couplings of both signs, on which multigrid stalls.
//!
//! The multigrid is built on a *guide* instead: a matrix of the same unknowns, with negative couplings only. The true
//! matrix smooths before and after its cycle.

use super::Precondition;
use super::local_factors::LocalFactors;
use crate::error::Result;
use crate::kernels::lanes::{Lanes, Real, Vector};
use crate::kernels::sweeps::update;
use crate::linear::matrix::operator::Operator;

/// The sweeps on each side of the cycle once a solve has been slow.
const MORE_SWEEPS: usize = 3;

pub struct Guided<T> {
    guide: Operator<T>,
    /// The guide's row sums less the matrix's.
    extra_sums: Vec<f64>,
    of_guide: Box<dyn Precondition<T>>,
    smoother: LocalFactors,
    /// On each side of the cycle.
    sweeps: usize,
    residual: Vector<T>,
    correction: Vector<T>,
}

/// The row sums of a guide, which are never negative.
pub fn guide_sums(row_sums: impl Iterator<Item = f64>, extra_sums: &[f64]) -> Vec<f64> {
    row_sums.zip(extra_sums).map(|(sum, extra)| (sum + extra).max(0.0)).collect()
}

impl<T: Real> Guided<T> {
    /// Collective.
    pub fn new(
        operator: &Operator<T>,
        guide: Operator<T>,
        extra_sums: Vec<f64>,
        of_guide: Box<dyn Precondition<T>>,
    ) -> Self {
        let (residual, correction) = (operator.vector(), operator.vector());
        Self { guide, extra_sums, of_guide, smoother: LocalFactors::new(operator), sweeps: 1, residual, correction }
    }

    /// Collective among neighbours. One sweep.
    fn smooth(&mut self, operator: &Operator<T>, r: &[Lanes<T>], z: &mut Vector<T>) {
        self.find_residual(operator, r, z);
        self.smoother.solve(operator, &mut self.residual);
        add(z, 1.0, &self.residual);
    }

    /// Collective among neighbours. `residual = r − A z`.
    fn find_residual(&mut self, operator: &Operator<T>, r: &[Lanes<T>], z: &mut Vector<T>) {
        operator.multiply(z, &mut self.residual);
        update(
            &mut self.residual,
            #[inline(always)]
            |slice, product| r[slice] - product,
        );
    }
}

/// `z += factor × correction`.
fn add<T: Real>(z: &mut [Lanes<T>], factor: f64, correction: &[Lanes<T>]) {
    let factor = Lanes::splat(factor);
    update(
        z,
        #[inline(always)]
        |slice, z| z + factor * correction[slice],
    );
}

impl<T: Real> Precondition<T> for Guided<T> {
    fn apply(&mut self, operator: &Operator<T>, r: &Vector<T>, z: &mut Vector<T>) {
        z.copy_from_slice(r);
        self.smoother.solve(operator, z);
        (1..self.sweeps).for_each(|_| self.smooth(operator, r, z));
        self.find_residual(operator, r, z);
        self.of_guide.apply(&self.guide, &self.residual, &mut self.correction);
        add(z, self.guide.scale / operator.scale, &self.correction);
        (0..self.sweeps).for_each(|_| self.smooth(operator, r, z));
    }

    fn follow(&mut self, operator: &Operator<T>) -> Result<()> {
        let row_sums = operator.row_sums.flat().iter().map(|sum| sum / operator.scale);
        self.guide.set_row_sums(&guide_sums(row_sums, &self.extra_sums))?;
        self.smoother = LocalFactors::new(operator);
        self.of_guide.follow(&self.guide)
    }

    fn strengthen(&mut self) {
        self.sweeps = MORE_SWEEPS;
    }

    fn describe(&self) -> String {
        format!("{} on the two-point matrix", self.of_guide.describe())
    }
}
