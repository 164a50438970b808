//! The log-log plot of a well test. In a period of constant rate that begins at `tₙ`, it shows the change `Δ` since then
//! and Bourdet's derivative `dΔ/dX`, with the superposition time of all the changes `δq` of the rate so far:
//!
//! ```text
//! X = Σⱼ (δqⱼ / δqₙ) ln(t − tⱼ)
//! ```
//!
//! In radial flow the derivative is the constant `|δqₙ| μ / (4π ρ k h)`, in a drawdown and a build-up alike.

use std::ops::Range;

use super::page::{Page, table};
use super::results::Results;
use crate::output::chart::{Axis, COLOURS, Series, Style, Svg, wide_lines};

const MOST_WELLS: usize = 6;
/// A period of fewer steps has no derivative to speak of.
const LEAST_STEPS: usize = 4;
/// The derivative takes neighbours at least this far away in `ln(t − tₙ)`. Measurements need more smoothing.
const WINDOW_OF_RUN: f64 = 0.05;
const WINDOW_OF_OBSERVATIONS: f64 = 0.2;
/// What is below this share of the largest change is left off the plot.
const LEAST_SHOWN: f64 = 1e-4;

/// A time of constant rate.
struct Period {
    /// Of the history. The one before them is the state at its start.
    rows: Range<usize>,
    start: f64,
    rate: f64,
    /// `δq`.
    jump: f64,
}

/// A rate belongs to the step that ends at its time. That of the first row has held for ever.
fn periods(times: &[f64], rates: &[f64]) -> Vec<Period> {
    let mut all: Vec<Period> = Vec::new();
    for row in 1..rates.len() {
        let jump = rates[row] - rates[row - 1];
        if jump.abs() > 1e-9 * rates[row].abs() {
            all.push(Period { rows: row..row + 1, start: times[row - 1], rate: rates[row], jump });
        } else if let Some(last) = all.last_mut() {
            last.rows.end = row + 1;
        }
    }
    all
}

/// The derivative of `changes`, which are pairs of the time into the last of the `periods` and `Δ`.
fn derivative(periods: &[Period], changes: &[(f64, f64)], window: f64) -> Vec<(f64, f64)> {
    let last = &periods[periods.len() - 1];
    let superposed = |&(elapsed, _): &(f64, f64)| {
        periods.iter().map(|period| period.jump / last.jump * (last.start - period.start + elapsed).ln()).sum()
    };
    let x: Vec<f64> = changes.iter().map(superposed).collect();
    let at = |point: usize| {
        let (elapsed, change) = changes[point];
        let before = changes[..point].partition_point(|own| own.0 <= elapsed / window.exp()).checked_sub(1)?;
        let after = changes.partition_point(|own| own.0 < elapsed * window.exp());
        let (left, right) = (x[point] - x[before], x.get(after)? - x[point]);
        let slopes = [(change - changes[before].1) / left, (changes[after].1 - change) / right];
        (left * right > 0.0).then(|| (elapsed, (slopes[0] * right + slopes[1] * left) / (left + right)))
    };
    (0..changes.len()).filter_map(at).collect()
}

/// `Δ` and its derivative, each against the time into the period.
struct Response {
    changes: Vec<(f64, f64)>,
    derivative: Vec<(f64, f64)>,
}

impl Response {
    /// Of pairs of a time and a level, in the last of the `periods`.
    fn new(periods: &[Period], first_level: f64, levels: impl Iterator<Item = (f64, f64)>, window: f64) -> Self {
        let Period { start, jump, .. } = periods[periods.len() - 1];
        let changes: Vec<_> =
            levels.map(|(time, level)| (time - start, jump.signum() * (level - first_level))).collect();
        Self { derivative: derivative(periods, &changes, window), changes }
    }
}

/// What a well or a probe shows in the last of the `periods`: as computed, and as observed.
fn responses(results: &Results, name: &str, periods: &[Period]) -> [Response; 2] {
    let (times, levels) = (results.column("time"), results.of_item(name, results.level()));
    let Period { rows, start, .. } = &periods[periods.len() - 1];
    let (first_level, end) = (levels[rows.start - 1], times[rows.end - 1]);
    let computed =
        Response::new(periods, first_level, rows.clone().map(|row| (times[row], levels[row])), WINDOW_OF_RUN);

    let observed = results.summary.observations.get(name).map_or(&[][..], Vec::as_slice);
    let (earlier, later) = observed.split_at(observed.partition_point(|(time, _)| time <= start));
    // A build-up is measured from the gauge's own last reading, if that was near the end of the flow.
    let own_first = earlier.last().filter(|(time, _)| *time >= 0.95 * start).map_or(first_level, |(_, level)| *level);
    let within = later.iter().copied().take_while(|&(time, _)| time <= end * (1.0 + 1e-12));
    [computed, Response::new(periods, own_first, within, WINDOW_OF_OBSERVATIONS)]
}

fn plot(results: &Results, title: &str, [computed, observed]: &[Response; 2]) -> Svg {
    let longest = computed.changes.last().map_or(0.0, |last| last.0);
    let (time, unit) = (results.time_unit(longest), results.unit(results.level()));
    let least = LEAST_SHOWN * computed.changes.iter().chain(&observed.changes).map(|point| point.1).fold(0.0, f64::max);
    let curves = [
        ("change", &computed.changes, Style::Line, 0),
        ("derivative", &computed.derivative, Style::Line, 1),
        ("observed change", &observed.changes, Style::Points, 0),
        ("observed derivative", &observed.derivative, Style::Points, 1),
    ];
    let series =
        curves.into_iter().filter(|(_, points, ..)| !points.is_empty()).map(|(name, points, style, colour)| {
            let shown = points.iter().filter(|point| point.1 > least);
            Series {
                name: name.into(),
                points: shown.map(|(t, value)| (t / time.size, value / unit.size)).collect(),
                style,
                colour,
            }
        });
    let x = time.label("time since the rate changed");
    let y = unit.label(&format!("change in {} and its derivative", results.level()));
    wide_lines(title, Axis::logarithmic(&x), Axis::logarithmic(&y), &series.collect::<Vec<_>>())
}

/// The places of the periods that are worth a plot: the first, the longest at rest, and the last.
fn chosen(periods: &[Period], times: &[f64]) -> Vec<usize> {
    let long: Vec<usize> = (0..periods.len()).filter(|&at| periods[at].rows.len() >= LEAST_STEPS).collect();
    let length = |at: &&usize| times[periods[**at].rows.end - 1] - periods[**at].start;
    let at_rest = long.iter().filter(|&&at| periods[at].rate == 0.0).max_by(|a, b| length(a).total_cmp(&length(b)));
    let mut places: Vec<usize> = [long.first(), at_rest, long.last()].into_iter().flatten().copied().collect();
    places.dedup();
    places
}

/// Adds nothing unless some well is tested: it has storage or observations, or it is the only one whose rate changes,
/// and is either observed at a probe or followed over two decades of time.
pub fn add(page: &mut Page, results: &Results) {
    let (times, observations) = (results.column("time"), &results.summary.observations);
    let (wells, mut probes): (Vec<_>, Vec<_>) =
        results.having(results.level()).into_iter().partition(|name| results.is_well(name));
    let mut wells: Vec<_> =
        wells.into_iter().map(|name| (name, periods(times, results.of_item(name, "rate")))).collect();
    probes.extend(wells.iter().filter(|(_, periods)| periods.is_empty()).map(|(name, _)| *name));
    wells.retain(|(_, periods)| !periods.is_empty());
    let is_alone = wells.len() == 1;
    probes.retain(|&name| is_alone && observations.contains_key(name));
    let is_long = |period: &Period| {
        times[period.rows.end - 1] - period.start >= 100.0 * (times[period.rows.start] - period.start)
    };
    wells.retain(|&(name, ref periods)| {
        let is_measured = observations.contains_key(name) || results.history.of_item(name, "sandface_rate").is_some();
        (is_measured || is_alone && (!probes.is_empty() || periods.iter().any(is_long)))
            && !chosen(periods, times).is_empty()
    });
    if wells.is_empty() {
        return;
    }

    let (unit, rate, time) =
        (results.unit(results.level()), results.unit("rate"), results.time_unit(times[times.len() - 1]));
    let (mut figures, mut rows) = (Vec::new(), Vec::new());
    for (well, periods) in wells.iter().take(MOST_WELLS) {
        for at in chosen(periods, times) {
            let period = &periods[at];
            let what = match (period.rate == 0.0, period.jump > 0.0) {
                (true, true) if results.summary.groundwater => "recovery",
                (true, true) => "build-up",
                (true, false) => "fall-off",
                (false, _) if period.rate > 0.0 => "injection",
                (false, _) => "drawdown",
            };
            for &name in std::iter::once(well).chain(probes.iter().take(COLOURS.len())) {
                let responses = responses(results, name, &periods[..=at]);
                figures.push(plot(results, &format!("{name}: {what} from {}", time.text(period.start, 4)), &responses));
                let [computed, _] = &responses;
                let last = |points: &[(f64, f64)]| points.last().map_or(String::new(), |last| unit.number(last.1, 4));
                let [from, to] = [period.start, times[period.rows.end - 1]].map(|moment| time.number(moment, 4));
                let ends = [last(&computed.changes), last(&computed.derivative)];
                rows.push(
                    [name.into(), what.into(), from, to, rate.number(period.rate, 5)].into_iter().chain(ends).collect(),
                );
            }
        }
    }
    page.section("Well test");
    page.note(
        "The derivative is with respect to the logarithm of time, with earlier rates superposed. It has a slope of 1 while \
         the bore gives the fluid, is level in radial flow, and doubles beside a sealing fault.",
    );
    page.figures(figures);
    let of_period = [time.label("From"), time.label("To"), rate.label("Rate of the well")];
    let at_end = [unit.label("Last change"), unit.label("Last derivative")];
    page.add(table(&[&["Name".into(), "Period".into()][..], &of_period, &at_end].concat(), rows));
    if wells.len() > MOST_WELLS {
        page.note(&format!("These are the first {MOST_WELLS} of {} tested wells.", wells.len()));
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn radial_flow_has_one_derivative_under_any_history_of_rates() {
        let mut random = fastrand::Rng::with_seed(1);
        for _ in 0..50 {
            let (mut times, mut rates) = (vec![0.0], vec![0.0]);
            for rate in [-1.0 - random.f64(), -3.0 * random.f64(), 0.0] {
                let start = times[times.len() - 1];
                times.extend((0..40).map(|step| start + 1e-3 * 1.3_f64.powi(step)));
                rates.extend([rate; 40]);
            }
            let all = periods(&times, &rates);
            assert_eq!(all.iter().map(|period| period.rows.clone()).collect::<Vec<_>>(), [1..41, 41..81, 81..121]);
            for count in 1..=3 {
                let level =
                    |t: f64| all[..count].iter().map(|own| own.jump * (7.0 + (t - own.start).ln())).sum::<f64>();
                let (last, levels) =
                    (&all[count - 1], all[count - 1].rows.clone().map(|row| (times[row], level(times[row]))));
                let found = Response::new(&all[..count], 2.0, levels, 0.2).derivative;
                assert!(found.len() > 30 && found.iter().all(|point| (point.1 / last.jump.abs() - 1.0).abs() < 1e-6));
            }
        }
    }
}
