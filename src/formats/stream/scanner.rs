//! Words, numbers, lines and bytes from a stream, through one buffer of fixed size.

use std::fmt::Display;
use std::io::{ErrorKind, Read};

use super::source::unreadable;
use crate::error::{Error, Result};
pub use crate::formats::text::parse_number;

const BUFFER: usize = 1 << 16;
/// No number or word is longer.
const LONGEST_WORD: usize = 1024;
const LONGEST_LINE: usize = 1 << 20;

pub const DECIMAL_COMMA: &str = "a comma between digits looks like a decimal comma or a thousands separator; \
                                 save the numbers with a decimal point and no grouping";

pub struct Scanner {
    reader: Box<dyn Read>,
    buffer: Box<[u8]>,
    at: usize,
    end: usize,
    /// The offset in the stream, and the line, of `buffer[0]`.
    base: u64,
    base_line: u64,
    /// Up to where in the buffer lines have been counted, and how many ended there.
    counted: std::cell::Cell<(usize, u64)>,
    exhausted: bool,
}

#[inline]
pub fn is_line_end(byte: u8) -> bool {
    matches!(byte, b'\n' | b'\r')
}

/// White space within a line, or the mark with which DOS ends a file.
#[inline]
pub fn is_space(byte: u8) -> bool {
    matches!(byte, b' ' | b'\t' | 0x0b | 0x0c | 0x1a)
}

/// What may stand between two numbers of a line.
#[inline]
pub fn is_separator(byte: u8) -> bool {
    is_space(byte) || matches!(byte, b',' | b';' | b'|')
}

/// Users' text as a message shows it: short, and without control characters.
pub fn shown(bytes: &[u8]) -> String {
    let text = String::from_utf8_lossy(bytes);
    let short: String = text.chars().take(60).map(|letter| if letter.is_control() { ' ' } else { letter }).collect();
    if text.chars().count() > 60 { short + "…" } else { short }
}

impl Scanner {
    pub fn new(reader: Box<dyn Read>, base: u64, base_line: u64) -> Self {
        let (buffer, counted) = (vec![0; BUFFER].into(), Default::default());
        Self { reader, buffer, at: 0, end: 0, base, base_line, counted, exhausted: false }
    }

    pub fn offset(&self) -> u64 {
        self.base + self.at as u64
    }

    pub fn line_number(&self) -> u64 {
        let (from, before) = self.counted.get();
        let lines = before + memchr::memchr_iter(b'\n', &self.buffer[from..self.at]).count() as u64;
        self.counted.set((self.at, lines));
        self.base_line + lines
    }

    /// An error at the present line.
    #[cold]
    pub fn error(&self, message: impl Display) -> Error {
        Error::input(format!("line {}: {message}", self.line_number()))
    }

    #[cold]
    fn refill(&mut self, count: usize) -> Result<()> {
        self.base_line = self.line_number();
        self.counted.take();
        self.base += self.at as u64;
        self.buffer.copy_within(self.at..self.end, 0);
        (self.at, self.end) = (0, self.end - self.at);
        while self.end < count.min(BUFFER) && !self.exhausted {
            match self.reader.read(&mut self.buffer[self.end..]) {
                Ok(0) => self.exhausted = true,
                Ok(read) => self.end += read,
                Err(error) if error.kind() == ErrorKind::Interrupted => {}
                Err(error) => return Err(unreadable(error)),
            }
        }
        Ok(())
    }

    /// The bytes ahead: at least `count` of them, unless the stream or the buffer is shorter.
    #[inline]
    pub fn window(&mut self, count: usize) -> Result<&[u8]> {
        if self.end - self.at < count && !self.exhausted {
            self.refill(count)?;
        }
        Ok(&self.buffer[self.at..self.end])
    }

    /// Passes `count` bytes of the last window.
    #[inline]
    pub fn advance(&mut self, count: usize) {
        self.at += count;
    }

    /// Passes the bytes that satisfy `passes`, and shows the next one.
    #[inline]
    pub fn skip_while(&mut self, mut passes: impl FnMut(u8) -> bool) -> Result<Option<u8>> {
        loop {
            let window = self.window(1)?;
            match window.iter().position(|&byte| !passes(byte)) {
                Some(count) => {
                    self.at += count;
                    return Ok(Some(self.buffer[self.at]));
                }
                None if window.is_empty() => return Ok(None),
                None => self.at = self.end,
            }
        }
    }

    /// Stops before the next `byte`. False if there is none.
    pub fn skip_to(&mut self, byte: u8) -> Result<bool> {
        loop {
            let window = self.window(1)?;
            match memchr::memchr(byte, window) {
                Some(count) => {
                    self.at += count;
                    return Ok(true);
                }
                None if window.is_empty() => return Ok(false),
                None => self.at = self.end,
            }
        }
    }

    /// Passes the next `text`, which opens with no letter, in any letter case. False if there is none.
    pub fn skip_past(&mut self, text: &[u8]) -> Result<bool> {
        while self.skip_to(text[0])? {
            let is_found =
                self.window(text.len())?.get(..text.len()).is_some_and(|next| next.eq_ignore_ascii_case(text));
            self.at += if is_found { text.len() } else { 1 };
            if is_found {
                return Ok(true);
            }
        }
        Ok(false)
    }

    /// Stops before the end of the line.
    pub fn skip_rest_of_line(&mut self) -> Result<()> {
        self.skip_while(|byte| !is_line_end(byte)).map(drop)
    }

    /// Passes the end of the line, and not a byte more.
    pub fn next_line(&mut self) -> Result<()> {
        self.skip_rest_of_line()?;
        let window = self.window(2)?;
        self.at += if window.starts_with(b"\r\n") { 2 } else { window.len().min(1) };
        Ok(())
    }

    /// Reads up to the end of the line, and stops before it.
    pub fn rest_of_line(&mut self, line: &mut Vec<u8>) -> Result<()> {
        line.clear();
        loop {
            let window = self.window(1)?;
            let found = memchr::memchr2(b'\n', b'\r', window);
            let count = found.unwrap_or(window.len());
            line.extend_from_slice(&window[..count]);
            self.at += count;
            if line.len() > LONGEST_LINE {
                return Err(self.error(format!("the line is longer than {LONGEST_LINE} bytes")));
            } else if found.is_some() || count == 0 {
                return Ok(());
            }
        }
    }

    /// Shows the bytes before the first that `ends` a word.
    pub fn word(&mut self, ends: impl Fn(u8) -> bool) -> Result<&[u8]> {
        let window = self.window(LONGEST_WORD)?;
        let window = &window[..window.len().min(LONGEST_WORD)];
        Ok(&window[..window.iter().position(|&byte| ends(byte)).unwrap_or(window.len())])
    }

    /// Takes the next word, if it is a number.
    #[inline]
    pub fn number(&mut self, ends: impl Fn(u8) -> bool) -> Result<Option<f64>> {
        let window = self.window(LONGEST_WORD)?;
        let (value, length) = match fast_float2::parse_partial::<f64, _>(window) {
            Ok((value, length)) if window.get(length).is_none_or(|&byte| ends(byte)) => (Some(value), length),
            _ => self.word(ends).map(|word| (parse_number(word), word.len()))?,
        };
        let value = value.filter(|_| length < LONGEST_WORD);
        self.at += if value.is_some() { length } else { 0 };
        Ok(value)
    }

    /// Takes white space and a finite number, if white space follows that too and all is in the buffer.
    #[inline]
    pub fn plain_number(&mut self) -> Option<f64> {
        let window = &self.buffer[self.at..self.end];
        let start = window.iter().position(|byte| !byte.is_ascii_whitespace())?;
        let (value, length) = fast_float2::parse_partial::<f64, _>(&window[start..]).ok()?;
        let is_plain = window.get(start + length)?.is_ascii_whitespace() && value.is_finite() && length < LONGEST_WORD;
        self.at += if is_plain { start + length } else { 0 };
        is_plain.then_some(value)
    }

    /// Takes the next word, if it is a whole number.
    #[inline]
    pub fn integer(&mut self, ends: impl Fn(u8) -> bool) -> Result<Option<i64>> {
        let window = self.window(LONGEST_WORD)?;
        let (mut value, mut length) = (0, 0);
        for &byte in &window[..window.len().min(18)] {
            if !byte.is_ascii_digit() {
                break;
            }
            value = 10 * value + i64::from(byte - b'0');
            length += 1;
        }
        if length > 0 && window.get(length).is_none_or(|&byte| ends(byte)) {
            self.at += length;
            return Ok(Some(value));
        }
        self.unusual_integer(&ends)
    }

    /// One with a sign, with many digits, or written as `12.0`.
    #[cold]
    fn unusual_integer(&mut self, ends: &dyn Fn(u8) -> bool) -> Result<Option<i64>> {
        let word = self.word(ends)?;
        let whole = |value: &f64| value.fract() == 0.0 && value.abs() < 9e15;
        let exact = std::str::from_utf8(word).ok().and_then(|text| text.parse().ok());
        let value = exact.or_else(|| parse_number(word).filter(whole).map(|value| value as i64));
        self.at += if value.is_some() { word.len() } else { 0 };
        Ok(value)
    }

    /// Takes `N` bytes, if there are as many.
    #[inline]
    pub fn bytes<const N: usize>(&mut self) -> Result<Option<[u8; N]>> {
        let bytes = self.window(N)?.first_chunk().copied();
        self.at += if bytes.is_some() { N } else { 0 };
        Ok(bytes)
    }
}

/// Tells commas between numbers from decimal commas: `1,5` is in doubt until the file shows `1.5,2` or `1,2,3`.
#[derive(Default)]
pub struct Commas {
    /// The line of the first comma between digits.
    pub first: Option<u64>,
    separate: bool,
}

impl Commas {
    /// Call it right after the scanner took a number.
    #[inline]
    pub fn watch(&mut self, scanner: &Scanner) {
        let (before, after) = scanner.buffer[..scanner.end].split_at(scanner.at);
        if let [b',', b'0'..=b'9', rest @ ..] = after
            && !self.separate
        {
            self.first = self.first.or_else(|| Some(scanner.line_number()));
            let left = &before[..before.iter().rposition(|byte| !byte.is_ascii_digit()).map_or(0, |at| at + 1)];
            let right = &rest[rest.iter().position(|byte| !byte.is_ascii_digit()).unwrap_or(rest.len())..];
            self.separate = matches!(left, [.., b'.' | b'e' | b'E'] | [.., b'e' | b'E', b'+' | b'-'])
                || matches!(right, [b'.', ..] | [b',', b'0'..=b'9', ..]);
        }
    }

    /// The line of a comma that may be a decimal one.
    pub fn doubt(&self) -> Option<u64> {
        self.first.filter(|_| !self.separate)
    }

    /// What to add to the message about a wrong count.
    pub fn hint(&self) -> String {
        self.first.map(|line| format!(" (on line {line}, {DECIMAL_COMMA})")).unwrap_or_default()
    }
}
