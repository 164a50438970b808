//! The couplings of a matrix, taken block by block, so that they never all exist in double precision.

use std::collections::VecDeque;
use std::rc::Rc;

use super::sliced::{Chunk, Sliced, Slices};
use super::slicing::Slicer;
use crate::kernels::lanes::{LANES, Real};
use crate::kernels::sweeps::{CHUNK, map_chunks};
use crate::parallel::Halo;

/// Couplings are stored times this, which centres the range of SI values in that of `f32`.
pub const PRESCALE: f64 = (1_u64 << 40) as f64;

/// How the couplings, the preconditioner and the search directions are stored. The solution is always double.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Precision {
    Single,
    Double,
}

/// The off-diagonal entries of consecutive owned rows. A column below `halo.owned()` is an owned row; the others
/// are ghosts. A row names each column once. Zeros are dropped.
#[derive(Clone, Debug, Default)]
pub struct Rows {
    /// One more than there are rows.
    pub starts: Vec<u32>,
    pub columns: Vec<u32>,
    pub values: Vec<f64>,
}

impl Rows {
    pub fn empty() -> Self {
        Self { starts: vec![0], ..Self::default() }
    }

    pub fn count(&self) -> usize {
        self.starts.len().saturating_sub(1)
    }

    /// The columns and values of a row.
    #[inline]
    pub fn row(&self, row: usize) -> impl Iterator<Item = (u32, f64)> {
        let entries = self.starts[row] as usize..self.starts[row + 1] as usize;
        self.columns[entries.clone()].iter().copied().zip(self.values[entries].iter().copied())
    }

    /// Adds a row from entries in any order, of which those in one column add up. It empties the list.
    pub fn push_summed(&mut self, entries: &mut Vec<(u32, f64)>) {
        entries.sort_by_key(|(column, _)| *column);
        for same in entries.chunk_by(|a, b| a.0 == b.0) {
            self.columns.push(same[0].0);
            self.values.push(same.iter().map(|(_, value)| value).sum());
        }
        self.starts.push(self.columns.len() as u32);
        entries.clear();
    }
}

pub enum Stored {
    Single(Vec<Chunk<f32>>),
    Double(Vec<Chunk<f64>>),
}

/// The couplings `a_ij` of this rank's rows.
pub struct Couplings {
    pub(in crate::linear) halo: Rc<Halo>,
    pub(in crate::linear) stored: Stored,
    /// Blocks that are not wholly sliced yet, each with its first row.
    waiting: VecDeque<(usize, Rows)>,
    sliced: usize,
    pushed: usize,
}

impl Couplings {
    pub fn new(halo: Rc<Halo>, precision: Precision) -> Self {
        let stored = match precision {
            Precision::Single => Stored::Single(Vec::new()),
            Precision::Double => Stored::Double(Vec::new()),
        };
        Self { halo, stored, waiting: VecDeque::new(), sliced: 0, pushed: 0 }
    }

    /// Adds the next rows.
    pub fn push(&mut self, rows: Rows) {
        let count = rows.count();
        if count == 0 {
            return;
        }
        self.waiting.push_back((self.pushed, rows));
        self.pushed += count;
        let threads = rayon::current_num_threads();
        let batch = if threads == 1 { CHUNK } else { 8 * threads * CHUNK };
        let end = if self.pushed == self.halo.owned() { self.pushed } else { self.pushed / CHUNK * CHUNK };
        if end == self.halo.owned() || end >= self.sliced + batch {
            let (rows, owned) = (self.sliced..end, self.halo.owned());
            let blocks = &*self.waiting.make_contiguous();
            match &mut self.stored {
                Stored::Single(chunks) => chunks.extend(slice(blocks, rows, owned)),
                Stored::Double(chunks) => chunks.extend(slice(blocks, rows, owned)),
            }
            self.waiting.retain(|(first, block)| first + block.starts.len() - 1 > end);
            self.sliced = end;
        }
    }
}

fn slice<V: Real>(blocks: &[(usize, Rows)], rows: std::ops::Range<usize>, owned: usize) -> Vec<Chunk<V>> {
    let padding = (owned.next_multiple_of(LANES) - owned) as u32;
    let place = |&column: &u32| if (column as usize) < owned { column } else { column + padding };
    map_chunks(
        rows.len(),
        || Slicer::new(owned),
        |slicer, chunk| {
            let chunk = rows.start + chunk.start..rows.start + chunk.end;
            let mut at = blocks.partition_point(|(first, _)| *first <= chunk.start) - 1;
            slicer.chunk(chunk, |row| {
                at += usize::from(blocks.get(at + 1).is_some_and(|(first, _)| *first == row));
                let (first, block) = &blocks[at];
                let entries = block.starts[row - first] as usize..block.starts[row - first + 1] as usize;
                let values = block.values[entries.clone()].iter().map(|value| V::of(value * PRESCALE));
                block.columns[entries].iter().map(place).zip(values)
            })
        },
    )
}

pub fn assemble<V: Real>(chunks: Vec<Chunk<V>>, halo: Rc<Halo>) -> Sliced<V> {
    let rows = halo.owned();
    assert_eq!(chunks.len(), rows.div_ceil(CHUNK), "every owned row was pushed");
    Sliced { slices: Slices { chunks, rows, owned: rows }, halo }
}
