//! Pressures at points.
//!
//! A probe's pressure is `p_cell + ∇p·(x − c)`, with `∇p = ρ g − μ K⁻¹ u` averaged over the cell's corners. Each has
//! the permeability that made its flux.

use crate::case::Case;
use crate::error::Result;
use crate::flow::model::Model;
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

pub struct Probes {
    placed: Vec<Placed>,
    /// Each probe's pressure less the datum, when last read.
    pub pressures: Vec<f64>,
}

impl Probes {
    /// Collective.
    pub fn new(
        comm: &Comm,
        case: &Case,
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
        Ok(Self { placed: placed.collect(), pressures: vec![0.0; case.probes.len()] })
    }

    /// Collective. Brings [`Self::pressures`] up to date.
    pub fn read(&mut self, equations: &Equations) {
        let (Model { comm, fluid, method, .. }, state) = (&equations.model, equations.state());
        self.pressures.fill(0.0);
        for &Placed { probe, cell, offset, drags } in &self.placed {
            let (fluxes, density) = (method.cell_fluxes(state, cell), state.density[cell]);
            let drag: f64 =
                fluxes.as_flattened().iter().zip(drags.as_flattened()).map(|(flux, drag)| flux * drag).sum();
            let rise = density * dot(fluid.gravity, offset) - fluid.viscosity * drag / density;
            self.pressures[probe] = state.pressure[cell] + rise;
        }
        comm.sum_each(&mut self.pressures);
    }
}
