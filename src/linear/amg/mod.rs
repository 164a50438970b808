//! Classical algebraic multigrid across ranks: the V-cycle, and how it follows the row sums.
//!
//! The row sums stay out of the coarse matrices' products. They are lumped instead, `s_coarse = P' s`, so a new step
//! size costs one transfer a level.

mod coarsen;
mod csr;
mod dense;
mod galerkin;
mod holders;
mod interpolate;
mod setup;
mod smoother;

use dense::Dense;
use smoother::Smoother;

use super::matrix::operator::Operator;
use super::matrix::sliced::{Form, Sliced};
use super::precondition::Precondition;
use crate::error::Result;
use crate::kernels::lanes::{Real, Vector};

/// The way to the next level and back.
struct Transfer {
    prolong: Sliced<f32>,
    restrict: Sliced<f32>,
}

impl Transfer {
    /// Collective among neighbours. `coarse = P' fine`
    fn restrict<T: Real>(&self, fine: &mut Vector<T>, coarse: &mut Vector<T>) {
        self.restrict.update(
            Form::Plain,
            &[],
            fine,
            coarse,
            #[inline(always)]
            |_, sum, _, _| sum,
        );
    }

    /// Collective among neighbours. `fine += P coarse`
    fn prolong<T: Real>(&self, coarse: &mut Vector<T>, fine: &mut Vector<T>) {
        self.prolong.update(
            Form::Plain,
            &[],
            coarse,
            fine,
            #[inline(always)]
            |_, sum, _, old| old + sum,
        );
    }
}

/// A level above the coarsest.
struct Level<T> {
    smoother: Smoother,
    transfer: Transfer,
    work: Vector<T>,
    /// The next level's right side and solution.
    coarse_b: Vector<T>,
    coarse_x: Vector<T>,
    /// The row sums are so large that there is nothing left to correct.
    suffices: bool,
}

pub struct Multigrid<T> {
    levels: Vec<Level<T>>,
    coarsest: Dense,
    /// The couplings of all levels over those of the finest.
    complexity: f64,
}

/// Collective among neighbours. One V-cycle for `A x = b`.
fn cycle<T: Real>(levels: &mut [Level<T>], coarsest: &mut Dense, b: &Vector<T>, x: &mut Vector<T>) {
    let Some((level, lower)) = levels.split_first_mut() else {
        return coarsest.solve(b.flat(), x.flat_mut());
    };
    // The smoother swaps the two, so both need room for the same ghosts.
    x.match_room(&mut level.work);
    level.smoother.start(b, x, &mut level.work);
    if !level.suffices {
        level.smoother.residual(b, x, &mut level.work);
        level.transfer.restrict(&mut level.work, &mut level.coarse_b);
        cycle(lower, coarsest, &level.coarse_b, &mut level.coarse_x);
        level.transfer.prolong(&mut level.coarse_x, x);
    }
    level.smoother.finish(b, x, &mut level.work);
}

impl<T: Real> Multigrid<T> {
    /// Collective.
    pub fn new(operator: &Operator<T>) -> Self {
        let setup::Hierarchy { levels, coarsest, complexity } = setup::hierarchy(operator);
        let levels = levels.into_iter().map(|(smoother, transfer)| {
            let (halo, coarse) = (&smoother.couplings.halo, &transfer.prolong.halo);
            Level {
                work: Vector::zeros(halo.owned(), halo.ghosts().max(transfer.restrict.halo.ghosts())),
                coarse_b: Vector::zeros(coarse.owned(), 0),
                coarse_x: Vector::zeros(coarse.owned(), coarse.ghosts()),
                smoother,
                transfer,
                suffices: false,
            }
        });
        let mut multigrid = Self { levels: levels.collect(), coarsest, complexity };
        multigrid.lump(operator);
        multigrid
    }

    /// Collective. Passes the row sums down the levels.
    fn lump(&mut self, operator: &Operator<T>) {
        let (mut sums, mut suffices) = (&operator.rounded_sums, Vec::new());
        for level in &mut self.levels {
            suffices.push(u32::from(level.smoother.follow(sums, &mut level.work)));
            level.transfer.restrict(&mut level.work, &mut level.coarse_b);
            sums = &level.coarse_b;
        }
        self.coarsest.factorise(sums.flat());
        operator.comm().min_each(&mut suffices);
        self.levels.iter_mut().zip(suffices).for_each(|(level, suffices)| level.suffices = suffices == 1);
    }
}

impl<T: Real> Precondition<T> for Multigrid<T> {
    fn apply(&mut self, _: &Operator<T>, r: &Vector<T>, z: &mut Vector<T>) {
        cycle(&mut self.levels, &mut self.coarsest, r, z);
    }

    fn follow(&mut self, operator: &Operator<T>) -> Result<()> {
        self.lump(operator);
        Ok(())
    }

    fn describe(&self) -> String {
        format!("multigrid ({} levels, operator complexity {:.2})", self.levels.len() + 1, self.complexity)
    }
}
