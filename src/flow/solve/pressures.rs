//! The unknowns `ψ`, and the pressures and densities that follow from them.

use rayon::prelude::*;

use crate::flow::model::Model;
use crate::kernels::sums::CHUNK;
use crate::mfmfe::{Condition, State};

/// In round-off, `|ψ|` counts as at least this share of the largest that it has been. Otherwise a state that comes
/// to rest at the datum would never converge.
const REMEMBERED: f64 = 1e-4;

pub struct Pressures {
    /// All three are of the owned cells, and then of the ghosts.
    pseudo: Vec<f64>,
    pressure: Vec<f64>,
    density: Vec<f64>,
    owned: usize,
    /// The largest `|ψ|` of all ranks.
    largest: f64,
    /// See [`REMEMBERED`].
    least: f64,
}

impl Pressures {
    /// All at the datum.
    pub fn new(model: &Model) -> Self {
        let count = model.mesh.count();
        Self {
            pseudo: vec![0.0; count],
            pressure: vec![0.0; count],
            density: vec![model.fluid.density; count],
            owned: model.mesh.owned,
            largest: 0.0,
            least: 0.0,
        }
    }

    /// This rank's unknowns.
    pub fn pseudo(&self) -> &[f64] {
        &self.pseudo[..self.owned]
    }

    /// The largest `|ψ|` of all ranks.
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
        let compressibility = model.fluid.compressibility;
        State { pressure: &self.pressure, density: &self.density, compressibility, conditions }
    }

    /// Collective. Sets each of this rank's unknowns to `new(its index, its value)`.
    pub fn change(&mut self, model: &Model, new: impl Fn(usize, f64) -> f64 + Sync) {
        let (Self { pseudo, pressure, density, owned, .. }, fluid) = (&mut *self, model.fluid);
        let runs = (
            pseudo[..*owned].par_chunks_mut(CHUNK),
            pressure[..*owned].par_chunks_mut(CHUNK),
            density[..*owned].par_chunks_mut(CHUNK),
        );
        let largest = runs.into_par_iter().enumerate().map(|(chunk, (pseudo, pressure, density))| {
            pseudo.iter_mut().enumerate().for_each(|(at, pseudo)| *pseudo = new(chunk * CHUNK + at, *pseudo));
            fluid.fill(pseudo, pressure, density)
        });
        let largest = model.comm.max(largest.reduce(|| 0.0, f64::max));
        model.halo.update(pseudo);
        fluid.fill(&pseudo[*owned..], &mut pressure[*owned..], &mut density[*owned..]);
        self.largest = largest;
    }
}
