//! The Jacobian in `ψ`: the reduced pressure matrix at the datum's density, the wells, and storage on the diagonal.
//!
//! It is kept from step to step. `refresh.rs` says when it is assembled again, and when only its row sums change.

use std::borrow::Cow;
use std::time::Instant;

use super::effort::Effort;
use super::equations::Equations;
use super::links::{Role, well_links, wells_with_rows};
use super::refresh::{CouplingInputs, RowSumInputs, have_drifted};
use super::residual::{Anchor, Stiffness};
use super::rest::ChangeAtRest;
use crate::case;
use crate::error::Result;
use crate::flow::model::Model;
use crate::flow::wells::controls::{Mode, Well};
use crate::kernels::sums::{largest, sum, tabulate, update};
use crate::linear::{Outcome, Precision, Preconditioner, Settings, Solver, Target};
use crate::mfmfe::{Condition, Linearisation, Matrix, RowSize};

pub struct Jacobian {
    pub solver: Solver,
    pub stiffness: Stiffness,
    /// `v` of `rest.rs`, for each row. The solver's unknowns are the changes divided by it.
    at_rest: Option<Vec<f64>>,
    /// What it was made from.
    coupling_inputs: CouplingInputs,
    row_sum_inputs: RowSumInputs,
    row_sums: Vec<f32>,
}

pub fn preconditioner_of(kind: case::Preconditioner) -> Preconditioner {
    match kind {
        case::Preconditioner::Amg => Preconditioner::Amg,
        case::Preconditioner::Jacobi => Preconditioner::Jacobi,
        case::Preconditioner::Hypre => Preconditioner::Hypre,
    }
}

fn times<'a>(at_rest: &Option<Vec<f64>>, values: &'a [f64]) -> Cow<'a, [f64]> {
    at_rest.as_ref().map_or(values.into(), |at_rest| tabulate(values.len(), |row| at_rest[row] * values[row]).into())
}

fn rounded(values: &[f64]) -> Vec<f32> {
    values.iter().map(|&value| value as f32).collect()
}

fn coupling_inputs(equations: &Equations, leaks_stop: bool) -> CouplingInputs {
    let boundaries = &equations.conditions.boundaries;
    let resistance = |condition: &Condition| match condition {
        Condition::Pressure { resistance, .. } => *resistance,
        Condition::Outflow(_) => f64::INFINITY,
    };
    CouplingInputs {
        roles: equations.conditions.wells.list.iter().map(Role::of).collect(),
        resistances: if boundaries.have_leaks() {
            boundaries.conditions.iter().map(resistance).collect()
        } else {
            Vec::new()
        },
        fixed: equations.conditions.exchanges.fixed().map(|(cell, _)| cell).collect(),
        stopped: if leaks_stop && boundaries.have_floors() { equations.stopped_leaks() } else { Vec::new() },
    }
}

fn row_sum_inputs(equations: &Equations, span: Option<f64>) -> RowSumInputs {
    RowSumInputs { span, floating_groups: equations.floating.found.as_ref().map_or(0, |groups| groups.count()) }
}

/// Collective. Storage, the anchors, and a pin in each floating group.
fn row_sums(equations: &Equations, span: Option<f64>, rows: usize, stiffness: &Stiffness) -> Vec<f64> {
    let Model { comm, storage, fluid, mesh, .. } = &equations.model;
    let (per_span, pseudo) = (span.map_or(0.0, f64::recip), &equations.pseudo()[..mesh.owned]);
    let mut sums =
        tabulate(rows, |row| pseudo.get(row).map_or(0.0, |&pseudo| per_span * storage.capacity(row, pseudo)));
    stiffness.anchors.iter().for_each(|anchor| sums[anchor.row] += anchor.sum);
    let of_wells = sums[equations.pseudo().len()..].iter_mut().zip(wells_with_rows(equations));
    of_wells.for_each(|(sum, well)| *sum += per_span * well.storage.capacity);
    // A flux to a given pressure is proportional to the density of its cell, and so grows faster than `ψ`.
    let state = equations.state();
    for ((sub_face, flux), condition) in
        equations.owned_sub_faces().iter().zip(equations.boundary_outflows()).zip(state.conditions)
    {
        if let (&Condition::Pressure { resistance: 0.0, .. }, cell) = (condition, sub_face.cell as usize) {
            sums[cell] += flux.max(0.0) * fluid.compressibility * fluid.density / state.density[cell];
        }
    }
    for (exchange, slope) in equations.conditions.exchanges.slopes(fluid, state.pressure) {
        let (cell, least) = (exchange.cell as usize, stiffness.least_slope(exchange));
        sums[cell] += if slope == 0.0 { least } else { slope * fluid.density / state.density[cell] };
    }
    for (cell, _) in equations.conditions.exchanges.fixed().filter(|&(cell, _)| stiffness.rows[cell] > 0.0) {
        sums[cell] = stiffness.rows[cell].into();
    }
    if let Some(groups) = &equations.floating.found {
        groups.pin(comm, &stiffness.rows[..mesh.owned], &mut sums);
    }
    sums
}

impl Jacobian {
    /// Collective. With `leaks_stop`, those that were at their floor at the last residual are all but closed.
    pub fn new(
        equations: &Equations,
        span: Option<f64>,
        precision: Precision,
        preconditioner: case::Preconditioner,
        leaks_stop: bool,
        effort: &mut Effort,
    ) -> Result<Self> {
        let (start, Model { comm, mesh, method, fluid, .. }, state) =
            (Instant::now(), &equations.model, equations.state());
        let (mut links, unknowns) = (well_links(equations, equations.pseudo().len()), equations.pseudo().len());
        let leaks_at = (leaks_stop && equations.conditions.boundaries.have_floors()).then_some(state);
        let (of_cells, at_rest) = ChangeAtRest::new(equations).map(|change| (change.of_cells, change.of_rows)).unzip();
        let at = Linearisation {
            density: fluid.density,
            conditions: state.conditions,
            leaks_at,
            at_rest: of_cells.as_deref(),
        };
        let factor = |row: usize| at_rest.as_ref().map_or(1.0, |at_rest| at_rest[row]);
        links.links.iter_mut().for_each(|link| link.conductance *= factor(link.cell));
        let mut stiffness = Stiffness { rows: Vec::with_capacity(unknowns + links.rows), anchors: Vec::new() };
        let Matrix { couplings, guide } =
            method.matrix(comm, mesh, at, &links, precision, |RowSize { row, sum, magnitude }| {
                stiffness.rows.push(magnitude as f32);
                stiffness.anchors.extend((sum != 0.0).then(|| Anchor { row, sum: sum / factor(row) }));
            });
        let is_unlinked = |well: &&Well| well.mode != Mode::Shut && Role::of(well) != Role::Row;
        for well in equations.conditions.wells.list.iter().filter(is_unlinked) {
            for link in well.bore.on_rank(comm.rank()) {
                stiffness.rows[link.cell] += link.index as f32;
                let anchor = Anchor { row: link.cell, sum: link.index };
                stiffness.anchors.extend((Role::of(well) == Role::Anchor).then_some(anchor));
            }
        }
        let sums = row_sums(equations, span, unknowns + links.rows, &stiffness);
        effort.assembly += start.elapsed().as_secs_f64();

        let start = Instant::now();
        let preconditioner = preconditioner_of(preconditioner);
        let solver = Solver::new(
            couplings,
            guide,
            &times(&at_rest, &sums),
            Settings { symmetric: method.is_symmetric(), precision, preconditioner },
        )?;
        effort.linear_setup += start.elapsed().as_secs_f64();
        Ok(Self {
            solver,
            stiffness,
            at_rest,
            coupling_inputs: coupling_inputs(equations, leaks_stop),
            row_sum_inputs: row_sum_inputs(equations, span),
            row_sums: rounded(&sums),
        })
    }

    /// `v` of `rest.rs`.
    pub fn at_rest(&self, row: usize) -> f64 {
        self.at_rest.as_ref().map_or(1.0, |at_rest| at_rest[row])
    }

    /// From the solver's unknowns to changes of `ψ`.
    fn to_changes(&self, values: &mut [f64]) {
        self.at_rest.iter().for_each(|at_rest| update(values, |row, value| *value *= at_rest[row]));
    }

    /// Collective. See [`Solver::solve`].
    pub fn solve(&mut self, equations: &Equations, deficit: &[f64], change: &mut [f64], target: Target) -> Outcome {
        let outcome = self.solver.solve(deficit, change, target);
        self.to_changes(change);
        if outcome.converged && target.sum.is_finite() {
            self.close_budget(equations, deficit, change, target.sum);
        }
        outcome
    }

    /// Collective. The solver has balanced the sum of the deficits with the row sums of an earlier state. A change at
    /// rest balances the true sum, if that is off by more than `allowed`. This saves a Newton iteration in most steps.
    fn close_budget(&self, equations: &Equations, deficit: &[f64], change: &mut [f64], allowed: f64) {
        let (Some(at_rest), Some(span)) = (&self.at_rest, self.row_sum_inputs.span) else { return };
        let now = row_sums(equations, Some(span), self.rows(), &self.stiffness);
        let mut sums = sum(now.len(), |row| [deficit[row] - now[row] * change[row], now[row] * at_rest[row]]);
        equations.model.comm.sum_each(&mut sums);
        let [lacking, taken] = sums;
        if lacking.abs() > allowed && taken > 0.0 {
            update(change, |row, change| *change += lacking / taken * at_rest[row]);
        }
    }

    /// Collective. See [`Solver::estimate`].
    pub fn estimate(&mut self, deficit: &[f64], update: &mut [f64]) {
        self.solver.estimate(deficit, update);
        self.to_changes(update);
    }

    /// Collective. See [`Solver::remember`].
    pub fn remember(&mut self, increment: &[f64]) -> Option<f64> {
        let Some(at_rest) = &self.at_rest else { return self.solver.remember(increment) };
        self.solver.remember(&tabulate(increment.len(), |row| increment[row] / at_rest[row]))
    }

    /// Collective. Holds the cells and the wells, so that a solve moves only the kept faces.
    pub fn hold_cells(&mut self, equations: &Equations) -> Result<()> {
        /// So many times its own stiffness, on a row's diagonal, holds it.
        const HELD: f64 = 1e6;
        let (faces, mut sums) = (equations.model.mesh.owned..equations.pseudo().len(), vec![0.0; self.rows()]);
        self.stiffness.anchors.iter().for_each(|anchor| sums[anchor.row] += anchor.sum);
        let largest = equations.model.comm.max(self.stiffness.rows.iter().copied().fold(0.0, f32::max));
        for (row, &size) in self.stiffness.rows.iter().enumerate().filter(|(row, _)| !faces.contains(row)) {
            sums[row] += HELD * f64::from(if size > 0.0 { size } else { largest });
        }
        (self.row_sum_inputs.span, self.row_sums) = (Some(0.0), rounded(&sums));
        self.solver.set_row_sums(&times(&self.at_rest, &sums))
    }

    /// This rank's unknowns, and then its wells that have a row.
    pub fn rows(&self) -> usize {
        self.row_sums.len()
    }

    /// Collective. Whether its couplings still serve.
    pub fn serves(&self, equations: &Equations, is_slow: bool) -> bool {
        let serves = self.coupling_inputs.serve(&coupling_inputs(equations, is_slow), is_slow);
        // Only leaks and fixed cells differ from rank to rank.
        if equations.conditions.boundaries.have_leaks() || equations.conditions.exchanges.may_fix {
            equations.model.comm.all(serves)
        } else {
            serves
        }
    }

    /// Collective. Follows the step size and, if Newton is slow, the state. Tells whether the row sums changed.
    pub fn follow(
        &mut self,
        equations: &Equations,
        span: Option<f64>,
        is_slow: bool,
        effort: &mut Effort,
    ) -> Result<bool> {
        let inputs = row_sum_inputs(equations, span);
        let is_same_step = self.row_sum_inputs.serve(&inputs);
        if is_same_step && !is_slow && !equations.conditions.exchanges.exist {
            return Ok(false);
        }
        let start = Instant::now();
        let sums = row_sums(equations, span, self.rows(), &self.stiffness);
        let changes = !is_same_step || equations.model.comm.any(have_drifted(&self.row_sums, &sums));
        if changes {
            self.solver.set_row_sums(&times(&self.at_rest, &sums))?;
            (self.row_sum_inputs, self.row_sums) = (inputs, rounded(&sums));
        }
        effort.linear_setup += start.elapsed().as_secs_f64();
        Ok(changes)
    }

    /// Collective. The change of pressure with which storage alone would take up each deficit. Flow only evens that
    /// out, so this bounds the error, and in most steps it saves an estimate.
    pub fn error_bound(equations: &Equations, span: Option<f64>, deficit: &[f64]) -> f64 {
        let (Model { comm, storage, mesh, fluid, .. }, pseudo) = (&equations.model, equations.pseudo());
        let Some(span) = span else { return f64::INFINITY };
        let faces = equations.model.method.cells_of_kept_faces();
        let [bound] = largest(deficit.len(), |row| {
            // What a kept face lacks, it takes from a cell.
            let cell = row.checked_sub(mesh.owned).map_or(row, |face| faces[face] as usize);
            [deficit[row] * span / storage.capacity(cell, pseudo[cell]) * fluid.pressure_slope(pseudo[cell])]
        });
        comm.max(bound)
    }
}
