//! Values in time: tables, inline or from a file.

use super::Reader;
use super::entry::{Entry, Section};
use super::fields::{Measure, Measured, has_dimension};
use super::series::{FileRow, Marks};
use super::values::Range;
use crate::case::table::{Interpolation, ROUND_OFF};
use crate::case::tree::Value;
use crate::case::units::Quantity;
use crate::case::{Field, FieldSource, Table, limits};
use crate::error::Result;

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
            let unit = entry.unit_or(unit, measure.unit);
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
            let read = self.rows_of_file(source, Some(form), "column", &self.expected(measure), Marks::Kept)?;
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
}
