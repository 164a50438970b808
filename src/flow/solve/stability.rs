//! Watches the non-symmetric rule for a mode that grows in time.
//!
//! On thin, skewed cells the reduced pressure matrix `A` can have a negative eigenvalue `λ`. A step then multiplies that
//! mode by about `1 / (1 + dt λ)`, and each solve converges all the same. Once the mode dominates a step's change `δ`, it
//! shows as `dt λ = δ·Aδ / (δ·Sδ / dt)`, with `S` the storage. Diffusion never makes that negative.

use super::equations::Equations;
use super::failure::where_largest;
use super::residual::Anchor;
use crate::flow::model::Model;
use crate::kernels::sums::{largest, sum};

/// A run ends when a mode has grown so many times, in steps that it has dominated.
const MOST_GROWTH: f64 = 4.0;
/// A change below this share of the pressures is noise, even if it grows.
const NOISE: f64 = 1e-7;
/// One step alone may come near a factor of 0 by chance, so it counts as no less than this.
const LEAST_FACTOR: f64 = 0.3;

#[derive(Default)]
pub struct Stability {
    /// The logarithm of the growth since the last stable step.
    growth: f64,
    /// Why the run cannot go on.
    pub verdict: Option<String>,
}

impl Stability {
    /// Collective. Takes the `change` that a step of length `dt` made, and the couplings' part of `δ·Aδ`.
    pub fn watch(&mut self, equations: &Equations, change: &[f64], dt: f64, coupled: f64, anchors: &[Anchor]) {
        let (Model { comm, mesh, storage, fluid, .. }, pseudo) = (&equations.model, equations.pseudo());
        let anchored = comm.sum(anchors.iter().map(|anchor| anchor.sum * change[anchor.row].powi(2)).sum::<f64>());
        let [stored] = sum(mesh.owned, |cell| [storage.capacity(cell, pseudo[cell]) * change[cell].powi(2)]);
        let factor = (1.0 + dt * (coupled + anchored) / comm.sum(stored)).abs();
        self.growth = if factor < 1.0 { self.growth - factor.max(LEAST_FACTOR).ln() } else { 0.0 };
        if self.growth < MOST_GROWTH.ln() {
            return;
        }
        let most = comm.max(largest(mesh.owned, |cell| [change[cell]])[0]);
        if most > NOISE * (fluid.datum.abs() + equations.largest_pseudo()) {
            self.verdict = Some(format!(
                "the non-symmetric rule is unstable around {}: a false oscillation grows with each step, and has \
                 spoilt the last ones. The cells there are too thin and skewed for their tensor. Use \
                 solver.quadrature = \"auto\", which is stable on any cell",
                where_largest(&equations.model, change)
            ));
        }
    }
}
