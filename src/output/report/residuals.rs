//! The report's residuals: what was computed less what was observed, at probes and wells.

use maud::html;

use super::page::{Page, table};
use super::results::Results;
use crate::output::chart::{Axis, COLOURS, Series, Style, lines};

const MOST_GAUGES: usize = 500;
/// Of all gauges together.
const MOST_LISTED: usize = 2000;

struct Reading {
    time: f64,
    observed: f64,
    computed: f64,
}

impl Reading {
    fn residual(&self) -> f64 {
        self.computed - self.observed
    }
}

/// The observations of a gauge that lie in the run. A steady state is compared with all from time 0 on.
fn readings(results: &Results, name: &str, observed: &[(f64, f64)]) -> Vec<Reading> {
    let column = results.of_item(name, results.level());
    let reading = |&(time, observed): &(f64, f64)| {
        let computed = results.at_time(column, if results.is_steady() { time.min(0.0) } else { time })?;
        Some(Reading { time, observed, computed })
    };
    observed.iter().filter_map(reading).collect()
}

pub fn add(page: &mut Page, results: &Results) {
    let all =
        results.summary.observations.iter().map(|(name, observed)| (name.as_str(), readings(results, name, observed)));
    let mut gauges: Vec<_> = all.filter(|(_, readings)| !readings.is_empty()).collect();
    // In the order of the history, as their curves are.
    let names = results.having(results.level());
    gauges.sort_by_cached_key(|(name, _)| names.iter().position(|own| own == name));
    let every = || gauges.iter().flat_map(|(name, readings)| readings.iter().map(move |reading| (*name, reading)));
    let Some(latest) = every().map(|(_, reading)| reading.time).reduce(f64::max) else { return };
    let (level, unit, time) = (results.level(), results.unit(results.level()), results.time_unit(latest));
    page.section("Residuals");
    page.note(&format!("A residual is the computed {level} less the observed one."));

    let statistics = |name: &str, readings: Vec<&Reading>| {
        let mean =
            |power: i32| readings.iter().map(|own| own.residual().powi(power)).sum::<f64>() / readings.len() as f64;
        let worst =
            readings.iter().max_by(|a, b| a.residual().abs().total_cmp(&b.residual().abs())).expect("it has readings");
        let sizes = [mean(1), mean(2).sqrt(), worst.residual()].map(|value| unit.number(value, 3));
        [name.into(), readings.len().to_string()].into_iter().chain(sizes).chain([time.number(worst.time, 4)]).collect()
    };
    let rows = gauges.iter().take(MOST_GAUGES).map(|(name, readings)| statistics(name, readings.iter().collect()));
    let together =
        (gauges.len() > 1).then(|| statistics("All together", every().map(|(_, reading)| reading).collect()));
    let sizes = ["Mean", "Root mean square", "Largest"].map(|heading| unit.label(heading));
    let headings = [&["Name".into(), "Observations".into()][..], &sizes, &[time.label("Its time")]].concat();
    page.add(table(&headings, rows.chain(together)));

    // More gauges than colours are drawn as one.
    let series = |point: &dyn Fn(&Reading) -> (f64, f64)| -> Vec<Series> {
        let points = |colour, name: &str, points| Series { name: name.into(), points, style: Style::Points, colour };
        if gauges.len() > COLOURS.len() {
            return vec![points(0, "", every().map(|(_, reading)| point(reading)).collect())];
        }
        let of_each = gauges.iter().enumerate();
        of_each.map(|(colour, (name, readings))| points(colour, name, readings.iter().map(point).collect())).collect()
    };
    let mut against = series(&|own| (own.observed / unit.size, own.computed / unit.size));
    let ends = [f64::min, f64::max].map(|end| every().map(|(_, own)| own.observed / unit.size).fold(f64::NAN, end));
    let equal = ends.map(|end| (end, end)).to_vec();
    against.insert(0, Series { name: String::new(), points: equal, style: Style::Dashed, colour: COLOURS.len() - 1 });
    let [observed, computed] = ["observed", "computed"].map(|word| unit.label(&format!("{word} {level}")));
    let mut figures =
        vec![lines("Computed against observed", Axis::linear(&observed), Axis::linear(&computed), &against)];
    if !results.is_steady() {
        let in_time = series(&|own| (own.time / time.size, own.residual() / unit.size));
        let axes = [time.label("time"), unit.label("residual")];
        figures.push(lines("Residuals in time", Axis::linear(&axes[0]), Axis::linear(&axes[1]), &in_time));
    }
    page.figures(figures);

    let (count, values) = (every().count(), ["Observed", "Computed", "Residual"].map(|heading| unit.label(heading)));
    let stride = count.div_ceil(MOST_LISTED);
    let row = |(name, own): (&str, &Reading)| {
        let values = [(own.observed, 7), (own.computed, 7), (own.residual(), 3)]
            .map(|(value, digits)| unit.number(value, digits));
        [name.into(), time.number(own.time, 6)].into_iter().chain(values).collect()
    };
    let listed = table(&[&["Name".into(), time.label("Time")][..], &values].concat(), every().step_by(stride).map(row));
    let heading =
        if stride == 1 { "Each observation".into() } else { format!("One in {stride} of the {count} observations") };
    page.add(html! { details open[count <= 20] { summary { (heading) } (listed) } });
}
