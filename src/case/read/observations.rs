//! The observations of a probe or a well, from a file or from rows in the case.

use rustc_hash::FxHashMap;

use super::entry::{Entry, Section};
use super::series::Marks;
use super::values::Range;
use super::{Reader, each, keys};
use crate::case::stated::Expected;
use crate::case::text::quoted;
use crate::case::tree::Value;
use crate::case::units::{Quantity, Unit};
use crate::case::{Measured, Observations, limits};
use crate::error::Result;

/// What becomes of observations at one time.
#[derive(Clone, Copy)]
enum Duplicates {
    Keep,
    Mean,
}

#[derive(Clone, Copy)]
struct Row {
    /// Of its line in a file, or of its row in the case.
    number: u64,
    time: f64,
    /// In SI.
    value: f64,
    weight: f64,
}

struct Rows {
    rows: Vec<Row>,
    /// How a message begins that names two of them by number.
    place: String,
    unit: Option<Unit>,
    heading: String,
}

/// Sorts the rows by time, and settles those that share one.
fn without_duplicates(read: &mut Rows, duplicates: Option<Duplicates>) -> Result<Vec<Row>, String> {
    read.rows.sort_by(|a, b| a.time.total_cmp(&b.time));
    let mut rows = Vec::new();
    for same in read.rows.chunk_by(|a, b| a.time == b.time) {
        let mean = |of: fn(&Row) -> f64| same.iter().map(of).sum::<f64>() / same.len() as f64;
        match (same, duplicates) {
            ([first, second, ..], None) => {
                return Err(format!(
                    "{} {} and {} have the same time. If they are of different wells, choose one with `select`; \
                     otherwise add duplicates = \"mean\" or \"keep\"",
                    read.place, first.number, second.number
                ));
            }
            (_, Some(Duplicates::Mean)) => {
                rows.push(Row { value: mean(|row| row.value), weight: mean(|row| row.weight), ..same[0] });
            }
            _ => rows.extend(same),
        }
    }
    Ok(rows)
}

/// Whether a heading says that the values grow as the level falls.
fn measures_downwards(heading: &str) -> bool {
    ["drawdown", "depth", "below", "bgl", "bgs", "btoc", "dtw"].iter().any(|word| heading.to_lowercase().contains(word))
}

fn weight(entry: &Entry) -> Result<f64> {
    entry.number(Quantity::NUMBER, Range::NotNegative)
}

impl Reader {
    fn rows_in_file(&mut self, file: &Entry, keys: Option<&Section>, expected: &Expected) -> Result<Rows> {
        let read = self.rows_of_file(file, keys, "column", expected, Marks::LeftOut)?;
        let column = keys.and_then(|keys| keys.get("weight_column"));
        let mut weights = FxHashMap::default();
        if column.is_some() {
            let plain = Expected::plain(&[Quantity::NUMBER], "weight", None);
            let rows = self.rows_of_file(file, keys, "weight_column", &plain, Marks::Kept)?.rows;
            weights.extend(rows.into_iter().map(|row| (row.line, row.value)));
        }
        let rows = each(&read.rows, |row| {
            let weight = column.as_ref().map_or(Ok(1.0), |column| {
                let refusal =
                    || column.error(format!("{}:{}: give the row a weight of 0 or more", read.name, row.line));
                weights.get(&row.line).copied().filter(|weight| *weight >= 0.0).ok_or_else(refusal)
            })?;
            let value = row.value * read.unit.map_or(1.0, |unit| unit.factor);
            Ok(Row { number: row.line, time: row.time, value, weight })
        })?;
        Ok(Rows { rows, place: format!("{}: lines", read.name), unit: read.unit, heading: read.heading })
    }

    fn rows_in_case(&mut self, list: &Entry, keys: &Section, wanted: &[Quantity], unit: Option<Unit>) -> Result<Rows> {
        keys.refuse(&["column", "time_column", "weight_column", "select"], "it goes with `file`")?;
        let time_unit = keys.read("time_unit", |entry| entry.unit(&[Quantity::TIME]))?;
        let (mut rows, mut units) = (Vec::new(), Vec::new());
        let items =
            list.list(1..=limits::TABLE_ROWS, "rows such as [[\"1 h\", \"9.8 m\"]] (a file's name goes in `file`)")?;
        for (item, number) in items.iter().zip(1..) {
            let entries = item.list(2..=3, "a row [time, value] or [time, value, weight]")?;
            let (value, own) = entries[1].constant(wanted)?;
            let own = own.or(unit);
            units.extend((value != 0.0).then_some(own));
            let (time, weight) = (self.moment(&entries[0], time_unit)?, entries.get(2).map_or(Ok(1.0), weight)?);
            rows.push(Row { number, time, value: value * own.map_or(1.0, |unit| unit.factor), weight });
        }
        let kind = |unit: &Option<Unit>| unit.map(|unit| Quantity::LENGTH.accepts(&unit));
        if units.windows(2).any(|pair| kind(&pair[0]) != kind(&pair[1])) {
            return Err(list.error("the values differ in their kind of unit, or some have none; give all one `unit`"));
        }
        Ok(Rows { rows, place: "rows".into(), unit: units.pop().unwrap_or(unit), heading: String::new() })
    }

    pub(super) fn observations(&mut self, entry: &Entry) -> Result<Observations> {
        let is_path = matches!(entry.value(), Value::Text(_));
        let section = (!is_path).then(|| entry.section(keys::OBSERVATIONS)).transpose()?;
        let key = |key| section.as_ref().and_then(|section| section.get(key));
        let wanted: &[Quantity] =
            if self.weight.is_some() { &[Quantity::LENGTH] } else { &[Quantity::PRESSURE, Quantity::LENGTH] };
        let unit = key("unit").map(|entry| entry.unit(wanted)).transpose()?;
        let expected = Expected::plain(wanted, "unit", unit);
        let (source, mut read) = match &section {
            None => (entry.clone(), self.rows_in_file(entry, None, &expected)?),
            Some(section) => match section.one_of(&["file", "table"])? {
                Some(("table", list)) => (list.clone(), self.rows_in_case(&list, section, wanted, unit)?),
                _ => {
                    let file = section.need("file", "\"levels.csv\"")?;
                    (file.clone(), self.rows_in_file(&file, Some(section), &expected)?)
                }
            },
        };
        let choices = [("keep", Duplicates::Keep), ("mean", Duplicates::Mean)];
        let duplicates = key("duplicates").map(|entry| entry.choice(&choices)).transpose()?;
        let rows = without_duplicates(&mut read, duplicates).map_err(|message| source.error(message))?;
        let kinds = [("value", (false, 1.0)), ("change", (true, 1.0)), ("drawdown", (true, -1.0))];
        let kind = key("kind").map(|entry| entry.choice(&kinds)).transpose()?;
        if kind.is_none() && measures_downwards(&read.heading) {
            let heading = quoted(&read.heading);
            self.warn(entry, &format!(
                "{heading} is read as levels. If it is the fall since time 0, add kind = \"drawdown\"; if it is a depth, \
                 convert it; if it is a level, add kind = \"value\""
            ));
        }
        let (are_changes, sign) = kind.unwrap_or((false, 1.0));
        let (factor, of_all) = (sign * self.weight.unwrap_or(1.0), key("weight").as_ref().map_or(Ok(1.0), weight)?);
        let is_head = self.weight.is_none() && read.unit.is_some_and(|unit| Quantity::LENGTH.accepts(&unit));
        Ok(Observations {
            times: rows.iter().map(|row| row.time).collect(),
            values: each(&rows, |row| Range::Any.check(factor * row.value, entry))?,
            weights: each(&rows, |row| Range::Any.check(of_all * row.weight, entry))?,
            measured: if is_head { Measured::Head } else { Measured::Pressure },
            are_changes,
        })
    }
}
