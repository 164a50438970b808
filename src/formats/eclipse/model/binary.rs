//! Eclipse's binary files: EGRID files, and those of IMPORT.
//!
//! They are Fortran records, big-endian, each between two copies of its length. A record of 16 bytes gives an array's
//! name, length and type, and further records hold its values.

use super::record::{Item, Record};
use crate::error::{Error, Result};
use crate::formats::stream::scanner::{Scanner, shown};
use crate::formats::stream::source::Source;

const HEADER_BYTES: u32 = 16;
/// Of a header such as GRIDHEAD, no more is used.
const MOST_ITEMS: usize = 100;

pub fn is_binary(source: &Source) -> Result<bool> {
    Ok(matches!(source.scan_from(0, 1)?.window(5)?, [0, 0, 0, 16, b'A'..=b'Z', ..]))
}

#[derive(Clone, Copy, PartialEq)]
enum Type {
    Integer,
    Single,
    Double,
    /// Of this many bytes.
    Text(usize),
}

pub struct Header {
    pub name: String,
    pub count: u64,
    kind: Type,
}

pub struct BinaryFile(Scanner);

impl BinaryFile {
    pub fn new(source: &Source) -> Result<Self> {
        if !is_binary(source)? {
            return Err(Error::input("this is no binary Eclipse file; a file of text goes after INCLUDE"));
        }
        source.scan_from(0, 1).map(Self)
    }

    fn bytes<const N: usize>(&mut self, within: &str) -> Result<[u8; N]> {
        self.0.bytes()?.ok_or_else(|| cut_short(within))
    }

    fn damaged(&self, within: &str) -> Error {
        Error::input(format!("the file is damaged at byte {}, in {within}; copy or export it again", self.0.offset()))
    }

    /// `None` at the end of the file.
    pub fn header(&mut self) -> Result<Option<Header>> {
        const WITHIN: &str = "the header of an array";
        if self.0.window(1)?.is_empty() {
            return Ok(None);
        }
        let before = u32::from_be_bytes(self.bytes(WITHIN)?);
        let name = shown(self.bytes::<8>(WITHIN)?.trim_ascii()).to_uppercase();
        let count = i32::from_be_bytes(self.bytes(WITHIN)?);
        let kind = match &self.bytes(WITHIN)? {
            b"INTE" | b"LOGI" => Type::Integer,
            b"REAL" => Type::Single,
            b"DOUB" => Type::Double,
            b"CHAR" | b"MESS" => Type::Text(8),
            [b'C', b'0', tens @ b'0'..=b'9', ones @ b'0'..=b'9'] => {
                Type::Text(usize::from(10 * (tens - b'0') + (ones - b'0')).max(1))
            }
            _ => return Err(self.damaged(WITHIN)),
        };
        if before != HEADER_BYTES || u32::from_be_bytes(self.bytes(WITHIN)?) != HEADER_BYTES || count < 0 {
            return Err(self.damaged(WITHIN));
        }
        Ok(Some(Header { name, count: count as u64, kind }))
    }

    /// Visits the values that follow a header.
    pub fn values(&mut self, header: &Header, mut visit: impl FnMut(Item)) -> Result<()> {
        let (name, mut left) = (&header.name, header.count);
        let width = match header.kind {
            Type::Integer | Type::Single => 4,
            Type::Double => 8,
            Type::Text(width) => width as u64,
        };
        while left > 0 {
            let marker = self.bytes(name)?;
            let length = u64::from(u32::from_be_bytes(marker));
            if length == 0 || length % width != 0 || length / width > left {
                return Err(self.damaged(name));
            }
            for _ in 0..length / width {
                visit(match header.kind {
                    Type::Integer => Item::Number(i32::from_be_bytes(self.bytes(name)?).into()),
                    Type::Single => Item::Number(f32::from_be_bytes(self.bytes(name)?).into()),
                    Type::Double => Item::Number(f64::from_be_bytes(self.bytes(name)?)),
                    Type::Text(width) => {
                        let text = shown(self.0.window(width)?.get(..width).ok_or_else(|| cut_short(name))?);
                        self.0.advance(width);
                        Item::Word(text.trim().into())
                    }
                });
            }
            if self.bytes(name)? != marker {
                return Err(self.damaged(name));
            }
            left -= length / width;
        }
        Ok(())
    }

    /// The first values that follow a header, as a record.
    pub fn record(&mut self, header: &Header) -> Result<Record> {
        let mut items = Vec::new();
        self.values(header, |item| items.extend((items.len() < MOST_ITEMS).then_some(item)))?;
        Ok(Record { place: header.name.clone(), items })
    }
}

pub fn cut_short(within: &str) -> Error {
    Error::input(format!("the file is cut short in {within}; copy or export it again"))
}
