//! Which ranks hold a coarse level. A small level goes to one rank in each group of consecutive ones.

use super::csr::{Columns, Id};
use crate::parallel::{Comm, Halo};

/// Groups are merged, so many at a time, until they average this many rows. Below that, a level's messages cost more
/// than its work.
const MERGED: usize = 8;
const ROWS_A_GROUP: u64 = 600;

pub struct Holders {
    /// The ranks in a group, and the one that holds the rows of this rank's.
    size: usize,
    holder: usize,
    /// This rank's neighbours, summed over the levels so far.
    partners: u64,
}

impl Holders {
    pub fn all(comm: &Comm) -> Self {
        Self { size: 1, holder: comm.rank(), partners: 0 }
    }

    /// Collective. Goes on from the level with this `halo` to the next, for which this rank has `count` points. The
    /// `k`-th of them is its column `k`.
    pub fn number(&mut self, halo: &Halo, count: usize) -> Columns {
        let (comm, before) = (halo.comm(), self.size);
        self.partners += halo.sends().len() as u64;
        let (counts, partners): (Vec<u64>, Vec<u64>) =
            comm.all_gather([count as u64, self.partners]).into_iter().map(<(_, _)>::from).unzip();
        let total: u64 = counts.iter().sum();
        while self.size < comm.size() && total < ROWS_A_GROUP * comm.size().div_ceil(self.size) as u64 {
            self.size *= MERGED;
        }
        let first = comm.rank() / self.size * self.size;
        let group = first..comm.size().min(first + self.size);
        if self.size > before {
            // A holder sends more messages than the others, so it is the rank with the fewest neighbours.
            self.holder = group.clone().min_by_key(|&rank| partners[rank]).unwrap_or(first);
        }
        if comm.rank() == self.holder {
            return Columns::new(comm, counts[group].iter().sum::<u64>() as usize);
        }
        // The holder's own points come first.
        let ahead = group.filter(|&rank| rank < comm.rank() || rank == self.holder).map(|rank| counts[rank]);
        let (start, mut columns) = (ahead.sum::<u64>() as usize, Columns::new(comm, 0));
        for index in start..start + count {
            columns.local(Id { rank: self.holder as u32, index: index as u32 });
        }
        columns
    }
}
