//! The Jacobian in `ψ`: the reduced pressure matrix at the datum's density, the wells, and storage on the diagonal.
//!
//! It serves a whole run. A new step size changes only its row sums. It is assembled again only when a well changes
//! its control, or a leaky boundary its resistance.

use std::time::Instant;

use super::equations::Equations;
use super::links::{Links, Role};
use super::newton::Effort;
use crate::error::Result;
use crate::flow::wells::controls::Mode;
use crate::kernels::sums::tabulate;
use crate::linear::{Couplings, Precision, Preconditioner, Settings, Solver};
use crate::mfmfe::Condition;

/// How far a leak's resistance, or a row sum, may drift before the matrix follows it.
const DRIFT: f64 = 0.05;

pub struct Jacobian {
    pub solver: Solver,
    /// This rank's cells and wells.
    pub rows: usize,
    /// For each owned cell, the sum of the magnitudes of its row, without storage.
    pub stiffness: Vec<f32>,
    /// The cells whose rows have a sum without storage, and that sum.
    pub anchors: Vec<(usize, f64)>,
    made_for: Made,
}

/// What a Jacobian was made for.
struct Made {
    roles: Vec<Role>,
    /// Of each open sub-face; infinite where the flux is given.
    resistances: Vec<f64>,
    /// The leaks that were at their floor.
    stopped: Vec<usize>,
    span: Option<f64>,
    pins: usize,
    row_sums: Vec<f32>,
}

fn rounded(values: &[f64]) -> Vec<f32> {
    values.iter().map(|&value| value as f32).collect()
}

fn resistances<'a>(equations: &'a Equations) -> impl Iterator<Item = f64> + 'a {
    equations.boundaries.conditions.iter().map(|condition| match condition {
        Condition::Pressure { resistance, .. } => *resistance,
        Condition::Outflow(_) => f64::INFINITY,
    })
}

fn stopped_leaks(equations: &Equations) -> Vec<usize> {
    let fluxes = equations.boundary_outflows().iter().zip(&equations.boundaries.conditions).enumerate();
    fluxes
        .filter(|(_, (flux, condition))| condition.least_outflow().is_some_and(|least| **flux <= least))
        .map(|(at, _)| at)
        .collect()
}

fn pins(equations: &Equations) -> usize {
    equations.floating.found.as_ref().map_or(0, |found| found.count())
}

/// Collective. Storage, the anchors, and in each floating group a pin, which makes the matrix regular and leaves the
/// solution of a balanced system one of its solutions.
fn row_sums(
    equations: &Equations,
    span: Option<f64>,
    rows: usize,
    stiffness: &[f32],
    anchors: &[(usize, f64)],
) -> Vec<f64> {
    let (comm, storage, pseudo) = (&equations.comm, &equations.storage, equations.pseudo());
    let per_span = span.map_or(0.0, f64::recip);
    let mut sums =
        tabulate(rows, |row| pseudo.get(row).map_or(0.0, |&pseudo| per_span * storage.capacity(row, pseudo)));
    anchors.iter().for_each(|&(cell, sum)| sums[cell] += sum);
    // A flux to a given pressure is proportional to the density of its cell, and so grows faster than `ψ`.
    let (fluid, state) = (equations.fluid, equations.state());
    for ((sub_face, flux), condition) in
        equations.owned_sub_faces().iter().zip(equations.boundary_outflows()).zip(state.conditions)
    {
        if let (&Condition::Pressure { resistance: 0.0, .. }, cell) = (condition, sub_face.cell as usize) {
            sums[cell] += flux.max(0.0) * fluid.compressibility * fluid.density / state.density[cell];
        }
    }
    if let Some(found) = &equations.floating.found {
        // The stiffest cell of each group: the bits of a positive number order as it does.
        let key = |cell: usize| u64::from(stiffness[cell].to_bits()) << 32 | comm.rank() as u64;
        let (mut keys, mut cells) = (vec![0; found.count()], vec![None; found.count()]);
        for (cell, group) in found.group_of.iter().map(|&group| group as usize).enumerate() {
            if keys.get(group).is_some_and(|&best| key(cell) >= best) {
                (keys[group], cells[group]) = (key(cell), Some(cell));
            }
        }
        comm.max_each(&mut keys);
        let largest = keys.iter().map(|key| f32::from_bits((key >> 32) as u32)).fold(0.0, f32::max);
        let largest = comm.max(stiffness.iter().copied().fold(largest, f32::max));
        for cell in cells.into_iter().zip(keys).filter_map(|(cell, best)| cell.filter(|&cell| key(cell) == best)) {
            sums[cell] += f64::from([stiffness[cell], largest].into_iter().find(|size| *size > 0.0).unwrap_or(1.0));
        }
    }
    sums
}

impl Jacobian {
    /// Collective. With `leaks_stop`, those that were at their floor at the last residual are all but closed.
    pub fn new(
        equations: &Equations,
        span: Option<f64>,
        (precision, preconditioner): (Precision, Preconditioner),
        leaks_stop: bool,
        effort: &mut Effort,
    ) -> Result<Self> {
        let start = Instant::now();
        let links = Links::new(equations);
        let mut couplings = Couplings::new(links.halo.clone(), precision);
        let (mut stiffness, mut anchors) = (Vec::with_capacity(equations.mesh.owned), Vec::new());
        let leaks_at = leaks_stop.then(|| equations.state());
        equations.method.reduce(equations.fluid.density, &equations.boundaries.conditions, leaks_at, |reduced| {
            let (first, rows) = (stiffness.len(), &reduced.couplings);
            for (cell, (ends, &sum)) in (first..).zip(rows.starts.windows(2).zip(&reduced.row_sums)) {
                let values = &rows.values[ends[0] as usize..ends[1] as usize];
                stiffness.push(values.iter().fold(sum.abs(), |size, value| size + value.abs()) as f32);
                anchors.extend((sum != 0.0).then_some((cell, sum)));
            }
            couplings.push(links.add_to(first, reduced.couplings));
        });
        couplings.push(links.rows);
        for well in equations.wells.list.iter().filter(|well| well.mode != Mode::Shut) {
            for link in well.bore.on_rank(equations.comm.rank()) {
                stiffness[link.cell] += link.index as f32;
                anchors.extend((Role::of(well) == Role::Anchor).then_some((link.cell, link.index)));
            }
        }
        let rows = links.halo.owned();
        let sums = row_sums(equations, span, rows, &stiffness, &anchors);
        effort.assembly += start.elapsed().as_secs_f64();

        let start = Instant::now();
        let solver = Solver::new(
            couplings,
            &sums,
            Settings { symmetric: equations.method.is_symmetric(), precision, preconditioner },
        )?;
        effort.linear_setup += start.elapsed().as_secs_f64();
        let made_for = Made {
            roles: equations.wells.list.iter().map(Role::of).collect(),
            resistances: resistances(equations).collect(),
            stopped: if leaks_stop { stopped_leaks(equations) } else { Vec::new() },
            span,
            pins: pins(equations),
            row_sums: rounded(&sums),
        };
        Ok(Self { solver, rows, stiffness, anchors, made_for })
    }

    /// Collective. Whether its couplings still serve. Leaks that have stopped or started count only if Newton is `slow`.
    pub fn serves(&self, equations: &Equations, slow: bool) -> bool {
        let same = |(now, &then): (f64, &f64)| now == then || (now / then - 1.0).abs() <= DRIFT;
        let made = &self.made_for;
        if !equations.wells.list.iter().map(Role::of).eq(made.roles.iter().copied()) {
            return false;
        }
        let leaks_serve = || {
            resistances(equations).zip(&made.resistances).all(same)
                && !(slow && stopped_leaks(equations) != made.stopped)
        };
        !equations.boundaries.have_leaks() || equations.comm.all(leaks_serve())
    }

    /// Collective. Follows the step size and, if Newton is `slow`, the state. Tells whether the row sums changed.
    pub fn follow(
        &mut self,
        equations: &Equations,
        span: Option<f64>,
        slow: bool,
        effort: &mut Effort,
    ) -> Result<bool> {
        let made = &mut self.made_for;
        let same_span = span.zip(made.span).map_or(span == made.span, |(a, b)| (a / b - 1.0).abs() < 1e-10);
        let same_step = same_span && made.pins == pins(equations);
        if same_step && !slow {
            return Ok(false);
        }
        let start = Instant::now();
        let sums = row_sums(equations, span, self.rows, &self.stiffness, &self.anchors);
        let has_drifted = |(&now, &then): (&f64, &f32)| (now - f64::from(then)).abs() > DRIFT * now.abs();
        let changes = !same_step || equations.comm.any(sums.iter().zip(&made.row_sums).any(has_drifted));
        if changes {
            self.solver.set_row_sums(&sums)?;
            (made.span, made.pins, made.row_sums) = (span, pins(equations), rounded(&sums));
        }
        effort.linear_setup += start.elapsed().as_secs_f64();
        Ok(changes)
    }
}
