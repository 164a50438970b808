//! One column of a table in a text file.

use super::header::{comment, delimiter, fields, is_padding, is_pandas_header, titles, unit_below, words};
use super::watch_gaps;
use crate::error::{Error, Result};
use crate::formats::array::{ArrayRequest, Layout, Remarks};
use crate::formats::stream::deal::{Stream, Streams};
use crate::formats::stream::names::choose;
use crate::formats::stream::scanner::{DECIMAL_COMMA, is_line_end, is_space, parse_number, shown};
use crate::formats::stream::source::Source;

/// Titles, headers and units may take this many lines.
const LONGEST_PREAMBLE: usize = 1000;

#[derive(Clone, Copy)]
pub enum Column<'a> {
    Title(&'a str),
    Index(usize),
}

/// Also with a decimal comma, so that the refusal can name it.
fn is_number(field: &[u8]) -> bool {
    parse_number(&field.iter().map(|&byte| if byte == b',' { b'.' } else { byte }).collect::<Vec<_>>()).is_some()
}

/// The column called `name` in a header line: also `k` for `k (mD)`.
fn find_title(titles: &[String], name: &str) -> Result<usize> {
    let bare: Vec<String> =
        titles.iter().map(|title| title.split(['(', '[', ',']).next().unwrap_or("").into()).collect();
    choose(titles, Some(name), "column").or_else(|error| choose(&bare, Some(name), "column").map_err(|_| error))
}

/// Whether a row has a comma between digits, and no decimal point.
fn has_bare_comma(row: &[u8]) -> bool {
    let between_digits = |three: &[u8]| three[1] == b',' && three[0].is_ascii_digit() && three[2].is_ascii_digit();
    !row.contains(&b'.') && row.windows(3).any(between_digits)
}

/// The titles of a header. A row that plainly has two numbers shows that `x,mD` is two of them.
fn titles_above(line: &[u8], parted: u8, row: &[u8]) -> Vec<String> {
    let (titles, words) = (titles(line, parted), words(line, parted));
    let is_plain = delimiter(row) != b',' || !has_bare_comma(row);
    let has_two = is_plain && words.len() == 2 && fields(row, delimiter(row)).count() == 2;
    if has_two && parted != b' ' { words } else { titles }
}

/// How a table's rows are read.
struct Table {
    delimiter: u8,
    column: usize,
    width: usize,
    heading: Option<String>,
}

impl Table {
    /// `row` is the first line with numbers. The header is the nearest line above it that has the name.
    fn new(preamble: &[Vec<u8>], row: &[u8], wanted: Column) -> Result<Self> {
        // As in `0.2 10,5`.
        let holds_two =
            |field| fields(field, b' ').count() > 1 && fields(field, b' ').all(|word| parse_number(word).is_some());
        if delimiter(row) == b',' && fields(row, b',').any(holds_two) {
            return Err(Error::input(DECIMAL_COMMA));
        }
        let name = match wanted {
            Column::Title(name) => name,
            Column::Index(column) => return Self::by_index(preamble, row, column),
        };
        let mut first_error = None;
        let plain = preamble.iter().rev().filter(|line| comment(line).is_none());
        for line in plain.chain(preamble.iter().rev().filter(|line| comment(line).is_some())) {
            // NumPy's header may be parted otherwise than its rows. A lone title leaves a row's commas in its field.
            let own = delimiter(line);
            let titles = titles_above(line, own, row);
            let parted = if titles.len() == 1 { b';' } else { delimiter(row) };
            let parted = if own != b' ' && row.contains(&own) { own } else { parted };
            match find_title(&titles, name) {
                Ok(column) => {
                    let unit = preamble.last().filter(|last| *last != line).and_then(|last| unit_below(last, column));
                    let heading = Some(unit.map_or(titles[column].clone(), |unit| format!("({unit})")));
                    return Ok(Self { delimiter: parted, column, width: titles.len(), heading });
                }
                Err(error) => first_error = first_error.or(Some(error)),
            }
        }
        Err(first_error.unwrap_or_else(|| {
            Error::input(format!("there is no column \"{name}\", as the file has no header; give its number, from 1"))
        }))
    }

    fn by_index(preamble: &[Vec<u8>], row: &[u8], column: usize) -> Result<Self> {
        let (delimiter, width) = (delimiter(row), words(row, delimiter(row)).len());
        let is_words = |line: &&Vec<u8>| {
            let has_word = line.iter().any(u8::is_ascii_alphabetic) && !fields(line, delimiter).all(is_number);
            has_word || is_pandas_header(line)
        };
        let header = preamble.last().filter(is_words).map_or(Vec::new(), |line| titles_above(line, delimiter, row));
        let unit = preamble.last().and_then(|last| unit_below(last, column)).map(|unit| format!("({unit})"));
        let heading = unit.or(header.get(column).cloned()).filter(|_| header.len() == width);
        let table = Self { delimiter, column, width, heading };
        if column >= width {
            return Err(Error::input(format!("column = {}, but the table has {width}", column + 1)));
        }
        // Whole numbers with commas between them and no header: 1,5 is in doubt, and 1,2,3 is not.
        let has_spaces = row.trim_ascii().iter().any(|&byte| is_space(byte));
        let is_bare = header.len() != width && has_bare_comma(row) && (width == 2 || has_spaces);
        if delimiter == b',' && is_bare {
            return Err(Error::input(DECIMAL_COMMA));
        }
        table.value(row).map_err(Error::input).map(|_| table)
    }

    fn value(&self, row: &[u8]) -> Result<f64, String> {
        let (mut field, mut filled, mut count) = (&row[..0], 0, 0);
        for text in fields(row, self.delimiter) {
            field = if count == self.column { text } else { field };
            count += 1;
            filled = if text.is_empty() { filled } else { count };
        }
        if filled > self.width || count < self.width {
            let is_decimal = self.delimiter == b',' && filled > self.width;
            let hint = if is_decimal { format!("; {DECIMAL_COMMA}") } else { String::new() };
            return Err(format!("the row has {count} fields, and the table {} columns{hint}", self.width));
        }
        match parse_number(field) {
            Some(value) => Ok(value),
            None if field.is_empty() => Err("the value is missing".into()),
            None if field.contains(&b',') => Err(format!("\"{}\": {DECIMAL_COMMA}", shown(field))),
            None => Err(format!("\"{}\" is not a number", shown(field))),
        }
    }
}

pub fn column(source: &Source, wanted: Column, request: &ArrayRequest, streams: &mut Streams) -> Result<Layout> {
    let mut scanner = source.scan()?;
    let (mut preamble, mut line, mut table, mut count) = (Vec::new(), Vec::new(), None::<Table>, 0);
    let (mut may_be_title, mut false_starts, mut remarks) = (false, 0, Remarks::default());
    while scanner.skip_while(is_line_end)?.is_some() {
        scanner.rest_of_line(&mut line)?;
        let remark = memchr::memmem::find(&line, b" # ")
            .filter(|&at| line[..at].trim_ascii().last().is_some_and(u8::is_ascii_digit));
        line.truncate(remark.unwrap_or(line.len()));
        if line.iter().all(|&byte| is_padding(byte)) || table.is_some() && comment(&line).is_some() {
            continue;
        }
        // A title such as "Model 2" looks like a row, until the next line does not.
        if count == 1 && may_be_title && table.as_ref().is_some_and(|table| table.value(&line).is_err()) {
            (table, count, false_starts) = (None, 0, false_starts + 1);
        }
        let table = match &table {
            Some(table) => table,
            None => {
                // A title may hold numbers too, so a row also needs the column in a header above it.
                let has_number = fields(&line, delimiter(&line)).any(is_number);
                let is_row = has_number && comment(&line).is_none() && !is_pandas_header(&line);
                match is_row.then(|| Table::new(&preamble, &line, wanted)) {
                    Some(Ok(found)) => table.insert(found),
                    Some(Err(error)) if preamble.len() >= 50 => return Err(no_column(&preamble, wanted, error)),
                    _ if preamble.len() == LONGEST_PREAMBLE => break,
                    _ => {
                        preamble.push(line[..line.len().min(1 << 14)].to_vec());
                        continue;
                    }
                }
            }
        };
        let value = table.value(&line).map_err(|message| scanner.error(message))?;
        watch_gaps(value, &scanner, &mut remarks);
        may_be_title = matches!(wanted, Column::Index(_)) && line[0].is_ascii_alphabetic() && false_starts < 50;
        if count < request.cells {
            streams.push_number(Stream::Values, value);
        }
        count += 1;
    }
    let Some(table) = table else {
        return Err(no_column(&preamble, wanted, Error::input("the file has no rows of numbers")));
    };
    remarks.heading = table.heading;
    Ok(Layout { first: false_starts, remarks, ..Layout::flat(request.share(count)?, 1) })
}

/// The error as it is at the first line of `lines` that begins with a number.
fn no_column(lines: &[Vec<u8>], wanted: Column, otherwise: Error) -> Error {
    let begins_with_number = |line: &Vec<u8>| fields(line, delimiter(line)).take(2).any(is_number);
    let first = lines.iter().position(|line| comment(line).is_none() && begins_with_number(line));
    first.and_then(|at| Table::new(&lines[..at], &lines[at], wanted).err()).unwrap_or(otherwise)
}
