//! Comparing two histories.

use std::collections::BTreeMap;

use super::{Comparison, Tally};
use crate::output::Summary;
use crate::output::chart::number;
use crate::output::store::history::Table;

/// The solver's noise in a column follows the largest range of its kind. No range is below this share of that one.
const SHARE_OF_KIND: f64 = 0.1;
/// About the pressure of a metre of head.
const PASCALS_A_METRE: f64 = 1e4;
/// No flow is measured against less than this share of the mass in place.
const LEAST_FLOW: f64 = 1e-7;
/// The mass is a long sum, whose range is at least this share of it.
const LEAST_CHANGE_OF_MASS: f64 = 1e-4;
/// A balance error up to this is the solver's tolerance at work.
const CLOSED_BUDGET: f64 = 1e-6;

/// What a column measures: `rate` for `P1.rate` and `storage_rate`, `pressure` for `mean_pressure`.
fn kind(column: &str) -> &str {
    column.rsplit(['.', '_']).next().unwrap_or(column)
}

/// `field_ranges` are those of the solution's arrays, where there are some. Returns the least scale of a rate.
pub fn compare(
    comparison: &mut Comparison,
    tables: [&Table; 2],
    summaries: &[Summary],
    field_ranges: &BTreeMap<String, f64>,
) -> f64 {
    let times = tables.map(|table| table.column("time").unwrap_or(&table.columns[0].1));
    let rows = comparison.pair("history rows", times);
    let mut tallies = Vec::new();
    for (name, first) in &tables[0].columns {
        let Some(second) = tables[1].column(name) else {
            comparison.only_in(&format!("history column {name}"), true);
            continue;
        };
        let is_noise = |value: f64| match name.as_str() {
            "newton_iterations" | "linear_iterations" => value.is_finite(),
            "mass_balance_error" => value.abs() <= CLOSED_BUDGET,
            _ => false,
        };
        let mut tally = Tally::default();
        for &[i, j] in rows.iter().filter(|&&[i, j]| !(is_noise(first[i]) && is_noise(second[j]))) {
            tally.add(i as u64, [first[i], second[j]]);
        }
        tallies.push((name, tally));
    }
    for (name, _) in tables[1].columns.iter().filter(|(name, _)| tables[0].column(name).is_none()) {
        comparison.only_in(&format!("history column {name}"), false);
    }

    let mut kinds = BTreeMap::<&str, Tally>::new();
    for (name, tally) in &tallies {
        let all = kinds.entry(kind(name)).or_default();
        *all = all.merge(*tally);
    }
    let of_kind = |kind: &str| kinds.get(kind).copied().unwrap_or_default();
    let largest = |figure: fn(&Summary) -> f64| summaries.iter().map(figure).fold(0.0, f64::max);
    let (moved, spread) = (largest(|summary| summary.mass_moved), largest(|summary| summary.pressure_range));
    let (duration, is_steady) = (of_kind("time").size(), of_kind("time").size() == 0.0);
    let least_total =
        (SHARE_OF_KIND * moved.max(of_kind("cumulative").size())).max(LEAST_FLOW * of_kind("mass").size());
    let least_rate = if is_steady { SHARE_OF_KIND * moved } else { least_total / duration };
    for (name, tally) in &tallies {
        let range = match kind(name) {
            kind @ ("pressure" | "head") => {
                let field = if kind == "head" { spread / PASCALS_A_METRE } else { spread };
                let all = of_kind(kind).range().max(field).max(*field_ranges.get(kind).unwrap_or(&0.0));
                tally.range().max(SHARE_OF_KIND * all)
            }
            "mass" if !is_steady => tally.range().max(LEAST_CHANGE_OF_MASS * tally.size()).max(least_total),
            "rate" => tally.range_from_zero().max(SHARE_OF_KIND * of_kind("rate").size()).max(least_rate),
            "cumulative" => tally.range_from_zero().max(least_total),
            "error" => tally.size().max(1.0),
            _ => tally.range_from_zero(),
        };
        let place = || format!("in row {}, at time {} s", tally.place, number(times[0][tally.place as usize], 9));
        comparison.judge(&format!("history column {name}"), tally, range, place);
    }
    comparison.scope.push(format!("history rows: {}", rows.len()));
    least_rate
}
