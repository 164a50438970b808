//! A point of the search with its Jacobian, and whether the search may end there.

use super::linear::{Column, Inverse, dot};
use super::runs::{Halt, Run, Runner};
use crate::case::Parameter;
use crate::error::Result;

/// The step of a difference, as a share of the parameter's value. It is also about the difference's relative error.
const DIFFERENCE: f64 = 1e-3;
/// A value near 0 counts as this share of its range, if the range reaches 0.
const LEAST_VALUE: f64 = 0.01;
/// A parameter is at a bound if it is within this share of a difference's step, and the misfit falls beyond it.
const AT_BOUND: f64 = 0.1;

/// How small the step that is left must be: in standard errors, or by the share of the sum of squares that it would
/// remove, or in steps of a difference. Any one suffices.
#[derive(Clone, Copy)]
pub struct Goal {
    standard_errors: f64,
    gain: f64,
    differences: f64,
}

impl Goal {
    pub const ON_SAME_STEPS: Self = Self { standard_errors: 0.02, gain: 1e-6, differences: 0.003 };
    /// Other time steps have another error, which is not worth pursuing so far.
    pub const ON_NEW_STEPS: Self = Self { standard_errors: 0.1, gain: 1e-4, differences: 0.1 };
    /// Where no step lowers the misfit any more, because of the noise of the runs.
    pub const AT_LEAST: Self = Self { standard_errors: 0.5, gain: 1e-3, differences: 1.0 };
}

/// The step of a difference, as a share of the range.
fn difference(parameter: &Parameter, share: f64) -> f64 {
    let [low, high] = parameter.range;
    let least = if low <= 0.0 && 0.0 <= high { LEAST_VALUE * parameter.span() } else { 0.0 };
    let size = if parameter.is_logarithmic { 1.0 } else { parameter.value_at(share).abs().max(least) };
    // A narrow range far from 0, as of a pressure, sets the scale itself.
    DIFFERENCE * (size / parameter.span()).min(1.0)
}

#[derive(Clone)]
pub struct Point {
    pub run: Run,
    /// By the share of each range.
    pub columns: Vec<Column>,
    differences: Vec<f64>,
}

impl Point {
    /// Collective over the world. Each column is a run with one parameter moved, on the very steps of `run`.
    pub fn new(runner: &mut Runner, run: Run) -> Result<Self, Halt> {
        let parameters = runner.parameters;
        let differences: Vec<f64> =
            parameters.iter().zip(&run.shares).map(|(own, &share)| difference(own, share)).collect();
        let moved = |at: usize, sign: f64| {
            let mut shares = run.shares.clone();
            shares[at] += sign * differences[at];
            (0.0..=1.0).contains(&shares[at]).then_some(shares)
        };
        let inwards = |at| moved(at, 1.0).or(moved(at, -1.0)).expect("a step is a small part of the range");
        let points: Vec<_> = (0..parameters.len()).map(inwards).collect();
        let mut columns = Vec::new();
        for (at, outcome) in runner.run_all(&points, Some(&run.steps))?.into_iter().enumerate() {
            let other = match (outcome, moved(at, -1.0).filter(|back| *back != points[at])) {
                (Err(_), Some(back)) => runner.run_one(&back, Some(&run.steps))?,
                (outcome, _) => outcome,
            };
            let other = other.map_err(|error| error.within(format!("with {} changed a little", parameters[at].key)))?;
            let step = other.shares[at] - run.shares[at];
            let values: Vec<f64> =
                other.residuals.iter().zip(&run.residuals).map(|(now, base)| (now - base) / step).collect();
            let error = (run.noise / step.abs()).max(DIFFERENCE * dot(&values, &values).sqrt());
            columns.push(Column { values, error });
        }
        Ok(Self { run, columns, differences })
    }

    pub fn squares(&self) -> f64 {
        dot(&self.run.residuals, &self.run.residuals)
    }

    pub fn is_at_bound(&self, at: usize) -> bool {
        let (share, slope) = (self.run.shares[at], dot(&self.columns[at].values, &self.run.residuals));
        let room = if slope > 0.0 { share } else { 1.0 - share };
        self.columns[at].is_seen() && room <= AT_BOUND * self.differences[at]
    }

    /// The variance of a weighted residual, if `rank` of them have been used up by the fit.
    pub fn variance(&self, rank: usize) -> Option<f64> {
        self.run.residuals.len().checked_sub(rank).filter(|&free| free > 0).map(|free| self.squares() / free as f64)
    }

    /// The Gauss-Newton step of the parameters that are not at a bound, over the largest that the `goal` allows.
    pub fn distance_to(&self, goal: Goal) -> f64 {
        let free: Vec<usize> = (0..self.columns.len()).filter(|&at| !self.is_at_bound(at)).collect();
        let columns: Vec<&Column> = free.iter().map(|&at| &self.columns[at]).collect();
        let gradient: Vec<f64> = columns.iter().map(|column| dot(&column.values, &self.run.residuals)).collect();
        let inverse = Inverse::of(&columns);
        let step = inverse.times(&gradient);
        let variance = self.variance(inverse.rank).unwrap_or(0.0);
        let allowed = (goal.standard_errors.powi(2) * variance).max(goal.gain * self.squares());
        let in_differences =
            free.iter().zip(&step).map(|(&at, step)| step.abs() / self.differences[at]).fold(0.0, f64::max);
        (in_differences / goal.differences).min((dot(&gradient, &step) / allowed).sqrt())
    }
}
