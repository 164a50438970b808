//! Gives each cluster of cells a rank.
//!
//! METIS's time grows with the number of parts. So for many ranks the root only divides the clusters among groups of
//! ranks, and one rank of each group divides that group's.

use std::cmp::Reverse;
use std::ops::Range;

use super::graph::{Cluster, Graph, IMBALANCE, Link};
use crate::mesh::topology::grid::unravel;
use crate::mesh::topology::piece::Piece;
use crate::parallel::{Comm, Route};

/// Up to so many parts are made at once.
const MOST_PARTS: usize = 256;
/// Blocks between planes are taken if they cut no more than this times what METIS's parts do, for they have fewer
/// neighbours. Up to so many parts, no part has many, and the cut alone decides.
const BLOCKS_ALLOWANCE: f64 = 1.15;
const FEW_PARTS: usize = 8;

/// Collective. A part for each node of the root's `graph`, by way of about `√count` groups of parts.
fn in_two_levels(comm: &Comm, graph: Option<&Graph>, count: usize) -> Vec<u32> {
    let groups = count.isqrt();
    let parts_of = |group: usize| -> Range<usize> { group * count / groups..(group + 1) * count / groups };
    let leader = |group: usize| group * comm.size() / groups;
    let (mut members, mut orders) = (vec![Vec::new(); groups], Vec::new());
    if let Some(graph) = graph {
        let shares: Vec<usize> = (0..groups).map(|group| parts_of(group).len()).collect();
        graph.divide(&shares).into_iter().enumerate().for_each(|(node, group)| members[group as usize].push(node));
        orders.extend(members.iter().enumerate().map(|(group, nodes)| (leader(group), graph.pack(nodes))));
    }
    let words = comm.exchange(orders).pop().map_or(Vec::new(), |(_, words)| words);
    let (mut rest, mut own) = (&words[..], Vec::new());
    for parts in (0..groups).filter(|&group| leader(group) == comm.rank()).map(parts_of) {
        own.extend(
            Graph::unpack(&mut rest).divide_evenly(parts.len()).into_iter().map(|part| parts.start as u32 + part),
        );
    }
    let found = comm.concatenate_on_root(own);
    let mut parts = vec![0; found.len()];
    members.into_iter().flatten().zip(found).for_each(|(node, part)| parts[node] = part);
    graph.inspect(|graph| graph.even_out(&mut parts, count));
    parts
}

/// Collective. The rank for each of this one's `clusters`; `None` if the cells are as well placed where they are.
/// `in_box` is how many clusters there are along each axis, if they fill a box.
pub fn divide(
    comm: &Comm,
    piece: &Piece,
    clusters: &[Cluster],
    links: Vec<Link>,
    in_box: Option<[u64; 3]>,
) -> Option<Vec<u32>> {
    let mean = piece.total_cells as f64 / comm.size() as f64;
    let is_even = comm.all((0.5 * mean..=IMBALANCE * mean).contains(&(piece.count() as f64)));
    let route = Route::new(comm, clusters.iter().map(|_| 0));
    let (mut all, links) = (route.send(|cluster| clusters[cluster]), comm.concatenate_on_root(links));
    let (mut graph, mut stay, mut index) = (None, true, Vec::new());
    if comm.is_root() {
        let mut count = 0;
        let mut next = || {
            count += 1;
            count - 1
        };
        index = all.iter().map(|cluster| (cluster.cells > 0).then(&mut next)).collect();
        all.retain(|cluster| cluster.cells > 0);
        graph = Some(Graph::new(&all, &index, links));
    }
    let mut parts = match comm.size() {
        ranks @ ..=MOST_PARTS => graph.as_ref().map_or(Vec::new(), |graph| graph.divide_evenly(ranks)),
        ranks => in_two_levels(comm, graph.as_ref(), ranks),
    };
    if let Some(graph) = graph {
        if let Some(counts) = in_box {
            let places: Vec<_> =
                (0..).zip(&index).filter(|(_, node)| node.is_some()).map(|(at, _)| unravel(at, counts)).collect();
            let blocks = graph.cut_by_planes(&places, comm.size());
            let allowance = if comm.size() > FEW_PARTS { BLOCKS_ALLOWANCE } else { 1.0 };
            if graph.cut(&blocks) as f64 <= allowance * graph.cut(&parts) as f64 {
                parts = blocks;
            }
        }
        let mut homes: Vec<u32> = all.iter().map(|cluster| cluster.home).collect();
        stay = is_even && graph.cut(&homes) as f64 <= 1.05 * graph.cut(&parts) as f64;
        // The plane cuts that made the present parts can beat METIS on a regular mesh.
        graph.even_out(&mut homes, comm.size());
        parts = std::cmp::min_by_key(parts, homes, |parts| graph.cut(parts));
        keep_at_home(&all, &mut parts, comm.size());
    }
    (!comm.all(stay)).then(|| route.answer(|cluster| index[cluster].map_or(0, |node: u32| parts[node as usize])))
}

/// Renames the parts so that many cells stay where they are.
fn keep_at_home(clusters: &[Cluster], parts: &mut [u32], ranks: usize) {
    let mut shared = std::collections::BTreeMap::<(u32, u32), u64>::new();
    for (cluster, &part) in clusters.iter().zip(&*parts) {
        *shared.entry((part, cluster.home)).or_default() += u64::from(cluster.cells);
    }
    let mut shared: Vec<_> = shared.into_iter().collect();
    shared.sort_by_key(|&(_, cells)| Reverse(cells));
    let (mut names, mut is_taken) = (vec![None; ranks], vec![false; ranks]);
    for ((part, home), _) in shared {
        if names[part as usize].is_none() && !std::mem::replace(&mut is_taken[home as usize], true) {
            names[part as usize] = Some(home);
        }
    }
    let mut free = (0..ranks as u32).filter(|&rank| !is_taken[rank as usize]);
    for part in parts {
        *part = *names[*part as usize].get_or_insert_with(|| free.next().expect("there is a rank for each part"));
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::parallel::testing::on_ranks;

    #[test]
    fn two_levels_give_even_parts_and_cut_little_more_than_one() {
        on_ranks(&[1, 3], |comm| {
            const SIDE: u32 = 24;
            const PARTS: usize = 401;
            let nodes = SIDE.pow(3);
            let is_inner = |&(node, step): &(u32, u32)| node / step % SIDE + 1 < SIDE;
            let pairs = (0..nodes).flat_map(|node| [1, SIDE, SIDE * SIDE].map(|step| (node, step))).filter(is_inner);
            let links = pairs.map(|(node, step)| Link { ends: [node, node + step], weight: 1.0 }).collect();
            let clusters = vec![Cluster { cells: 100, home: 0 }; nodes as usize];
            let graph = Graph::new(&clusters, &(0..nodes).map(Some).collect::<Vec<_>>(), links);
            let parts = in_two_levels(comm, comm.is_root().then_some(&graph), PARTS);
            if comm.is_root() {
                let mut sizes = [0; PARTS];
                parts.iter().for_each(|&part| sizes[part as usize] += 1);
                assert!(sizes.iter().all(|&size| (1..=nodes / PARTS as u32 + 2).contains(&size)), "{sizes:?}");
                assert!((graph.cut(&parts) as f64) < 1.15 * graph.cut(&graph.divide_evenly(PARTS)) as f64);
            }
        });
    }
}
