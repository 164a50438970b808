//! The faces of the owned cells, one after another: which are side faces, and their two-point conductances when wet.

use std::ops::Range;

use rayon::prelude::*;

use crate::mesh::vector::{dot, norm};
use crate::mesh::{FaceIndex, FaceTable, Mesh, Point};
use crate::mfmfe::{Medium, Method, half_conductances};

/// A face is a top or a bottom if its normal has this vertical part, or if it covers this share of its cell on the map.
const LEVEL: f64 = 0.5;

/// One cell's side of a face.
#[derive(Clone, Copy)]
pub struct Slot {
    /// In kg/s/Pa: to the cell across, or else to the face itself.
    pub conductance: f64,
    other: u32,
    /// Only the wet part of such a face conducts.
    pub is_side: bool,
}

/// An open face.
pub struct Opening {
    pub cell: usize,
    pub slot: usize,
    pub sub_faces: Range<usize>,
}

/// A way from a cell to a kept face.
pub struct Port {
    pub cell: usize,
    pub slot: usize,
    pub kept_face: usize,
    pub conductance: f64,
}

pub struct Faces {
    /// Where each cell's slots start, and where the last ones end.
    pub starts: Vec<u32>,
    pub slots: Vec<Slot>,
    /// Sorted.
    pub openings: Vec<Opening>,
    /// In the order of [`Method::ports`].
    pub ports: Vec<Port>,
}

impl Slot {
    /// The cell across, unless the face is an outer or a closed one.
    #[inline]
    pub fn other(&self) -> Option<usize> {
        (self.other != u32::MAX).then_some(self.other as usize)
    }
}

impl Faces {
    /// `up` is zero in a plan view.
    pub fn new(mesh: &Mesh, medium: &Medium, method: &Method, density: f64, up: Point) -> Self {
        let halves = FaceTable::new(mesh, |cell| {
            let on_map = 0.5 * mesh.face_areas(cell).map(|area| dot(area, up).abs()).sum::<f64>();
            let conductance = half_conductances(mesh, medium, cell);
            move |face: FaceIndex| {
                let geometry = mesh.face(face);
                let of_rock = conductance(face, geometry).recip();
                let resistance = medium.barriers.get(face).filter(|barrier| !barrier.is_closed());
                let is_side = dot(geometry.area, up).abs() <= LEVEL * norm(geometry.area).min(on_map);
                (resistance.map_or(of_rock, |barrier| barrier.in_series(of_rock)) / density, is_side)
            }
        });
        let slot = |face: FaceIndex| {
            let (resistance, is_side) = halves[face];
            let across = mesh.across(face).filter(|_| !medium.barriers.closes(face));
            let (beyond, is_side_there) = across.map_or((0.0, true), |other| halves[other]);
            let conductance = Some((resistance + beyond).recip()).filter(|value| value.is_finite()).unwrap_or(0.0);
            Slot { conductance, other: across.map_or(u32::MAX, |other| other.cell), is_side: is_side && is_side_there }
        };
        let mut starts = vec![0];
        (0..mesh.owned).for_each(|cell| starts.push(starts[cell] + mesh.face_count(cell) as u32));
        let slots = (0..mesh.owned).into_par_iter().flat_map_iter(|cell| mesh.faces(cell).map(&slot)).collect();
        let mut faces = Self { starts, slots, openings: Vec::new(), ports: Vec::new() };
        for (face, sub_faces) in method.open().owned_faces() {
            faces.openings.push(Opening { cell: face.cell(), slot: faces.slot_of(face), sub_faces });
        }
        for (face, parts, kept_face) in method.ports() {
            let conductance = halves[face].0.recip() / parts as f64;
            faces.ports.push(Port { cell: face.cell(), slot: faces.slot_of(face), kept_face, conductance });
        }
        faces
    }

    #[inline]
    pub fn slot_of(&self, face: FaceIndex) -> usize {
        self.starts[face.cell()] as usize + face.face()
    }

    /// The places of an owned cell's slots.
    #[inline]
    pub fn of(&self, cell: usize) -> Range<usize> {
        self.starts[cell] as usize..self.starts[cell + 1] as usize
    }

    /// For each face that leads from an owned cell to another: its place, its slot, and that cell.
    #[inline]
    pub fn inner(&self, cell: usize) -> impl Iterator<Item = (usize, &Slot, usize)> {
        self.of(cell).zip(&self.slots[self.of(cell)]).filter_map(|(at, slot)| Some((at, slot, slot.other()?)))
    }
}
