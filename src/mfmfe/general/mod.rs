//! The fluxes of general cells. Each is one large corner, between its own pressure and those of its faces.

mod conductance;

use std::ops::Range;

use conductance::{Conductance, Facet};
use rayon::prelude::*;

use super::boundary::{Condition, OpenFaces, linearised, settle_leaks};
use super::corner::rise;
use super::sides::{Beyond, Sides};
use super::state::{Entry, Linearisation, OutflowPart, State};
use crate::mesh::vector::{dot, norm, scale, sub};

/// A port or an open sub-face of a general cell.
#[derive(Clone, Copy)]
struct Contact {
    /// Which of the cell's faces it is on.
    face: u32,
    /// Its point less the cell's centre, times gravity.
    fall: f64,
}

struct GeneralCell {
    cell: usize,
    /// Its contacts are these open sub-faces, and then these ports.
    open: Range<usize>,
    ports: Range<usize>,
    contacts: Vec<Contact>,
    /// The kept face of each port.
    kept: Vec<u32>,
    /// `W / μ`, with its closed faces and its barriers.
    conductance: Conductance,
    is_exact: bool,
}

impl GeneralCell {
    fn new(sides: &Sides, cell: usize) -> Self {
        let (mesh, medium, centre) = (sides.mesh, sides.medium, sides.mesh.centre(cell));
        let of_cell = |list: &OpenFaces| list.sub_faces_before(cell)..list.sub_faces_before(cell + 1);
        let (open, ports) = (of_cell(sides.open), of_cell(sides.ports));
        let (mut facets, mut faces) = (Vec::new(), Vec::new());
        for (list, range) in [(sides.open, open.clone()), (sides.ports, ports.clone())] {
            facets.extend(
                list.sub_faces()[range.clone()]
                    .iter()
                    .map(|part| Facet { area: part.area, offset: sub(part.point, centre) }),
            );
            faces.extend(range.map(|part| list.face_of(part)));
        }
        let closed =
            mesh.faces(cell).filter(|&face| matches!(sides.beyond(face), Beyond::Closed)).map(|face| mesh.face(face));
        let closed = closed.filter(|face| face.area != [0.0; 3]);
        facets.extend(
            closed.map(|face| Facet { area: scale(face.area, medium.thickness), offset: sub(face.point, centre) }),
        );

        let volume = mesh.volume(cell) * medium.thickness;
        let (conductance, is_exact) = Conductance::new(&facets, &medium.permeability[cell], volume, mesh.dimension);
        let mut conductance = conductance.close_from(faces.len()).times(1.0 / medium.viscosity);
        for (at, &face) in faces.iter().enumerate() {
            let Some(barrier) = medium.barriers.get(face) else { continue };
            let share = norm(facets[at].area) / (medium.thickness * norm(mesh.face(face).area));
            conductance.scale_resistance(at, barrier.scale);
            conductance.add_resistance(at, barrier.resistance / share);
        }
        let contacts = faces
            .iter()
            .zip(&facets)
            .map(|(face, facet)| Contact { face: face.face, fall: dot(facet.offset, medium.gravity) });
        let kept = sides.face_of_port[ports.clone()].to_vec();
        Self { cell, open, ports, contacts: contacts.collect(), kept, conductance, is_exact }
    }

    /// The drop in pressure towards each contact, less that of a fluid at rest.
    fn drops(&self, state: &State, drops: &mut Vec<f64>) {
        let (pressure, density) = (state.pressure[self.cell], state.density[self.cell]);
        let outside = state.conditions[self.open.clone()].iter().map(|condition| match *condition {
            Condition::Pressure { outside, .. } => outside,
            Condition::Outflow(_) => pressure,
        });
        let beyond = outside.chain(self.kept.iter().map(|&face| state.face_pressure[face as usize]));
        drops.clear();
        drops.extend(
            beyond
                .zip(&self.contacts)
                .map(|(beyond, contact)| (pressure - beyond) + rise(density * contact.fall, state.compressibility)),
        );
    }

    /// Its conductance with the boundary's conditions, of which the `stopped` leaks are at their floor.
    fn with_boundary(&self, state: &State, stopped: &[bool]) -> Conductance {
        let mut conductance = self.conductance.clone().times(state.density[self.cell]);
        for (at, condition) in state.conditions[self.open.clone()].iter().enumerate() {
            match (*condition, condition.least_outflow().filter(|_| stopped[at])) {
                (Condition::Outflow(flux), _) | (_, Some(flux)) => conductance.prescribe(at, flux),
                (Condition::Pressure { resistance, .. }, None) => conductance.add_resistance(at, resistance),
            }
        }
        conductance
    }

    /// Which of its open sub-faces are leaks at their floor: those that would give more if they were let.
    fn stopped_leaks(&self, state: &State, drops: &[f64]) -> Vec<bool> {
        let (conditions, mut stopped) = (&state.conditions[self.open.clone()], vec![false; self.open.len()]);
        settle_leaks(&mut stopped, |stopped, wrong| {
            for (at, condition) in conditions.iter().enumerate().filter(|(_, leak)| leak.least_outflow().is_some()) {
                let mut others = stopped.to_vec();
                others[at] = false;
                let stops = condition.stopped_outflow(self.with_boundary(state, &others).flux(at, drops)).is_some();
                wrong.extend((stops != stopped[at]).then_some(at));
            }
        });
        stopped
    }

    /// Calls `visit(contact, its flux)` for each contact. `drops` is work space.
    fn each_flux(&self, state: &State, drops: &mut Vec<f64>, mut visit: impl FnMut(usize, f64)) {
        self.drops(state, drops);
        if self.open.is_empty() {
            (0..drops.len()).for_each(|at| visit(at, state.density[self.cell] * self.conductance.flux(at, drops)));
        } else {
            let conductance = self.with_boundary(state, &self.stopped_leaks(state, drops));
            (0..drops.len()).for_each(|at| visit(at, conductance.flux(at, drops)));
        }
    }

    /// How its fluxes grow with the drops.
    fn linearised(&self, at: Linearisation) -> Conductance {
        let stopped = at.leaks_at.filter(|_| !self.open.is_empty()).map(|state| {
            let mut drops = Vec::new();
            self.drops(&state, &mut drops);
            self.stopped_leaks(&state, &drops)
        });
        let mut conductance = self.conductance.clone().times(at.density);
        for (contact, condition) in at.conditions[self.open.clone()].iter().enumerate() {
            let is_stopped = stopped.as_ref().is_some_and(|stopped| stopped[contact]);
            match *condition {
                Condition::Outflow(_) => conductance.prescribe(contact, 0.0),
                Condition::Pressure { resistance, .. } => {
                    conductance.add_resistance(contact, linearised(resistance, is_stopped))
                }
            }
        }
        conductance.times(at.factor(self.cell))
    }

    /// Its terms of the matrix. A port's flux leaves the cell, and enters the kept face numbered from `first_face`.
    fn entries(&self, at: Linearisation, first_face: u32) -> Vec<Entry> {
        let (conductance, open, cell) = (self.linearised(at), self.open.len(), self.cell as u32);
        let rows = || (0..self.contacts.len()).map(|contact| conductance.row(contact));
        let faces = || self.kept.iter().map(|face| first_face + face);
        let held = |row: &[f64]| row[..open].iter().sum::<f64>();
        let mut entries = vec![Entry { row: cell, column: Entry::ROW_SUM, value: rows().map(held).sum() }];
        for ((port, face), row) in (open..).zip(faces()).zip(rows().skip(open)) {
            entries.push(Entry { row: cell, column: face, value: -rows().map(|row| row[port]).sum::<f64>() });
            entries.push(Entry { row: face, column: cell, value: -row.iter().sum::<f64>() });
            entries.extend((open > 0).then(|| Entry { row: face, column: Entry::ROW_SUM, value: -held(row) }));
            let others = faces().zip(&row[open..]).filter(|(other, _)| *other != face);
            entries.extend(others.map(|(column, &value)| Entry { row: face, column, value }));
        }
        entries
    }
}

/// This rank's general cells.
pub struct GeneralCells {
    cells: Vec<GeneralCell>,
    /// The local number of the first kept face.
    first_face: u32,
}

impl GeneralCells {
    pub fn new(sides: &Sides) -> Self {
        let candidates = if sides.kinds.general_cells > 0 { sides.mesh.owned } else { 0 };
        let general = (0..candidates).into_par_iter().filter(|&cell| sides.kinds.is_general(cell));
        Self {
            cells: general.map(|cell| GeneralCell::new(sides, cell)).collect(),
            first_face: sides.mesh.count() as u32,
        }
    }

    /// How many of them are not exact for a linear pressure.
    pub fn inexact(&self) -> usize {
        self.cells.iter().filter(|cell| !cell.is_exact).count()
    }

    fn among(&self, cells: Range<usize>) -> &[GeneralCell] {
        let before = |cell: usize| self.cells.partition_point(|general| general.cell < cell);
        &self.cells[before(cells.start)..before(cells.end)]
    }

    pub fn add_outflow(&self, state: State, part: &mut OutflowPart) {
        let mut drops = Vec::new();
        for general in self.among(part.cells.clone()) {
            let at = general.cell - part.cells.start;
            general.each_flux(&state, &mut drops, |contact, flux| {
                part.net[at] += flux;
                part.gross[at] += flux.abs();
                match contact.checked_sub(general.open.len()) {
                    None => part.boundary.set(general.open.start + contact, flux),
                    Some(port) => part.ports.set(general.ports.start + port, flux),
                }
            });
        }
    }

    /// Adds to the flux of each of a cell's faces.
    pub fn add_face_fluxes(&self, state: State, cell: usize, fluxes: &mut [f64]) {
        for general in self.among(cell..cell + 1) {
            general.each_flux(&state, &mut Vec::new(), |contact, flux| {
                fluxes[general.contacts[contact].face as usize] += flux
            });
        }
    }

    pub fn entries(&self, at: Linearisation) -> Vec<Entry> {
        self.cells.par_iter().flat_map_iter(|cell| cell.entries(at, self.first_face)).collect()
    }
}
