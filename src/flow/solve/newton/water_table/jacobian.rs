//! The Jacobian under a water table. A side face's flux `S F` has the derivative
//!
//! ```text
//! S dF  +  F S' dp_upstream.
//! ```
//!
//! The matrix that is assembled has the two-point `dF`. With multipoint fluxes it preconditions an outer iteration,
//! whose products have the method's own. The second term carries changes downstream and makes row sums of both signs,
//! which would mislead the multigrid. So that is built on a guide, which has the term only where it is large.

use std::ops::Range;
use std::time::Instant;

use super::gmres;
use crate::case;
use crate::error::Result;
use crate::flow::model::Model;
use crate::flow::model::aquifer::Aquifer;
use crate::flow::solve::effort::Effort;
use crate::flow::solve::equations::Equations;
use crate::flow::solve::jacobian::preconditioner_of;
use crate::flow::solve::links::{Role, well_links, wells_with_rows};
use crate::flow::solve::residual::Stiffness;
use crate::flow::solve::wet_fluxes::WetFluxes;
use crate::kernels::sums::{tabulate, update};
use crate::linear::{Outcome, Precision, Rows, Settings, Solver, Target};
use crate::mfmfe::{Condition, Matrix, ReducedRows, State, matrix_of_cells};

/// In the matrix a dry face conducts this share of a wet one, so that every cell has a row.
const DRY: f64 = 1e-8;
/// The guide has the second term where it is above this share of the first.
const LARGE: f64 = 0.2;
/// With multipoint fluxes: the most outer iterations, and the share of its residual that each inner solve leaves.
const MOST_OUTER: usize = 30;
const INNER: f64 = 0.03;

pub struct WetJacobian {
    pub solver: Solver,
    /// The owned cells, and then this rank's wells that have a row.
    rows: usize,
    roles: Vec<Role>,
}

const WET: &str = "the case has a water table";

/// Collective. What each owned cell's row has beside its inner faces: in the matrix, and in its guide.
fn own_terms(equations: &Equations, wet: &WetFluxes, span: Option<f64>, stiffness: &Stiffness) -> [Vec<f64>; 2] {
    let (Model { comm, mesh, storage, aquifer, .. }, pseudo) = (&equations.model, equations.pseudo());
    let aquifer = aquifer.as_ref().expect(WET);
    let mut sums = tabulate(mesh.owned, |cell| {
        let capacity = || storage.capacity(cell, pseudo[cell]).max(DRY * DRY * storage.greatest_capacity(cell));
        span.map_or(0.0, |span| capacity() / span)
    });
    for (open, outlet) in aquifer.faces.openings.iter().zip(&wet.outlets) {
        let slope = if outlet.follows_cell { aquifer.spans[open.cell].slope(pseudo[open.cell]) } else { 0.0 };
        sums[open.cell] += outlet.weight.max(DRY) * outlet.conductance + wet.full[open.slot] * slope;
    }
    for exchange in &equations.conditions.exchanges.list {
        sums[exchange.cell as usize] +=
            if exchange.slope == 0.0 { stiffness.least_slope(exchange) } else { exchange.slope };
    }
    equations.floating.found.iter().for_each(|groups| groups.pin(comm, &stiffness.rows[..mesh.owned], &mut sums));
    let mut of_guide = sums.clone();
    for well in &equations.conditions.wells.list {
        for (link, slopes) in well.drying_slopes(comm.rank(), pseudo) {
            let held = link.index + slopes.of_perforation;
            let [own, guided] = match Role::of(well) {
                Role::Anchor => [held, held],
                Role::Row => [slopes.of_perforation, slopes.of_rate],
                Role::Absent => [slopes.of_rate; 2],
            };
            sums[link.cell] += own;
            of_guide[link.cell] += guided;
        }
    }
    [sums, of_guide]
}

/// The rows of some cells, of which `own` has the terms beside the inner faces. `slopes` are those of the saturations.
fn cell_rows(
    aquifer: &Aquifer,
    wet: &WetFluxes,
    (own, slopes): (&[f64], &[f64]),
    cells: Range<usize>,
    of_guide: bool,
) -> ReducedRows {
    let (mut couplings, mut row_sums, mut entries) = (Rows::empty(), own[cells.clone()].to_vec(), Vec::new());
    for (cell, sum) in cells.zip(&mut row_sums) {
        for (at, slot, other) in aquifer.faces.inner(cell) {
            let mut coupling = -slot.conductance;
            if slot.is_side {
                let upstream = wet.upstream(at, cell, other);
                coupling *= wet.saturation[upstream].max(DRY);
                let carried = wet.full[at] * slopes[upstream];
                if !of_guide || carried.abs() > -LARGE * coupling {
                    *sum += carried;
                    coupling += if upstream == cell { 0.0 } else { carried };
                }
            }
            entries.push((other as u32, coupling));
        }
        couplings.push_summed(&mut entries);
    }
    ReducedRows { couplings, row_sums }
}

fn roles(equations: &Equations) -> Vec<Role> {
    equations.conditions.wells.list.iter().map(Role::of).collect()
}

impl WetJacobian {
    /// Collective. At the last residual.
    pub fn new(
        equations: &Equations,
        (span, stiffness): (Option<f64>, &Stiffness),
        (precision, preconditioner): (Precision, case::Preconditioner),
        effort: &mut Effort,
    ) -> Result<Self> {
        let (start, Model { comm, mesh, .. }, pressure) =
            (Instant::now(), &equations.model, equations.state().pressure);
        let (wet, aquifer) = equations.wet_fluxes().expect(WET);
        let (wet, own) = (&*wet, own_terms(equations, &wet, span, stiffness));
        let slopes = tabulate(mesh.count(), |cell| aquifer.spans[cell].slope(pressure[cell]));
        let rows =
            |cells, of_guide: bool| cell_rows(aquifer, wet, (&own[usize::from(of_guide)], &slopes), cells, of_guide);
        let (Matrix { couplings, guide }, mut sums) =
            matrix_of_cells(comm, mesh, &well_links(equations, mesh.owned), precision, rows);
        drop((own, slopes));
        for (sum, well) in sums[mesh.owned..].iter_mut().zip(wells_with_rows(equations)) {
            *sum += span.map_or(0.0, |span| well.storage.capacity / span);
        }
        effort.assembly += start.elapsed().as_secs_f64();

        let start = Instant::now();
        let settings = Settings { symmetric: false, precision, preconditioner: preconditioner_of(preconditioner) };
        let solver = Solver::new(couplings, guide, &sums, settings)?;
        effort.linear_setup += start.elapsed().as_secs_f64();
        Ok(Self { solver, rows: sums.len(), roles: roles(equations) })
    }

    /// Whether it has the rows that the wells now need.
    pub fn fits(&self, equations: &Equations) -> bool {
        self.roles == roles(equations)
    }

    /// The cells' deficits, and none for the wells, whose equations each residual solves.
    fn right_side(&self, equations: &Equations, deficit: &[f64]) -> Vec<f64> {
        tabulate(self.rows, |row| if row < equations.model.mesh.owned { deficit[row] } else { 0.0 })
    }

    /// Collective. A rough update of the cells, at the cost of one iteration.
    pub fn estimate(&mut self, equations: &Equations, deficit: &[f64], update: &mut [f64]) {
        let (owned, mut x) = (equations.model.mesh.owned, vec![0.0; self.rows]);
        self.solver.estimate(&self.right_side(equations, deficit), &mut x);
        update[..owned].copy_from_slice(&x[..owned]);
    }

    /// Collective. Newton's update of the cells, and with multipoint fluxes of the kept faces.
    pub fn solve(&mut self, equations: &Equations, deficit: &[f64], update: &mut [f64], target: Target) -> Outcome {
        let (owned, (wet, aquifer)) = (equations.model.mesh.owned, equations.wet_fluxes().expect(WET));
        let (mut b, rows) = (self.right_side(equations, deficit), self.rows);
        if !wet.is_multipoint {
            let mut x = vec![0.0; rows];
            let outcome = self.solver.solve(&b, &mut x, target);
            update[..owned].copy_from_slice(&x[..owned]);
            update[owned..].fill(0.0);
            return outcome;
        }
        b.extend(&deficit[owned..]);
        let mut system = Multipoint::new(self, equations, (&wet, aquifer), target);
        let (x, norm) = gmres::solve(&equations.model.comm, &mut system, &b, target.norm, MOST_OUTER);
        update[..owned].copy_from_slice(&x[..owned]);
        update[owned..].copy_from_slice(&x[rows..]);
        Outcome { iterations: system.iterations, converged: norm <= target.norm, norm }
    }
}

/// Collective. The pressures of this rank's kept faces at which their two-point fluxes leave the `deficits`, of which
/// there may be none.
pub fn between_cells(model: &Model, of_cells: &[f64], deficits: &[f64]) -> Vec<f64> {
    let ports = &model.aquifer.as_ref().expect(WET).faces.ports;
    let sums =
        model.method.sum_over_ports(|at| [ports[at].conductance * of_cells[ports[at].cell], ports[at].conductance]);
    let deficits = deficits.iter().chain(std::iter::repeat(&0.0));
    sums.into_iter()
        .zip(deficits)
        .map(|([sum, total], deficit)| if total > 0.0 { (sum + deficit) / total } else { 0.0 })
        .collect()
}

/// The Jacobian with multipoint fluxes. Its vectors have the matrix's rows, and then the kept faces.
struct Multipoint<'a> {
    jacobian: &'a mut WetJacobian,
    equations: &'a Equations<'a>,
    wet: &'a WetFluxes,
    aquifer: &'a Aquifer,
    /// The boundary's conditions for a change of the pressures.
    conditions: Vec<Condition>,
    /// Room for that change of `F`.
    fluxes: Vec<f64>,
    target: Target,
    iterations: usize,
}

impl<'a> Multipoint<'a> {
    fn new(
        jacobian: &'a mut WetJacobian,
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
        Self { jacobian, equations, wet, aquifer, conditions, fluxes: vec![0.0; wet.full.len()], target, iterations: 0 }
    }

    fn hold_fixed_cells(&self, values: &mut [f64]) {
        self.equations.conditions.exchanges.fixed().for_each(|(cell, _)| values[cell] = 0.0);
    }
}

impl gmres::System for Multipoint<'_> {
    /// Solves with the two-point matrix, from which the kept faces are eliminated.
    fn precondition(&mut self, r: &[f64]) -> Vec<f64> {
        let (model, (of_rows, of_faces)) = (&self.equations.model, r.split_at(self.jacobian.rows));
        let (mut b, mut x, mut rises) = (of_rows.to_vec(), vec![0.0; of_rows.len()], Vec::new());
        model.method.face_pressures(between_cells(model, &x, of_faces).into_iter(), &mut rises);
        for port in &self.aquifer.faces.ports {
            let share = self.wet.share(port.cell, self.aquifer.faces.slots[port.slot].other().unwrap_or(port.cell));
            b[port.cell] +=
                share * self.wet.weight(self.aquifer, port.cell, port.slot) * port.conductance * rises[port.kept_face];
        }
        self.hold_fixed_cells(&mut b);
        let norm = model.comm.sum(crate::kernels::sums::sum(b.len(), |row| [b[row] * b[row]])[0]).sqrt();
        self.iterations +=
            self.jacobian.solver.solve(&b, &mut x, Target { norm: INNER * norm, ..self.target }).iterations;
        self.hold_fixed_cells(&mut x);
        let of_faces = between_cells(model, &x, of_faces);
        x.extend(of_faces);
        x
    }

    /// The matrix's product, and what the multipoint fluxes add to the two-point ones.
    fn multiply(&mut self, x: &[f64]) -> Vec<f64> {
        let (Model { mesh, method, halo, .. }, rows) = (&self.equations.model, self.jacobian.rows);
        let (mut y, mut pressure, mut face_pressure) = (vec![0.0; x.len()], x[..mesh.owned].to_vec(), Vec::new());
        self.jacobian.solver.multiply(&x[..rows], &mut y[..rows]);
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
                *y += wet.weight(aquifer, cell, at) * wet.share(cell, other) * beyond_two_point;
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
