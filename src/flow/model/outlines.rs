//! The faces that a map draws as faults and barriers.
//!
//! Each has a number: 0 if it has no name, and else its place from 1 among the case's named barriers and then a deck's
//! faults. The faces of a deck with a throw, but with no fault, have no name.

use std::collections::BTreeMap;

use super::Model;
use crate::formats::MeshGroup;
use crate::mesh::{Connection, FaceIndex, Point};

/// Four corners of a face. One that has fewer repeats some, and one that has more comes in several parts.
pub struct Outline {
    pub cell: usize,
    pub barrier: usize,
    pub corners: [Point; 4],
}

impl Model<'_> {
    fn faults(&self) -> impl Iterator<Item = &MeshGroup> {
        self.rocks.legend.groups.iter().filter(|group| group.of_facets && self.mesh.deck_size.is_some())
    }

    pub fn barrier_names(&self) -> Vec<String> {
        let of_case = self.gauges.iter().filter_map(|gauge| gauge.name.clone());
        of_case.chain(self.faults().map(|fault| fault.name.clone().unwrap_or_default())).collect()
    }

    /// Whether a face joins two columns of a deck, in different layers. Only its first cell says so.
    fn has_throw(&self, face: FaceIndex) -> bool {
        let (mesh, other) = (self.mesh, self.mesh.neighbour(face.cell(), face.face()));
        mesh.deck_size.zip(other).is_some_and(|(size, other)| {
            let cells = [mesh.input_cells[face.cell()], mesh.input_cells[other as usize]];
            let Connection { axis, are_neighbours, ascends } = Connection::new(size, cells);
            axis < 2 && !are_neighbours && ascends
        })
    }

    /// Those of the owned cells.
    pub fn barrier_outlines(&self) -> Vec<Outline> {
        let (mesh, named) = (self.mesh, self.gauges.iter().filter(|gauge| gauge.name.is_some()));
        let listed = (0..if mesh.deck_size.is_some() { mesh.owned } else { 0 })
            .filter(|&cell| !mesh.listed_faces(cell).is_empty());
        let throws = listed.flat_map(|cell| mesh.faces(cell)).filter(|&face| self.has_throw(face));
        let unnamed =
            self.gauges.iter().filter(|gauge| gauge.name.is_none()).flat_map(|gauge| gauge.faces.iter().copied());
        let numbers: BTreeMap<u32, usize> = self
            .faults()
            .zip(1 + named.clone().count()..)
            .flat_map(|(fault, number)| fault.tags.iter().map(move |&tag| (tag, number)))
            .collect();
        let tagged = mesh.face_groups.iter().filter(|on| (on.cell as usize) < mesh.owned);
        let of_faults =
            tagged.filter_map(|on| Some((FaceIndex { cell: on.cell, face: on.face }, *numbers.get(&on.tag)?)));
        let of_named = named.zip(1..).flat_map(|(gauge, number)| gauge.faces.iter().map(move |&face| (face, number)));

        // The parts of a side that a throw has split all have that side's corners. The later number wins.
        let key = |face: FaceIndex| {
            (
                face.cell(),
                if mesh.shape(face.cell()).has_map() { mesh.side(face.cell(), face.face()) } else { face.face() },
            )
        };
        let all = throws.chain(unnamed).map(|face| (face, 0)).chain(of_faults).chain(of_named);
        let sides: BTreeMap<_, _> = all.map(|(face, number)| (key(face), (face, number))).collect();
        let mut outlines = Vec::new();
        for (face, barrier) in sides.into_values() {
            let ring: Vec<Point> = mesh.face_corners(face.cell(), face.face()).collect();
            let parts = (1..ring.len() - 1).step_by(2).map(|k| [0, k, k + 1, (k + 2).min(ring.len() - 1)]);
            let parts = parts.chain((ring.len() == 2).then_some([0, 1, 1, 0]));
            outlines.extend(parts.map(|part| Outline { cell: face.cell(), barrier, corners: part.map(|k| ring[k]) }));
        }
        outlines
    }
}
