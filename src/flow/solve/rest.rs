//! The change of `ψ` that keeps a fluid at rest.
//!
//! A compressed fluid is heavier, so under gravity that change is not uniform: it is `v = (ρ/ρ̄)²`, with `ρ` the
//! density of a column at rest. Linearising the flux about such a column gives
//!
//! ```text
//! δ(ρ₀ ∇ψ − ρ² g) = ρ₀ v ∇(δψ / v).
//! ```
//!
//! So the Jacobian is `V A V⁻¹`, where `A` is the matrix without gravity. `v` differs from 1 by thousandths, but between
//! thin layers the term that it stands for is as large as a step's whole residual.

use super::equations::Equations;
use super::links::wells_with_rows;
use crate::flow::model::Model;
use crate::kernels::sums::{sum, tabulate};
use crate::mesh::Point;
use crate::mesh::vector::dot;

/// The share by which `1/ρ` of the column at rest may differ from its mean. A fluid that is far from rest can be deeper
/// than any column at rest could be.
const MOST_THINNING: f64 = 0.5;

/// Collective. `v` for each row of the Jacobian, unless it is 1.
pub fn change_at_rest(equations: &Equations) -> Option<Vec<f64>> {
    let (Model { comm, mesh, method, fluid, .. }, density) = (&equations.model, equations.state().density);
    if fluid.compressibility == 0.0 || fluid.gravity == [0.0; 3] {
        return None;
    }
    let fall = |point: Point| dot(fluid.gravity, point);
    let mut rows = tabulate(mesh.owned, |cell| fall(mesh.centre(cell)));
    let mut sums = sum(mesh.owned, |cell| [rows[cell], density[cell].recip()]);
    comm.sum_each(&mut sums);
    let [mean_fall, mean_volume] = sums.map(|sum| sum / mesh.total_cells as f64);
    rows.extend(method.points_of_kept_faces().into_iter().map(fall));
    rows.extend(wells_with_rows(equations).map(|well| fall(well.bore.reference)));
    for row in &mut rows {
        let thinning = fluid.compressibility * (*row - mean_fall) / mean_volume;
        *row = (1.0 - thinning.clamp(-MOST_THINNING, MOST_THINNING)).powi(-2);
    }
    Some(rows)
}
