//! Whether two result folders agree: each array and column, against its own range.
//!
//! A quantity that hardly changes has a range made of round-off and solver noise. So each range has a floor, which
//! comes from the other quantities of its kind.

mod faces;
mod fields;
mod history;
mod rates;
mod read_ahead;
mod tally;
mod traced;

use std::path::Path;

use super::Summary;
use super::chart::number;
use super::store::history::Table;
use super::store::rates::RateTable;
use super::store::stored::Stored;
use crate::error::{Error, Result};
use tally::Tally;

/// How two folders compare.
#[derive(Default)]
pub struct Comparison {
    tolerance: f64,
    /// One line for each difference beyond the tolerance.
    pub differences: Vec<String>,
    /// What was compared.
    pub scope: Vec<String>,
    /// The largest difference within the tolerance, as a share of its range, and whose it is.
    pub largest: Option<(f64, String)>,
}

/// Compares the results in two folders. It is an error if either cannot be read, or holds none.
pub fn compare(directories: [&Path; 2], tolerance: f64) -> Result<Comparison> {
    let open = |directory: &Path| {
        if !directory.is_dir() {
            return Err(Error::input(format!(
                "{} is not a folder. Name the output folder of a run",
                directory.display()
            )));
        }
        if Summary::read(directory).is_ok_and(|summary| summary.ensemble.is_some()) {
            return Err(Error::input(format!(
                "{} holds an ensemble, and `compare` is for runs. Compare the tables members.csv instead",
                directory.display()
            )));
        }
        let table = Table::read(directory)?;
        if table.rows() == 0 {
            return Err(Error::input(format!("{} holds no results: its history has no rows", directory.display())));
        }
        Ok((table, Stored::open(directory)?))
    };
    let ((first_table, first), (second_table, second)) = (open(directories[0])?, open(directories[1])?);
    let mut comparison = Comparison { tolerance, ..Default::default() };
    let ranges = match (&first, &second) {
        (Some(first), Some(second)) => fields::compare(&mut comparison, [first, second])?,
        (None, None) => Default::default(),
        _ => {
            comparison.only_in("the solution", first.is_some());
            Default::default()
        }
    };
    // They only give the floors, so a folder may lack its summary.
    let summaries: Vec<_> = directories.iter().filter_map(|directory| Summary::read(directory).ok()).collect();
    let least_rate = history::compare(&mut comparison, [&first_table, &second_table], &summaries, &ranges);
    if let (Some(first), Some(second)) = (&first, &second) {
        faces::compare(&mut comparison, directories, [first, second], least_rate)?;
    }
    // Version 0.1 wrote no budget, and an allocation comes with a field.
    for table in [RateTable::BUDGET, RateTable::ALLOCATION] {
        if let (Some(first), Some(second)) = (table.read(directories[0])?, table.read(directories[1])?) {
            rates::compare(&mut comparison, table, [&first, &second], least_rate);
        }
    }
    Ok(comparison)
}

impl Comparison {
    fn only_in(&mut self, what: &str, is_first: bool) {
        self.differences.push(format!("{what}: only the {} folder has it", if is_first { "first" } else { "second" }));
    }

    /// Records the verdict on one quantity. `place` says where the tally's worst pair is.
    fn judge(&mut self, name: &str, tally: &Tally, range: f64, place: impl FnOnce() -> String) {
        let (share, [first, second]) = (tally.share_of(range), tally.worst);
        if tally.difference.is_infinite() {
            self.differences.push(format!("{name}: not finite: {first:?} against {second:?}, {}", place()));
        } else if share > self.tolerance {
            let (share, range) = (number(share, 3), number(range, 3));
            self.differences.push(format!(
                "{name}: differs by {share} of its range, {range}: {first:?} against {second:?}, {}",
                place()
            ));
        } else if share > self.largest.as_ref().map_or(0.0, |(largest, _)| *largest) {
            self.largest = Some((share, name.into()));
        }
    }

    /// As [`pair_times`], but lists of unlike length are a difference.
    fn pair(&mut self, what: &str, [first, second]: [&[f64]; 2]) -> Vec<[usize; 2]> {
        let describe = |times: &[f64]| format!("{} up to {} s", times.len(), number(times[times.len() - 1], 9));
        if first.len() != second.len() {
            self.differences.push(format!("{what}: {} against {}", describe(first), describe(second)));
        }
        pair_times([first, second])
    }
}

/// The places in two rising lists of times that belong together.
fn pair_times([first, second]: [&[f64]; 2]) -> Vec<[usize; 2]> {
    if first.len() == second.len() {
        return (0..first.len()).map(|index| [index; 2]).collect();
    }
    let partner = |(index, &time): (usize, &f64)| {
        let slack = 1e-9 * time.abs();
        let other = second.partition_point(|&other| other < time - slack);
        (*second.get(other)? <= time + slack).then_some([index, other])
    };
    first.iter().enumerate().filter_map(partner).collect()
}
