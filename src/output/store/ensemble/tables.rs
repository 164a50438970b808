//! `members.csv` and `statistics.csv`.

use std::path::Path;

use super::journal::Outcome;
use crate::error::{Error, Result};
use crate::output::store::draft::replace;
use crate::output::store::growing::format_number;
use crate::output::store::names::{MEMBERS, STATISTICS};
use crate::output::store::spreadsheet::{as_text, name_in};

pub const FINISHED: &str = "finished";
pub const FAILED: &str = "failed";

/// One column of the history at one time, over the members.
#[derive(Clone, Debug, serde::Deserialize)]
pub struct Statistic {
    pub time: f64,
    pub column: String,
    pub mean: f64,
    pub deviation: f64,
    pub p10: f64,
    pub p50: f64,
    pub p90: f64,
}

fn write(path: &Path, records: impl Iterator<Item = Vec<String>>) -> Result<()> {
    let mut table = csv::Writer::from_writer(Vec::new());
    records.for_each(|record| table.write_record(record).expect("the rows are equally long"));
    replace(path, &table.into_inner().expect("writing to memory succeeds"))
}

fn unreadable(path: &Path, error: impl std::fmt::Display) -> Error {
    Error::input(format!("cannot read {}: {error}", path.display()))
}

/// `names` are the parameters' keys, and then the columns of the history.
pub fn write_members<'a>(directory: &Path, names: &[String], members: impl Iterator<Item = &'a Outcome>) -> Result<()> {
    let record = |first: [String; 2], numbers: Vec<String>, last: String| [&first[..], &numbers, &[last]].concat();
    let header =
        record(["member".into(), "status".into()], names.iter().map(|name| as_text(name)).collect(), "message".into());
    let rows = members.map(|outcome| {
        let mut numbers: Vec<_> =
            outcome.parameters.iter().chain(&outcome.last_row).copied().map(format_number).collect();
        numbers.resize(names.len(), String::new());
        let status = if outcome.has_finished() { FINISHED } else { FAILED };
        let message = outcome.messages.join(". ").split_whitespace().collect::<Vec<_>>().join(" ");
        record([outcome.member.to_string(), status.into()], numbers, as_text(&message))
    });
    write(&directory.join(MEMBERS), std::iter::once(header).chain(rows))
}

/// `members.csv`, read back.
#[derive(Default)]
pub struct Members {
    /// Each parameter and each column of the history, for the members that finished.
    pub columns: Vec<(String, Vec<f64>)>,
    /// The number and the message of each that failed.
    pub failures: Vec<[String; 2]>,
}

pub fn read_members(directory: &Path) -> Result<Members> {
    let path = directory.join(MEMBERS);
    let mut table = csv::Reader::from_path(&path).map_err(|error| unreadable(&path, error))?;
    let header = table.headers().map_err(|error| unreadable(&path, error))?;
    let names = header.iter().skip(2).take(header.len().saturating_sub(3));
    let mut members =
        Members { columns: names.map(|name| (name_in(name).into(), Vec::new())).collect(), ..Members::default() };
    for record in table.records() {
        let record = record.map_err(|error| unreadable(&path, error))?;
        if record.get(1) != Some(FINISHED) {
            members.failures.push([record[0].into(), name_in(&record[record.len() - 1]).into()]);
            continue;
        }
        for ((name, values), text) in members.columns.iter_mut().zip(record.iter().skip(2)) {
            values.push(
                text.parse().map_err(|_| unreadable(&path, format!("\"{text}\" in \"{name}\" is not a number")))?,
            );
        }
    }
    Ok(members)
}

pub fn write_statistics(directory: &Path, statistics: &[Statistic]) -> Result<()> {
    let header = ["time", "column", "mean", "deviation", "p10", "p50", "p90"].map(String::from).to_vec();
    let rows = statistics.iter().map(|own| {
        let numbers = [own.mean, own.deviation, own.p10, own.p50, own.p90].map(format_number);
        [format_number(own.time), as_text(&own.column)].into_iter().chain(numbers).collect()
    });
    write(&directory.join(STATISTICS), std::iter::once(header).chain(rows))
}

pub fn read_statistics(directory: &Path) -> Result<Vec<Statistic>> {
    let path = directory.join(STATISTICS);
    let rows: csv::Result<Vec<Statistic>> =
        csv::Reader::from_path(&path).and_then(|table| table.into_deserialize().collect());
    let named = |own: Statistic| Statistic { column: name_in(&own.column).into(), ..own };
    Ok(rows.map_err(|error| unreadable(&path, error))?.into_iter().map(named).collect())
}
