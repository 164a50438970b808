//! Why a solve cannot go on, in words.

use super::equations::Equations;
use super::residual::Residual;
use crate::case;
use crate::flow::model::Model;
use crate::flow::wells::controls::{Mode, Well};
use crate::kernels::sums::largest;

/// A cell is empty at this share of the datum's density.
const EMPTY: f64 = 1e-9;

/// Collective. The name of the cell in which an array is largest, or not a number.
pub fn where_largest(model: &Model, values: &[f64]) -> String {
    let size = |cell: usize| if values[cell].is_nan() { f64::INFINITY } else { values[cell].abs() };
    let [mine] = largest(model.mesh.owned, |cell| [size(cell)]);
    let most = model.comm.max(mine);
    model.mesh.name_first(&model.comm, model.mesh.owned, |cell| size(cell) == most).unwrap_or_default()
}

/// Collective. A cell whose density has all but vanished.
pub fn empty_cell(equations: &Equations) -> Option<String> {
    let (Model { comm, mesh, fluid, .. }, density) = (&equations.model, equations.state().density);
    if equations.compression() <= 1.0 - EMPTY {
        return None;
    }
    let cell = mesh.name_first(comm, mesh.owned, |cell| density[cell] < EMPTY * fluid.density)?;
    let remedy = if equations.conditions.wells.list.is_empty() { "" } else { ", or give the wells a pressure limit" };
    Some(format!("the density falls to zero in {cell}: more is taken out than the rock can give. Take less{remedy}"))
}

/// A well whose rate would need a density of zero in its bore.
pub fn empty_well(equations: &Equations) -> Option<String> {
    let is_empty = |well: &&Well| well.mode != Mode::Shut && !well.pressure(&equations.model.fluid).is_finite();
    let name = &equations.conditions.wells.list.iter().find(is_empty)?.given.name;
    Some(format!(
        "the density falls to zero in well \"{name}\": the rock cannot give its rate. Take less, or give it a pressure limit"
    ))
}

/// Collective.
pub fn not_finite(model: &Model, deficits: &[f64]) -> String {
    format!(
        "the residual is no longer finite. The residual is largest in {}. Check the magnitudes of the rates and pressures",
        where_largest(model, deficits)
    )
}

/// Collective.
pub fn too_many_iterations(model: &Model, deficits: &[f64], residual: &Residual, settings: &case::Solver) -> String {
    format!(
        "Newton's method did not converge in {} iterations: the residual is {:.1e} of its terms, and its sum {:.1e} of \
         the mass moved, against a tolerance of {:e}. The residual is largest in {}. Try a larger \
         solver.max_newton_iterations or solver.tolerance",
        settings.max_newton_iterations,
        residual.excess / residual.terms,
        residual.sum.abs() / residual.moved,
        settings.tolerance,
        where_largest(model, deficits)
    )
}

/// Collective.
pub fn linear_solver(model: &Model, deficits: &[f64], iterations: usize) -> String {
    format!(
        "the linear solver did not converge in {iterations} iterations. The residual is largest in {}. Try \
         preconditioner = \"amg\", a larger solver.max_linear_iterations, or less distorted cells",
        where_largest(model, deficits)
    )
}
