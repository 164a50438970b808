//! The faces of the owned cells, one after another: which are side faces, and their two-point conductances when wet.

use std::ops::Range;

use rayon::prelude::*;

use crate::kernels::sums::CHUNK;
use crate::mesh::vector::{dot, norm};
use crate::mesh::{FaceIndex, FaceTable, Mesh, Point};
use crate::mfmfe::{Conductances, Medium, Method};

/// A face is a top or a bottom if its normal has this vertical part, or if it covers this share of its cell on the map.
const LEVEL: f64 = 0.5;

/// One cell's side of a face.
#[derive(Clone, Copy)]
pub struct Slot {
    /// In kg/s/Pa: to the cell across, or else to an open face itself.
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

/// Tells whether a face of an owned cell is a side face. Those of layers over a plan are known without their geometry.
fn side_faces(mesh: &Mesh, up: Point) -> impl Fn(FaceIndex) -> bool + Sync {
    let are_steep = (!mesh.is_layered()).then(|| {
        FaceTable::new(mesh, |cell, faces, are_steep| {
            let on_map = mesh.shadow(cell, up);
            are_steep.extend(faces.iter().map(|face| dot(face.area, up).abs() <= LEVEL * norm(face.area).min(on_map)));
        })
    });
    move |face| match &are_steep {
        Some(are_steep) => are_steep[face] && mesh.across(face).is_none_or(|other| are_steep[other]),
        None => !mesh.is_top_or_bottom(face.cell(), face.face()),
    }
}

/// The resistance between each face and its cell's centre, at unit density and with its share of any barrier.
fn resistances(mesh: &Mesh, medium: &Medium) -> FaceTable<f64> {
    FaceTable::new(mesh, |cell, faces, resistances| {
        let conductances = Conductances::new(mesh, medium, cell);
        for (face, geometry) in mesh.faces(cell).zip(faces) {
            let of_rock = conductances.of(face, geometry).recip();
            let barrier = medium.barriers.get(face).filter(|barrier| !barrier.is_closed());
            resistances.push(barrier.map_or(of_rock, |barrier| barrier.in_series(of_rock)));
        }
    })
}

/// The slots of all owned cells, each cell's from `fill`.
fn slots(starts: &[u32], fill: impl Fn(usize, &mut [Slot]) + Sync) -> Vec<Slot> {
    let (owned, closed) = (starts.len() - 1, Slot { conductance: 0.0, other: u32::MAX, is_side: true });
    let mut slots = vec![closed; starts[owned] as usize];
    let mut rest = &mut slots[..];
    let with_room = |first: usize| {
        let end = owned.min(first + CHUNK);
        (first..end, rest.split_off_mut(..(starts[end] - starts[first]) as usize).unwrap_or_default())
    };
    (0..owned).step_by(CHUNK).map(with_room).collect::<Vec<_>>().into_par_iter().for_each(|(cells, mut room)| {
        for cell in cells {
            fill(cell, room.split_off_mut(..(starts[cell + 1] - starts[cell]) as usize).unwrap_or_default());
        }
    });
    slots
}

impl Faces {
    /// `up` is zero in a plan view.
    pub fn new(mesh: &Mesh, medium: &Medium, method: &Method, density: f64, up: Point) -> Self {
        let mut starts = vec![0];
        (0..mesh.owned).for_each(|cell| starts.push(starts[cell] + mesh.face_count(cell) as u32));
        // A method of two-point fluxes has the resistances already.
        let (connections, barriers) = (method.connections(), medium.barriers);
        let (is_side, halves) = (side_faces(mesh, up), connections.is_none().then(|| resistances(mesh, medium)));
        let conductance = |resistance: f64| Some(density / resistance).filter(|value| value.is_finite()).unwrap_or(0.0);
        let slots = slots(&starts, |cell, slots| {
            for (face, slot) in mesh.faces(cell).zip(&mut *slots) {
                slot.is_side = is_side(face);
                if let Some(halves) = &halves {
                    let across = mesh.across(face).filter(|_| !barriers.closes(face));
                    slot.conductance = conductance(halves[face] + across.map_or(0.0, |other| halves[other]));
                    slot.other = across.map_or(u32::MAX, |other| other.cell);
                }
            }
            for (face, other, resistance) in connections.into_iter().flat_map(|all| all.resistances(cell)) {
                slots[face].conductance += conductance(resistance);
                slots[face].other = other.unwrap_or(u32::MAX);
            }
        });
        let mut faces = Self { starts, slots, openings: Vec::new(), ports: Vec::new() };
        for (face, sub_faces) in method.open().owned_faces() {
            faces.openings.push(Opening { cell: face.cell(), slot: faces.slot_of(face), sub_faces });
        }
        for (face, parts, kept_face) in method.ports() {
            let halves = halves.as_ref().expect("only multipoint fluxes keep faces");
            let conductance = density / halves[face] / parts as f64;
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
