//! Values in time: tables, inline or from a file, and a probe's observations.

use super::entry::{Entry, Section};
use super::fields::{Measure, Measured, has_dimension};
use super::series::{FileRow, FileRows, Marks};
use super::values::Range;
use super::{Reader, keys};
use crate::case::stated::Expected;
use crate::case::table::{Interpolation, ROUND_OFF};
use crate::case::text::quoted;
use crate::case::tree::Value;
use crate::case::units::Quantity;
use crate::case::{self, Field, FieldSource, Observations, Table, limits};
use crate::error::Result;

/// What becomes of observations at one time.
#[derive(Clone, Copy)]
enum Duplicates {
    Keep,
    Mean,
}

/// Sorts the rows by time, and settles those that share one.
fn without_duplicates(file: &mut FileRows, duplicates: Option<Duplicates>) -> Result<Vec<[f64; 2]>, String> {
    file.rows.sort_by(|a, b| a.time.total_cmp(&b.time));
    let mut rows = Vec::new();
    for same in file.rows.chunk_by(|a, b| a.time == b.time) {
        match (same, duplicates) {
            ([first, second, ..], None) => {
                return Err(format!(
                    "{}: lines {} and {} have the same time. If they are of different wells, choose one with \
                     `select`; otherwise add duplicates = \"mean\" or \"keep\"",
                    file.name, first.line, second.line
                ));
            }
            (_, Some(Duplicates::Mean)) => {
                rows.push([same[0].time, same.iter().map(|row| row.value).sum::<f64>() / same.len() as f64]);
            }
            _ => rows.extend(same.iter().map(|row| [row.time, row.value])),
        }
    }
    Ok(rows)
}

/// Whether a heading says that the values grow as the level falls.
fn measures_downwards(heading: &str) -> bool {
    ["drawdown", "depth", "below", "bgl", "bgs", "btoc", "dtw"].iter().any(|word| heading.to_lowercase().contains(word))
}

impl Reader {
    /// The rows in SI, and whether units gave them a dimension.
    fn inline_rows(&mut self, form: &Section, list: &Entry, measure: Measure) -> Result<(Vec<[f64; 2]>, bool)> {
        form.refuse(&["column", "time_column", "select"], "it goes with a table in a file")?;
        let time_unit = form.read("time_unit", |entry| entry.unit(&[Quantity::TIME]))?;
        // Whether some value other than 0 has no dimension, and whether some has one.
        let (mut rows, mut met) = (Vec::new(), [false; 2]);
        for row in list.list(1..=limits::TABLE_ROWS, "a file's name, or rows such as [[0, 5], [\"30 day\", 0]]")? {
            let [time, entry] = row.pair("a row [time, value]")?;
            let (value, unit) = entry.constant(&measure.quantities())?;
            let unit = unit.or(measure.unit);
            met[usize::from(has_dimension(unit))] |= value != 0.0;
            let value = Range::Any.check(value * self.factor(unit, measure, value == 0.0, &entry)?, &entry)?;
            rows.push([self.moment(&time, time_unit)?, value]);
        }
        if met == [true; 2] && measure.is_scale {
            return Err(list.error("some values have a unit and some do not; give each one, or add `unit`"));
        } else if met == [true; 2] {
            self.note(list, "some values have a unit and some do not; those without are read in SI");
        }
        Ok((rows, met[1]))
    }

    pub(super) fn table(&mut self, form: &Section, source: &Entry, measure: Measure) -> Result<Measured> {
        let choices =
            [("steps", Interpolation::Steps), ("step", Interpolation::Steps), ("linear", Interpolation::Linear)];
        let interpolation = form.read("interpolation", |entry| entry.choice(&choices))?.unwrap_or(Interpolation::Steps);
        let (mut rows, factor, has_dimension) = if let Value::Text(_) = source.value() {
            let read = self.rows_of_file(source, Some(form), &self.expected(measure), Marks::Kept)?;
            let name = &read.name;
            if let (Some(line), Interpolation::Steps) = (read.gap, interpolation) {
                return Err(
                    source.error(format!("{name}:{line}: the value is missing; write 0, or the value that goes on"))
                );
            }
            let is_contrary = |pair: &&[FileRow]| pair[0].time == pair[1].time && pair[0].value != pair[1].value;
            if let Some([first, second]) = read.rows.windows(2).find(is_contrary) {
                return Err(source.error(format!(
                    "{name}: times must ascend, but lines {} and {} have the same; keep one, or choose rows with `select`",
                    first.line, second.line
                )));
            }
            let rows = read.rows.iter().map(|row| [row.time, row.value]).collect();
            (rows, self.factor(read.unit, measure, false, source)?, has_dimension(read.unit))
        } else {
            let (rows, has_dimension) = self.inline_rows(form, source, measure)?;
            (rows, 1.0, has_dimension)
        };
        rows.dedup();
        if rows.windows(2).all(|pair| pair[0][0] > pair[1][0]) {
            rows.reverse();
        }
        if let Some(i) = rows.windows(2).position(|pair| pair[0][0] >= pair[1][0]) {
            let (row, time, before) = (i + 2, rows[i + 1][0], rows[i][0]);
            return Err(source.error(format!("times must ascend, but row {row} is at {time:?} s, after {before:?} s")));
        }
        let (first, last) = (rows[0][0], rows[rows.len() - 1][0]);
        let period = form.read("repeat", |entry| {
            let period = entry.number(Quantity::TIME, Range::Positive)?;
            if last - first > period * (1.0 + ROUND_OFF) {
                let [span, period] =
                    [last - first, period].map(|time| format!("{time:?} s ({:.6} days)", time / 86400.0));
                return Err(entry.error(format!(
                    "the table spans {span}, more than its period of {period}; drop a row, or lengthen the period"
                )));
            }
            if (self.end + first.abs()) / period * rows.len() as f64 > limits::REPEATED_ROWS {
                let most = limits::REPEATED_ROWS;
                return Err(
                    entry.error(format!("the repeats exceed the limit of {most:e} rows; check the period's unit"))
                );
            }
            Ok(period)
        })?;
        if period.is_none() && first > self.first_needed * (1.0 + ROUND_OFF) {
            return Err(source.error(format!(
                "the table starts at {first:?} s, and does not say what holds until then; add a row that gives the \
                 value at time 0"
            )));
        }
        let table = FieldSource::Table(Table::new(rows, interpolation, period));
        Ok(Measured { field: Field { origin: source.origin(), source: table, factor, scale: None }, has_dimension })
    }

    pub(super) fn observations(&mut self, entry: &Entry) -> Result<Observations> {
        let is_path = matches!(entry.value(), Value::Text(_));
        let section = (!is_path).then(|| entry.section(keys::OBSERVATIONS)).transpose()?;
        let file = section.as_ref().map_or(Ok(entry.clone()), |section| section.need("file", "\"levels.csv\""))?;
        let key = |key| section.as_ref().and_then(|section| section.get(key));
        let wanted: &[Quantity] =
            if self.weight.is_some() { &[Quantity::LENGTH] } else { &[Quantity::PRESSURE, Quantity::LENGTH] };
        let unit = key("unit").map(|entry| entry.unit(wanted)).transpose()?;
        let mut read =
            self.rows_of_file(&file, section.as_ref(), &Expected::plain(wanted, "unit", unit), Marks::LeftOut)?;
        let choices = [("keep", Duplicates::Keep), ("mean", Duplicates::Mean)];
        let duplicates = key("duplicates").map(|entry| entry.choice(&choices)).transpose()?;
        let rows = without_duplicates(&mut read, duplicates).map_err(|message| file.error(message))?;
        let unit = read.unit;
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
        let factor = sign * unit.map_or(1.0, |unit| unit.factor) * self.weight.unwrap_or(1.0);
        let is_head = self.weight.is_none() && unit.is_some_and(|unit| Quantity::LENGTH.accepts(&unit));
        Ok(Observations {
            times: rows.iter().map(|row| row[0]).collect(),
            values: super::each(&rows, |row| Range::Any.check(factor * row[1], entry))?,
            measured: if is_head { case::Measured::Head } else { case::Measured::Pressure },
            are_changes,
        })
    }
}
