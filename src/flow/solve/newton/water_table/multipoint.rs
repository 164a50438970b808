//! The Jacobian with multipoint fluxes, which is never assembled. Its products have the method's own `dF`, and a rough
//! solve with the two-point matrix preconditions them.

use super::{aquifer, gmres};
use crate::flow::model::Model;
use crate::flow::model::aquifer::Aquifer;
use crate::flow::solve::equations::Equations;
use crate::flow::solve::wet_fluxes::WetFluxes;
use crate::kernels::sums::update;
use crate::linear::{Solver, Target};
use crate::mfmfe::{Condition, State};

/// The share of its residual that each inner solve leaves.
const INNER: f64 = 0.03;

/// Collective. The pressures of this rank's kept faces at which their two-point fluxes leave the `deficits`, of which
/// there may be none.
pub fn between_cells(model: &Model, of_cells: &[f64], deficits: &[f64]) -> Vec<f64> {
    let ports = &aquifer(model).faces.ports;
    let sums =
        model.method.sum_over_ports(|at| [ports[at].conductance * of_cells[ports[at].cell], ports[at].conductance]);
    let deficits = deficits.iter().chain(std::iter::repeat(&0.0));
    sums.into_iter()
        .zip(deficits)
        .map(|([sum, total], deficit)| if total > 0.0 { (sum + deficit) / total } else { 0.0 })
        .collect()
}

/// The Jacobian with multipoint fluxes. Its vectors have the matrix's rows, and then the kept faces.
pub struct Multipoint<'a> {
    solver: &'a mut Solver,
    rows: usize,
    equations: &'a Equations<'a>,
    wet: &'a WetFluxes,
    aquifer: &'a Aquifer,
    /// The boundary's conditions for a change of the pressures.
    conditions: Vec<Condition>,
    /// Room for that change of `F`.
    fluxes: Vec<f64>,
    target: Target,
    /// Of the inner solves.
    pub iterations: usize,
}

impl<'a> Multipoint<'a> {
    pub fn new(
        (solver, rows): (&'a mut Solver, usize),
        equations: &'a Equations,
        (wet, aquifer): (&'a WetFluxes, &'a Aquifer),
        target: Target,
    ) -> Self {
        let of_change = |condition: &Condition| match *condition {
            Condition::Pressure { resistance, .. } => {
                Condition::Pressure { outside: 0.0, resistance, floor: f64::NEG_INFINITY }
            }
            Condition::Outflow(_) => Condition::Outflow(0.0),
        };
        let mut conditions: Vec<Condition> = equations.state().conditions.iter().map(of_change).collect();
        for (open, _) in aquifer.faces.openings.iter().zip(&wet.outlets).filter(|(_, outlet)| outlet.is_stopped) {
            conditions[open.sub_faces.clone()].fill(Condition::Outflow(0.0));
        }
        Self {
            solver,
            rows,
            equations,
            wet,
            aquifer,
            conditions,
            fluxes: vec![0.0; aquifer.faces.slots.len()],
            target,
            iterations: 0,
        }
    }

    fn hold_fixed_cells(&self, values: &mut [f64]) {
        self.equations.conditions.exchanges.fixed().for_each(|(cell, _)| values[cell] = 0.0);
    }
}

impl gmres::System for Multipoint<'_> {
    /// Solves with the two-point matrix, from which the kept faces are eliminated.
    fn precondition(&mut self, r: &[f64]) -> Vec<f64> {
        let (model, (of_rows, of_faces)) = (&self.equations.model, r.split_at(self.rows));
        let (mut b, mut x, mut rises) = (of_rows.to_vec(), vec![0.0; of_rows.len()], Vec::new());
        model.method.face_pressures(between_cells(model, &x, of_faces).into_iter(), &mut rises);
        for port in &self.aquifer.faces.ports {
            let share = self.wet.share(port.cell, self.aquifer.faces.slots[port.slot].other().unwrap_or(port.cell));
            b[port.cell] += share
                * self.wet.full_and_weight(self.aquifer, port.cell, port.slot).1
                * port.conductance
                * rises[port.kept_face];
        }
        self.hold_fixed_cells(&mut b);
        let norm = model.comm.sum(crate::kernels::sums::sum(b.len(), |row| [b[row] * b[row]])[0]).sqrt();
        self.iterations += self.solver.solve(&b, &mut x, Target { norm: INNER * norm, ..self.target }).iterations;
        self.hold_fixed_cells(&mut x);
        let of_faces = between_cells(model, &x, of_faces);
        x.extend(of_faces);
        x
    }

    /// The matrix's product, and what the multipoint fluxes add to the two-point ones.
    fn multiply(&mut self, x: &[f64]) -> Vec<f64> {
        let (Model { mesh, method, halo, .. }, rows) = (&self.equations.model, self.rows);
        let (mut y, mut pressure, mut face_pressure) = (vec![0.0; x.len()], x[..mesh.owned].to_vec(), Vec::new());
        self.solver.multiply(&x[..rows], &mut y[..rows]);
        pressure.resize(mesh.count(), 0.0);
        halo.update(&mut pressure);
        method.face_pressures(x[rows..].iter().copied(), &mut face_pressure);
        let state = State {
            pressure: &pressure,
            face_pressure: &face_pressure,
            conditions: &self.conditions,
            ..self.equations.state()
        };
        if method.has_kept_faces() {
            let mut outflow = method.new_outflow();
            method.outflow(state, &mut outflow);
            y[rows..].copy_from_slice(&outflow.net[mesh.owned..]);
        }
        let (wet, aquifer) = (self.wet, self.aquifer);
        method.all_face_fluxes(mesh, state, &aquifer.faces.starts, &mut self.fluxes);
        let fluxes = &self.fluxes;
        update(&mut y[..mesh.owned], |cell, y| {
            for (at, slot, other) in aquifer.faces.inner(cell) {
                let beyond_two_point = fluxes[at] - slot.conductance * (pressure[cell] - pressure[other]);
                *y += wet.passage(cell, (at, slot, other)).weight * wet.share(cell, other) * beyond_two_point;
            }
        });
        for (open, outlet) in aquifer.faces.openings.iter().zip(&wet.outlets).filter(|(_, outlet)| !outlet.is_stopped) {
            let beyond_two_point = fluxes[open.slot] - outlet.conductance * pressure[open.cell];
            y[open.cell] += outlet.weight * wet.share(open.cell, open.cell) * beyond_two_point;
        }
        self.hold_fixed_cells(&mut y);
        y
    }
}
