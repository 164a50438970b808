//! Copies of other ranks' values, kept up to date.

use std::cell::RefCell;
use std::ops::Range;
use std::thread::{self, ThreadId};

use bytemuck::Pod;
use mpi::ffi;

use super::Comm;

const TAG: i32 = 7;
const NO_TAG: i32 = 8;

/// The ghosts of a distributed array: entries that other ranks own. An array holds its owned entries, then these.
pub struct Halo {
    comm: Comm,
    owned: usize,
    ghosts: usize,
    /// For each owner, its run of the ghosts.
    receives: Vec<(usize, Range<usize>)>,
    /// For each reader, the owned entries that it copies.
    sends: Vec<(usize, Vec<u32>)>,
    /// Kept, so that an update allocates nothing.
    work: RefCell<(Vec<u64>, Vec<ffi::MPI_Request>)>,
}

/// The messages of an update, while they travel.
pub struct UnderWay {
    comm: ffi::MPI_Comm,
    /// The one that may call MPI, if there are any messages.
    thread: Option<ThreadId>,
}

// SAFETY: the handle is used by its own thread alone.
unsafe impl Sync for UnderWay {}

impl UnderWay {
    /// Lets them move on. MPI moves a long message only within its calls, so without this each rank would wait for its
    /// neighbours to end their work too. Any thread may call it.
    pub fn nudge(&self) {
        if self.thread.is_some_and(|owner| owner == thread::current().id()) {
            let mut found = 0;
            // SAFETY: the communicator outlives the update. No message has this tag.
            unsafe { ffi::MPI_Iprobe(ffi::RSMPI_ANY_SOURCE, NO_TAG, self.comm, &mut found, ffi::RSMPI_STATUS_IGNORE) };
        }
    }
}

impl Halo {
    /// Collective. Each ghost is `(owner, its index there)`. They must be grouped by increasing owner.
    pub fn new(comm: &Comm, owned: usize, ghosts: &[(u32, u32)]) -> Self {
        assert!(ghosts.is_sorted_by_key(|(owner, _)| owner), "ghosts are grouped by owner");
        let (mut receives, mut wanted, mut start) = (Vec::new(), Vec::new(), 0);
        for run in ghosts.chunk_by(|a, b| a.0 == b.0) {
            receives.push((run[0].0 as usize, start..start + run.len()));
            wanted.push((run[0].0 as usize, run.iter().map(|(_, index)| *index).collect()));
            start += run.len();
        }
        Self {
            comm: comm.clone(),
            owned,
            ghosts: ghosts.len(),
            receives,
            sends: comm.exchange(wanted),
            work: RefCell::default(),
        }
    }

    /// Collective. The same ghosts, of which an update fills only the runs that `are_needed`.
    pub fn narrowed(&self, are_needed: impl Fn(Range<usize>) -> bool) -> Self {
        let receives: Vec<_> = self.receives.iter().filter(|(_, run)| are_needed(run.clone())).cloned().collect();
        let readers = self.comm.exchange(receives.iter().map(|(owner, _)| (*owner, vec![0_u8])));
        let reads = |(rank, _): &&(usize, Vec<u32>)| readers.iter().any(|(reader, _)| reader == rank);
        let sends = self.sends.iter().filter(reads).cloned().collect();
        Self { comm: self.comm.clone(), receives, sends, work: RefCell::default(), ..*self }
    }

    /// The way back. Its owned entries are this one's ghosts, and its ghosts are their copies of this rank's entries,
    /// in the order of [`Self::sends`].
    pub fn reversed(&self) -> Self {
        let mut end = 0;
        let arrive = |(reader, list): &(usize, Vec<u32>)| {
            end += list.len();
            (*reader, end - list.len()..end)
        };
        let receives = self.sends.iter().map(arrive).collect();
        let sends =
            self.receives.iter().map(|(owner, run)| (*owner, (run.start as u32..run.end as u32).collect())).collect();
        Self { comm: self.comm.clone(), owned: self.ghosts, ghosts: end, receives, sends, work: RefCell::default() }
    }

    pub fn comm(&self) -> &Comm {
        &self.comm
    }

    pub fn owned(&self) -> usize {
        self.owned
    }

    pub fn ghosts(&self) -> usize {
        self.ghosts
    }

    /// For each owner, its run of the ghosts, counted from the first ghost.
    pub fn receives(&self) -> &[(usize, Range<usize>)] {
        &self.receives
    }

    /// For each rank that has ghosts of this one's entries, which they are, in its order.
    pub fn sends(&self) -> &[(usize, Vec<u32>)] {
        &self.sends
    }

    /// Collective among neighbours. Fills the ghosts at the end of `values`.
    pub fn update<T: Pod>(&self, values: &mut [T]) {
        let (owned, ghosts) = values.split_at_mut(self.owned);
        self.update_during(owned, ghosts, |_| ());
    }

    /// Collective among neighbours. Fills `ghosts`, and runs `meanwhile` while the messages travel.
    pub fn update_during<T: Pod, R>(&self, owned: &[T], ghosts: &mut [T], meanwhile: impl FnOnce(&UnderWay) -> R) -> R {
        let (words, requests) = &mut *self.work.borrow_mut();
        let count: usize = self.sends.iter().map(|(_, list)| list.len()).sum();
        words.resize(words.len().max((count * size_of::<T>()).div_ceil(8)), 0);
        let bytes = &mut bytemuck::cast_slice_mut::<u64, u8>(words)[..count * size_of::<T>()];
        let mut free: &mut [T] = bytemuck::cast_slice_mut(bytes);
        let length = |values: &[T]| i32::try_from(size_of_val(values)).expect("a halo message is under 2 GiB");
        // SAFETY: the handles are constants of the MPI library. Each buffer is a distinct run of `ghosts` or
        // `words`, both borrowed until `MPI_Waitall` has ended every request; a panic before that aborts the job.
        unsafe {
            let (byte, comm) = (ffi::RSMPI_UINT8_T, self.comm.raw());
            requests.clear();
            for (owner, run) in &self.receives {
                let (into, mut request) = (&mut ghosts[run.clone()], ffi::RSMPI_REQUEST_NULL);
                ffi::MPI_Irecv(into.as_mut_ptr().cast(), length(into), byte, *owner as i32, TAG, comm, &mut request);
                requests.push(request);
            }
            for (reader, list) in &self.sends {
                let (packed, rest) = free.split_at_mut(list.len());
                free = rest;
                packed.iter_mut().zip(list).for_each(|(slot, &index)| *slot = owned[index as usize]);
                let mut request = ffi::RSMPI_REQUEST_NULL;
                ffi::MPI_Isend(packed.as_ptr().cast(), length(packed), byte, *reader as i32, TAG, comm, &mut request);
                requests.push(request);
            }
            let result = meanwhile(&UnderWay { comm, thread: (!requests.is_empty()).then(|| thread::current().id()) });
            if !requests.is_empty() {
                self.comm.count(self.sends.len(), count * size_of::<T>(), 0);
                ffi::MPI_Waitall(requests.len() as i32, requests.as_mut_ptr(), ffi::RSMPI_STATUSES_IGNORE);
            }
            result
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::parallel::testing::on_ranks;

    #[test]
    fn ghosts_get_their_owners_values() {
        on_ranks(&[1, 3], |comm| {
            let others = (0..comm.size() as u32).filter(|&rank| rank as usize != comm.rank());
            let ghosts: Vec<(u32, u32)> = others.flat_map(|rank| [(rank, 2), (rank, 0)]).collect();
            let value = |rank: usize, index: usize| (10 * rank + index) as f32;
            let mut values: Vec<f32> = (0..3 + ghosts.len()).map(|index| value(comm.rank(), index)).collect();
            Halo::new(comm, 3, &ghosts).update(&mut values);
            let expected: Vec<f32> = ghosts.iter().map(|&(rank, at)| value(rank as usize, at as usize)).collect();
            assert_eq!(values[3..], expected);
        });
    }
}
