//! One matrix, many right sides: scaling, the first guess, refinement, and when to rebuild the preconditioner.

use std::time::Instant;

use super::amg::Multigrid;
use super::krylov::projection::Projection;
use super::krylov::{ConjugateGradients, Gmres, Krylov, Pass};
use super::matrix::couplings::{Couplings, Precision, Rows, Stored, assemble};
use super::matrix::operator::{Operator, power_of_two};
use super::matrix::sliced::Sliced;
use super::precondition::factors::{Factors, POOL};
use super::precondition::guided::{Guided, Likeness, guide_sums};
use super::precondition::{Jacobi, Precondition, Slowness};
use crate::error::Result;
use crate::kernels::lanes::{Lanes, Real, Vector};
use crate::kernels::sums::largest;
use crate::kernels::sweeps::{fill_chunks, totals, update};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Preconditioner {
    Amg,
    Jacobi,
    Hypre,
}

#[derive(Clone, Copy, Debug)]
pub struct Settings {
    pub symmetric: bool,
    /// The same as that of the couplings.
    pub precision: Precision,
    pub preconditioner: Preconditioner,
}

/// A matrix of the same unknowns and halo, on which the preconditioner is built instead.
pub struct Guide {
    pub couplings: Couplings,
    /// Its row sums less those of the matrix. They stay the same when those change.
    pub extra_sums: Vec<f64>,
    pub likeness: Likeness,
}

/// A [`Guide`] in its working precision.
struct SlicedGuide<T> {
    couplings: Sliced<T>,
    extra_sums: Vec<f64>,
    likeness: Likeness,
}

impl<T> SlicedGuide<T> {
    fn new(couplings: Sliced<T>, (extra_sums, likeness): (Vec<f64>, Likeness)) -> Self {
        Self { couplings, extra_sums, likeness }
    }
}

/// When a solve is done: `|b - A x|_2 <= norm` and `|sum(b - A x)| <= sum`, for the matrix as it is stored.
#[derive(Clone, Copy, Debug)]
pub struct Target {
    pub norm: f64,
    pub sum: f64,
    pub max_iterations: usize,
    /// Start from the projection on the remembered solutions.
    pub project: bool,
}

#[derive(Clone, Copy, Debug)]
pub struct Outcome {
    pub iterations: usize,
    pub converged: bool,
    /// `|b - A x|_2`
    pub norm: f64,
}

/// Solves `A x = b`, with `(A x)_i = row_sums[i] x_i + sum_j a_ij (x_j - x_i)`.
pub struct Solver(Either);

enum Either {
    Single(Typed<f32>),
    Double(Typed<f64>),
}

macro_rules! either {
    ($solver:expr, $typed:ident => $body:expr) => {
        match $solver {
            Either::Single($typed) => $body,
            Either::Double($typed) => $body,
        }
    };
}

impl Solver {
    /// Collective.
    pub fn new(couplings: Couplings, guide: Option<Guide>, row_sums: &[f64], settings: Settings) -> Result<Solver> {
        let Couplings { halo, stored, .. } = couplings;
        debug_assert_eq!(matches!(stored, Stored::Single(_)), settings.precision == Precision::Single);
        let (guide, extra_sums) =
            guide.map(|guide| (guide.couplings.stored, (guide.extra_sums, guide.likeness))).unzip();
        Ok(Self(match (stored, guide) {
            (Stored::Single(chunks), None) => {
                Either::Single(Typed::new(assemble(chunks, halo), None, row_sums, settings)?)
            }
            (Stored::Double(chunks), None) => {
                Either::Double(Typed::new(assemble(chunks, halo), None, row_sums, settings)?)
            }
            (Stored::Single(chunks), Some(Stored::Single(guide))) => {
                let guide = extra_sums.map(|rest| SlicedGuide::new(assemble(guide, halo.clone()), rest));
                Either::Single(Typed::new(assemble(chunks, halo), guide, row_sums, settings)?)
            }
            (Stored::Double(chunks), Some(Stored::Double(guide))) => {
                let guide = extra_sums.map(|rest| SlicedGuide::new(assemble(guide, halo.clone()), rest));
                Either::Double(Typed::new(assemble(chunks, halo), guide, row_sums, settings)?)
            }
            _ => unreachable!("a guide has the precision of its matrix"),
        }))
    }

    /// Collective. Changes the row sums, by any factor.
    pub fn set_row_sums(&mut self, row_sums: &[f64]) -> Result<()> {
        either!(&mut self.0, typed => typed.set_row_sums(row_sums))
    }

    /// Replaces the couplings that `rows` name, from the row `first` on, and keeps the preconditioner's. Call
    /// [`Self::set_row_sums`] next. `false` means that one had no place or is not finite, and the solver is of no more use.
    pub fn set_couplings(&mut self, first: usize, rows: &Rows) -> bool {
        either!(&mut self.0, typed => typed.operator.refill(first, rows))
    }

    /// Replaces [`Guide::extra_sums`]. Call [`Self::set_row_sums`] next.
    pub fn set_extra_sums(&mut self, extra_sums: Vec<f64>) {
        either!(&mut self.0, typed => typed.preconditioner.set_extra_sums(extra_sums))
    }

    /// Collective. Overwrites `x`. If the target is not met, `x` is the best that was found.
    pub fn solve(&mut self, b: &[f64], x: &mut [f64], target: Target) -> Outcome {
        either!(&mut self.0, typed => typed.solve(b, x, target))
    }

    /// Collective. Overwrites `x` with a rough solution, at the cost of one iteration.
    pub fn estimate(&mut self, b: &[f64], x: &mut [f64]) {
        either!(&mut self.0, typed => typed.estimate(b, x))
    }

    /// Collective. Overwrites `y` with `A x`.
    pub fn multiply(&mut self, x: &[f64], y: &mut [f64]) {
        either!(&mut self.0, typed => typed.multiply(x, y))
    }

    /// Collective. Adds a time step's increment to the few from which a solve can start. Where the matrix
    /// is not symmetric, and so may be indefinite, returns the couplings' part of `x' A x` for that increment.
    pub fn remember(&mut self, increment: &[f64]) -> Option<f64> {
        either!(&mut self.0, typed => typed.remember(increment))
    }

    #[cfg(test)]
    pub fn diagonal(&self) -> Vec<f64> {
        either!(&self.0, typed => typed.operator.diagonal().into_iter().map(|value| value / typed.operator.scale).collect())
    }

    /// Whether the multigrid has stalled, and given way to incomplete factors.
    pub fn has_fallen_back(&self) -> bool {
        either!(&self.0, typed => typed.has_fallen_back)
    }

    /// One line for the log.
    pub fn describe(&self) -> String {
        let precision = if matches!(self.0, Either::Single(_)) { "single" } else { "double" };
        either!(&self.0, typed => format!("{} in {precision} precision with {}", typed.krylov.name(), typed.preconditioner.describe()))
    }

    /// Collective. The seconds that one matrix product takes on this rank, and the bytes that it reads and writes.
    pub fn time_product(&mut self, repeats: usize) -> (f64, u64) {
        either!(&self.0, typed => typed.time_product(repeats))
    }
}

/// The length of GMRES's first cycles. A guided multigrid leaves more stray modes, which a restart would forget.
const CYCLE: usize = 12;
const GUIDED_CYCLE: usize = 48;
/// Passes in a row that may gain next to nothing before a solve gives up.
const PATIENCE: usize = 4;
/// The iterations over which GMRES's progress is judged, and the drop tolerances of the factors that it turns to.
const WINDOW: usize = 60;
const LAST_RESORTS: [f64; 3] = [1e-3, 1e-5, 1e-8];
/// The factors of so few rows cost no more than a window of iterations.
const FEW_ROWS: u64 = 3000;

struct Typed<T: Real> {
    operator: Operator<T>,
    preconditioner: Box<dyn Precondition<T>>,
    last_resorts: &'static [f64],
    has_fallen_back: bool,
    krylov: Box<dyn Krylov<T>>,
    /// The length of GMRES's first cycles.
    cycle: usize,
    projection: Projection,
    x: Vector<f64>,
    r: Vector<f64>,
}

fn precondition<T: Real>(operator: &Operator<T>, kind: Preconditioner) -> Result<Box<dyn Precondition<T>>> {
    match kind {
        Preconditioner::Amg => Ok(Box::new(Multigrid::new(operator))),
        Preconditioner::Jacobi => Ok(Box::new(Jacobi::new(operator))),
        #[cfg(feature = "hypre")]
        Preconditioner::Hypre => Ok(Box::new(super::precondition::hypre::Boomer::new(operator)?)),
        #[cfg(not(feature = "hypre"))]
        Preconditioner::Hypre => Err(crate::error::Error::input(
            "this build has no hypre: use preconditioner = \"amg\", or rebuild with `cargo build --release --features hypre`",
        )),
    }
}

fn krylov<T: Real>(operator: &Operator<T>, cycle: usize) -> Box<dyn Krylov<T>> {
    if operator.symmetric { Box::new(ConjugateGradients::new(operator)) } else { Box::new(Gmres::new(operator, cycle)) }
}

impl<T: Real> Typed<T> {
    fn new(couplings: Sliced<T>, guide: Option<SlicedGuide<T>>, row_sums: &[f64], settings: Settings) -> Result<Self> {
        let guide = guide.filter(|_| settings.preconditioner != Preconditioner::Jacobi);
        // Smoothing with incomplete factors is not sure to be definite, as conjugate gradients need.
        let operator = Operator::new(couplings, row_sums, settings.symmetric && guide.is_none())?;
        let cycle = if guide.is_some() { GUIDED_CYCLE } else { CYCLE };
        let preconditioner = match guide {
            None => precondition(&operator, settings.preconditioner)?,
            Some(SlicedGuide { couplings, extra_sums, likeness }) => {
                let guide = Operator::new(couplings, &guide_sums(row_sums.iter().copied(), &extra_sums), true)?;
                let of_guide = precondition(&guide, settings.preconditioner)?;
                Box::new(Guided::new(&operator, guide, extra_sums, of_guide, likeness))
            }
        };
        Ok(Self {
            preconditioner,
            last_resorts: if operator.symmetric || settings.preconditioner != Preconditioner::Amg {
                &[]
            } else {
                &LAST_RESORTS
            },
            has_fallen_back: false,
            krylov: krylov(&operator, cycle),
            cycle,
            projection: Projection::default(),
            x: operator.vector(),
            r: operator.vector(),
            operator,
        })
    }

    fn set_row_sums(&mut self, row_sums: &[f64]) -> Result<()> {
        self.operator.set_row_sums(row_sums)?;
        self.preconditioner.follow(&self.operator)?;
        self.projection.row_sums_changed();
        Ok(())
    }

    fn estimate(&mut self, b: &[f64], solution: &mut [f64]) {
        let a = &self.operator;
        let unit = power_of_two(a.comm().max(largest(b.len(), |row| [b[row]])[0]));
        let (r, mut z, inverse) = (self.krylov.residual(), a.vector::<T>(), Lanes::splat(1.0 / unit));
        update(
            r,
            #[inline(always)]
            |slice, _| (inverse * Lanes::of_slice(b, slice)).cast(),
        );
        self.preconditioner.apply(a, r, &mut z);
        let (z, back) = (z.flat(), unit * a.scale);
        fill_chunks(solution, |first, part| part.iter_mut().zip(&z[first..]).for_each(|(to, z)| *to = z.wide() * back));
    }

    fn multiply(&mut self, x: &[f64], y: &mut [f64]) {
        self.x.flat_mut()[..x.len()].copy_from_slice(x);
        self.operator.residual(x, 0.0, &mut self.x, &mut self.r);
        let (minus_product, back) = (self.r.flat(), -1.0 / self.operator.scale);
        fill_chunks(y, |first, part| part.iter_mut().zip(&minus_product[first..]).for_each(|(to, r)| *to = r * back));
    }

    fn remember(&mut self, increment: &[f64]) -> Option<f64> {
        let a = &self.operator;
        let square = self.projection.remember(a, increment).filter(|_| !a.symmetric)?;
        Some(square * self.projection.newest_energy(a, &mut self.x) / a.scale)
    }

    fn solve(&mut self, b: &[f64], solution: &mut [f64], target: Target) -> Outcome {
        assert!(b.len() == self.operator.rows() && solution.len() == b.len(), "one value a row");
        let (a, row_sums) = (&self.operator, &*self.operator.row_sums);
        let [bb, b_sum, bs, s_sum, ss] = a.reduce(totals(
            row_sums.len(),
            #[inline(always)]
            |slice| {
                let (b, s) = (Lanes::of_slice(b, slice), row_sums[slice]);
                [b * b, b, b * s, s, s * s]
            },
        ));
        if !bb.is_normal() {
            solution.fill(0.0);
            return Outcome { iterations: 0, converged: bb.sqrt() <= target.norm, norm: bb.sqrt() };
        }
        // From here on the right side is `factor b`, of a norm near one.
        let factor = 1.0 / power_of_two(bb.sqrt());
        let (goal, sum_goal) = (target.norm * factor, target.sum * factor);
        let at_zero = [bb * factor * factor, b_sum * factor, bs * factor];
        let projected = (target.project && self.projection.guess(a, b, factor, &mut self.x))
            .then(|| a.residual(b, factor, &mut self.x, &mut self.r))
            // A symmetric projection is the best in energy, even where it raises the residual.
            .filter(|[rr, ..]| *rr < at_zero[0] * if a.symmetric { 1e4 } else { 1.0 });
        let [mut rr, mut sum, mut rs] = projected.unwrap_or_else(|| {
            update(
                &mut self.x,
                #[inline(always)]
                |_, _| Lanes::zero(),
            );
            update(
                &mut self.r,
                #[inline(always)]
                |slice, _| Lanes::splat(factor) * Lanes::of_slice(b, slice),
            );
            at_zero
        });

        let (mut iterations, mut idle, mut resumes) = (0, 0, false);
        let mut best = at_zero[0].sqrt();
        let (mut written, mut window) = (false, (0, rr.sqrt()));
        let converged = loop {
            let norm = rr.sqrt();
            // `A 1 = s`, so adding a constant to `x` cancels the residual's sum.
            let shift = if sum.abs() > sum_goal { sum / s_sum } else { 0.0 };
            let shifted = (rr - 2.0 * shift * rs + shift * shift * ss).abs().sqrt();
            let done = shifted <= goal;
            if done || norm < best {
                let (x, shift, back) = (self.x.flat(), if done { shift } else { 0.0 }, self.operator.scale / factor);
                fill_chunks(solution, |first, part| {
                    part.iter_mut().zip(&x[first..]).for_each(|(to, x)| *to = (x + shift) * back)
                });
                (best, written) = (if done { shifted } else { norm }, true);
            }
            if done || !norm.is_normal() || iterations >= target.max_iterations || idle >= PATIENCE {
                break done;
            }
            let unit = power_of_two(norm);
            let (r, inverse) = (&*self.r, Lanes::splat(1.0 / unit));
            update(
                self.krylov.residual(),
                #[inline(always)]
                |slice, _| (inverse * r[slice]).cast(),
            );
            // Where only the sum is amiss, the norm must fall until the shift fits under the goal.
            let wanted = if norm <= goal { norm * (0.5 * goal / shifted).max(0.01) } else { goal };
            let pass = Pass {
                unit,
                norm: norm / unit,
                goal: wanted.max(100.0 * T::EPSILON * norm) / unit,
                max_iterations: target.max_iterations - iterations,
                resumes,
            };
            let passed = self.krylov.pass(&self.operator, &mut *self.preconditioner, &mut self.x, pass);
            iterations += passed.iterations;
            if passed.iterations >= GUIDED_CYCLE {
                self.preconditioner.strengthen(Slowness::Grinding);
            }
            [rr, sum, rs] = self.operator.residual(b, factor, &mut self.x, &mut self.r);
            // A pass that believes in a gain which the true residual does not show has reached round-off.
            resumes = passed.met_goal && rr.sqrt() <= 10.0 * pass.goal * unit;
            let gained =
                rr.sqrt() < norm * if passed.met_goal { (pass.goal / pass.norm).sqrt().max(0.5) } else { 0.999 };
            idle = if gained { 0 } else { idle + 1 + usize::from(passed.met_goal) };
            if iterations >= window.0 + WINDOW {
                let (since, then) = std::mem::replace(&mut window, (iterations, rr.sqrt()));
                if rr.sqrt() > goal
                    && self.turn_to_factors((rr.sqrt() / then).powf(WINDOW as f64 / (iterations - since) as f64))
                {
                    (idle, resumes) = (0, false);
                }
            }
        };
        if !written {
            solution.fill(0.0);
        }
        if !converged {
            // A breakdown may have left values that are not finite.
            self.x.clear();
            self.krylov = krylov(&self.operator, self.cycle);
        }
        Outcome { iterations, converged, norm: best / factor }
    }

    /// Collective. Takes the next of the last resorts, if a window of iterations `left` too much of the residual.
    fn turn_to_factors(&mut self, left: f64) -> bool {
        let Some((&tolerance, rest)) = self.last_resorts.split_first() else { return false };
        // Factors of a large matrix are dear, and weak between pools.
        let stalls = match self.operator.comm().sum(self.operator.rows() as u64) {
            rows if rows <= FEW_ROWS => true,
            rows if rows <= POOL => left > 0.03,
            _ => left > 0.6,
        };
        if stalls {
            self.preconditioner = Box::new(Jacobi::new(&self.operator));
            (self.preconditioner, self.last_resorts) = (Box::new(Factors::new(&self.operator, tolerance)), rest);
            self.has_fallen_back = true;
            self.krylov = krylov(&self.operator, self.cycle);
        }
        stalls
    }

    fn time_product(&self, repeats: usize) -> (f64, u64) {
        let (mut x, mut y) = (self.operator.vector::<T>(), self.operator.vector::<T>());
        update(&mut x, |_, _| Lanes::splat(1.0));
        self.operator.multiply(&mut x, &mut y);
        let start = Instant::now();
        (0..repeats).for_each(|_| self.operator.multiply(&mut x, &mut y));
        // The matrix, then `x`, `y` and the row sums.
        let bytes = self.operator.couplings.slices.bytes() + 3 * size_of_val(&*y);
        (start.elapsed().as_secs_f64() / repeats.max(1) as f64, bytes as u64)
    }
}
