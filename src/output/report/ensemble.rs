//! The report's part on an ensemble: its members, the spread of each quantity in time, and histograms at the end.

use std::path::Path;

use maud::html;

use super::curves::Plotter;
use super::page::{Page, table};
use super::results::{Results, Unit};
use super::tables::{facts, status};
use crate::output::chart::{Axis, Series, Style, Svg, histogram};
use crate::output::store::ensemble::tables::{Members, Statistic, read_members};
use crate::output::{Ensemble, Status};

/// Of each kind; this bounds the page's size.
const MOST_CHARTS: usize = 36;
const MOST_ROWS: usize = 300;
const MOST_FAILURES: usize = 20;
/// A deviation below this share of a quantity's size is the solver's, and not the ensemble's.
const NOISE: f64 = 1e-7;

/// A column of the history that differs between the members.
struct Quantity<'a> {
    name: &'a str,
    /// For an axis.
    what: &'static str,
    unit: Unit,
    /// At each time.
    statistics: Vec<&'a Statistic>,
}

/// The levels and the rates of named items, and the mean levels.
fn quantities(results: &Results) -> Vec<Quantity<'_>> {
    let (level, count) = (results.level(), results.history.columns.len().saturating_sub(1).max(1));
    let quantity = |(place, first): (usize, &'_ Statistic)| {
        let ending = first.column.rsplit('.').next()?;
        let what =
            [level, "rate"].into_iter().find(|what| ending == *what || ending.strip_prefix("mean_") == Some(what))?;
        let statistics: Vec<_> = results.statistics[place..].iter().step_by(count).collect();
        let varies = statistics.iter().any(|own| own.deviation > NOISE * own.mean.abs());
        varies.then(|| Quantity { name: &statistics[0].column, what, unit: results.unit(what), statistics })
    };
    let mut all: Vec<_> = results.statistics.iter().take(count).enumerate().filter_map(quantity).collect();
    all.sort_by_key(|own| !own.name.contains('.'));
    all
}

fn fan(plotter: &Plotter, quantity: &Quantity) -> Svg {
    // A rate belongs to the step that ends at its time.
    let first = usize::from(quantity.what == "rate");
    let curve = |name: &str, of: fn(&Statistic) -> f64, colour| {
        plotter.series(
            name,
            &Vec::from_iter(quantity.statistics.iter().map(|own| of(own))),
            first,
            &quantity.unit,
            colour,
        )
    };
    let mut band = Series { style: Style::Area, ..curve("p10 to p90", |own| own.p10, 0) };
    band.points.extend(curve("", |own| own.p90, 0).points.into_iter().rev());
    let mean = Series { style: Style::Dashed, ..curve("mean", |own| own.mean, 1) };
    plotter.chart(
        quantity.name,
        Axis::linear(&quantity.unit.label(quantity.what)),
        &[band, curve("p50", |own| own.p50, 0), mean],
    )
}

fn histogram_of(members: &Members, name: &str, what: &str, unit: &Unit, logarithmic: Option<bool>) -> Option<Svg> {
    let (_, values) = members.columns.iter().find(|(own, _)| own == name)?;
    let values: Vec<f64> = values.iter().map(|value| value / unit.size).collect();
    let [least, greatest] = [f64::min, f64::max].map(|end| values.iter().copied().fold(f64::NAN, end));
    let logarithmic = logarithmic.unwrap_or(least > 0.0 && greatest > 30.0 * least);
    (least < greatest).then(|| histogram(name, Axis { label: &unit.label(what), logarithmic }, "members", &values))
}

fn overview(page: &mut Page, results: &Results, ensemble: &Ensemble) {
    let summary = &results.summary;
    let remark = match summary.status {
        Status::Running => "The ensemble is still going on, or was killed. These are its results so far.",
        Status::Stopped => "Go on with --restart.",
        _ => "",
    };
    // The failures are among the warnings already.
    status(
        page,
        summary.status,
        if summary.warnings.contains(&summary.message) { "" } else { &summary.message },
        remark,
    );
    let counts = [
        ("Members", ensemble.members),
        ("Finished", ensemble.finished),
        ("Failed", ensemble.failed),
        ("Seed", ensemble.seed),
    ];
    let end = if results.is_steady() { "steady state".into() } else { results.time_text(summary.time) };
    let model = vec![
        ("Cells", format!("{}, in {}D", summary.cells, summary.dimension)),
        ("Flux", summary.flux.clone()),
        ("End", end),
    ];
    let job = vec![
        ("Ranks × threads", format!("{} × {}", summary.ranks, summary.threads)),
        ("Members at a time", ensemble.groups.to_string()),
        ("Wall time", Unit::of_time(summary.seconds.total).text(summary.seconds.total, 4)),
        ("Program", format!("mfmfe-par {}", summary.version)),
    ];
    facts(page, [counts.map(|(name, count)| (name, count.to_string())).to_vec(), model, job]);
}

/// Adds a warning if `members.csv` cannot be read.
pub fn add(page: &mut Page, directory: &Path, results: &Results, ensemble: &Ensemble, warnings: &mut Vec<String>) {
    let members =
        read_members(directory).inspect_err(|error| warnings.push(format!("the report has no histograms: {error}")));
    let (members, quantities) = (members.unwrap_or_default(), quantities(results));
    let shown = &quantities[..quantities.len().min(MOST_CHARTS)];
    overview(page, results, ensemble);
    if let Some(plotter) = Plotter::new(results).filter(|_| !shown.is_empty()) {
        page.section("Spread in time");
        page.note("Eight members in ten lie within the band, and half of them lie below p50. Rates are positive into the domain.");
        page.figures(shown.iter().map(|quantity| fan(&plotter, quantity)));
    }
    if !shown.is_empty() {
        page.section(if results.is_steady() { "Spread" } else { "Spread at the end" });
        page.figures(shown.iter().filter_map(|own| histogram_of(&members, own.name, own.what, &own.unit, None)));
        let row = |quantity: &Quantity| {
            let last = quantity.statistics[quantity.statistics.len() - 1];
            let numbers =
                [last.mean, last.deviation, last.p10, last.p50, last.p90].map(|value| quantity.unit.number(value, 5));
            [quantity.unit.label(quantity.name)].into_iter().chain(numbers).collect()
        };
        let headings = ["Column", "Mean", "Deviation", "p10", "p50", "p90"].map(String::from);
        page.add(table(&headings, quantities.iter().take(MOST_ROWS).map(row)));
        let share = if shown.len() < quantities.len() { format!("{} of ", shown.len()) } else { String::new() };
        page.note(&format!(
            "The charts show {share}the levels and rates that differ between the members. All columns are in statistics.csv."
        ));
    }
    if !ensemble.parameters.is_empty() {
        page.section("Parameters");
        let drawn = ensemble.parameters.iter().take(MOST_CHARTS);
        page.figures(
            drawn.filter_map(|(key, own)| {
                histogram_of(&members, key, "value", &Unit::from(&own.display), Some(own.log))
            }),
        );
    }
    if !members.failures.is_empty() {
        page.section("Members that failed");
        page.add(html! {
            table { @for [member, message] in members.failures.iter().take(MOST_FAILURES) { tr { td { (member) } td { (message) } } } }
        });
        if members.failures.len() > MOST_FAILURES {
            page.note(&format!("The other {} are in members.csv.", members.failures.len() - MOST_FAILURES));
        }
    }
}
