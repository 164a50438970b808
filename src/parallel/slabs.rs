//! Contiguous, nearly equal shares of a numbered set.

use std::ops::Range;

use super::Comm;

/// The items `0..total`, dealt to the ranks in contiguous runs. Any rank can tell who holds an item.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Slabs {
    total: u64,
    each: u64,
    rank: usize,
}

impl Slabs {
    pub fn new(comm: &Comm, total: u64) -> Self {
        Self { rank: comm.rank(), ..Self::among(comm.size(), total) }
    }

    /// Those of another group, as its first rank sees them.
    pub fn among(ranks: usize, total: u64) -> Self {
        Self { total, each: total.div_ceil(ranks as u64).max(1), rank: 0 }
    }

    pub fn total(&self) -> u64 {
        self.total
    }

    /// The items of `rank`. The last ranks may have none.
    pub fn of(&self, rank: usize) -> Range<u64> {
        let start = |rank: usize| (self.each * rank as u64).min(self.total);
        start(rank)..start(rank + 1)
    }

    pub fn mine(&self) -> Range<u64> {
        self.of(self.rank)
    }

    /// How many items this rank holds.
    pub fn count(&self) -> usize {
        (self.mine().end - self.mine().start) as usize
    }

    pub fn owner(&self, item: u64) -> usize {
        (item / self.each) as usize
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn slabs_tile_a_set_of_more_than_two_billion() {
        let total = (1_u64 << 33) + 5;
        let slabs = Slabs { total, each: total.div_ceil(7), rank: 0 };
        assert_eq!((slabs.of(0).start, slabs.of(6).end), (0, total));
        for rank in 0..7 {
            assert_eq!(slabs.of(rank).end, slabs.of(rank + 1).start);
            assert_eq!((slabs.owner(slabs.of(rank).start), slabs.owner(slabs.of(rank).end - 1)), (rank, rank));
        }
    }
}
