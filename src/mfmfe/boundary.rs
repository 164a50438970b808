//! The outer faces through which fluid can pass, and what holds on them. All others are closed.

use std::ops::Range;

use super::corner::{pressure_point, sub_face_area};
use super::kinds::CellKinds;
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
const STOPPED_LEAK: f64 = 1e-6;
/// The rounds in which [`settle_leaks`] changes all wrong leaks at once, and those after which round-off is to blame.
const BOLD_ROUNDS: usize = 4;
const MOST_ROUNDS: usize = 200;

impl Condition {
    pub fn pressure(outside: f64) -> Self {
        Self::Pressure { outside, resistance: 0.0, floor: f64::NEG_INFINITY }
    }

    /// The flux of a leak that is at its floor, if its `flux` would otherwise be no more than that.
    #[inline]
    pub fn stopped_outflow(&self, flux: f64) -> Option<f64> {
        self.least_outflow().filter(|&least| flux <= least)
    }

    /// The flux of a sub-face that meets no other, from the `drop` in pressure between its cell and the outside and the
    /// resistance `of_rock` on the way. Also tells whether it is a leak at its floor.
    #[inline]
    pub fn two_point_outflow(&self, drop: impl FnOnce(f64) -> f64, of_rock: f64) -> (f64, bool) {
        match *self {
            Self::Outflow(flux) => (flux, false),
            Self::Pressure { outside, resistance, .. } => {
                let flux = drop(outside) / (of_rock + resistance);
                self.stopped_outflow(flux).map_or((flux, false), |least| (least, true))
            }
        }
    }

    /// How that flux grows with the cell's pressure.
    #[inline]
    pub fn two_point_slope(&self, of_rock: f64, is_stopped: bool) -> f64 {
        match *self {
            Self::Outflow(_) => 0.0,
            Self::Pressure { resistance, .. } => 1.0 / (of_rock + linearised(resistance, is_stopped)),
        }
    }

    /// The least outward flux of a leak, which it has once the pressure inside is at its floor.
    pub fn least_outflow(&self) -> Option<f64> {
        match *self {
            Self::Pressure { outside, resistance, floor } if floor.is_finite() => Some((floor - outside) / resistance),
            _ => None,
        }
    }
}

/// The resistance that the Jacobian gives a leak.
#[inline]
pub fn linearised(resistance: f64, is_stopped: bool) -> f64 {
    if is_stopped { resistance / STOPPED_LEAK } else { resistance }
}

/// Finds which of some coupled leaks are at their floor. `try_out(stopped, wrong)` solves with a guess, and lists the
/// leaks that its result contradicts; it is last called with the answer. Changing only the first of these is sure to
/// end (Murty, 1974), and changing all is quicker while it works.
pub fn settle_leaks(stopped: &mut [bool], mut try_out: impl FnMut(&[bool], &mut Vec<usize>)) {
    let mut wrong = Vec::new();
    for round in 0..=MOST_ROUNDS {
        wrong.clear();
        try_out(stopped, &mut wrong);
        if wrong.is_empty() || round == MOST_ROUNDS {
            return;
        }
        wrong.iter().take(if round < BOLD_ROUNDS { wrong.len() } else { 1 }).for_each(|&leak| stopped[leak] ^= true);
    }
}

/// A part of a face that has one flux: the face at one of its vertices, or else the whole face.
#[derive(Clone, Copy, Debug)]
pub struct SubFace {
    pub cell: u32,
    /// Which of the listed faces it is part of.
    pub face: u32,
    /// Where it sees pressure.
    pub point: Point,
    /// Outward, and as long as its area.
    pub area: Point,
}

/// The point and the area vector of each sub-face of a sound cell's face, in the order of its vertices.
pub fn at_vertices(mesh: &Mesh, face: FaceIndex) -> impl Iterator<Item = (Point, Point)> {
    let geometry = mesh.cell(face.cell());
    geometry.shape.faces()[face.face()].iter().map(move |&corner| {
        let (corner, shape) = (corner as usize, geometry.shape);
        let edge = shape.corners()[corner].edge_leaving(face.face());
        let offset = pressure_point(mesh, (shape, face.cell()), corner, edge);
        (add(geometry.vertices[corner], offset), sub_face_area(&geometry, corner, edge))
    })
}

/// Some faces of owned and ghost cells, and their sub-faces, in the order of the cells.
pub struct OpenFaces {
    faces: Vec<FaceIndex>,
    /// Where each face's sub-faces start, and where the last ones end.
    starts: Vec<u32>,
    sub_faces: Vec<SubFace>,
    owned_cells: usize,
    thickness: f64,
}

impl OpenFaces {
    pub(super) fn empty(mesh: &Mesh, thickness: f64) -> Self {
        Self { faces: Vec::new(), starts: vec![0], sub_faces: Vec::new(), owned_cells: mesh.owned, thickness }
    }

    /// `faces` are sorted.
    pub fn new(mesh: &Mesh, kinds: &CellKinds, thickness: f64, faces: impl IntoIterator<Item = FaceIndex>) -> Self {
        let mut open = Self::empty(mesh, thickness);
        for face in faces {
            if kinds.has_sub_faces(face.cell()) {
                open.push(face, at_vertices(mesh, face));
            } else {
                open.push(face, [mesh.face(face)].map(|whole| (whole.point, whole.area)));
            }
        }
        open
    }

    /// Adds the next face, with the point and the area vector of each of its parts.
    pub(super) fn push(&mut self, face: FaceIndex, parts: impl IntoIterator<Item = (Point, Point)>) {
        debug_assert!(self.faces.last() < Some(&face));
        let (cell, index, thickness) = (face.cell, self.faces.len() as u32, self.thickness);
        let sub_face = |(point, area)| SubFace { cell, face: index, point, area: scale(area, thickness) };
        self.sub_faces.extend(parts.into_iter().map(sub_face));
        self.faces.push(face);
        self.starts.push(self.sub_faces.len() as u32);
    }

    pub fn sub_faces(&self) -> &[SubFace] {
        &self.sub_faces
    }

    pub fn owned_sub_faces(&self) -> &[SubFace] {
        &self.sub_faces[..self.sub_faces_before(self.owned_cells)]
    }

    /// The faces of owned cells, each with its sub-faces.
    pub fn owned_faces(&self) -> impl Iterator<Item = (FaceIndex, Range<usize>)> {
        let all = self.faces.iter().zip(self.starts.windows(2));
        all.take_while(|(face, _)| face.cell() < self.owned_cells)
            .map(|(&face, ends)| (face, ends[0] as usize..ends[1] as usize))
    }

    /// How many sub-faces belong to the cells before `cell`.
    pub fn sub_faces_before(&self, cell: usize) -> usize {
        self.sub_faces.partition_point(|sub_face| (sub_face.cell as usize) < cell)
    }

    pub(super) fn face_of(&self, sub_face: usize) -> FaceIndex {
        self.faces[self.sub_faces[sub_face].face as usize]
    }

    /// The sub-faces of a face, if it is listed.
    pub(super) fn sub_faces_of(&self, face: FaceIndex) -> Option<Range<usize>> {
        let at = self.faces.binary_search(&face).ok()?;
        Some(self.starts[at] as usize..self.starts[at + 1] as usize)
    }
}
