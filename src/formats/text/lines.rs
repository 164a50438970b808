//! The lines of a stream of UTF-8 that are not blank, with any line ending.

use std::collections::VecDeque;
use std::io::{BufRead, BufReader, Read};

use super::cell::{comment, is_value, loose_words};
use crate::error::Error;

const LONGEST_LINE: usize = 1 << 20;
/// A cell in quotes may go on over this many more lines.
const LINES_OF_A_CELL: usize = 20;

/// What is wrong with a table.
#[derive(Debug)]
pub struct Fault {
    pub line: Option<u64>,
    pub message: String,
}

impl Fault {
    pub fn at(line: u64, message: impl Into<String>) -> Self {
        Self { line: Some(line), message: message.into() }
    }
}

impl From<String> for Fault {
    fn from(message: String) -> Self {
        Self { line: None, message }
    }
}

impl From<Fault> for Error {
    fn from(Fault { line, message }: Fault) -> Self {
        Error::input(line.map_or(String::new(), |line| format!("line {line}: ")) + &message)
    }
}

#[derive(Clone, Default)]
pub struct Line {
    pub number: u64,
    pub text: String,
}

pub(super) struct Lines<'a> {
    reader: BufReader<Box<dyn Read + 'a>>,
    /// Of the last line that was taken from the reader.
    number: u64,
    /// Lines that were read in search of a closing quote.
    ahead: VecDeque<Line>,
}

fn has_open_quote(text: &str) -> bool {
    text.contains('"') && text.bytes().filter(|&byte| byte == b'"').count() % 2 == 1
}

fn is_blank(text: &str) -> bool {
    text.chars().all(|c| c.is_whitespace() || "\",;|\u{1a}".contains(c))
}

impl<'a> Lines<'a> {
    pub fn new(reader: Box<dyn Read + 'a>) -> Self {
        Self { reader: BufReader::with_capacity(1 << 16, reader), number: 0, ahead: VecDeque::new() }
    }

    fn fill(&mut self) -> Result<&[u8], Fault> {
        self.reader.fill_buf().map_err(|error| format!("cannot be read: {error}").into())
    }

    /// Reads one line of the file into `line`. False at the end.
    fn read(&mut self, line: &mut Line) -> Result<bool, Fault> {
        let mut bytes = std::mem::take(&mut line.text).into_bytes();
        bytes.clear();
        self.number += 1;
        let ending = loop {
            let window = self.fill()?;
            let end = memchr::memchr2(b'\n', b'\r', window);
            let (count, ending) = (end.unwrap_or(window.len()), end.map(|end| window[end]));
            bytes.extend_from_slice(&window[..count]);
            self.reader.consume(count + usize::from(ending.is_some()));
            if bytes.len() > LONGEST_LINE {
                return Err(Fault::at(self.number, "the line is longer than the limit of 1 MiB"));
            } else if ending.is_some() || count == 0 {
                break ending;
            }
        };
        if ending == Some(b'\r') && self.fill()?.starts_with(b"\n") {
            self.reader.consume(1);
        }
        let is_line = ending.is_some() || !bytes.is_empty();
        line.number = self.number;
        line.text = String::from_utf8(bytes).unwrap_or_else(|error| String::from_utf8_lossy(error.as_bytes()).into());
        // Files that were joined end to end keep their byte-order marks, and DOS's mark for their end.
        if !line.text.is_ascii() || line.text.ends_with('\u{1a}') {
            line.text.retain(|c| !matches!(c, '\u{feff}' | '\u{1a}'));
            // East Asian keyboards type wide brackets round a unit.
            line.text = line.text.replace('（', "(").replace('）', ")");
        }
        Ok(is_line)
    }

    /// Appends the lines over which a cell in quotes goes on. A stray quote, such as a ditto mark, joins no rows.
    fn close_quote(&mut self, line: &mut Line) -> Result<(), Fault> {
        for index in 0..LINES_OF_A_CELL {
            if index == self.ahead.len() {
                let mut next = Line::default();
                if !self.read(&mut next)? {
                    break;
                }
                self.ahead.push_back(next);
            }
            let text = &self.ahead[index].text;
            let within = text.split('"').next().unwrap_or("");
            if text.starts_with('"') && !has_open_quote(text) || loose_words(within).filter(|w| is_value(w)).count() > 1
            {
                break;
            } else if has_open_quote(text) {
                self.ahead.drain(..=index).for_each(|next| line.text.extend([" ", &next.text]));
                break;
            }
        }
        Ok(())
    }

    /// Takes the next line if it is whole in the buffer, opens with a digit, and is ASCII without a quote, as most rows
    /// of a large file are.
    #[inline]
    fn next_plain(&mut self, line: &mut Line) -> bool {
        let window = self.reader.buffer();
        let Some(end) = memchr::memchr3(b'\n', b'\r', b'"', window) else { return false };
        let length = match window[end..] {
            [b'\n', ..] => end + 1,
            [b'\r', b'\n', ..] => end + 2,
            _ => return false,
        };
        let text = &window[..end];
        if !matches!(text, [b'0'..=b'9', .., b' '..=b'~']) || !text.is_ascii() {
            return false;
        }
        let Ok(text) = str::from_utf8(text) else { return false };
        text.clone_into(&mut line.text);
        self.number += 1;
        line.number = self.number;
        self.reader.consume(length);
        true
    }

    /// Reads the next line that is not blank into `line`. False at the end.
    #[inline]
    pub fn next(&mut self, line: &mut Line) -> Result<bool, Fault> {
        if self.ahead.is_empty() && self.next_plain(line) {
            return Ok(true);
        }
        loop {
            if let Some(ahead) = self.ahead.pop_front() {
                *line = ahead;
            } else if !self.read(line)? {
                return Ok(false);
            }
            if is_blank(&line.text) {
                continue;
            }
            let opens_cell = |(before, _): (&str, &str)| before.is_empty() || before.ends_with([',', ';', '\t', '|']);
            if has_open_quote(&line.text)
                && comment(&line.text).is_none()
                && line.text.rsplit_once('"').is_some_and(opens_cell)
            {
                self.close_quote(line)?;
            }
            return Ok(true);
        }
    }
}
