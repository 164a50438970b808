//! The runs of a fit: from values of the parameters to weighted residuals, on groups of ranks side by side.

use crate::case::{Case, Measured, Observations, Parameter, Stepping, Time};
use crate::error::{Error, Result};
use crate::output::Status;
use crate::parallel::Groups;
use crate::simulation::domain::{Change, Domain};
use crate::simulation::observer::InMemory;
use crate::simulation::options::Options;
use crate::simulation::run::run_on;
use crate::simulation::stops;

/// How the residuals of all probes and wells become one vector.
pub struct Weights {
    /// For each gauge, what multiplies each of its residuals.
    factors: Vec<Vec<f64>>,
    /// Those of the observations that count, in the order of the vector.
    counted: Vec<(usize, usize)>,
    /// Of the weighted residuals: `m` if all are heads, and otherwise `Pa`.
    pub unit: &'static str,
    /// The 2-norm of the weights.
    pub norm: f64,
    /// One pascal, in the unit.
    pub pascal: f64,
    /// How many observations lie outside the run.
    pub outside: usize,
}

impl Weights {
    pub fn new(case: &Case) -> Self {
        let end = if let Time::Transient(stepping) = &case.time { stepping.end * (1.0 + 1e-12) } else { f64::INFINITY };
        let all: Vec<Option<&Observations>> = case.gauges().map(|(_, observations)| observations).collect();
        let are_heads = case.groundwater.is_some() || all.iter().flatten().all(|own| own.measured == Measured::Head);
        let weight = case.fluid.density * case.fluid.head_gravity;
        let pascal = if are_heads { weight.recip() } else { 1.0 };
        let (mut factors, mut counted, mut squares, mut outside) = (vec![Vec::new(); all.len()], Vec::new(), 0.0, 0);
        for (gauge, own) in all.into_iter().enumerate().filter_map(|(gauge, own)| Some((gauge, own?))) {
            let unit = if own.measured == Measured::Head { weight * pascal } else { pascal };
            factors[gauge] = own.weights.iter().map(|weight| weight * unit).collect();
            for (observation, (time, weight)) in
                own.times.iter().zip(&own.weights).enumerate().filter(|(_, (_, weight))| **weight > 0.0)
            {
                if (0.0..=end).contains(time) {
                    counted.push((gauge, observation));
                    squares += weight * weight;
                } else {
                    outside += 1;
                }
            }
        }
        Self { factors, counted, unit: if are_heads { "m" } else { "Pa" }, norm: f64::sqrt(squares), pascal, outside }
    }

    pub fn count(&self) -> usize {
        self.counted.len()
    }
}

#[derive(Clone)]
pub struct Run {
    /// How far each parameter is through its range.
    pub shares: Vec<f64>,
    pub residuals: Vec<f64>,
    /// Where its steps ended.
    pub steps: Vec<f64>,
    /// What the solver's tolerance may add to the 2-norm of the residuals.
    pub noise: f64,
}

/// Why a fit cannot go on.
pub enum Halt {
    Stopped(String),
    Failed(Error),
}

impl From<Error> for Halt {
    fn from(error: Error) -> Self {
        Self::Failed(error)
    }
}

pub struct Runner<'a> {
    pub groups: &'a Groups,
    pub case: &'a Case,
    pub parameters: &'a [Parameter],
    pub weights: &'a Weights,
    pub options: &'a Options,
    pub domain: Domain,
    pub runs: u64,
}

/// The case at these shares of its parameters' ranges.
pub fn case_at(case: &Case, parameters: &[Parameter], shares: &[f64]) -> Result<Case> {
    let values: Vec<f64> = parameters.iter().zip(shares).map(|(own, &share)| own.value_at(share)).collect();
    case.with_values(parameters, &values)
}

impl Runner<'_> {
    /// Collective over the group. `None` if the job was asked to stop.
    fn run(&mut self, shares: &[f64], steps: Option<&[f64]>) -> Result<Option<Run>> {
        let mut case = self.groups.own.agree(case_at(self.case, self.parameters, shares))?;
        case.output.fields.clear();
        if let Time::Transient(stepping) = &mut case.time {
            // Every run must reach every observation.
            stepping.stop_when_steady = None;
            if let Some(ends) = steps {
                *stepping =
                    Stepping { step: None, step_ends: ends.into(), tolerance: None, max_step: None, ..*stepping };
            }
        }
        let (own, mut results) = (self.domain.adapt(&case, Change::Numbers)?, InMemory::default());
        let summary = run_on(own.as_ref().unwrap_or(&self.domain), &case, &self.options.in_memory(), &mut results)?;
        if summary.status == Status::Stopped {
            return Ok(None);
        }
        let Weights { factors, counted, norm, pascal, .. } = self.weights;
        let mut residuals = vec![f64::NAN; counted.len()];
        for misfit in &results.misfits {
            if let Ok(place) = counted.binary_search(&(misfit.gauge, misfit.observation)) {
                residuals[place] = factors[misfit.gauge][misfit.observation] * misfit.residual;
            }
        }
        if !residuals.iter().all(|residual| residual.is_finite()) {
            return Err(Error::run(format!(
                "{}: the run has no finite value for some observation",
                case.path.display()
            )));
        }
        let column = |name: &str| results.columns.iter().position(|own| own == name).expect("every history has it");
        let (time, mean) = (column("time"), column("mean_pressure"));
        let drift = results.rows.iter().map(|row| (row[mean] - results.rows[0][mean]).abs()).fold(0.0, f64::max);
        Ok(Some(Run {
            shares: shares.into(),
            residuals,
            steps: results.rows[1..].iter().map(|row| row[time]).collect(),
            noise: case.solver.tolerance * (summary.pressure_range + drift) * pascal * norm,
        }))
    }

    /// Collective over the world. Runs the `points` side by side, on the given `steps` or else on the case's own. Every rank
    /// gets each run, or its error.
    pub fn run_all(&mut self, points: &[Vec<f64>], steps: Option<&[f64]>) -> Result<Vec<Result<Run>>, Halt> {
        let (groups, world) = (self.groups, &self.groups.world);
        let is_mine = |point: usize| point % groups.count == groups.index;
        let mut outcomes = Vec::new();
        for (point, shares) in points.iter().enumerate() {
            let is_stopped = outcomes.iter().any(|outcome| matches!(outcome, Some(Ok(None))));
            outcomes.push(is_mine(point).then(|| if is_stopped { Ok(None) } else { self.run(shares, steps) }));
        }
        groups.wait_for_all();
        self.runs += points.len() as u64;
        let is_cut_short = world.any(outcomes.iter().any(|outcome| matches!(outcome, Some(Ok(None)))));
        match stops::before(world, self.options, 0.0) {
            Some(why) => return Err(Halt::Stopped(why.into())),
            None if is_cut_short => return Err(Halt::Stopped(stops::LATE.into())),
            None => {}
        }
        let share = |(point, outcome): (usize, Option<Result<Option<Run>>>)| {
            let (run, teller) =
                (world.agree(outcome.transpose())?.flatten(), groups.ranks_of(point % groups.count).start);
            let Run { residuals, steps, noise, .. } =
                run.unwrap_or(Run { shares: vec![], residuals: vec![], steps: vec![], noise: 0.0 });
            let [residuals, steps, noise] =
                [&residuals[..], &steps, &[noise]].map(|numbers| world.broadcast(teller, numbers));
            Ok(Run { shares: points[point].clone(), residuals, steps, noise: noise[0] })
        };
        Ok(outcomes.into_iter().enumerate().map(share).collect())
    }

    /// Collective over the world. The same for one point.
    pub fn run_one(&mut self, shares: &[f64], steps: Option<&[f64]>) -> Result<Result<Run>, Halt> {
        Ok(self.run_all(&[shares.into()], steps)?.remove(0))
    }
}
