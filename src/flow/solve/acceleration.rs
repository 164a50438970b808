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
/// A difference is left out if the newer ones hold all but this share of its square.
const INDEPENDENT: f64 = 1e-8;

/// Whether the updates of a solve are accelerated. That costs memory, so it starts only once the iteration is slow.
#[derive(Default)]
pub struct Acceleration(Option<Anderson>);

impl Acceleration {
    pub fn is_on(&self) -> bool {
        self.0.is_some()
    }

    pub fn start(&mut self) {
        self.0.get_or_insert_default();
    }

    /// Call it when the Jacobian changes, since the earlier updates were those of another iteration.
    pub fn stop(&mut self) {
        self.0 = None;
    }

    /// Collective. Improves the `update` of the state `x`, if the acceleration is on.
    pub fn apply(&mut self, comm: &Comm, x: &[f64], update: &mut [f64]) {
        if let Some(anderson) = &mut self.0 {
            anderson.accelerate(comm, x, update);
        }
    }
}

#[derive(Default)]
struct Anderson {
    /// The last `x` and `f`.
    last: Option<(Vec<f64>, Vec<f64>)>,
    /// `Δx + Δf` and `Δf`, newest first.
    differences: VecDeque<(Vec<f64>, Vec<f64>)>,
}

impl Anderson {
    /// Collective. Turns `f` into the accelerated update.
    fn accelerate(&mut self, comm: &Comm, x: &[f64], f: &mut [f64]) {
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
            used[k] = system[k][k] > INDEPENDENT * sizes[k];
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

#[cfg(test)]
mod tests {
    use super::*;
    use crate::parallel::testing::on_ranks;

    #[test]
    fn a_linear_iteration_in_three_unknowns_ends_after_four_updates() {
        on_ranks(&[1], |comm| {
            let error_after = |mut acceleration: Acceleration| {
                let mut x = [0.0; 3];
                for _ in 0..4 {
                    let mut update = [0.1 * (1.0 - x[0]), 0.5 * (1.0 - x[1]), 1.4 * (1.0 - x[2])];
                    acceleration.apply(comm, &x, &mut update);
                    x = std::array::from_fn(|k| x[k] + update[k]);
                }
                (x[0] - 1.0).abs()
            };
            let mut started = Acceleration::default();
            started.start();
            assert!(error_after(started) < 1e-9);
            assert!((error_after(Acceleration::default()) - 0.9_f64.powi(4)).abs() < 1e-15);
        });
    }
}
