//! Watches a confined aquifer for a head that is drawn below the floor of its cell, where it cannot be confined.
//!
//! A floor counts only if some head has been above it. So a case whose heads are drawdowns from 0 is left in peace.

use rayon::prelude::*;

use crate::case::Case;
use crate::flow::model::Model;
use crate::flow::solve::equations::Equations;
use crate::kernels::sums::tabulate;
use crate::mesh::vector::dot;
use crate::mesh::{Mesh, Point};

/// So many cells share one bound on their floors.
const RUN: usize = 64;
/// Differences of less than this share of the mesh's height do not count.
const NOTICEABLE: f64 = 0.01;

/// The worst so far, in metres. Checkpoints store it in this order.
#[repr(C)]
#[derive(Clone, Copy, bytemuck::Pod, bytemuck::Zeroable)]
pub struct Record {
    highest_head: f64,
    /// How far a head has been below its floor; when, and the serial of its cell.
    depth: f64,
    time: f64,
    serial: f64,
}

pub struct Floors {
    pub record: Record,
    /// Zero if there is nothing to watch.
    up: Point,
    weight: f64,
    /// The highest floor in each run of owned cells.
    highest: Vec<f64>,
    cell: Option<String>,
}

/// The elevation of a cell's lowest vertex.
fn floor(mesh: &Mesh, up: Point, cell: usize) -> f64 {
    mesh.vertices(cell).iter().map(|&point| dot(up, mesh.points[point as usize])).fold(f64::INFINITY, f64::min)
}

impl Floors {
    pub fn new(case: &Case, mesh: &Mesh) -> Self {
        let water = case.groundwater.as_ref().filter(|_| case.exact.is_none() && !case.has_water_table());
        let (up, weight) = water.map_or(([0.0; 3], 1.0), |water| (water.up(mesh.dimension), water.weight));
        let runs = if up == [0.0; 3] { 0 } else { mesh.owned.div_ceil(RUN) };
        let highest = tabulate(runs, |run| {
            (run * RUN..mesh.owned.min((run + 1) * RUN)).map(|cell| floor(mesh, up, cell)).fold(f64::MIN, f64::max)
        });
        Self {
            record: Record { highest_head: f64::MIN, ..bytemuck::Zeroable::zeroed() },
            up,
            weight,
            highest,
            cell: None,
        }
    }

    /// Collective. Judges the state at time `t`.
    pub fn watch(&mut self, equations: &Equations, t: f64) {
        if self.up == [0.0; 3] {
            return;
        }
        let (Model { comm, mesh, fluid, .. }, up, weight) = (&equations.model, self.up, self.weight);
        let (pressures, head) = (&equations.pseudo()[..mesh.owned], |pressure: f64| (pressure + fluid.datum) / weight);
        let ends = |run: &[f64]| run.iter().fold([f64::MAX, f64::MIN], |[low, high], &p| [low.min(p), high.max(p)]);
        let ends: Vec<[f64; 2]> = pressures.par_chunks(RUN).map(ends).collect();
        let outside = equations.conditions.boundaries.pressure_range(comm);
        let highest = comm.max(ends.iter().chain(&outside).fold(f64::MIN, |highest, [_, high]| highest.max(*high)));
        self.record.highest_head = self.record.highest_head.max(head(highest));

        let margin = NOTICEABLE * dot(up.map(f64::abs), mesh.bounds().size());
        let (mut depth, mut serial) = (self.record.depth.max(margin), u64::MAX);
        for (run, ([low, _], highest)) in ends.iter().zip(&self.highest).enumerate() {
            if highest.min(self.record.highest_head - margin) - head(*low) <= depth {
                continue;
            }
            for cell in run * RUN..mesh.owned.min((run + 1) * RUN) {
                let floor = floor(mesh, up, cell);
                if floor < self.record.highest_head - margin && floor - head(pressures[cell]) > depth {
                    (depth, serial) = (floor - head(pressures[cell]), mesh.serials[cell]);
                }
            }
        }
        let deepest = comm.max(depth);
        if deepest > self.record.depth.max(margin) {
            let serial = comm.min(if depth == deepest { serial as i64 } else { i64::MAX }) as f64;
            self.record = Record { depth: deepest, time: t, serial, ..self.record };
            self.name_cell(&equations.model);
        }
    }

    /// Collective. Call it when the record has been restored.
    pub fn name_cell(&mut self, Model { comm, mesh, .. }: &Model) {
        let name = || mesh.name_first(comm, mesh.owned, |cell| mesh.serials[cell] == self.record.serial as u64);
        self.cell = (self.record.depth > 0.0).then(name).flatten();
    }

    pub fn warning(&self) -> Option<String> {
        let (Record { depth, time, .. }, cell) = (self.record, self.cell.as_ref()?);
        let when = if time > 0.0 { format!(" at time {time} s") } else { String::new() };
        Some(format!(
            "the head in {cell}{when} is {depth:.2} m below the cell's floor, but the cell still counts as full of \
             water. If the aquifer is unconfined, set rock.water_table = true"
        ))
    }
}
