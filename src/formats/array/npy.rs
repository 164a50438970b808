//! NumPy's `.npy` files, versions 1 to 3.

use npyz::{DType, Endianness, NpyHeader, Order, TypeChar};

use super::{ArrayRequest, Layout};
use crate::error::{Error, Result};
use crate::formats::stream::binary::{Class, Scalar};
use crate::formats::stream::deal::{Stream, Streams};
use crate::formats::stream::scanner::{Scanner, shown};
use crate::formats::stream::source::Source;

/// The header of a plain array has three brackets. Deep nests of them would take the parser very long.
const MOST_BRACKETS: usize = 8;

fn scalar(dtype: &DType) -> Option<Scalar> {
    let DType::Plain(kind) = dtype else { return None };
    let bytes = kind.size_field() as usize;
    let class = match (kind.type_char(), bytes) {
        (TypeChar::Float, 2 | 4 | 8) => Class::Float,
        (TypeChar::Int, 1 | 2 | 4 | 8) => Class::Signed,
        (TypeChar::Uint | TypeChar::Bool, 1 | 2 | 4 | 8) => Class::Unsigned,
        _ => return None,
    };
    Some(Scalar { class, bytes, big_endian: kind.endianness() == Endianness::Big })
}

fn not_real(kind: &str) -> Error {
    Error::input(format!("arrays of {kind} are not read; save real numbers, with array.astype(float)"))
}

fn header(scanner: &mut Scanner) -> Result<NpyHeader> {
    let damaged = || Error::input("the .npy header is cut or damaged; save the array again");
    // The parser allocates the declared length, so that is first held against the file.
    let window = scanner.window(usize::MAX)?;
    let (start, length) = match *window {
        [_, _, _, _, _, _, 1, _, a, b, ..] => (10, u16::from_le_bytes([a, b]) as usize),
        [_, _, _, _, _, _, _, _, a, b, c, d, ..] => (12, u32::from_le_bytes([a, b, c, d]) as usize),
        _ => return Err(damaged()),
    };
    let mut bytes = window.get(..start + length).ok_or_else(damaged)?.to_vec();
    scanner.advance(bytes.len());
    if bytes[start..].iter().filter(|byte| b"([{".contains(byte)).count() > MOST_BRACKETS {
        return Err(not_real("records"));
    }
    // Python 2 wrote sizes as `3L`.
    bytes[start..].iter_mut().filter(|byte| **byte == b'L').for_each(|byte| *byte = b' ');
    NpyHeader::from_reader(&bytes[..]).map_err(|_| damaged())
}

pub fn parse(source: &Source, request: &ArrayRequest, streams: &mut Streams) -> Result<Layout> {
    let mut scanner = source.scan()?;
    let header = header(&mut scanner)?;
    let (dtype, shape) = (header.dtype(), header.shape());
    let scalar = scalar(&dtype).ok_or_else(|| not_real(&format!("dtype {}", shown(dtype.descr().as_bytes()))))?;
    let layout = Layout::shaped(shape, header.order() == Order::Fortran, request)?;
    let count: u64 = shape.iter().product();
    let mut left = count;
    while left > 0 {
        let values = scanner.window(scalar.bytes)?.chunks_exact(scalar.bytes).take(left as usize);
        let taken = values.len();
        if taken == 0 {
            return Err(Error::input(format!("the file is cut short, after {} of its {count} values", count - left)));
        }
        values.for_each(|bytes| streams.push_number(Stream::Values, scalar.number(bytes)));
        scanner.advance(taken * scalar.bytes);
        left -= taken as u64;
    }
    if !scanner.window(1)?.is_empty() {
        return Err(Error::input(format!("more data follows the {count} values declared; save one array a file")));
    }
    Ok(layout)
}
