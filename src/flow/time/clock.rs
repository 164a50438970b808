//! The length of each time step.
//!
//! Steps land on the end, on output times and wherever a schedule changes. Fixed steps otherwise keep to the multiples
//! of their length. Adapted ones are the first step times a power of 2^¼, so that round-off, and with it the number
//! of ranks, has no say in them.

use crate::case::{Case, Field, FieldSource, OutputSchedule, Scheme, SourceKind, Stepping};

/// Times this close, relative to their size, are the same.
const SAME: f64 = 5e-13;
/// A step this much shorter than its neighbours is a sliver. A failed step is cut no further either.
const SLIVER: f64 = 1e-6;
/// The first adapted step, as a share of the run, unless the case gives it.
const FIRST: f64 = 1e-6;
/// BDF2 starts afresh when a step is this much longer than the last, which would magnify that one's errors.
const LEAP: f64 = 100.0;

#[derive(Clone, Copy, Debug)]
pub struct Step {
    pub end: f64,
    pub dt: f64,
    /// The scheme is `(m_new − m − carried (m − m_old)) / span = rate`.
    pub span: f64,
    pub carried: f64,
}

impl Step {
    pub fn backward_euler(end: f64, dt: f64) -> Self {
        Self { end, dt, span: dt, carried: 0.0 }
    }
}

/// All that a restart needs of the clock.
#[repr(C)]
#[derive(Clone, Copy, Default, bytemuck::Pod, bytemuck::Zeroable)]
pub struct Reading {
    pub time: f64,
    pub steps: f64,
    /// The length that the next step should have; 0 for the case's own.
    wanted: f64,
    /// The last two steps; 0 for one before the start or before a jump.
    pub last: [f64; 2],
}

pub struct Clock<'a> {
    pub stepping: &'a Stepping,
    outputs: &'a OutputSchedule,
    /// When a schedule changes, ascending, and whether it jumps there.
    changes: Vec<(f64, bool)>,
    /// Whether a formula of the case depends on time.
    pub drifts: bool,
    pub reading: Reading,
}

fn scheduled_fields(case: &Case) -> impl Iterator<Item = &Field> {
    let sources = case.sources.iter().map(|source| match &source.kind {
        SourceKind::Volume { rate, .. } | SourceKind::Recharge { rate, .. } | SourceKind::Point { rate, .. } => rate,
    });
    let wells = case.wells.iter().flat_map(|well| well.rate.iter().chain(&well.pressure));
    case.boundaries
        .iter()
        .flat_map(|entry| crate::flow::model::boundaries::fields(&entry.kind))
        .chain(sources)
        .chain(wells)
        .flat_map(Field::chain)
}

fn is_after(time: f64, t: f64) -> bool {
    time > t + SAME * t
}

impl<'a> Clock<'a> {
    pub fn new(case: &'a Case, stepping: &'a Stepping) -> Self {
        let (mut changes, mut drifts) =
            (Vec::new(), case.exact.as_ref().is_some_and(|exact| exact.pressure.depends_on_time()));
        for field in scheduled_fields(case) {
            match &field.source {
                FieldSource::Table(table) => {
                    changes.extend(table.changes(stepping.end).into_iter().map(|time| (time, table.jumps_at(time))))
                }
                FieldSource::Formula(formula) => drifts |= formula.depends_on_time(),
                _ => {}
            }
        }
        let switches = case.wells.iter().flat_map(|well| well.open.iter().flatten().flatten());
        changes.extend(switches.filter(|&&time| time > 0.0 && time < stepping.end).map(|&time| (time, true)));
        changes.sort_by(|a, b| a.0.total_cmp(&b.0));
        Self { stepping, outputs: &case.output.schedule, changes, drifts, reading: Reading::default() }
    }

    pub fn is_at_end(&self) -> bool {
        !is_after(self.stepping.end, self.reading.time)
    }

    fn pending_changes(&self) -> &[(f64, bool)] {
        &self.changes[self.changes.partition_point(|(time, _)| !is_after(*time, self.reading.time))..]
    }

    /// Whether a schedule changes now or later.
    pub fn has_pending_change(&self) -> bool {
        self.changes.last().is_some_and(|(time, _)| !is_after(self.reading.time, *time))
    }

    /// Whether a schedule jumps at the present time.
    fn is_at_jump(&self) -> bool {
        let past = &self.changes[..self.changes.len() - self.pending_changes().len()];
        past.iter().rev().take_while(|(time, _)| !is_after(self.reading.time, *time)).any(|(_, jumps)| *jumps)
    }

    /// An output time this close to `t` is taken at `t`: it may have been written with fewer digits.
    fn slack(&self, t: f64) -> f64 {
        (1e-9 * t).min(SLIVER * self.base()).max(SAME * t)
    }

    /// The first output time that is after `t`.
    fn output_after(&self, t: f64) -> Option<f64> {
        let t = t + self.slack(t);
        match self.outputs {
            OutputSchedule::Interval(interval) => Some(((t / interval).floor() + 1.0) * interval),
            OutputSchedule::Times(times) => times.get(times.partition_point(|&time| time <= t)).copied(),
            OutputSchedule::Ends | OutputSchedule::Every(_) => None,
        }
    }

    /// Whether the schedule asks for the present state, which a step has reached.
    pub fn output_is_due(&self) -> bool {
        let Reading { time, steps, last, .. } = self.reading;
        match self.outputs {
            OutputSchedule::Every(count) => (steps as u64).is_multiple_of(*count),
            _ => self.output_after(time - 0.5 * last[0]).is_some_and(|output| output <= time + self.slack(time)),
        }
    }

    /// The fixed step, or the first of the adapted ones.
    fn base(&self) -> f64 {
        let Stepping { step, end, max_step, .. } = *self.stepping;
        step.unwrap_or(FIRST * end).min(max_step.unwrap_or(f64::INFINITY))
    }

    fn wanted(&self) -> f64 {
        let longest = if self.stepping.tolerance.is_some() {
            self.stepping.max_step.unwrap_or(f64::INFINITY)
        } else {
            self.base()
        };
        if self.reading.wanted > 0.0 { self.reading.wanted.min(longest) } else { self.first() }
    }

    /// The first adapted step has no earlier one to be judged by. By a time `T`, diffusion leaves about `(dt / T)²` of
    /// the change as its error, and the judged steps `√tolerance`. One that would spoil the first landing gives way.
    fn first(&self) -> f64 {
        match self.stepping.tolerance {
            Some(tolerance) if (self.base() / self.landing()).powi(2) > tolerance.sqrt() => {
                self.on_ladder(tolerance * self.landing()).max(self.finest())
            }
            _ => self.base(),
        }
    }

    /// The next time on which a step must land.
    fn landing(&self) -> f64 {
        let change = self.pending_changes().first().map(|(time, _)| *time);
        let stop = change.filter(|&change| is_after(self.stepping.end, change)).unwrap_or(self.stepping.end);
        self.output_after(self.reading.time).filter(|&output| output < stop - self.slack(stop)).unwrap_or(stop)
    }

    /// The step to try next.
    pub fn next(&self) -> Step {
        let (Reading { time, last, .. }, base, wanted) = (self.reading, self.base(), self.wanted());
        let mut stop = self.landing();
        let multiple = ((time / base + SLIVER).floor() + 1.0) * base;
        if self.stepping.tolerance.is_none() && multiple < stop - SLIVER * base {
            stop = multiple;
        }
        let end = match (stop - time) / wanted {
            left if left <= 1.0 + 3.0 * SLIVER => stop,
            left if left < 2.0 => time + 0.5 * (stop - time),
            _ => time + wanted,
        };
        let dt = if (end - time - wanted).abs() <= 4.0 * f64::EPSILON * end { wanted } else { end - time };
        let ratio = dt / last[0];
        match self.stepping.scheme == Scheme::Bdf2 && ratio < LEAP && !self.is_at_jump() {
            true => Step {
                end,
                dt,
                span: dt * (1.0 + ratio) / (1.0 + 2.0 * ratio),
                carried: ratio * ratio / (1.0 + 2.0 * ratio),
            },
            false => Step::backward_euler(end, dt),
        }
    }

    /// The weights of the present state and the two before it in the prediction of a step's result, and the factor
    /// that turns the prediction's miss into the step's error. `None` if the step is not to be judged.
    pub fn predictor(&self, step: &Step) -> Option<([f64; 3], f64)> {
        let ([a, b], dt) = (self.reading.last, step.dt);
        if self.stepping.tolerance.is_none() || a == 0.0 {
            return None;
        }
        Some(if step.carried > 0.0 && b > 0.0 {
            let weights =
                [(dt + a) * (dt + a + b) / (a * (a + b)), -dt * (dt + a + b) / (a * b), dt * (dt + a) / ((a + b) * b)];
            (weights, step.span / (dt + a + b))
        } else {
            ([1.0 + dt / a, -dt / a, 0.0], if self.is_at_jump() { 0.5 } else { dt / (dt + a) })
        })
    }

    /// The step that should have 0.8 of the allowed error, if `step` had `error` of it.
    fn fitting(&self, step: &Step, error: f64) -> f64 {
        let order = if step.carried > 0.0 { 3.0 } else { 2.0 };
        step.dt * (0.8 / error).powf(1.0 / order)
    }

    fn on_ladder(&self, dt: f64) -> f64 {
        self.base() * (0.25 * (4.0 * (dt / self.base()).log2() + 1e-6).floor()).exp2()
    }

    fn shortest(&self) -> f64 {
        (SLIVER * self.base()).max(1e-10 * self.reading.time)
    }

    /// The shortest step that an error estimate may ask for. The first moments of any change look inexact beside the
    /// change so far, however short the step.
    fn finest(&self) -> f64 {
        self.on_ladder(self.base().min(FIRST * self.stepping.end).max(self.shortest()))
    }

    /// Takes a step whose error is this share of the allowed one, or else asks for a shorter one.
    pub fn judge(&mut self, step: &Step, error: Option<f64>) -> bool {
        let after_jump = self.is_at_jump();
        if let Some(error) = error.filter(|&error| error > 1.0 && step.dt > 1.01 * self.finest()) {
            self.reading.wanted = self.on_ladder(self.fitting(step, error).max(0.05 * step.dt)).max(self.finest());
            return false;
        }
        let doubled = 2.0 * self.wanted();
        let wanted = match (self.stepping.tolerance, error) {
            (None, _) if doubled >= self.base() => 0.0,
            (None, _) => doubled,
            (Some(_), None) => self.wanted(),
            (Some(_), Some(error)) => self.on_ladder(self.fitting(step, error).max(self.finest()).min(doubled)),
        };
        let Reading { steps, last, .. } = self.reading;
        self.reading = Reading {
            time: step.end,
            steps: steps + 1.0,
            wanted,
            last: [step.dt, if after_jump { 0.0 } else { last[0] }],
        };
        true
    }

    /// Asks for a quarter of a step that failed, unless that is too short.
    pub fn cut(&mut self, step: &Step) -> bool {
        self.reading.wanted = self.on_ladder(0.25 * step.dt);
        self.reading.wanted >= self.shortest()
    }
}
