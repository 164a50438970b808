//! The report's charts: wells and probes, the budget, and the solver's effort.

use super::tables::last_values;
use super::{Page, Unit};
use crate::output::chart::{Axis, COLOURS, Series, Style, Svg, bars, lines};
use crate::output::store::history::Table;
use crate::output::{ItemKind, Status, Summary};

/// Of one quantity; this bounds the page's size.
const MOST_CURVES: usize = 32;
const MOST_BARS: usize = 24;

/// Draws columns of the history against time.
struct Plotter<'a> {
    history: &'a Table,
    times: &'a [f64],
    unit: Unit,
    /// When most steps crowd into the start, as in a pumping test.
    logarithmic: bool,
}

impl<'a> Plotter<'a> {
    /// None unless there is a step.
    fn new(history: &'a Table) -> Option<Self> {
        let times = history.column("time").filter(|times| times.len() > 1)?;
        let end = times[times.len() - 1];
        Some(Self { history, times, unit: Unit::of_time(end), logarithmic: times[times.len() / 2] < 0.05 * end })
    }

    /// A column from row `first` on.
    fn series(&self, name: &str, column: &[f64], first: usize, unit: Unit, colour: usize) -> Series {
        let rows = self.times.iter().zip(column).skip(first);
        let points = rows.map(|(time, value)| (time / self.unit.size, value / unit.size)).collect();
        Series { name: name.into(), points, style: Style::Line, colour }
    }

    fn chart(&self, title: &str, y: Axis, series: &[Series]) -> Svg {
        lines(title, Axis { label: &format!("time ({})", self.unit.name), logarithmic: self.logarithmic }, y, series)
    }

    /// Charts of `<name>.<quantity>` for the first of the `names`, with their observations.
    fn charts(&self, title: &str, quantity: &str, names: &[&str], summary: &Summary) -> Vec<Svg> {
        let chart = |names: &[&str]| {
            let column = |name: &str| self.history.of_item(name, quantity).unwrap_or_default();
            let (unit, label) = unit_of(quantity, names.iter().flat_map(|name| column(name)));
            let mut series = Vec::new();
            for (colour, &name) in names.iter().enumerate() {
                // A rate belongs to the step that ends at its time.
                series.push(self.series(name, column(name), usize::from(quantity == "rate"), unit, colour));
                if let Some(observed) = summary.observations.get(name) {
                    let points =
                        observed.iter().map(|(time, value)| (time / self.unit.size, value / unit.size)).collect();
                    series.push(Series { name: format!("{name}, observed"), points, style: Style::Points, colour });
                }
            }
            self.chart(title, Axis::linear(&label), &series)
        };
        names[..names.len().min(MOST_CURVES)].chunks(COLOURS.len()).map(chart).collect()
    }
}

/// The unit for some values of a quantity, and the label of their axis.
fn unit_of<'a>(quantity: &str, values: impl IntoIterator<Item = &'a f64>) -> (Unit, String) {
    let (unit, name) = match quantity {
        "pressure" => (Unit::of_pressure(values), quantity),
        "head" => (Unit::si("m"), quantity),
        "rate" => (Unit::si("kg/s"), "rate into the domain"),
        _ => (Unit::si("kg"), "mass that has entered"),
    };
    (unit, format!("{name} ({})", unit.name))
}

fn level(summary: &Summary) -> &'static str {
    if summary.groundwater { "head" } else { "pressure" }
}

fn column<'a>(history: &'a Table, name: &str) -> &'a [f64] {
    history.column(name).unwrap_or_default()
}

/// The items that have a column of this quantity, in the history's order.
fn having<'a>(history: &'a Table, quantity: &str) -> Vec<&'a str> {
    history.columns.iter().filter_map(|(name, _)| name.strip_suffix(quantity)?.strip_suffix('.')).collect()
}

fn note_of_rest(page: &mut Page, names: &[&str], what: &str) {
    if names.len() > MOST_CURVES {
        page.note(&format!(
            "The charts show the first {MOST_CURVES} of {} {what}. All are in history.csv.",
            names.len()
        ));
    }
}

pub fn items(page: &mut Page, summary: &Summary, history: &Table) {
    let level = level(summary);
    let is_well = |name: &&str| summary.items.get(*name).is_some_and(|item| item.kind == ItemKind::Well);
    let (wells, mut probes): (Vec<_>, Vec<_>) = having(history, level).into_iter().partition(is_well);
    probes.sort_by_key(|name| !summary.observations.contains_key(*name));
    let names = [&wells[..], &probes].concat();
    if names.is_empty() {
        return;
    }
    page.section("Wells and probes");
    if let Some(plotter) = Plotter::new(history) {
        let figures = [
            plotter.charts(&format!("Wells: {level}"), level, &wells, summary),
            plotter.charts("Wells: rate", "rate", &wells, summary),
            plotter.charts(&format!("Probes: {level}"), level, &probes, summary),
        ];
        page.figures(figures.into_iter().flatten());
        note_of_rest(page, &wells, "wells");
        note_of_rest(page, &probes, "probes");
    }
    last_values(page, summary, history, &names);
}

pub fn budget(page: &mut Page, summary: &Summary, history: &Table) {
    if history.rows() == 0 {
        return;
    }
    page.section("Mass budget");
    let mut names = having(history, "rate");
    let is_sum = |name: &&str| !names.contains(name) && history.of_item(name, "rate").is_some();
    let sums: Vec<_> =
        ["storage", "unnamed"].into_iter().skip(usize::from(history.rows() == 1)).filter(is_sum).collect();
    names.splice(..0, sums);
    let last = |name: &str, quantity: &str| history.of_item(name, quantity)?.last().copied();
    let (plotter, mut figures) = (Plotter::new(history), Vec::new());
    let (quantity, label) = match plotter {
        Some(_) => ("cumulative", "mass that has entered the flow (kg)"),
        None => ("rate", "rate into the domain (kg/s)"),
    };
    let mut terms: Vec<(String, f64)> = summary.budget.clone().into_iter().collect();
    if summary.status == Status::Running || terms.is_empty() {
        terms = names.iter().filter_map(|&name| Some((name.into(), last(name, quantity)?))).collect();
    }
    if terms.len() > MOST_BARS {
        terms.sort_by(|a, b| b.1.abs().total_cmp(&a.1.abs()));
        let rest = terms.split_off(MOST_BARS - 1);
        terms.push((format!("the other {}", rest.len()), rest.iter().map(|(_, value)| value).sum()));
    }
    terms.retain(|(name, value)| name != "storage" || *value != 0.0);
    terms.sort_by(|a, b| b.1.total_cmp(&a.1));
    if !terms.is_empty() {
        let stack = |(name, value): (String, f64)| (name, vec![value.max(0.0), value.min(0.0)]);
        figures.push(bars("Totals", label, &["in", "out"], &terms.into_iter().map(stack).collect::<Vec<_>>()));
    }
    if let Some(plotter) = &plotter {
        figures.extend(plotter.charts("Cumulative flow", "cumulative", &names, summary));
        let level = level(summary);
        let means = column(history, &format!("mean_{level}"));
        let (unit, label) = unit_of(level, means);
        let mean = [plotter.series("", means, 0, unit, 0)];
        figures.push(plotter.chart(&format!("Mean {level}"), Axis::linear(&label), &mean));
        let error = [plotter.series("", column(history, "mass_balance_error"), 1, Unit::si(""), 0)];
        figures.push(plotter.chart("Mass balance error", Axis::linear("share of the mass moved"), &error));
    }
    page.figures(figures);
    if plotter.is_some() {
        note_of_rest(page, &names, "terms");
    }
    let others = names.into_iter().filter(|name| last(name, "pressure").is_none());
    last_values(page, summary, history, &others.collect::<Vec<_>>());
}

pub fn effort(page: &mut Page, summary: &Summary, history: &Table) {
    let mut figures = Vec::new();
    if let Some(plotter) = Plotter::new(history) {
        let columns = [("linear", "linear_iterations", 0), ("Newton", "newton_iterations", 1)];
        let counts =
            columns.map(|(name, key, colour)| plotter.series(name, column(history, key), 1, Unit::si(""), colour));
        figures.push(plotter.chart("Iterations", Axis::linear("iterations a step"), &counts));
        let steps = [plotter.series("", column(history, "dt"), 1, plotter.unit, 0)];
        let axis = Axis { label: &format!("step ({})", plotter.unit.name), logarithmic: plotter.logarithmic };
        figures.push(plotter.chart("Time step", axis, &steps));
    }
    let seconds = summary.seconds;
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
