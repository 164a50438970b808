//! The equations of a run: a fixed [`Model`], and the pressures and conditions that change on it.
//!
//! `balance.rs` has the equation of one cell. `terms.rs` gathers its terms for all cells, and `residual.rs` measures them.

use super::floating::{Drift, Floating, Supplies, Survey};
use super::pressures::Pressures;
use super::residual::{ROUND_OFF, Residual, Stiffness};
use super::terms::{Accumulation, Terms};
use crate::error::{Error, Result};
use crate::flow::model::Model;
use crate::flow::model::boundaries::Boundaries;
use crate::flow::model::sources::Sources;
use crate::flow::model::storage::Storage;
use crate::flow::wells::controls::{Mode, Wells};
use crate::mesh::Point;
use crate::mfmfe::{Condition, Outflow, State, SubFace};

/// Non-symmetric blocks have this much more round-off. To chase it from a state at rest would only stir that up.
const SKEW_ROUND_OFF: f64 = 64.0;

/// What brings fluid in or takes it out, at the time of the step in hand.
pub struct Conditions<'a> {
    pub boundaries: Boundaries<'a>,
    pub sources: Sources,
    pub wells: Wells<'a>,
}

/// The fluxes are the dearest terms, so they are kept until a pressure or a boundary changes.
struct Fluxes {
    outflow: Outflow,
    are_current: bool,
}

pub struct Equations<'a> {
    pub model: Model<'a>,
    pub conditions: Conditions<'a>,
    pub floating: Floating,
    pressures: Pressures,
    fluxes: Fluxes,
}

impl<'a> Equations<'a> {
    /// All pressures start at the datum.
    pub fn new(model: Model<'a>, conditions: Conditions<'a>, floating: Floating) -> Self {
        let fluxes = Fluxes { outflow: model.method.new_outflow(), are_current: false };
        Self { pressures: Pressures::new(&model), model, conditions, floating, fluxes }
    }

    /// This rank's unknowns.
    pub fn pseudo(&self) -> &[f64] {
        self.pressures.pseudo()
    }

    pub fn state(&self) -> State<'_> {
        self.pressures.state(&self.model, &self.conditions.boundaries.conditions)
    }

    /// Collective. Sets each of this rank's unknowns to `new(its index, its value, the storage)`.
    pub fn change(&mut self, new: impl Fn(usize, f64, &Storage) -> f64 + Sync) {
        let storage = &self.model.storage;
        self.pressures.change(&self.model, |row, pseudo| new(row, pseudo, storage));
        self.fluxes.are_current = false;
    }

    /// Collective. Sets `ψ` in the owned cells, and gives the kept faces a first guess.
    pub fn set_cells(&mut self, pseudo: impl Fn(usize) -> f64 + Sync) {
        let (owned, fluid) = (self.model.mesh.owned, self.model.fluid);
        self.change(|row, old, _| if row < owned { pseudo(row) } else { old });
        if self.model.method.has_kept_faces() {
            let guess = self.model.method.guess_face_pressures(self.model.mesh, self.state(), fluid.gravity);
            self.change(|row, old, _| row.checked_sub(owned).map_or(old, |face| fluid.pseudo_pressure(guess[face])));
        }
    }

    /// The largest `|ψ|` of all ranks.
    pub fn largest_pseudo(&self) -> f64 {
        self.pressures.largest()
    }

    /// The size of the pressures' variation, against which their errors are measured.
    pub fn pressure_scale(&self) -> f64 {
        self.pressures.rounded_as(self.largest_pseudo())
    }

    /// How far the density is from that at the datum, at most, as a share of it.
    pub fn compression(&self) -> f64 {
        self.model.fluid.compressibility * self.largest_pseudo()
    }

    /// Collective. Takes the boundaries, sources and well controls of the step that ends at `t`.
    pub fn set_time(&mut self, t: f64) -> Result<()> {
        self.pressures.remember_size();
        self.set_boundary_time(t)?;
        self.conditions.sources.set_time(&self.model.comm, self.model.mesh, t)?;
        self.conditions.wells.set_time(&self.model.fluid, t)
    }

    /// Collective. The same for the boundaries alone, which with the pressures give the velocity.
    pub fn set_boundary_time(&mut self, t: f64) -> Result<()> {
        let (model, boundaries) = (&self.model, &mut self.conditions.boundaries);
        if boundaries.vary_in_time() {
            boundaries.set_time(&model.comm, model.mesh, model.method.open(), &model.fluid, t)?;
            self.fluxes.are_current = false;
        }
        Ok(())
    }

    /// Collective. Gives each well the mode and the pressure that the present state calls for.
    pub fn solve_wells(&mut self) {
        self.conditions.wells.solve(&self.model.comm, &self.model.fluid, self.pressures.pseudo());
    }

    /// Collective. Solves the wells, and finds the parts that no pressure holds. Refuses those with no solution.
    pub fn survey(&mut self, is_steady: bool) -> Result<Vec<Drift>> {
        self.solve_wells();
        let Survey { found, drifts } = self.find_floating(is_steady)?;
        self.floating.found = found;
        Ok(drifts)
    }

    /// Collective.
    fn find_floating(&self, is_steady: bool) -> Result<Survey> {
        let Conditions { boundaries, sources, wells } = &self.conditions;
        self.floating
            .survey(is_steady, &Supplies { model: &self.model, conditions: &boundaries.conditions, sources, wells })
    }

    /// Collective. Makes the state one at which the equations can be linearised. A part that nothing holds, and that
    /// is out of balance, has no Newton step. So it drifts as a whole until a well is at its limit, and holds it.
    pub fn settle(&mut self, is_steady: bool) -> Result<()> {
        let drifts = self.survey(is_steady)?;
        if !drifts.is_empty() {
            let shifts = self.floating.shifts(&drifts);
            self.change(|row, pseudo, _| pseudo + shifts[row]);
            self.solve_wells();
            for drift in drifts {
                self.conditions.wells.list[drift.well].set_mode(&self.model.fluid, Mode::Pressure);
            }
        }
        Ok(())
    }

    /// Collective. Refuses a converged steady state that is one of many. A well that has its whole rate at its limit
    /// holds nothing, since the pressure can move away from that limit.
    pub fn check_steady_state_is_unique(&mut self) -> Result<()> {
        let fluid = self.model.fluid;
        let at_whole_rate = self.conditions.wells.list.iter_mut().filter(|well| well.has_whole_rate_at_limit());
        at_whole_rate.for_each(|well| well.set_mode(&fluid, Mode::Rate));
        let ambiguity = self.find_floating(true)?.found.and_then(|groups| groups.ambiguity);
        self.solve_wells();
        ambiguity.map_or(Ok(()), |why| Err(Error::input(why)))
    }

    pub fn owned_sub_faces(&self) -> &[SubFace] {
        self.model.method.open().owned_sub_faces()
    }

    /// The outward flux of each of [`Self::owned_sub_faces`], at the last residual.
    pub fn boundary_outflows(&self) -> &[f64] {
        &self.fluxes.outflow.boundary
    }

    /// This rank's open sub-faces that were leaks at their floor, at the last residual.
    pub fn stopped_leaks(&self) -> Vec<usize> {
        let (fluxes, conditions) = (self.boundary_outflows(), &self.conditions.boundaries.conditions);
        (0..fluxes.len()).filter(|&at| conditions[at].stopped_outflow(fluxes[at]).is_some()).collect()
    }

    /// Whether every flux of this rank is zero, as in the uniform state from which most runs start.
    fn is_still(&self) -> bool {
        let is_idle = |condition: &Condition| {
            matches!(condition, Condition::Outflow(0.0) | Condition::Pressure { outside: 0.0, .. })
        };
        self.largest_pseudo() == 0.0
            && !self.model.method.has_kept_faces()
            && self.model.fluid.gravity == [0.0; 3]
            && self.conditions.boundaries.conditions.iter().all(is_idle)
    }

    /// Collective.
    fn update_fluxes(&mut self) {
        if std::mem::replace(&mut self.fluxes.are_current, true) {
            return;
        }
        if self.is_still() {
            self.fluxes.outflow.clear();
        } else {
            let state = self.pressures.state(&self.model, &self.conditions.boundaries.conditions);
            self.model.method.outflow(state, &mut self.fluxes.outflow);
        }
    }

    /// Collective. Writes each unknown's deficit, and measures it. Solve the wells first. `is_first` marks the state
    /// from which a solve starts.
    pub fn residual(
        &mut self,
        step: Option<Accumulation>,
        stiffness: &Stiffness,
        is_first: bool,
        deficits: &mut [f64],
    ) -> Residual {
        self.update_fluxes();
        let Model { comm, fluid, method, storage, .. } = &self.model;
        let well_terms = self.conditions.wells.find_inflows(comm.rank(), fluid, self.pressures.pseudo());
        let skew = if is_first && !method.is_symmetric() { SKEW_ROUND_OFF } else { 1.0 };
        let terms = Terms {
            pseudo: self.pseudo(),
            step,
            storage,
            sources: &self.conditions.sources.rates,
            inflows: self.conditions.wells.inflows(),
            floating: self.floating.found.as_ref(),
            outflow: &self.fluxes.outflow,
            stiffness: &stiffness.rows,
            rounding: skew * ROUND_OFF * self.pressure_scale(),
        };
        let mut sums = terms.balance(deficits);

        // What wells and given pressures exchange does not cancel between cells.
        let size = |row: usize| self.pressures.rounded_as(self.pseudo()[row]);
        let anchor_terms: f64 = stiffness.anchors.iter().map(|anchor| anchor.sum.abs() * size(anchor.row)).sum();
        sums.sum_round_off += ROUND_OFF * (well_terms + anchor_terms);
        sums.exchanged += self.boundary_outflows().iter().map(|flux| flux.abs()).sum::<f64>();
        sums.over_ranks(comm)
    }

    /// The mean Darcy velocity of each owned cell.
    pub fn velocities(&self) -> Vec<Point> {
        let (state, Model { mesh, method, thickness, .. }) = (self.state(), &self.model);
        if self.is_still() {
            return vec![[0.0; 3]; mesh.owned];
        }
        method.flux_densities(mesh, state, |cell| 1.0 / (thickness * state.density[cell]))
    }
}
