//! Finds the cells that are not plain, and gives them the rings of their faces.

use rayon::prelude::*;
use rustc_hash::FxHashMap;

use super::weld::Node;
use crate::formats::Facet;
use crate::mesh::geometry::ring::{around, drop_repeats, has_area};
use crate::mesh::geometry::shape::Shape;
use crate::mesh::topology::piece::{Piece, TASK};
use crate::mesh::topology::rings::Ring;
use crate::parallel::Comm;

/// Turns faces until any two that share an edge run along it in opposite directions. Files do not promise that.
fn turn_alike(faces: &mut [Ring]) {
    let mut at_edge = FxHashMap::<[u32; 2], Vec<(usize, bool)>>::default();
    for (face, ring) in faces.iter().enumerate() {
        around(&ring.points).for_each(|[a, b]| at_edge.entry([a.min(b), a.max(b)]).or_default().push((face, a < b)));
    }
    let mut is_settled = vec![false; faces.len()];
    let mut waiting: Vec<usize> = (0..faces.len()).rev().collect();
    while let Some(face) = waiting.pop() {
        is_settled[face] = true;
        for [a, b] in around(&faces[face].points.clone()) {
            let [one, other] = at_edge[&[a.min(b), a.max(b)]][..] else { continue };
            let (next, ascends) = if one.0 == face { other } else { one };
            if !std::mem::replace(&mut is_settled[next], true) {
                if ascends == (a < b) {
                    faces[next].points.reverse();
                }
                waiting.push(next);
            }
        }
    }
}

/// Whether each edge is run along as often in one direction as in the other.
fn are_alike(faces: &[Ring]) -> bool {
    let edges = || faces.iter().flat_map(|ring| around(&ring.points));
    let (mut forwards, mut backwards): (Vec<_>, Vec<_>) = edges().map(|[a, b]| ([a, b], [b, a])).unzip();
    forwards.sort_unstable();
    backwards.sort_unstable();
    forwards == backwards
}

impl Piece {
    /// Whether a cell that does not list its faces needs rings.
    fn needs_rings(&self, cell: usize) -> bool {
        let vertices = self.vertices(cell);
        let repeats = || vertices.iter().enumerate().any(|(k, own)| vertices[..k].iter().any(|other| other == own));
        self.listed_faces(cell).is_empty() && (!self.shape(cell).has_map() || !self.cell(cell).is_valid() || repeats())
    }

    /// The cells that need rings.
    fn irregular_cells(&self) -> Vec<usize> {
        (0..self.count()).into_par_iter().with_min_len(TASK).filter(|&cell| self.needs_rings(cell)).collect()
    }

    /// A cell's faces without repeated nodes, and without those of no area. A polygon's or polyhedron's point outwards.
    fn tidy_outline(&self, cell: usize) -> Vec<Ring> {
        let mut faces = self.outline(cell);
        faces.iter_mut().for_each(|ring| drop_repeats(&mut ring.points));
        faces.retain(|ring| ring.points.len() >= self.dimension);
        if self.shape(cell) == Shape::Polyhedron && !are_alike(&faces) {
            turn_alike(&mut faces);
        }
        let polytope = self.enclosed_by(&faces);
        let round_off = polytope.round_off();
        let mut verdicts = polytope.rings().map(|ring| has_area(ring, round_off));
        faces.retain(|_| verdicts.next() == Some(true));
        if !self.shape(cell).has_map() && polytope.volume() < 0.0 {
            faces.iter_mut().for_each(|ring| ring.points.reverse());
            if self.dimension == 2 {
                faces.reverse();
            }
        }
        faces
    }

    /// Collective. Welds the edges of no length, in `facets` too, and then does [`Self::mark_general_cells`].
    pub(super) fn settle_general_cells(&mut self, comm: &Comm, facets: &mut [Facet]) {
        let cells = self.irregular_cells();
        if comm.all(cells.is_empty()) {
            return;
        }
        if let Some(welds) = self.weld(comm, &cells) {
            let nodes: Vec<Node> =
                facets.iter().flat_map(|facet| &facet.nodes).map(|&id| Node { id, at: [0.0; 3] }).collect();
            let ids = facets.iter_mut().flat_map(|facet| &mut facet.nodes);
            ids.zip(welds.apply(comm, &nodes)).for_each(|(id, node)| *id = node.id);
        }
        self.mark_general_cells(comm);
    }

    /// Collective. Finds the cells with a repeated node or a flat or reflex corner, and those of other shapes than the
    /// five. Until then they pass for plain. A box with such cells is treated as any other mesh from here on.
    pub fn mark_general_cells(&mut self, comm: &Comm) {
        let cells = self.irregular_cells();
        if comm.any(!cells.is_empty()) {
            self.reshape(|piece, cell| cells.binary_search(&cell).is_ok().then(|| piece.tidy_outline(cell)));
            self.grid = None;
        }
    }
}
