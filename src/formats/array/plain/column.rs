//! One column of a table, with the columns that say where each row belongs.

use super::watch_gaps;
use crate::error::{Error, Result};
use crate::formats::array::{ArrayRequest, Layout, Position, PositionColumn, Remarks};
use crate::formats::stream::deal::{Stream, Streams};
use crate::formats::stream::source::Source;
use crate::formats::text::{
    Cells, DECIMAL_COMMA, Fault, Separator, Sought, Table, is_missing, is_value, not_a_number, parse_number, quoted,
};

/// Units that a lone heading may end with, after a comma.
const UNITS: [&str; 15] =
    ["md", "darcy", "millidarcy", "m2", "m^2", "m²", "%", "pa", "bar", "psi", "m/s", "m/d", "m/day", "ft/d", "ft/day"];

#[derive(Clone, Copy)]
pub enum Column<'a> {
    Heading(&'a str),
    Index(usize),
    /// The one that gives no position.
    Only,
}

pub fn is_unit(heading: &str) -> bool {
    UNITS.contains(&heading.to_lowercase().trim_start_matches("in ").trim_matches(['(', ')', '[', ']']))
}

/// Whether each row may be one number with a decimal comma: `1,5` under `k, mD`, or under no header.
fn has_decimal_commas(table: &Table, rows: &[Cells]) -> bool {
    let has_point = |row: &Cells| row.get(0).contains(['.', 'e', 'E']) || row.get(1).contains('.');
    let is_cut_number = |row: &Cells| row.iter().take(2).all(is_value) && !has_point(row);
    (table.separator(), table.width()) == (Separator::Comma, 2)
        && (table.names().is_empty() || is_unit(table.name(1)))
        && rows.iter().all(is_cut_number)
}

fn choose(table: &Table, wanted: Column) -> Result<usize, String> {
    let width = table.width();
    match wanted {
        Column::Heading(name) => table.find(name),
        Column::Index(index) if index < width => Ok(index),
        Column::Index(index) => Err(format!("column = {}, but the table has {width}", index + 1)),
        Column::Only => {
            match (0..width).filter(|&at| width == 1 || Position::named(table.name(at)).is_none()).collect::<Vec<_>>()[..]
            {
                [only] => Ok(only),
                _ => Err(format!("say which column to read, with column = …: {}", table.list(0..width))),
            }
        }
    }
}

/// The columns of numbers whose headings say that they give a position.
fn position_columns(table: &Table, rows: &[Cells], values: usize) -> Vec<(usize, PositionColumn)> {
    let holds_numbers = |&column: &usize| rows.iter().all(|row| parse_number(row.get(column).as_bytes()).is_some());
    let position = |column: usize| {
        let heading = table.name(column);
        let position = if column == 0 && heading.is_empty() { Position::Unnamed } else { Position::named(heading)? };
        Some((column, PositionColumn { position, heading: heading.into() }))
    };
    let others = (0..table.names().len()).filter(|&column| column != values);
    others.filter(holds_numbers).filter_map(position).take(Position::MOST_COLUMNS).collect()
}

#[inline]
fn value(cells: &Cells, column: usize, least_cells: usize) -> Result<f64, String> {
    let cell = cells.get(column);
    match parse_number(cell.as_bytes()) {
        _ if cells.count() < least_cells => Err(format!(
            "this row has {} cells, and the first has {least_cells}; is the file cut short?",
            cells.count()
        )),
        Some(value) => Ok(value),
        None if cell.is_empty() => Err("the value is missing; write NaN for a cell that is left out".into()),
        None if is_missing(cell) => Ok(f64::NAN),
        None => Err(not_a_number(cell, "a number")),
    }
}

pub fn read(source: &Source, wanted: Column, request: &ArrayRequest, streams: &mut Streams) -> Result<Layout> {
    let is_named = |heading: &str| matches!(wanted, Column::Heading(name) if Table::answers_to(heading, name));
    let is_usual = |heading: &str| matches!(Position::named(heading), Some(Position::Coordinate(_)));
    let mut table = Table::open(
        source.text()?,
        &Sought { is_named: &is_named, is_usual: &is_usual, is_unit: &is_unit, is_counted: true },
    )?;
    let (rows, _) = table.first_rows();
    if has_decimal_commas(&table, &rows) {
        return Err(Error::input(format!("{DECIMAL_COMMA}. If these are two columns, give each a heading")));
    }
    if let (Some(grid), Some(cells)) = (table.grid(), request.box_cells)
        && !grid.iter().filter(|&&size| size > 1).eq(cells.iter().filter(|&&size| size > 1))
    {
        return Err(Error::input(format!("the header gives a grid of {grid:?} cells, but the box has {cells:?}")));
    }
    let column = choose(&table, wanted).map_err(Error::input)?;
    let positions = if request.by_position { position_columns(&table, &rows, column) } else { Vec::new() };
    let mut remarks = Remarks { labels: table.labels(column), ..Remarks::default() };
    remarks.picked = Some(table.describe(column));
    // Remarks that spaces part have any number of words.
    let least_cells = rows.first().filter(|_| table.separator() != Separator::Spaces).map_or(0, Cells::filled);
    let least_cells = least_cells.min(column + 2);

    let mut count = 0;
    while let Some(row) = table.next_row()? {
        let value = match (value(row.cells, column, least_cells), row.perhaps_title) {
            // The count of the rows tells whether this line is a title.
            (Err(_), Some(title)) => {
                remarks.labels.titles.push(title.into());
                continue;
            }
            (value, _) => value.map_err(|message| Fault::at(row.line, message))?,
        };
        watch_gaps(value, || row.line, &mut remarks);
        if count < request.cells {
            streams.push_number(Stream::Values, value);
            for (column, _) in &positions {
                let position = parse_number(row.cells.get(*column).as_bytes());
                streams.push_number(Stream::Positions, position.unwrap_or(f64::NAN));
            }
        }
        count += 1;
    }
    remarks.positions = positions.into_iter().map(|(_, position)| position).collect();
    let share = request.share(count).map_err(|error| match remarks.labels.titles.last() {
        Some(title) if count < request.cells => {
            Error::input(format!("{error}; {} was taken for a title", quoted(title)))
        }
        _ if request.share(count.saturating_sub(1)).is_ok() => {
            Error::input(format!("{error}; if the first or the last line is no row, put # before it"))
        }
        _ => error,
    })?;
    Ok(Layout { remarks, ..Layout::flat(share, 1) })
}
