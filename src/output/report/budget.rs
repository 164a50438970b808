//! The report's budgets: what has entered and left the whole model and each zone, and what feeds what.

use super::curves::{Plotter, note_of_rest};
use super::page::{Page, table};
use super::results::{Results, Unit};
use super::tables::last_values;
use crate::case::WHOLE_MODEL;
use crate::output::chart::{Axis, COLOURS, Series, Style, Svg, bars, number};
use crate::output::{Exchange, Status};

const MOST_TERMS: usize = 24;
const MOST_ZONES: usize = 24;
const MOST_PAIRS: usize = 100;

fn size(account: &Exchange) -> f64 {
    account.inflow + account.outflow
}

/// The whole model's net totals from the history, which after a kill is further on than the summary.
fn net_totals(results: &Results, names: &[&str]) -> Vec<Exchange> {
    let quantity = if results.history.rows() == 1 { "rate" } else { "cumulative" };
    let mut totals: Vec<(String, f64)> = results.summary.budget.clone().into_iter().collect();
    if results.summary.status == Status::Running || totals.is_empty() {
        totals =
            names.iter().filter_map(|&name| Some((name.into(), *results.of_item(name, quantity).last()?))).collect();
    }
    let account = |(term, net): (String, f64)| Exchange {
        zone: WHOLE_MODEL.into(),
        term,
        inflow: net.max(0.0),
        outflow: (-net).max(0.0),
    };
    totals.into_iter().map(account).collect()
}

/// Bars and a table of one zone's accounts.
fn totals(page: &mut Page, results: &Results, accounts: &[Exchange]) {
    let mut terms: Vec<Exchange> = accounts.iter().filter(|account| size(account) > 0.0).cloned().collect();
    if terms.is_empty() {
        return page.note("Nothing has entered or left.");
    }
    let sum = |term: String, parts: &[Exchange]| Exchange {
        term,
        inflow: parts.iter().map(|part| part.inflow).sum(),
        outflow: parts.iter().map(|part| part.outflow).sum(),
        ..Exchange::default()
    };
    terms.sort_by(|a, b| size(b).total_cmp(&size(a)));
    if terms.len() > MOST_TERMS {
        let rest = terms.split_off(MOST_TERMS - 1);
        terms.push(sum(format!("the other {}", rest.len()), &rest));
    }
    let unit = results.unit(if results.history.rows() == 1 { "rate" } else { "cumulative" });
    let stack = |term: &Exchange| (term.term.clone(), vec![term.inflow / unit.size, -term.outflow / unit.size]);
    let figure =
        bars("Totals", &unit.label("out and in"), &["in", "out"], &terms.iter().map(stack).collect::<Vec<_>>());
    terms.push(sum("Sum".into(), &terms));
    let row = |term: &Exchange| {
        // What is so small beside the rest is the solver's error.
        let shown = |value: f64| unit.number(if value.abs() > 1e-7 * size(term) { value } else { 0.0 }, 6);
        let values = [term.inflow, term.outflow, term.inflow - term.outflow].map(shown);
        [term.term.clone()].into_iter().chain(values).collect()
    };
    let headings = ["Term".into(), unit.label("In"), unit.label("Out"), unit.label("Net")];
    page.figure_and(figure, table(&headings, terms.iter().map(row)));
}

/// The inflow and the outflow of the whole model's largest terms, in time.
fn rates(results: &Results, plotter: &Plotter) -> Vec<Svg> {
    let of_model =
        results.budget.iter().filter(|at| at.time > 0.0).flat_map(|at| at.rows.iter().map(|row| (at.time, row)));
    let mut terms = std::collections::BTreeMap::<&str, Vec<(f64, &[f64])>>::new();
    for (time, row) in of_model.filter(|(_, row)| row.names[0] == WHOLE_MODEL) {
        terms.entry(&row.names[1]).or_default().push((time, &row.values));
    }
    let peak = |rows: &[(f64, &[f64])], side: usize| rows.iter().map(|(_, rates)| rates[side]).fold(0.0, f64::max);
    let mut terms: Vec<_> =
        terms.into_iter().map(|(name, rows)| (name, [0, 1].map(|side| peak(&rows, side)), rows)).collect();
    terms.sort_by(|a, b| (b.1[0] + b.1[1]).total_cmp(&(a.1[0] + a.1[1])));
    let (unit, largest) = (results.unit("rate"), &terms[..terms.len().min(COLOURS.len())]);
    let chart = |(side, title): (usize, &str)| {
        let flowing =
            largest.iter().enumerate().filter(|(_, (_, peaks, _))| peaks[side] > 1e-7 * (peaks[0] + peaks[1]));
        let series = flowing.map(|(colour, (name, _, rows))| Series {
            name: name.to_string(),
            points: rows.iter().map(|(time, rates)| (time / plotter.unit.size, rates[side] / unit.size)).collect(),
            style: Style::Line,
            colour,
        });
        let title = if terms.len() > largest.len() { format!("{title} of the largest terms") } else { title.into() };
        let series = Some(series.collect::<Vec<_>>()).filter(|series| !series.is_empty())?;
        Some(plotter.chart(&title, Axis::linear(&unit.label("rate")), &series))
    };
    ["Inflow", "Outflow"].into_iter().enumerate().filter_map(chart).collect()
}

fn zones(page: &mut Page, results: &Results, zones: &[&[Exchange]]) {
    let (level, mean) = (results.level(), format!("mean_{}", results.level()));
    let names = results.having(&mean);
    if names.is_empty() {
        return;
    }
    page.section("Zones");
    if let Some(plotter) = Plotter::new(results) {
        page.figures(plotter.charts(&format!("Zones: mean {level}"), &mean, level, &names));
        note_of_rest(page, &names, "zones");
    }
    for accounts in zones.iter().take(MOST_ZONES) {
        let zone = &accounts[0].zone;
        let last = results.of_item(zone, &mean).last().map(|&last| results.unit(level).text(last, 6));
        page.subsection(&last.map_or(zone.clone(), |last| format!("{zone}, with a mean {level} of {last} at the end")));
        totals(page, results, accounts);
    }
    if zones.len() > MOST_ZONES {
        page.note(&format!("The other {} zones are in budget.csv.", zones.len() - MOST_ZONES));
    }
}

fn allocation(page: &mut Page, results: &Results) {
    let Some(last) = results.allocation.last() else { return };
    let mut pairs: Vec<_> = last.rows.iter().collect();
    pairs.sort_by(|a, b| b.values[0].total_cmp(&a.values[0]));
    let share = |pair: usize, side: usize| {
        let same = pairs.iter().filter(|other| other.names[side] == pairs[pair].names[side]);
        number(100.0 * pairs[pair].values[0] / same.map(|other| other.values[0]).sum::<f64>(), 3)
    };
    let unit = results.unit("rate");
    let row = |at: usize| {
        let [from, to] = pairs[at].names.clone();
        vec![from, to, unit.number(pairs[at].values[0], 5), share(at, 0), share(at, 1)]
    };
    page.section("What feeds what");
    if !results.is_steady() {
        page.note(&format!("For the flow at {}.", results.time_text(last.time)));
    }
    let headings =
        ["From", "To", &unit.label("Rate"), "Share of the giver (%)", "Share of the taker (%)"].map(String::from);
    page.add(table(&headings, (0..pairs.len().min(MOST_PAIRS)).map(row)));
    if pairs.len() > MOST_PAIRS {
        page.note(&format!("The other {} pairs are in allocation.csv.", pairs.len() - MOST_PAIRS));
    }
}

pub fn add(page: &mut Page, results: &Results) {
    let Results { summary, history, .. } = results;
    if history.rows() == 0 {
        return;
    }
    page.section("Mass budget");
    let mut names = results.having("rate");
    let is_sum = |name: &&str| !names.contains(name) && history.of_item(name, "rate").is_some();
    let sums: Vec<_> =
        ["storage", "unnamed"].into_iter().skip(usize::from(history.rows() == 1)).filter(is_sum).collect();
    names.splice(..0, sums);
    let (terms, barriers): (Vec<&str>, Vec<&str>) =
        names.iter().partition(|name| history.of_item(name, "cumulative").is_some());

    let is_current = summary.status != Status::Running;
    let accounts: Vec<_> = summary.exchanges.chunk_by(|a, b| a.zone == b.zone).filter(|_| is_current).collect();
    if let Some(whole) = accounts.first() {
        totals(page, results, whole);
    } else {
        page.note("These are net totals, in which a flow through one boundary cancels.");
        totals(page, results, &net_totals(results, &terms));
    }
    if let Some(plotter) = Plotter::new(results) {
        let (level, mut figures) = (results.level(), rates(results, &plotter));
        figures.extend(plotter.charts("Cumulative flow", "cumulative", "net total that has entered", &terms));
        figures.extend(plotter.charts("Barriers: rate", "rate", "rate across", &barriers));
        let unit = results.unit(level);
        let mean = [plotter.series("", results.column(&format!("mean_{level}")), 0, &unit, 0)];
        figures.push(plotter.chart(&format!("Mean {level}"), Axis::linear(&unit.label(level)), &mean));
        let error = [plotter.series("", results.column("mass_balance_error"), 1, &Unit::NONE, 0)];
        figures.push(plotter.chart("Mass balance error", Axis::linear("share of the mass moved"), &error));
        page.figures(figures);
        note_of_rest(page, &terms, "terms");
    }
    names.retain(|name| history.of_item(name, "pressure").is_none());
    if !names.is_empty() {
        page.subsection(if barriers.is_empty() { "Net rates" } else { "Net rates, and rates across barriers" });
        last_values(page, results, &names);
    }
    zones(page, results, accounts.get(1..).unwrap_or_default());
    allocation(page, results);
}
