//! The change of `ψ` that keeps a fluid at rest.
//!
//! A compressed fluid is heavier, so under gravity that change is not uniform: it is `v = (ρ/ρ̄)²`, with `ρ` the
//! density of a column at rest. Linearising the flux about such a column gives
//!
//! ```text
//! δ(ρ₀ ∇ψ − ρ² g) = ρ₀ v ∇(δψ / v).
//! ```
//!
//! So the unknowns of the linear system are `δψ / v`, and each cell's density counts `v` times. `v` differs from 1 by
//! thousandths, but between thin layers the term that it stands for is as large as a step's whole residual.

use super::equations::Equations;
use super::links::wells_with_rows;
use crate::flow::model::Model;
use crate::kernels::sums::{sum, tabulate};
use crate::mesh::Point;
use crate::mesh::vector::dot;

/// The share by which `1/ρ` of the column at rest may differ from its mean. A fluid that is far from rest can be deeper
/// than any column at rest could be.
const MOST_THINNING: f64 = 0.5;

pub struct ChangeAtRest {
    /// `v` of the owned and the ghost cells, and of each row of the Jacobian.
    pub of_cells: Vec<f64>,
    pub of_rows: Vec<f64>,
}

impl ChangeAtRest {
    /// Collective. `None` where `v` is 1.
    pub fn new(equations: &Equations) -> Option<Self> {
        let (Model { comm, mesh, method, fluid, .. }, density) = (&equations.model, equations.state().density);
        if fluid.compressibility == 0.0 || fluid.gravity == [0.0; 3] {
            return None;
        }
        let fall = |point: Point| dot(fluid.gravity, point);
        let falls = tabulate(mesh.count(), |cell| fall(mesh.centre(cell)));
        let mut sums = sum(mesh.owned, |cell| [falls[cell], density[cell]]);
        comm.sum_each(&mut sums);
        let [mean_fall, mean_density] = sums.map(|sum| sum / mesh.total_cells as f64);
        let change = |fall: f64| {
            let thinning = fluid.compressibility * mean_density * (fall - mean_fall);
            (1.0 - thinning.clamp(-MOST_THINNING, MOST_THINNING)).powi(-2)
        };
        let of_cells: Vec<f64> = falls.into_iter().map(change).collect();
        let of_wells = wells_with_rows(equations).map(|well| well.bore.reference);
        let others = method.points_of_kept_faces().into_iter().chain(of_wells).map(fall).map(change);
        Some(Self { of_rows: of_cells[..mesh.owned].iter().copied().chain(others).collect(), of_cells })
    }
}
