//! Which columns of a table hold the time and the value, and which tell several series apart.

use super::Request;
use crate::case::calendar::Date;
use crate::case::text::{nearest, quoted};
use crate::case::{TextColumn, stated};
use crate::formats::text::{Cells, Separator, Table, bare_name, is_missing, is_value, parse_number};

const TIME_NAMES: &str = "time date t datetime timestamp elapsed";
/// Words that make a heading one of time, if none is named as above.
const TIME_WORDS: &str = "time date datetime timestamp elapsed totim";
const COUNTERS: &str =
    "# no nr n num number id index idx i row rec record scan sample unnamed step kper kstp period sp";
const SERIES_NAMES: &str = "well wells site station location loc piezometer piezo borehole bore probe sensor logger \
                            filter screen point gauge parameter variable series obs wellname wellid siteid obsname \
                            locatie put peilbuis messstelle brunnen puits pozo";
const REMARK_NAMES: &str = "remark remarks comment comments note notes status flag quality qualifier weekday";
const BESIDE_SERIES_NAMES: &str = "id name no nr number code";

#[derive(Clone, Copy, PartialEq)]
enum Kind {
    Empty,
    Words,
    Numbers,
    Dates,
    TimesOfDay,
}

/// A column that is neither the time nor the value, and has a bearing on them.
#[derive(Clone, Copy, PartialEq)]
pub enum Label {
    /// Of the well or the site. Where it changes, another series begins.
    Series,
    /// It may be that, or a remark.
    PerhapsSeries,
    Unit,
}

pub struct Columns {
    pub time: usize,
    /// That of the time of day, which goes with the date.
    pub clock: Option<usize>,
    pub value: usize,
    pub labels: Vec<(usize, Label)>,
    pub warnings: Vec<String>,
}

fn is_in(list: &str, word: &str) -> bool {
    list.split(' ').any(|own| own.eq_ignore_ascii_case(word))
}

fn words(heading: &str) -> impl Iterator<Item = &str> {
    bare_name(heading).split(|c: char| !c.is_alphabetic() && c != '#').filter(|word| !word.is_empty())
}

pub fn is_time_name(heading: &str) -> bool {
    is_in(TIME_NAMES, bare_name(heading))
}

pub fn find(table: &Table, wanted: &TextColumn) -> Result<usize, String> {
    match wanted {
        TextColumn::Index(index) if *index < table.width() => Ok(*index),
        TextColumn::Index(index) => Err(format!("there is no column {}; the file has {}", index + 1, table.width())),
        TextColumn::Name(name) => table.find(name).map_err(|message| {
            let likely = nearest(name, table.names().iter().map(String::as_str));
            let likely = likely.filter(|likely| !Table::answers_to(likely, name));
            message + &likely.map_or(String::new(), |likely| format!("; did you mean `{likely}`?"))
        }),
    }
}

/// A table's first rows, by column.
struct Sample<'a> {
    table: &'a Table<'a>,
    rows: Vec<Cells>,
    is_whole: bool,
    kinds: Vec<Kind>,
}

impl<'a> Sample<'a> {
    fn new(table: &'a Table<'a>) -> Self {
        let (rows, is_whole) = table.first_rows();
        let mut sample = Self { table, rows, is_whole, kinds: Vec::new() };
        sample.kinds = (0..table.width()).map(|column| sample.kind(column)).collect();
        sample
    }

    fn cells(&self, column: usize) -> impl Iterator<Item = &str> {
        self.rows.iter().map(move |row| row.get(column)).filter(|cell| !is_missing(cell))
    }

    fn numbers(&self, column: usize) -> Vec<f64> {
        self.rows.iter().map(|row| parse_number(row.get(column).as_bytes()).unwrap_or(f64::NAN)).collect()
    }

    fn kind(&self, column: usize) -> Kind {
        let count = self.cells(column).count();
        let are_most = |test: &dyn Fn(&str) -> bool| 2 * self.cells(column).filter(|cell| test(cell)).count() >= count;
        if count == 0 {
            Kind::Empty
        } else if !self.cells(column).any(is_value) {
            Kind::Words
        } else if are_most(&|cell| Date::parse(cell).is_some()) {
            Kind::Dates
        } else if are_most(&|cell| is_value(cell) && cell.contains(':')) {
            Kind::TimesOfDay
        } else {
            Kind::Numbers
        }
    }

    fn of_kind(&self, kinds: &[Kind]) -> Vec<usize> {
        (0..self.kinds.len()).filter(|&column| kinds.contains(&self.kinds[column])).collect()
    }

    /// Whether it goes up by 1 from row to row, from 0 or 1.
    fn counts_rows(&self, column: usize) -> bool {
        let numbers = self.numbers(column);
        [0.0, 1.0].contains(&numbers[0]) && numbers.windows(2).all(|pair| pair[1] == pair[0] + 1.0)
    }

    /// Whether its heading says that it only numbers the rows. pandas leaves that heading blank.
    fn is_headed_as_counter(&self, column: usize) -> bool {
        let heading = self.table.name(column);
        let is_whole = self.numbers(column).iter().all(|number| number.fract() == 0.0);
        let is_counter = words(heading).all(|word| is_in(COUNTERS, word)) && words(heading).next().is_some();
        is_whole && (is_counter || heading.is_empty() && !self.table.names().is_empty())
    }

    /// The column of times of day that goes with a column of dates, or the reverse.
    fn partner(&self, column: usize) -> Option<usize> {
        let is_day = |at: usize| {
            let is_midnight = |cell: &str| ["00:00", "00:00:00"].iter().any(|end| cell.ends_with(&format!(" {end}")));
            self.kinds[at] == Kind::Dates && self.cells(at).all(|cell| !cell.contains(':') || is_midnight(cell))
        };
        let is_clock = |at: usize| {
            self.kinds[at] == Kind::TimesOfDay
                && !words(self.table.name(at)).any(|word| is_in("duration elapsed runtime", word))
        };
        let fits = |&other: &usize| is_day(column) && is_clock(other) || is_clock(column) && is_day(other);
        let ahead = if self.kinds[column] == Kind::Dates { column + 1 } else { column.saturating_sub(1) };
        (0..self.kinds.len()).filter(fits).min_by_key(|other| other.abs_diff(ahead))
    }

    fn several_times(&self, columns: &[usize]) -> String {
        format!(
            "several columns may hold the time; choose one with `time_column`: {}",
            self.table.list(columns.to_vec())
        )
    }

    /// The column that is named or written as a time, if there is one.
    fn evident_time(&self, value: Option<usize>) -> Result<Option<usize>, String> {
        let name = |column: usize| self.table.name(column);
        let is_free = |&column: &usize| {
            Some(column) != value && !(self.kinds[column] == Kind::TimesOfDay && self.partner(column).is_some())
        };
        let free: Vec<usize> = (0..self.kinds.len()).filter(is_free).collect();
        // `T` beside `time` is a temperature.
        let mut named: Vec<usize> = free.iter().copied().filter(|&column| is_time_name(name(column))).collect();
        if named.len() > 1 {
            named.retain(|&column| bare_name(name(column)) != "T");
        }
        match named[..] {
            [] => {}
            [only] => return Ok(Some(only)),
            _ => return Err(self.several_times(&named)),
        }
        let has_unit = |column: usize| {
            name(column).len() > 1 && stated::names_unit_of_time(name(column))
                || self.table.units(column).any(stated::names_unit_of_time)
        };
        let is_headed = |column: usize| has_unit(column) || words(name(column)).any(|word| is_in(TIME_WORDS, word));
        let is_time = |&column: &usize| match self.kinds[column] {
            Kind::Dates => true,
            Kind::Numbers => is_headed(column),
            _ => false,
        };
        let times: Vec<usize> = free.iter().copied().filter(is_time).collect();
        let first = self.of_kind(&[Kind::Numbers, Kind::Dates]).first().copied();
        let numbers = times.iter().filter(|&&column| self.kinds[column] == Kind::Numbers).count();
        match times[..] {
            [] => Ok(None),
            [only] => Ok(Some(only)),
            [leftmost, ..] if Some(leftmost) == first && numbers <= 1 => Ok(first),
            _ => Err(self.several_times(&times)),
        }
    }

    /// The first column of numbers, unless it may only count the rows.
    fn first_as_time(&self, value: Option<usize>, warnings: &mut Vec<String>) -> Result<usize, String> {
        let columns = self.of_kind(&[Kind::Numbers, Kind::TimesOfDay]);
        let first = columns.first().copied().unwrap_or(0);
        let (counts, is_headed) = (self.counts_rows(first), self.is_headed_as_counter(first));
        let ascends = |&column: &usize| {
            value.is_none_or(|value| column < value) && self.numbers(column).is_sorted_by(|a, b| a < b)
        };
        let has_other = columns.len() > 2 && columns[1..].iter().any(ascends) && (self.rows.len() > 1 || is_headed);
        let is_unnamed = self.table.name(first).is_empty();
        if is_headed && !is_unnamed && columns.len() > 2
            || counts && has_other && (is_headed || is_unnamed && value.is_some())
        {
            return Err(format!(
                "{} may only count the rows; say which column holds the time, with `time_column`: {}",
                self.table.list([first]),
                self.table.list(columns.clone())
            ));
        } else if is_headed && !is_unnamed || counts && (is_headed || has_other) {
            warnings.push("the first column is read as the time, but may only count the rows; if it is the time, add time_column = 1".into());
        }
        Ok(first)
    }

    /// The only column that may hold the values.
    fn only_value(&self, time: usize) -> Result<usize, String> {
        let is_named = |column: usize| self.table.names().is_empty() || !self.table.name(column).is_empty();
        let is_other = |&column: &usize| column != time && is_named(column);
        let may_hold_values = |&column: &usize| match self.kinds[column] {
            Kind::Numbers if self.counts_rows(column) && self.is_headed_as_counter(column) => false,
            Kind::Numbers => !(column < time && (self.is_headed_as_counter(column) || self.names_series(column))),
            Kind::Empty => !self.is_whole && (column > time || !self.table.names().is_empty()),
            _ => false,
        };
        let others: Vec<usize> = (0..self.kinds.len()).filter(is_other).collect();
        let candidates: Vec<usize> = others.iter().copied().filter(may_hold_values).collect();
        match (&candidates[..], &others[..]) {
            (&[only], _) | ([], &[only]) => Ok(only),
            ([], _) => Err("there is only one column of numbers; each row needs a time and a value".into()),
            _ if self.table.names().is_empty() => {
                let comma =
                    if self.table.separator() == Separator::Comma { ". A decimal comma is not read" } else { "" };
                Err(format!("there are {} columns; choose one with `column`, counted from 1{comma}", self.kinds.len()))
            }
            _ => Err(format!("choose one of the columns with `column`: {}", self.table.list(candidates))),
        }
    }

    fn names_series(&self, column: usize) -> bool {
        let own = || words(self.table.name(column));
        own().all(|word| is_in(SERIES_NAMES, word) || is_in(BESIDE_SERIES_NAMES, word))
            && own().any(|word| is_in(SERIES_NAMES, word) || is_in("id name", word))
            && !self.table.name(column).contains(char::is_numeric)
    }

    fn label(&self, column: usize, time: usize, value: usize) -> Option<Label> {
        let is_code =
            |cell: &str| cell.contains(char::is_numeric) && cell.contains(char::is_alphabetic) && !cell.contains(' ');
        let are_all = |test: &dyn Fn(&str) -> bool| self.rows.iter().all(|row| test(row.get(column)));
        let is_a_number_of_its_own =
            |cell: &str| parse_number(cell.as_bytes()).is_some_and(|n| n <= 0.0 || n.fract() != 0.0);
        if words(self.table.name(column)).last().is_some_and(|word| is_in("unit units uom eenheid einheit", word)) {
            Some(Label::Unit)
        } else if words(self.table.name(column)).any(|word| is_in(REMARK_NAMES, word))
            || self.is_headed_as_counter(column) && self.numbers(column).is_sorted_by(|a, b| a < b)
        {
            None
        } else if self.names_series(column) && !self.cells(column).any(is_a_number_of_its_own) {
            // After the time, numbers under `well` may be that well's own values.
            let may_be_values =
                self.kinds[column] == Kind::Numbers && column > time && words(self.table.name(column)).count() == 1;
            Some(if may_be_values { Label::PerhapsSeries } else { Label::Series })
        } else if are_all(&|cell| is_code(cell) && !is_value(cell)) {
            Some(if column < value { Label::Series } else { Label::PerhapsSeries })
        } else {
            (self.kinds[column] == Kind::Words && column < time).then_some(Label::PerhapsSeries)
        }
    }
}

impl Columns {
    pub fn choose(table: &Table, request: &Request) -> Result<Self, String> {
        let (sample, mut warnings) = (Sample::new(table), Vec::new());
        let given = |column: &Option<TextColumn>| column.as_ref().map(|column| find(table, column)).transpose();
        let value = given(&request.column)?;
        let mut time = match given(&request.time_column)? {
            Some(time) => time,
            None => sample.evident_time(value)?.map_or_else(|| sample.first_as_time(value, &mut warnings), Ok)?,
        };
        let mut clock = sample.kinds.get(time).and_then(|_| sample.partner(time));
        if let Some(date) = clock.filter(|_| sample.kinds[time] == Kind::TimesOfDay) {
            (time, clock) = (date, Some(time));
        }
        let value = value.map_or_else(|| sample.only_value(time), Ok)?;
        if value == time || Some(value) == clock {
            return Err(format!("column {} holds the time; choose another with `column`", value + 1));
        }
        let others = (0..table.width()).filter(|&column| ![Some(time), clock, Some(value)].contains(&Some(column)));
        let has_days_alone =
            clock.is_none() && sample.cells(time).all(|cell| Date::parse(cell).is_some() && !cell.contains(':'));
        let is_hour = |&column: &usize| is_in("time hour hr hh hhmm", bare_name(table.name(column)));
        if let Some(hour) = others.clone().find(is_hour).filter(|_| has_days_alone) {
            let hour = quoted(table.name(hour));
            warnings.push(format!("the dates are read as midnight; for {hour} to count, write it as 14:30"));
        }
        let mut labels: Vec<_> =
            others.filter_map(|column| Some((column, sample.label(column, time, value)?))).collect();
        // Each quantity may have its column of units. The value's is the next, or else the nearest.
        let units = labels.iter().filter(|(_, label)| *label == Label::Unit).map(|(column, _)| *column);
        let own = units.min_by_key(|column| column.abs_diff(value + 1));
        labels.retain(|&(column, label)| label != Label::Unit || Some(column) == own);
        Ok(Self { time, clock, value, labels, warnings })
    }
}
