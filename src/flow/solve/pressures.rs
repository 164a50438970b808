//! The unknowns `ψ`, and the pressures and densities that follow from them.

use rayon::prelude::*;

use crate::flow::model::Model;
use crate::kernels::sums::{CHUNK, update};
use crate::mfmfe::{Condition, State};

/// In round-off, `|ψ|` counts as at least this share of the largest that it has been. Otherwise a state that comes
/// to rest at the datum would never converge.
const REMEMBERED: f64 = 1e-4;

pub struct Pressures {
    /// Of this rank's cells, and then of its kept faces.
    pseudo: Vec<f64>,
    /// Of the ghost cells.
    ghost_pseudo: Vec<f64>,
    /// These two are of the owned cells, and then of the ghosts.
    pressure: Vec<f64>,
    density: Vec<f64>,
    face_pressure: Vec<f64>,
    /// The largest `|ψ|` of all ranks' cells.
    largest: f64,
    /// See [`REMEMBERED`].
    least: f64,
}

impl Pressures {
    /// Call [`Self::change`] next.
    pub fn new(model: &Model) -> Self {
        let count = model.mesh.count();
        Self {
            pseudo: vec![0.0; model.method.unknowns()],
            ghost_pseudo: vec![0.0; count - model.mesh.owned],
            pressure: vec![0.0; count],
            density: vec![model.fluid.density; count],
            face_pressure: Vec::new(),
            largest: 0.0,
            least: 0.0,
        }
    }

    /// This rank's unknowns.
    pub fn pseudo(&self) -> &[f64] {
        &self.pseudo
    }

    /// The largest `|ψ|` of all ranks' cells.
    pub fn largest(&self) -> f64 {
        self.largest
    }

    /// The magnitude at which a value of `ψ` is rounded.
    pub fn rounded_as(&self, pseudo: f64) -> f64 {
        pseudo.abs().max(self.least)
    }

    /// Call it before each step.
    pub fn remember_size(&mut self) {
        self.least = self.least.max(REMEMBERED * self.largest);
    }

    /// All that the fluxes depend on.
    pub fn state<'a>(&'a self, model: &Model, conditions: &'a [Condition]) -> State<'a> {
        let Self { pressure, density, face_pressure, .. } = self;
        State { pressure, density, face_pressure, compressibility: model.fluid.compressibility, conditions }
    }

    /// Collective. Sets each of this rank's unknowns to `new(its index, its value)`.
    pub fn change(&mut self, model: &Model, new: impl Fn(usize, f64) -> f64 + Sync) {
        let (fluid, owned) = (model.fluid, model.mesh.owned);
        let (of_cells, of_faces) = self.pseudo.split_at_mut(owned);
        let (pressure, ghost_pressure) = self.pressure.split_at_mut(owned);
        let (density, ghost_density) = self.density.split_at_mut(owned);
        let runs = (of_cells.par_chunks_mut(CHUNK), pressure.par_chunks_mut(CHUNK), density.par_chunks_mut(CHUNK));
        let largest = runs.into_par_iter().enumerate().map(|(chunk, (pseudo, pressure, density))| {
            pseudo.iter_mut().enumerate().for_each(|(at, pseudo)| *pseudo = new(chunk * CHUNK + at, *pseudo));
            fluid.fill(pseudo, pressure, density)
        });
        self.largest = model.comm.max(largest.reduce(|| 0.0, f64::max));
        model.halo.update_during(of_cells, &mut self.ghost_pseudo, |_| ());
        fluid.fill(&self.ghost_pseudo, ghost_pressure, ghost_density);

        update(of_faces, |face, pseudo| *pseudo = new(owned + face, *pseudo));
        model.method.face_pressures(of_faces.iter().map(|&pseudo| fluid.pressure(pseudo)), &mut self.face_pressure);
    }
}
