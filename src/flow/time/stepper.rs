//! A flow through time: the state, the steps that advance it, and what is measured after each.

use super::clock::{Clock, Step};
use crate::case::{Case, Scheme, Time};
use crate::error::{Error, Result};
use crate::flow::measure::bounds::Bounds;
use crate::flow::measure::budget::{Budget, Weights};
use crate::flow::measure::floors::Floors;
use crate::flow::measure::ledger::Ledger;
use crate::flow::measure::misfit::Misfits;
use crate::flow::measure::norms::{self, ErrorNorms};
use crate::flow::measure::probes::Probes;
use crate::flow::measure::supplies::Supplies;
use crate::flow::model::dip;
use crate::flow::model::exact::Exact;
use crate::flow::model::rock::{Properties, Rocks};
use crate::flow::model::zones::Zones;
use crate::flow::setup;
use crate::flow::solve::equations::Equations;
use crate::flow::solve::newton::{Newton, Outcome};
use crate::flow::solve::residual::Residual;
use crate::flow::solve::terms::Accumulation;
use crate::flow::wells::controls::{Mode, Well};
use crate::kernels::sums::{largest, sum, tabulate, update};
use crate::mesh::Mesh;
use crate::mfmfe::FluxScheme;
use crate::parallel::Comm;

/// A change below this share of the pressures is round-off or the solver's tolerance, and has no error to speak of.
const NOISE: f64 = 1e-11;
/// The rock counts as past a well's limit by so many times the solver's tolerance. Any less, and the answer would
/// depend on the number of ranks.
const PAST_THE_LIMIT: f64 = 100.0;
/// And by this share of the pressures at least, so that a tighter tolerance does not change the time scheme.
const LEAST_PAST_THE_LIMIT: f64 = 1e-6;

/// How many steps were tried again, shorter.
#[derive(Clone, Copy, Default)]
pub struct Retries {
    pub not_converged: u64,
    pub too_inexact: u64,
}

/// How far a step's pressure is, at most, from three others.
#[derive(Default)]
struct Changes {
    from_prediction: f64,
    from_initial: f64,
    in_step: f64,
}

/// `flow/readings.rs` has what other layers can ask of it, and `checkpoint.rs` what a restart needs.
pub struct Flow<'a> {
    pub(in crate::flow) case: &'a Case,
    pub(in crate::flow) equations: Equations<'a>,
    pub(in crate::flow) newton: Newton<'a>,
    /// `None` in a steady run.
    pub(in crate::flow) clock: Option<Clock<'a>>,
    pub(in crate::flow) budget: Budget,
    pub(in crate::flow) ledger: Ledger,
    /// Of the present state, if the case traces the fluid and any has flowed.
    pub(in crate::flow) supplies: Option<Supplies>,
    pub(in crate::flow) probes: Probes,
    pub(in crate::flow) misfits: Misfits<'a>,
    pub(in crate::flow) bounds: Bounds,
    pub(in crate::flow) floors: Floors,
    /// A warning, if the anisotropy does not follow the layers.
    pub(in crate::flow) dip: Option<String>,
    pub(in crate::flow) exact: Option<Exact<'a>>,
    /// The largest so far.
    pub(in crate::flow) errors: ErrorNorms,
    /// `ψ` one and two steps back, as far as the scheme and the error estimate need it.
    pub(super) earlier: Vec<Vec<f64>>,
    /// The initial pressures, if the steps are adapted or stop when steady, and the largest change from them so far.
    pub(super) initial: Option<Vec<f64>>,
    pub(super) largest_change: f64,
    /// Whether `stop_when_steady` was met in the last step.
    pub(in crate::flow) is_steady: bool,
    pub(in crate::flow) retries: Retries,
}

impl<'a> Flow<'a> {
    /// Collective. All refusals that need no solve come from here.
    pub fn new(
        comm: &Comm,
        case: &'a Case,
        mesh: &'a Mesh,
        rock: (&Rocks<'a>, &Properties),
        scheme: FluxScheme,
    ) -> Result<Self> {
        let exact = case.exact.as_ref().map(|given| Exact::new(case, given, mesh, rock)).transpose()?;
        let probes = Probes::new(comm, case, mesh, rock, scheme)?;
        let clock = if let Time::Transient(stepping) = &case.time { Some(Clock::new(case, stepping)) } else { None };
        let first = clock.as_ref().filter(|_| !case.initial.steady).map(|clock| clock.next().end);
        let mut equations = setup::equations(comm, (case, mesh), rock, scheme, exact.as_ref(), first.unwrap_or(0.0))?;
        equations.set_time(first.unwrap_or(0.0))?;
        equations.survey(first.is_none())?;
        let (budget, zones) = (Budget::new(case, &equations), Zones::new(comm, case, mesh, &rock.0.legend.groups)?);
        Ok(Self {
            case,
            newton: Newton::new(&case.solver),
            clock,
            ledger: Ledger::new(case, &equations, &budget, zones),
            budget,
            supplies: None,
            probes,
            misfits: Misfits::new(case, &equations.conditions.wells),
            bounds: Bounds::new(&equations.model),
            floors: Floors::new(case, mesh),
            dip: dip::warning(comm, case, mesh, rock.0, &rock.1.permeability),
            exact,
            errors: ErrorNorms::default(),
            earlier: Vec::new(),
            initial: None,
            largest_change: 0.0,
            is_steady: false,
            retries: Retries::default(),
            equations,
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
        &self.equations.state().pressure[..self.equations.model.mesh.owned]
    }

    pub(super) fn tracks_change(&self) -> bool {
        self.clock.as_ref().is_some_and(|clock| clock.stepping.tolerance.or(clock.stepping.stop_when_steady).is_some())
    }

    /// Collective. Finds the state at time 0, which in a steady run is the solution. `false` if it was interrupted.
    pub fn start(&mut self, interrupt: &dyn Fn() -> bool) -> Result<bool> {
        let equations = &mut self.equations;
        if self.clock.is_none() || self.case.initial.steady {
            let residual = match self.newton.solve(equations, None, interrupt)? {
                Outcome::Converged(residual) => residual,
                Outcome::Interrupted => return Ok(false),
                Outcome::Failed(why) => {
                    return Err(Error::run(format!("{}: no steady state was found: {why}", self.case.path.display())));
                }
            };
            equations.check_steady_state_is_unique()?;
            self.bounds.watch(equations, 0.0);
            self.budget.read_rates(equations, 0.0);
            self.read_supplies(None);
            if self.clock.is_none() {
                self.budget.add(&self.equations, &residual, 0.0, Weights::STEADY);
                self.ledger.add(Weights::STEADY);
                self.equations.book_missed_rates(1.0);
                self.measure_errors()?;
            }
        } else {
            // No step needs the boundaries at time 0, where a formula such as the heat kernel has no value.
            let first = self.clock.as_ref().map_or(0.0, |clock| clock.next().end);
            equations.set_boundary_time(0.0).or_else(|_| equations.set_boundary_time(first))?;
            if equations.conditions.exchanges.may_fix && equations.set_exchange_time(0.0).is_ok() {
                equations.hold_fixed_cells();
            }
            self.newton.balance_faces(equations)?;
            // Nothing has flowed yet, so a well has the pressure of its rock.
            equations.conditions.wells.list.iter_mut().for_each(|well| well.mode = Mode::Shut);
            equations.solve_wells();
        }
        if self.clock.is_some() {
            self.equations.conditions.wells.fill_bores();
            self.bounds.admit_state(&self.equations);
        }
        self.floors.watch(&self.equations, 0.0);
        self.read_probes(None, if self.clock.is_some() { 0.0 } else { f64::INFINITY });
        self.initial = self.tracks_change().then(|| self.pressures().to_vec());
        Ok(true)
    }

    /// Collective. See [`Misfits::add_reading`].
    fn read_probes(&mut self, before: Option<f64>, t: f64) {
        self.probes.read(&self.equations);
        let fluid = &self.equations.model.fluid;
        let of_wells = self.equations.conditions.wells.list.iter().map(|well| well.pressure(fluid));
        let pressures = self.probes.pressures.iter().copied().chain(of_wells);
        self.misfits.add_reading(pressures.map(|pressure| fluid.datum + pressure), before, t);
    }

    /// Collective.
    fn measure_errors(&mut self) -> Result<()> {
        if let Some(exact) = &self.exact {
            self.errors = self.errors.max(norms::errors(&self.equations, exact, self.time())?);
        }
        Ok(())
    }

    pub(super) fn clock(&mut self) -> &mut Clock<'a> {
        self.clock.as_mut().expect("only a transient run takes steps")
    }

    /// Collective. Takes one step, as short as it must be. After an interruption (`false`) or an error, the state is
    /// as it was.
    pub fn advance(&mut self, interrupt: &dyn Fn() -> bool) -> Result<bool> {
        let (start, time) = (self.equations.pseudo().to_vec(), self.time());
        let taken = loop {
            let step = self.clock().next();
            let attempt = match self.attempt(&step, &start, interrupt) {
                Ok(Attempt::Taken) => break step,
                other => other,
            };
            self.equations.change(|cell, _, _| start[cell]);
            match attempt {
                Ok(Attempt::Failed(_)) if self.clock().cut(&step) => self.retries.not_converged += 1,
                Ok(Attempt::Inexact) => self.retries.too_inexact += 1,
                ended => {
                    self.equations.set_time(time)?;
                    let Attempt::Failed(why) = ended? else { return Ok(false) };
                    let (path, number, dt) = (self.case.path.display(), self.steps() + 1, step.dt);
                    let hint = match self.equations.model.may_be_unstable() {
                        false => "",
                        true => {
                            ". The non-symmetric rule may be unstable on this mesh: use solver.quadrature = \"auto\""
                        }
                    };
                    return Err(Error::run(format!(
                        "{path}: step {number}, from time {time} s, failed even when cut to {dt:.3e} s: {why}{hint}"
                    )));
                }
            }
        };
        if !self.is_finished() || self.equations.model.may_be_unstable() {
            self.newton.remember(&self.equations, &start, taken.dt);
        }
        for well in &mut self.equations.conditions.wells.list {
            well.storage.watch_pressure(well.mode == Mode::Pressure, taken.carried == 0.0);
        }
        let stepping = self.clock().stepping;
        self.earlier.insert(0, start);
        self.earlier.truncate(usize::from(stepping.scheme == Scheme::Bdf2) + usize::from(stepping.tolerance.is_some()));
        self.bounds.watch(&self.equations, taken.end);
        self.floors.watch(&self.equations, taken.end);
        self.read_probes(Some(time), taken.end);
        self.measure_errors().map(|()| true)
    }

    /// An error once a false mode has spoilt the state.
    pub fn check_stability(&self) -> Result<()> {
        let Some(why) = &self.newton.stability.verdict else { return Ok(()) };
        Err(Error::run(format!("{}: at time {} s, {why}", self.case.path.display(), self.time())))
    }

    /// Collective. Solves a step from the state `start`, and books it if it is good.
    fn attempt(&mut self, step: &Step, start: &[f64], interrupt: &dyn Fn() -> bool) -> Result<Attempt> {
        if step.carried > 0.0 && self.equations.conditions.wells.list.iter().any(|well| well.storage.has_kink()) {
            return self.attempt(&Step::backward_euler(step.end, step.dt), start, interrupt);
        }
        self.equations.set_time(step.end)?;
        self.equations.conditions.wells.begin_step(step.span, step.carried);
        let stalled = (step.carried > 0.0).then(|| {
            self.equations.solve_wells();
            self.stalled_wells()
        });
        let accumulation = Accumulation { base: &self.base(step, start), span: step.span };
        if step.carried > 0.0 && self.equations.would_drain_too_far(accumulation) {
            return self.attempt(&Step::backward_euler(step.end, step.dt), start, interrupt);
        }
        let residual = match self.newton.solve(&mut self.equations, Some(accumulation), interrupt)? {
            Outcome::Converged(residual) => residual,
            Outcome::Failed(_) if step.carried > 0.0 && self.equations.model.aquifer.is_some() => {
                self.equations.change(|row, _, _| start[row]);
                return self.attempt(&Step::backward_euler(step.end, step.dt), start, interrupt);
            }
            Outcome::Failed(why) => return Ok(Attempt::Failed(why)),
            Outcome::Interrupted => return Ok(Attempt::Interrupted),
        };
        // BDF2 can overshoot a well's limit. The well would stall, and nothing would bring the rock back.
        if stalled.is_some_and(|before| before.into_iter().zip(self.stalled_wells()).any(|(was, is)| is && !was)) {
            return self.attempt(&Step::backward_euler(step.end, step.dt), start, interrupt);
        }
        if !self.judge(step, start) {
            return Ok(Attempt::Inexact);
        }
        self.read_supplies(Some(accumulation));
        self.book(step, start, &residual);
        self.equations.book_missed_rates(step.dt);
        Ok(Attempt::Taken)
    }

    /// The stored mass from which the time scheme counts each cell's gain in a step.
    fn base(&self, step: &Step, start: &[f64]) -> Vec<f64> {
        let (storage, earlier) = (&self.equations.model.storage, &self.earlier);
        let mut base = tabulate(self.pressures().len(), |cell| storage.stored(cell, start[cell]));
        if step.carried > 0.0 {
            update(&mut base, |cell, base| *base += step.carried * (*base - storage.stored(cell, earlier[0][cell])));
        }
        base
    }

    /// Collective. Tells whether a solved step is exact enough. If so, the clock moves on.
    fn judge(&mut self, step: &Step, start: &[f64]) -> bool {
        let predictor = self.clock().predictor(step);
        let changes = self.changes(start, predictor.map_or([0.0; 2], |predictor| predictor.weights));
        let largest_change = self.largest_change.max(changes.from_initial);
        let noise = NOISE * (self.equations.model.fluid.datum.abs() + self.equations.largest_pseudo());
        let clock = self.clock();
        let error = predictor.zip(clock.stepping.tolerance).map(|(predictor, tolerance)| {
            predictor.error_share * changes.from_prediction / (tolerance * largest_change + noise)
        });
        if !clock.judge(step, error.map(|error| if error.is_nan() { 0.0 } else { error })) {
            return false;
        }
        let may_stop = !clock.has_pending_change() && (largest_change > 0.0 || !clock.drifts);
        let is_still = |share: f64| changes.in_step * step.end <= share * largest_change * step.dt;
        self.is_steady = may_stop && clock.stepping.stop_when_steady.is_some_and(is_still);
        self.largest_change = largest_change;
        true
    }

    /// Collective. Adds a step to the budget.
    fn book(&mut self, step: &Step, start: &[f64], residual: &Residual) {
        let (storage, pseudo, cells) = (&self.equations.model.storage, self.equations.pseudo(), self.pressures().len());
        let [released] = sum(cells, |cell| [storage.stored(cell, start[cell]) - storage.stored(cell, pseudo[cell])]);
        let in_bores = self.equations.conditions.wells.end_step(&self.equations.model.fluid, step.span, step.carried);
        let released = self.budget.read_rates(&self.equations, released) - in_bores;
        let weights = Weights { dt: step.dt, span: step.span, carried: step.carried };
        self.budget.add(&self.equations, residual, released, weights);
        self.ledger.add(weights);
    }

    /// Collective. Takes what enters each cell in a converged `step`, or else in a steady state.
    fn read_supplies(&mut self, step: Option<Accumulation>) {
        self.equations.conditions.wells.share_gains(&self.equations.model.comm, &self.equations.model.fluid);
        let supplies = Supplies::read(&self.equations, step);
        self.ledger.read_rates(&self.equations, &supplies);
        self.supplies = self.case.output.traces_fluid().then_some(supplies);
    }

    /// Whether the rock is past each well's limit, by more than the solver's error.
    fn stalled_wells(&self) -> Vec<bool> {
        let share = (PAST_THE_LIMIT * self.case.solver.tolerance).max(LEAST_PAST_THE_LIMIT);
        let margin = share * self.equations.largest_pseudo();
        let is_past = |well: &Well| well.limit.is_some_and(|limit| (well.pseudo - limit).abs() > margin);
        self.equations.conditions.wells.list.iter().map(|well| well.mode == Mode::Stalled && is_past(well)).collect()
    }

    /// Collective. `weights` are those of the prediction.
    fn changes(&self, start: &[f64], weights: [f64; 2]) -> Changes {
        let Some(initial) = &self.initial else { return Changes::default() };
        let (fluid, now, earlier) = (self.equations.model.fluid, self.pressures(), &self.earlier);
        let mut changes = largest(now.len(), |cell| {
            let before = fluid.pressure(start[cell]);
            let trend =
                earlier.iter().zip(weights).map(|(state, weight)| weight * (fluid.pressure(state[cell]) - before));
            [now[cell] - before - trend.sum::<f64>(), now[cell] - initial[cell], now[cell] - before]
        });
        self.equations.model.comm.max_each(&mut changes);
        let [from_prediction, from_initial, in_step] = changes;
        Changes { from_prediction, from_initial, in_step }
    }
}

enum Attempt {
    Taken,
    /// Its error estimate is too large.
    Inexact,
    Failed(String),
    Interrupted,
}
