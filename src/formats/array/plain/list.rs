//! All the numbers of a text file, in order.

use super::column::is_unit;
use super::watch_gaps;
use crate::error::{Error, Result};
use crate::formats::array::{ArrayRequest, Layout, Remarks};
use crate::formats::stream::deal::{Stream, Streams};
use crate::formats::stream::names::listed;
use crate::formats::stream::scanner::{Commas, DECIMAL_COMMA, Scanner, is_line_end, is_separator, is_space, shown};
use crate::formats::text::{Labels, Separator, comment, is_pandas_header, names_in, parse_number, quoted};

/// So many of the lines above the numbers are kept.
const MOST_TITLES: usize = 1000;

fn is_padding(byte: u8) -> bool {
    is_separator(byte) || matches!(byte, b'"' | b'\'' | b'[' | b']')
}

fn ends_number(byte: u8) -> bool {
    is_line_end(byte) || is_padding(byte) || byte == b'#'
}

/// Passes the lines before the first that holds only numbers, and returns them.
fn titles(scanner: &mut Scanner) -> Result<Vec<String>> {
    let mut titles = Vec::new();
    while scanner.skip_while(|byte| is_line_end(byte) || is_space(byte))?.is_some() {
        let line = String::from_utf8_lossy(scanner.word(is_line_end)?);
        let data = line.split('#').next().unwrap_or_default();
        let words = data.split(|c: char| c.is_ascii() && is_padding(c as u8)).filter(|word| !word.is_empty());
        let words: Vec<&str> = words.take(8).take_while(|word| comment(word).is_none()).collect();
        let is_data = !words.is_empty() && words.iter().all(|word| parse_number(word.as_bytes()).is_some());
        if is_data && !is_pandas_header(&line) {
            break;
        } else if !line.bytes().all(is_padding) {
            titles.truncate(MOST_TITLES - 1);
            titles.push(line.into_owned());
        }
        scanner.skip_rest_of_line()?;
    }
    Ok(titles)
}

/// The line that names the values: the last title that is no comment, or else the last comment.
fn header(titles: &[String]) -> String {
    let last = titles.iter().rposition(|line| comment(line).is_none()).or(titles.len().checked_sub(1));
    last.map(|at| titles[at].clone()).unwrap_or_default()
}

/// The rows of numbers seen so far.
#[derive(Default)]
struct Rows {
    count: u64,
    narrowest: u64,
    widest: u64,
    /// Whether the rows' first numbers fail to count up from 0, and from 1.
    unnumbered: [bool; 2],
}

impl Rows {
    fn add(&mut self, width: u64) {
        if width > 0 {
            self.narrowest = if self.count == 0 { width } else { self.narrowest.min(width) };
            self.widest = self.widest.max(width);
            self.count += 1;
        }
    }
}

pub fn numbers(mut scanner: Scanner, request: &ArrayRequest, streams: &mut Streams) -> Result<Layout> {
    let above = titles(&mut scanner)?;
    let header = header(&above);
    let (mut count, mut width, mut rows, mut commas) = (0, 0, Rows::default(), Commas::default());
    let mut remarks = Remarks::default();
    while let Some(byte) = scanner.skip_while(is_padding)? {
        if is_line_end(byte) {
            scanner.advance(1);
            rows.add(std::mem::take(&mut width));
        } else if let Some(value) = scanner.number(ends_number)? {
            watch_gaps(value, || scanner.line_number(), &mut remarks);
            if width == 0 {
                rows.unnumbered[0] |= value != rows.count as f64;
                rows.unnumbered[1] |= value != (rows.count + 1) as f64;
            }
            commas.watch(&scanner);
            if count < 2 * request.cells {
                streams.push_number(Stream::Values, value);
            }
            (count, width) = (count + 1, width + 1);
        } else if comment(&String::from_utf8_lossy(scanner.word(is_line_end)?)).is_some() {
            scanner.skip_rest_of_line()?;
        } else {
            let word = shown(scanner.word(|byte| is_line_end(byte) || is_padding(byte))?);
            return Err(scanner.error(format!("\"{word}\" is not a number")));
        }
    }
    rows.add(width);
    let (mut titles, separator) = names_in(&header);
    // `k, mD` is one heading.
    titles.truncate(if titles.len() == 2 && is_unit(&titles[1]) { 1 } else { titles.len() });
    remarks.labels = Labels {
        heading: comment(&header).unwrap_or(&header).trim().into(),
        is_prose: true,
        titles: above,
        ..Labels::default()
    };
    // A comment with a comma may be a sentence.
    let has_columns = separator != Separator::Spaces && comment(&header).is_none();
    let titled_pairs = has_columns && separator == Separator::Comma && titles.len() == 2;
    if let Some(line) = commas.doubt().filter(|_| !titled_pairs) {
        return Err(Error::input(format!("line {line}: {DECIMAL_COMMA}")));
    }
    let ask_for_column = || {
        let choices = if titles.len() > 1 { listed(&titles) } else { "its number, from 1".into() };
        format!("say which column to read, with column = …: {choices}")
    };
    if rows.widest > 1 && rows.count > 1 && rows.narrowest == rows.widest && request.share(rows.count).is_ok() {
        if rows.widest > 2 || rows.unnumbered == [true; 2] {
            let hint = if titles.len() as u64 == rows.widest { String::new() } else { commas.hint() };
            return Err(Error::input(format!("the file has {} columns; {}{hint}", rows.widest, ask_for_column())));
        }
        let mut layout = Layout { remarks, ..Layout::flat(request.share(rows.count)?, 1) };
        (layout.first, layout.axes[0].1) = (1, 2);
        layout.remarks.picked = Some("column 2, as the first numbers the rows".into());
        if let [_, heading] = &titles[..] {
            layout.remarks.labels.heading.clone_from(heading);
        }
        return Ok(layout);
    }
    let share = request.share(count).map_err(|error| match () {
        () if count == 0 && titles.len() > 1 => {
            Error::input("no line holds only numbers; say which column to read, with column = …: its title or number")
        }
        () if count == rows.count && request.share(count.saturating_sub(1)).is_ok() => {
            Error::input(format!("{error}; if the first line is a count or a title, put # before it"))
        }
        () if header.is_empty() || comment(&header).is_some() => Error::input(format!("{error}{}", commas.hint())),
        () => Error::input(format!("{error}; {} was taken for a header{}", quoted(&header), commas.hint())),
    })?;
    let mut layout = Layout { remarks, ..Layout::flat(share, 1) };
    // A title for each column: a table with too few rows, unless its lines are those of the box.
    if rows.count > 1 && rows.widest > 1 && [rows.narrowest, titles.len() as u64] == [rows.widest; 2] {
        let is_numbered = rows.unnumbered != [true; 2];
        if is_numbered || has_columns && request.box_cells.is_none_or(|[nx, ..]| nx != rows.widest) {
            let (count, expectation) = (rows.count, request.expectation());
            return Err(Error::input(format!(
                "the table has {count} rows under {}, but {expectation}; to read it as one list, remove its header",
                listed(&titles)
            )));
        }
        layout.remarks.notes.push(format!("read all {} columns as one list, line by line", rows.widest));
    }
    if let Some([nx, ny, 1]) = request.box_cells
        && nx != ny
        && nx.min(ny) > 1
        && (rows.count, rows.narrowest, rows.widest) == (nx, ny, ny)
    {
        let note = format!("read {nx} lines of {ny} values with x fastest; transpose them if a line runs along y");
        layout.remarks.notes.push(note);
    }
    Ok(layout)
}
