//! The coarsest level: Gaussian elimination in difference form, on one rank.
//!
//! Each pivot is formed from its row's sum and couplings (Grassmann, Taksar and Heyman, 1985), never by subtraction.
//! So the last one is accurate even when the matrix is all but singular.

use super::csr::Matrix;
use crate::kernels::lanes::Real;

pub struct Dense {
    rows: usize,
    couplings: Vec<f64>,
    /// Multipliers below the diagonal, inverse pivots on it.
    factors: Vec<f64>,
    work: Vec<f64>,
}

impl Dense {
    /// `a` has no ghosts.
    pub fn new(a: &impl Matrix) -> Self {
        let rows = a.rows();
        let mut couplings = vec![0.0; rows * rows];
        (0..rows)
            .for_each(|row| a.visit(row, |column, value| couplings[row * rows + column as usize] += f64::from(value)));
        Self { rows, factors: couplings.clone(), couplings, work: vec![0.0; rows] }
    }

    pub fn factorise<T: Real>(&mut self, row_sums: &[T]) {
        let (n, sums) = (self.rows, &mut self.work);
        self.factors.copy_from_slice(&self.couplings);
        sums.iter_mut().zip(row_sums).for_each(|(sum, given)| *sum = given.wide());
        for k in 0..n {
            let (row, below) = self.factors[k * n..].split_at_mut(n);
            let pivot = sums[k] - row[k + 1..].iter().sum::<f64>();
            // A singular component keeps this unknown at zero.
            row[k] = if pivot.is_normal() { 1.0 / pivot } else { 0.0 };
            for (i, other) in (k + 1..).zip(below.chunks_exact_mut(n)) {
                let multiplier = other[k] * row[k];
                other[k] = multiplier;
                other[k + 1..].iter_mut().zip(&row[k + 1..]).for_each(|(other, entry)| *other -= multiplier * entry);
                sums[i] -= multiplier * sums[k];
            }
        }
    }

    pub fn solve<T: Real>(&mut self, b: &[T], x: &mut [T]) {
        let (n, y) = (self.rows, &mut self.work);
        let dot = |row: &[f64], y: &[f64]| row.iter().zip(y).map(|(entry, y)| entry * y).sum::<f64>();
        for k in 0..n {
            y[k] = b[k].wide() - dot(&self.factors[k * n..][..k], y);
        }
        for k in (0..n).rev() {
            let row = &self.factors[k * n..][..n];
            y[k] = (y[k] - dot(&row[k + 1..], &y[k + 1..])) * row[k];
            x[k] = T::of(y[k]);
        }
    }
}
