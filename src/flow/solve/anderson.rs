//! Anderson's acceleration of the iteration `x ← x + f(x)`, for when a frozen Jacobian converges slowly:
//!
//! ```text
//! x ← x + f − Σ γ_k (Δx_k + Δf_k),      γ minimises ‖f − Σ γ_k Δf_k‖
//! ```

use std::collections::VecDeque;

use crate::kernels::sums::{sum, tabulate, update};
use crate::parallel::Comm;

/// Differences kept.
const DEPTH: usize = 6;

#[derive(Default)]
pub struct Anderson {
    /// The last `x` and `f`.
    last: Option<(Vec<f64>, Vec<f64>)>,
    /// `Δx + Δf` and `Δf`, newest first.
    differences: VecDeque<(Vec<f64>, Vec<f64>)>,
}

impl Anderson {
    /// Collective. Turns `f` into the accelerated update.
    pub fn accelerate(&mut self, comm: &Comm, x: &[f64], f: &mut [f64]) {
        if let Some((last_x, last_f)) = self.last.replace((x.to_vec(), f.to_vec())) {
            let change = tabulate(f.len(), |i| f[i] - last_f[i]);
            self.differences.truncate(DEPTH - 1);
            self.differences.push_front((tabulate(x.len(), |i| x[i] - last_x[i] + change[i]), change));
        }
        let differences = &self.differences;
        // The normal equations, with the right side as their last column.
        let mut system = [[0.0; DEPTH + 1]; DEPTH];
        for (row, (_, change)) in system.iter_mut().zip(differences) {
            let other = |k: usize, i: usize| {
                if k == DEPTH { f[i] } else { differences.get(k).map_or(0.0, |(_, other)| other[i]) }
            };
            *row = sum(f.len(), |i| std::array::from_fn(|k| change[i] * other(k, i)));
        }
        comm.sum_each(system.as_flattened_mut());
        let sizes: [f64; DEPTH] = std::array::from_fn(|k| system[k][k]);
        // Gauss-Jordan, leaving out a difference that the newer ones all but hold.
        let mut used = [false; DEPTH];
        for k in 0..DEPTH {
            used[k] = system[k][k] > 1e-8 * sizes[k];
            for row in (0..DEPTH).filter(|&row| used[k] && row != k) {
                let (ratio, pivot_row) = (system[row][k] / system[k][k], system[k]);
                system[row].iter_mut().zip(pivot_row).for_each(|(entry, pivot)| *entry -= ratio * pivot);
            }
        }
        for (k, (direction, _)) in differences.iter().enumerate().filter(|(k, _)| used[*k]) {
            let weight = system[k][DEPTH] / system[k][k];
            update(f, |i, f| *f -= weight * direction[i]);
        }
    }
}
