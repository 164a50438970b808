//! Inexact Newton: the exact residual, a frozen Jacobian, and linear solves that go only as far as it is good.
//!
//! A state has converged when the residual's 2-norm is below the tolerance times that of its terms, and its sum is
//! below the tolerance times the mass moved. What is round-off counts in neither.

use std::time::Instant;

use super::anderson::Anderson;
use super::equations::{Accumulation, Equations, Residual};
use super::jacobian::Jacobian;
use super::links::Role;
use super::stability::Stability;
use crate::case;
use crate::error::Result;
use crate::flow::wells::controls::{Mode, Switching, Well};
use crate::kernels::sums::{largest, sum, update};
use crate::linear::{self, Precision, Preconditioner, Target};

/// An iteration that leaves this share of the residual calls for a fresher Jacobian, or for acceleration.
const SLOW: f64 = 0.05;
/// A steady state goes on to this share of the tolerance: without storage, a residual hides a larger error.
const STEADY_SHARE: f64 = 0.01;
/// The share of its density that a cell keeps in one iteration, at least.
const KEPT: f64 = 0.1;
/// A cell is empty at this share of the datum's density.
const EMPTY: f64 = 1e-9;

/// Wells that have switched in this many iterations of a solve are taken to cycle.
const SWITCHES: usize = 8;

const ASSEMBLED: &str = "a solve assembles the Jacobian first";

/// Iterations, and seconds by phase.
#[derive(Clone, Copy, Debug, Default)]
pub struct Effort {
    pub newton: u64,
    pub linear: u64,
    pub assembly: f64,
    pub linear_setup: f64,
    pub linear_solve: f64,
}

pub enum Outcome {
    Converged(Residual),
    /// Why and where.
    Failed(String),
    Interrupted,
}

/// How one solve has gone so far.
#[derive(Default)]
struct Course {
    is_steady: bool,
    iterations: usize,
    /// Iterations in a row that did not halve the residual.
    stalls: usize,
    /// The residual's norm before the last update, and what the linear solve left of it.
    before: Option<(f64, f64)>,
    anderson: Option<Anderson>,
    /// Iterations in which a well switched, and how wells may switch in the next.
    switches: usize,
    switching: Switching,
}

impl Course {
    /// Collective. Settles the wells, and tells whether their modes stand.
    fn settle(&mut self, equations: &mut Equations) -> Result<bool> {
        let modes = equations.wells.modes();
        let settled = equations.settle(self.is_steady, self.switching)?;
        let has_cycled = self.switches >= SWITCHES;
        self.switches += usize::from(equations.wells.modes() != modes);
        self.switching = match (has_cycled, self.switches >= SWITCHES) {
            (true, _) => Switching::Held,
            (false, true) => Switching::Lifted,
            (false, false) => Switching::Free,
        };
        Ok(settled)
    }
}

pub struct Newton<'a> {
    settings: &'a case::Solver,
    precision: Precision,
    jacobian: Option<Jacobian>,
    /// The share of a residual that an exact linear solve would leave, as last seen.
    mismatch: f64,
    /// `−r`, and the update. Both have a place for each well's row.
    deficit: Vec<f64>,
    update: Vec<f64>,
    pub effort: Effort,
    pub stability: Stability,
}

impl<'a> Newton<'a> {
    pub fn new(settings: &'a case::Solver) -> Self {
        let (deficit, update, effort) = (Vec::new(), Vec::new(), Effort::default());
        let (precision, stability) = (Precision::Single, Stability::default());
        Self { settings, precision, jacobian: None, mismatch: 1e-5, deficit, update, effort, stability }
    }

    pub fn jacobian(&mut self) -> Option<&mut Jacobian> {
        self.jacobian.as_mut()
    }

    /// Frees the matrix and the work space.
    pub fn release(&mut self) {
        (self.jacobian, self.deficit, self.update) = (None, Vec::new(), Vec::new());
    }

    /// Collective.
    fn assemble(&mut self, equations: &Equations, span: Option<f64>, leaks_stop: bool) -> Result<()> {
        let preconditioner = match self.settings.preconditioner {
            case::Preconditioner::Amg => Preconditioner::Amg,
            case::Preconditioner::Jacobi => Preconditioner::Jacobi,
            case::Preconditioner::Hypre => Preconditioner::Hypre,
        };
        self.jacobian = None;
        let jacobian = Jacobian::new(equations, span, (self.precision, preconditioner), leaks_stop, &mut self.effort)?;
        self.deficit.resize(jacobian.rows, 0.0);
        self.update.resize(jacobian.rows, 0.0);
        self.jacobian = Some(jacobian);
        Ok(())
    }

    /// Collective. Solves a step, or without one a steady state, from the present state. `interrupt` is collective too.
    pub fn solve(
        &mut self,
        equations: &mut Equations,
        step: Option<Accumulation>,
        interrupt: &dyn Fn() -> bool,
    ) -> Result<Outcome> {
        let (span, mut course) =
            (step.map(|step| step.span), Course { is_steady: step.is_none(), ..Course::default() });
        loop {
            let is_held = course.switching == Switching::Held;
            let settled = course.settle(equations)?;
            if course.iterations == 0 {
                equations.wells.list.iter_mut().for_each(|well| well.first_pseudo = well.pseudo);
            }
            if self.jacobian.is_none() {
                self.assemble(equations, span, false)?;
            }
            let (start, jacobian) = (Instant::now(), self.jacobian.as_ref().expect(ASSEMBLED));
            let residual = equations.residual(
                step,
                &jacobian.stiffness,
                &jacobian.anchors,
                course.iterations == 0,
                &mut self.deficit,
            );
            self.effort.assembly += start.elapsed().as_secs_f64();

            let slow = self.observe(&residual, &mut course);
            if self.has_converged(&residual, &course) {
                if settled {
                    return Ok(empty_well(equations).map_or(Outcome::Converged(residual), Outcome::Failed));
                } else if is_held {
                    (course.switching, course.before) = (Switching::Free, None);
                    continue;
                }
            }
            if let Some(why) = self.hopeless(equations, &residual, course.iterations) {
                return Ok(Outcome::Failed(why));
            }
            if interrupt() {
                return Ok(Outcome::Interrupted);
            }
            self.refresh(equations, span, slow, &mut course)?;

            let solved = self.solve_linear(equations.mesh.owned, &residual, &course);
            course.iterations += 1;
            if solved.converged || solved.norm <= 0.5 * residual.norm || residual.norm <= residual.round_off {
                course.before = Some((residual.norm, solved.norm));
                self.apply_update(equations, &mut course);
            } else if self.precision == Precision::Single && solved.iterations < self.settings.max_linear_iterations {
                (self.precision, course.before) = (Precision::Double, None);
                self.assemble(equations, span, equations.boundaries.have_leaks())?;
            } else {
                return Ok(Outcome::Failed(format!(
                    "the linear solver did not converge in {} iterations. {} Try preconditioner = \"amg\", a larger \
                     solver.max_linear_iterations, or less distorted cells. On thin, distorted cells the \
                     non-symmetric rule is unstable, and quadrature = \"symmetric\" is not",
                    solved.iterations,
                    self.worst_cell(equations)
                )));
            }
        }
    }

    /// The norm and the sum that a residual must come down to.
    fn goals(&self, residual: &Residual, course: &Course) -> (f64, f64) {
        let tolerance = self.settings.tolerance;
        (
            tolerance * residual.terms * if course.is_steady { STEADY_SHARE } else { 1.0 },
            (tolerance * residual.moved).max(residual.sum_round_off),
        )
    }

    fn has_converged(&self, residual: &Residual, course: &Course) -> bool {
        let (norm_goal, sum_goal) = self.goals(residual, course);
        // Ill-conditioned vertex blocks have more round-off than most, which no iteration removes.
        let is_stuck = course.stalls >= 3 && self.precision == Precision::Double;
        let is_noise = is_stuck && residual.norm <= 100.0 * residual.round_off;
        let sum_is_met = residual.sum.abs() <= sum_goal * if is_noise { 100.0 } else { 1.0 };
        sum_is_met && (residual.excess <= norm_goal || is_noise) && residual.norm.is_finite()
    }

    /// Learns from what the last update left of the residual. Tells whether the Jacobian is to blame for slowness.
    fn observe(&mut self, residual: &Residual, course: &mut Course) -> bool {
        let Some((before, linear)) = course.before else { return false };
        let left = residual.norm / before;
        course.stalls = if left > 0.5 { course.stalls + 1 } else { 0 };
        let shows = residual.norm > 1.5 * linear && residual.excess > 0.5 * residual.norm;
        let unforeseen = (residual.norm.powi(2) - linear.powi(2)).max(0.0).sqrt() / before;
        if residual.excess > self.goals(residual, course).0 {
            self.mismatch = if shows { unforeseen } else { self.mismatch.min(0.5 * left) };
        }
        shows && left > SLOW
    }

    /// Collective. Brings the Jacobian up to date as far as it must be, or else accelerates a `slow` iteration.
    fn refresh(&mut self, equations: &Equations, span: Option<f64>, slow: bool, course: &mut Course) -> Result<()> {
        let jacobian = self.jacobian.as_mut().expect(ASSEMBLED);
        let serves = jacobian.serves(equations, slow);
        // Where the density is all but uniform, only rounding can make the iteration stall.
        let patience = if equations.compression() < SLOW { 2 } else { 10 };
        let too_coarse = serves && self.precision == Precision::Single && course.stalls >= patience;
        if too_coarse || !serves {
            self.precision = if too_coarse { Precision::Double } else { self.precision };
            (course.anderson, course.stalls, self.mismatch) = (None, 0, self.mismatch.min(1e-3));
            return self.assemble(equations, span, equations.boundaries.have_leaks());
        }
        if jacobian.follow(equations, span, slow, &mut self.effort)? {
            course.anderson = None;
        } else if slow {
            course.anderson.get_or_insert_default();
        }
        Ok(())
    }

    /// Collective. Solves for the update, as far as the Jacobian is good or the tolerance asks.
    fn solve_linear(&mut self, cells: usize, residual: &Residual, course: &Course) -> linear::Outcome {
        let (start, (norm_goal, sum_goal)) = (Instant::now(), self.goals(residual, course));
        let reachable = self.mismatch.min(if course.anderson.is_some() { 1e-3 } else { 1e-2 }) * residual.norm;
        let norm = (0.5 * reachable).max(0.5 * norm_goal).max(1e-7 * residual.norm).max(0.01 * residual.round_off);
        let norm = norm.min(if residual.excess > norm_goal { 0.1 * residual.excess } else { 0.5 * residual.norm });
        // The sum matters only in the solve that may be the last.
        let sum = if reachable <= 10.0 * norm_goal.max(residual.round_off) { 0.3 * sum_goal } else { f64::INFINITY };
        let (max_iterations, project) = (self.settings.max_linear_iterations, course.iterations == 0);
        self.deficit[cells..].fill(0.0);
        let solver = &mut self.jacobian.as_mut().expect(ASSEMBLED).solver;
        let solved = solver.solve(&self.deficit, &mut self.update, Target { norm, sum, max_iterations, project });
        self.effort.linear_solve += start.elapsed().as_secs_f64();
        self.effort.linear += solved.iterations as u64;
        self.effort.newton += 1;
        solved
    }

    /// Collective.
    fn apply_update(&mut self, equations: &mut Equations, course: &mut Course) {
        let (start, update) = (Instant::now(), &mut self.update[..equations.mesh.owned]);
        if let Some(found) = &equations.floating.found {
            found.keep_means(&equations.comm, &equations.storage.pore_mass, update);
        }
        if let Some(anderson) = &mut course.anderson {
            anderson.accelerate(&equations.comm, equations.pseudo(), update);
        }
        let (update, fluid) = (&*update, equations.fluid);
        let most_loss = (1.0 - KEPT) / (fluid.compressibility * fluid.density);
        equations.change(|cell, pseudo, storage| {
            let (least, softness) = (-most_loss * fluid.density_at(pseudo), storage.softness(cell));
            let change = if update[cell] < least { least } else { update[cell] };
            // Pores that open exponentially would let Newton's tangent overshoot.
            pseudo + if softness * change.abs() > 2.0 { (2.0 / softness).copysign(change) } else { change }
        });
        self.effort.assembly += start.elapsed().as_secs_f64();
    }

    /// Collective. Lets later solves start from the change that a step made since `start`, and watches that
    /// change for growth.
    pub fn remember(&mut self, equations: &Equations, start: &[f64], dt: f64) {
        let (clock, pseudo) = (Instant::now(), equations.pseudo());
        let Some(jacobian) = &mut self.jacobian else { return };
        update(&mut self.update[..pseudo.len()], |cell, change| *change = pseudo[cell] - start[cell]);
        let has_row =
            |well: &&Well| Role::of(well) == Role::Row && well.bore.perforations[0].rank == equations.comm.rank();
        let rows = equations.wells.list.iter().filter(has_row);
        self.update[pseudo.len()..]
            .iter_mut()
            .zip(rows)
            .for_each(|(change, well)| *change = well.pseudo - well.first_pseudo);
        if let Some(coupled) = jacobian.solver.remember(&self.update) {
            let (change, storage) = (&self.update[..pseudo.len()], &equations.storage);
            let [stored] = sum(change.len(), |cell| [storage.capacity(cell, pseudo[cell]) * change[cell].powi(2)]);
            let mut energies = [jacobian.anchors.iter().map(|&(cell, sum)| sum * change[cell].powi(2)).sum(), stored];
            equations.comm.sum_each(&mut energies);
            self.stability.watch(equations, change, dt * (coupled + energies[0]) / energies[1]);
        }
        self.effort.linear_solve += clock.elapsed().as_secs_f64();
    }

    /// Collective. Why it is no use going on, if so.
    fn hopeless(&self, equations: &Equations, residual: &Residual, iteration: usize) -> Option<String> {
        let (comm, mesh, fluid) = (&equations.comm, equations.mesh, equations.fluid);
        if equations.compression() > 1.0 - EMPTY {
            let density = equations.state().density;
            let message = |cell| {
                format!(
                    "the density falls to zero in {}: more is taken out than the rock can give. Take less, or give \
                     the well a pressure limit",
                    mesh.describe_cell(cell)
                )
            };
            if let Err(why) = mesh.refuse_first(comm, mesh.owned, |cell| density[cell] < EMPTY * fluid.density, message)
            {
                return Some(why.to_string());
            }
        }
        if !residual.norm.is_finite() {
            Some(format!(
                "the residual is no longer finite. {} Check the magnitudes of the rates and pressures. Cells that \
                 are both long and skewed can make the method unstable too: `mfmfe-par check` rates them",
                self.worst_cell(equations)
            ))
        } else if iteration >= self.settings.max_newton_iterations {
            Some(format!(
                "Newton's method did not converge in {iteration} iterations: the residual is {:.1e} of its terms, and its sum \
                 {:.1e} of the mass moved, against a tolerance of {:e}. {} Try a larger solver.max_newton_iterations or solver.tolerance",
                residual.excess / residual.terms,
                residual.sum.abs() / residual.moved,
                self.settings.tolerance,
                self.worst_cell(equations)
            ))
        } else {
            None
        }
    }

    /// Collective. A sentence on where the residual is largest.
    fn worst_cell(&self, equations: &Equations) -> String {
        let (mesh, deficit) = (equations.mesh, &self.deficit);
        let size = |cell: usize| if deficit[cell].is_nan() { f64::INFINITY } else { deficit[cell].abs() };
        let worst = equations.comm.max(largest(mesh.owned, |cell| [size(cell)])[0]);
        let found =
            mesh.refuse_first(&equations.comm, mesh.owned, |cell| size(cell) == worst, |cell| mesh.describe_cell(cell));
        found.err().map_or(String::new(), |cell| format!("The residual is largest in {cell}."))
    }
}

/// A well whose rate would need a density of zero in its bore.
fn empty_well(equations: &Equations) -> Option<String> {
    let is_empty = |well: &&Well| well.mode != Mode::Shut && !well.pressure(&equations.fluid).is_finite();
    let name = &equations.wells.list.iter().find(is_empty)?.given.name;
    Some(format!(
        "the density falls to zero in well \"{name}\": the rock cannot give its rate. Take less, or give it a pressure limit"
    ))
}
