//! Makes one node of the two ends of an edge of no length, so that the cells above and below a pinched layer meet.

use bytemuck::{Pod, Zeroable};
use rustc_hash::FxHashMap;

use crate::mesh::geometry::ring::edges;
use crate::mesh::geometry::vector::{Point, max_norm, sub};
use crate::mesh::topology::numbering::{keeper, places};
use crate::mesh::topology::piece::Piece;
use crate::parallel::{Comm, Route};

/// A point, as every rank knows it.
#[repr(C)]
#[derive(Clone, Copy, Debug, PartialEq, Pod, Zeroable)]
pub struct Node {
    pub id: u64,
    pub at: Point,
}

/// This rank's share of the nodes that are welded: by its id, the node that each becomes.
pub struct Welds(FxHashMap<u64, Node>);

impl Welds {
    /// Collective. What becomes of each of `nodes`.
    pub fn apply(&self, comm: &Comm, nodes: &[Node]) -> Vec<Node> {
        let route = Route::new(comm, nodes.iter().map(|node| keeper(comm, node.id)));
        let asked = route.send(|at| nodes[at]);
        route.answer(|at| *self.0.get(&asked[at].id).unwrap_or(&asked[at]))
    }

    /// Collective. Each node of a chain of `pairs`, on whichever ranks, becomes the one of lowest id.
    fn new(comm: &Comm, pairs: &[[Node; 2]]) -> Self {
        let ends = pairs.as_flattened();
        let route = Route::new(comm, ends.iter().map(|node| keeper(comm, node.id)));
        let (ids, mut lowest) = (route.send(|end| ends[end].id), ends.to_vec());
        let mut welds = FxHashMap::<u64, Node>::default();
        // The lowest id spreads by one edge a round.
        while comm.any(lowest.chunks(2).any(|pair| pair[0].id != pair[1].id)) {
            let offers = route.send(|end| std::cmp::min_by_key(lowest[end], lowest[end ^ 1], |node| node.id));
            for (&id, offer) in ids.iter().zip(offers) {
                let known = welds.entry(id).or_insert(offer);
                *known = std::cmp::min_by_key(*known, offer, |node| node.id);
            }
            lowest = route.answer(|at| welds[&ids[at]]);
        }
        Self(welds)
    }
}

impl Piece {
    pub(super) fn node(&self, point: u32) -> Node {
        Node { id: self.point_ids[point as usize], at: self.points[point as usize] }
    }

    /// Collective. Welds the edges of `cells` that are no longer than round-off, if there are any. That leaves gaps
    /// between the ids of the points.
    pub(super) fn weld(&mut self, comm: &Comm, cells: &[usize]) -> Option<Welds> {
        let mut pairs = Vec::new();
        for &cell in cells {
            let round_off = self.polytope(cell).round_off();
            for ring in self.outline(cell) {
                let all = edges(&ring.points).map(|ends| ends.map(|point| self.node(point)));
                pairs.extend(all.filter(|[a, b]| a.id != b.id && max_norm(sub(a.at, b.at)) <= round_off));
            }
        }
        if comm.all(pairs.is_empty()) {
            return None;
        }
        pairs.iter_mut().for_each(|pair| pair.sort_unstable_by_key(|node| node.id));
        pairs.sort_unstable_by_key(|pair| pair.map(|node| node.id));
        pairs.dedup();
        let welds = Welds::new(comm, &pairs);

        let nodes = welds.apply(comm, &(0..self.points.len() as u32).map(|point| self.node(point)).collect::<Vec<_>>());
        let (index, count) = places(&nodes.iter().map(|node| node.id).collect::<Vec<_>>());
        (self.points, self.point_ids) = (vec![[0.0; 3]; count], vec![0; count]);
        for (node, &point) in nodes.iter().zip(&index) {
            (self.points[point as usize], self.point_ids[point as usize]) = (node.at, node.id);
        }
        self.vertices.iter_mut().for_each(|point| *point = index[*point as usize]);
        Some(welds)
    }
}
