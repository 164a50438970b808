//! The search: the trust-region reflective method of the crate `basin`, on each parameter's share of its range.
//!
//! Every rank takes the same steps, from the same residuals. Adapted time steps would make the misfit jump between
//! neighbouring points, so a *round* of the search keeps those of its first run. The next round starts from the steps
//! that suit the point it has reached.

use std::cell::RefCell;

use basin::{
    BoxBounds, ConstraintDescription, ConstraintSet, ConstraintSolveError, Constraints, CostFunction, DenseMatrix,
    Executor, Jacobian, Residual, StepOutcome, TrustRegionReflective,
};

use super::linear::dot;
use super::point::{Goal, Point};
use super::runs::{Halt, Run, Runner};
use crate::error::Result;

const MOST_ROUNDS: usize = 4;
/// So many shorter and shorter steps are tried from one point.
const MOST_TRIALS: usize = 8;
/// Of the trust region at the start, in shares of the ranges.
const FIRST_RADIUS: f64 = 0.5;

struct Round<'a, 'b> {
    runner: RefCell<&'a mut Runner<'b>>,
    /// Those of all its runs, unless the case's own are fixed.
    steps: Option<Vec<f64>>,
    /// Makes the first residuals' norm 1.
    scale: f64,
    bounds: [Vec<f64>; 2],
    last_run: RefCell<Run>,
    /// The best so far, at which the method has asked for the Jacobian.
    point: RefCell<Option<Point>>,
}

impl Round<'_, '_> {
    fn run_at(&self, shares: &[f64]) -> Result<Result<Run>, Halt> {
        if self.last_run.borrow().shares != shares {
            match self.runner.borrow_mut().run_one(shares, self.steps.as_deref())? {
                Ok(run) => self.last_run.replace(run),
                failed => return Ok(failed),
            };
        }
        Ok(Ok(self.last_run.borrow().clone()))
    }
}

impl Constraints for &Round<'_, '_> {
    type Set = ConstraintSet<BoxBounds<Vec<f64>>>;

    fn constraints(&self) -> <Self::Set as ConstraintDescription>::Borrowed<'_> {
        ConstraintSet::new().with_bounds(BoxBounds::new(Some(&self.bounds[0]), Some(&self.bounds[1])))
    }
}

impl CostFunction for &Round<'_, '_> {
    type Param = Vec<f64>;
    type Output = f64;
    type Error = Halt;

    fn cost(&self, shares: &Vec<f64>) -> Result<f64, Halt> {
        self.residual(shares).map(|residuals| 0.5 * dot(&residuals, &residuals))
    }
}

impl Residual for &Round<'_, '_> {
    type Param = Vec<f64>;
    type Output = Vec<f64>;
    type Error = Halt;

    /// A run that fails is infinitely far off, so the method tries a shorter step.
    fn residual(&self, shares: &Vec<f64>) -> Result<Vec<f64>, Halt> {
        Ok(match self.run_at(shares)? {
            Ok(run) => run.residuals.iter().map(|residual| self.scale * residual).collect(),
            Err(_) => vec![f64::INFINITY; self.last_run.borrow().residuals.len()],
        })
    }
}

impl Jacobian for &Round<'_, '_> {
    type Jacobian = DenseMatrix;

    /// A column that is only noise would lead its parameter astray, and is left out.
    fn jacobian(&self, shares: &Vec<f64>) -> Result<DenseMatrix, Halt> {
        let run = self.run_at(shares)??;
        let point = Point::new(&mut self.runner.borrow_mut(), run)?;
        let scales: Vec<f64> = point.columns.iter().map(|own| if own.is_seen() { self.scale } else { 0.0 }).collect();
        let entry = |row: usize, column: usize| scales[column] * point.columns[column].values[row];
        let matrix = DenseMatrix::from_fn(point.run.residuals.len(), shares.len(), entry);
        self.point.replace(Some(point));
        Ok(matrix)
    }
}

fn halt(error: ConstraintSolveError<Halt>) -> Halt {
    match error {
        ConstraintSolveError::Evaluation(halt) => halt,
        _ => unreachable!("the bounds are 0 and 1"),
    }
}

/// Is told of each point that the search reaches, and of the runs so far.
pub type Watcher<'a> = dyn FnMut(&Point, u64) -> Result<()> + 'a;

/// Collective over the world. Searches from a `run` on its steps, and counts the `iterations` that are left down.
fn round(runner: &mut Runner, run: Run, iterations: &mut u32, watch: &mut Watcher) -> Result<Point, Halt> {
    let (start, steps) = (run.shares.clone(), runner.case.adapts_steps().then(|| run.steps.clone()));
    let round = Round {
        runner: RefCell::new(runner),
        steps,
        scale: Some(dot(&run.residuals, &run.residuals).sqrt().recip()).filter(|own| own.is_finite()).unwrap_or(1.0),
        bounds: [0.0, 1.0].map(|bound| vec![bound; start.len()]),
        last_run: RefCell::new(run),
        point: RefCell::new(None),
    };
    let method = TrustRegionReflective::new()
        .with_absolute_scaled_gradient_tolerance(None)
        .with_initial_radius(FIRST_RADIUS)
        .with_max_inner_attempts(MOST_TRIALS);
    let mut search = Executor::from_start(&round, method, start).max_iter(u64::MAX).into_stepper().map_err(halt)?;
    loop {
        let point = round.point.borrow().clone().expect("the method starts with a Jacobian");
        watch(&point, round.runner.borrow().runs)?;
        if point.distance_to(Goal::ON_SAME_STEPS) <= 1.0 || *iterations == 0 {
            return Ok(point);
        }
        *iterations -= 1;
        if search.step().map_err(halt)? != StepOutcome::Continue {
            return Ok(round.point.take().unwrap_or(point));
        }
    }
}

/// Collective over the world. The best point, and whether the search has converged there.
pub fn search(
    runner: &mut Runner,
    mut run: Run,
    mut iterations: u32,
    watch: &mut Watcher,
) -> Result<(Point, bool), Halt> {
    for count in 1.. {
        let mut point = round(runner, run, &mut iterations, watch)?;
        let goal = if iterations == 0 { Goal::ON_NEW_STEPS } else { Goal::AT_LEAST };
        let has_converged = point.distance_to(goal) <= 1.0;
        if runner.case.adapts_steps() {
            let adapted = runner.run_one(&point.run.shares, None)??;
            let has_new_steps = adapted.steps != point.run.steps;
            point.run = adapted.clone();
            if has_new_steps && point.distance_to(Goal::ON_NEW_STEPS) > 1.0 && iterations > 0 && count < MOST_ROUNDS {
                run = adapted;
                continue;
            }
        }
        return Ok((point, has_converged));
    }
    unreachable!("the last round returns")
}
