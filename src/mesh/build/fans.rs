//! Splits the faces of a pyramid or a polyhedron into triangles, where one point cannot stand for each face.
//!
//! If every face is plane and its point is its centroid, `Σ x_f nᵀ` is the volume times the identity. A flat pyramid on
//! a trapezoid is far from that, and no stable scheme on its faces is exact for a linear pressure. The fan of
//! triangles about a face's point restores it, and changes no volume.

use rustc_hash::FxHashMap;

use crate::formats::Facet;
use crate::mesh::geometry::ring::{Face, around};
use crate::mesh::geometry::vector::{add_scaled, dot, sub};
use crate::mesh::topology::faces::FaceIndex;
use crate::mesh::topology::numbering::{NEW_IDS, mix};
use crate::mesh::topology::piece::Piece;
use crate::mesh::topology::rings::Ring;
use crate::parallel::Comm;

/// How far `Σ x_f nᵀ / V` may be from the identity, in the Frobenius norm.
const MOST_TWIST: f64 = 0.4;

impl Piece {
    fn is_twisted(&self, cell: usize) -> bool {
        let (centre, volume) = (self.centre(cell), self.volume(cell));
        let mut excess = [[-1.0, 0.0, 0.0], [0.0, -1.0, 0.0], [0.0, 0.0, -1.0]];
        for Face { area, point } in (0..self.face_count(cell)).map(|face| self.face_geometry(cell, face)) {
            (0..3).for_each(|i| excess[i] = add_scaled(excess[i], sub(point, centre), area[i] / volume));
        }
        excess.iter().map(|&row| dot(row, row)).sum::<f64>() > MOST_TWIST * MOST_TWIST
    }

    /// The faces of more than three corners of those `cells` that are twisted.
    fn faces_to_split(&self, cells: &[usize]) -> Vec<Facet> {
        let is_sound = |cell: usize| self.rings_of(cell).is_some_and(|rings| rings.flaw().is_none());
        let twisted = cells.iter().filter(|&&cell| is_sound(cell) && self.is_twisted(cell));
        let rings = twisted.flat_map(|&cell| self.outline(cell)).filter(|ring| ring.points.len() > 3);
        let ids = |ring: Ring| ring.points.iter().map(|&point| self.point_ids[point as usize]).collect();
        rings.map(|ring| Facet { nodes: ids(ring), tag: 1 }).collect()
    }

    /// Adds a point in the middle of each of these faces, which its two cells share.
    fn add_middles(&mut self, faces: impl Iterator<Item = FaceIndex>) -> FxHashMap<FaceIndex, u32> {
        let (mut middles, mut by_id) = (FxHashMap::default(), FxHashMap::default());
        for face in faces {
            let ids = self.face_vertices(face.cell(), face.face()).map(|point| self.point_ids[point as usize]);
            let id = NEW_IDS | ids.map(mix).fold(0, u64::wrapping_add);
            let middle = by_id.entry(id).or_insert_with(|| {
                self.points.push(Face::of(&self.face_corners(face.cell(), face.face()).collect::<Vec<_>>()).point);
                self.point_ids.push(id);
                self.points.len() as u32 - 1
            });
            middles.insert(face, *middle);
        }
        middles
    }

    /// Collective. The cell across a split face may become twisted by it, so that cell is judged next.
    pub(super) fn split_twisted_faces(&mut self, comm: &Comm) {
        if self.rings.is_none() || self.dimension == 2 {
            return;
        }
        let mut cells: Vec<usize> = (0..self.count()).filter(|&cell| !self.shape(cell).has_map()).collect();
        loop {
            let facets = self.faces_to_split(&cells);
            if comm.all(facets.is_empty()) {
                return;
            }
            let faces = self.faces_among(comm, facets);
            let middles = self.add_middles(faces.iter().map(|group| FaceIndex { cell: group.cell, face: group.face }));
            cells = faces.iter().map(|group| group.cell as usize).collect();
            cells.dedup();
            self.reshape(|piece, cell| {
                let fan = |whole: Ring| match middles.get(&FaceIndex::new(cell, whole.face as usize)) {
                    Some(&middle) => {
                        around(&whole.points).map(|[a, b]| Ring { points: vec![middle, a, b], ..whole }).collect()
                    }
                    None => vec![whole],
                };
                cells.binary_search(&cell).is_ok().then(|| piece.outline(cell).into_iter().flat_map(fan).collect())
            });
            self.number_new_points(comm);
        }
    }
}
