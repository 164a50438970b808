//! Small dense systems, eight at a time across SIMD lanes.
//!
//! Each sub-face meets only four others, so a block is a band, and nothing outside that is touched.
//!
//! Only `+ − × ÷` are used, never a fused multiply-add, so nodes with different processors get the same fluxes.

use std::ops::Range;

use crate::kernels::f64x8::F64x8;
use crate::kernels::simd;

/// A matrix of `size` rows, and one spare row and column that take the terms of closed sub-faces.
/// A symmetric one uses only its lower triangle.
#[derive(Default)]
pub struct Dense {
    pub entries: Vec<F64x8>,
    pub size: usize,
    pub symmetric: bool,
    /// The columns of each row that may be filled. Entry `(i, j)` is in the band if `(j, i)` is.
    band: Vec<Range<usize>>,
}

impl Dense {
    /// `firsts` has the first column of each row, and never decreases.
    #[inline(always)]
    pub fn clear(&mut self, firsts: &[u16], symmetric: bool) {
        let (size, mut end) = (firsts.len(), 0);
        (self.size, self.symmetric) = (size, symmetric);
        if self.entries.len() < (size + 1).pow(2) {
            self.entries.resize((size + 1).pow(2), F64x8::ZERO);
        }
        self.band.clear();
        for (row, entries) in self.entries.chunks_exact_mut(size + 1).take(size).enumerate() {
            while end < size && usize::from(firsts[end]) <= row {
                end += 1;
            }
            self.band.push(firsts[row].into()..end);
            entries[firsts[row].into()..if symmetric { row + 1 } else { end }].fill(F64x8::ZERO);
        }
    }

    /// One lane of an entry, in the band or not.
    pub fn get(&mut self, lane: usize, row: usize, column: usize) -> f64 {
        if self.band[row].contains(&column) { self.at(row, column).0[lane] } else { 0.0 }
    }

    /// An entry in the band.
    #[inline(always)]
    pub fn at(&mut self, row: usize, column: usize) -> &mut F64x8 {
        let (row, column) = if self.symmetric { (row.max(column), row.min(column)) } else { (row, column) };
        &mut self.entries[row * (self.size + 1) + column]
    }

    /// Takes one unknown of one lane out of the system with right-hand side `x`, by giving it a value.
    pub fn prescribe(&mut self, lane: usize, unknown: usize, value: f64, x: &mut [F64x8]) {
        for other in self.band[unknown].clone() {
            x[other].0[lane] -= std::mem::take(&mut self.at(other, unknown).0[lane]) * value;
            self.at(unknown, other).0[lane] = 0.0;
        }
        self.at(unknown, unknown).0[lane] = 1.0;
        x[unknown].0[lane] = value;
    }

    /// Overwrites the matrix with a unit lower factor, the reciprocal pivots and, if it is not symmetric, the upper
    /// factor. A row that no corner touched, in a lane with fewer unknowns, solves to zero.
    pub fn factor(&mut self) {
        let (a, band, symmetric) = (&mut self.entries[..], &self.band[..], self.symmetric);
        simd::dispatch(
            #[inline(always)]
            || if symmetric { factor_symmetric(a, band) } else { factor_general(a, band) },
        );
    }

    /// After [`Self::factor`]: overwrites the right-hand side `x` with the solution, and zeroes the spare entry.
    pub fn solve(&self, x: &mut [F64x8]) {
        let (a, band, symmetric) = (&self.entries[..], &self.band[..], self.symmetric);
        simd::dispatch(
            #[inline(always)]
            || substitute(a, band, symmetric, x),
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
fn factor_symmetric(a: &mut [F64x8], band: &[Range<usize>]) {
    let (size, stride) = (band.len(), band.len() + 1);
    let a = &mut a[..size * stride];
    for i in 0..size {
        let (done, row) = a.split_at_mut(i * stride);
        for k in band[i].start..i {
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
fn factor_general(a: &mut [F64x8], band: &[Range<usize>]) {
    let (size, stride) = (band.len(), band.len() + 1);
    let a = &mut a[..size * stride];
    for i in 0..size {
        let (done, row) = a.split_at_mut(i * stride);
        for k in band[i].start..i {
            let above = &done[k * stride..][..band[k].end];
            row[k] = row[k] * above[k];
            let factor = row[k];
            subtract(&mut row[k + 1..], factor, &above[k + 1..]);
        }
        row[i] = row[i].reciprocal();
    }
}

#[inline(always)]
fn substitute(a: &[F64x8], band: &[Range<usize>], symmetric: bool, x: &mut [F64x8]) {
    let (size, stride) = (band.len(), band.len() + 1);
    let (a, x) = (&a[..size * stride], &mut x[..=size]);
    for i in 0..size {
        let mut sum = x[i];
        for k in band[i].start..i {
            sum -= a[i * stride + k] * x[k];
        }
        x[i] = sum;
    }
    for i in (0..size).rev() {
        let pivot = a[i * stride + i];
        let mut sum = if symmetric { x[i] * pivot } else { x[i] };
        for k in (i + 1..band[i].end).rev() {
            sum -= a[i * stride + k] * x[k];
        }
        x[i] = if symmetric { sum } else { sum * pivot };
    }
    x[size] = F64x8::ZERO;
}
