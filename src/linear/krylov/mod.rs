//! Krylov methods for a correction: given `r = b - A x`, they add to `x` an estimate of `A^-1 r`.
//!
//! They work in the operator's precision, and only `x` is always double. So one pass can gain only so many digits;
//! `solver.rs` recomputes the residual in double precision, and calls again.

use super::matrix::operator::Operator;
use super::matrix::product::Stream;
use super::matrix::sliced::{Form, Products};
use super::precondition::{Precondition, Slowness};
use crate::kernels::lanes::{Lanes, Real, Vector, dot};
use crate::kernels::sweeps::{sweep, totals, update};

/// GMRES lags if so many iterations leave this share of the residual.
const WATCHED: usize = 6;
const LAGGING: f64 = 0.2;

/// What one pass is to do. The residual is given in units of `unit`, so that its norm is near one.
#[derive(Clone, Copy)]
pub struct Pass {
    pub unit: f64,
    /// The residual's norm, in those units.
    pub norm: f64,
    /// The norm at which to stop, in those units.
    pub goal: f64,
    pub max_iterations: usize,
    /// The last pass met its goal, and this one goes on with the same system.
    pub resumes: bool,
}

/// How a pass ended.
#[derive(Clone, Copy)]
pub struct Passed {
    pub iterations: usize,
    /// By the method's own estimate of the residual.
    pub met_goal: bool,
}

pub trait Krylov<T: Real> {
    /// Where the caller puts the residual.
    fn residual(&mut self) -> &mut Vector<T>;

    /// Collective.
    fn pass(&mut self, a: &Operator<T>, m: &mut dyn Precondition<T>, x: &mut Vector<f64>, pass: Pass) -> Passed;

    fn name(&self) -> &'static str;
}

/// Flexible conjugate gradients (Notay, 2000): each direction is made conjugate to the last one explicitly, which
/// tolerates a rounded preconditioner and a replaced residual. Two reductions an iteration.
pub struct ConjugateGradients<T> {
    r: Vector<T>,
    z: Vector<T>,
    p: Vector<T>,
    q: Vector<T>,
    /// `p.q`
    curvature: f64,
}

impl<T: Real> ConjugateGradients<T> {
    pub fn new(a: &Operator<T>) -> Self {
        Self { r: a.vector(), z: a.vector(), p: a.vector(), q: a.vector(), curvature: 0.0 }
    }
}

impl<T: Real> Krylov<T> for ConjugateGradients<T> {
    fn residual(&mut self) -> &mut Vector<T> {
        &mut self.r
    }

    fn pass(&mut self, a: &Operator<T>, m: &mut dyn Precondition<T>, x: &mut Vector<f64>, pass: Pass) -> Passed {
        let row_sums = &*a.rounded_sums;
        for iteration in 1..=pass.max_iterations {
            m.apply(a, &self.r, &mut self.z);
            if iteration == 1 && !pass.resumes {
                std::mem::swap(&mut self.p, &mut self.z);
            } else {
                let (z, q) = (&*self.z, &*self.q);
                let [zq] = a.reduce(totals(
                    z.len(),
                    #[inline(always)]
                    |slice| [z[slice].wide() * q[slice].wide()],
                ));
                let beta = Lanes::splat(-zq / self.curvature);
                update(
                    &mut self.p,
                    #[inline(always)]
                    |slice, p| z[slice] + beta * p,
                );
            }
            let r = &*self.r;
            let sums = a.couplings.apply(
                Form::Differences,
                &[Stream::of(row_sums), Stream::of(r)],
                &mut self.p,
                &mut self.q,
                #[inline(always)]
                |Products { slices, values, own: p }, q, sums| {
                    for (((&flow, &p), &sum), q) in values.iter().zip(p).zip(&row_sums[slices.clone()]).zip(&mut *q) {
                        *q = flow + sum * p;
                    }
                    let r = &r[slices];
                    *sums = [dot(p, q), dot(p, r), dot(r, r), dot(r, q), dot(q, q)];
                },
            );
            let [pq, pr, rr, rq, qq] = a.reduce(sums);
            let alpha = pr / pq;
            if !(alpha.is_finite() && qq.is_finite()) {
                return Passed { iterations: iteration, met_goal: false };
            }
            self.curvature = pq;
            let (p, q, step, alphas) =
                (&*self.p, &*self.q, Lanes::splat(T::of(alpha).wide() * pass.unit), Lanes::splat(alpha));
            sweep(
                p.len(),
                (&mut **x, &mut *self.r),
                #[inline(always)]
                |slices, (x, r), []| {
                    for ((slice, x), r) in slices.zip(x).zip(r) {
                        *x += step * p[slice].wide();
                        *r = *r - alphas * q[slice];
                    }
                },
            );
            // The new residual's norm, with no further reduction.
            if rr - 2.0 * alpha * rq + alpha * alpha * qq <= pass.goal * pass.goal {
                return Passed { iterations: iteration, met_goal: true };
            }
        }
        Passed { iterations: pass.max_iterations, met_goal: false }
    }

    fn name(&self) -> &'static str {
        "CG"
    }
}

/// Flexible GMRES (Saad, 1993), one cycle a pass. It assumes nothing of the matrix. The basis grows on demand, and
/// the cycles get longer while they gain little. Two reductions an iteration.
pub struct Gmres<T> {
    basis: Vec<Vector<T>>,
    directions: Vec<Vector<T>>,
    length: usize,
    longest: usize,
    small: Small,
    dots: Vec<f64>,
}

/// The small least-squares problem of a cycle. It is kept, so that an iteration allocates nothing.
#[derive(Default)]
struct Small {
    /// Basis vectors are stored with these norms, and rescaled only when they drift far from one.
    norms: Vec<f64>,
    /// The Hessenberg matrix's columns and the right side, after the rotations.
    columns: Vec<Vec<f64>>,
    right: Vec<f64>,
    rotations: Vec<(f64, f64)>,
}

impl<T: Real> Gmres<T> {
    /// Collective. `length` is that of the first cycles.
    pub fn new(a: &Operator<T>, length: usize) -> Self {
        // Small systems can afford long cycles: 256 MB a rank.
        let longest = ((1 << 27) / (size_of::<T>() * a.comm().max(a.rows()).max(1))).clamp(48, 400);
        Self {
            basis: vec![a.vector()],
            directions: Vec::new(),
            length,
            longest,
            small: Small::default(),
            dots: Vec::new(),
        }
    }

    /// Collective. Makes basis vector `k` orthogonal to those before it, by classical Gram-Schmidt. Adds the
    /// coefficients to `column`, and returns the norm of what is left.
    fn orthogonalise(&mut self, a: &Operator<T>, k: usize, norms: &[f64], column: &mut [f64]) -> f64 {
        let (earlier, rest) = self.basis.split_at_mut(k);
        let (earlier, w) = (&*earlier, &mut *rest[0]);
        let dots = &mut self.dots;
        dots.clear();
        for group in earlier.chunks(4) {
            let (w, v) = (&*w, std::array::from_fn::<_, 4, _>(|j| &*group[j.min(group.len() - 1)]));
            dots.extend(totals(
                w.len(),
                #[inline(always)]
                |slice| {
                    let w = w[slice].wide();
                    [w * v[0][slice].wide(), w * v[1][slice].wide(), w * v[2][slice].wide(), w * v[3][slice].wide()]
                },
            ));
        }
        a.comm().sum_each(&mut dots[..k]);
        for j in 0..k {
            column[j] += dots[j] / norms[j];
            dots[j] /= norms[j] * norms[j];
        }
        let square = sweep(
            w.len(),
            w,
            #[inline(always)]
            |slices, w, [square]| {
                for (v, &factor) in earlier.iter().zip(&*dots) {
                    for (w, &v) in w.iter_mut().zip(&v[slices.clone()]) {
                        *w = *w - Lanes::splat(factor) * v;
                    }
                }
                for w in w {
                    *square += w.wide() * w.wide();
                }
            },
        );
        a.reduce(square)[0].sqrt()
    }
}

impl<T: Real> Krylov<T> for Gmres<T> {
    fn residual(&mut self) -> &mut Vector<T> {
        &mut self.basis[0]
    }

    fn pass(&mut self, a: &Operator<T>, m: &mut dyn Precondition<T>, x: &mut Vector<f64>, pass: Pass) -> Passed {
        let Small { mut norms, mut columns, mut right, mut rotations } = std::mem::take(&mut self.small);
        rotations.clear();
        for list in [&mut norms, &mut right] {
            list.clear();
            list.push(pass.norm);
        }
        let (mut iterations, mut watched) = (0, pass.norm);
        for k in 0..self.length.min(pass.max_iterations) {
            if self.directions.len() == k {
                self.directions.push(a.vector());
                self.basis.push(a.vector());
                columns.push(vec![0.0; k + 1]);
            }
            iterations += 1;
            m.apply(a, &self.basis[k], &mut self.directions[k]);
            a.multiply(&mut self.directions[k], &mut self.basis[k + 1]);
            let column = &mut columns[k];
            column.fill(0.0);
            let mut left = self.orthogonalise(a, k + 1, &norms, column);
            if left * left < 1e-3 * column.iter().map(|h| h * h).sum::<f64>() || k >= 24 {
                left = self.orthogonalise(a, k + 1, &norms, column);
            }
            for (j, (cos, sin)) in rotations.iter().enumerate() {
                (column[j], column[j + 1]) =
                    (cos * column[j] + sin * column[j + 1], cos * column[j + 1] - sin * column[j]);
            }
            let pivot = column[k].hypot(left);
            if !pivot.is_normal() {
                break;
            }
            let (cos, sin) = (column[k] / pivot, left / pivot);
            column[k] = pivot;
            rotations.push((cos, sin));
            right.push(-sin * right[k]);
            right[k] *= cos;
            if right[k + 1].abs() <= pass.goal {
                break;
            }
            if iterations % WATCHED == 0
                && right[k + 1].abs() > LAGGING * std::mem::replace(&mut watched, right[k + 1].abs())
            {
                m.strengthen(Slowness::Lagging);
            }
            if !(1e-4..1e4).contains(&left) {
                let factor = Lanes::splat(1.0 / left);
                update(
                    &mut self.basis[k + 1],
                    #[inline(always)]
                    |_, v| factor * v,
                );
                left = 1.0;
            }
            norms.push(left);
        }
        let estimate = right[rotations.len()].abs();
        if rotations.len() == self.length && estimate > 0.1 * pass.norm {
            // An indefinite matrix can stall every short cycle, and the caller has patience for only a few.
            let growth = if estimate > 0.7 * pass.norm { 4 } else { 2 };
            self.length = (growth * self.length).min(self.longest);
        }
        for (k, column) in columns[..rotations.len()].iter().enumerate().rev() {
            right[k] /= column[k];
            (0..k).for_each(|j| right[j] -= column[j] * right[k]);
        }
        let directions = &self.directions[..rotations.len()];
        sweep(
            x.len(),
            &mut **x,
            #[inline(always)]
            |slices, x, []| {
                for (z, y) in directions.iter().zip(&right) {
                    for (x, z) in x.iter_mut().zip(&z[slices.clone()]) {
                        *x += Lanes::splat(y * pass.unit) * z.wide();
                    }
                }
            },
        );
        self.small = Small { norms, columns, right, rotations };
        Passed { iterations, met_goal: estimate <= pass.goal }
    }

    fn name(&self) -> &'static str {
        "GMRES"
    }
}
pub mod projection;
