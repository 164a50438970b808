//! A rank's view of the mesh: its own cells, one layer of ghosts, and how they join.

use std::ops::Deref;

use super::face_errors::refuse_faces;
use super::faces::FaceIndex;
use super::ghosts::append_ghosts;
use super::neighbours::{Incidence, Neighbours};
use super::piece::{FaceGroup, Piece};
use crate::error::Result;
use crate::mesh::geometry::vector::Bounds;
use crate::parallel::{Comm, Halo};

/// The owned cells, then the ghosts, grouped by owner: all other cells that share a vertex or a face with an owned one.
///
/// It dereferences to the [`Piece`] of both.
pub struct Mesh {
    pub piece: Piece,
    /// How many cells this rank owns.
    pub owned: usize,
    /// How many points, the first ones, are vertices of owned cells. All cells at these are present.
    pub owned_points: usize,
    /// Each ghost's owner, and its index there.
    pub ghosts: Vec<(u32, u32)>,
    neighbours: Neighbours,
    boundary_faces: Vec<FaceIndex>,
    bounds: Bounds,
}

impl Deref for Mesh {
    type Target = Piece;

    #[inline]
    fn deref(&self) -> &Piece {
        &self.piece
    }
}

impl Mesh {
    /// Collective. Adds the ghosts and joins the cells. Refuses cells that share a face without lying on its two sides.
    pub fn new(comm: &Comm, mut piece: Piece) -> Result<Self> {
        let (owned, owned_points) = (piece.count(), piece.points.len());
        let bounds = piece.global_bounds(comm);
        let ghosts = append_ghosts(comm, &mut piece);
        let neighbours = Neighbours::new(&piece);
        if comm.any(neighbours.is_faulty) {
            refuse_faces(comm, &piece, owned)?;
        }
        let is_outer = |face: &FaceIndex| {
            piece.face_vertices(face.cell(), face.face()).any(|point| (point as usize) < owned_points)
        };
        let boundary_faces = neighbours.vacant(&piece).filter(is_outer).collect();
        let mut mesh = Self { piece, owned, owned_points, ghosts, neighbours, boundary_faces, bounds };
        if !mesh.is_all_plain() {
            mesh.tag_both_sides();
        }
        Ok(mesh)
    }

    /// The part of a split face gets the tags of the fine face on it, and that one the tags of the whole.
    fn tag_both_sides(&mut self) {
        let mirrored = |group: &FaceGroup| {
            let FaceIndex { cell, face } = self.across(FaceIndex { cell: group.cell, face: group.face })?;
            Some(FaceGroup { cell, face, tag: group.tag })
        };
        let more: Vec<FaceGroup> = self.face_groups.iter().filter_map(mirrored).collect();
        self.piece.face_groups.extend(more);
        self.piece.face_groups.sort_unstable();
        self.piece.face_groups.dedup();
    }

    /// Collective. The plan that fills the ghosts of an array of one value a cell.
    pub fn halo(&self, comm: &Comm) -> Halo {
        Halo::new(comm, self.owned, &self.ghosts)
    }

    /// The cell across a face. For an owned cell, and a plain ghost's face at a vertex of one, `None` means the outer boundary.
    #[inline]
    pub fn neighbour(&self, cell: usize, face: usize) -> Option<u32> {
        self.neighbours.get(cell, face)
    }

    /// The face of a cell that has the `other` across it, if there is just one.
    #[inline]
    pub(super) fn only_face_towards(&self, cell: usize, other: u32) -> Option<usize> {
        let (mut found, mut count) = (0, 0);
        for (face, &across) in self.neighbours.of(cell).iter().enumerate() {
            (found, count) = (if across == other { face } else { found }, count + usize::from(across == other));
        }
        (count == 1).then_some(found)
    }

    /// The cells at each point. It is built at each call: only set-up needs it, and it is a third of the mesh's size.
    pub fn incidence(&self) -> Incidence {
        Incidence::new(&self.piece)
    }

    /// Each face of the outer boundary that touches a vertex of an owned cell, ghosts' too. Sorted.
    pub fn boundary_faces(&self) -> &[FaceIndex] {
        &self.boundary_faces
    }

    /// The bounding box of the whole mesh.
    pub fn bounds(&self) -> Bounds {
        self.bounds
    }
}
