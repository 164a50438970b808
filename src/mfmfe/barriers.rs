//! Inner faces that resist flow more than the rock on their two sides does, or less.
//!
//! With `T` the face's two-point conductance, a multiplier `m < 1` is a resistance `(1/m − 1)/T` in series, of which each
//! side takes half. For `m > 1`, the face's row and column of each side's resistance are scaled by `1/√m`, which keeps
//! that definite. On a box both give `m T`.

use bytemuck::{Pod, Zeroable};

use super::unknowns::of_ghost_faces;
use crate::mesh::{FaceIndex, Mesh};
use crate::parallel::Comm;

/// What a barrier does to one side of a face.
#[repr(C)]
#[derive(Clone, Copy, Debug, Pod, Zeroable)]
pub struct FaceBarrier {
    /// What it adds to that side's `M`, for the whole face.
    pub resistance: f64,
    pub scale: f64,
}

impl FaceBarrier {
    /// `resistance` is in series with the rock, whose own two-point resistance across the face is `of_rock`.
    pub fn new(multiplier: f64, resistance: f64, of_rock: f64) -> Self {
        let added = if multiplier < 1.0 { (1.0 / multiplier - 1.0) * of_rock } else { 0.0 };
        Self { resistance: 0.5 * (added + resistance), scale: multiplier.max(1.0).sqrt().recip() }
    }

    pub fn is_closed(&self) -> bool {
        self.resistance.is_infinite()
    }

    /// The two-point resistance of one side, with the barrier.
    pub fn in_series(&self, of_side: f64) -> f64 {
        self.scale * self.scale * of_side + self.resistance
    }
}

/// The barriers on the faces of owned and ghost cells.
#[derive(Default)]
pub struct Barriers {
    /// Sorted.
    on_faces: Vec<(FaceIndex, FaceBarrier)>,
    /// Where those of each cell start, and where the last end. Empty if there are none.
    starts: Vec<u32>,
    /// Whether any rank has one.
    pub exist: bool,
}

impl Barriers {
    /// Collective. Takes those of the owned cells' faces, sorted. The two sides of a face must have the same.
    pub fn new(comm: &Comm, mesh: &Mesh, owned: Vec<(FaceIndex, FaceBarrier)>) -> Self {
        let exist = comm.any(!owned.is_empty());
        let ghosts = if exist { of_ghost_faces(&mesh.halo(comm), &owned) } else { Vec::new() };
        let mut barriers = Self { on_faces: [owned, ghosts].concat(), starts: Vec::new(), exist };
        barriers.index();
        barriers
    }

    /// Of several for one face, the first holds.
    fn index(&mut self) {
        self.on_faces.sort_by_key(|(face, _)| *face);
        self.on_faces.dedup_by_key(|(face, _)| *face);
        self.starts.clear();
        for (at, (face, _)) in (0..).zip(&self.on_faces) {
            self.starts.resize(face.cell() + 1, at);
        }
        self.starts.extend((!self.is_empty()).then_some(self.on_faces.len() as u32));
    }

    #[inline]
    pub fn of_cell(&self, cell: usize) -> &[(FaceIndex, FaceBarrier)] {
        self.starts.get(cell..cell + 2).map_or(&[], |run| &self.on_faces[run[0] as usize..run[1] as usize])
    }

    /// Collective. Closes some faces of owned and ghost cells. Any of them may then be an open face instead.
    pub fn close(&mut self, comm: &Comm, faces: impl Iterator<Item = FaceIndex>) {
        self.on_faces.splice(..0, faces.map(|face| (face, FaceBarrier { resistance: f64::INFINITY, scale: 1.0 })));
        self.index();
        self.exist = comm.any(!self.is_empty());
    }

    #[inline]
    pub fn is_empty(&self) -> bool {
        self.on_faces.is_empty()
    }

    #[inline]
    pub fn get(&self, face: FaceIndex) -> Option<&FaceBarrier> {
        self.of_cell(face.cell()).iter().find(|(own, _)| own.face == face.face).map(|(_, barrier)| barrier)
    }

    #[inline]
    pub fn closes(&self, face: FaceIndex) -> bool {
        self.get(face).is_some_and(FaceBarrier::is_closed)
    }

    pub fn faces(&self) -> impl Iterator<Item = FaceIndex> {
        self.on_faces.iter().map(|(face, _)| *face)
    }
}
