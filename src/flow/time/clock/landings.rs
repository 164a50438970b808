//! The times at which all runs of a case can be compared, whatever their rock and their schedules.

use super::Clock;
use crate::case::{Case, OutputSchedule, Time};

#[derive(Clone, Copy)]
pub struct Landing {
    pub time: f64,
    pub is_output: bool,
}

/// Time 0 and the end of each fixed step or, if the steps adapt, the output times.
pub fn common_landings(case: &Case) -> Vec<Landing> {
    let mut landings = vec![Landing { time: 0.0, is_output: true }];
    let Time::Transient(stepping) = &case.time else { return landings };
    let (mut clock, adapts) =
        (Clock { changes: Vec::new(), ..Clock::new(case, stepping) }, stepping.tolerance.is_some());
    while !clock.is_at_end() {
        let (start, end) = (clock.reading.time, clock.landing());
        let step = if adapts { super::Step::backward_euler(end, end - start) } else { clock.next() };
        clock.judge(&step, None);
        // Every so many adapted steps are other times in each run.
        let counts_steps = adapts && matches!(case.output.schedule, OutputSchedule::Every(_));
        let is_output = clock.is_at_end() || (clock.output_is_due() && !counts_steps);
        landings.extend((is_output || !adapts).then_some(Landing { time: step.end, is_output }));
    }
    landings
}
