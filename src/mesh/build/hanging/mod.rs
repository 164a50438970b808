//! Joins cells across hanging nodes, as in a quadtree, an octree or a local refinement.
//!
//! A coarse face is replaced by the fine faces that cover it, and a node that hangs on an edge is put into every face
//! that has this edge. The mesh is then conforming, and every cell closes even if the node is not quite on the edge.
//! Nothing is refused here: cells that touch and could not be joined are found by the check of conformity.

mod cover;
mod loose;

use rayon::prelude::*;
use rustc_hash::FxHashMap;

use super::weld::Node;
use crate::mesh::geometry::ring::{around, drop_repeats};
use crate::mesh::topology::faces::FaceIndex;
use crate::mesh::topology::numbering::{NEW_IDS, keeper, make_dense};
use crate::mesh::topology::piece::Piece;
use crate::mesh::topology::rings::Ring;
use crate::parallel::{Comm, Route};
use cover::Surface;
use loose::{WithNodes, post};

/// An edge with hanging nodes: the ids of its ends, the lower first, and the nodes between them in that direction.
type SplitEdge = WithNodes<[u64; 2]>;

fn split_edge(mut nodes: Vec<Node>) -> SplitEdge {
    if nodes[0].id > nodes[nodes.len() - 1].id {
        nodes.reverse();
    }
    SplitEdge { head: [nodes[0].id, nodes[nodes.len() - 1].id], nodes: nodes[1..nodes.len() - 1].to_vec() }
}

/// The points of a piece, to which other ranks' are added.
struct Points<'a> {
    piece: &'a mut Piece,
    index: FxHashMap<u64, u32>,
}

impl Points<'_> {
    fn indices(&mut self, nodes: &[Node]) -> Vec<u32> {
        let index = |node: &Node| {
            *self.index.entry(node.id).or_insert_with(|| {
                self.piece.points.push(node.at);
                self.piece.point_ids.push(node.id);
                self.piece.points.len() as u32 - 1
            })
        };
        nodes.iter().map(index).collect()
    }

    /// Collective. The points between the ends of each split edge that starts at one of these points, both ways round.
    fn fetch_split_edges(&mut self, comm: &Comm, found: &[SplitEdge]) -> FxHashMap<[u64; 2], Vec<u32>> {
        // Where two covers differ on an edge, the one that saw more nodes holds.
        let mut kept = post(comm, found.iter().map(|edge| (keeper(comm, edge.head[0]), edge)));
        kept.sort_by_cached_key(|edge| {
            (edge.head, std::cmp::Reverse(edge.nodes.len()), edge.nodes.iter().map(|node| node.id).collect::<Vec<_>>())
        });
        kept.dedup_by_key(|edge| edge.head);
        let starting_at = |id: u64| {
            kept[kept.partition_point(|edge| edge.head[0] < id)..].iter().take_while(move |edge| edge.head[0] == id)
        };
        // The parts of an edge may be split in turn, so the points that arrive are asked about too.
        let (mut between, mut asked) = (FxHashMap::default(), 0);
        while comm.any(asked < self.piece.points.len()) {
            let ids = &self.piece.point_ids[std::mem::replace(&mut asked, self.piece.points.len())..];
            let route = Route::new(comm, ids.iter().map(|&id| keeper(comm, id)));
            let questions = route.senders().zip(route.send(|at| ids[at]));
            for edge in post(comm, questions.flat_map(|(rank, id)| starting_at(id).map(move |edge| (rank, edge)))) {
                let points = self.indices(&edge.nodes);
                between.insert([edge.head[1], edge.head[0]], points.iter().rev().copied().collect());
                between.insert(edge.head, points);
            }
        }
        between
    }
}

/// Appends `from`, and the points that hang between it and `to`.
fn follow_edge(ids: &[u64], between: &FxHashMap<[u64; 2], Vec<u32>>, [from, to]: [u32; 2], ring: &mut Vec<u32>) {
    let Some(points) = between.get(&[ids[from as usize], ids[to as usize]]) else { return ring.push(from) };
    let stops = [&[from], &points[..], &[to]].concat();
    stops.windows(2).for_each(|part| follow_edge(ids, between, [part[0], part[1]], ring));
}

impl Piece {
    /// Collective. Returns how many faces of the mesh were split. Points that no cell uses may be left.
    pub(super) fn join_hanging_nodes(&mut self, comm: &Comm) -> u64 {
        let faces = self.gather_loose_faces(comm);
        let surface = Surface::new(&faces);
        let at_home = faces.par_iter().filter({
            let rank = comm.rank() as u64;
            move |face| face.head.home == rank
        });
        let covers: Vec<_> = at_home.filter_map(|face| Some((face.head, surface.cover(face)?))).collect();
        let count = comm.sum(covers.len() as u64);
        if count == 0 {
            return 0;
        }
        let (mut parts, mut split_edges) = (Vec::new(), Vec::new());
        for (head, cover) in covers {
            parts.extend(
                cover.rings.into_iter().map(|nodes| (head.rank as usize, WithNodes { head: head.face, nodes })),
            );
            split_edges.extend(cover.split_edges.into_iter().map(split_edge));
        }

        let mut points = Points { index: self.point_ids.iter().copied().zip(0..).collect(), piece: self };
        let mut parts_of = FxHashMap::<FaceIndex, Vec<Vec<u32>>>::default();
        for part in post(comm, parts.iter().map(|(rank, part)| (*rank, part))) {
            parts_of.entry(part.head).or_default().push(points.indices(&part.nodes));
        }
        let between = points.fetch_split_edges(comm, &split_edges);

        self.reshape(|piece, cell| {
            let (mut faces, mut is_changed) = (Vec::new(), false);
            for whole in piece.outline(cell) {
                let parts = parts_of.remove(&FaceIndex::new(cell, whole.face as usize));
                for part in parts.unwrap_or_else(|| vec![whole.points.clone()]) {
                    let mut points = Vec::new();
                    around(&part).for_each(|edge| follow_edge(&piece.point_ids, &between, edge, &mut points));
                    drop_repeats(&mut points);
                    is_changed |= points != whole.points;
                    faces.push(Ring { points, ..whole });
                }
            }
            (is_changed && !piece.is_flat(cell)).then_some(faces)
        });
        self.number_new_points(comm);
        count
    }

    /// Collective. Gives the points that have a hash for an id the ids that follow the others'.
    pub(super) fn number_new_points(&mut self, comm: &Comm) {
        let (mut new, old): (Vec<&mut u64>, Vec<_>) = self.point_ids.iter_mut().partition(|id| **id >= NEW_IDS);
        let first = comm.max(old.into_iter().map(|id| *id as i64 + 1).max().unwrap_or(0)) as u64;
        let mut places = new.iter().map(|id| **id - NEW_IDS).collect();
        make_dense(comm, &mut places);
        new.iter_mut().zip(places).for_each(|(id, place)| **id = first + place);
    }
}
