use super::*;
use crate::case::Time;

/// The clock of a small case with these lines.
fn with_clock(lines: &str, test: impl FnOnce(&mut Clock)) {
    let text = format!(
        "mesh.cells = [1, 1]\ninitial.pressure = 0\nfluid = {{ density = 1, viscosity = 1, compressibility = 1e-9 }}\n\
         rock = {{ porosity = 0.1, permeability = 1e-12 }}\n{lines}"
    );
    let case = Case::parse(&text, "clock.toml".as_ref(), &[]).unwrap();
    let Time::Transient(stepping) = &case.time else { panic!("the case is steady") };
    test(&mut Clock::new(&case, stepping));
}

/// Runs to the end, with each step's error as a share of the allowed one. Returns the steps that were taken.
fn run(clock: &mut Clock, error: impl Fn(&Step) -> f64) -> Vec<Step> {
    let mut taken = Vec::new();
    while !clock.is_at_end() {
        let step = clock.next();
        if clock.judge(&step, clock.predictor(&step).map(|_| error(&step))) {
            taken.push(step);
        }
    }
    taken
}

const RATE_JUMPS: &str = "[[source]]\nat = [0.5, 0.5]\nrate = { table = [[0, 1], [25, 2]] }";

#[test]
fn fixed_steps_land_on_outputs_changes_and_the_end_and_keep_to_their_multiples() {
    with_clock(&format!("time = {{ end = 45, step = 10 }}\noutput.times = [12]\n{RATE_JUMPS}"), |clock| {
        let ends: Vec<f64> = run(clock, |_| 0.0).iter().map(|step| step.end).collect();
        assert_eq!(ends, [10.0, 12.0, 20.0, 25.0, 30.0, 40.0, 45.0]);
    });
}

#[test]
fn round_off_leaves_no_sliver_of_a_step() {
    with_clock("time = { end = 1, step = 0.1 }\noutput.interval = 0.3", |clock| {
        assert_eq!(run(clock, |_| 0.0).len(), 10);
    });
}

#[test]
fn bdf2_differentiates_a_parabola_exactly_and_starts_afresh_at_a_jump() {
    with_clock(&format!("time = {{ end = 45, step = 10, scheme = 'bdf2' }}\n{RATE_JUMPS}"), |clock| {
        let steps = run(clock, |_| 0.0);
        let afresh: Vec<f64> = steps.iter().filter(|step| step.carried == 0.0).map(|step| step.end).collect();
        assert_eq!(afresh, [10.0, 30.0]);
        for pair in steps.windows(2).filter(|pair| pair[1].carried > 0.0) {
            let [old, now, new] = [pair[0].end - pair[0].dt, pair[0].end, pair[1].end].map(|t| t * t);
            assert!(((new - now - pair[1].carried * (now - old)) / pair[1].span - 2.0 * pair[1].end).abs() < 1e-12);
        }
    });
}

#[test]
fn adapted_steps_at_most_double_and_settle_just_under_the_allowed_error() {
    with_clock("time = { end = 100, step = 0.01, tolerance = 1e-3 }", |clock| {
        let steps = run(clock, |step| (step.dt / 3.0).powi(2));
        assert!(steps.windows(2).all(|pair| pair[1].dt <= 2.0 * pair[0].dt * (1.0 + 1e-12) && pair[1].dt <= 3.0));
        assert!(steps[steps.len() / 2].dt > 2.0);
    });
}

#[test]
fn a_failed_step_is_cut_to_a_quarter_down_to_a_millionth() {
    with_clock("time = { end = 10, step = 1 }", |clock| {
        let mut lengths = Vec::new();
        while clock.cut(&clock.next()) {
            lengths.push(clock.next().dt);
        }
        assert_eq!(lengths, (1..10).map(|cuts| 0.25_f64.powi(cuts)).collect::<Vec<_>>());
    });
}
