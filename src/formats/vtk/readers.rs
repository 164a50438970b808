//! Who reads a grid: the root alone, or every rank its own run of the points and of the cells.

use std::ops::Range;

use rustc_hash::FxHashSet;

use crate::error::Result;
use crate::parallel::{Comm, Slabs};

/// With a communicator, each method is collective.
#[derive(Clone, Copy)]
pub struct Readers<'a>(pub Option<&'a Comm>);

impl Readers<'_> {
    /// This reader's share of a piece's `count` items, which have so many `before` them, of a `total`.
    pub fn share(self, before: u64, count: u64, total: u64) -> Range<u64> {
        let mine = self.0.map_or(0..total, |comm| Slabs::new(comm, total).mine());
        let within = |item: u64| item.saturating_sub(before).min(count);
        within(mine.start)..within(mine.end)
    }

    pub fn all(self, value: bool) -> bool {
        self.0.map_or(value, |comm| comm.all(value))
    }

    pub fn any(self, value: bool) -> bool {
        !self.all(!value)
    }

    pub fn agree<T>(self, result: Result<T>) -> Result<T> {
        match self.0 {
            Some(comm) => comm.agree(result),
            None => result,
        }
    }

    /// The distinct ones among all readers' rows of `width` values, in the order of the readers.
    pub fn distinct(self, rows: Vec<Vec<i64>>, width: usize) -> Vec<Vec<i64>> {
        let Some(comm) = self.0 else { return rows };
        let (all, mut seen) = (comm.concatenate_on_root(rows.concat()), FxHashSet::default());
        let firsts: Vec<i64> = all.chunks(width).filter(|&row| seen.insert(row)).flatten().copied().collect();
        comm.broadcast(0, &firsts).chunks(width).map(Vec::from).collect()
    }
}
