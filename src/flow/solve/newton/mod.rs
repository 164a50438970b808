//! Inexact Newton: the exact residual, a frozen Jacobian, and linear solves that go only as far as it is good.
//!
//! [`Newton::solve`] is the loop. It asks [`Goals`] and [`ErrorTest`] whether it is done, `refresh.rs` and
//! [`WorkingPrecision`] whether the Jacobian still serves, [`Forcing`] how far to solve, [`Acceleration`] for a better
//! update, and `switching.rs` how much of that to take. A water table is too nonlinear for a frozen Jacobian, and has its
//! own loop in `water_table`.

mod accuracy;
mod advance;
mod kept_faces;
mod linear_step;
mod water_table;

use std::time::Instant;

use super::acceleration::Acceleration;
use super::convergence::{Accuracy, BoundSlack, ErrorTest, Goals, Reduction};
use super::effort::Effort;
use super::equations::Equations;
use super::failure;
use super::forcing::Forcing;
use super::jacobian::Jacobian;
use super::links::wells_with_rows;
use super::precision::WorkingPrecision;
use super::residual::Residual;
use super::stability::Stability;
use super::terms::Accumulation;
use crate::case;
use crate::error::Result;
use crate::kernels::sums::update;
use crate::linear;

const ASSEMBLED: &str = "a solve assembles the Jacobian first";

pub enum Outcome {
    Converged(Residual),
    /// Why and where.
    Failed(String),
    Interrupted,
}

/// What lasts for one solve.
struct Solve<'a> {
    /// `None` in a steady state.
    step: Option<Accumulation<'a>>,
    iterations: usize,
    /// Iterations in a row that did not halve the residual.
    stalls: usize,
    /// Whether the Jacobian is to blame for the last iteration's small gain.
    is_slow: bool,
    acceleration: Acceleration,
    error_test: ErrorTest,
}

impl<'a> Solve<'a> {
    fn new(step: Option<Accumulation<'a>>, tolerance: f64) -> Self {
        let (acceleration, error_test) = (Acceleration::default(), ErrorTest::new(tolerance));
        Self { step, iterations: 0, stalls: 0, is_slow: false, acceleration, error_test }
    }

    fn span(&self) -> Option<f64> {
        self.step.map(|step| step.span)
    }
}

/// Whether a linear solve has gained enough for its update to be taken.
fn is_usable(solved: &linear::Outcome, residual: &Residual) -> bool {
    solved.converged || solved.norm <= 0.5 * residual.norm || residual.norm <= residual.round_off
}

pub struct Newton<'a> {
    settings: &'a case::Solver,
    precision: WorkingPrecision,
    forcing: Forcing,
    bound_slack: BoundSlack,
    jacobian: Option<Jacobian>,
    /// In its place, under a water table.
    wet_jacobian: Option<water_table::WetJacobian>,
    /// Minus the residual, and the update. Both have a place for each row of the Jacobian.
    deficit: Vec<f64>,
    update: Vec<f64>,
    pub effort: Effort,
    pub stability: Stability,
    /// A warning from the first solve whose error round-off kept large.
    pub doubt: Option<String>,
}

impl<'a> Newton<'a> {
    pub fn new(settings: &'a case::Solver) -> Self {
        Self {
            settings,
            precision: WorkingPrecision::new(),
            forcing: Forcing::new(),
            bound_slack: BoundSlack::default(),
            jacobian: None,
            wet_jacobian: None,
            deficit: Vec::new(),
            update: Vec::new(),
            effort: Effort::default(),
            stability: Stability::default(),
            doubt: None,
        }
    }

    /// Frees the work space, and hands over the linear solver.
    pub fn release(&mut self) -> Option<linear::Solver> {
        (self.deficit, self.update) = (Vec::new(), Vec::new());
        let of_water_table = self.wet_jacobian.take().map(|jacobian| jacobian.solver);
        self.jacobian.take().map(|jacobian| jacobian.solver).or(of_water_table)
    }

    /// Collective. Solves a step, or without one a steady state, from the present state. `interrupt` is collective too.
    pub fn solve(
        &mut self,
        equations: &mut Equations,
        step: Option<Accumulation>,
        interrupt: &dyn Fn() -> bool,
    ) -> Result<Outcome> {
        if equations.model.aquifer.is_some() {
            return self.solve_water_table(equations, step, interrupt);
        }
        let solve = &mut Solve::new(step, self.settings.tolerance);
        equations.hold_fixed_cells();
        equations.settle(step.is_none())?;
        equations.conditions.wells.mark_start();
        if self.jacobian.is_none() {
            self.assemble(equations, solve, false)?;
        }
        let mut residual = self.evaluate(equations, solve);
        loop {
            // 1. Stop if the state is good enough, or there is no use in going on.
            let (goals, mut aim) = (self.goals(&residual, solve), None);
            if goals.are_met(&residual, self.precision.is_stuck(solve.stalls)) {
                let Accuracy::Lacking(share) = self.accuracy(equations, solve, &residual)? else {
                    return Ok(failure::empty_well(equations).map_or(Outcome::Converged(residual), Outcome::Failed));
                };
                aim = Some(Forcing::aim_for_accuracy(&residual, goals, share));
            }
            if let Some(why) = self.hopeless(equations, &residual, solve) {
                return Ok(Outcome::Failed(why));
            }
            if interrupt() {
                return Ok(Outcome::Interrupted);
            }

            // 2. Solve for the update.
            self.refresh(equations, solve)?;
            let is_refinement = aim.is_some();
            let aim = aim.unwrap_or_else(|| self.forcing.aim(&residual, goals, solve.acceleration.is_on()));
            let solved = self.find_update(equations, solve, &residual, aim)?;
            if !is_refinement && !is_usable(&solved, &residual) {
                return Ok(Outcome::Failed(failure::linear_solver(&equations.model, &self.deficit, solved.iterations)));
            }

            // 3. Move, and learn from what that did to the residual.
            let is_whole = self.advance(equations, solve);
            equations.settle(step.is_none())?;
            let reduction =
                Reduction { before: residual.norm, predicted: solved.norm, after: self.evaluate(equations, solve) };
            residual = reduction.after;
            solve.stalls = if reduction.has_stalled() && is_whole { solve.stalls + 1 } else { 0 };
            solve.is_slow = reduction.is_slow() || !is_whole;
            if is_whole && residual.excess > self.goals(&residual, solve).norm {
                self.forcing.observe(&reduction);
            }
        }
    }

    fn goals(&self, residual: &Residual, solve: &Solve) -> Goals {
        Goals::new(residual, self.settings.tolerance, solve.step.is_none())
    }

    /// Collective. Fills `deficit` for the present state.
    fn evaluate(&mut self, equations: &mut Equations, solve: &Solve) -> Residual {
        let (start, stiffness) = (Instant::now(), &self.jacobian.as_ref().expect(ASSEMBLED).stiffness);
        let residual = equations.residual(solve.step, stiffness, solve.iterations == 0, &mut self.deficit);
        self.effort.assembly += start.elapsed().as_secs_f64();
        residual
    }

    /// Collective. Why it is no use going on, if so.
    fn hopeless(&self, equations: &Equations, residual: &Residual, solve: &Solve) -> Option<String> {
        let (model, deficit) = (&equations.model, &self.deficit);
        let is_out_of_iterations = solve.iterations >= self.settings.max_newton_iterations;
        failure::empty_cell(equations)
            .or_else(|| (!residual.norm.is_finite()).then(|| failure::not_finite(model, deficit)))
            .or_else(|| {
                is_out_of_iterations.then(|| failure::too_many_iterations(model, deficit, residual, self.settings))
            })
    }

    /// Collective. Lets later solves start from the change that a step of length `dt` made since `start`, and watches
    /// that change for growth.
    pub fn remember(&mut self, equations: &Equations, start: &[f64], dt: f64) {
        let (clock, pseudo) = (Instant::now(), equations.pseudo());
        let Some(jacobian) = &mut self.jacobian else { return };
        let (changes, of_wells) = self.update.split_at_mut(pseudo.len());
        update(changes, |row, change| *change = pseudo[row] - start[row]);
        for (change, well) in of_wells.iter_mut().zip(wells_with_rows(equations)) {
            *change = well.pseudo - well.first_pseudo;
        }
        if let Some(coupled) = jacobian.remember(&self.update).filter(|_| equations.model.may_be_unstable()) {
            self.stability.watch(equations, &self.update, dt, coupled, &jacobian.stiffness.anchors);
        }
        self.effort.linear_solve += clock.elapsed().as_secs_f64();
    }
}
