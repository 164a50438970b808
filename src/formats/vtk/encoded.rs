//! The data of a `.vtu` array: text, or a header of sizes and then bytes, perhaps compressed, perhaps in base64.

use std::collections::VecDeque;
use std::io::{self, Cursor, Read};

use base64::Engine;

use super::tags::skip_comment;
use super::values::Chunks;
use crate::error::{Error, Result};
use crate::formats::stream::binary::Scalar;
use crate::formats::stream::scanner::{Commas, Scanner, is_line_end, is_separator, shown};
use crate::formats::stream::source::unxz;

/// Numbers in a chunk.
const CHUNK: usize = 4096;
/// LZ4 shrinks data by no more than this.
const LZ4_RATIO: u64 = 255;

pub struct Ascii {
    scanner: Scanner,
    commas: Commas,
}

impl Ascii {
    pub fn new(scanner: Scanner) -> Self {
        Self { scanner, commas: Commas::default() }
    }
}

impl Chunks for Ascii {
    fn fill(&mut self, numbers: &mut Vec<f64>) -> Result<()> {
        let is_blank = |byte| is_separator(byte) || is_line_end(byte);
        let ends = |byte| is_blank(byte) || byte == b'<';
        while numbers.len() < CHUNK {
            if let None | Some(b'<') = self.scanner.skip_while(is_blank)? {
                if !skip_comment(&mut self.scanner)? {
                    break;
                }
            } else if let Some(value) = self.scanner.number(ends)? {
                self.commas.watch(&self.scanner);
                numbers.push(value);
            } else {
                let word = shown(self.scanner.word(ends)?);
                return Err(self.scanner.error(format!("\"{word}\" is not a number")));
            }
        }
        Ok(())
    }

    fn hint(&self) -> String {
        self.commas.hint()
    }
}

#[derive(Clone, Copy)]
pub enum Compressor {
    Zlib,
    Lz4,
    Xz,
}

/// How a file stores all its binary arrays.
#[derive(Clone, Copy)]
pub struct Storage {
    /// The type of the sizes.
    pub header: Scalar,
    pub compressor: Option<Compressor>,
}

fn damaged() -> Error {
    Error::input("its data is cut short or damaged; copy or save the file again")
}

/// The bytes of an array, with any base64 undone.
struct Bytes {
    scanner: Scanner,
    is_base64: bool,
    letters: Vec<u8>,
    decoded: VecDeque<u8>,
}

impl Bytes {
    /// Decodes enough for `count` bytes, or less. Writers encode the header and the data together or one by one, so
    /// padding may come anywhere.
    fn decode(&mut self, count: usize) -> Result<()> {
        let mut limit = 4 * count.div_ceil(3);
        self.letters.clear();
        self.scanner.skip_while(|byte| {
            let passes = self.letters.len() < limit && byte != b'<';
            if passes && !byte.is_ascii_whitespace() {
                self.letters.push(byte);
                limit = if byte == b'=' { self.letters.len().next_multiple_of(4) } else { limit };
            }
            passes
        })?;
        self.decoded = base64::engine::general_purpose::STANDARD.decode(&self.letters).map_err(|_| damaged())?.into();
        Ok(())
    }

    /// Appends exactly `count` bytes. Room is made only for those that are there.
    fn take(&mut self, mut count: u64, into: &mut Vec<u8>) -> Result<()> {
        while count > 0 {
            let (before, most) = (into.len(), count.min(1 << 16) as usize);
            if !self.is_base64 {
                let window = self.scanner.window(1)?;
                into.extend_from_slice(&window[..window.len().min(most)]);
                self.scanner.advance(into.len() - before);
            } else {
                if self.decoded.is_empty() {
                    self.decode(most)?;
                }
                into.extend(self.decoded.drain(..self.decoded.len().min(most)));
            }
            if into.len() == before {
                return Err(damaged());
            }
            count -= (into.len() - before) as u64;
        }
        Ok(())
    }

    fn size(&mut self, header: Scalar) -> Result<u64> {
        let mut bytes = Vec::new();
        self.take(header.bytes as u64, &mut bytes)?;
        header.integer(&bytes).and_then(|size| size.try_into().ok()).ok_or_else(damaged)
    }
}

pub struct Binary {
    bytes: Bytes,
    scalar: Scalar,
    compressor: Option<Compressor>,
    /// The sizes of the blocks to come: as stored, and unpacked.
    blocks: VecDeque<(u64, u64)>,
    /// Unpacks the present block, if it is compressed.
    block: Option<Box<dyn Read>>,
    /// How many bytes the present block has yet to yield.
    left: u64,
    /// Bytes that are not yet numbers. A number may straddle two blocks.
    pending: Vec<u8>,
}

impl Binary {
    pub fn new(scanner: Scanner, is_base64: bool, storage: Storage, scalar: Scalar) -> Result<Self> {
        let mut bytes = Bytes { scanner, is_base64, letters: Vec::new(), decoded: VecDeque::new() };
        let Storage { header, compressor } = storage;
        let (mut left, mut blocks) = (bytes.size(header)?, VecDeque::new());
        if compressor.is_some() {
            let (count, full, last) = (std::mem::take(&mut left), bytes.size(header)?, bytes.size(header)?);
            for block in 1..=count {
                blocks.push_back((bytes.size(header)?, if block == count && last > 0 { last } else { full }));
            }
        }
        Ok(Self { bytes, scalar, compressor, blocks, block: None, left, pending: Vec::new() })
    }

    /// False if there is none.
    fn next_block(&mut self) -> Result<bool> {
        // Reading past the end is also what makes a decoder test its checksum.
        if self.block.take().is_some_and(|mut block| !matches!(block.read(&mut [0]), Ok(0))) {
            return Err(damaged());
        }
        let (Some(compressor), Some((stored, unpacked))) = (self.compressor, self.blocks.pop_front()) else {
            return Ok(false);
        };
        let mut packed = Vec::new();
        self.bytes.take(stored, &mut packed)?;
        self.left = unpacked;
        self.block = Some(match compressor {
            Compressor::Zlib => Box::new(flate2::bufread::ZlibDecoder::new(Cursor::new(packed))),
            Compressor::Xz => unxz(Cursor::new(packed)),
            Compressor::Lz4 if unpacked > LZ4_RATIO * stored => return Err(damaged()),
            Compressor::Lz4 => {
                Box::new(Cursor::new(lz4_flex::block::decompress(&packed, unpacked as usize).map_err(|_| damaged())?))
            }
        });
        Ok(true)
    }
}

impl Chunks for Binary {
    fn fill(&mut self, numbers: &mut Vec<f64>) -> Result<()> {
        let size = self.scalar.bytes;
        while self.pending.len() < size {
            if self.left == 0 && !self.next_block()? {
                return if self.pending.is_empty() { Ok(()) } else { Err(damaged()) };
            }
            let count = self.left.min((CHUNK * size) as u64);
            self.left -= count;
            match &mut self.block {
                None => self.bytes.take(count, &mut self.pending)?,
                Some(block) => {
                    let read = io::copy(&mut block.take(count), &mut self.pending);
                    read.ok().filter(|&read| read == count).ok_or_else(damaged)?;
                }
            }
        }
        numbers.extend(self.pending.chunks_exact(size).map(|bytes| self.scalar.number(bytes)));
        self.pending.drain(..self.pending.len() / size * size);
        Ok(())
    }
}
