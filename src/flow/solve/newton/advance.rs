//! Moves the state along Newton's update, no further than is safe.

use std::time::Instant;

use super::{Newton, Solve};
use crate::flow::model::Model;
use crate::flow::solve::equations::Equations;
use crate::flow::solve::switching::Switching;
use crate::kernels::sums::{largest, sum, update};

/// The share of its density that a cell keeps in one iteration, at least.
const DENSITY_KEPT: f64 = 0.1;
/// Under gravity, the share by which a density grows on a step that may pass a switch, at most. The fluid's weight
/// grows with it, and over a longer step that would hide the switch from the search.
const MOST_GAIN: f64 = 1.0;
/// An update that leaves a cell less than this share of its density heads for a vacuum.
const EMPTYING: f64 = 0.9;
/// The most that the logarithm of a porosity changes in one iteration. Beyond it, the tangent overshoots.
const MOST_PORE_CHANGE: f64 = 2.0;

impl Newton<'_> {
    /// Collective. Moves the state by the update, or by a part of it. Tells whether it was the whole.
    pub(super) fn advance(&mut self, equations: &mut Equations, solve: &mut Solve) -> bool {
        let clock = Instant::now();
        let conditions = &equations.conditions;
        let can_switch =
            conditions.wells.can_switch() || conditions.boundaries.have_floors() || conditions.exchanges.exist;
        let start = can_switch.then(|| equations.pseudo().to_vec());
        self.accelerate(equations, solve);
        let (changes, fluid) = (&self.update, equations.model.fluid);
        let most_loss = (1.0 - DENSITY_KEPT) / (fluid.compressibility * fluid.density);
        // The search for a switch needs the update's own direction, which limits on single cells would bend.
        let (pseudo, watched) = (equations.pseudo(), if can_switch { equations.pseudo().len() } else { 0 });
        let most_gain = if fluid.gravity == [0.0; 3] { f64::INFINITY } else { MOST_GAIN };
        let [excess] = largest(watched, |row| {
            let (density, gain) = (fluid.density_at(pseudo[row]), fluid.compressibility * fluid.density * changes[row]);
            [gain / if gain < 0.0 { (1.0 - DENSITY_KEPT) * density } else { most_gain * density.max(fluid.density) }]
        });
        let share = if can_switch { equations.model.comm.max(excess).max(1.0).recip() } else { 1.0 };
        equations.change(|row, pseudo, storage| {
            let (least, most) = (-most_loss * fluid.density_at(pseudo), MOST_PORE_CHANGE / storage.softness(row));
            let change = if share * changes[row] < least { least } else { share * changes[row] };
            pseudo + if change.abs() > most { most.copysign(change) } else { change }
        });
        self.effort.assembly += clock.elapsed().as_secs_f64();
        start.is_none_or(|start| !self.step_back(equations, solve, &start)) && share == 1.0
    }

    /// Collective. A cell with no density passes no fluid, so a vacuum behind a seal is a root of the equations too. Newton's
    /// update leads away from it, but an accelerated one can lead there, and is then not taken.
    fn accelerate(&mut self, equations: &Equations, solve: &mut Solve) {
        if !solve.acceleration.is_on() {
            return;
        }
        let (Model { comm, fluid, .. }, pseudo) = (&equations.model, equations.pseudo());
        let (plain, changes) = (self.update.clone(), &mut self.update[..pseudo.len()]);
        solve.acceleration.apply(comm, pseudo, changes);
        let empties = |row: usize| {
            plain[row] >= 0.0 && fluid.density_at(pseudo[row] + changes[row]) < EMPTYING * fluid.density_at(pseudo[row])
        };
        if comm.any((0..pseudo.len()).any(empties)) {
            self.update = plain;
            solve.acceleration.stop();
        }
    }

    /// Collective. Shortens the step just made from `start`, if it leapt too far over a switch. Tells whether it did.
    fn step_back(&mut self, equations: &mut Equations, solve: &mut Solve, start: &[f64]) -> bool {
        let (comm, pseudo) = (equations.model.comm.clone(), equations.pseudo());
        update(&mut self.update[..start.len()], |row, change| *change = pseudo[row] - start[row]);
        let slope = |newton: &Self| {
            let (update, deficit) = (&newton.update, &newton.deficit);
            comm.sum(sum(start.len(), |row| [update[row] * deficit[row]])[0])
        };
        let (first_slope, stopped) = (slope(self), equations.stopped_leaks());
        let regimes = equations.conditions.exchanges.regimes();
        let rates_at_limits = equations.conditions.wells.rates_at_limits(&equations.model.fluid);
        equations.solve_wells();
        self.evaluate(equations, solve);
        let switching = Switching {
            first_slope,
            last_slope: slope(self),
            well_switches: equations.conditions.wells.switches_since(&equations.model.fluid, &rates_at_limits),
            leaks_switch: comm
                .any(equations.stopped_leaks() != stopped || equations.conditions.exchanges.regimes() != regimes),
        };
        if !switching.overshoots() {
            return false;
        }
        switching.search(|length| {
            let changes = &self.update;
            equations.change(|row, _, _| start[row] + length * changes[row]);
            equations.solve_wells();
            self.evaluate(equations, solve);
            slope(self)
        });
        solve.acceleration.stop();
        true
    }
}
