//! The faces of a cell, and what lies across each. A box stores none of this: it follows from the shapes' tables.

use bytemuck::{Pod, Zeroable};

use super::listed::Across;
use super::local::Mesh;
use crate::mesh::geometry::ring::{self, Face};
use crate::mesh::geometry::vector::{Point, add_scaled, norm, sub};

/// A face's number has this many bits for its place among its cell's faces.
const FACE_BITS: u32 = 20;

/// A face, as one of its cells numbers it. An inner face has two such names.
#[repr(C)]
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Pod, Zeroable)]
pub struct FaceIndex {
    pub cell: u32,
    pub face: u32,
}

impl FaceIndex {
    #[inline]
    pub fn new(cell: usize, face: usize) -> Self {
        Self { cell: cell as u32, face: face as u32 }
    }

    #[inline]
    pub fn cell(self) -> usize {
        self.cell as usize
    }

    #[inline]
    pub fn face(self) -> usize {
        self.face as usize
    }
}

impl Mesh {
    /// The faces of an owned or a ghost cell, in an order that does not depend on the partition.
    #[inline]
    pub fn faces(&self, cell: usize) -> impl ExactSizeIterator<Item = FaceIndex> + Clone + use<> {
        (0..self.face_count(cell)).map(move |face| FaceIndex::new(cell, face))
    }

    #[inline]
    pub fn face(&self, face: FaceIndex) -> Face {
        self.face_geometry(face.cell(), face.face())
    }

    /// The number of a listed face in the cell across it, and that cell's serial.
    fn listed_partner(&self, face: FaceIndex) -> Option<(u32, u64)> {
        let listed = self.listed_faces(face.cell()).get(face.face())?;
        matches!(listed.across(), Across::InputCell(_)).then_some((listed.other_face, listed.other_serial))
    }

    /// The same face, as the cell on its other side numbers it. For an owned cell, `None` means the outer boundary.
    pub fn across(&self, face: FaceIndex) -> Option<FaceIndex> {
        let other = self.neighbour(face.cell(), face.face())? as usize;
        if let Some((back, _)) = self.listed_partner(face) {
            return Some(FaceIndex::new(other, back as usize));
        }
        if let Some(back) = self.only_face_towards(other, face.cell) {
            return Some(FaceIndex::new(other, back));
        }
        let leads_back = |back: &FaceIndex| {
            self.neighbour(other, back.face()) == Some(face.cell) && self.listed_partner(*back).is_none()
        };
        let mut backs = self.faces(other).filter(leads_back);
        let first = backs.next()?;
        let vertices = |face: FaceIndex| self.face_vertices(face.cell(), face.face());
        let has_its_nodes = |back: &FaceIndex| vertices(*back).all(|point| vertices(face).any(|own| own == point));
        Some(backs.find(has_its_nodes).unwrap_or(first))
    }

    /// A number that both cells give a face, on any partition: from the lower of their serials and its place there.
    /// The numbers are not dense. A ghost knows that of a listed face, and of one at a vertex of an owned cell.
    #[cfg_attr(not(test), allow(dead_code, reason = "no result is written by faces yet"))]
    pub fn face_number(&self, face: FaceIndex) -> u64 {
        let number = |(place, serial): (u32, u64)| serial << FACE_BITS | u64::from(place);
        let name = |face: FaceIndex| (face.face, self.serials[face.cell()]);
        let other = self.listed_partner(face).or_else(|| self.across(face).map(name));
        other.map_or(u64::MAX, number).min(number(name(face)))
    }

    /// The centre of the cell's own unsplit face that this face is part of: on one of the five shapes, the mean of
    /// that side's corners.
    pub fn whole_face_point(&self, face: FaceIndex) -> Point {
        let (cell, side) = (face.cell(), self.side(face.cell(), face.face()));
        if self.shape(cell).has_map() {
            return self.cell(cell).face_centre(side);
        }
        let parts = || self.faces(cell).filter(|part| self.side(cell, part.face()) == side).map(|part| self.face(part));
        let (own, area) = (self.face(face).point, parts().map(|part| norm(part.area)).sum::<f64>());
        parts().fold(own, |sum, part| add_scaled(sum, sub(part.point, own), norm(part.area) / area))
    }

    /// Visits the points of a rule of degree 5 on a face, each with the outward area vector times its weight.
    /// A listed face that is not a whole side has just its own point.
    pub fn face_quadrature(&self, face: FaceIndex, mut visit: impl FnMut(Point, Point)) {
        /// A listed face is its whole side if their area vectors differ by less than this share.
        const WHOLE: f64 = 1e-9;
        let (cell, side) = (face.cell(), self.side(face.cell(), face.face()));
        if self.rings_of(cell).is_some() {
            return ring::quadrature(&self.face_corners(cell, face.face()).collect::<Vec<_>>(), visit);
        }
        let geometry = self.cell(cell);
        match self.listed_faces(cell).get(face.face()) {
            Some(listed) if norm(sub(listed.area, geometry.face_area_vector(side))) > WHOLE * norm(listed.area) => {
                visit(listed.point, listed.area);
            }
            _ => geometry.face_quadrature(side, |point, area, _| visit(point, area)),
        }
    }
}
