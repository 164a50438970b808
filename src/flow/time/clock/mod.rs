//! The length of each time step.
//!
//! Steps land on the end, on output times, on the steps of `periods` and wherever a schedule changes. Fixed steps otherwise keep to the multiples
//! of their length. Adapted ones are the first step times a power of 2^¼, so that round-off, and with it the number
//! of ranks, has no say in them.

mod landings;

pub use landings::{Landing, common_landings};

use crate::case::{Case, Field, FieldSource, OutputSchedule, Scheme, SourceKind, Stepping};

/// Times this close, relative to their size, are the same.
const SAME: f64 = 5e-13;
/// A step this much shorter than its neighbours is a sliver. A failed step is cut no further either.
const SLIVER: f64 = 1e-6;
/// The first adapted step, as a share of the run, unless the case gives it.
const FIRST: f64 = 1e-6;
/// BDF2 starts afresh when a step is this much longer than the last, which would magnify that one's errors.
const LEAP: f64 = 100.0;
/// An adapted step aims at this share of the allowed error.
const SAFETY: f64 = 0.8;
/// A step is tried again at no less than this share of its length for its error, and at this share after a failure.
const MOST_SHRINKING: f64 = 0.05;
const CUT: f64 = 0.25;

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

/// Extrapolates the earlier states to the end of a step.
#[derive(Clone, Copy, Debug)]
pub struct Predictor {
    /// Of the states one and two steps before the present one, as differences from that.
    pub weights: [f64; 2],
    /// Turns the prediction's miss into the step's error.
    pub error_share: f64,
}

/// All that a restart needs of the clock. Checkpoints store it in this order.
#[repr(C)]
#[derive(Clone, Copy, Default, bytemuck::Pod, bytemuck::Zeroable)]
pub struct Reading {
    pub time: f64,
    pub steps: f64,
    /// The length that the next step should have; 0 for the case's own.
    wanted: f64,
    /// The last step, and the one before it; 0 for one before the start or before a jump.
    pub last: f64,
    before_last: f64,
}

/// A time at which a schedule changes.
struct Change {
    time: f64,
    /// Or else only its slope changes.
    jumps: bool,
}

pub struct Clock<'a> {
    pub stepping: &'a Stepping,
    outputs: &'a OutputSchedule,
    /// In increasing order.
    changes: Vec<Change>,
    /// Whether a formula of the case depends on time.
    pub drifts: bool,
    pub reading: Reading,
}

fn scheduled_fields(case: &Case) -> impl Iterator<Item = &Field> {
    let sources = case.sources.iter().flat_map(|source| source.kind.fields());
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
                FieldSource::Table(table) => changes.extend(
                    table.changes(stepping.end).into_iter().map(|time| Change { time, jumps: table.jumps_at(time) }),
                ),
                FieldSource::Formula(formula) => drifts |= formula.depends_on_time(),
                _ => {}
            }
        }
        let switches = case.wells.iter().flat_map(|well| well.open.iter().flatten().flatten());
        let lists = case.sources.iter().filter_map(|source| match &source.kind {
            SourceKind::List(list) => Some(list.changes()),
            _ => None,
        });
        let jumps = switches.copied().chain(lists.flatten()).filter(|&time| time > 0.0 && time < stepping.end);
        changes.extend(jumps.map(|time| Change { time, jumps: true }));
        changes.sort_by(|a, b| a.time.total_cmp(&b.time));
        Self { stepping, outputs: &case.output.schedule, changes, drifts, reading: Reading::default() }
    }

    pub fn is_at_end(&self) -> bool {
        !is_after(self.stepping.end, self.reading.time)
    }

    fn pending_changes(&self) -> &[Change] {
        &self.changes[self.changes.partition_point(|change| !is_after(change.time, self.reading.time))..]
    }

    /// Whether a schedule changes now or later.
    pub fn has_pending_change(&self) -> bool {
        self.changes.last().is_some_and(|change| !is_after(self.reading.time, change.time))
    }

    /// Whether a schedule jumps at the present time.
    fn is_at_jump(&self) -> bool {
        let past = &self.changes[..self.changes.len() - self.pending_changes().len()];
        past.iter().rev().take_while(|change| !is_after(self.reading.time, change.time)).any(|change| change.jumps)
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
            _ => self.output_after(time - 0.5 * last).is_some_and(|output| output <= time + self.slack(time)),
        }
    }

    /// The fixed step, or the first of the adapted ones.
    fn base(&self) -> f64 {
        let Stepping { step, end, max_step, .. } = *self.stepping;
        // With `periods` alone, a step goes to the next landing.
        let default = if self.stepping.tolerance.is_some() { FIRST * end } else { end };
        step.unwrap_or(default).min(max_step.unwrap_or(f64::INFINITY))
    }

    /// The same, but no longer than the present step of `periods`.
    fn usual(&self) -> f64 {
        self.period_step().map_or(self.base(), |[start, end]| self.base().min(end - start))
    }

    fn wanted(&self) -> f64 {
        let longest = if self.stepping.tolerance.is_some() {
            self.stepping.max_step.unwrap_or(f64::INFINITY)
        } else {
            self.base()
        };
        if self.reading.wanted > 0.0 { self.reading.wanted.min(longest) } else { self.first() }
    }

    /// The first adapted step has no earlier one by which to judge its error. If its length is `dt`, about `(dt / T)²`
    /// of the change is still wrong at the first landing `T`, while judged steps leave about `√tolerance`. So a first
    /// step that is too long by that measure is replaced by a short one.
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
        let change = self.pending_changes().first().map(|change| change.time);
        let stop = change.filter(|&change| is_after(self.stepping.end, change)).unwrap_or(self.stepping.end);
        let earlier =
            |stop: f64, time: Option<f64>| time.filter(|&time| time < stop - self.slack(stop)).unwrap_or(stop);
        earlier(earlier(stop, self.output_after(self.reading.time)), self.period_step().map(|[_, end]| end))
    }

    /// The start and the end of the step of `periods` that the present time lies in.
    fn period_step(&self) -> Option<[f64; 2]> {
        let (ends, time) = (&self.stepping.step_ends, self.reading.time);
        let next = ends.partition_point(|&end| end <= time + self.slack(time));
        Some([next.checked_sub(1).map_or(0.0, |last| ends[last]), *ends.get(next)?])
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
        let ratio = dt / last;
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

    /// `None` if the step is not to be judged.
    pub fn predictor(&self, step: &Step) -> Option<Predictor> {
        let (a, b, dt) = (self.reading.last, self.reading.before_last, step.dt);
        if self.stepping.tolerance.is_none() || a == 0.0 {
            return None;
        }
        Some(if step.carried > 0.0 && b > 0.0 {
            let weights = [-dt * (dt + a + b) / (a * b), dt * (dt + a) / ((a + b) * b)];
            Predictor { weights, error_share: step.span / (dt + a + b) }
        } else {
            Predictor { weights: [-dt / a, 0.0], error_share: if self.is_at_jump() { 0.5 } else { dt / (dt + a) } }
        })
    }

    /// Forgets the steps for which there are fewer `earlier_states`, as after a restart with another scheme.
    pub fn keep_only(&mut self, earlier_states: usize) {
        let Reading { last, before_last, .. } = &mut self.reading;
        [last, before_last].into_iter().skip(earlier_states).for_each(|dt| *dt = 0.0);
    }

    /// The step that should come just under the allowed error, if `step` had `error` of it.
    fn fitting(&self, step: &Step, error: f64) -> f64 {
        let order = if step.carried > 0.0 { 3.0 } else { 2.0 };
        step.dt * (SAFETY / error).powf(1.0 / order)
    }

    /// The longest of the lengths that adapted steps may have, up to `dt`.
    fn on_ladder(&self, dt: f64) -> f64 {
        self.base() * (0.25 * (4.0 * (dt / self.base()).log2() + 1e-6).floor()).exp2()
    }

    fn shortest(&self) -> f64 {
        (SLIVER * self.usual()).max(1e-10 * self.reading.time)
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
            self.reading.wanted =
                self.on_ladder(self.fitting(step, error).max(MOST_SHRINKING * step.dt)).max(self.finest());
            return false;
        }
        let doubled = 2.0 * self.wanted();
        let wanted = match (self.stepping.tolerance, error) {
            (None, _) if doubled >= self.usual() => 0.0,
            (None, _) => doubled,
            (Some(_), None) => self.wanted(),
            (Some(_), Some(error)) => self.on_ladder(self.fitting(step, error).max(self.finest()).min(doubled)),
        };
        let Reading { steps, last, .. } = self.reading;
        self.reading = Reading {
            time: step.end,
            steps: steps + 1.0,
            wanted,
            last: step.dt,
            before_last: if after_jump { 0.0 } else { last },
        };
        true
    }

    /// Asks for a shorter step after one that failed, unless that is too short.
    pub fn cut(&mut self, step: &Step) -> bool {
        self.reading.wanted = self.on_ladder(CUT * step.dt);
        self.reading.wanted >= self.shortest()
    }
}

#[cfg(test)]
mod tests;
