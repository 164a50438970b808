//! The graph of clusters of cells, which METIS divides, and whose parts are then evened out.

use bytemuck::{Pod, Zeroable};
use metis::Idx;
use metis::option::{NCuts, UFactor};
use rustc_hash::FxHashMap;

use crate::mesh::topology::neighbours::file_under;
use crate::parallel::keeping_signal_handlers;

/// The largest part over the mean that we aim at.
pub const IMBALANCE: f64 = 1.03;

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

/// In compressed rows, as METIS takes it.
pub struct Graph {
    cells: Vec<u64>,
    offsets: Vec<Idx>,
    ends: Vec<Idx>,
    weights: Vec<Idx>,
}

impl Graph {
    /// `index` gives the place in `clusters` of each end of a link, if it has one.
    pub fn new(clusters: &[Cluster], index: &[Option<u32>], mut links: Vec<Link>) -> Self {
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

    pub fn cut(&self, parts: &[u32]) -> i64 {
        let of = |node: usize| self.row(node).filter(move |&(other, _)| parts[other] != parts[node]);
        (0..parts.len()).flat_map(of).map(|(_, weight)| weight).sum()
    }

    /// The graph among some nodes, as words for [`Self::unpack`].
    pub fn pack(&self, nodes: &[usize]) -> Vec<i64> {
        let (places, mut words): (FxHashMap<usize, i64>, _) =
            (nodes.iter().copied().zip(0..).collect(), vec![nodes.len() as i64]);
        for &node in nodes {
            let links: Vec<[i64; 2]> =
                self.row(node).filter_map(|(other, weight)| Some([*places.get(&other)?, weight])).collect();
            words.extend([self.cells[node] as i64, links.len() as i64]);
            words.extend(links.as_flattened());
        }
        words
    }

    /// Takes a graph off the front of some `words`.
    pub fn unpack(words: &mut &[i64]) -> Self {
        let mut next = || *words.split_off_first().expect("a whole graph was packed");
        let mut graph = Self { cells: Vec::new(), offsets: vec![0], ends: Vec::new(), weights: Vec::new() };
        for _ in 0..next() {
            graph.cells.push(next() as u64);
            for _ in 0..next() {
                graph.ends.push(next() as Idx);
                graph.weights.push(next() as Idx);
            }
            graph.offsets.push(graph.ends.len() as Idx);
        }
        graph
    }

    /// Into parts whose sizes are about in proportion to their `shares`.
    pub fn divide(&self, shares: &[usize]) -> Vec<u32> {
        // METIS needs several nodes a part. Without it, runs of nodes serve: their order keeps neighbours close.
        let (nodes, parts) = (self.cells.len(), shares.len());
        let by_metis = if nodes >= 8 * parts && !self.ends.is_empty() { self.call_metis(shares) } else { None };
        by_metis.unwrap_or_else(|| (0..nodes).map(|node| (node * parts / nodes) as u32).collect())
    }

    /// Into equal blocks, for nodes with these places in a box: each cut is the cheapest of the three that halve a block.
    /// Such blocks have half as many neighbours as METIS's parts.
    pub fn cut_by_planes(&self, places: &[[u64; 3]], count: usize) -> Vec<u32> {
        let (mut parts, mut nodes) = (vec![0; places.len()], (0..places.len()).collect::<Vec<_>>());
        let mut blocks = vec![(&mut nodes[..], 0..count)];
        while let Some((nodes, ranks)) = blocks.pop() {
            if ranks.len() == 1 {
                continue;
            }
            // The nodes of a block carry its first rank.
            let (lower, upper) = (ranks.start as u32, (ranks.start + ranks.len() / 2) as u32);
            let wanted =
                nodes.iter().map(|&node| self.cells[node]).sum::<u64>() * u64::from(upper - lower) / ranks.len() as u64;
            let mut cut_across = |axis: usize| {
                nodes.sort_unstable_by_key(|&node| [0, 1, 2].map(|turn| places[node][(axis + turn) % 3]));
                let mut cells = 0;
                for &node in &*nodes {
                    parts[node] = if cells + self.cells[node] / 2 < wanted { lower } else { upper };
                    cells += self.cells[node];
                }
                let below = &nodes[..nodes.partition_point(|&node| parts[node] == lower)];
                let links = below.iter().flat_map(|&node| self.row(node)).filter(|&(other, _)| parts[other] == upper);
                (links.map(|(_, weight)| weight).sum::<i64>(), below.len())
            };
            let best = (0..3).rev().min_by_key(|&axis| cut_across(axis).0).unwrap_or(0);
            let (_, middle) = cut_across(best);
            let (below, above) = nodes.split_at_mut(middle);
            blocks.extend([(below, ranks.start..upper as usize), (above, upper as usize..ranks.end)]);
        }
        self.even_out(&mut parts, count);
        parts
    }

    pub fn divide_evenly(&self, count: usize) -> Vec<u32> {
        let mut parts = self.divide(&vec![1; count]);
        self.even_out(&mut parts, count);
        parts
    }

    fn call_metis(&self, shares: &[usize]) -> Option<Vec<u32>> {
        let (ranks, all) = (shares.len(), shares.iter().sum::<usize>() as f64);
        let targets: Vec<metis::Real> = shares.iter().map(|&share| (share as f64 / all) as metis::Real).collect();
        let unit = self.cells.iter().sum::<u64>().div_ceil(1 << 29);
        let sizes: Vec<Idx> = self.cells.iter().map(|cells| cells.div_ceil(unit) as Idx).collect();
        let graph = metis::Graph::new(1, ranks as Idx, &self.offsets, &self.ends).ok()?;
        let graph = graph.set_vwgt(&sizes).set_adjwgt(&self.weights).set_tpwgts(&targets);
        let mut parts = vec![0; sizes.len()];
        // METIS's manual advises recursive bisection for few parts. The factors are thousandths of imbalance.
        let outcome = keeping_signal_handlers(|| match ranks {
            ..=8 => graph.set_option(UFactor(10)).set_option(NCuts(4)).part_recursive(&mut parts),
            _ => graph.set_option(UFactor(25)).part_kway(&mut parts),
        });
        outcome.ok().map(|_| parts.into_iter().map(|part| part as u32).collect())
    }

    /// Moves nodes until no part is too large, and none is empty that need not be. METIS promises neither.
    pub fn even_out(&self, parts: &mut [u32], ranks: usize) {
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
    fn planes_cut_a_box_into_blocks_and_spare_its_strong_links() {
        let places: Vec<[u64; 3]> = (0..6 * 6 * 6).map(|node| [node % 6, node / 6 % 6, node / 36]).collect();
        let pairs = (0..216).flat_map(|node| (0..3).map(move |axis| (node, axis)));
        let link =
            |(node, axis): (u32, usize)| Link { ends: [node, node + [1, 6, 36][axis]], weight: [1.0, 1.0, 10.0][axis] };
        let links = pairs.filter(|&(node, axis)| places[node as usize][axis] < 5).map(link).collect();
        let graph = Graph::new(&[Cluster { cells: 5, home: 0 }; 216], &(0..216).map(Some).collect::<Vec<_>>(), links);
        let parts = graph.cut_by_planes(&places, 6);
        assert_eq!(sizes(&parts, 6), [36; 6]);
        assert!(parts.chunks(36).all(|layer| layer == &parts[..36]));
    }

    #[test]
    fn a_chain_of_ten_billion_cells_is_cut_into_even_runs() {
        let graph = chain(1000, 10_000_000);
        let parts = graph.divide_evenly(4);
        assert!(sizes(&parts, 4).iter().all(|&size| size <= 257));
        assert_eq!(parts.chunk_by(|a, b| a == b).count(), 4);
    }
}
