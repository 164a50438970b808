//! Reading the states of a small mesh many at a time.
//!
//! Each read through the index has a cost of its own, which grows with the number of states that the index lists.

use std::ops::Range;

use crate::error::Result;
use crate::output::store::stored::{CellArray, Stored};

/// The rows that one read takes, if the array has so many left.
const ROWS: u64 = 1 << 18;

/// A cell array that is read from its first state to its last.
pub struct ReadAhead<'a> {
    array: &'a CellArray,
    cells: u64,
    total_rows: u64,
    /// The rows in `values`, counted through all states.
    held: Range<u64>,
    values: Vec<f64>,
}

impl<'a> ReadAhead<'a> {
    pub fn new(run: &Stored, array: &'a CellArray) -> Self {
        let states = if array.is_constant { 1 } else { run.times.len() as u64 };
        Self { array, cells: run.cells, total_rows: states * run.cells, held: 0..0, values: Vec::new() }
    }

    pub fn read(&mut self, state: usize, cells: Range<u64>) -> Result<&[f64]> {
        let first_row = if self.array.is_constant { 0 } else { state as u64 * self.cells };
        let wanted = first_row + cells.start..first_row + cells.end;
        if wanted.start < self.held.start || wanted.end > self.held.end {
            let rows = wanted.start..(wanted.start + ROWS).min(self.total_rows).max(wanted.end);
            // The states follow each other, so the rows of the first run on into the later ones.
            (self.values, self.held) = (self.array.read(0, rows.clone())?, rows);
        }
        let place = |row: u64| (row - self.held.start) as usize * self.array.width();
        Ok(&self.values[place(wanted.start)..place(wanted.end)])
    }
}
