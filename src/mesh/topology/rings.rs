//! The faces of a cell whose shape's table does not give them, as rings of its vertices.
//!
//! Pyramids, polygons and polyhedra have rings, and so has a cell of another shape with a repeated node, a flat or
//! reflex corner, or hanging nodes. It keeps its shape. Its corners come first among its vertices, and the hanging
//! nodes follow. So every face is a whole face of both its cells, which find each other by its nodes.

use bytemuck::{Pod, Zeroable};

use super::piece::{FaceGroup, Piece};
use super::ragged::Ragged;
use crate::mesh::geometry::polytope::{Flaw, Polytope};
use crate::mesh::geometry::vector::Point;

/// What is asked of a cell often, and takes long to find from its rings.
#[repr(C)]
#[derive(Clone, Copy, Pod, Zeroable)]
struct Head {
    centroid: Point,
    volume: f64,
    /// Its place in [`FLAWS`].
    flaw: u32,
    faces: u32,
}

const HEAD_WORDS: usize = size_of::<Head>() / size_of::<u32>();
const FLAWS: [Option<Flaw>; 4] = [None, Some(Flaw::Tangled), Some(Flaw::Open), Some(Flaw::Flat)];

/// A cell's row of [`Piece::rings`]: a [`Head`], each face's side, where each face's ring ends, and the rings, as
/// places among the cell's vertices. Whatever moves the cell's points must reshape it.
#[derive(Clone, Copy)]
pub struct Rings<'a>(&'a [u32]);

impl<'a> Rings<'a> {
    #[inline]
    fn head(self) -> Head {
        bytemuck::pod_read_unaligned(bytemuck::cast_slice(&self.0[..HEAD_WORDS]))
    }

    pub fn centroid(self) -> Point {
        self.head().centroid
    }

    pub fn volume(self) -> f64 {
        self.head().volume
    }

    pub fn flaw(self) -> Option<Flaw> {
        FLAWS[self.head().flaw as usize]
    }

    #[inline]
    pub fn count(self) -> usize {
        self.head().faces as usize
    }

    #[inline]
    pub fn side(self, face: usize) -> usize {
        self.0[HEAD_WORDS + face] as usize
    }

    #[inline]
    pub fn ring(self, face: usize) -> &'a [u32] {
        let count = self.count();
        let (ends, places) = self.0[HEAD_WORDS + count..].split_at(count);
        &places[face.checked_sub(1).map_or(0, |before| ends[before] as usize)..ends[face] as usize]
    }
}

/// A face while its cell is reshaped.
#[derive(Clone, Debug)]
pub struct Ring {
    /// The cell's own unsplit face that it is part of.
    pub side: u32,
    /// The face whose tags it takes.
    pub face: u32,
    /// Indices into the piece's points.
    pub points: Vec<u32>,
}

/// The row for these faces. Their points are added to the cell's `vertices`, where it lacks them.
fn encode(piece: &Piece, faces: &[Ring], vertices: &mut Vec<u32>) -> Vec<u32> {
    let polytope = piece.enclosed_by(faces);
    let flaw = polytope.flaw();
    let head = Head {
        centroid: if faces.is_empty() { piece.points[vertices[0] as usize] } else { polytope.centroid() },
        volume: polytope.volume(),
        flaw: FLAWS.iter().take_while(|&&other| other != flaw).count() as u32,
        faces: faces.len() as u32,
    };
    let mut row = bytemuck::cast_slice(&[head]).to_vec();
    row.extend(faces.iter().map(|ring| ring.side));
    row.extend(faces.iter().scan(0, |end, ring| {
        *end += ring.points.len() as u32;
        Some(*end)
    }));
    for point in faces.iter().flat_map(|ring| &ring.points) {
        let place = vertices.iter().position(|vertex| vertex == point).unwrap_or(vertices.len());
        vertices.extend((place == vertices.len()).then_some(point));
        row.push(place as u32);
    }
    row
}

impl Piece {
    #[inline]
    pub(in crate::mesh) fn rings_of(&self, cell: usize) -> Option<Rings<'_>> {
        Some(self.rings.as_ref()?.row(cell)).filter(|row| !row.is_empty()).map(Rings)
    }

    pub(in crate::mesh) fn enclosed_by(&self, faces: &[Ring]) -> Polytope {
        let mut polytope = Polytope::new(self.dimension);
        faces.iter().for_each(|ring| polytope.add_face(ring.points.iter().map(|&point| self.points[point as usize])));
        polytope
    }

    /// A cell's faces as they are now.
    pub(in crate::mesh) fn outline(&self, cell: usize) -> Vec<Ring> {
        let ring = |face| Ring {
            side: self.side(cell, face) as u32,
            face: face as u32,
            points: self.face_vertices(cell, face).collect(),
        };
        (0..self.face_count(cell)).map(ring).collect()
    }

    /// Gives each cell the faces that `faces_of` returns, if it returns any. All ranks must call it, or none.
    pub(in crate::mesh) fn reshape(&mut self, mut faces_of: impl FnMut(&Piece, usize) -> Option<Vec<Ring>>) {
        let (mut all_vertices, mut all_rings, mut tags) = (Ragged::default(), Ragged::default(), Vec::new());
        for cell in 0..self.count() {
            let Some(faces) = faces_of(self, cell) else {
                all_vertices.push(self.vertices(cell).iter().copied());
                all_rings.push(self.rings_of(cell).map_or(&[][..], |rings| rings.0).iter().copied());
                tags.extend_from_slice(self.face_groups_of(cell));
                continue;
            };
            // A cell that has shrunk to a point or a line has no faces, but still a place.
            let corners = self.shape(cell).vertex_count().max(usize::from(faces.is_empty()));
            let mut vertices = self.vertices(cell)[..corners].to_vec();
            all_rings.push(encode(self, &faces, &mut vertices));
            all_vertices.push(vertices);
            for (ring, face) in faces.iter().zip(0..) {
                let inherited = self.face_groups_of(cell).iter().filter(|group| group.face == ring.face);
                tags.extend(inherited.map(|group| FaceGroup { face, ..*group }));
            }
        }
        self.offsets = [0].into_iter().chain(all_vertices.ends).collect();
        (self.vertices, self.rings, self.face_groups) = (all_vertices.values, Some(all_rings), tags);
    }
}
