//! Pressures at points, and how far they are from observations.
//!
//! A probe's pressure is `p_cell + ∇p·(x − c)`, with `∇p = ρ g − μ K⁻¹ u` averaged over the cell's corners. Each has
//! the permeability that made its flux.

use crate::case::{Case, Measured, Probe};
use crate::error::Result;
use crate::flow::model::rock::{Properties, Rocks};
use crate::flow::model::sources::locate;
use crate::flow::solve::equations::Equations;
use crate::mesh::vector::{dot, sub};
use crate::mesh::{Mesh, Point};
use crate::mfmfe::{CellFluxes, Medium, Rule, mean_flux_density, tensor};
use crate::parallel::Comm;

/// A probe in one of this rank's cells.
struct Placed {
    probe: usize,
    cell: usize,
    /// `x − c`.
    offset: Point,
    /// What each sub-face's flux adds to `(x − c)·K⁻¹ ρ u`.
    drags: CellFluxes,
}

pub struct Probes<'a> {
    case: &'a Case,
    placed: Vec<Placed>,
    /// Each probe's pressure less the datum, when last read.
    pub pressures: Vec<f64>,
    /// For each probe: its value at time 0 and at the last reading, the sum of squared misfits, and their number.
    pub fits: Vec<[f64; 4]>,
}

impl<'a> Probes<'a> {
    /// Collective.
    pub fn new(
        comm: &Comm,
        case: &'a Case,
        mesh: &Mesh,
        (rocks, properties): (&Rocks, &Properties),
        rule: Rule,
    ) -> Result<Self> {
        let found = locate(comm, mesh, case.probes.iter().map(|probe| (probe.at, &probe.origin)))?;
        let mine = found.into_iter().enumerate().filter(|(_, found)| found.rank == comm.rank());
        let placed = mine.map(|(probe, found)| {
            let (cell, geometry) = (found.cell, mesh.cell(found.cell));
            let (offset, mut drags) = (sub(case.probes[probe].at, geometry.centre()), CellFluxes::default());
            for corner in 0..geometry.shape.vertex_count() {
                let permeability = match rule {
                    Rule::Symmetric => rocks.at_corner(mesh, cell, Medium::corner_point(&geometry, corner)),
                    Rule::NonSymmetric => properties.permeability[cell],
                };
                let drag = tensor::apply(&tensor::inverse(&permeability, mesh.dimension), offset);
                for edge in 0..mesh.dimension {
                    let mut unit = CellFluxes::default();
                    unit[corner][edge] = 1.0 / case.mesh.thickness;
                    drags[corner][edge] = dot(mean_flux_density(&geometry, &unit), drag);
                }
            }
            Placed { probe, cell, offset, drags }
        });
        let count = case.probes.len();
        Ok(Self { case, placed: placed.collect(), pressures: vec![0.0; count], fits: vec![[0.0; 4]; count] })
    }

    /// A pressure of the solver, in the unit of a probe's observations.
    fn as_observed(&self, probe: &Probe, pressure: f64) -> f64 {
        let fluid = &self.case.fluid;
        match probe.observations.as_ref().map(|observations| observations.measured) {
            Some(Measured::Head) => (pressure / fluid.density - dot(fluid.gravity, probe.at)) / fluid.head_gravity,
            _ => pressure,
        }
    }

    /// Collective. Reads the probes at time `t`, and compares with the observations since the reading `before`,
    /// between which the pressure is taken as linear. A steady state, at an infinite time, is compared with all.
    pub fn read(&mut self, equations: &Equations, before: Option<f64>, t: f64) {
        if self.pressures.is_empty() {
            return;
        }
        let (fluid, state) = (&equations.fluid, equations.state());
        self.pressures.fill(0.0);
        for &Placed { probe, cell, offset, drags } in &self.placed {
            let (fluxes, density) = (equations.method.cell_fluxes(state, cell), state.density[cell]);
            let drag: f64 =
                fluxes.as_flattened().iter().zip(drags.as_flattened()).map(|(flux, drag)| flux * drag).sum();
            let rise = density * dot(fluid.gravity, offset) - fluid.viscosity * drag / density;
            self.pressures[probe] = state.pressure[cell] + rise;
        }
        equations.comm.sum_each(&mut self.pressures);

        for (index, probe) in self.case.probes.iter().enumerate() {
            let Some(observations) = &probe.observations else { continue };
            let now = self.as_observed(probe, fluid.datum + self.pressures[index]);
            let [start, last, squares, count] = &mut self.fits[index];
            if before.is_none() {
                (*start, *last) = (now, now);
            }
            let reached = |time: f64| observations.times.partition_point(|&observed| observed <= time * (1.0 + 1e-12));
            let from = before.map_or(observations.times.partition_point(|&observed| observed < 0.0), reached);
            for at in from..reached(t) {
                let weight = before.map_or(1.0, |before| (observations.times[at] - before) / (t - before));
                let value = *last + weight * (now - *last) - if observations.are_changes { *start } else { 0.0 };
                *squares += (value - observations.values[at]).powi(2);
                *count += 1.0;
            }
            *last = now;
        }
    }

    /// The root-mean-square misfit of each probe that has met an observation, in metres of head or in pascals.
    pub fn misfits(&self) -> impl Iterator<Item = (&'a str, f64)> {
        let weight = self.case.groundwater.as_ref().map_or(1.0, |water| water.weight);
        let met = self.case.probes.iter().zip(&self.fits).filter(|(_, fit)| fit[3] > 0.0);
        met.map(move |(probe, [.., squares, count])| (probe.name.as_str(), (squares / count).sqrt() / weight))
    }

    /// A probe's observations as heads in groundwater terms, and otherwise as pressures.
    pub fn observed(&self, index: usize) -> Option<Vec<(f64, f64)>> {
        let probe = &self.case.probes[index];
        let observations = probe.observations.as_ref()?;
        let start = if observations.are_changes { self.fits[index][0] } else { 0.0 };
        let (at_zero, weight) =
            (self.as_observed(probe, 0.0), self.case.groundwater.as_ref().map_or(1.0, |water| water.weight));
        let unit = (self.as_observed(probe, 1e5) - at_zero) / 1e5 * weight;
        Some(
            observations
                .times
                .iter()
                .zip(&observations.values)
                .map(|(&time, value)| (time, (value + start - at_zero) / unit))
                .collect(),
        )
    }
}
