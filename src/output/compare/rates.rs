//! Comparing two budgets, or two allocations. A row that one of them lacks counts as zero.

use std::collections::BTreeMap;

use super::{Comparison, Tally};
use crate::output::chart::number;
use crate::output::store::rates::{RateTable, RatesAt};

/// Compares the times that both tables have. The history shows whether the runs have the same steps, and a table may
/// have been begun at a restart.
pub fn compare(comparison: &mut Comparison, table: RateTable, runs: [&[RatesAt]; 2], least_rate: f64) {
    let times = runs.map(|run| run.iter().map(|rates| rates.time).collect::<Vec<_>>());
    let (mut worst, mut tally) = (None, Tally::default());
    for [i, j] in super::pair_times([&times[0], &times[1]]) {
        let mut both = BTreeMap::<_, [f64; 2]>::new();
        for (side, rates) in [&runs[0][i], &runs[1][j]].into_iter().enumerate() {
            for row in &rates.rows {
                let values = table.columns().zip(&row.values);
                values.for_each(|(column, &value)| both.entry((&row.names, column)).or_default()[side] = value);
            }
        }
        for (key, values) in both {
            let before = tally.difference;
            tally.add(i as u64, values);
            if tally.difference > before {
                worst = Some(key);
            }
        }
    }
    let place = || {
        let ([first, second], column) = worst.expect("a difference has a place");
        format!("{column} of \"{first}\" and \"{second}\", at time {} s", number(times[0][tally.place as usize], 9))
    };
    comparison.judge(table.name, &tally, tally.size().max(least_rate), place);
}
