//! Newton's method for the kept faces alone.

use super::{ASSEMBLED, Newton, Solve};
use crate::error::Result;
use crate::flow::solve::equations::Equations;
use crate::flow::solve::residual::Residual;
use crate::kernels::sums::sum;
use crate::linear::Target;

impl Newton<'_> {
    /// Collective. Gives the kept faces the pressures that balance their fluxes, with the cells as they are. An initial
    /// state and a checkpoint have only those of the cells.
    pub fn balance_faces(&mut self, equations: &mut Equations) -> Result<()> {
        const MOST_ITERATIONS: usize = 8;
        /// Each linear solve goes to this share of the residual.
        const FORCING: f64 = 1e-4;
        if !equations.model.method.has_kept_faces() {
            return Ok(());
        }
        let (cells, solve) = (equations.model.mesh.owned, &Solve::new(None, self.settings.tolerance));
        self.assemble(equations, solve, false)?;
        for iteration in 0..MOST_ITERATIONS {
            let Residual { terms, round_off, .. } = self.evaluate(equations, solve);
            self.deficit[..cells].fill(0.0);
            let deficit = &self.deficit;
            let norm = equations.model.comm.sum(sum(deficit.len(), |row| [deficit[row].powi(2)])[0]).sqrt();
            if norm <= (self.settings.tolerance * terms).max(round_off) || !norm.is_finite() {
                break;
            }
            let (jacobian, max_iterations) =
                (self.jacobian.as_mut().expect(ASSEMBLED), self.settings.max_linear_iterations);
            if iteration == 0 {
                jacobian.hold_cells(equations)?;
            }
            let target = Target { norm: FORCING * norm, sum: f64::INFINITY, max_iterations, project: false };
            jacobian.solver.solve(deficit, &mut self.update, target);
            let changes = &self.update;
            equations.change(|row, pseudo, _| if row < cells { pseudo } else { pseudo + changes[row] });
        }
        Ok(())
    }
}
