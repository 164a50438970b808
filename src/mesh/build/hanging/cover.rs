//! Which loose faces of finer cells cover a loose face of a coarse one.
//!
//! First the nodes that hang on the coarse face's edges are put into its ring. Then a front advances from that ring
//! over the opposite faces. If it closes, the cover is whole, and may be curved. If it does not, the fine faces must lie
//! in the coarse one to round-off, and what the front still encloses stays an outer face.

use std::collections::{BTreeMap, BTreeSet, VecDeque};

use rustc_hash::FxHashMap;

use super::loose::Loose;
use crate::mesh::build::weld::Node;
use crate::mesh::geometry::ring::{Face, around, edges, lies_on};
use crate::mesh::geometry::vector::{Bounds, Point, add, add_scaled, cross, dot, norm, sub};
use crate::mesh::search::spatial::PointTree;
use crate::mesh::topology::numbering::{NEW_IDS, mix};

/// Two faces can lie on each other if the cosine between their outward normals is below this.
const OPPOSITE: f64 = -0.7;
/// The least cosine between a coarse edge and the fine edges along it, on a curved joint.
const ALONG: f64 = 0.85;
/// A front that has passed this many times the coarse face's area has gone astray.
const ASTRAY: f64 = 3.0;

/// What becomes of a coarse face.
#[derive(Default)]
pub struct Cover {
    /// The faces that replace it.
    pub rings: Vec<Vec<Node>>,
    /// The edges that have hanging nodes, each from its one end over those to its other.
    pub split_edges: Vec<Vec<Node>>,
}

fn face_each_other(one: &Loose, other: &Loose) -> bool {
    one.head.serial != other.head.serial && dot(one.head.normal, other.head.normal) < OPPOSITE
}

fn positions(nodes: &[Node]) -> Vec<Point> {
    nodes.iter().map(|node| node.at).collect()
}

/// Whether a node is near enough to a face, which may be warped, for a curved joint.
fn is_shallow(face: &Loose, node: &Node) -> bool {
    let height = |node: &Node| dot(sub(node.at, face.head.point), face.head.normal).abs();
    height(node) <= face.head.depth + face.nodes.iter().map(height).fold(0.0, f64::max)
}

/// A new node where two edges in one plane cross, if they do. It is the same in whatever order they are given.
fn crossing(mut edges: [[Node; 2]; 2]) -> Option<Node> {
    edges.iter_mut().for_each(|edge| edge.sort_unstable_by_key(|node| node.id));
    edges.sort_unstable_by_key(|edge| edge[0].id);
    let [[a, c], [b, d]] = edges.map(|edge| edge.map(|node| node.at));
    let normal = cross(sub(c, a), sub(d, b));
    let shares = [sub(d, b), sub(c, a)].map(|other| dot(cross(sub(b, a), other), normal) / dot(normal, normal));
    let id = NEW_IDS | edges.as_flattened().iter().fold(0, |hash, node| mix(hash ^ node.id));
    shares.iter().all(|&share| 0.0 < share && share < 1.0).then(|| Node { id, at: add_scaled(a, sub(c, a), shares[0]) })
}

/// The ring that runs along these edges, one after another.
fn joined(edges: &[Vec<Node>]) -> Vec<Node> {
    edges.iter().flat_map(|edge| &edge[..edge.len() - 1]).copied().collect()
}

/// The closed loops that directed edges make, if they do.
fn loops(mut edges: BTreeSet<[u64; 2]>) -> Option<Vec<Vec<u64>>> {
    let (mut loops, mut path) = (Vec::new(), Vec::<u64>::new());
    while let Some(first) = edges.first() {
        if path.len() <= 1 {
            path = vec![first[0]];
        }
        let last = path[path.len() - 1];
        let [_, next] = *edges.range([last, 0]..=[last, u64::MAX]).next()?;
        edges.remove(&[last, next]);
        match path.iter().position(|&node| node == next) {
            Some(start) => loops.push([next].into_iter().chain(path.drain(start + 1..)).collect()),
            None => path.push(next),
        }
    }
    Some(loops)
}

/// The outline of what is not yet covered of a coarse face.
#[derive(Default)]
struct Front {
    edges: BTreeSet<[u64; 2]>,
    /// Those beyond which no face has been sought. The oldest goes first, so the coarse face's own edges have their
    /// hanging nodes before the front can cross them.
    waiting: VecDeque<[Node; 2]>,
}

impl Front {
    /// An edge cancels one that runs the other way.
    fn add(&mut self, [a, b]: [Node; 2]) {
        if !self.edges.remove(&[b.id, a.id]) && self.edges.insert([a.id, b.id]) {
            self.waiting.push_back([a, b]);
        }
    }

    fn next_edge(&mut self) -> Option<[Node; 2]> {
        std::iter::from_fn(|| self.waiting.pop_front()).find(|[a, b]| self.edges.contains(&[a.id, b.id]))
    }
}

/// The loose faces of a block of space.
pub struct Surface<'a> {
    faces: &'a [Loose],
    /// The faces at each node.
    at_node: FxHashMap<u64, Vec<usize>>,
    nodes: Vec<Node>,
    tree: PointTree,
}

impl<'a> Surface<'a> {
    pub fn new(faces: &'a [Loose]) -> Self {
        let (mut at_node, mut nodes) = (FxHashMap::<u64, Vec<usize>>::default(), Vec::new());
        for (index, face) in faces.iter().enumerate() {
            for &node in &face.nodes {
                let list = at_node.entry(node.id).or_default();
                nodes.extend(list.is_empty().then_some(node));
                list.push(index);
            }
        }
        Self { faces, at_node, tree: PointTree::new(&positions(&nodes)), nodes }
    }

    fn faces_at(&self, node: u64) -> impl Iterator<Item = &'a Loose> + Clone {
        self.at_node[&node].iter().map(|&index| &self.faces[index])
    }

    /// An edge of `face` with the nodes that lie on it, from `a` to `b`.
    fn with_nodes_on(&self, face: &Loose, [a, b]: [Node; 2]) -> Vec<Node> {
        let (bounds, margin, mut near) = (Bounds::of([a.at, b.at]), [face.head.slack; 3], Vec::new());
        self.tree.collect(&Bounds { low: sub(bounds.low, margin), high: add(bounds.high, margin) }, &mut near);
        let (edge, length) = (sub(b.at, a.at), norm(sub(b.at, a.at)));
        let along = |node: &Node| dot(sub(node.at, a.at), edge) / length;
        let lies_between = |node: &Node| {
            let slack = self.faces_at(node.id).map(|other| other.head.slack).fold(face.head.slack, f64::min);
            let ends = face.head.slack;
            (ends..length - ends).contains(&along(node)) && norm(cross(sub(node.at, a.at), edge)) <= slack * length
        };
        let mut between: Vec<Node> = near.iter().map(|&(_, at)| self.nodes[at as usize]).filter(lies_between).collect();
        between.sort_by(|one, other| along(one).total_cmp(&along(other)).then(one.id.cmp(&other.id)));
        [a].into_iter().chain(between).chain([b]).collect()
    }

    /// The nodes between `a` and `b` on a chain of edges of faces opposite to `coarse`, if there is such a chain.
    fn chain(&self, coarse: &Loose, a: Node, b: Node) -> Option<Vec<Node>> {
        let (edge, mut chain, mut here) = (sub(b.at, a.at), Vec::new(), a);
        loop {
            let cosine = |next: &Node| dot(sub(next.at, here.at), edge) / (norm(sub(next.at, here.at)) * norm(edge));
            let advances = |next: &Node| {
                let is_between = dot(sub(b.at, next.at), edge) > 0.0 && is_shallow(coarse, next);
                cosine(next) > ALONG && norm(sub(next.at, here.at)) < norm(edge) && (next.id == b.id || is_between)
            };
            // The faces opposite run the other way.
            let opposite = self.faces_at(here.id).filter(|face| face_each_other(coarse, face));
            let arriving = opposite.flat_map(|face| edges(&face.nodes)).filter(|[_, to]| to.id == here.id);
            here = arriving.map(|[from, _]| from).filter(advances).max_by(|p, q| cosine(p).total_cmp(&cosine(q)))?;
            if here.id == b.id {
                return Some(chain);
            }
            chain.push(here);
        }
    }

    /// A straight run of nodes on `coarse`, with those of a curved joint put between them.
    fn with_chains(&self, coarse: &Loose, straight: &[Node]) -> Vec<Node> {
        let mut nodes = vec![straight[0]];
        for pair in straight.windows(2) {
            nodes.extend(self.chain(coarse, pair[0], pair[1]).into_iter().flatten().chain([pair[1]]));
        }
        nodes
    }

    /// In 2D the edge is the face, and its parts need no more than their ends in common with those opposite.
    fn cover_of_edge(&self, coarse: &Loose) -> Option<Cover> {
        let [a, b] = [coarse.nodes[0], coarse.nodes[1]];
        let mut straight = self.with_nodes_on(coarse, [a, b]);
        let runs_along = |face: &Loose| {
            let height = |node: &Node| dot(sub(node.at, a.at), coarse.head.normal).abs();
            face_each_other(coarse, face)
                && face.nodes.iter().all(|node| height(node) <= coarse.head.slack + face.head.slack)
        };
        straight.retain(|node| [a, b].contains(node) || self.faces_at(node.id).any(runs_along));
        let nodes = self.with_chains(coarse, &straight);
        (nodes.len() > 2).then(|| Cover { rings: nodes.windows(2).map(<[Node]>::to_vec).collect(), ..Cover::default() })
    }

    fn straight_edges(&self, face: &Loose) -> Vec<Vec<Node>> {
        around(&face.nodes).map(|edge| self.with_nodes_on(face, edge)).collect()
    }

    /// The face opposite to `coarse` that runs from `to` to `from`, and its edges.
    fn face_beyond(&self, coarse: &Loose, [from, to]: [u64; 2]) -> Option<(&'a Loose, Vec<Vec<Node>>)> {
        let opposite = self.faces_at(from).chain(self.faces_at(to)).filter(|face| face_each_other(coarse, face));
        let has_edge = |edges: &[Vec<Node>]| around(&joined(edges)).any(|[a, b]| [a.id, b.id] == [to, from]);
        let cosine = |face: &Loose| dot(face.head.normal, coarse.head.normal);
        let candidates = opposite.map(|face| (face, self.straight_edges(face))).filter(|(_, edges)| has_edge(edges));
        candidates.min_by(|one, other| cosine(one.0).total_cmp(&cosine(other.0)))
    }

    fn cover_of_polygon(&self, coarse: &Loose) -> Option<Cover> {
        let mut cover = Cover { rings: Vec::new(), split_edges: self.straight_edges(coarse) };
        let (mut front, mut fine, mut area) = (Front::default(), Vec::<&Loose>::new(), 0.0);
        let mut is_bent = false;
        around(&joined(&cover.split_edges)).for_each(|edge| front.add(edge));
        while let Some([from, to]) = front.next_edge() {
            if let Some((face, edges)) = self.face_beyond(coarse, [from.id, to.id]) {
                area += face.head.area;
                if area > ASTRAY * coarse.head.area || fine.iter().any(|&taken| std::ptr::eq(taken, face)) {
                    return None;
                }
                around(&joined(&edges)).for_each(|edge| front.add(edge));
                cover.rings.push(joined(&edges).into_iter().rev().collect());
                cover.split_edges.extend(edges);
                fine.push(face);
            } else if let Some(chain) = self.chain(coarse, from, to) {
                let nodes = [&[from], &chain[..], &[to]].concat();
                front.add([to, from]);
                nodes.windows(2).for_each(|pair| front.add([pair[0], pair[1]]));
                cover.split_edges.push(nodes);
                is_bent = true;
            }
        }

        let (mut nodes, corners) = (cover.split_edges.iter().flatten(), positions(&coarse.nodes));
        let is_on = |point: Point| lies_on(&corners, point, coarse.head.slack);
        let fits = match front.edges.is_empty() {
            // Bent into a single face, it would be a narrow part that is taken for the whole.
            true => !(is_bent && fine.len() == 1) && nodes.all(|node| is_shallow(coarse, node)),
            false => {
                !fine.is_empty() && fine.iter().all(|face| is_on(face.head.point)) && nodes.all(|node| is_on(node.at))
            }
        };
        let known: BTreeMap<u64, Node> = cover.split_edges.iter().flatten().map(|node| (node.id, *node)).collect();
        for rest in fits.then(|| loops(front.edges))?? {
            let ring: Vec<Node> = rest.iter().map(|id| known[id]).collect();
            (dot(Face::of(&positions(&ring)).area, coarse.head.normal) > 0.0).then_some(())?;
            cover.rings.push(ring);
        }
        cover.split_edges.retain(|edge| edge.len() > 2);
        Some(cover)
    }

    /// Where a plane quadrilateral is cut along one diagonal on this side and along the other opposite, as on the two
    /// sides of a flat tetrahedron, each triangle is split at a new node where the diagonals cross.
    fn cover_of_crossed_triangle(&self, coarse: &Loose) -> Option<Cover> {
        let [p, q, r] = coarse.nodes[..] else { return None };
        let third_beyond = |from: Node, to: Node| {
            let is_beyond = |face: &&Loose| face.nodes.len() == 3 && around(&face.nodes).any(|edge| edge == [to, from]);
            let face = self.faces_at(from.id).filter(|face| face_each_other(coarse, face)).find(is_beyond)?;
            face.nodes.iter().copied().find(|node| ![from, to].contains(node))
        };
        [[p, q, r], [q, r, p], [r, p, q]].into_iter().find_map(|[a, b, c]| {
            let d = third_beyond(a, b).filter(|&d| d != c && third_beyond(b, c) == Some(d))?;
            let is_plane = dot(sub(d.at, a.at), coarse.head.normal).abs() <= coarse.head.slack;
            let middle = crossing([[a, c], [b, d]]).filter(|_| is_plane)?;
            Some(Cover { rings: vec![vec![a, b, middle], vec![middle, b, c]], split_edges: vec![vec![a, middle, c]] })
        })
    }

    /// Two triangles with the nodes of a quadrilateral lie on it, however warped it is.
    fn cover_by_halves(&self, coarse: &Loose) -> Option<Cover> {
        let [a, b, c, d] = coarse.nodes[..] else { return None };
        let is_opposite = |&[p, q, r]: &[Node; 3]| {
            let mut others = self.faces_at(p.id).filter(|face| face.head.serial != coarse.head.serial);
            others.any(|face| [[r, q, p], [q, p, r], [p, r, q]].iter().any(|ring| face.nodes == ring))
        };
        let halves =
            [[[a, b, c], [a, c, d]], [[a, b, d], [b, c, d]]].into_iter().find(|pair| pair.iter().all(is_opposite))?;
        Some(Cover { rings: halves.map(Vec::from).into(), ..Cover::default() })
    }

    /// `None` for a face that stays whole.
    pub fn cover(&self, coarse: &Loose) -> Option<Cover> {
        if coarse.nodes.len() == 2 {
            return self.cover_of_edge(coarse);
        } else if let Some(cover) = self.cover_by_halves(coarse) {
            return Some(cover);
        }
        coarse.nodes.iter().flat_map(|node| self.faces_at(node.id)).find(|face| face_each_other(coarse, face))?;
        self.cover_of_polygon(coarse).or_else(|| self.cover_of_crossed_triangle(coarse))
    }
}
