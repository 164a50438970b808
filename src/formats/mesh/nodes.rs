//! From the numbers by which a file names its nodes to their places and positions.

use std::hash::{BuildHasher, Hash};

use rustc_hash::{FxBuildHasher, FxHashMap};

use super::outlines::Outlines;
use super::sink::{Description, Element, NONE};
use crate::error::{Error, Result};
use crate::formats::stream::deal::{Dealt, Shares, Stream};
use crate::parallel::{Comm, Route, Slabs};

/// The rank at which equal keys meet.
pub fn meeting_place(comm: &Comm, key: impl Hash) -> usize {
    // The high bits, since the tables at that rank use the low ones.
    (FxBuildHasher.hash_one(key) >> 24) as usize % comm.size()
}

/// Collective. The last place in `numbers` of each of `wanted`, or [`NONE`]; and the least number that comes twice.
pub fn places(comm: &Comm, numbers: Dealt, wanted: &[u64]) -> (Vec<u64>, Option<u64>) {
    let first = Slabs::new(comm, numbers.total).mine().start;
    let numbers = numbers.slab(comm, 1);
    let route = Route::new(comm, numbers.iter().map(|number| meeting_place(comm, number)));
    let (mut directory, mut twice) = (FxHashMap::default(), i64::MAX);
    for [number, place] in route.send(|at| [numbers[at], first + at as u64]) {
        if directory.insert(number, place).is_some() {
            twice = twice.min(number as i64);
        }
    }
    let route = Route::new(comm, wanted.iter().map(|number| meeting_place(comm, number)));
    let asked = route.send(|at| wanted[at]);
    let places = route.answer(|at| directory.get(&asked[at]).copied().unwrap_or(NONE));
    (places, Some(comm.min(twice) as u64).filter(|&number| number != i64::MAX as u64))
}

/// The nodes that some elements use.
pub struct Nodes {
    pub ids: Vec<u64>,
    pub positions: Vec<[f64; 3]>,
    /// Whether any rank has replaced a node by another at its position.
    pub merged: bool,
}

/// Collective. Replaces the elements' node numbers by indices into the result.
pub fn resolve(
    comm: &Comm,
    found: &Description,
    shares: &mut Shares,
    elements: &mut [Element],
    outlines: &mut Outlines,
) -> Result<Nodes> {
    let (mut numbers, mut indices) = (Vec::new(), FxHashMap::default());
    for element in &mut *elements {
        for node in outlines.nodes_mut(element) {
            *node = *indices.entry(*node).or_insert_with(|| {
                numbers.push(*node);
                numbers.len() as u64 - 1
            });
        }
    }
    let mut ids: Vec<u64> = match found.first_node {
        Some(first) => {
            let place = |number: &u64| number.checked_sub(first).filter(|&place| place < found.nodes).unwrap_or(NONE);
            numbers.iter().map(place).collect()
        }
        None => match places(comm, shares.take(Stream::NodeNumbers), &numbers) {
            (places, None) => places,
            (_, Some(number)) => {
                return Err(Error::input(format!("two nodes have the number {number}; save the mesh again")));
            }
        },
    };
    let refuse_first = |is_faulty: &dyn Fn(usize) -> bool, fault: &str| {
        let nodes =
            elements.iter().flat_map(|element| outlines.nodes_of(element).iter().map(|&at| (element.number, at)));
        let first = nodes.filter(|&(_, at)| is_faulty(at as usize)).min_by_key(|&(number, _)| number);
        comm.agree_on_first(first.map_or(Ok(()), |(number, at)| {
            Err((number, Error::input(format!("element {number} uses node {}, {fault}", numbers[at as usize]))))
        }))
    };
    refuse_first(&|at| ids[at] == NONE, "which the file does not have; save the mesh again")?;
    let words = shares.take(Stream::Positions).fetch(comm, ids.iter().map(|id| 3 * id..3 * id + 3));
    let positions: Vec<[f64; 3]> = bytemuck::cast_slice(&words).to_vec();
    refuse_first(&|at| !positions[at].iter().all(|x| x.is_finite()), "whose position is not finite")?;
    let merged = found.repeats_nodes && merge(comm, &mut ids, &positions);
    Ok(Nodes { ids, positions, merged })
}

/// Collective. Gives the nodes at one position the least of their ids.
fn merge(comm: &Comm, ids: &mut Vec<u64>, positions: &[[f64; 3]]) -> bool {
    // Adding zero makes -0 and 0 one.
    let key = |at: usize| positions[at].map(|x| (x + 0.0).to_bits());
    let route = Route::new(comm, (0..ids.len()).map(|at| meeting_place(comm, key(at))));
    let (keys, mut least) = (route.send(key), FxHashMap::default());
    for (key, id) in keys.iter().zip(route.send(|at| ids[at])) {
        least.entry(key).and_modify(|least: &mut u64| *least = id.min(*least)).or_insert(id);
    }
    let before = std::mem::replace(ids, route.answer(|at| least[&keys[at]]));
    comm.any(before != *ids)
}
