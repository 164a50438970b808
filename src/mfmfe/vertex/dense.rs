//! Small dense systems, eight at a time across SIMD lanes.
//!
//! Only `+ − × ÷` are used, never a fused multiply-add, so nodes with different processors get the same fluxes.

use crate::kernels::f64x8::F64x8;

use crate::kernels::simd;

/// A matrix of `size` rows, and one spare row and column that take the terms of closed sub-faces.
/// A symmetric one uses only its lower triangle.
#[derive(Default)]
pub struct Dense {
    pub entries: Vec<F64x8>,
    pub size: usize,
    pub symmetric: bool,
}

impl Dense {
    #[inline(always)]
    pub fn clear(&mut self, size: usize, symmetric: bool) {
        (self.size, self.symmetric) = (size, symmetric);
        if self.entries.len() < (size + 1).pow(2) {
            self.entries.resize((size + 1).pow(2), F64x8::ZERO);
        }
        for (row, entries) in self.entries.chunks_exact_mut(size + 1).take(size + 1).enumerate() {
            entries[..=if symmetric { row } else { size }].fill(F64x8::ZERO);
        }
    }

    #[inline(always)]
    pub fn at(&mut self, row: usize, column: usize) -> &mut F64x8 {
        let (row, column) = if self.symmetric { (row.max(column), row.min(column)) } else { (row, column) };
        &mut self.entries[row * (self.size + 1) + column]
    }

    /// Takes one unknown of one lane out of the system with right-hand side `x`, by giving it a value.
    pub fn prescribe(&mut self, lane: usize, unknown: usize, value: f64, x: &mut [F64x8]) {
        for other in 0..self.size {
            x[other].0[lane] -= std::mem::take(&mut self.at(other, unknown).0[lane]) * value;
            self.at(unknown, other).0[lane] = 0.0;
        }
        self.at(unknown, unknown).0[lane] = 1.0;
        x[unknown].0[lane] = value;
    }

    /// Overwrites the matrix with a unit lower factor, the reciprocal pivots and, if it is not symmetric, the upper
    /// factor. A row that no corner touched, in a lane with fewer unknowns, solves to zero.
    pub fn factor(&mut self) {
        let (a, size, symmetric) = (&mut self.entries[..], self.size, self.symmetric);
        simd::dispatch(
            #[inline(always)]
            || if symmetric { factor_symmetric(a, size) } else { factor_general(a, size) },
        );
    }

    /// After [`Self::factor`]: overwrites the right-hand side `x` with the solution, and zeroes the spare entry.
    pub fn solve(&self, x: &mut [F64x8]) {
        let (a, size, symmetric) = (&self.entries[..], self.size, self.symmetric);
        simd::dispatch(
            #[inline(always)]
            || substitute(a, size, symmetric, x),
        );
    }
}

/// `row −= factor × other`. Its terms do not wait for each other, as those of a dot product would.
#[inline(always)]
fn subtract(row: &mut [F64x8], factor: F64x8, other: &[F64x8]) {
    for (entry, other) in row.iter_mut().zip(other) {
        *entry -= factor * *other;
    }
}

/// `A = L D Lᵀ`, a row at a time. `Lᵀ` is also left above the diagonal, where the later rows read it in order.
#[inline(always)]
fn factor_symmetric(a: &mut [F64x8], size: usize) {
    let stride = size + 1;
    let a = &mut a[..size * stride];
    for i in 0..size {
        let (done, row) = a.split_at_mut(i * stride);
        for k in 0..i {
            let (entry, above) = (row[k], &mut done[k * stride..][..=i]);
            row[k] = entry * above[k];
            above[i] = row[k];
            subtract(&mut row[k + 1..=i], entry, &above[k + 1..]);
        }
        row[i] = row[i].reciprocal();
    }
}

/// `A = L U`, a row at a time. The blocks are close enough to definite that they need no pivoting.
#[inline(always)]
fn factor_general(a: &mut [F64x8], size: usize) {
    let stride = size + 1;
    let a = &mut a[..size * stride];
    for i in 0..size {
        let (done, row) = a.split_at_mut(i * stride);
        for k in 0..i {
            let above = &done[k * stride..][..size];
            row[k] = row[k] * above[k];
            let factor = row[k];
            subtract(&mut row[k + 1..size], factor, &above[k + 1..]);
        }
        row[i] = row[i].reciprocal();
    }
}

#[inline(always)]
fn substitute(a: &[F64x8], size: usize, symmetric: bool, x: &mut [F64x8]) {
    let stride = size + 1;
    let (a, x) = (&a[..size * stride], &mut x[..=size]);
    for i in 0..size {
        let mut sum = x[i];
        for k in 0..i {
            sum -= a[i * stride + k] * x[k];
        }
        x[i] = sum;
    }
    for i in (0..size).rev() {
        let pivot = a[i * stride + i];
        let mut sum = if symmetric { x[i] * pivot } else { x[i] };
        for k in (i + 1..size).rev() {
            sum -= a[i * stride + k] * x[k];
        }
        x[i] = if symmetric { sum } else { sum * pivot };
    }
    x[size] = F64x8::ZERO;
}
