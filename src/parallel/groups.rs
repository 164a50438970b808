//! The ranks of a job, divided into groups that each work on a run of their own.

use std::ops::Range;
use std::time::Duration;

use mpi::traits::CommunicatorCollectives;

use super::Comm;

/// Between two looks of a rank that has nothing left to do.
const NAP: Duration = Duration::from_millis(1);

/// Neighbouring ranks form a group, so that it stays on few nodes. The sizes differ by one at most.
pub struct Groups {
    pub world: Comm,
    /// This rank's group. That of the job's root has the index 0.
    pub own: Comm,
    pub index: usize,
    pub count: usize,
}

impl Groups {
    /// Collective. As many as are `wanted`, and as there are ranks for.
    pub fn new(world: &Comm, wanted: usize) -> Self {
        let count = wanted.clamp(1, world.size().min(u16::MAX.into()));
        let index = world.rank() * count / world.size();
        Self { world: world.clone(), own: world.split(index as u16), index, count }
    }

    /// A group's ranks in the world.
    pub fn ranks_of(&self, group: usize) -> Range<usize> {
        let first = |group: usize| (group * self.world.size()).div_ceil(self.count);
        first(group)..first(group + 1)
    }

    /// Collective. A barrier at which a rank leaves its core to those that still work.
    pub fn wait_for_all(&self) {
        let mut barrier = self.world.0.mpi.immediate_barrier();
        while let Err(waiting) = barrier.test() {
            barrier = waiting;
            std::thread::sleep(NAP);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::parallel::testing::on_ranks;

    #[test]
    fn each_rank_is_in_the_group_that_the_others_think() {
        on_ranks(&[5], |world| {
            for wanted in 0..7 {
                let groups = Groups::new(world, wanted);
                let ranks = groups.ranks_of(groups.index);
                assert_eq!((ranks.start + groups.own.rank(), ranks.len()), (world.rank(), groups.own.size()));
                assert_eq!(groups.ranks_of(groups.count - 1).end, 5);
                groups.wait_for_all();
            }
        });
    }
}
