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
use crate::mesh::vector::{dot, scale, sub};
use crate::mesh::{Mesh, Point};
use crate::mfmfe::tensor::{self, Tensor};
use crate::mfmfe::{CellFluxes, FluxScheme, Fluxes, Medium, Rule};
use crate::parallel::Comm;

/// A probe in one of this rank's cells.
struct Placed {
    probe: usize,
    cell: usize,
    /// `x − c`.
    offset: Point,
    /// `K⁻¹ (x − c)` over the thickness, with the cell's mean permeability and with that of each corner.
    mean_drag: Point,
    corner_drags: [Point; 8],
}

impl Placed {
    /// `(x − c)·K⁻¹ ρ u`.
    fn drag(&self, mesh: &Mesh, fluxes: Fluxes) -> f64 {
        let Fluxes::AtCorners(corners) = fluxes else { return dot(fluxes.mean(mesh, self.cell), self.mean_drag) };
        let of_corner = |corner: usize| {
            let mut alone = CellFluxes::default();
            alone[corner] = corners[corner];
            dot(Fluxes::AtCorners(&alone).mean(mesh, self.cell), self.corner_drags[corner])
        };
        (0..mesh.shape(self.cell).vertex_count()).map(of_corner).sum()
    }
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
        scheme: FluxScheme,
    ) -> Result<Self> {
        let found = locate(comm, mesh, case.probes.iter().map(|probe| (probe.at, &probe.origin)))?;
        let mine = found.into_iter().enumerate().filter(|(_, found)| found.rank == comm.rank());
        let placed = mine.map(|(probe, found)| {
            let (cell, thickness) = (found.cell, case.mesh.thickness);
            let offset = sub(case.probes[probe].at, mesh.centre(cell));
            let drag = |k: &Tensor| scale(tensor::apply(&tensor::inverse(k, mesh.dimension), offset), 1.0 / thickness);
            let mean_drag = drag(&properties.permeability[cell]);
            let mut corner_drags = [mean_drag; 8];
            if scheme.rule == Rule::Symmetric && mesh.is_plain(cell) {
                let geometry = mesh.cell(cell);
                for corner in 0..geometry.shape.vertex_count() {
                    corner_drags[corner] = drag(&rocks.at_corner(mesh, cell, Medium::corner_point(&geometry, corner)));
                }
            }
            Placed { probe, cell, offset, mean_drag, corner_drags }
        });
        Ok(Self { placed: placed.collect(), pressures: vec![0.0; case.probes.len()] })
    }

    /// Collective. Brings [`Self::pressures`] up to date.
    pub fn read(&mut self, equations: &Equations) {
        let (Model { comm, mesh, fluid, method, .. }, state) = (&equations.model, equations.state());
        self.pressures.fill(0.0);
        let wet = if self.placed.is_empty() { None } else { equations.wet_fluxes() };
        for placed @ &Placed { probe, cell, offset, .. } in &self.placed {
            let density = state.density[cell];
            let mut take = |fluxes: Fluxes| {
                let rise = density * dot(fluid.gravity, offset) - fluid.viscosity * placed.drag(mesh, fluxes) / density;
                self.pressures[probe] = state.pressure[cell] + rise;
            };
            match &wet {
                Some((wet, aquifer)) => take(Fluxes::ThroughFaces(&wet.as_if_full(aquifer, cell))),
                None => method.with_fluxes(mesh, state, cell, take),
            }
        }
        comm.sum_each(&mut self.pressures);
    }
}
