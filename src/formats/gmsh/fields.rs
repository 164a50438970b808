//! The numbers of a Gmsh file, whether it holds them as text or in binary.

use std::fmt::Display;

use crate::error::{Error, Result};
use crate::formats::mesh::sink::MOST_ITEMS;
use crate::formats::stream::scanner::{DECIMAL_COMMA, Scanner, is_line_end, is_separator, shown};
use crate::formats::stream::source::Source;
use crate::formats::text::decode;

/// How a binary file stores its numbers.
#[derive(Clone, Copy)]
pub struct Binary {
    pub big_endian: bool,
    /// Whether a `size_t` has 8 bytes, and not 4.
    pub wide: bool,
}

pub struct Fields {
    pub scanner: Scanner,
    pub binary: Option<Binary>,
    /// As the file spells it, without the `$`.
    pub section: String,
    capacity: u64,
    /// Whether a record has begun that must end on its line.
    in_line: bool,
    /// Whether that line has had a comma right after a coordinate or value.
    saw_comma: bool,
}

fn ends_word(byte: u8) -> bool {
    is_separator(byte) || is_line_end(byte)
}

impl Fields {
    pub fn new(source: &Source) -> Result<Self> {
        let (scanner, capacity) = (source.scan()?, source.capacity());
        Ok(Self { scanner, binary: None, section: String::new(), capacity, in_line: false, saw_comma: false })
    }

    #[cold]
    pub fn error(&self, message: impl Display) -> Error {
        match self.binary {
            None => self.scanner.error(message),
            Some(_) => Error::input(format!("byte {}: {message}", self.scanner.offset())),
        }
    }

    #[cold]
    fn cut(&self) -> Error {
        self.error(format!("the file is cut short, within ${}; copy or save it again", self.section))
    }

    /// Goes to the next section, past anything else. False at the end of the file.
    pub fn open_section(&mut self) -> Result<bool> {
        while let Some(byte) = self.scanner.skip_while(ends_word)? {
            if byte == b'$' {
                self.section = shown(&self.scanner.word(ends_word)?[1..]);
                self.scanner.next_line()?;
                return Ok(true);
            }
            self.scanner.skip_rest_of_line()?;
        }
        Ok(false)
    }

    /// The section must end here.
    pub fn close_section(&mut self) -> Result<()> {
        let (next, end) = (self.skip_blank()?, format!("$End{}", self.section));
        let word = self.scanner.word(ends_word)?;
        if word.eq_ignore_ascii_case(end.as_bytes()) {
            return self.scanner.skip_rest_of_line();
        }
        let length = word.len();
        if next.is_none() || self.scanner.window(length + 1)?.len() == length {
            return Err(self.cut());
        }
        Err(self.error(format!("{end} should be here, going by the section's counts; correct them, or save it again")))
    }

    pub fn skip_section(&mut self) -> Result<()> {
        match self.scanner.skip_past(format!("$End{}", self.section).as_bytes())? {
            true => Ok(()),
            false => Err(self.cut()),
        }
    }

    /// Runs `read` on a part that is text even in a binary file, and passes the end of its last line.
    pub fn as_text<T>(&mut self, read: impl FnOnce(&mut Self) -> Result<T>) -> Result<T> {
        let binary = self.binary.take();
        let value = read(self)?;
        self.end_line()?;
        self.scanner.next_line()?;
        self.binary = binary;
        Ok(value)
    }

    /// Passes separators, blank lines and comments.
    #[inline]
    fn skip_blank(&mut self) -> Result<Option<u8>> {
        loop {
            match self.scanner.skip_while(ends_word)? {
                Some(b'#' | b'/') if self.binary.is_none() => self.scanner.skip_rest_of_line()?,
                next => return Ok(next),
            }
        }
    }

    /// In a text file, the fields up to [`Self::end_line`] must be all of one line.
    #[inline]
    pub fn begin_line(&mut self) -> Result<()> {
        if self.binary.is_none() {
            self.skip_blank()?;
            (self.in_line, self.saw_comma) = (true, false);
        }
        Ok(())
    }

    #[inline]
    pub fn end_line(&mut self) -> Result<()> {
        self.in_line = false;
        if self.binary.is_some() || matches!(self.scanner.skip_while(is_separator)?, None | Some(b'\n' | b'\r' | b'#'))
        {
            return Ok(());
        }
        Err(self.error(match self.saw_comma {
            true => format!("the line has too many numbers: {DECIMAL_COMMA}"),
            false => format!("the line has more fields than ${} needs here; check the counts above it", self.section),
        }))
    }

    #[inline]
    fn go_to_field(&mut self) -> Result<()> {
        if self.in_line { self.scanner.skip_while(is_separator) } else { self.skip_blank() }.map(drop)
    }

    /// The error for a field that is not what it should be.
    #[cold]
    fn misfit(&mut self, what: &str) -> Error {
        let word = shown(self.scanner.word(ends_word).unwrap_or_default());
        let section = &self.section;
        match self.scanner.window(word.len() + 1).map(|rest| rest.len() <= word.len()) {
            Err(error) => error,
            Ok(true) if !word.starts_with('$') => self.cut(),
            _ if word.is_empty() => {
                self.error(format!("the line has fewer fields than ${section} needs here; check the counts above it"))
            }
            _ if word.starts_with('$') => self
                .error(format!("${section} has fewer entries than it declares; correct its counts, or save it again")),
            _ => self.error(format!("\"{word}\" is not {what}")),
        }
    }

    #[inline]
    fn bytes<const N: usize>(&mut self, binary: Binary) -> Result<[u8; N]> {
        let mut bytes = self.scanner.bytes()?.ok_or_else(|| self.cut())?;
        if binary.big_endian {
            bytes.reverse();
        }
        Ok(bytes)
    }

    /// An `int`.
    #[inline]
    pub fn integer(&mut self) -> Result<i64> {
        if let Some(binary) = self.binary {
            return Ok(i32::from_le_bytes(self.bytes(binary)?).into());
        }
        self.go_to_field()?;
        self.scanner.integer(ends_word)?.ok_or_else(|| self.misfit("a whole number"))
    }

    /// An `int` that numbers or counts.
    #[inline]
    pub fn index(&mut self) -> Result<u64> {
        let value = self.integer()?;
        value.try_into().map_err(|_| self.error(format!("{value} is negative, where a count or a number should be")))
    }

    /// A `size_t`, below 2^63.
    #[inline]
    pub fn size(&mut self) -> Result<u64> {
        match self.binary {
            Some(binary) if binary.wide => {
                let value = i64::from_le_bytes(self.bytes(binary)?);
                value.try_into().map_err(|_| self.error(format!("${} is damaged; save the file again", self.section)))
            }
            _ => self.index(),
        }
    }

    /// Checks a declared number of things against the limit and the file's length.
    pub fn plausible(&self, count: u64, things: &str) -> Result<u64> {
        if count > self.capacity / 2 {
            let remedy = "it is cut short, or the count is wrong";
            return Err(self.error(format!("{count} {things} are declared, more than the file can hold: {remedy}")));
        } else if count > MOST_ITEMS {
            return Err(self.error(format!("{count} {things} are declared; the limit is {MOST_ITEMS}")));
        }
        Ok(count)
    }

    /// A `size_t` that counts things to come.
    pub fn count(&mut self, things: &str) -> Result<u64> {
        let count = self.size()?;
        self.plausible(count, things)
    }

    #[inline]
    pub fn number(&mut self) -> Result<f64> {
        if let Some(binary) = self.binary {
            return Ok(f64::from_le_bytes(self.bytes(binary)?));
        }
        self.go_to_field()?;
        let value = self.scanner.number(ends_word)?.ok_or_else(|| self.misfit("a number"))?;
        self.saw_comma |= self.scanner.window(1)?.first() == Some(&b',');
        Ok(value)
    }

    #[inline]
    pub fn position(&mut self) -> Result<[f64; 3]> {
        Ok([self.number()?, self.number()?, self.number()?])
    }

    pub fn skip_numbers(&mut self, count: u64) -> Result<()> {
        (0..count).try_for_each(|_| self.number().map(drop))
    }

    /// The rest of the line, without its quotes.
    pub fn name(&mut self) -> Result<String> {
        let mut line = Vec::new();
        self.go_to_field()?;
        self.scanner.rest_of_line(&mut line)?;
        let line = &line[..line.iter().rposition(|&byte| !is_separator(byte)).map_or(0, |last| last + 1)];
        let name = match line {
            [b'"', name @ .., b'"'] | [b'\'', name @ .., b'\''] => name,
            _ => line,
        };
        Ok(decode(name))
    }
}
