//! Plain text and CSV: all the numbers of a file in order, or one column of a table.

mod column;
mod list;

use column::Column;

use super::{ArrayRequest, Layout, Remarks};
use crate::error::Result;
use crate::formats::stream::deal::Streams;
use crate::formats::stream::source::Source;
use crate::formats::text::Gslib;

pub fn parse(source: &Source, request: &ArrayRequest, streams: &mut Streams) -> Result<Layout> {
    let wanted = match (request.column, request.name) {
        (Some(index), _) => Column::Index(index),
        (None, Some(heading)) => Column::Heading(heading),
        (None, None) if is_gslib(source)? => Column::Only,
        (None, None) => return list::numbers(source.scan()?, request, streams),
    };
    column::read(source, wanted, request, streams)
}

fn is_gslib(source: &Source) -> Result<bool> {
    let mut scanner = source.scan()?;
    let head = String::from_utf8_lossy(scanner.window(usize::MAX)?);
    let lines: Vec<&str> = head.split(['\n', '\r']).filter(|line| !line.trim().is_empty()).collect();
    Ok(Gslib::read(&lines).is_some())
}

/// Notes the line of the first value that is not finite.
#[inline]
fn watch_gaps(value: f64, line: impl FnOnce() -> u64, remarks: &mut Remarks) {
    if !value.is_finite() && remarks.about_gaps.is_none() {
        remarks.about_gaps = Some(format!("the file's first such value is on line {}", line()));
    }
}
