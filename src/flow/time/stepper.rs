//! A flow through time: the state, the steps that advance it, and what is measured after each.

use std::collections::BTreeMap;

use super::clock::{Clock, Step};
use crate::case::{Case, Scheme, Time};
use crate::error::{Error, Result};
use crate::flow::measure::budget::Budget;
use crate::flow::measure::norms;
use crate::flow::measure::probes::Probes;
use crate::flow::model::exact::Exact;
use crate::flow::model::rock::{Properties, Rocks};
use crate::flow::setup::{self, Choice};
use crate::flow::solve::equations::{Accumulation, Equations};
use crate::flow::solve::newton::{Newton, Outcome};
use crate::flow::wells::controls::{Mode, Switching, Well};
use crate::kernels::sums::{largest, sum, tabulate, update};
use crate::mesh::Mesh;
use crate::mfmfe::Condition;
use crate::parallel::Comm;

/// Named arrays, as a checkpoint holds them.
pub type Arrays = BTreeMap<String, Vec<f64>>;

const STATES: [&str; 3] = ["pressure", "pressure_1_back", "pressure_2_back"];
const INITIAL: &str = "initial_pressure";

pub struct Flow<'a> {
    case: &'a Case,
    pub equations: Equations<'a>,
    pub newton: Newton<'a>,
    /// `None` in a steady run.
    pub clock: Option<Clock<'a>>,
    pub budget: Budget,
    pub probes: Probes<'a>,
    pub exact: Option<Exact<'a>>,
    /// The largest error norms so far.
    pub errors: [f64; 4],
    /// `ψ` one and two steps back, as far as the scheme and the error estimate need it.
    earlier: Vec<Vec<f64>>,
    /// The initial pressures, if the steps are adapted or stop when steady, and the largest change from them so far.
    initial: Option<Vec<f64>>,
    largest_change: f64,
    /// Whether `stop_when_steady` was met in the last step.
    pub is_steady: bool,
    /// Steps that were tried again shorter: after a failure, and for their error.
    pub retried: [u64; 2],
}

impl<'a> Flow<'a> {
    /// Collective. All refusals that need no solve come from here.
    pub fn new(
        comm: &Comm,
        case: &'a Case,
        mesh: &'a Mesh,
        rock: (&Rocks, &Properties),
        choice: Choice,
    ) -> Result<Self> {
        let exact = case.exact.as_ref().map(|given| Exact::new(case, given, mesh, rock)).transpose()?;
        let probes = Probes::new(comm, case, mesh, rock, choice.rule)?;
        let clock = if let Time::Transient(stepping) = &case.time { Some(Clock::new(case, stepping)) } else { None };
        let first = clock.as_ref().filter(|_| !case.initial.steady).map(|clock| clock.next().end);
        let mut equations = setup::equations(comm, (case, mesh), rock, choice, exact.as_ref(), first.unwrap_or(0.0))?;
        equations.set_time(first.unwrap_or(0.0))?;
        equations.settle(first.is_none(), Switching::Free)?;
        let (budget, newton) = (Budget::new(case, &equations), Newton::new(&case.solver));
        let (earlier, initial, retried) = (Vec::new(), None, [0; 2]);
        Ok(Self {
            case,
            equations,
            newton,
            clock,
            budget,
            probes,
            exact,
            errors: [0.0; 4],
            earlier,
            initial,
            largest_change: 0.0,
            is_steady: false,
            retried,
        })
    }

    pub fn time(&self) -> f64 {
        self.clock.as_ref().map_or(0.0, |clock| clock.reading.time)
    }

    pub fn steps(&self) -> u64 {
        self.clock.as_ref().map_or(0, |clock| clock.reading.steps as u64)
    }

    pub fn is_finished(&self) -> bool {
        self.is_steady || self.clock.as_ref().is_none_or(Clock::is_at_end)
    }

    /// The owned cells' pressures, less the datum.
    pub fn pressures(&self) -> &[f64] {
        &self.equations.state().pressure[..self.equations.mesh.owned]
    }

    fn tracks_change(&self) -> bool {
        self.clock.as_ref().is_some_and(|clock| clock.stepping.tolerance.or(clock.stepping.stop_when_steady).is_some())
    }

    /// Collective. Finds the state at time 0, which in a steady run is the solution. `false` if it was interrupted.
    pub fn start(&mut self, interrupt: &dyn Fn() -> bool) -> Result<bool> {
        let equations = &mut self.equations;
        if self.clock.is_none() || self.case.initial.steady {
            let residual = match solve_steady(&mut self.newton, equations, interrupt)? {
                Outcome::Converged(residual) => residual,
                Outcome::Interrupted => return Ok(false),
                Outcome::Failed(why) => {
                    return Err(Error::run(format!("{}: no steady state was found: {why}", self.case.path.display())));
                }
            };
            if let Some(why) = equations.floating.found.as_mut().and_then(|found| found.ambiguity.take()) {
                return Err(Error::input(why));
            }
            self.budget.read_rates(equations, 0.0);
            if self.clock.is_none() {
                self.budget.add(equations, &residual, 0.0, [1.0, 1.0, 0.0]);
                self.measure_errors()?;
            }
        } else {
            // No step needs the boundaries at time 0, where a formula such as the heat kernel has no value.
            let first = self.clock.as_ref().map_or(0.0, |clock| clock.next().end);
            equations.set_boundary_time(0.0).or_else(|_| equations.set_boundary_time(first))?;
            // Nothing has flowed yet, so a well has the pressure of its rock.
            equations.wells.list.iter_mut().for_each(|well| well.mode = Mode::Shut);
            equations.solve_wells(Switching::Free);
        }
        self.probes.read(&self.equations, None, if self.clock.is_some() { 0.0 } else { f64::INFINITY });
        self.initial = self.tracks_change().then(|| self.pressures().to_vec());
        Ok(true)
    }

    fn measure_errors(&mut self) -> Result<()> {
        if let Some(exact) = &self.exact {
            let errors = norms::errors(&self.equations, exact, self.time())?;
            self.errors = std::array::from_fn(|k| self.errors[k].max(errors[k]));
        }
        Ok(())
    }

    fn clock(&mut self) -> &mut Clock<'a> {
        self.clock.as_mut().expect("only a transient run takes steps")
    }

    /// Collective. Takes one step, as short as it must be. After an interruption (`false`) or an error, the state is
    /// as it was.
    pub fn advance(&mut self, interrupt: &dyn Fn() -> bool) -> Result<bool> {
        let (start, time) = (self.equations.pseudo().to_vec(), self.time());
        let taken = loop {
            let step = self.clock().next();
            let why = match self.attempt(&step, &start, interrupt) {
                Ok(Attempt::Taken) => break step,
                other => other,
            };
            self.equations.change(|cell, _, _| start[cell]);
            match why {
                Ok(Attempt::Failed(_)) if self.clock().cut(&step) => self.retried[0] += 1,
                Ok(Attempt::Inexact) => self.retried[1] += 1,
                ended => {
                    self.equations.set_time(time)?;
                    let Attempt::Failed(why) = ended? else { return Ok(false) };
                    let (path, number, dt) = (self.case.path.display(), self.steps() + 1, step.dt);
                    let hint = match self.equations.method.is_symmetric() {
                        true => "",
                        false => ". If the cells there are thin and skewed, the non-symmetric rule may be unstable",
                    };
                    return Err(Error::run(format!(
                        "{path}: step {number}, from time {time} s, failed even when cut to {dt:.3e} s: {why}{hint}"
                    )));
                }
            }
        };
        if !self.is_finished() || !self.equations.method.is_symmetric() {
            self.newton.remember(&self.equations, &start, taken.dt);
        }
        let stepping = self.clock().stepping;
        self.earlier.insert(0, start);
        self.earlier.truncate(usize::from(stepping.scheme == Scheme::Bdf2) + usize::from(stepping.tolerance.is_some()));
        self.probes.read(&self.equations, Some(time), taken.end);
        self.measure_errors().map(|()| true)
    }

    /// An error once a false mode has spoilt the state.
    pub fn check_stability(&self) -> Result<()> {
        let Some(why) = &self.newton.stability.verdict else { return Ok(()) };
        Err(Error::run(format!("{}: at time {} s, {why}", self.case.path.display(), self.time())))
    }

    /// Collective. Solves a step from the state `start`, and books it if it is good.
    fn attempt(&mut self, step: &Step, start: &[f64], interrupt: &dyn Fn() -> bool) -> Result<Attempt> {
        self.equations.set_time(step.end)?;
        let stalled = (step.carried > 0.0).then(|| {
            self.equations.solve_wells(Switching::Free);
            self.stalled_wells()
        });
        let (storage, earlier) = (&self.equations.storage, &self.earlier);
        let mut base = tabulate(start.len(), |cell| storage.stored(cell, start[cell]));
        if step.carried > 0.0 {
            update(&mut base, |cell, base| *base += step.carried * (*base - storage.stored(cell, earlier[0][cell])));
        }
        let residual = match self.newton.solve(
            &mut self.equations,
            Some(Accumulation { base: &base, span: step.span }),
            interrupt,
        )? {
            Outcome::Converged(residual) => residual,
            Outcome::Failed(why) => return Ok(Attempt::Failed(why)),
            Outcome::Interrupted => return Ok(Attempt::Interrupted),
        };
        // BDF2 can overshoot a well's limit. The well would stall, and nothing would bring the rock back.
        if stalled.is_some_and(|before| before.into_iter().zip(self.stalled_wells()).any(|(was, is)| is && !was)) {
            return self.attempt(&Step::backward_euler(step.end, step.dt), start, interrupt);
        }

        let predictor = self.clock().predictor(step);
        let [miss, change, last_change] = self.changes(start, predictor.map(|(weights, _)| weights));
        let largest_change = self.largest_change.max(change);
        // A change that is all round-off or solver tolerance has no error to speak of.
        let noise = 1e-11 * (self.equations.fluid.datum.abs() + self.equations.largest_pseudo());
        let clock = self.clock();
        let error = predictor
            .zip(clock.stepping.tolerance)
            .map(|((_, factor), tolerance)| factor * miss / (tolerance * largest_change + noise));
        if !clock.judge(step, error.map(|error| if error.is_nan() { 0.0 } else { error })) {
            return Ok(Attempt::Inexact);
        }
        let may_stop = !clock.has_pending_change() && (largest_change > 0.0 || !clock.drifts);
        let is_still = |share: f64| last_change * step.end <= share * largest_change * step.dt;
        (self.is_steady, self.largest_change) =
            (may_stop && clock.stepping.stop_when_steady.is_some_and(is_still), largest_change);

        let (storage, pseudo) = (&self.equations.storage, self.equations.pseudo());
        let [released] =
            sum(start.len(), |cell| [storage.stored(cell, start[cell]) - storage.stored(cell, pseudo[cell])]);
        let released = self.budget.read_rates(&self.equations, released);
        self.budget.add(&self.equations, &residual, released, [step.dt, step.span, step.carried]);
        Ok(Attempt::Taken)
    }

    /// Whether the rock is past each well's limit, by more than the solver's error. Any less, and the answer would
    /// depend on the number of ranks.
    fn stalled_wells(&self) -> Vec<bool> {
        let margin = 100.0 * self.case.solver.tolerance * self.equations.largest_pseudo();
        let is_past = |well: &Well| well.limit.is_some_and(|limit| (well.pseudo - limit).abs() > margin);
        self.equations.wells.list.iter().map(|well| well.mode == Mode::Stalled && is_past(well)).collect()
    }

    /// Collective. How far the pressure is, at most, from its prediction, from the initial one, and from `start`.
    fn changes(&self, start: &[f64], weights: Option<[f64; 3]>) -> [f64; 3] {
        let Some(initial) = &self.initial else { return [0.0; 3] };
        let (fluid, now, earlier, weights) =
            (self.equations.fluid, self.pressures(), &self.earlier, weights.unwrap_or_default());
        let mut changes = largest(start.len(), |cell| {
            let before = fluid.pressure(start[cell]);
            let trend = earlier
                .iter()
                .zip(&weights[1..])
                .map(|(state, weight)| weight * (fluid.pressure(state[cell]) - before));
            [now[cell] - before - trend.sum::<f64>(), now[cell] - initial[cell], now[cell] - before]
        });
        self.equations.comm.max_each(&mut changes);
        changes
    }

    /// Shows each number that a restart needs, by name.
    fn each_number(&mut self, mut visit: impl FnMut(&str, &mut [f64])) {
        visit("clock", bytemuck::cast_slice_mut(std::slice::from_mut(&mut self.clock().reading)));
        visit("budget_totals", &mut self.budget.totals);
        visit("budget_last", &mut self.budget.last);
        visit("budget_measures", &mut self.budget.measures);
        visit("probe_fits", self.probes.fits.as_flattened_mut());
        visit("errors", &mut self.errors);
        visit("largest_change", std::slice::from_mut(&mut self.largest_change));
    }

    /// The end, and `stop_when_steady`. A run that stopped as steady goes on if either has changed.
    fn goal(&self) -> Vec<f64> {
        let stepping = self.clock.iter().map(|clock| clock.stepping);
        stepping.flat_map(|stepping| std::iter::once(stepping.end).chain(stepping.stop_when_steady)).collect()
    }

    /// The numbers, and the owned cells' fields, from which [`Self::restore`] goes on. Pressures are less the datum.
    /// A well's control follows from these and the case.
    pub fn save(&mut self) -> (Arrays, Arrays) {
        let fluid = self.equations.fluid;
        let mut numbers =
            Arrays::from([("datum".into(), vec![fluid.datum]), ("is_steady".into(), vec![self.is_steady.into()])]);
        numbers.insert("goal".into(), self.goal());
        self.each_number(|name, values| _ = numbers.insert(name.into(), values.to_vec()));
        let states = std::iter::once(self.equations.pseudo()).chain(self.earlier.iter().map(Vec::as_slice));
        let pressures = states.map(|pseudo| tabulate(pseudo.len(), |cell| fluid.pressure(pseudo[cell])));
        let mut fields: Arrays = STATES.into_iter().map(String::from).zip(pressures).collect();
        fields.extend(self.initial.clone().map(|initial| (INITIAL.into(), initial)));
        (numbers, fields)
    }

    /// Collective. Goes on from what [`Self::save`] gave, instead of [`Self::start`].
    pub fn restore(&mut self, numbers: &Arrays, mut fields: Arrays) -> Result<()> {
        let mut fits = true;
        self.each_number(|name, values| match numbers.get(name).filter(|saved| saved.len() == values.len()) {
            Some(saved) => values.copy_from_slice(saved),
            None => fits = false,
        });
        let (fluid, single) =
            (self.equations.fluid, |name: &str| numbers.get(name).and_then(|values| values.first().copied()));
        let Some(shift) =
            single("datum").map(|datum| datum - fluid.datum).filter(|_| fits && fields.contains_key(STATES[0]))
        else {
            return Err(Error::input("it has other boundaries, sources, wells or probes than the case"));
        };
        fields.values_mut().for_each(|pressures| update(pressures, |_, pressure| *pressure += shift));
        self.earlier = STATES.into_iter().map_while(|name| fields.remove(name)).collect();
        self.earlier.iter_mut().for_each(|state| update(state, |_, value| *value = fluid.pseudo_pressure(*value)));
        let (now, known, time) = (self.earlier.remove(0), self.earlier.len(), self.time());
        self.equations.change(|cell, _, _| now[cell]);
        self.equations.set_time(time)?;
        self.initial =
            self.tracks_change().then(|| fields.remove(INITIAL).unwrap_or_else(|| self.pressures().to_vec()));
        let clock = self.clock();
        clock.reading.last[known..].fill(0.0);
        let is_asked_the_same = !clock.has_pending_change() && numbers.get("goal") == Some(&self.goal());
        self.is_steady = is_asked_the_same && single("is_steady") == Some(1.0);
        Ok(())
    }
}

/// Collective. Where all leaks are at their floor, Newton's method has next to no slope and leaps far off. So a state
/// that is not yet steady is first solved without floors. From there it falls to the solution.
fn solve_steady(newton: &mut Newton, equations: &mut Equations, interrupt: &dyn Fn() -> bool) -> Result<Outcome> {
    let has_floors = equations.boundaries.conditions.iter().any(|condition| condition.least_outflow().is_some());
    if equations.comm.any(has_floors) && matches!(newton.solve(equations, None, &|| true)?, Outcome::Interrupted) {
        let set = |equations: &mut Equations, conditions| {
            equations.change(|_, pseudo, _| pseudo);
            std::mem::replace(&mut equations.boundaries.conditions, conditions)
        };
        let open = equations.boundaries.conditions.iter().map(Condition::without_floor).collect();
        let given = set(equations, open);
        let outcome = newton.solve(equations, None, interrupt);
        set(equations, given);
        if !matches!(outcome, Ok(Outcome::Converged(_))) {
            return outcome;
        }
    }
    newton.solve(equations, None, interrupt)
}

enum Attempt {
    Taken,
    /// Its error estimate is too large.
    Inexact,
    Failed(String),
    Interrupted,
}
