//! Global numbers that do not depend on the partition.

use bytemuck::{Pod, Zeroable};

use crate::parallel::{Comm, Route, Slabs};

/// The ids from here on are hashes, which stand for new nodes until those are numbered.
pub const NEW_IDS: u64 = 1 << 63;

/// The finaliser of SplitMix64: a bijection in which every bit affects every other.
#[inline]
pub fn mix(value: u64) -> u64 {
    let value = value.wrapping_add(0x9e37_79b9_7f4a_7c15);
    let value = (value ^ (value >> 30)).wrapping_mul(0xbf58_476d_1ce4_e5b9);
    let value = (value ^ (value >> 27)).wrapping_mul(0x94d0_49bb_1331_11eb);
    value ^ (value >> 31)
}

/// The rank at which all that is known of a number meets.
#[inline]
pub fn keeper(comm: &Comm, number: u64) -> usize {
    (mix(number) % comm.size() as u64) as usize
}

/// Stands for the set of a face's nodes, of any size: two sums of their hashed ids.
#[repr(C)]
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Pod, Zeroable)]
pub struct FaceKey([u64; 2]);

impl FaceKey {
    pub fn of(ids: impl Iterator<Item = u64>) -> Self {
        Self(ids.map(mix).fold([0; 2], |[a, b], hash| [a.wrapping_add(hash), b.wrapping_add(mix(hash))]))
    }

    pub fn keeper(&self, comm: &Comm) -> usize {
        keeper(comm, self.0[0])
    }
}

/// The indices of `keys` by increasing key. It is stable, and quick on a few sorted runs.
pub fn sorted_order<K: Ord>(keys: &[K]) -> Vec<u32> {
    let mut order: Vec<u32> = (0..keys.len() as u32).collect();
    order.sort_by(|&a, &b| keys[a as usize].cmp(&keys[b as usize]));
    order
}

/// The place of each key among the distinct keys, and how many those are.
pub fn places<K: Ord>(keys: &[K]) -> (Vec<u32>, usize) {
    let (mut places, mut count) = (vec![0; keys.len()], 0);
    for run in sorted_order(keys).chunk_by(|&a, &b| keys[a as usize] == keys[b as usize]) {
        run.iter().for_each(|&index| places[index as usize] = count as u32);
        count += 1;
    }
    (places, count)
}

/// Collective. The place of each key among the distinct keys of all ranks, and how many those are.
/// `owner` names the rank that counts a key, and must not decrease with it.
pub fn global_places<K: Ord + Pod>(comm: &Comm, keys: &[K], owner: impl Fn(&K) -> usize) -> (Vec<u64>, u64) {
    if comm.size() == 1 {
        let (places, count) = places(keys);
        return (places.into_iter().map(u64::from).collect(), count as u64);
    }
    let route = Route::new(comm, keys.iter().map(owner));
    let (places, count) = places(&route.send(|index| keys[index]));
    let first = comm.sum_before(count as u64);
    (route.answer(|arrival| first + u64::from(places[arrival])), comm.sum(count as u64))
}

/// Collective. Closes the gaps between the ids that any rank uses, keeping their order. Returns how many there are.
pub fn make_dense(comm: &Comm, ids: &mut Vec<u64>) -> u64 {
    // Halved, so that the slabs' arithmetic holds for any id.
    let most = comm.max(ids.iter().max().map_or(0, |id| (id / 2) as i64)) as u64;
    let slabs = Slabs::new(comm, most + 1);
    let (places, total) = global_places(comm, ids, |id| slabs.owner(id / 2));
    *ids = places;
    total
}
