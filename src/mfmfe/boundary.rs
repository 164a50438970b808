//! The outer faces through which fluid can pass, and what holds on them. All others are closed.

use super::corner::{pressure_point, sub_face_area};
use crate::mesh::vector::{add, scale};
use crate::mesh::{FaceIndex, Mesh, Point};

/// What holds on one sub-face, with outward flux `q`.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Condition {
    /// `q` is given, in kg/s.
    Outflow(f64),
    /// `q = (max(p_subface, floor) − outside) / resistance`. With no resistance, `p_subface = outside`.
    Pressure { outside: f64, resistance: f64, floor: f64 },
}

/// A leak below its floor has no derivative. The Jacobian keeps this little of one, so that it stays regular.
pub(super) const STOPPED_LEAK: f64 = 1e-6;

impl Condition {
    pub fn pressure(outside: f64) -> Self {
        Self::Pressure { outside, resistance: 0.0, floor: f64::NEG_INFINITY }
    }

    /// The flux of a leak that is at its floor, if its `flux` would otherwise be no more than that.
    #[inline]
    pub fn stopped_outflow(&self, flux: f64) -> Option<f64> {
        self.least_outflow().filter(|&least| flux <= least)
    }

    /// The least outward flux of a leak, which it has once the pressure inside is at its floor.
    pub fn least_outflow(&self) -> Option<f64> {
        match *self {
            Self::Pressure { outside, resistance, floor } if floor.is_finite() => Some((floor - outside) / resistance),
            _ => None,
        }
    }
}

#[derive(Clone, Copy, Debug)]
pub struct SubFace {
    pub cell: u32,
    /// Which of the open faces it is part of.
    pub face: u32,
    /// Where it sees pressure.
    pub point: Point,
    /// Outward, and as long as its area.
    pub area: Point,
}

/// The open faces of owned and ghost cells, and their sub-faces, in the order of the cells.
pub struct OpenFaces {
    /// Each face, and the first of its sub-faces.
    faces: Vec<(FaceIndex, u32)>,
    sub_faces: Vec<SubFace>,
    owned_cells: usize,
}

impl OpenFaces {
    /// `faces` are sorted.
    pub fn new(mesh: &Mesh, thickness: f64, faces: impl IntoIterator<Item = FaceIndex>) -> Self {
        let mut open = Self { faces: Vec::new(), sub_faces: Vec::new(), owned_cells: mesh.owned };
        for (index, FaceIndex { cell, face }) in faces.into_iter().enumerate() {
            open.faces.push((FaceIndex { cell, face }, open.sub_faces.len() as u32));
            let geometry = mesh.cell(cell as usize);
            for corner in geometry.shape.faces()[face as usize].iter().map(|&corner| corner as usize) {
                let edge = geometry.shape.corners()[corner].edge_leaving(face as usize);
                let point =
                    add(geometry.vertices[corner], pressure_point(mesh, (geometry.shape, cell as usize), corner, edge));
                let area = scale(sub_face_area(&geometry, corner, edge), thickness);
                open.sub_faces.push(SubFace { cell, face: index as u32, point, area });
            }
        }
        debug_assert!(open.faces.is_sorted());
        open
    }

    pub fn sub_faces(&self) -> &[SubFace] {
        &self.sub_faces
    }

    pub fn owned_sub_faces(&self) -> &[SubFace] {
        &self.sub_faces[..self.sub_faces_before(self.owned_cells)]
    }

    /// How many sub-faces belong to the cells before `cell`.
    pub fn sub_faces_before(&self, cell: usize) -> usize {
        self.sub_faces.partition_point(|sub_face| (sub_face.cell as usize) < cell)
    }

    /// The first sub-face of an outer face, unless it is closed. The others follow in the order of its vertices.
    pub(super) fn first_sub_face(&self, cell: usize, face: usize) -> Option<u32> {
        let at = self.faces.binary_search_by_key(&FaceIndex::new(cell, face), |(key, _)| *key).ok()?;
        Some(self.faces[at].1)
    }
}
