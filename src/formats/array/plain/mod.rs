//! Plain text and CSV: all the numbers of a file in order, or one column of a table.

mod header;
mod list;
mod table;

use table::Column;

use super::{ArrayRequest, Layout, Remarks};
use crate::error::Result;
use crate::formats::stream::deal::Streams;
use crate::formats::stream::scanner::Scanner;
use crate::formats::stream::source::Source;

pub fn parse(source: &Source, request: &ArrayRequest, streams: &mut Streams) -> Result<Layout> {
    match (request.column, request.name) {
        (Some(index), _) => table::column(source, Column::Index(index), request, streams),
        (None, Some(title)) => table::column(source, Column::Title(title), request, streams),
        (None, None) => list::numbers(source.scan()?, request, streams),
    }
}

/// Notes the line of the first value that is not finite.
#[inline]
fn watch_gaps(value: f64, scanner: &Scanner, remarks: &mut Remarks) {
    if !value.is_finite() && remarks.about_gaps.is_none() {
        remarks.about_gaps = Some(format!("the file's first such value is on line {}", scanner.line_number()));
    }
}
