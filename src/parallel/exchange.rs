//! Messages between ranks that do not know who will write to them.

use std::collections::BTreeMap;

use bytemuck::Pod;
use mpi::traits::{Communicator, CommunicatorCollectives, Destination, Source};

use super::Comm;

/// MPI counts are 32-bit, so longer messages go in pieces of about this many bytes.
const PIECE_BYTES: usize = 1 << 30;
/// Lists are relayed once a rank has them for more others than this times the root of the rank count.
const MOST_PARTNERS: usize = 6;

struct Letter<T> {
    from: usize,
    to: usize,
    values: Vec<T>,
}

fn join<T>(all: &mut Vec<T>, more: Vec<T>) {
    if all.is_empty() { *all = more } else { all.extend(more) }
}

fn receive_onto<T: Pod>(all: &mut Vec<T>, message: mpi::point_to_point::Message, status: mpi::point_to_point::Status) {
    let bytes = status.count(<u8 as mpi::traits::Equivalence>::equivalent_datatype()) as usize;
    let start = all.len();
    all.resize(start + bytes / size_of::<T>(), T::zeroed());
    message.matched_receive_into(bytemuck::cast_slice_mut::<T, u8>(&mut all[start..]));
}

impl Comm {
    /// Collective. Sends each `(rank, values)`, and returns what was sent to this rank, by increasing sender.
    /// Empty lists do not travel; lists for one rank are joined.
    pub fn exchange<T: Pod>(&self, outgoing: impl IntoIterator<Item = (usize, Vec<T>)>) -> Vec<(usize, Vec<T>)> {
        let outgoing: Vec<_> = outgoing.into_iter().filter(|(_, values)| !values.is_empty()).collect();
        let most = MOST_PARTNERS * self.size().isqrt();
        if self.size() > most && self.any(outgoing.len() > most) {
            self.relay(outgoing)
        } else {
            self.exchange_directly(outgoing)
        }
    }

    /// Collective. The same in two hops, with the ranks laid out in a square: along the sender's column to the receiver's
    /// row, and then along that. So a rank talks to `2 √size` others at most, however its lists are scattered.
    fn relay<T: Pod>(&self, outgoing: Vec<(usize, Vec<T>)>) -> Vec<(usize, Vec<T>)> {
        let width = self.size().isqrt();
        // The last row may be short.
        let in_row_of = |to: usize| to / width * width + self.rank() % width.min(self.size() - to / width * width);
        let letters = outgoing.into_iter().map(|(to, values)| Letter { from: self.rank(), to, values }).collect();
        let relayed = self.hop(letters, in_row_of);
        let mut incoming = BTreeMap::<usize, Vec<T>>::new();
        for Letter { from, values, .. } in self.hop(relayed, |to| to) {
            join(incoming.entry(from).or_default(), values);
        }
        incoming.into_iter().collect()
    }

    /// Collective. Sends the letters for each `next(receiver)` as one bundle.
    fn hop<T: Pod>(&self, letters: Vec<Letter<T>>, next: impl Fn(usize) -> usize) -> Vec<Letter<T>> {
        let mut bundles = BTreeMap::<usize, (Vec<[usize; 3]>, Vec<T>)>::new();
        for Letter { from, to, values } in letters {
            let (labels, contents) = bundles.entry(next(to)).or_default();
            labels.push([from, to, values.len()]);
            join(contents, values);
        }
        let (labels, contents): (Vec<_>, Vec<_>) =
            bundles.into_iter().map(|(rank, (labels, contents))| ((rank, labels), (rank, contents))).unzip();
        let mut letters = Vec::new();
        for ((_, labels), (_, contents)) in
            self.exchange_directly(labels).into_iter().zip(self.exchange_directly(contents))
        {
            let mut rest = &contents[..];
            for [from, to, count] in labels {
                let values = rest.split_off(..count).expect("a bundle has what its labels say").to_vec();
                letters.push(Letter { from, to, values });
            }
        }
        letters
    }

    /// Collective. Only ranks that have something to say to each other talk: this is the non-blocking consensus of Hoefler,
    /// Siebert and Lumsdaine (2010), synchronous sends and then a non-blocking barrier.
    fn exchange_directly<T: Pod>(&self, outgoing: Vec<(usize, Vec<T>)>) -> Vec<(usize, Vec<T>)> {
        let mut incoming = BTreeMap::<usize, Vec<T>>::new();
        let mut remote = Vec::new();
        for (rank, values) in outgoing {
            if rank == self.rank() {
                join(incoming.entry(rank).or_default(), values);
            } else {
                remote.push((rank, values));
            }
        }
        if self.size() == 1 {
            return incoming.into_iter().collect();
        }
        // A rank can be one exchange ahead of another, never two.
        let turn = self.0.exchanges.replace(self.0.exchanges.get().wrapping_add(1));
        let (mpi, tag) = (&self.0.mpi, 100 + (turn % 2) as i32);
        mpi::request::scope(|scope| {
            let mut sends = Vec::new();
            for (rank, values) in &remote {
                for piece in values.chunks(PIECE_BYTES / size_of::<T>()) {
                    self.count(1, size_of_val(piece), 0);
                    let (to, bytes) = (mpi.process_at_rank(*rank as i32), bytemuck::cast_slice::<T, u8>(piece));
                    sends.push(to.immediate_synchronous_send_with_tag(scope, bytes, tag));
                }
            }
            let mut barrier = None;
            loop {
                if let Some((message, status)) = mpi.any_process().immediate_matched_probe_with_tag(tag) {
                    receive_onto(incoming.entry(status.source_rank() as usize).or_default(), message, status);
                } else if let Some(send) = sends.pop() {
                    sends.extend(send.test().err());
                } else {
                    match barrier.take().unwrap_or_else(|| mpi.immediate_barrier()).test() {
                        Ok(_) => break,
                        Err(waiting) => barrier = Some(waiting),
                    }
                }
            }
        });
        incoming.into_iter().collect()
    }

    /// Collective. All ranks' values, one rank after another, on the root; nothing on the others.
    pub fn concatenate_on_root<T: Pod>(&self, values: Vec<T>) -> Vec<T> {
        self.exchange([(0, values)]).into_iter().flat_map(|(_, values)| values).collect()
    }
}

#[cfg(test)]
mod tests {
    use crate::parallel::testing::on_ranks;

    #[test]
    fn relayed_lists_arrive_as_direct_ones_do() {
        on_ranks(&[4, 7], |comm| {
            let mut random = fastrand::Rng::with_seed(comm.rank() as u64);
            for _ in 0..20 {
                let count = random.usize(..20);
                let list = |_| (random.usize(..comm.size()), vec![random.u32(..); random.usize(1..5)]);
                let lists: Vec<_> = (0..count).map(list).collect();
                assert_eq!(comm.relay(lists.clone()), comm.exchange_directly(lists));
            }
        });
    }
}
