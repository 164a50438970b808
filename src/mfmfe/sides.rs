//! What the fluid meets at each face of a cell.

use std::ops::Range;

use super::boundary::OpenFaces;
use super::kept::KeptFaces;
use super::kinds::CellKinds;
use super::medium::Medium;
use crate::mesh::{FaceIndex, Mesh};

pub enum Beyond {
    /// A cell with which the face's flux is shared directly.
    Cell(u32),
    /// The outside, through these open sub-faces.
    Outside(Range<usize>),
    /// A kept face, through these ports.
    Kept(Range<usize>),
    Closed,
}

/// All that the parts of the method are set up from.
pub struct Sides<'a> {
    pub mesh: &'a Mesh,
    pub medium: &'a Medium<'a>,
    pub kinds: &'a CellKinds,
    pub open: &'a OpenFaces,
    /// See [`KeptFaces`].
    pub ports: &'a OpenFaces,
    pub face_of_port: &'a [u32],
    /// Whether each owned and ghost cell is general, or has a kept face or a barrier. Empty if none is.
    is_special: Vec<bool>,
}

impl<'a> Sides<'a> {
    pub fn new(
        mesh: &'a Mesh,
        medium: &'a Medium,
        kinds: &'a CellKinds,
        open: &'a OpenFaces,
        kept: &'a KeptFaces,
    ) -> Self {
        let mut is_special = Vec::new();
        if kept.exist() || !medium.barriers.is_empty() {
            is_special.extend((0..mesh.count()).map(|cell| kinds.is_general(cell)));
            kept.ports.sub_faces().iter().for_each(|port| is_special[port.cell as usize] = true);
            medium.barriers.faces().for_each(|face| is_special[face.cell()] = true);
        }
        Self { mesh, medium, kinds, open, ports: &kept.ports, face_of_port: &kept.of_port, is_special }
    }

    #[inline]
    pub fn is_special(&self, cell: usize) -> bool {
        self.is_special.get(cell) == Some(&true)
    }

    #[inline]
    pub fn has_barrier(&self, cell: usize) -> bool {
        !self.medium.barriers.of_cell(cell).is_empty()
    }

    #[inline]
    pub fn has_closed_barrier(&self, cell: usize) -> bool {
        self.medium.barriers.of_cell(cell).iter().any(|(_, barrier)| barrier.is_closed())
    }

    /// For a face of an owned cell, or a sound ghost's face at a vertex of an owned cell.
    #[inline]
    pub fn beyond(&self, face: FaceIndex) -> Beyond {
        if self.is_special(face.cell()) {
            if let Some(ports) = self.ports.sub_faces_of(face) {
                return Beyond::Kept(ports);
            } else if self.medium.barriers.closes(face) {
                return self.open.sub_faces_of(face).map_or(Beyond::Closed, Beyond::Outside);
            }
        }
        match self.mesh.neighbour(face.cell(), face.face()) {
            Some(other) => Beyond::Cell(other),
            None => self.open.sub_faces_of(face).map_or(Beyond::Closed, Beyond::Outside),
        }
    }
}
