//! Times and values from a table, as spreadsheets, loggers and people write them.

mod columns;

use columns::{Columns, Label};

use super::calendar::Date;
use super::text::quoted;
use super::units::{self, Quantity};
use super::{TextColumn, limits};
use crate::formats::text::{Cells, Fault, Labels, Sought, Table, is_missing, not_a_number, parse_number};

#[derive(Default)]
pub struct Request {
    pub column: Option<TextColumn>,
    pub time_column: Option<TextColumn>,
    pub select: Vec<Filter>,
}

/// Keeps the rows that have one of these texts in a column.
pub struct Filter {
    pub column: TextColumn,
    pub texts: Vec<String>,
}

pub struct Series {
    pub rows: Vec<Row>,
    pub time_labels: Labels,
    pub value_labels: Labels,
    /// The column of the values, for the log.
    pub picked: String,
    pub warnings: Vec<String>,
}

pub struct Row {
    pub line: u64,
    pub time: Moment,
    /// `None` where the cell is empty, or says that the value is missing.
    pub value: Option<f64>,
}

#[derive(Clone, Copy)]
pub enum Moment {
    Number(f64),
    Date(Date),
}

fn number(cell: &str) -> Option<f64> {
    parse_number(cell.as_bytes()).filter(|number| number.is_finite())
}

fn moment(cells: &Cells, columns: &Columns) -> Result<Moment, String> {
    let mut time = cells.get(columns.time).to_owned();
    if let Some(clock) = columns.clock {
        if is_missing(cells.get(clock)) {
            return Err("the time of day is missing; write it as 14:30".into());
        }
        let day = time.trim_end_matches(" 00:00:00").trim_end_matches(" 00:00");
        let half_day = Some(cells.get(clock + 1)).filter(|next| ["AM", "PM"].contains(&next.to_uppercase().as_str()));
        time = format!("{day} {} {}", cells.get(clock), half_day.unwrap_or(""));
    }
    match number(&time) {
        Some(number) => Ok(Moment::Number(number)),
        None => Date::parse(&time).map_or_else(
            || {
                Err(not_a_number(
                    &time,
                    "a time; write a number or a date as 2020-01-31, or put # before a line that is no row",
                ))
            },
            |date| date.map(Moment::Date),
        ),
    }
}

fn row(line: u64, cells: &Cells, columns: &Columns) -> Result<Row, String> {
    let (time, value) = (moment(cells, columns)?, cells.get(columns.value));
    let wrong = || not_a_number(value, "a number; write it as -1234.5, and its unit in the key `unit`");
    Ok(Row { line, time, value: (!is_missing(value)).then(|| number(value).ok_or_else(wrong)).transpose()? })
}

/// The first two different texts of a column.
#[derive(Clone, Default)]
struct Texts(Vec<String>);

impl Texts {
    fn add(&mut self, text: &str) {
        if self.0.len() < 2 && !is_missing(text) && self.0.iter().all(|own| own != text) {
            self.0.push(text.into());
        }
    }
}

impl Series {
    /// Takes in a column of labels. It must have one text, or the rows are of several series.
    fn take_label(
        &mut self,
        table: &Table,
        (column, label): (usize, Label),
        Texts(texts): Texts,
    ) -> Result<(), String> {
        let [first, second] = &texts[..] else {
            self.value_labels.units.extend(texts.into_iter().filter(|_| label == Label::Unit));
            return Ok(());
        };
        let key = if table.name(column).is_empty() { (column + 1).to_string() } else { quoted(table.name(column)) };
        let (name, first, second) = (table.list([column]), quoted(first), quoted(second));
        let choose = format!("choose one with select = {{ {key} = {first} }}");
        let or_all = "or list there all that belong together";
        match label {
            Label::Unit => Err(format!("the rows have several units, {first} and {second}; convert them, or {choose}")),
            Label::Series => {
                Err(format!("{name} tells several series apart, such as {first} and {second}; {choose}, {or_all}"))
            }
            Label::PerhapsSeries => {
                self.warnings.push(format!(
                    "the rows with {first} and {second} in {name} are read as one series; {choose}, {or_all}"
                ));
                Ok(())
            }
        }
    }
}

pub fn parse(content: &str, request: &Request) -> Result<Series, Fault> {
    let given = [&request.column, &request.time_column].into_iter().flatten();
    let given: Vec<&TextColumn> = given.chain(request.select.iter().map(|filter| &filter.column)).collect();
    let is_named = |heading: &str| {
        given.iter().any(|own| matches!(own, TextColumn::Name(name) if Table::answers_to(heading, name)))
    };
    let is_unit = |cell: &str| units::any_unit(cell).is_some() || units::doubt_about(cell, &Quantity::ALL).is_some();
    let sought = Sought { is_named: &is_named, is_usual: &columns::is_time_name, is_unit: &is_unit, is_counted: false };
    let mut table = Table::open(content.as_bytes(), &sought)?;
    if table.width() > limits::TABLE_COLUMNS {
        return Err(format!("there are more columns than the limit of {}", limits::TABLE_COLUMNS).into());
    }
    let mut columns = Columns::choose(&table, request)?;
    let filtered: Vec<usize> =
        request.select.iter().map(|filter| columns::find(&table, &filter.column)).collect::<Result<_, _>>()?;
    columns.labels.retain(|(column, label)| *label == Label::Unit || !filtered.contains(column));
    let mut series = Series {
        rows: Vec::new(),
        time_labels: Labels { titles: Vec::new(), ..table.labels(columns.time) },
        value_labels: table.labels(columns.value),
        picked: table.describe(columns.value),
        warnings: std::mem::take(&mut columns.warnings),
    };
    let mut texts = vec![Texts::default(); columns.labels.len()];
    while let Some(found) = table.next_row()? {
        let is_kept =
            |(filter, &column): (&Filter, &usize)| filter.texts.iter().any(|text| text == found.cells.get(column));
        if !request.select.iter().zip(&filtered).all(is_kept) {
            continue;
        } else if series.rows.len() == limits::TABLE_ROWS {
            return Err(format!("there are more rows than the limit of {}", limits::TABLE_ROWS).into());
        }
        match (row(found.line, found.cells, &columns), found.perhaps_title) {
            (Err(_), Some(title)) => {
                let (line, shown) = (found.line, quoted(title));
                series
                    .warnings
                    .push(format!("line {line}, {shown}, is taken for a title; if it is one, put # before it"));
                series.value_labels.titles.push(title.into());
                continue;
            }
            (row, _) => series.rows.push(row.map_err(|message| Fault::at(found.line, message))?),
        }
        columns.labels.iter().zip(&mut texts).for_each(|((column, _), texts)| texts.add(found.cells.get(*column)));
    }
    if series.rows.is_empty() {
        return Err("no row has what `select` asks for; check its spelling and letter case".to_owned().into());
    }
    columns.labels.iter().zip(texts).try_for_each(|(&label, texts)| series.take_label(&table, label, texts))?;
    Ok(series)
}
