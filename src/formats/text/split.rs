//! From a line to its cells, and which separator a file has.

use std::ops::Range;

use csv_core::ReadFieldResult;

use super::cell::{comment, is_formula_error, is_missing, is_month, is_number, is_value};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[repr(u8)]
pub enum Separator {
    Tab = b'\t',
    Semicolon = b';',
    Bar = b'|',
    Comma = b',',
    /// Any run of spaces and tabs.
    Spaces = b' ',
}

impl Separator {
    /// Those that are less common within a cell come first.
    pub(super) const ALL: [Self; 5] = [Self::Tab, Self::Semicolon, Self::Bar, Self::Comma, Self::Spaces];
}

/// The cells of a line, without their quotes and padding.
#[derive(Clone, Default)]
pub struct Cells {
    /// Each cell, and a space after it.
    text: String,
    spans: Vec<Range<usize>>,
    /// The cell in which a date was joined with its time of day.
    pub(super) joined: Option<usize>,
}

impl Cells {
    pub fn count(&self) -> usize {
        self.spans.len()
    }

    /// Empty past the last cell.
    #[inline]
    pub fn get(&self, column: usize) -> &str {
        match self.spans.get(column).map_or("", |span| &self.text[span.clone()]) {
            cell if matches!(cell.as_bytes(), [b'0'..=b'9', .., b'0'..=b'9']) => cell,
            cell => cell.trim().trim_matches('\''),
        }
    }

    pub fn iter(&self) -> impl Iterator<Item = &str> {
        (0..self.count()).map(|column| self.get(column))
    }

    /// The number of cells, less the empty ones at the end.
    #[inline]
    pub fn filled(&self) -> usize {
        (0..self.count()).rfind(|&column| !self.get(column).is_empty()).map_or(0, |last| last + 1)
    }

    pub(super) fn values(&self) -> usize {
        self.iter().filter(|cell| is_value(cell)).count()
    }

    fn join(&mut self, columns: Range<usize>) {
        self.spans[columns.start].end = self.spans[columns.end - 1].end;
        self.spans.drain(columns.start + 1..columns.end);
    }

    /// Spaces also part the words of a date, and a date from its time of day.
    fn join_dates(&mut self) {
        let mut column = 0;
        while column + 1 < self.count() {
            let [first, second, third] = [0, 1, 2].map(|ahead| self.get(column + ahead));
            let is_day = |cell: &str| cell.trim_end_matches(',').parse::<u8>().is_ok();
            let is_year = third.len() == 4 && third.parse::<u16>().is_ok();
            if is_year && (is_day(first) && is_month(second) || is_month(first) && is_day(second)) {
                self.join(column..column + 3);
            } else if second.contains(':') && !first.contains(':') && is_value(first) && !is_number(first) {
                let has_half_day = ["am", "pm"].iter().any(|half| third.eq_ignore_ascii_case(half));
                self.join(column..column + 2 + usize::from(has_half_day));
                self.joined = Some(column);
            } else {
                column += 1;
            }
        }
    }

    /// Drops a comment that follows a value, as in `5.2 # doubled`.
    fn drop_comment(&mut self, separator: Separator) {
        for column in 1..self.count() {
            let span = self.spans[column].clone();
            let Some((before, _)) = self.text[span.clone()].split_once('#') else { continue };
            let follows_value = match separator {
                Separator::Spaces => before.is_empty() && self.iter().take(column).any(is_value),
                _ => before.ends_with([' ', '\t']) && (is_value(before.trim()) || is_missing(before.trim())),
            };
            if follows_value && !is_formula_error(&self.text[span.start + before.len()..]) {
                self.spans[column].end = span.start + before.len();
                self.spans.truncate(column + usize::from(!before.is_empty()));
                return;
            }
        }
    }
}

/// What a byte means to [`Splitter::split_plain`].
#[derive(Clone, Copy)]
enum Role {
    Plain,
    Separates,
    NeedsCare,
}

impl Role {
    fn of(byte: u8, separator: Separator) -> Self {
        match byte {
            b'"' | b'#' => Self::NeedsCare,
            _ if byte == separator as u8 => Self::Separates,
            _ if separator != Separator::Spaces => Self::Plain,
            b'\t' => Self::Separates,
            b'0'..=b'9' | b'.' | b'+' | b'-' | b'e' | b'E' => Self::Plain,
            _ => Self::NeedsCare,
        }
    }
}

pub(super) struct Splitter {
    roles: [Role; 256],
    pub separator: Separator,
    csv: csv_core::Reader,
    input: Vec<u8>,
}

impl Splitter {
    pub fn new(separator: Separator) -> Self {
        let roles = std::array::from_fn(|byte| Role::of(byte as u8, separator));
        Self {
            roles,
            separator,
            csv: csv_core::ReaderBuilder::new().delimiter(separator as u8).build(),
            input: Vec::new(),
        }
    }

    pub fn cells(&mut self, line: &str) -> Cells {
        let mut cells = Cells::default();
        self.split(line, &mut cells);
        cells
    }

    /// Takes apart a line that has no quote, comment or date in parts, as most rows of a large file are. False if it has.
    #[inline]
    fn split_plain(&self, line: &str, cells: &mut Cells) -> bool {
        let (by_spaces, mut start) = (self.separator == Separator::Spaces, 0);
        cells.spans.clear();
        for (at, &byte) in line.as_bytes().iter().enumerate() {
            match self.roles[byte as usize] {
                Role::Plain => {}
                Role::Separates if by_spaces && start == at => start = at + 1,
                Role::Separates => cells.spans.push(std::mem::replace(&mut start, at + 1)..at),
                Role::NeedsCare => return false,
            }
        }
        if !by_spaces || start < line.len() {
            cells.spans.push(start..line.len());
        }
        line.clone_into(&mut cells.text);
        cells.joined = None;
        true
    }

    #[inline]
    pub fn split(&mut self, line: &str, cells: &mut Cells) {
        if !self.split_plain(line, cells) {
            self.split_with_care(line, cells);
        }
    }

    fn split_with_care(&mut self, line: &str, cells: &mut Cells) {
        let by_spaces = self.separator == Separator::Spaces;
        self.input.clear();
        if by_spaces && (!line.is_ascii() || line.contains('\t')) {
            self.input.extend(line.replace(char::is_whitespace, " ").trim_end().as_bytes());
        } else {
            self.input.extend(if by_spaces { line.trim_end() } else { line }.as_bytes());
        }
        self.input.push(b'\n');
        let mut text = std::mem::take(&mut cells.text).into_bytes();
        text.resize(self.input.len() + 1, b' ');
        (cells.joined, _) = (None, cells.spans.clear());
        self.csv.reset();
        let (mut rest, mut end) = (&self.input[..], 0);
        let is_closed = loop {
            // A quote opens a cell even after padding.
            rest = &rest[rest.iter().take_while(|&&byte| byte == b' ').count()..];
            let (result, read, written) = self.csv.read_field(rest, &mut text[end..]);
            cells.spans.push(end..end + written);
            text[end + written] = b' ';
            (rest, end) = (&rest[read..], end + written + 1);
            match result {
                ReadFieldResult::Field { record_end: false } => {}
                ReadFieldResult::Field { record_end: true } => break true,
                _ => break false,
            }
        };
        text.truncate(end);
        cells.text = String::from_utf8(text).expect("only ASCII was taken out");
        if !is_closed && line.contains('"') {
            return self.split(&line.replace('"', ""), cells);
        }
        if line.contains('#') {
            cells.drop_comment(self.separator);
        }
        if by_spaces && line.bytes().any(|byte| byte == b':' || byte.is_ascii_alphabetic() && byte | 0x20 != b'e') {
            cells.join_dates();
        }
    }

    /// The cells of a header. A unit stays with its name: `x y k (mD)` has three.
    pub fn names(&mut self, line: &str) -> Vec<String> {
        let cells = self.cells(comment(line).unwrap_or(line));
        let (mut names, mut is_open) = (Vec::<String>::new(), false);
        let count = if self.separator == Separator::Spaces { cells.count() } else { cells.filled() };
        for cell in cells.iter().take(count) {
            let opens_unit =
                cell.starts_with(['(', '[']) && names.last().is_some_and(|last| !last.starts_with(['(', '[']));
            match names.last_mut().filter(|_| is_open || self.separator == Separator::Spaces && opens_unit) {
                Some(name) => name.extend([" ", cell]),
                None => names.push(cell.into()),
            }
            is_open = cell.rfind(['(', '[', ')', ']']).map_or(is_open, |at| cell[at..].starts_with(['(', '[']));
        }
        names
    }

    /// Whether this separator takes a row of data apart. In `0,5 1,25` the commas do not.
    fn parts(&self, row: &Cells) -> bool {
        let holds_several = |cell: &str| {
            let mut words = cell.split_whitespace();
            let is_one_value = is_value(cell) && (self.separator != Separator::Comma || cell.split(' ').any(is_month));
            words.next().is_some_and(is_value) && words.any(is_number) && !is_one_value
        };
        row.count() > 1 && row.values() > 0 && !row.iter().take(2).any(holds_several)
    }
}

/// The share of a table's last `rows`, the last first, that pass a test. The earliest may still be titles, so a row
/// counts less the further up it is.
pub(super) fn share<T>(rows: &[T], test: impl Fn(&T) -> bool) -> f64 {
    let weight = |index: usize| 1.0 / (index + 2) as f64;
    let passed: f64 = (0..rows.len()).filter(|&index| test(&rows[index])).map(weight).sum();
    passed / (0..rows.len()).map(weight).sum::<f64>()
}

/// The separator of a table with these `rows`, the last first: of those that part enough of them, the one that leaves
/// the most values whole.
pub(super) fn separator_of(rows: &[&str]) -> Separator {
    /// That of one row below two titles.
    const ENOUGH: f64 = 0.45;
    let mut best = (Separator::Spaces, 0);
    for separator in Separator::ALL.into_iter().filter(|&separator| separator != Separator::Spaces) {
        let mut splitter = Splitter::new(separator);
        let rows: Vec<Cells> = rows.iter().map(|row| splitter.cells(row)).collect();
        let values = rows.iter().map(Cells::values).sum();
        if share(&rows, |row| splitter.parts(row)) > ENOUGH && values > best.1 {
            best = (separator, values);
        }
    }
    best.0
}

/// The names in a header whose rows are not known, and what parts them.
pub fn names_in(line: &str) -> (Vec<String>, Separator) {
    let split = |separator| (Splitter::new(separator).names(line), separator);
    Separator::ALL.into_iter().map(split).find(|(names, _)| names.len() > 1).unwrap_or_else(|| split(Separator::Spaces))
}
