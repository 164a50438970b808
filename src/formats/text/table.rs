//! A table, read row by row. Only its first lines are held.
//!
//! Every line from the first row on is a row, a comment or a repeat of a line above the rows. None is passed over.

use std::collections::VecDeque;
use std::io::Read;

use serde::{Deserialize, Serialize};

use super::cell::{DECIMAL_COMMA, comment, is_value, quoted};
use super::head::{Head, Sought, is_pandas_header};
use super::lines::{Fault, Line, Lines};
use super::split::{Cells, Separator, Splitter};

/// The rows must begin within so many lines, not counting comments, and so many bytes.
const HEAD_LINES: usize = 1000;
const HEAD_BYTES: usize = 4 << 20;
/// A repeat of so many lines above the rows is recognised.
const REPEATED_LINES: usize = 30;
/// How many rows [`Table::first_rows`] gives.
const FIRST_ROWS: usize = 200;

/// All that a file says about one run of values. Any of it may state a unit, a factor or a mark for no value.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Labels {
    /// The name of the column or the array.
    pub heading: String,
    /// The heading is a line above a list of numbers, so it may be any sentence.
    pub is_prose: bool,
    /// What stands where a unit belongs: in a row below the heading, or in an attribute.
    pub units: Vec<String>,
    /// Other cells above the column.
    pub cells: Vec<String>,
    /// The lines above the values that are no part of the header.
    pub titles: Vec<String>,
}

pub struct Row<'a> {
    pub line: u64,
    pub cells: &'a Cells,
    /// Its text, if it may be a title instead, such as `Well 3` above rows of two numbers.
    pub perhaps_title: Option<&'a str>,
}

pub struct Table<'a> {
    lines: Lines<'a>,
    head: Head,
    /// The last lines above the rows, which files that were joined end to end repeat.
    repeated: Vec<String>,
    /// The rows that were read with the head.
    held: VecDeque<Line>,
    is_held_whole: bool,
    splitter: Splitter,
    line: Line,
    cells: Cells,
}

/// A heading without what follows it in brackets or after a comma: `k` for `k (mD)`.
pub fn bare_name(heading: &str) -> &str {
    heading.split(['(', '[', ',']).next().unwrap_or("").trim()
}

impl<'a> Table<'a> {
    /// `text` is UTF-8.
    pub fn open(text: impl Read + 'a, sought: &Sought) -> Result<Self, Fault> {
        let mut lines = Lines::new(Box::new(text));
        let (mut held, mut line, mut plain, mut bytes) = (Vec::new(), Line::default(), 0, 0);
        let mut is_held_whole = false;
        while plain < HEAD_LINES && bytes < HEAD_BYTES && !is_held_whole {
            is_held_whole = !lines.next(&mut line)?;
            (plain, bytes) = (plain + usize::from(comment(&line.text).is_none()), bytes + line.text.len());
            held.extend((!is_held_whole).then(|| line.clone()));
        }
        let head = Head::new(&held, sought)?;
        let above = held.drain(..head.first_row).rev().take(REPEATED_LINES);
        let has_words = |line: &Line| line.text.contains(char::is_alphabetic) || is_pandas_header(&line.text);
        let repeated = above.filter(has_words).map(|line| line.text.trim_ascii().into()).collect();
        let splitter = Splitter::new(head.separator);
        Ok(Self { lines, head, repeated, held: held.into(), is_held_whole, splitter, line, cells: Cells::default() })
    }

    pub fn separator(&self) -> Separator {
        self.head.separator
    }

    /// The headings; none if there is no header.
    pub fn names(&self) -> &[String] {
        &self.head.header.names
    }

    pub fn name(&self, column: usize) -> &str {
        self.names().get(column).map_or("", String::as_str)
    }

    pub fn width(&self) -> usize {
        self.head.width
    }

    /// The cells along x, y and z, if the header gives them.
    pub fn grid(&self) -> Option<[u64; 3]> {
        self.head.grid
    }

    #[inline]
    fn is_row(&self, line: &str) -> bool {
        let is_repeat = |above: &String| above.len() <= line.len() && above == line.trim_ascii();
        comment(line).is_none() && !self.repeated.iter().any(is_repeat)
    }

    /// Some rows that show what each column holds, and whether they are all. Call it before [`Self::next_row`].
    pub fn first_rows(&self) -> (Vec<Cells>, bool) {
        let mut splitter = Splitter::new(self.separator());
        let rows = self.held.iter().filter(|line| self.is_row(&line.text)).skip(self.head.doubtful);
        let rows: Vec<Cells> = rows.take(FIRST_ROWS).map(|line| splitter.cells(&line.text)).collect();
        let are_all = self.is_held_whole && rows.len() < FIRST_ROWS;
        (rows, are_all)
    }

    /// The cells between a column's heading and its values.
    pub fn units(&self, column: usize) -> impl Iterator<Item = &str> {
        self.head.header.below.iter().filter_map(move |row| Some(row.get(column)?.as_str()))
    }

    pub fn labels(&self, column: usize) -> Labels {
        let header = &self.head.header;
        let of_column = |rows: &[Vec<String>]| rows.iter().filter_map(|row| row.get(column).cloned()).collect();
        let mut cells: Vec<String> = of_column(&header.beside);
        // `Level, ft` without quotes makes one heading more than there are values.
        if column + 1 == self.head.values_end && self.held.iter().all(|row| self.cell_count(row) <= column + 1) {
            cells.extend(header.names.get(column + 1).cloned());
        }
        Labels {
            heading: self.name(column).into(),
            is_prose: false,
            units: of_column(&header.below),
            cells,
            titles: self.head.titles.clone(),
        }
    }

    fn cell_count(&self, row: &Line) -> usize {
        row.text.split(self.separator() as u8 as char).count()
    }

    /// Whether `heading` answers to `name`, in any letter case and with or without its unit.
    pub fn answers_to(heading: &str, name: &str) -> bool {
        let name = name.trim().to_lowercase();
        heading.to_lowercase() == name || bare_name(heading).to_lowercase() == name
    }

    /// The column with this heading.
    pub fn find(&self, name: &str) -> Result<usize, String> {
        let tests: [&dyn Fn(&str) -> bool; 3] = [
            &|heading| heading == name.trim(),
            &|heading| heading.to_lowercase() == name.trim().to_lowercase(),
            &|heading| Self::answers_to(heading, name),
        ];
        let name = quoted(name);
        for test in tests {
            match (0..self.names().len()).filter(|&column| test(self.name(column))).collect::<Vec<_>>()[..] {
                [] => {}
                [column] => return Ok(column),
                _ => return Err(format!("several columns are named {name}; give its number, counted from 1")),
            }
        }
        Err(match self.names() {
            [] => format!("there is no header with a name for each column to find {name} in; give its number, from 1"),
            _ => format!("there is no column {name}; the file has {}", self.list(0..self.width())),
        })
    }

    /// `column "k"` or `column 2`.
    pub fn describe(&self, column: usize) -> String {
        format!("column {}", self.list([column]).trim_start_matches("column "))
    }

    /// Some columns for a message, by their headings or else their numbers.
    pub fn list(&self, columns: impl IntoIterator<Item = usize>) -> String {
        const SHOWN: usize = 40;
        let named = |column| {
            if self.name(column).is_empty() { format!("column {}", column + 1) } else { quoted(self.name(column)) }
        };
        let mut names: Vec<String> = columns.into_iter().take(SHOWN + 1).map(named).collect();
        names.iter_mut().skip(SHOWN).for_each(|name| *name = "…".into());
        names.join(", ")
    }

    /// Why the row's cells cannot be matched with the columns, if so.
    fn misfit(&self) -> Option<String> {
        let (cells, Head { separator, width, values_end, .. }) = (&self.cells, &self.head);
        let count = if cells.count() > *width { cells.filled() } else { cells.count() };
        let has_remark = || match separator {
            Separator::Spaces => values_end < width && !is_value(cells.get(*values_end)),
            _ => cells.get(width.saturating_sub(1)).contains(" #") || cells.get(*width).starts_with('#'),
        };
        let may_have_shifted =
            *separator == Separator::Spaces || *separator == Separator::Comma && self.names().is_empty();
        let remedy = match separator {
            Separator::Comma if count > *width && !is_value(cells.get(count - 1)) => {
                format!("put quotes round a remark that has a comma; {DECIMAL_COMMA}")
            }
            Separator::Comma if count > *width => DECIMAL_COMMA.into(),
            _ if count > *width && !has_remark() => {
                "give each column a heading, or put # before a line that is no row".into()
            }
            _ if may_have_shifted && 1 < count && count < *values_end => match separator {
                Separator::Comma => format!("write NA where a value is missing; {DECIMAL_COMMA}"),
                _ => "write NA where a value is missing, or put # before a line that is no row".into(),
            },
            _ => return None,
        };
        (count <= *width || !has_remark())
            .then(|| format!("this row has {count} cells, and the table {width} columns; {remedy}"))
    }

    pub fn next_row(&mut self) -> Result<Option<Row<'_>>, Fault> {
        loop {
            if let Some(held) = self.held.pop_front() {
                self.line = held;
            } else if !self.lines.next(&mut self.line)? {
                return Ok(None);
            }
            if self.is_row(&self.line.text) {
                break;
            }
        }
        self.splitter.split(&self.line.text, &mut self.cells);
        let perhaps_title = (self.head.doubtful > 0).then_some(self.line.text.as_str());
        self.head.doubtful = self.head.doubtful.saturating_sub(1);
        if let Some(message) = (self.cells.count() != self.head.width).then(|| self.misfit()).flatten() {
            if perhaps_title.is_none() {
                return Err(Fault::at(self.line.number, message));
            }
            self.cells = Cells::default();
        }
        Ok(Some(Row { line: self.line.number, cells: &self.cells, perhaps_title }))
    }
}
