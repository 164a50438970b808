//! A file of times and values, held against the keys that name it.

use super::Reader;
use super::entry::{Entry, Section};
use crate::case::calendar::Date;
use crate::case::series::{self, Filter, Moment, Request, Series};
use crate::case::stated::marks::{self, Mark};
use crate::case::stated::{Expected, Reading};
use crate::case::units::{Quantity, Unit};
use crate::case::{TextColumn, text};
use crate::error::Result;
use crate::formats::text::{Fault, Labels, bare_name};

pub struct FileRow {
    pub line: u64,
    /// In seconds.
    pub time: f64,
    /// In the unit.
    pub value: f64,
}

pub struct FileRows {
    /// The file's name, for messages.
    pub name: String,
    /// Those that have a value.
    pub rows: Vec<FileRow>,
    pub unit: Option<Unit>,
    /// The line of the first row that has no value.
    pub gap: Option<u64>,
    pub heading: String,
}

/// What becomes of a value such as -9999 that lies far from the others.
#[derive(Clone, Copy, PartialEq)]
pub enum Marks {
    Kept,
    LeftOut,
}

/// How numbers become the model's times.
struct Clock {
    /// `None` if neither the file nor the case has one.
    unit: Option<Unit>,
    seconds: f64,
    zero: f64,
}

fn filters(entry: &Entry) -> Result<Vec<Filter>> {
    let filter = |(key, texts): (&str, Entry)| {
        let by_number = key.parse::<usize>().ok().and_then(|number| number.checked_sub(1));
        let column = by_number.map_or(TextColumn::Name(key.into()), TextColumn::Index);
        Ok(Filter { column, texts: super::each(&texts.items(), Entry::name)? })
    };
    entry.members("a column and its text, such as { well = \"B1\" }")?.into_iter().map(filter).collect()
}

/// The date in a heading such as `days since 2020-01-01`.
fn epoch(labels: &Labels) -> Option<Result<Date, String>> {
    let texts = std::iter::once(&labels.heading).chain(&labels.units);
    texts
        .filter_map(|text| text.split_once(" since "))
        .find_map(|(_, date)| Date::parse(date.trim_end_matches([')', ']'])))
}

/// Warns of values such as -9999, and drops those that stand out if they are to be left out.
fn sift_marks(rows: &mut Vec<FileRow>, what: Marks, warnings: &mut Vec<String>) {
    let others = marks::range(rows.iter().map(|row| row.value).filter(|&value| Mark::of(value).is_none()));
    let is_left_out = |row: &FileRow| {
        what == Marks::LeftOut && Mark::of(row.value) == Some(Mark::Likely) && marks::stands_out(row.value, others)
    };
    if let Some(FileRow { line, value, .. }) = rows.iter().find(|row| is_left_out(row)) {
        let count = rows.iter().filter(|row| is_left_out(row)).count();
        warnings.push(format!(
            "{value:?} on line {line} is taken for a mark for no value; rows left out for that: {count}"
        ));
    }
    rows.retain(|row| !is_left_out(row));
    if let Some(FileRow { line, value, .. }) = rows.iter().find(|row| marks::is_suspect(row.value, others)) {
        warnings.push(format!(
            "{value:?} on line {line} is read as a value, but may be a mark for none; if so, remove its row"
        ));
    }
}

impl Reader {
    fn clock(&self, series: &Series, time_unit: Option<Unit>, warnings: &mut Vec<String>) -> Result<Clock, String> {
        let labels = &series.time_labels;
        let Reading { unit, factor, warnings: own, .. } =
            Expected::plain(&[Quantity::TIME], "time_unit", time_unit).read(labels)?;
        warnings.extend(own);
        if unit.is_none() && bare_name(&labels.heading).eq_ignore_ascii_case("date") {
            return Err(
                "the dates are plain numbers; write them as 2020-01-31, or add `time_unit` if they count from time 0"
                    .into(),
            );
        }
        let zero = epoch(labels).filter(|_| self.start.is_some()).map(|date| date?.since(self.start)).transpose()?;
        Ok(Clock { unit, seconds: factor * unit.map_or(1.0, |unit| unit.factor), zero: zero.unwrap_or(0.0) })
    }

    /// Reads the file that `file` names. `keys` are those beside it, of which `column_key` names the column of values.
    pub(super) fn rows_of_file(
        &mut self,
        file: &Entry,
        keys: Option<&Section>,
        column_key: &'static str,
        expected: &Expected,
        marks: Marks,
    ) -> Result<FileRows> {
        let path = self.file(file)?;
        let name = path.display().to_string();
        let key = |key| keys.and_then(|keys| keys.get(key));
        let column = |name| key(name).as_ref().map(Entry::column).transpose();
        let select = key("select").as_ref().map(filters).transpose()?.unwrap_or_default();
        let request = Request { column: column(column_key)?, time_column: column("time_column")?, select };
        let time_unit = key("time_unit").map(|entry| entry.unit(&[Quantity::TIME])).transpose()?;
        let refuse = |Fault { line, message }| {
            file.error(format!("{name}{}: {message}", line.map_or(String::new(), |line| format!(":{line}"))))
        };
        let in_file = |message: String| refuse(message.into());

        let content = text::read_small_file(&path).map_err(|message| file.error(message))?;
        let mut series = series::parse(&content, &request).map_err(refuse)?;
        let mut warnings = std::mem::take(&mut series.warnings);
        let has_numbers = series.rows.iter().any(|row| matches!(row.time, Moment::Number(_)));
        let clock = has_numbers.then(|| self.clock(&series, time_unit, &mut warnings)).transpose().map_err(in_file)?;
        let mut reading = expected.read(&series.value_labels).map_err(in_file)?;
        warnings.append(&mut reading.warnings);

        let (mut rows, mut gap) = (Vec::new(), None);
        for row in &series.rows {
            let time = match row.time {
                Moment::Number(number) => {
                    let time = clock.as_ref().map(|clock| clock.zero + number * clock.seconds);
                    time.filter(|time| time.is_finite()).ok_or_else(|| "the time is too large".to_owned())
                }
                Moment::Date(date) => date.since(self.start),
            };
            let time = time.map_err(|message| refuse(Fault::at(row.line, message)))?;
            match row.value.filter(|&value| !reading.no_values.iter().any(|&mark| marks::is_same(value, mark))) {
                Some(value) => rows.push(FileRow { line: row.line, time, value }),
                None => gap = gap.or(Some(row.line)),
            }
        }
        sift_marks(&mut rows, marks, &mut warnings);
        let values =
            marks::range(rows.iter().map(|row| row.value)).ok_or_else(|| in_file("the column has no values".into()))?;

        let (values, picked) = (reading.describe(rows.len() as u64, values, expected), &series.picked);
        let times = match clock.map(|clock| clock.unit) {
            None => "dates".into(),
            Some(Some(unit)) => format!("times in {unit}"),
            Some(None) => "times that are read as seconds; if they are not, add `time_unit`".into(),
        };
        self.note(file, &format!("read {name}, {picked}: {values}, at {times}"));
        warnings.iter().for_each(|warning| self.warn(file, &format!("{name}: {warning}")));
        rows.iter_mut().for_each(|row| row.value *= reading.factor);
        Ok(FileRows {
            name,
            rows,
            unit: reading.unit.map(|unit| file.uses(unit)),
            gap,
            heading: series.value_labels.heading,
        })
    }
}
