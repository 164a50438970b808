//! Newton's method under a water table. The Jacobian is new in each iteration until the heads have all but settled, and
//! `limits.rs` keeps the updates from cycling.
//!
//! A steady state is first found with two-point fluxes, which are cheap and monotone. That shows which columns are too
//! shallow for multipoint fluxes, and leaves only a small correction for them to make. A step takes both from its start.

mod ageing;
mod changing;
mod gmres;
mod jacobian;
mod limits;
mod multipoint;
mod rows;

use std::time::Instant;

pub use jacobian::WetJacobian;
use limits::Limits;

use super::accuracy::DOUBTFUL_ERROR;
use super::{Newton, Outcome, is_usable};
use crate::error::Result;
use crate::flow::model::Model;
use crate::flow::model::aquifer::Aquifer;
use crate::flow::solve::convergence::{Goals, Reduction};
use crate::flow::solve::equations::Equations;
use crate::flow::solve::failure;
use crate::flow::solve::residual::{Anchor, Residual, Stiffness};
use crate::flow::solve::terms::Accumulation;
use crate::kernels::sums::{largest, tabulate};
use crate::linear::{self, Target};

/// The error of a head may be this many times the tolerance, as a share of the heads' size,
const ERROR_OVER_TOLERANCE: f64 = 10.0;
/// which counts as at least this share of the aquifer's height.
const LEAST_SCALE: f64 = 1e-4;
/// After so many iterations with a residual that is small enough, an error is left as it is.
const MOST_REFINEMENTS: usize = 6;
/// A move by less than this share of the heads' size leaves the Jacobian as good as it was,
const SETTLED: f64 = 1e-3;
/// if it leaves no more than this share of the residual.
const QUICK: f64 = 0.03;
/// The share of the residual that a linear solve may leave: at first, once the heads have settled, and at most.
const FORCING: f64 = 1e-3;
const LAST_FORCING: f64 = 1e-5;
const LOOSEST_FORCING: f64 = 1e-2;
/// A solve on a kept multigrid is given up after so many iterations, and made again on a new one.
const MOST_WHEN_KEPT: usize = 30;
/// So many linear solves in a row may gain nothing.
const MOST_FAILURES: usize = 3;

/// What lasts for one solve.
struct Solve<'a> {
    step: Option<Accumulation<'a>>,
    stiffness: Stiffness,
    limits: Limits,
    iterations: usize,
    /// The largest move of the last iteration, as a share of the heads' size.
    moved: f64,
    /// Whether the Jacobian may be used again.
    is_settled: bool,
    /// Iterations in a row: that did not halve the residual, whose linear solve failed, and that began below the goals.
    stalls: usize,
    failures: usize,
    refinements: usize,
}

fn aquifer<'a>(model: &'a Model) -> &'a Aquifer {
    model.aquifer.as_ref().expect("the case has a water table")
}

/// Collective. How much each row magnifies a rounded head, at most.
fn stiffness(equations: &Equations, span: Option<f64>) -> Stiffness {
    let (Model { comm, mesh, storage, method, .. }, faces) = (&equations.model, &aquifer(&equations.model).faces);
    let stores = |cell: usize| span.map_or(0.0, |span| storage.greatest_capacity(cell) / span);
    let conducts = |cell: usize| faces.slots[faces.of(cell)].iter().map(|slot| slot.conductance).sum::<f64>();
    let mut rows = tabulate(mesh.owned, |cell| (2.0 * conducts(cell) + stores(cell)) as f32);
    let perforations = equations.conditions.wells.list.iter().flat_map(|well| well.bore.on_rank(comm.rank()));
    perforations.for_each(|link| rows[link.cell] += link.index as f32);
    rows.extend(
        method.sum_over_ports(|port| [2.0 * faces.ports[port].conductance; 2]).iter().map(|sums| sums[0] as f32),
    );
    let open = faces.openings.iter().map(|open| Anchor { row: open.cell, sum: faces.slots[open.slot].conductance });
    let storing = (0..if span.is_some() { mesh.owned } else { 0 }).map(|row| Anchor { row, sum: stores(row) });
    Stiffness { rows, anchors: open.chain(storing).collect() }
}

/// The size against which changes and errors of the heads are measured.
fn scale(equations: &Equations) -> f64 {
    equations.pressure_scale().max(LEAST_SCALE * aquifer(&equations.model).height)
}

impl Newton<'_> {
    /// Collective. See [`Self::solve`].
    pub(super) fn solve_water_table(
        &mut self,
        equations: &mut Equations,
        step: Option<Accumulation>,
        interrupt: &dyn Fn() -> bool,
    ) -> Result<Outcome> {
        let (is_steady, unknowns) = (step.is_none(), equations.pseudo().len());
        self.jacobian = None;
        [&mut self.deficit, &mut self.update].into_iter().for_each(|values| values.resize(unknowns, 0.0));
        equations.settle(is_steady)?;
        let limits = Limits::new(equations, aquifer(&equations.model), is_steady);
        let guess = limits.first_guess(equations, aquifer(&equations.model));
        equations.change(|row, old, _| guess.get(row).copied().unwrap_or(old));
        drop(guess);
        equations.hold_fixed_cells();
        equations.choose_wet_fluxes(!is_steady);
        let solve = &mut Solve {
            step,
            stiffness: stiffness(equations, step.map(|step| step.span)),
            limits,
            iterations: 0,
            moved: f64::INFINITY,
            is_settled: false,
            stalls: 0,
            failures: 0,
            refinements: 0,
        };
        if is_steady && !equations.model.method.is_two_point() {
            // Where shallow columns choose the fluxes, their depths must be final.
            let is_near =
                |equations: &mut Equations, solve: &Solve| solve.moved < SETTLED && equations.choose_wet_fluxes(false);
            if let ended @ (Outcome::Failed(_) | Outcome::Interrupted) =
                self.iterate(equations, solve, interrupt, is_near)?
            {
                return Ok(ended);
            }
            let (owned, of_faces) =
                (equations.model.mesh.owned, multipoint::between_cells(&equations.model, equations.pseudo(), &[]));
            equations.change(|row, old, _| row.checked_sub(owned).map_or(old, |face| of_faces[face]));
            equations.choose_wet_fluxes(true);
            (solve.moved, solve.is_settled, solve.stalls, solve.refinements) = (f64::INFINITY, false, 0, 0);
        }
        self.iterate(equations, solve, interrupt, |_, _| false)
    }

    /// Collective. Iterates until the state has converged, or `is_near` enough for the caller.
    fn iterate(
        &mut self,
        equations: &mut Equations,
        solve: &mut Solve,
        interrupt: &dyn Fn() -> bool,
        is_near: impl Fn(&mut Equations, &Solve) -> bool,
    ) -> Result<Outcome> {
        solve.limits.follow_fluxes(equations);
        let mut residual = self.evaluate_wet(equations, solve)?;
        loop {
            // 1. Stop if the state is good enough, or there is no use in going on.
            let goals = Goals::new(&residual, self.settings.tolerance, solve.step.is_none());
            let are_met = goals.are_met(&residual, self.precision.is_stuck(solve.stalls));
            if are_met && self.is_accurate(equations, solve, &residual) || is_near(equations, solve) {
                return Ok(Outcome::Converged(residual));
            }
            if !residual.norm.is_finite() {
                return Ok(Outcome::Failed(failure::not_finite(&equations.model, &self.deficit)));
            } else if solve.iterations >= self.settings.max_newton_iterations || solve.failures >= MOST_FAILURES {
                return Ok(Outcome::Failed(self.why_not(equations, solve, &residual)));
            } else if interrupt() {
                return Ok(Outcome::Interrupted);
            }

            // 2. Solve for the update.
            let forcing = if solve.is_settled { LAST_FORCING } else { FORCING };
            let enough = if residual.sum.abs() <= goals.sum {
                goals.norm
            } else {
                goals.norm.min(residual.norm * goals.sum / residual.sum.abs())
            };
            let norm = (forcing * residual.norm).max(0.1 * enough).min(LOOSEST_FORCING * residual.norm);
            let predicted = self.find_wet_update(equations, solve, &residual, norm)?;

            // 3. Move, and learn from what that did to the residual.
            let (heads, changes) =
                (solve.limits.apply(equations, aquifer(&equations.model), &self.update), &self.update);
            let pseudo = equations.pseudo();
            solve.moved = equations.model.comm.max(largest(heads.len(), |cell| [heads[cell] - pseudo[cell]])[0])
                / scale(equations);
            equations.change(|row, old, _| heads.get(row).copied().unwrap_or_else(|| old + changes[row]));
            let reduction = Reduction { before: residual.norm, predicted, after: self.evaluate_wet(equations, solve)? };
            residual = reduction.after;
            solve.is_settled = solve.moved < SETTLED && reduction.left() < QUICK;
            solve.stalls = if reduction.has_stalled() { solve.stalls + 1 } else { 0 };
            if solve.moved < SETTLED {
                self.precision.raise_after(solve.stalls, 0.0);
            }
        }
    }

    /// Collective. Fills `deficit` for the present state.
    fn evaluate_wet(&mut self, equations: &mut Equations, solve: &Solve) -> Result<Residual> {
        let start = Instant::now();
        // Within a solve, only a well can change what holds the heads.
        if !equations.conditions.wells.list.is_empty() {
            equations.settle(solve.step.is_none())?;
        }
        let residual = equations.residual(solve.step, &solve.stiffness, false, &mut self.deficit);
        self.effort.assembly += start.elapsed().as_secs_f64();
        // In water that rests at the datum, the heads are still rounded as those of the dry land beside it.
        Ok(Residual { sum_round_off: residual.sum_round_off.max(residual.round_off), ..residual })
    }

    /// Collective. Fills `update`, so that it leaves a residual of this `norm`. Returns the norm that it does leave.
    fn find_wet_update(
        &mut self,
        equations: &Equations,
        solve: &mut Solve,
        residual: &Residual,
        norm: f64,
    ) -> Result<f64> {
        let (at, precision) = ((solve.step.map(|step| step.span), &solve.stiffness), self.precision.get());
        self.wet_jacobian = match self.wet_jacobian.take().filter(|old| old.serves(equations, precision)) {
            Some(old) if !solve.is_settled => old.follow(equations, at, &mut self.effort)?,
            old => old,
        };
        let most = self.settings.max_linear_iterations;
        let kept = self.solve_wet_linear(equations, residual, norm, most.min(MOST_WHEN_KEPT));
        let solved = match kept.filter(|solved| solved.converged) {
            Some(solved) => solved,
            None => {
                // The old one goes first, or both would be in memory.
                self.wet_jacobian = None;
                let means = (precision, self.settings.preconditioner);
                self.wet_jacobian = Some(WetJacobian::new(equations, at, means, &mut self.effort)?);
                self.solve_wet_linear(equations, residual, norm, most).expect("it has just been made")
            }
        };
        self.effort.newton += 1;
        solve.iterations += 1;
        solve.failures = if is_usable(&solved, residual) || self.precision.raise() { 0 } else { solve.failures + 1 };
        Ok(solved.norm)
    }

    /// Collective. Solves with the Jacobian that there is, if any.
    fn solve_wet_linear(
        &mut self,
        equations: &Equations,
        residual: &Residual,
        norm: f64,
        max_iterations: usize,
    ) -> Option<linear::Outcome> {
        let (start, target) = (Instant::now(), Target { norm, sum: f64::INFINITY, max_iterations, project: false });
        let solved =
            self.wet_jacobian.as_mut()?.solve(equations, (&self.deficit, residual.norm), &mut self.update, target);
        self.constrain_update(equations);
        self.effort.linear += solved.iterations as u64;
        self.effort.linear_solve += start.elapsed().as_secs_f64();
        Some(solved)
    }

    /// Collective. Judges the error of a state whose residual is small enough. That test is blind to nearly dry cells.
    fn is_accurate(&mut self, equations: &Equations, solve: &mut Solve, residual: &Residual) -> bool {
        // A Jacobian from an earlier solve has other row sums, and may have other rows.
        let Some(jacobian) = self.wet_jacobian.as_mut().filter(|_| solve.iterations > 0) else {
            return residual.excess == 0.0;
        };
        jacobian.estimate(equations, &self.deficit, &mut self.update);
        self.constrain_update(equations);
        let (model, pseudo, aquifer, limits) =
            (&equations.model, equations.pseudo(), aquifer(&equations.model), &solve.limits);
        let changes = &mut self.update[..model.mesh.owned];
        crate::kernels::sums::update(changes, |cell, change| {
            *change = change.max(limits.lowest(aquifer, cell) - pseudo[cell])
        });
        let error = model.comm.max(largest(changes.len(), |cell| [changes[cell]])[0]) / scale(equations);
        solve.refinements += 1;
        let is_last = solve.refinements > MOST_REFINEMENTS || solve.iterations >= self.settings.max_newton_iterations;
        if is_last && error > DOUBTFUL_ERROR && self.doubt.is_none() {
            self.doubt = Some(format!(
                "the head of {} is not well determined: almost no water reaches it or leaves it. Leave such cells out \
                 with mesh.active, or give them some recharge",
                failure::where_largest(model, changes)
            ));
        }
        is_last || error <= ERROR_OVER_TOLERANCE * self.settings.tolerance
    }

    /// Collective.
    fn why_not(&self, equations: &Equations, solve: &Solve, residual: &Residual) -> String {
        let (model, pseudo, aquifer) = (&equations.model, equations.pseudo(), aquifer(&equations.model));
        let deficit = &self.deficit;
        let is_overdrawn = |cell: usize| {
            pseudo[cell] < aquifer.column_of(cell).floor - aquifer.height && deficit[cell] < -1e-3 * residual.norm
        };
        match model.mesh.name_first(&model.comm, model.mesh.owned, is_overdrawn) {
            Some(cell) => format!(
                "{cell} is dry, and more is taken out of it than can reach it. Take less, or take it by a well or by a \
                 source with `easing`, whose rates ease off as their cells dry"
            ),
            None if solve.failures >= MOST_FAILURES => {
                failure::linear_solver(model, &self.deficit, self.settings.max_linear_iterations)
            }
            None => failure::too_many_iterations(model, &self.deficit, residual, self.settings),
        }
    }
}
