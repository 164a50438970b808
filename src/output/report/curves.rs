//! The report's curves in time: wells and probes, and the solver's effort.

use super::page::Page;
use super::results::{Results, Unit};
use super::tables::last_values;
use crate::output::chart::{Axis, COLOURS, Series, Style, Svg, bars, lines};

/// Of one quantity; this bounds the page's size.
const MOST_CURVES: usize = 32;

/// Draws columns of the history against time.
pub struct Plotter<'a> {
    results: &'a Results,
    times: &'a [f64],
    pub unit: Unit,
    /// When most steps crowd into the start, as in a pumping test.
    logarithmic: bool,
}

impl<'a> Plotter<'a> {
    /// None unless there is a step.
    pub fn new(results: &'a Results) -> Option<Self> {
        let times = results.history.column("time").filter(|times| times.len() > 1)?;
        let end = times[times.len() - 1];
        Some(Self { results, times, unit: results.time_unit(end), logarithmic: times[times.len() * 2 / 3] < 0.1 * end })
    }

    /// A column from row `first` on.
    pub fn series(&self, name: &str, column: &[f64], first: usize, unit: &Unit, colour: usize) -> Series {
        let rows = self.times.iter().zip(column).skip(first);
        let points = rows.map(|(time, value)| (time / self.unit.size, value / unit.size)).collect();
        Series { name: name.into(), points, style: Style::Line, colour }
    }

    pub fn chart(&self, title: &str, y: Axis, series: &[Series]) -> Svg {
        lines(title, Axis { label: &self.unit.label("time"), logarithmic: self.logarithmic }, y, series)
    }

    /// Charts of `<name>.<quantity>` for the first of the `names`, with their observations. `what` names the axis.
    pub fn charts(&self, title: &str, quantity: &str, what: &str, names: &[&str]) -> Vec<Svg> {
        let (results, unit) = (self.results, self.results.unit(quantity.trim_start_matches("mean_")));
        let chart = |names: &[&str]| {
            let mut series = Vec::new();
            for (colour, &name) in names.iter().enumerate() {
                // A rate belongs to the step that ends at its time.
                let first = usize::from(quantity == "rate");
                series.push(self.series(name, results.of_item(name, quantity), first, &unit, colour));
                if let Some(column) = results.history.of_item(name, "sandface_rate").filter(|_| quantity == "rate") {
                    let at_rock = self.series(&format!("{name}, at the rock"), column, first, &unit, colour);
                    series.push(Series { style: Style::Dashed, ..at_rock });
                }
                if let Some(observed) = results.summary.observations.get(name).filter(|_| quantity == results.level()) {
                    let points =
                        observed.iter().map(|(time, value)| (time / self.unit.size, value / unit.size)).collect();
                    series.push(Series { name: format!("{name}, observed"), points, style: Style::Points, colour });
                }
            }
            self.chart(title, Axis::linear(&unit.label(what)), &series)
        };
        names[..names.len().min(MOST_CURVES)].chunks(COLOURS.len()).map(chart).collect()
    }
}

pub fn note_of_rest(page: &mut Page, names: &[&str], what: &str) {
    if names.len() > MOST_CURVES {
        page.note(&format!(
            "The charts show the first {MOST_CURVES} of {} {what}. All are in history.csv.",
            names.len()
        ));
    }
}

pub fn items(page: &mut Page, results: &Results) {
    let level = results.level();
    let (mut wells, mut probes): (Vec<_>, Vec<_>) =
        results.having(level).into_iter().partition(|name| results.is_well(name));
    for names in [&mut wells, &mut probes] {
        names.sort_by_key(|name| !results.summary.observations.contains_key(*name));
    }
    let names = [&wells[..], &probes].concat();
    if names.is_empty() {
        return;
    }
    page.section("Wells and probes");
    if let Some(plotter) = Plotter::new(results) {
        let figures = [
            plotter.charts(&format!("Wells: {level}"), level, level, &wells),
            plotter.charts("Wells: rate", "rate", "rate into the domain", &wells),
            plotter.charts(&format!("Probes: {level}"), level, level, &probes),
        ];
        page.figures(figures.into_iter().flatten());
        note_of_rest(page, &wells, "wells");
        note_of_rest(page, &probes, "probes");
    }
    last_values(page, results, &names);
}

pub fn effort(page: &mut Page, results: &Results) {
    let mut figures = Vec::new();
    if let Some(plotter) = Plotter::new(results) {
        let columns = [("linear", "linear_iterations", 0), ("Newton", "newton_iterations", 1)];
        let counts =
            columns.map(|(name, key, colour)| plotter.series(name, results.column(key), 1, &Unit::NONE, colour));
        figures.push(plotter.chart("Iterations", Axis::linear("iterations a step"), &counts));
        let steps = [plotter.series("", results.column("dt"), 1, &plotter.unit, 0)];
        let axis = Axis { label: &plotter.unit.label("step"), logarithmic: plotter.logarithmic };
        figures.push(plotter.chart("Time step", axis, &steps));
    }
    let seconds = results.summary.seconds;
    if seconds.total > 0.0 {
        let rest = seconds.total - seconds.phases().iter().map(|(_, time)| time).sum::<f64>();
        let phases = seconds.phases().into_iter().chain([("other", rest.max(0.0))]);
        let phases: Vec<_> = phases.map(|(name, time)| (name.to_owned(), vec![time])).collect();
        figures.push(bars("Time by phase", "wall time of the slowest rank (s)", &[], &phases));
    }
    if !figures.is_empty() {
        page.section("Solver effort");
        page.figures(figures);
    }
}
