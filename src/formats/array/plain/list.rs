//! All the numbers of a text file, in order.

use super::header::{comment, delimiter, is_padding, is_pandas_header, titles};
use super::watch_gaps;
use crate::error::{Error, Result};
use crate::formats::array::{ArrayRequest, Layout, Remarks};
use crate::formats::stream::deal::{Stream, Streams};
use crate::formats::stream::names::listed;
use crate::formats::stream::scanner::{Commas, DECIMAL_COMMA, Scanner, is_line_end, is_space, parse_number, shown};

fn ends_number(byte: u8) -> bool {
    is_line_end(byte) || is_padding(byte) || byte == b'#'
}

/// Passes the lines before the first that holds only numbers, and returns the last of them that is no
/// comment, or else the last comment.
fn skip_preamble(scanner: &mut Scanner) -> Result<Vec<u8>> {
    let mut header = Vec::new();
    while scanner.skip_while(|byte| is_line_end(byte) || is_space(byte))?.is_some() {
        let start = scanner.word(is_line_end)?;
        let is_comment = comment(start).is_some();
        let data = start.split(|&byte| byte == b'#').next().unwrap_or_default();
        let mut words = data.split(|&byte| is_padding(byte)).filter(|word| !word.is_empty()).take(8).peekable();
        let is_blank = words.peek().is_none();
        let is_passed = if is_comment { !header.is_empty() && comment(&header).is_none() } else { is_blank };
        let words = words.take_while(|word| comment(word).is_none());
        if !is_comment
            && !is_blank
            && !is_pandas_header(start)
            && words.map(parse_number).all(|number| number.is_some())
        {
            break;
        } else if is_passed {
            scanner.skip_rest_of_line()?;
        } else {
            scanner.rest_of_line(&mut header)?;
        }
    }
    Ok(header)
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
    let header = skip_preamble(&mut scanner)?;
    let (mut count, mut width, mut rows, mut commas) = (0, 0, Rows::default(), Commas::default());
    let mut remarks = Remarks::default();
    while let Some(byte) = scanner.skip_while(is_padding)? {
        if is_line_end(byte) {
            scanner.advance(1);
            rows.add(std::mem::take(&mut width));
        } else if let Some(value) = scanner.number(ends_number)? {
            watch_gaps(value, &scanner, &mut remarks);
            if width == 0 {
                rows.unnumbered[0] |= value != rows.count as f64;
                rows.unnumbered[1] |= value != (rows.count + 1) as f64;
            }
            commas.watch(&scanner);
            if count < 2 * request.cells {
                streams.push_number(Stream::Values, value);
            }
            (count, width) = (count + 1, width + 1);
        } else if comment(scanner.word(is_line_end)?).is_some() {
            scanner.skip_rest_of_line()?;
        } else {
            let word = shown(scanner.word(|byte| is_line_end(byte) || is_padding(byte))?);
            return Err(scanner.error(format!("\"{word}\" is not a number")));
        }
    }
    rows.add(width);
    let titles = titles(&header, delimiter(&header));
    remarks.heading = Some(String::from_utf8_lossy(&header).into());
    // A comment with a comma may be a sentence.
    let has_columns = delimiter(&header) != b' ' && comment(&header).is_none();
    let titled_pairs = has_columns && delimiter(&header) == b',' && titles.len() == 2;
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
        layout.remarks.notes.push("read the second column; the first numbers the rows".into());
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
        () => Error::input(format!("{error}; \"{}\" was taken for a header{}", shown(&header), commas.hint())),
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
