//! A preconditioner for a matrix with large couplings of both signs, on which multigrid stalls.
//!
//! The multigrid is built on a *guide* instead: a matrix of the same unknowns, with negative couplings only. The true
//! matrix smooths before and after its cycle.

use super::local_factors::LocalFactors;
use super::{Precondition, Slowness};
use crate::error::Result;
use crate::kernels::lanes::{Lanes, Real, Vector};
use crate::kernels::sweeps::update;
use crate::linear::matrix::operator::Operator;

/// How much smoothing there is.
#[derive(Clone, Copy)]
struct Smoothing {
    /// The sweeps before the cycle, and after it.
    before: usize,
    after: usize,
    /// The share of a row's diagonal below which the factors leave a coupling out.
    negligible: f64,
}

/// How like its guide a matrix is, which says with how little smoothing to start.
#[derive(Clone, Copy)]
pub enum Likeness {
    /// Its couplings are negative too, and differ by little.
    Close,
    /// Most of its rows are so.
    Mostly,
    Loose,
}

/// Each takes over when a solve has been slow. The first is the quickest under a water table and the second on reservoir
/// models. Thin cells that are all twisted need the others.
const SMOOTHINGS: [Smoothing; 4] = [
    Smoothing { before: 0, after: 0, negligible: 0.0 },
    Smoothing { before: 0, after: 1, negligible: 0.003 },
    Smoothing { before: 1, after: 1, negligible: 0.0 },
    Smoothing { before: 3, after: 3, negligible: 0.0 },
];

pub struct Guided<T> {
    guide: Operator<T>,
    /// The guide's row sums less the matrix's.
    extra_sums: Vec<f64>,
    of_guide: Box<dyn Precondition<T>>,
    /// Made when they are first needed: the row sums may change again before that.
    factors: Option<LocalFactors>,
    /// A place in [`SMOOTHINGS`].
    strength: usize,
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
        likeness: Likeness,
    ) -> Self {
        let (residual, correction) = (operator.vector(), operator.vector());
        Self { guide, extra_sums, of_guide, factors: None, strength: likeness as usize, residual, correction }
    }

    /// Collective. One sweep, with `residual` up to date.
    fn smooth(&mut self, operator: &Operator<T>, z: &mut Vector<T>) {
        let Smoothing { negligible, .. } = SMOOTHINGS[self.strength];
        self.factors.get_or_insert_with(|| LocalFactors::new(operator, negligible)).solve(operator, &mut self.residual);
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
        let Smoothing { before, after, .. } = SMOOTHINGS[self.strength];
        if before + after == 0 {
            let factor = Lanes::splat(self.guide.scale / operator.scale);
            self.of_guide.apply(&self.guide, r, z);
            return update(
                z,
                #[inline(always)]
                |_, z| factor * z,
            );
        }
        z.clear();
        self.residual.copy_from_slice(r);
        for _ in 0..before {
            self.smooth(operator, z);
            self.find_residual(operator, r, z);
        }
        self.of_guide.apply(&self.guide, &self.residual, &mut self.correction);
        add(z, self.guide.scale / operator.scale, &self.correction);
        for _ in 0..after {
            self.find_residual(operator, r, z);
            self.smooth(operator, z);
        }
    }

    fn follow(&mut self, operator: &Operator<T>) -> Result<()> {
        let row_sums = operator.row_sums.flat().iter().map(|sum| sum / operator.scale);
        self.guide.set_row_sums(&guide_sums(row_sums, &self.extra_sums))?;
        self.factors = None;
        self.of_guide.follow(&self.guide)
    }

    fn set_extra_sums(&mut self, extra_sums: Vec<f64>) {
        self.extra_sums = extra_sums;
    }

    fn strengthen(&mut self, slowness: Slowness) {
        let wanted = if slowness == Slowness::Lagging { (self.strength + 1).min(2) } else { 3 };
        if self.strength < wanted {
            (self.strength, self.factors) = (wanted, None);
        }
    }

    fn describe(&self) -> String {
        format!("{} on the two-point matrix", self.of_guide.describe())
    }
}
