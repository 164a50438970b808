//! Finds Newton's update: keeps the Jacobian up to date, and solves with it.

use std::time::Instant;

use super::{ASSEMBLED, Newton, Solve, is_usable};
use crate::case;
use crate::error::Result;
use crate::flow::model::Model;
use crate::flow::solve::convergence::Goals;
use crate::flow::solve::equations::Equations;
use crate::flow::solve::forcing::Forcing;
use crate::flow::solve::jacobian::Jacobian;
use crate::flow::solve::precision::needs_exact_solve;
use crate::flow::solve::residual::Residual;
use crate::kernels::sums::largest;
use crate::linear::{self, Target};

/// A linear solve that needs more iterations than this gets a multigrid that two-point fluxes guide.
const UNGUIDED: usize = 40;

impl Newton<'_> {
    /// Collective. With `leaks_stop`, the leaks that were at their floor at the last residual are all but closed.
    pub(super) fn assemble(&mut self, equations: &Equations, solve: &Solve, leaks_stop: bool) -> Result<()> {
        // The old one goes first, or both would be in memory.
        self.jacobian = None;
        let (precision, kind) = (self.precision.get(), self.settings.preconditioner);
        let jacobian = Jacobian::new(equations, solve.span(), precision, kind, leaks_stop, &mut self.effort)?;
        self.deficit.truncate(equations.pseudo().len());
        self.deficit.resize(jacobian.rows(), 0.0);
        self.update.resize(jacobian.rows(), 0.0);
        self.jacobian = Some(jacobian);
        Ok(())
    }

    /// Collective. Brings the Jacobian up to date as far as it must be, or else accelerates a slow iteration.
    pub(super) fn refresh(&mut self, equations: &Equations, solve: &mut Solve) -> Result<()> {
        let jacobian = self.jacobian.as_mut().expect(ASSEMBLED);
        if !jacobian.serves(equations, solve.is_slow)
            || self.precision.raise_after(solve.stalls, equations.compression())
        {
            solve.acceleration.stop();
            solve.stalls = 0;
            self.forcing.jacobian_is_new();
            return self.assemble(equations, solve, true);
        }
        if jacobian.follow(equations, solve.span(), solve.is_slow, &mut self.effort)? {
            solve.acceleration.stop();
        } else if solve.is_slow {
            solve.acceleration.start();
        }
        Ok(())
    }

    /// Collective. Fills `update`. A linear solve that goes badly is repeated by better and dearer means.
    pub(super) fn find_update(
        &mut self,
        equations: &mut Equations,
        solve: &mut Solve,
        residual: &Residual,
        aim: Goals,
    ) -> Result<linear::Outcome> {
        let most = self.settings.max_linear_iterations;
        let can_guide = equations.model.method.lacks_guide()
            && self.settings.preconditioner != case::Preconditioner::Jacobi
            && most > UNGUIDED;
        let mut solved = self.solve_linear(equations, solve, aim, if can_guide { UNGUIDED } else { most });
        if can_guide && !solved.converged && solved.iterations >= UNGUIDED {
            equations.model.add_guide()?;
            self.assemble(equations, solve, true)?;
            solved = self.solve_linear(equations, solve, aim, most);
        }
        let is_rounded_off = !is_usable(&solved, residual);
        let is_doubtful = solve.error_test.is_struggling() || self.needs_exact_solve(equations, solve);
        let is_raised = (is_rounded_off || is_doubtful) && self.precision.raise();
        if is_raised {
            self.assemble(equations, solve, true)?;
        }
        if is_raised || is_doubtful {
            solved = self.solve_linear(
                equations,
                solve,
                if is_doubtful { Forcing::aim_exactly(residual) } else { aim },
                most,
            );
        }
        solve.iterations += 1;
        self.effort.newton += 1;
        Ok(solved)
    }

    /// Collective.
    fn needs_exact_solve(&self, equations: &Equations, solve: &Solve) -> bool {
        let (Model { comm, mesh, fluid, .. }, changes) = (&equations.model, &self.update);
        let (cells, pseudo) = (if fluid.compressibility > 0.0 { mesh.owned } else { 0 }, equations.pseudo());
        let density_change = fluid.compressibility
            * comm.max(largest(cells, |cell| [changes[cell] * fluid.pressure_slope(pseudo[cell])])[0]);
        needs_exact_solve(density_change, solve.iterations, || {
            self.jacobian.as_ref().expect(ASSEMBLED).stiffness.contrast(comm, mesh.owned)
        })
    }

    /// Collective.
    pub(super) fn solve_linear(
        &mut self,
        equations: &Equations,
        solve: &Solve,
        aim: Goals,
        max_iterations: usize,
    ) -> linear::Outcome {
        let start = Instant::now();
        let target = Target { norm: aim.norm, sum: aim.sum, max_iterations, project: solve.iterations == 0 };
        let solved = self.jacobian.as_mut().expect(ASSEMBLED).solve(equations, &self.deficit, &mut self.update, target);
        self.constrain_update(equations);
        self.effort.linear += solved.iterations as u64;
        self.effort.linear_solve += start.elapsed().as_secs_f64();
        solved
    }

    /// Collective. Makes the update leave the fixed cells, and the mean of each floating group, as they are.
    pub(super) fn constrain_update(&mut self, equations: &Equations) {
        equations.conditions.exchanges.fixed().for_each(|(cell, _)| self.update[cell] = 0.0);
        if let Some(groups) = &equations.floating.found {
            let at_rest = |row: usize| self.jacobian.as_ref().map_or(1.0, |jacobian| jacobian.at_rest(row));
            groups.keep_means(&equations.model.comm, &equations.model.storage.pore_mass, at_rest, &mut self.update);
        }
    }
}
