//! The terms of the matrix that sound cells share with kept faces. To a vertex block, a port is a pressure boundary
//! whose value is an unknown.

use rayon::prelude::*;

use super::blocks::{Blocks, WORK, Work, corner_fluxes};
use super::layout::{Batch, Outlet};
use super::reduced::drive_by_unit_pressure;
use crate::kernels::f64x8::{F64x8, WIDTH};
use crate::mfmfe::state::{Entry, Linearisation};

/// A port of one lane's block.
#[derive(Clone, Copy)]
struct Port {
    unknown: usize,
    /// The local number of its kept face.
    face: u32,
    /// Whether this rank has its cell, and so adds its flux to that face's row.
    is_owned: bool,
}

impl Blocks {
    pub fn face_entries(&self, at: Linearisation) -> Vec<Entry> {
        let of_run = |index: usize| {
            let (run, mut entries) = (&self.runs[index], Vec::new());
            let batches = run.batches.iter().filter(|batch| !batch.openings.is_empty());
            WORK.with_borrow_mut(|work| {
                batches.for_each(|batch| self.add_entries(index, batch, at, work, &mut entries))
            });
            entries
        };
        (0..self.runs.len()).into_par_iter().flat_map_iter(of_run).collect()
    }

    fn ports_by_lane(&self, index: usize, batch: &Batch) -> [Vec<Port>; WIDTH] {
        let mut ports: [Vec<Port>; WIDTH] = Default::default();
        for opening in &self.runs[index].openings[batch.openings.clone()] {
            if let Outlet::Port { port, face } = opening.outlet {
                let (face, is_owned) = (self.cells as u32 + face, (port as usize) < self.owned_ports);
                ports[opening.lane as usize].push(Port { unknown: opening.unknown.into(), face, is_owned });
            }
        }
        ports
    }

    /// Solves a batch for a unit pressure in each cell, in each kept face, and in all of them at once.
    fn add_entries(&self, index: usize, batch: &Batch, at: Linearisation, work: &mut Work, entries: &mut Vec<Entry>) {
        let (run, ports) = (&self.runs[index], self.ports_by_lane(index, batch));
        let Some(most_ports) = ports.iter().map(Vec::len).max().filter(|&most| most > 0) else { return };
        self.factor_at_unit_density(index, batch, at, work);
        let mut add = |row: u32, column: u32, flux: f64| {
            entries.extend((flux != 0.0 && row != column).then_some(Entry { row, column, value: at.density * flux }));
        };
        let owned_ports = |lane: usize| ports[lane].iter().filter(|port| port.is_owned);

        for slot in (0..batch.slots.len()).map(Some).chain([None]) {
            drive_by_unit_pressure(run, batch, at.conditions, slot, &mut work.flux);
            work.matrix.solve(&mut work.flux);
            for lane in 0..batch.lanes {
                let column = slot.map_or(Entry::ROW_SUM, |slot| run.cells[batch.slots.start + slot][lane]);
                owned_ports(lane).for_each(|port| add(port.face, column, -work.flux[port.unknown].0[lane]));
            }
        }
        for turn in 0..most_ports {
            let driven = |lane: usize| ports[lane].get(turn);
            work.flux.fill(F64x8::ZERO);
            (0..batch.lanes)
                .for_each(|lane| driven(lane).iter().for_each(|port| work.flux[port.unknown].0[lane] = -1.0));
            work.matrix.solve(&mut work.flux);
            for (lane, column) in (0..batch.lanes).filter_map(|lane| Some((lane, driven(lane)?.face))) {
                owned_ports(lane).for_each(|port| add(port.face, column, -work.flux[port.unknown].0[lane]));
            }
            run.each_corner(batch, &(0..self.owned_cells), |lane, _, cell, slot| {
                if let Some(port) = driven(lane) {
                    add(cell as u32, port.face, corner_fluxes(slot, &work.flux, lane).iter().sum());
                }
            });
        }
    }
}
