//! The graph of clusters, which the root divides by METIS and then evens out.

use std::cmp::Reverse;

use bytemuck::{Pod, Zeroable};
use metis::Idx;
use metis::option::{NCuts, UFactor};

use crate::mesh::topology::neighbours::file_under;
use crate::mesh::topology::piece::Piece;
use crate::parallel::{Comm, Route, keeping_signal_handlers};

/// The largest part over the mean that we aim at.
const IMBALANCE: f64 = 1.03;

/// Clusters are numbered through the ranks in order. One without cells is ignored.
#[repr(C)]
#[derive(Clone, Copy, Default, Pod, Zeroable)]
pub struct Cluster {
    pub cells: u32,
    /// The rank that has most of them now.
    pub home: u32,
}

/// The cost of parting two clusters. Links between the same two add up.
#[repr(C)]
#[derive(Clone, Copy, Pod, Zeroable)]
pub struct Link {
    pub ends: [u32; 2],
    pub weight: f32,
}

/// Collective. The rank for each of this one's `clusters`; `None` if the cells are as well placed where they are.
pub fn divide(comm: &Comm, piece: &Piece, clusters: &[Cluster], links: Vec<Link>) -> Option<Vec<u32>> {
    let mean = piece.total_cells as f64 / comm.size() as f64;
    let is_even = comm.all((0.5 * mean..=IMBALANCE * mean).contains(&(piece.count() as f64)));
    let route = Route::new(comm, clusters.iter().map(|_| 0));
    let (mut all, links) = (route.send(|cluster| clusters[cluster]), comm.concatenate_on_root(links));
    let (mut parts, mut stay, mut index) = (Vec::new(), true, Vec::new());
    if comm.is_root() {
        let mut count = 0;
        let mut next = || {
            count += 1;
            count - 1
        };
        index = all.iter().map(|cluster| (cluster.cells > 0).then(&mut next)).collect();
        all.retain(|cluster| cluster.cells > 0);
        let graph = Graph::new(&all, &index, links);
        let mut homes: Vec<u32> = all.iter().map(|cluster| cluster.home).collect();
        parts = graph.divide(comm.size());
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

/// In compressed rows, as METIS takes it.
struct Graph {
    cells: Vec<u64>,
    offsets: Vec<Idx>,
    ends: Vec<Idx>,
    weights: Vec<Idx>,
}

impl Graph {
    /// `index` gives the place in `clusters` of each end of a link, if it has one.
    fn new(clusters: &[Cluster], index: &[Option<u32>], mut links: Vec<Link>) -> Self {
        links.retain_mut(|link| match link.ends.map(|end| index[end as usize]) {
            [Some(a), Some(b)] => {
                link.ends = [a.min(b), a.max(b)];
                true
            }
            _ => false,
        });
        links.sort_unstable_by_key(|link| (link.ends, link.weight.to_bits()));
        links.dedup_by(|next, kept| {
            kept.weight += if next.ends == kept.ends { next.weight } else { 0.0 };
            next.ends == kept.ends
        });
        // METIS adds up the weights in 32 bits.
        let total: f64 = links.iter().map(|link| f64::from(link.weight)).sum();
        let factor = (100.0 * links.len() as f64).min(4e8) / total;
        let halves = (0..2 * links.len() as u32).map(|half| (links[half as usize / 2].ends[half as usize % 2], half));
        let (offsets, halves) = file_under(clusters.len(), halves);
        let link = |half: u32| &links[half as usize / 2];
        Self {
            cells: clusters.iter().map(|cluster| cluster.cells.into()).collect(),
            offsets: offsets.into_iter().map(|offset| offset as Idx).collect(),
            ends: halves.iter().map(|&half| link(half).ends[1 - half as usize % 2] as Idx).collect(),
            weights: halves.iter().map(|&half| ((f64::from(link(half).weight) * factor) as Idx).max(1)).collect(),
        }
    }

    /// A node's neighbours, and the weights of the links to them.
    fn row(&self, node: usize) -> impl Iterator<Item = (usize, i64)> + '_ {
        (self.offsets[node] as usize..self.offsets[node + 1] as usize)
            .map(|entry| (self.ends[entry] as usize, self.weights[entry].into()))
    }

    fn cut(&self, parts: &[u32]) -> i64 {
        let of = |node: usize| self.row(node).filter(move |&(other, _)| parts[other] != parts[node]);
        (0..parts.len()).flat_map(of).map(|(_, weight)| weight).sum()
    }

    fn divide(&self, ranks: usize) -> Vec<u32> {
        // METIS needs several nodes a part. Without it, runs of nodes serve: their order keeps neighbours close.
        let nodes = self.cells.len();
        let by_metis = if nodes >= 8 * ranks && !self.ends.is_empty() { self.call_metis(ranks) } else { None };
        let mut parts = by_metis.unwrap_or_else(|| (0..nodes).map(|node| (node * ranks / nodes) as u32).collect());
        self.even_out(&mut parts, ranks);
        parts
    }

    fn call_metis(&self, ranks: usize) -> Option<Vec<u32>> {
        let unit = self.cells.iter().sum::<u64>().div_ceil(1 << 29);
        let sizes: Vec<Idx> = self.cells.iter().map(|cells| cells.div_ceil(unit) as Idx).collect();
        let graph = metis::Graph::new(1, ranks as Idx, &self.offsets, &self.ends).ok()?;
        let graph = graph.set_vwgt(&sizes).set_adjwgt(&self.weights);
        let mut parts = vec![0; sizes.len()];
        // METIS's manual advises recursive bisection for few parts. The factors are thousandths of imbalance.
        let outcome = keeping_signal_handlers(|| match ranks {
            ..=8 => graph.set_option(UFactor(10)).set_option(NCuts(4)).part_recursive(&mut parts),
            _ => graph.set_option(UFactor(25)).part_kway(&mut parts),
        });
        outcome.ok().map(|_| parts.into_iter().map(|part| part as u32).collect())
    }

    /// Moves nodes until no part is too large, and none is empty that need not be. METIS promises neither.
    fn even_out(&self, parts: &mut [u32], ranks: usize) {
        const PASSES: usize = 30;
        let (total, largest) = (self.cells.iter().sum::<u64>(), self.cells.iter().copied().max().unwrap_or(1));
        // The second bound can always be met: the lightest part has room for any node.
        let limit = ((IMBALANCE * total as f64 / ranks as f64) as u64).max(total.div_ceil(ranks as u64) + largest - 1);
        let mut loads = vec![0; ranks];
        parts.iter().zip(&self.cells).for_each(|(&part, cells)| loads[part as usize] += cells);
        let shift = |parts: &mut [u32], loads: &mut [u64], node: usize, to: usize| {
            loads[parts[node] as usize] -= self.cells[node];
            loads[to] += self.cells[node];
            parts[node] = to as u32;
        };
        for empty in 0..ranks {
            if loads[empty] == 0 && parts.len() >= ranks {
                let can_go = |node: &usize| loads[parts[*node] as usize] > self.cells[*node];
                if let Some(node) = (0..parts.len()).filter(can_go).max_by_key(|&node| loads[parts[node] as usize]) {
                    shift(parts, &mut loads, node, empty);
                }
            }
        }
        // Excess flows to lighter neighbours, the cheapest moves first; what is left, to the lightest part.
        for _ in 0..PASSES {
            let mut moves = Vec::new();
            for node in (0..parts.len()).filter(|&node| loads[parts[node] as usize] > limit) {
                let pull =
                    |part| self.row(node).filter(|&(other, _)| parts[other] == part).map(|link| link.1).sum::<i64>();
                let others = self.row(node).map(|(other, _)| parts[other]).filter(|&part| part != parts[node]);
                moves.extend(others.map(|to| (pull(parts[node]) - pull(to), node, to as usize)));
            }
            moves.sort_unstable();
            for (_, node, to) in moves {
                let load = loads[parts[node] as usize];
                if load > limit && loads[to] + self.cells[node] < load {
                    shift(parts, &mut loads, node, to);
                }
            }
        }
        for node in 0..parts.len() {
            if loads[parts[node] as usize] > limit {
                let lightest = (0..ranks).min_by_key(|&part| loads[part]).unwrap_or(0);
                shift(parts, &mut loads, node, lightest);
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn chain(nodes: u32, cells: u32) -> Graph {
        let links = (1..nodes).map(|node| Link { ends: [node - 1, node], weight: 1.0 }).collect();
        Graph::new(&vec![Cluster { cells, home: 0 }; nodes as usize], &(0..nodes).map(Some).collect::<Vec<_>>(), links)
    }

    fn sizes(parts: &[u32], ranks: u32) -> Vec<usize> {
        (0..ranks).map(|rank| parts.iter().filter(|&&part| part == rank).count()).collect()
    }

    #[test]
    fn empty_and_overfull_parts_are_mended() {
        let mut parts: Vec<u32> = (0..60).map(|node| u32::from(node > 50)).collect();
        chain(60, 1).even_out(&mut parts, 5);
        assert_eq!(sizes(&parts, 5), [12; 5]);
    }

    #[test]
    fn a_chain_of_ten_billion_cells_is_cut_into_even_runs() {
        let graph = chain(1000, 10_000_000);
        let parts = graph.divide(4);
        assert!(sizes(&parts, 4).iter().all(|&size| size <= 257));
        assert_eq!(parts.chunk_by(|a, b| a == b).count(), 4);
    }
}
