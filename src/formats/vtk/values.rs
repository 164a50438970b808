//! The arrays of a VTK grid, which are read from start to end and never held.

use std::fmt::Display;
use std::ops::Range;
use std::rc::Rc;

use crate::error::{Error, Result};

/// A source of an array's numbers. Doubles hold every integer that a grid within the limits can have.
pub trait Chunks {
    /// Appends some more numbers; none at the end.
    fn fill(&mut self, numbers: &mut Vec<f64>) -> Result<()>;

    /// What to add to a message about a wrong count.
    fn hint(&self) -> String {
        String::new()
    }
}

#[derive(Clone)]
pub struct DataArray {
    pub name: String,
    /// The name and the line, for messages.
    pub place: String,
    pub components: u64,
    pub component_names: Vec<String>,
    pub is_integer: bool,
    pub open: Rc<dyn Fn() -> Result<Box<dyn Chunks>>>,
}

/// A part of a grid, with points of its own.
pub struct Piece {
    pub point_count: u64,
    pub cell_count: u64,
    pub window: Window,
    pub points: DataArray,
    pub connectivity: DataArray,
    /// Where each cell's points end.
    pub offsets: DataArray,
    pub types: DataArray,
    pub faces: Option<FaceArrays>,
    pub cell_data: Vec<DataArray>,
    pub point_data: Vec<String>,
}

/// The points and the cells of a piece that this rank reads. Its arrays have only these.
pub struct Window {
    pub points: Range<u64>,
    pub cells: Range<u64>,
    /// Where the points of the first of those cells start.
    pub first_offset: u64,
}

/// The faces of polyhedra.
pub struct FaceArrays {
    /// For each cell, where its run of `list` ends.
    pub ends: DataArray,
    /// Before VTK 9.4: how many faces a cell has, and then each one's size and points. Since: the numbers of its faces.
    pub list: DataArray,
    /// Since VTK 9.4: where the points of each face end, and those points.
    pub shared: Option<[DataArray; 2]>,
}

impl Piece {
    pub fn cell_array(&self, name: &str) -> Option<&DataArray> {
        self.cell_data.iter().find(|array| array.name == name)
    }
}

pub struct Values<'a> {
    array: &'a DataArray,
    chunks: Box<dyn Chunks>,
    chunk: Vec<f64>,
    at: usize,
    /// How many numbers came before the chunk.
    before: u64,
}

impl DataArray {
    pub fn values(&self) -> Result<Values<'_>> {
        let chunks = (self.open)().map_err(|error| error.within(&self.place))?;
        Ok(Values { array: self, chunks, chunk: Vec::new(), at: 0, before: 0 })
    }
}

impl Values<'_> {
    #[cold]
    pub fn error(&self, message: String) -> Error {
        Error::input(message).within(&self.array.place)
    }

    fn refill(&mut self) -> Result<bool> {
        (self.before, self.at) = (self.before + self.chunk.len() as u64, 0);
        self.chunk.clear();
        self.chunks.fill(&mut self.chunk).map_err(|error| error.within(&self.array.place))?;
        Ok(!self.chunk.is_empty())
    }

    #[inline]
    pub fn number(&mut self) -> Result<f64> {
        if self.at == self.chunk.len() && !self.refill()? {
            let fault = "fewer than the grid declares; correct the counts, or save the file again";
            return Err(self.error(format!("it has {} numbers, {fault}", self.before)));
        }
        self.at += 1;
        Ok(self.chunk[self.at - 1])
    }

    #[inline]
    pub fn index(&mut self) -> Result<u64> {
        let value = self.number()?;
        match value as u64 {
            index if index as f64 == value && index < 1 << 53 => Ok(index),
            _ => Err(self.error(format!("it holds {value}, where a whole number from 0 should be"))),
        }
    }

    /// The next entry of an array of offsets, which replaces `end`. Returns how far that has moved.
    #[inline]
    pub fn run_from(&mut self, end: &mut u64) -> Result<u64> {
        let start = std::mem::replace(end, self.index()?);
        end.checked_sub(start).ok_or_else(|| self.error(format!("it falls from {start} to {end}")))
    }

    /// The next entry, which must be a point of the piece.
    #[inline]
    pub fn point_of(&mut self, piece: &Piece, user: impl Display) -> Result<u64> {
        match (self.index()?, piece.point_count) {
            (point, points) if point < points => Ok(point),
            (point, points) => Err(self.error(format!("{user} uses point {point} of {points}, which count from 0"))),
        }
    }

    pub fn is_at_end(&mut self) -> Result<bool> {
        Ok(self.at == self.chunk.len() && !self.refill()?)
    }

    /// The array must end here.
    pub fn finish(mut self) -> Result<()> {
        let count = self.before + self.at as u64;
        if !self.is_at_end()? {
            let hint = self.chunks.hint();
            return Err(self.error(format!("it has more than the {count} numbers that the grid declares{hint}")));
        }
        Ok(())
    }
}
