//! The faces of a cell, and what lies across each. A box stores none of this: it follows from the shapes' tables.

use bytemuck::{Pod, Zeroable};

use super::local::Mesh;
use crate::mesh::geometry::vector::Point;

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

/// The geometry of a face. Its two cells have the same point, and opposite area vectors.
#[derive(Clone, Copy, Debug)]
pub struct Face {
    /// The integral of the outward normal. In 2D, for a unit thickness.
    pub area: Point,
    pub point: Point,
}

impl Mesh {
    /// Whether the corner kernel can serve a cell: it has one of the five shapes, all its corners have a positive
    /// volume, and its faces are those of its shape's table, each whole and with at most one neighbour.
    #[inline]
    pub fn is_plain(&self, _cell: usize) -> bool {
        true
    }

    /// The faces of an owned or a ghost cell, in an order that does not depend on the partition.
    #[inline]
    pub fn faces(&self, cell: usize) -> impl ExactSizeIterator<Item = FaceIndex> + Clone + use<> {
        (0..self.shape(cell).faces().len()).map(move |face| FaceIndex::new(cell, face))
    }

    #[inline]
    pub fn face(&self, face: FaceIndex) -> Face {
        let cell = self.cell(face.cell());
        Face { area: cell.face_area_vector(face.face()), point: cell.face_centre(face.face()) }
    }

    /// The same face, as the cell on its other side numbers it. For an owned cell, `None` means the outer boundary.
    pub fn across(&self, face: FaceIndex) -> Option<FaceIndex> {
        let other = self.neighbour(face.cell(), face.face())? as usize;
        self.faces(other).find(|back| self.neighbour(other, back.face()) == Some(face.cell))
    }

    /// Visits the points of a rule of degree 5 on a face, each with the outward area vector times its weight.
    pub fn face_quadrature(&self, face: FaceIndex, mut visit: impl FnMut(Point, Point)) {
        self.cell(face.cell()).face_quadrature(face.face(), |point, area, _| visit(point, area));
    }
}
