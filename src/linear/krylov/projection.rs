//! A first guess from earlier solutions: `x = V c`, with `(V' A V) c = V' b`.
//!
//! `V' A V` is kept in two parts, that of the couplings and that of the row sums, so a new step size costs no product.

use std::collections::VecDeque;

use crate::kernels::lanes::{Lanes, Real, Vector};
use crate::kernels::sweeps::{sweep, totals, update};
use crate::linear::matrix::operator::Operator;
use crate::linear::matrix::sliced::Form;

/// Solutions kept. Each costs 8 bytes a row.
const KEPT: usize = 8;
/// A solution is left out when the newer ones hold all but this share of its energy.
const DEPENDENT: f64 = 1e-13;

type Square = [[f64; KEPT]; KEPT];

#[derive(Default)]
pub struct Projection {
    /// Newest first.
    basis: VecDeque<Vector<f64>>,
    /// The couplings times each, where they are not symmetric. Without these, each new row would cost all the products.
    images: VecDeque<Vector<f64>>,
    couplings: Square,
    row_sums: Square,
    /// For how many of the newest vectors each part is yet to be computed.
    unknown: [usize; 2],
}

/// Collective. The products of `other(slice)` with the vectors of `basis`.
fn dots<T: Real>(a: &Operator<T>, basis: &[Vector<f64>], other: impl Fn(usize) -> Lanes<f64> + Sync) -> [f64; KEPT] {
    a.reduce(sweep(
        a.row_sums.len(),
        (),
        #[inline(always)]
        |slices, (), sums| {
            for slice in slices {
                let other = other(slice);
                for (sum, vector) in sums.iter_mut().zip(basis) {
                    *sum += other * vector[slice];
                }
            }
        },
    ))
}

impl Projection {
    /// Collective. Returns the square of the solution's norm, unless it is of no use.
    pub fn remember<T: Real>(&mut self, a: &Operator<T>, solution: &[f64]) -> Option<f64> {
        let [square] = a.reduce(totals(
            a.row_sums.len(),
            #[inline(always)]
            |slice| [Lanes::of_slice(solution, slice) * Lanes::of_slice(solution, slice)],
        ));
        if !square.is_normal() {
            return None;
        }
        let spare = if self.basis.len() == KEPT { self.basis.pop_back() } else { None };
        let (mut vector, factor) = (spare.unwrap_or_else(|| a.vector()), Lanes::splat(1.0 / square.sqrt()));
        update(
            &mut vector,
            #[inline(always)]
            |slice, _| factor * Lanes::of_slice(solution, slice),
        );
        self.basis.push_front(vector);
        for part in [&mut self.couplings, &mut self.row_sums] {
            part.rotate_right(1);
            part.iter_mut().for_each(|row| row.rotate_right(1));
        }
        self.unknown = self.unknown.map(|count| (count + 1).min(self.basis.len()));
        Some(square)
    }

    /// Collective. The couplings' part of `v' A v`, for the newest solution scaled to a norm of one.
    pub fn newest_energy<T: Real>(&mut self, a: &Operator<T>, work: &mut [Lanes<f64>]) -> f64 {
        self.complete(a, work);
        self.couplings[0][0]
    }

    pub fn row_sums_changed(&mut self) {
        self.unknown[1] = self.basis.len();
    }

    /// Collective. Brings both parts of `V' A V` up to date.
    fn complete<T: Real>(&mut self, a: &Operator<T>, work: &mut [Lanes<f64>]) {
        let basis = self.basis.make_contiguous();
        for j in (0..self.unknown[0]).rev() {
            a.couplings.update(
                Form::Differences,
                &[],
                &mut basis[j],
                work,
                #[inline(always)]
                |_, flow, _, _| flow,
            );
            let (work, newest) = (&*work, &*basis[j]);
            let column = dots(
                a,
                &basis[j..],
                #[inline(always)]
                |slice| work[slice],
            );
            let row = if a.symmetric {
                column
            } else {
                self.images.truncate(basis.len() - j - 1);
                let mut row = dots(
                    a,
                    self.images.make_contiguous(),
                    #[inline(always)]
                    |slice| newest[slice],
                );
                row.rotate_right(1);
                row[0] = column[0];
                // The oldest solution is gone before another image is needed.
                let spare = if self.images.len() == KEPT - 1 { self.images.pop_back() } else { None };
                self.images.push_front(spare.unwrap_or_else(|| Vector::zeros(a.rows(), 0)));
                self.images[0].copy_from_slice(work);
                row
            };
            for i in j..basis.len() {
                (self.couplings[i][j], self.couplings[j][i]) = (column[i - j], row[i - j]);
            }
        }
        for j in 0..self.unknown[1] {
            let (sums, vector) = (&*a.row_sums, &*basis[j]);
            let column = dots(
                a,
                &basis[j..],
                #[inline(always)]
                |slice| sums[slice] * vector[slice],
            );
            for i in j..basis.len() {
                (self.row_sums[i][j], self.row_sums[j][i]) = (column[i - j], column[i - j]);
            }
        }
        self.unknown = [0; 2];
    }

    /// Collective. Sets `x` to the guess for the right side `factor b`, if there is a basis.
    pub fn guess<T: Real>(&mut self, a: &Operator<T>, b: &[f64], factor: f64, x: &mut [Lanes<f64>]) -> bool {
        if self.basis.is_empty() {
            return false;
        }
        self.complete(a, x);
        let basis = &*self.basis.make_contiguous();
        let mut c = dots(
            a,
            basis,
            #[inline(always)]
            |slice| Lanes::of_slice(b, slice),
        )
        .map(|dot| dot * factor);
        let whole: Square =
            std::array::from_fn(|i| std::array::from_fn(|j| self.couplings[i][j] + self.row_sums[i][j]));
        let (mut matrix, mut used) = (whole, [false; KEPT]);
        for k in 0..basis.len() {
            used[k] = matrix[k][k] > DEPENDENT * whole[k][k].abs();
            for i in (k + 1..basis.len()).filter(|_| used[k]) {
                let ratio = matrix[i][k] / matrix[k][k];
                (k..basis.len()).for_each(|j| matrix[i][j] -= ratio * matrix[k][j]);
                c[i] -= ratio * c[k];
            }
        }
        for k in (0..basis.len()).rev() {
            let known: f64 = (k + 1..basis.len()).map(|j| matrix[k][j] * c[j]).sum();
            c[k] = if used[k] { (c[k] - known) / matrix[k][k] } else { 0.0 };
        }
        update(
            x,
            #[inline(always)]
            |slice, _| {
                let mut sum = Lanes::zero();
                for (vector, &c) in basis.iter().zip(&c) {
                    sum += Lanes::splat(c) * vector[slice];
                }
                sum
            },
        );
        true
    }
}
