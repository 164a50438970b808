//! The matrix of the system, `(A x)_i = s_i x_i + sum_j a_ij (x_j - x_i)`, scaled so that its diagonal is around one.

use super::couplings::PRESCALE;
use super::product::Stream;
use super::sliced::{Form, Products, Sliced};
use crate::error::{Error, Result};
use crate::kernels::lanes::{LANES, Lanes, Real, Value, Vector, dot};
use crate::kernels::sweeps::{SLICES, sweep};
use crate::parallel::Comm;

pub struct Operator<T> {
    pub couplings: Sliced<T>,
    /// The stored matrix over the caller's: a power of two, so that scaling rounds nothing.
    pub scale: f64,
    pub row_sums: Vector<f64>,
    /// The row sums in the working precision.
    pub rounded_sums: Vector<T>,
    pub symmetric: bool,
}

/// The power of two nearest to `value`; one if there is none.
pub fn power_of_two(value: f64) -> f64 {
    if value.is_normal() { 2_f64.powi(value.log2().round() as i32) } else { 1.0 }
}

fn not_finite() -> Error {
    Error::run(
        "the pressure matrix has an entry that is not finite: check the units of the rock, the fluid and the time step",
    )
}

impl<T: Real> Operator<T> {
    /// Collective.
    pub fn new(mut couplings: Sliced<T>, row_sums: &[f64], symmetric: bool) -> Result<Self> {
        let sizes = couplings.slices.fold_rows(|sum, value| sum + value.abs());
        // The largest row, and minus the smallest.
        let mut range = [0.0, -f64::MAX];
        for (size, sum) in sizes.flat().iter().zip(row_sums) {
            let size = size.wide() / PRESCALE + sum.abs();
            if !size.is_finite() {
                range[0] = f64::INFINITY;
            } else if size > 0.0 {
                range = [range[0].max(size), range[1].max(-size)];
            }
        }
        couplings.halo.comm().max_each(&mut range);
        if range[0].is_infinite() {
            return Err(not_finite());
        }
        let scale = 1.0 / power_of_two(range[0].sqrt() * (-range[1]).max(1e-36 * range[0]).sqrt());
        couplings.slices.scale(scale / PRESCALE);
        let rows = row_sums.len();
        let mut operator = Self {
            couplings,
            scale,
            row_sums: Vector::zeros(rows, 0),
            rounded_sums: Vector::zeros(rows, 0),
            symmetric,
        };
        operator.set_row_sums(row_sums)?;
        Ok(operator)
    }

    /// Collective.
    pub fn set_row_sums(&mut self, row_sums: &[f64]) -> Result<()> {
        assert_eq!(row_sums.len(), self.rows(), "one sum a row");
        let scale = Lanes::splat(self.scale);
        let outputs = (&mut *self.row_sums, &mut *self.rounded_sums);
        let total = sweep(
            outputs.0.len(),
            outputs,
            #[inline(always)]
            |slices, (exact, rounded), [total]| {
                for ((slice, exact), rounded) in slices.zip(exact).zip(rounded) {
                    *exact = Lanes::of_slice(row_sums, slice) * scale;
                    *rounded = exact.cast();
                    *total += rounded.wide();
                }
            },
        );
        if self.reduce(total)[0].is_finite() { Ok(()) } else { Err(not_finite()) }
    }

    pub fn comm(&self) -> &Comm {
        self.couplings.halo.comm()
    }

    pub fn rows(&self) -> usize {
        self.couplings.slices.rows
    }

    /// Zeros, with room for the ghosts.
    pub fn vector<U: Real>(&self) -> Vector<U> {
        self.couplings.vector()
    }

    /// Collective. The sums over the ranks.
    pub fn reduce<const N: usize>(&self, mut sums: [f64; N]) -> [f64; N] {
        self.comm().sum_each(&mut sums);
        sums
    }

    /// The diagonal of the stored matrix.
    pub fn diagonal(&self) -> Vec<f64> {
        let off_diagonal = |row: usize| {
            let mut sum = 0.0;
            self.couplings.slices.visit(row, |_, value| sum += value.wide());
            sum
        };
        (0..self.rows()).map(|row| self.row_sums.flat()[row] - off_diagonal(row)).collect()
    }

    /// Collective among neighbours. `y = A x`, in the working precision.
    pub fn multiply(&self, x: &mut Vector<T>, y: &mut [Lanes<T>]) {
        let sums = &*self.rounded_sums;
        self.couplings.update(
            Form::Differences,
            &[Stream::of(sums)],
            x,
            y,
            #[inline(always)]
            move |slice, flow, x, _| flow + sums[slice] * x,
        );
    }

    /// Collective. `r = factor b - A x` in double precision. Returns `[r.r, sum of r, r.s]`.
    pub fn residual(&self, b: &[f64], factor: f64, x: &mut Vector<f64>, r: &mut [Lanes<f64>]) -> [f64; 3] {
        let (sums, factor) = (&*self.row_sums, Lanes::splat(factor));
        self.reduce(self.couplings.apply(
            Form::Differences,
            &[Stream::of(sums), Stream::of(b.as_chunks::<LANES>().0)],
            x,
            r,
            #[inline(always)]
            |Products { slices, values, own }, r, totals| {
                for (((slice, &flow), &x), r) in slices.clone().zip(values).zip(own).zip(&mut *r) {
                    *r = factor * Lanes::of_slice(b, slice) - flow - sums[slice] * x;
                }
                *totals = [dot(r, r), dot(r, &[Lanes::<f64>::splat(1.0); SLICES]), dot(r, &sums[slices])];
            },
        ))
    }
}
