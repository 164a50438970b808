//! When to write a checkpoint, and when to stop before the end.

use std::sync::atomic::Ordering;
use std::time::{Duration, Instant};

use super::options::Options;
use crate::case::Case;
use crate::parallel::{Comm, StopRequest};

/// A set-up that ends within this time is not given up, so that the run leaves a checkpoint.
const SHORT_SET_UP: Duration = Duration::from_secs(1);

/// What ends the set-up of a job that `began` then.
pub fn of_set_up(options: &Options, began: Instant) -> Option<StopRequest> {
    options.stop.map(|flag| StopRequest { flag, heeded_from: began + SHORT_SET_UP })
}

pub const LATE: &str = "its wall time was running out";
const SIGNALLED: &str = "it was asked to stop";

fn is_signalled(options: &Options) -> bool {
    options.stop.is_some_and(|flag| flag.load(Ordering::Relaxed))
}

/// Whether a job that `began` then lacks so many `seconds`, beside its start and its end, which we do not see.
fn is_late(options: &Options, began: Instant, seconds: f64) -> bool {
    let needed = began.elapsed().as_secs_f64() + seconds;
    let limit = options.max_time.map(|limit| limit.as_secs_f64());
    limit.is_some_and(|limit| needed + (0.5 + 0.02 * limit).min(30.0) >= limit)
}

/// Collective. Why a study should not begin a run that may take so many `seconds`, if it should not.
pub fn before(comm: &Comm, options: &Options, seconds: f64) -> Option<&'static str> {
    let is_late = options.began.is_some_and(|began| is_late(options, began, seconds));
    [None, Some(LATE), Some(SIGNALLED)][comm.max(if is_signalled(options) { 2 } else { u32::from(is_late) }) as usize]
}

pub struct Stops<'a> {
    comm: &'a Comm,
    case: &'a Case,
    options: &'a Options,
    began: Instant,
    last_checkpoint: Instant,
    last_step: Instant,
    /// The longest that a step has taken, with its output and checkpoint.
    longest_step: f64,
}

impl<'a> Stops<'a> {
    pub fn new(comm: &'a Comm, case: &'a Case, options: &'a Options, began: Instant) -> Self {
        let now = Instant::now();
        Self { comm, case, options, began, last_checkpoint: now, last_step: now, longest_step: 0.0 }
    }

    /// Whether the time left is less than so many of the longest steps.
    fn is_late(&self, steps: f64) -> bool {
        is_late(self.options, self.began, steps * self.longest_step)
    }

    /// Collective. Whether any rank was asked to stop, or a step that is not the job's first would overrun its time.
    /// The step in hand is then dropped.
    pub fn is_asked(&self) -> bool {
        self.comm.any(is_signalled(self.options) || (self.longest_step > 0.0 && self.is_late(1.0)))
    }

    /// Collective. Whether a checkpoint is due, and why to stop. A job takes at least one step, whatever its time limit.
    pub fn after_step(&mut self, steps: u64) -> (bool, Option<&'static str>) {
        let now = Instant::now();
        self.longest_step = self.longest_step.max((now - std::mem::replace(&mut self.last_step, now)).as_secs_f64());
        let output = &self.case.output;
        let is_due = output.checkpoint_every.is_some_and(|every| steps.is_multiple_of(every))
            || output
                .checkpoint_interval
                .is_some_and(|interval| (now - self.last_checkpoint).as_secs_f64() >= interval);
        // Room for one more step and its checkpoint.
        let mut flags = [is_due, self.is_late(2.0), is_signalled(self.options)].map(u8::from);
        self.comm.max_each(&mut flags);
        if flags[0] > 0 {
            self.last_checkpoint = now;
        }
        let why = match flags {
            [_, _, 1] => Some(SIGNALLED),
            [_, 1, _] => Some(LATE),
            _ => None,
        };
        (flags[0] > 0, why)
    }
}
