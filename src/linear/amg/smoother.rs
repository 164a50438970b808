//! A level's smoother: a Chebyshev polynomial in `W A`, where `1 / W_i` is the l1 norm of row `i`.
//!
//! The spectrum of `W A` is below one for any matrix, so nothing is estimated, and no step depends on the partition.
//! `A` is the level's matrix without its small couplings, in 16 bits. Whatever is left out, the cycle is symmetric
//! and positive definite if the coarsest level is.

use crate::kernels::lanes::{Half, Lanes, Real, Vector};
use crate::kernels::sweeps::{sweep, update};
use crate::linear::matrix::product::Stream;
use crate::linear::matrix::sliced::{Form, Sliced};

/// The polynomial is small from here to one.
const LOW: f32 = 0.2;
/// The next level sees a row sum up to this share of the row's conductance,
const PASSED: f32 = 0.6;
/// and this share of the sum itself, which bounds what the weights' rounding leaves of it.
const ROUNDING: f32 = 1e-4;

pub struct Smoother {
    pub couplings: Sliced<Half>,
    /// The size of each row's negative couplings, summed, or of its positive ones where those outweigh them.
    conductances: Vector<f32>,
    row_sums: Vector<Half>,
    weights: Vector<Half>,
    /// The inverse roots of the polynomial, smallest first.
    steps: Vec<f32>,
}

impl Smoother {
    pub fn new(couplings: Sliced<Half>, degree: usize) -> Self {
        let angle = |k: usize| std::f32::consts::PI * (k as f32 + 0.5) / degree as f32;
        let rows = couplings.slices.rows;
        let mut conductances = couplings.slices.fold_rows(
            #[inline(always)]
            |sum, value| sum + value.abs(),
        );
        let signed = couplings.slices.fold_rows(
            #[inline(always)]
            |sum, value| sum + value,
        );
        let signed = &*signed;
        update(
            &mut conductances,
            #[inline(always)]
            |slice, all| {
                all.zip(
                    signed[slice],
                    #[inline(always)]
                    |all, net| 0.5 * (all + net.abs()),
                )
            },
        );
        Self {
            conductances,
            couplings,
            row_sums: Vector::zeros(rows, 0),
            weights: Vector::zeros(rows, 0),
            steps: (0..degree).map(|k| 2.0 / (1.0 + LOW + (1.0 - LOW) * angle(k).cos())).collect(),
        }
    }

    /// Takes new row sums, and writes to `passed` what the next level should see of them. Returns whether the
    /// smoother alone solves this rank's rows well.
    ///
    /// Smoothing all but zeroes a row whose sum is far above its couplings. To a correction, that row is then a
    /// boundary behind those couplings, however large its sum.
    pub fn follow<T: Real>(&mut self, sums: &[Lanes<T>], passed: &mut [Lanes<T>]) -> bool {
        let (conductances, step) = (&*self.conductances, self.steps[0]);
        let outputs = ((&mut *self.row_sums, &mut *self.weights), passed);
        let [weak] = sweep(
            conductances.len(),
            outputs,
            #[inline(always)]
            |slices, ((rounded, weights), passed), [weak]| {
                for (at, slice) in slices.enumerate() {
                    let (c, exact) = (conductances[slice], sums[slice].cast::<f32>());
                    rounded[at] = exact.cast();
                    let s = rounded[at].cast::<f32>();
                    // With this share of the row sum, the first step solves a row without couplings, up to rounding.
                    let norm = c.zip(
                        s,
                        #[inline(always)]
                        |c, s| (2.0 * c + step * s).max(c),
                    );
                    weights[at] = norm
                        .zip(
                            norm,
                            #[inline(always)]
                            |norm, _| if norm > 1e-36 { 1.0 / norm } else { 0.0 },
                        )
                        .cast();
                    passed[at] = c
                        .zip(
                            exact,
                            #[inline(always)]
                            |c, s| s.min(PASSED * c + ROUNDING * s).max(0.0),
                        )
                        .cast();
                    *weak += c
                        .zip(
                            s,
                            #[inline(always)]
                            |c, s| if s < c { 1.0 } else { 0.0 },
                        )
                        .wide();
                }
            },
        );
        weak == 0.0
    }

    /// Collective among neighbours. One step. It swaps `x` with `work`.
    fn relax<T: Real>(&self, step: f32, b: &[Lanes<T>], x: &mut Vector<T>, work: &mut Vector<T>) {
        let (step, sums, weights) = (Lanes::splat(step.into()), &*self.row_sums, &*self.weights);
        self.couplings.update(
            Form::Differences,
            &[Stream::of(b), Stream::of(sums), Stream::of(weights)],
            x,
            work,
            #[inline(always)]
            move |slice, flow, x, _| x + step * weights[slice].cast() * (b[slice] - flow - sums[slice].cast() * x),
        );
        std::mem::swap(x, work);
    }

    /// Collective among neighbours. Smooths from zero.
    pub fn start<T: Real>(&self, b: &[Lanes<T>], x: &mut Vector<T>, work: &mut Vector<T>) {
        let (first, weights) = (Lanes::splat(self.steps[0].into()), &*self.weights);
        update(
            x,
            #[inline(always)]
            move |slice, _| first * weights[slice].cast() * b[slice],
        );
        self.steps[1..].iter().for_each(|&step| self.relax(step, b, x, work));
    }

    /// Collective among neighbours. The adjoint of [`Self::start`].
    pub fn finish<T: Real>(&self, b: &[Lanes<T>], x: &mut Vector<T>, work: &mut Vector<T>) {
        self.steps.iter().rev().for_each(|&step| self.relax(step, b, x, work));
    }

    /// Collective among neighbours.
    pub fn residual<T: Real>(&self, b: &[Lanes<T>], x: &mut Vector<T>, r: &mut [Lanes<T>]) {
        let sums = &*self.row_sums;
        self.couplings.update(
            Form::Differences,
            &[Stream::of(b), Stream::of(sums)],
            x,
            r,
            #[inline(always)]
            move |slice, flow, x, _| b[slice] - flow - sums[slice].cast() * x,
        );
    }
}
