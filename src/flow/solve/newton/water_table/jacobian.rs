//! The Jacobian under a water table: a two-point matrix that follows the state, under a multigrid that is kept.
//!
//! A full cell among full ones has the same couplings at any head. So only the rows at and above the water table are made
//! again, and their values are written into the matrix where it stands.

use std::borrow::Cow;
use std::time::Instant;

use super::ageing::Ageing;
use super::changing::ChangingRows;
use super::gmres;
use super::multipoint::Multipoint;
use super::rows::{CellRows, Of, extra_sums};
use crate::case;
use crate::error::Result;
use crate::flow::model::Model;
use crate::flow::solve::effort::Effort;
use crate::flow::solve::equations::Equations;
use crate::flow::solve::jacobian::preconditioner_of;
use crate::flow::solve::links::{Role, well_links, wells_with_rows};
use crate::flow::solve::residual::Stiffness;
use crate::kernels::sums::tabulate;
use crate::linear::{Guide, Likeness, Outcome, Precision, Settings, Solver, Target};
use crate::mfmfe::CellSystem;

/// With multipoint fluxes, the most outer iterations.
const MOST_OUTER: usize = 30;

const WET: &str = "the case has a water table";

/// What decides which couplings the matrix has, and how it stores them.
#[derive(PartialEq)]
struct Pattern {
    roles: Vec<Role>,
    fixed: Vec<usize>,
    precision: Precision,
}

pub struct WetJacobian {
    pub solver: Solver,
    /// The owned cells, and then this rank's wells that have a row.
    rows: usize,
    pattern: Pattern,
    changing: ChangingRows,
    ageing: Ageing,
}

impl Pattern {
    fn new(equations: &Equations, precision: Precision) -> Self {
        let roles = equations.conditions.wells.list.iter().map(Role::of).collect();
        Self { roles, fixed: equations.conditions.exchanges.fixed().map(|(cell, _)| cell).collect(), precision }
    }
}

fn add_bore_storage(equations: &Equations, span: Option<f64>, sums: &mut [f64]) {
    for (sum, well) in sums[equations.model.mesh.owned..].iter_mut().zip(wells_with_rows(equations)) {
        *sum += span.map_or(0.0, |span| well.storage.capacity / span);
    }
}

impl WetJacobian {
    /// Collective. At the last residual.
    pub fn new(
        equations: &Equations,
        (span, stiffness): (Option<f64>, &Stiffness),
        (precision, preconditioner): (Precision, case::Preconditioner),
        effort: &mut Effort,
    ) -> Result<Self> {
        let (start, Model { comm, mesh, .. }) = (Instant::now(), &equations.model);
        let (wet, aquifer) = equations.wet_fluxes().expect(WET);
        let rows = CellRows::new(equations, &wet, span, stiffness);
        let system = CellSystem::new(comm, mesh, &well_links(equations, mesh.owned));
        let [(couplings, mut sums), (guide, _)] = [Of::Matrix, Of::Guide].map(|of| {
            let mut couplings = system.couplings(precision);
            let sums =
                system.assemble(of == Of::Matrix, |cells| rows.run(of, cells, |_| true), |_, run| couplings.push(run));
            (couplings, sums)
        });
        let sides = tabulate(mesh.owned, |cell| rows.sides(cell));
        let (ageing, extra_sums) =
            (Ageing::new(aquifer, &sides), extra_sums(equations, sides.into_iter().enumerate(), &sums));
        drop(rows);
        add_bore_storage(equations, span, &mut sums);
        let (pattern, changing) = (Pattern::new(equations, precision), ChangingRows::new(equations));
        effort.assembly += start.elapsed().as_secs_f64();

        let start = Instant::now();
        let settings = Settings { symmetric: false, precision, preconditioner: preconditioner_of(preconditioner) };
        let solver = Solver::new(
            couplings,
            Some(Guide { couplings: guide, extra_sums, likeness: Likeness::Close }),
            &sums,
            settings,
        )?;
        effort.linear_setup += start.elapsed().as_secs_f64();
        Ok(Self { solver, rows: sums.len(), pattern, changing, ageing })
    }

    /// Collective. Whether it has the rows that are now needed, and solves with them well enough.
    pub fn serves(&self, equations: &Equations, precision: Precision) -> bool {
        !self.ageing.has_cost_its_price()
            && !self.solver.has_fallen_back()
            && equations.model.comm.all(self.pattern == Pattern::new(equations, precision))
    }

    /// Collective. One that [serves](Self::serves), at the last residual. `None` if too much has changed.
    pub fn follow(
        mut self,
        equations: &Equations,
        (span, stiffness): (Option<f64>, &Stiffness),
        effort: &mut Effort,
    ) -> Result<Option<Self>> {
        let (start, Model { comm, mesh, .. }) = (Instant::now(), &equations.model);
        let (wet, aquifer) = equations.wet_fluxes().expect(WET);
        self.changing.add_draining(equations);
        let (rows, cells) = (CellRows::new(equations, &wet, span, stiffness), self.changing.cells());
        let sides = tabulate(cells.len(), |at| (cells[at], rows.sides(cells[at])));
        if comm.any(self.ageing.has_drifted(aquifer, &rows, &sides)) {
            effort.assembly += start.elapsed().as_secs_f64();
            return Ok(None);
        }
        let (system, mut fits) = (CellSystem::new(comm, mesh, &well_links(equations, mesh.owned)), true);
        let run = |cells| rows.run(Of::Matrix, cells, |cell| self.changing.has(cell));
        let mut sums = system.assemble(true, run, |first, run| fits &= self.solver.set_couplings(first, &run));
        let extra_sums = extra_sums(equations, sides.into_iter(), &sums);
        add_bore_storage(equations, span, &mut sums);
        effort.assembly += start.elapsed().as_secs_f64();
        if !comm.all(fits) {
            return Ok(None);
        }

        let start = Instant::now();
        self.solver.set_extra_sums(extra_sums);
        self.solver.set_row_sums(&sums)?;
        effort.linear_setup += start.elapsed().as_secs_f64();
        Ok(Some(self))
    }

    /// The cells' deficits, and none for the wells, whose equations each residual solves.
    fn right_side<'a>(&self, equations: &Equations, deficit: &'a [f64]) -> Cow<'a, [f64]> {
        let mut b = Cow::from(&deficit[..equations.model.mesh.owned]);
        if b.len() < self.rows {
            b.to_mut().resize(self.rows, 0.0);
        }
        b
    }

    /// Lets `solve` write a value for each row, and keeps those of the cells in `update`.
    fn for_cells<R>(
        &mut self,
        owned: usize,
        update: &mut Vec<f64>,
        solve: impl FnOnce(&mut Solver, &mut [f64]) -> R,
    ) -> R {
        let unknowns = update.len();
        update.resize(self.rows, 0.0);
        let result = solve(&mut self.solver, update);
        update.truncate(owned);
        update.resize(unknowns, 0.0);
        result
    }

    /// Collective. A rough update of the cells, at the cost of one iteration.
    pub fn estimate(&mut self, equations: &Equations, deficit: &[f64], update: &mut Vec<f64>) {
        let b = self.right_side(equations, deficit);
        self.for_cells(equations.model.mesh.owned, update, |solver, x| solver.estimate(&b, x));
    }

    /// Collective. Newton's update of the cells, and with multipoint fluxes of the kept faces. The `deficit` has this `norm`.
    pub fn solve(
        &mut self,
        equations: &Equations,
        (deficit, norm): (&[f64], f64),
        update: &mut Vec<f64>,
        target: Target,
    ) -> Outcome {
        let (owned, (wet, aquifer)) = (equations.model.mesh.owned, equations.wet_fluxes().expect(WET));
        let (mut b, rows) = (self.right_side(equations, deficit), self.rows);
        let outcome = if wet.is_multipoint {
            b.to_mut().extend(&deficit[owned..]);
            let mut system = Multipoint::new((&mut self.solver, rows), equations, (&wet, aquifer), target);
            let (x, norm) = gmres::solve(&equations.model.comm, &mut system, &b, target.norm, MOST_OUTER);
            update[..owned].copy_from_slice(&x[..owned]);
            update[owned..].copy_from_slice(&x[rows..]);
            Outcome { iterations: system.iterations, converged: norm <= target.norm, norm }
        } else {
            self.for_cells(owned, update, |solver, x| solver.solve(&b, x, target))
        };
        self.ageing.count(norm, &outcome);
        outcome
    }
}
