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
        /// The parts of an update that are tried in turn.
        const LENGTHS: [f64; 5] = [1.0, 0.5, 0.25, 0.125, 0.0];
        if !equations.model.method.has_kept_faces() {
            return Ok(());
        }
        let (cells, solve) = (equations.model.mesh.owned, &Solve::new(None, self.settings.tolerance));
        self.assemble(equations, solve, false)?;
        let (mut norm, mut goal) = self.face_imbalance(equations, solve);
        for iteration in 0..MOST_ITERATIONS {
            if norm <= goal || !norm.is_finite() {
                break;
            }
            let (jacobian, max_iterations) =
                (self.jacobian.as_mut().expect(ASSEMBLED), self.settings.max_linear_iterations);
            if iteration == 0 {
                jacobian.hold_cells(equations)?;
            }
            let target = Target { norm: FORCING * norm, sum: f64::INFINITY, max_iterations, project: false };
            jacobian.solve(equations, &self.deficit, &mut self.update, target);

            // A whole update may take a density below zero. The last length undoes one of which no part helps.
            let (start, before) = (equations.pseudo().to_vec(), norm);
            let has_gained = LENGTHS.into_iter().any(|length| {
                let changes = &self.update;
                let moves = |row: usize| row >= cells && length > 0.0;
                equations.change(|row, _, _| if moves(row) { start[row] + length * changes[row] } else { start[row] });
                (norm, goal) = self.face_imbalance(equations, solve);
                length > 0.0 && norm < before
            });
            if !has_gained {
                break;
            }
        }
        Ok(())
    }

    /// Collective. The norm of the kept faces' residual, and the norm that would do. Leaves it in `deficit`.
    fn face_imbalance(&mut self, equations: &mut Equations, solve: &Solve) -> (f64, f64) {
        let Residual { terms, round_off, .. } = self.evaluate(equations, solve);
        self.deficit[..equations.model.mesh.owned].fill(0.0);
        let deficit = &self.deficit;
        let norm = equations.model.comm.sum(sum(deficit.len(), |row| [deficit[row].powi(2)])[0]).sqrt();
        (norm, (self.settings.tolerance * terms).max(round_off))
    }
}
