//! Inexact Newton: the exact residual, a frozen Jacobian, and linear solves that go only as far as it is good.
//!
//! [`Newton::solve`] is the loop. It asks [`Goals`] and [`ErrorTest`] whether it is done, `refresh.rs` and
//! [`WorkingPrecision`] whether the Jacobian still serves, [`Forcing`] how far to solve, [`Acceleration`] for a better
//! update, and [`Switching`] how much of that to take.

use std::time::Instant;

use super::acceleration::Acceleration;
use super::convergence::{Accuracy, ErrorTest, Goals, Reduction};
use super::effort::Effort;
use super::equations::Equations;
use super::failure;
use super::forcing::Forcing;
use super::jacobian::Jacobian;
use super::links::wells_with_rows;
use super::precision::WorkingPrecision;
use super::residual::Residual;
use super::stability::Stability;
use super::switching::Switching;
use super::terms::Accumulation;
use crate::case;
use crate::error::Result;
use crate::kernels::sums::{largest, sum, update};
use crate::linear::{self, Target};

/// The share of its density that a cell keeps in one iteration, at least.
const DENSITY_KEPT: f64 = 0.1;
/// The most that the logarithm of a porosity changes in one iteration. Beyond it, the tangent overshoots.
const MOST_PORE_CHANGE: f64 = 2.0;
/// An error below this share of the absolute pressure is lost when the pressure is written.
const UNSEEN_ERROR: f64 = 1e-14;
/// An error that cannot be removed is worth a warning from this share of the pressures' size.
const DOUBTFUL_ERROR: f64 = 1e-4;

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

impl Solve<'_> {
    fn span(&self) -> Option<f64> {
        self.step.map(|step| step.span)
    }
}

pub struct Newton<'a> {
    settings: &'a case::Solver,
    precision: WorkingPrecision,
    forcing: Forcing,
    jacobian: Option<Jacobian>,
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
            jacobian: None,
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
        self.jacobian.take().map(|jacobian| jacobian.solver)
    }

    /// Collective. Solves a step, or without one a steady state, from the present state. `interrupt` is collective too.
    pub fn solve(
        &mut self,
        equations: &mut Equations,
        step: Option<Accumulation>,
        interrupt: &dyn Fn() -> bool,
    ) -> Result<Outcome> {
        let (acceleration, error_test) = (Acceleration::default(), ErrorTest::new(self.settings.tolerance));
        let solve = &mut Solve { step, iterations: 0, stalls: 0, is_slow: false, acceleration, error_test };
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
            let solved = self.solve_linear(equations, solve, aim);
            let is_usable =
                solved.converged || solved.norm <= 0.5 * residual.norm || residual.norm <= residual.round_off;
            if !is_usable && !is_refinement {
                if solved.iterations >= self.settings.max_linear_iterations || !self.precision.raise() {
                    return Ok(Outcome::Failed(failure::linear_solver(
                        &equations.model,
                        &self.deficit,
                        solved.iterations,
                    )));
                }
                self.assemble(equations, solve, true)?;
                solve.is_slow = false;
                continue;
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

    /// Collective. With `leaks_stop`, the leaks that were at their floor at the last residual are all but closed.
    fn assemble(&mut self, equations: &Equations, solve: &Solve, leaks_stop: bool) -> Result<()> {
        // The old one goes first, or both would be in memory.
        self.jacobian = None;
        let (precision, kind) = (self.precision.get(), self.settings.preconditioner);
        let jacobian = Jacobian::new(equations, solve.span(), precision, kind, leaks_stop, &mut self.effort)?;
        self.deficit.truncate(equations.pseudo().len());
        self.deficit.resize(jacobian.rows(), 0.0);
        self.update.resize(jacobian.rows(), 0.0);
        self.jacobian = Some(jacobian);
        Ok(())
    }

    /// Collective. Brings the Jacobian up to date as far as it must be, or else accelerates a slow iteration.
    fn refresh(&mut self, equations: &Equations, solve: &mut Solve) -> Result<()> {
        let jacobian = self.jacobian.as_mut().expect(ASSEMBLED);
        if !jacobian.serves(equations, solve.is_slow)
            || self.precision.raise_after(solve.stalls, equations.compression())
        {
            solve.acceleration.stop();
            solve.stalls = 0;
            self.forcing.jacobian_is_new();
            return self.assemble(equations, solve, true);
        }
        if jacobian.follow(equations, solve.span(), solve.is_slow, &mut self.effort)? {
            solve.acceleration.stop();
        } else if solve.is_slow {
            solve.acceleration.start();
        }
        Ok(())
    }

    /// Collective. Fills `update`.
    fn solve_linear(&mut self, equations: &Equations, solve: &mut Solve, aim: Goals) -> linear::Outcome {
        let (start, max_iterations) = (Instant::now(), self.settings.max_linear_iterations);
        let target = Target { norm: aim.norm, sum: aim.sum, max_iterations, project: solve.iterations == 0 };
        let solved = self.jacobian.as_mut().expect(ASSEMBLED).solver.solve(&self.deficit, &mut self.update, target);
        self.keep_floating_means(equations);
        solve.iterations += 1;
        self.effort.newton += 1;
        self.effort.linear += solved.iterations as u64;
        self.effort.linear_solve += start.elapsed().as_secs_f64();
        solved
    }

    /// Collective.
    fn keep_floating_means(&mut self, equations: &Equations) {
        if let Some(groups) = &equations.floating.found {
            groups.keep_means(&equations.model.comm, &equations.model.storage.pore_mass, &mut self.update);
        }
    }

    /// Collective. Moves the state by the update, or by a part of it. Tells whether it was the whole.
    fn advance(&mut self, equations: &mut Equations, solve: &mut Solve) -> bool {
        let (clock, rows) = (Instant::now(), equations.pseudo().len());
        let conditions = &equations.conditions;
        let can_switch = conditions.wells.can_switch() || conditions.boundaries.have_floors();
        let start = can_switch.then(|| equations.pseudo().to_vec());
        solve.acceleration.apply(&equations.model.comm, equations.pseudo(), &mut self.update[..rows]);
        let (changes, fluid) = (&self.update, equations.model.fluid);
        let most_loss = (1.0 - DENSITY_KEPT) / (fluid.compressibility * fluid.density);
        equations.change(|row, pseudo, storage| {
            let (least, most) = (-most_loss * fluid.density_at(pseudo), MOST_PORE_CHANGE / storage.softness(row));
            let change = if changes[row] < least { least } else { changes[row] };
            pseudo + if change.abs() > most { most.copysign(change) } else { change }
        });
        self.effort.assembly += clock.elapsed().as_secs_f64();
        start.is_none_or(|start| !self.step_back(equations, solve, &start))
    }

    /// Collective. Shortens the step just made from `start`, if it leapt too far over a switch. Tells whether it did.
    fn step_back(&mut self, equations: &mut Equations, solve: &mut Solve, start: &[f64]) -> bool {
        let (comm, pseudo) = (equations.model.comm.clone(), equations.pseudo());
        update(&mut self.update[..start.len()], |row, change| *change = pseudo[row] - start[row]);
        let slope = |newton: &Self| {
            let (update, deficit) = (&newton.update, &newton.deficit);
            comm.sum(sum(start.len(), |row| [update[row] * deficit[row]])[0])
        };
        let (first_slope, stopped) = (slope(self), equations.stopped_leaks());
        let rates_at_limits = equations.conditions.wells.rates_at_limits(&equations.model.fluid);
        equations.solve_wells();
        self.evaluate(equations, solve);
        let switching = Switching {
            first_slope,
            last_slope: slope(self),
            well_switches: equations.conditions.wells.switches_since(&equations.model.fluid, &rates_at_limits),
            leaks_switch: comm.any(equations.stopped_leaks() != stopped),
        };
        if !switching.overshoots() {
            return false;
        }
        switching.search(|length| {
            let changes = &self.update;
            equations.change(|row, _, _| start[row] + length * changes[row]);
            equations.solve_wells();
            self.evaluate(equations, solve);
            slope(self)
        });
        solve.acceleration.stop();
        true
    }

    /// Collective. Judges the error of a state whose residual is small enough.
    fn accuracy(&mut self, equations: &Equations, solve: &mut Solve, residual: &Residual) -> Result<Accuracy> {
        let (model, goal) = (&equations.model, solve.error_test.goal);
        let scale = equations.pressure_scale().max(UNSEEN_ERROR * model.fluid.datum.abs() / goal);
        let (rows, deficit) = (equations.pseudo().len(), &self.deficit);
        if residual.norm == 0.0 || Jacobian::error_bound(equations, solve.span(), &deficit[..rows]) <= goal * scale {
            return Ok(Accuracy::Enough);
        }
        solve.is_slow = false;
        self.refresh(equations, solve)?;
        let start = Instant::now();
        self.jacobian.as_mut().expect(ASSEMBLED).solver.estimate(&self.deficit, &mut self.update);
        self.keep_floating_means(equations);
        let errors = &self.update;
        let error = model.comm.max(largest(model.mesh.owned, |cell| [errors[cell]])[0]);
        self.effort.linear_solve += start.elapsed().as_secs_f64();

        let is_last = solve.iterations >= self.settings.max_newton_iterations;
        let accuracy = match solve.error_test.judge(error / scale) {
            Accuracy::Lacking(_) if is_last => Accuracy::Unreachable,
            accuracy => accuracy,
        };
        if accuracy == Accuracy::Unreachable && error > DOUBTFUL_ERROR * scale && self.doubt.is_none() {
            self.doubt = Some(format!(
                "the pressure of {} may be off by {error:.1e} Pa: only very tight rock connects it to the rest, and the \
                 solver could not do better. Lower the contrast in permeability, or leave the tightest rock out",
                failure::where_largest(model, errors)
            ));
        }
        Ok(accuracy)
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
        if let Some(coupled) = jacobian.solver.remember(&self.update) {
            self.stability.watch(equations, &self.update, dt, coupled, &jacobian.stiffness.anchors);
        }
        self.effort.linear_solve += clock.elapsed().as_secs_f64();
    }
}
