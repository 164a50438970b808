//! Estimates the error of the pressures from the residual, by one cycle of the preconditioner.

use std::time::Instant;

use super::{ASSEMBLED, Newton, Solve};
use crate::error::Result;
use crate::flow::solve::convergence::{Accuracy, hidden_error};
use crate::flow::solve::equations::Equations;
use crate::flow::solve::failure;
use crate::flow::solve::forcing::Forcing;
use crate::flow::solve::jacobian::Jacobian;
use crate::flow::solve::residual::Residual;
use crate::kernels::sums::largest;
use crate::linear::Precision;

/// An error below this share of the absolute pressure is lost when the pressure is written.
const UNSEEN_ERROR: f64 = 1e-14;
/// An error that cannot be removed is worth a warning from this share of the pressures' size.
pub(super) const DOUBTFUL_ERROR: f64 = 1e-4;

impl Newton<'_> {
    /// Collective. Fills `update` with about the error of the state, which storage bounds by `bound`. One cycle may
    /// miss the level of what lies behind a seal altogether, so where such an error could hide, it takes a solve.
    /// Returns the error that could still be hidden if that solve fails.
    fn estimate_error(&mut self, equations: &Equations, solve: &Solve, residual: &Residual, bound: f64) -> Result<f64> {
        let (model, jacobian) = (&equations.model, self.jacobian.as_mut().expect(ASSEMBLED));
        let hidden = hidden_error(residual, jacobian.stiffness.contrast(&model.comm, model.mesh.owned), bound);
        let has_had_trouble = self.precision.get() == Precision::Double || jacobian.solver.has_fallen_back();
        let Some(aim) = Forcing::aim_to_uncover(residual, hidden, has_had_trouble) else {
            let start = Instant::now();
            jacobian.estimate(&self.deficit, &mut self.update);
            self.constrain_update(equations);
            self.effort.linear_solve += start.elapsed().as_secs_f64();
            return Ok(0.0);
        };
        let most = self.settings.max_linear_iterations;
        let mut solved = self.solve_linear(equations, solve, aim, most);
        if !solved.converged && self.precision.raise() {
            self.assemble(equations, solve, true)?;
            solved = self.solve_linear(equations, solve, aim, most);
        }
        Ok(if solved.converged { 0.0 } else { hidden * solved.norm / residual.norm })
    }

    /// Collective. Judges the error of a state whose residual is small enough.
    pub(super) fn accuracy(
        &mut self,
        equations: &Equations,
        solve: &mut Solve,
        residual: &Residual,
    ) -> Result<Accuracy> {
        let (model, goal) = (&equations.model, solve.error_test.goal);
        let scale = equations.pressure_scale().max(UNSEEN_ERROR * model.fluid.datum.abs() / goal);
        let (rows, deficit) = (equations.pseudo().len(), &self.deficit);
        let bound = Jacobian::error_bound(equations, solve.span(), &deficit[..rows]) / scale;
        if residual.norm == 0.0 || self.bound_slack.vouches(bound, goal) {
            return Ok(Accuracy::Enough);
        }
        solve.is_slow = false;
        self.refresh(equations, solve)?;
        let (comm, fluid, pseudo) = (&model.comm, model.fluid, equations.pseudo());
        let size = |changes: &[f64]| {
            comm.max(largest(model.mesh.owned, |cell| [changes[cell] * fluid.pressure_slope(pseudo[cell])])[0]) / scale
        };
        let last_update = size(&self.update);
        let unseen = self.estimate_error(equations, solve, residual, bound)?;
        let estimate = size(&self.update).max(unseen);

        let is_last = solve.iterations >= self.settings.max_newton_iterations;
        let accuracy = match solve.error_test.judge(residual, estimate, last_update) {
            Accuracy::Lacking(_) if is_last => Accuracy::Unreachable,
            accuracy => accuracy,
        };
        let error = solve.error_test.error(estimate) * scale;
        self.bound_slack.learn(bound, error / scale);
        if accuracy == Accuracy::Unreachable && error > DOUBTFUL_ERROR * scale && self.doubt.is_none() {
            self.doubt = Some(format!(
                "the pressure of {} may be off by {error:.1e} Pa: only very tight rock connects it to the rest, and the \
                 solver could not do better. Lower the contrast in permeability, or leave the tightest rock out",
                failure::where_largest(model, &self.update)
            ));
        }
        Ok(accuracy)
    }
}
