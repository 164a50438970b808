//! NumPy's `.npy` files, versions 1 to 3.

use super::{ArrayRequest, Layout};
use crate::error::{Error, Result};
use crate::formats::stream::binary::{Class, Scalar};
use crate::formats::stream::deal::{Stream, Streams};
use crate::formats::stream::scanner::shown;
use crate::formats::stream::source::Source;

/// What follows `'key':` in the header, which is a Python dictionary.
fn entry<'a>(header: &'a str, key: &str) -> Option<&'a str> {
    Some(header.split_once(key)?.1.split_once(':')?.1.trim_start())
}

fn scalar(description: &str) -> Option<Scalar> {
    let code = description.strip_prefix(['\'', '"'])?.split(['\'', '"']).next()?;
    let big_endian = code.starts_with('>');
    let (class, bytes) = match code.trim_start_matches(['<', '>', '|', '=']).as_bytes() {
        [b'f', size @ (b'2' | b'4' | b'8')] => (Class::Float, size),
        [b'i', size @ (b'1' | b'2' | b'4' | b'8')] => (Class::Signed, size),
        [b'u' | b'b', size @ (b'1' | b'2' | b'4' | b'8')] => (Class::Unsigned, size),
        _ => return None,
    };
    Some(Scalar { class, bytes: usize::from(bytes - b'0'), big_endian })
}

fn shape(header: &str) -> Option<Vec<u64>> {
    let sizes = entry(header, "shape")?.strip_prefix('(')?.split_once(')')?.0.split(',').map(str::trim);
    sizes.filter(|size| !size.is_empty()).map(|size| size.trim_end_matches('L').parse().ok()).collect()
}

pub fn parse(source: &Source, request: &ArrayRequest, streams: &mut Streams) -> Result<Layout> {
    let damaged = || Error::input("the .npy header is cut or damaged; save the array again");
    let mut scanner = source.scan()?;
    let length = match scanner.bytes::<8>()?.ok_or_else(damaged)?[6] {
        1 => u16::from_le_bytes(scanner.bytes()?.ok_or_else(damaged)?) as usize,
        2 | 3 => u32::from_le_bytes(scanner.bytes()?.ok_or_else(damaged)?) as usize,
        _ => return Err(damaged()),
    };
    let header = String::from_utf8_lossy(scanner.window(length)?.get(..length).ok_or_else(damaged)?).into_owned();
    scanner.advance(length);
    let description = entry(&header, "descr").ok_or_else(damaged)?;
    let scalar = scalar(description).ok_or_else(|| {
        let name = shown(description.split("'fortran").next().unwrap_or("").trim_end_matches([',', ' ']).as_bytes());
        Error::input(format!("arrays of dtype {name} are not read; save real numbers, with array.astype(float)"))
    })?;
    let fortran = match entry(&header, "fortran_order") {
        Some(text) if text.starts_with("True") => true,
        Some(text) if text.starts_with("False") => false,
        _ => return Err(damaged()),
    };
    let shape = shape(&header).ok_or_else(damaged)?;
    let layout = Layout::shaped(&shape, fortran, request)?;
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
