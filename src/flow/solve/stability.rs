//! Watches the non-symmetric rule for a mode that grows in time.
//!
//! On thin, skewed cells the reduced pressure matrix `A` can have a negative eigenvalue `λ`. A step then multiplies that
//! mode by about `1 / (1 + dt λ)`, and each solve converges all the same. Once the mode dominates a step's change `δ`, it
//! shows as `dt λ = δ·Aδ / (δ·Sδ / dt)`, with `S` the storage. Diffusion never makes that negative.

use super::equations::Equations;
use crate::kernels::sums::largest;

/// A run ends when a mode has grown so many times, in steps that it has dominated.
const MOST_GROWTH: f64 = 4.0;
/// A change below this share of the pressures is noise, even if it grows.
const NOISE: f64 = 1e-7;

#[derive(Default)]
pub struct Stability {
    /// The logarithm of the growth since the last stable step.
    growth: f64,
    /// Why the run cannot go on.
    pub verdict: Option<String>,
}

impl Stability {
    /// Collective. Takes a step's `change` of the owned cells, and its `dt λ`.
    pub fn watch(&mut self, equations: &Equations, change: &[f64], decay: f64) {
        // One step alone may come near a factor of 0 by chance.
        let factor = (1.0 + decay).abs();
        self.growth = if factor < 1.0 { self.growth - factor.max(0.3).ln() } else { 0.0 };
        if self.growth < MOST_GROWTH.ln() {
            return;
        }
        let (comm, mesh) = (&equations.comm, equations.mesh);
        let most = comm.max(largest(mesh.owned, |cell| [change[cell].abs()])[0]);
        if most > NOISE * (equations.fluid.datum.abs() + equations.largest_pseudo()) {
            let message = |cell| {
                format!(
                    "the non-symmetric rule is unstable around {}: a false oscillation grows with each step, and has \
                     spoilt the last ones. The cells there are too thin and skewed for their tensor. Use smoother \
                     cells, or simplices, or on quadrilaterals and hexahedra solver.quadrature = \"symmetric\". Much \
                     longer fixed steps damp it too",
                    mesh.describe_cell(cell)
                )
            };
            let found = mesh.refuse_first(comm, mesh.owned, |cell| change[cell].abs() == most, message);
            self.verdict = found.err().map(|why| why.to_string());
        }
    }
}
