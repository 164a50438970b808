//! The Jacobian in `ψ`: the reduced pressure matrix at the datum's density, the wells, and storage on the diagonal.
//!
//! It is kept from step to step. `refresh.rs` says when it is assembled again, and when only its row sums change.

use std::time::Instant;

use super::effort::Effort;
use super::equations::Equations;
use super::links::{Links, Role};
use super::refresh::{CouplingInputs, RowSumInputs, have_drifted};
use super::residual::{Anchor, Stiffness};
use crate::case;
use crate::error::Result;
use crate::flow::model::Model;
use crate::flow::wells::controls::Mode;
use crate::kernels::sums::{largest, tabulate};
use crate::linear::{Couplings, Precision, Preconditioner, Settings, Solver};
use crate::mfmfe::Condition;

pub struct Jacobian {
    pub solver: Solver,
    pub stiffness: Stiffness,
    /// What it was made from.
    coupling_inputs: CouplingInputs,
    row_sum_inputs: RowSumInputs,
    row_sums: Vec<f32>,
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
    // A flux to a given pressure is proportional to the density of its cell, and so grows faster than `ψ`.
    let state = equations.state();
    for ((sub_face, flux), condition) in
        equations.owned_sub_faces().iter().zip(equations.boundary_outflows()).zip(state.conditions)
    {
        if let (&Condition::Pressure { resistance: 0.0, .. }, cell) = (condition, sub_face.cell as usize) {
            sums[cell] += flux.max(0.0) * fluid.compressibility * fluid.density / state.density[cell];
        }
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
        let (start, Model { comm, method, fluid, .. }, state) = (Instant::now(), &equations.model, equations.state());
        let links = Links::new(equations);
        let mut couplings = Couplings::new(links.halo.clone(), precision);
        let mut stiffness = Stiffness { rows: Vec::with_capacity(equations.pseudo().len()), anchors: Vec::new() };
        let leaks_at = (leaks_stop && equations.conditions.boundaries.have_floors()).then_some(state);
        method.reduce(fluid.density, state.conditions, leaks_at, |reduced| {
            let (first, rows) = (stiffness.rows.len(), &reduced.couplings);
            for (row, (ends, &sum)) in (first..).zip(rows.starts.windows(2).zip(&reduced.row_sums)) {
                let values = &rows.values[ends[0] as usize..ends[1] as usize];
                stiffness.rows.push(values.iter().fold(sum.abs(), |size, value| size + value.abs()) as f32);
                stiffness.anchors.extend((sum != 0.0).then_some(Anchor { row, sum }));
            }
            couplings.push(links.add_to(first, reduced.couplings));
        });
        couplings.push(links.rows);
        for well in equations.conditions.wells.list.iter().filter(|well| well.mode != Mode::Shut) {
            for link in well.bore.on_rank(comm.rank()) {
                stiffness.rows[link.cell] += link.index as f32;
                let anchor = Anchor { row: link.cell, sum: link.index };
                stiffness.anchors.extend((Role::of(well) == Role::Anchor).then_some(anchor));
            }
        }
        let sums = row_sums(equations, span, links.halo.owned(), &stiffness);
        effort.assembly += start.elapsed().as_secs_f64();

        let start = Instant::now();
        let preconditioner = match preconditioner {
            case::Preconditioner::Amg => Preconditioner::Amg,
            case::Preconditioner::Jacobi => Preconditioner::Jacobi,
            case::Preconditioner::Hypre => Preconditioner::Hypre,
        };
        let solver =
            Solver::new(couplings, &sums, Settings { symmetric: method.is_symmetric(), precision, preconditioner })?;
        effort.linear_setup += start.elapsed().as_secs_f64();
        Ok(Self {
            solver,
            stiffness,
            coupling_inputs: coupling_inputs(equations, leaks_stop),
            row_sum_inputs: row_sum_inputs(equations, span),
            row_sums: rounded(&sums),
        })
    }

    /// This rank's unknowns, and then its wells that have a row.
    pub fn rows(&self) -> usize {
        self.row_sums.len()
    }

    /// Collective. Whether its couplings still serve.
    pub fn serves(&self, equations: &Equations, is_slow: bool) -> bool {
        let serves = self.coupling_inputs.serve(&coupling_inputs(equations, is_slow), is_slow);
        // Only leaks differ from rank to rank.
        if equations.conditions.boundaries.have_leaks() { equations.model.comm.all(serves) } else { serves }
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
        if is_same_step && !is_slow {
            return Ok(false);
        }
        let start = Instant::now();
        let sums = row_sums(equations, span, self.rows(), &self.stiffness);
        let changes = !is_same_step || equations.model.comm.any(have_drifted(&self.row_sums, &sums));
        if changes {
            self.solver.set_row_sums(&sums)?;
            (self.row_sum_inputs, self.row_sums) = (inputs, rounded(&sums));
        }
        effort.linear_setup += start.elapsed().as_secs_f64();
        Ok(changes)
    }

    /// Collective. The change of pressure with which storage alone would take up each deficit. Flow only evens that
    /// out, so this bounds the error, and in most steps it saves an estimate.
    pub fn error_bound(equations: &Equations, span: Option<f64>, deficit: &[f64]) -> f64 {
        let (Model { comm, storage, mesh, .. }, pseudo) = (&equations.model, equations.pseudo());
        let Some(span) = span else { return f64::INFINITY };
        let [bound] = largest(mesh.owned, |cell| [deficit[cell] * span / storage.capacity(cell, pseudo[cell])]);
        comm.max(if deficit.len() > mesh.owned { f64::INFINITY } else { bound })
    }
}
