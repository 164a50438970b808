//! The equations of a run: a fixed [`Model`], and the pressures and conditions that change on it.
//!
//! `balance.rs` has the equation of one cell. `terms.rs` gathers its terms for all cells, and `residual.rs` measures them.

use std::borrow::Cow;

use super::floating::{Drift, Floating, Supplies, Survey};
use super::pressures::Pressures;
use super::residual::{ROUND_OFF, Residual, Stiffness};
use super::terms::{Accumulation, Terms};
use super::wet_fluxes::WetFluxes;
use crate::error::{Error, Result};
use crate::flow::model::Model;
use crate::flow::model::aquifer::Aquifer;
use crate::flow::model::boundaries::Boundaries;
use crate::flow::model::exchanges::Exchanges;
use crate::flow::model::sources::Sources;
use crate::flow::model::storage::Storage;
use crate::flow::wells::controls::{Mode, Wells};
use crate::kernels::sums::tabulate;
use crate::mesh::vector::scale;
use crate::mesh::{FaceIndex, Point};
use crate::mfmfe::{Condition, Outflow, State, SubFace};

/// Non-symmetric blocks have this much more round-off. To chase it from a state at rest would only stir that up.
const SKEW_ROUND_OFF: f64 = 64.0;

/// What brings fluid in or takes it out, at the time of the step in hand.
pub struct Conditions<'a> {
    pub boundaries: Boundaries<'a>,
    pub sources: Sources,
    pub exchanges: Exchanges<'a>,
    pub wells: Wells<'a>,
}

/// The fluxes are the dearest terms, so they are kept until a pressure or a boundary changes.
struct Fluxes {
    outflow: Outflow,
    /// Under a water table.
    wet: Option<WetFluxes>,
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
        let wet = model.aquifer.as_ref().map(WetFluxes::new);
        let fluxes = Fluxes { outflow: model.method.new_outflow(), wet, are_current: false };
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
        self.choose_wet_fluxes(true);
    }

    /// Collective. Under a water table, takes two-point fluxes everywhere, or else the method's own wherever the present
    /// state allows them. Tells whether it allows them everywhere.
    pub fn choose_wet_fluxes(&mut self, with_multipoint: bool) -> bool {
        let Some((wet, aquifer)) = self.fluxes.wet.as_mut().zip(self.model.aquifer.as_ref()) else { return true };
        self.fluxes.are_current = false;
        wet.choose(&self.model, aquifer, self.pressures.state(&self.model, &[]).pressure, with_multipoint)
    }

    /// Tells whether a cell has any share of multipoint fluxes under a water table.
    pub fn multipoint_cells(&self) -> impl Fn(usize) -> bool + Sync {
        let wet = self.fluxes.wet.as_ref();
        move |cell| wet.is_some_and(|wet| wet.share(cell, cell) > 0.0)
    }

    /// The fluxes of the present state, if the case has a water table.
    pub fn wet_fluxes(&self) -> Option<(Cow<'_, WetFluxes>, &Aquifer)> {
        let (mut wet, aquifer) = (Cow::Borrowed(self.fluxes.wet.as_ref()?), self.model.aquifer.as_ref()?);
        if !self.fluxes.are_current {
            wet.to_mut().update(&self.model, aquifer, self.state());
        }
        Some((wet, aquifer))
    }

    /// Collective. Whether the time scheme starts from a column that has next to no water. BDF2 may then ask for more.
    pub fn would_drain_too_far(&self, step: Accumulation) -> bool {
        const NEXT_TO_NONE: f64 = 1e-6;
        let Model { comm, mesh, storage, aquifer: Some(aquifer), .. } = &self.model else { return false };
        let is_drained =
            |cell: usize| storage.yield_of(cell).is_some_and(|own| step.base[cell] < NEXT_TO_NONE * own.mass);
        comm.any((0..mesh.owned).any(|cell| aquifer.is_lowest(cell) && is_drained(cell)))
    }

    /// Collective. Counts a step of this length, which ended at the last residual, for the rates that were not met.
    pub fn book_missed_rates(&mut self, seconds: f64) {
        self.conditions.wells.book(seconds);
        self.conditions.exchanges.book(&self.model.comm, seconds);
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
        self.set_exchange_time(t)?;
        self.conditions.wells.set_time(&self.model.fluid, t)
    }

    /// Collective. The same for the conditions in cells alone.
    pub fn set_exchange_time(&mut self, t: f64) -> Result<()> {
        let (model, Conditions { boundaries, exchanges, .. }) = (&self.model, &mut self.conditions);
        exchanges.set_time(&model.comm, model.mesh, (&model.fluid, model.aquifer.as_ref()), boundaries, t)
    }

    /// Collective. Gives the cells with a fixed pressure that pressure.
    pub fn hold_fixed_cells(&mut self) {
        let (Model { comm, fluid, .. }, exchanges) = (&self.model, &self.conditions.exchanges);
        let fixed = exchanges.fixed().map(|(cell, pressure)| (cell, fluid.pseudo_pressure(pressure)));
        let moved: Vec<_> = fixed.filter(|&(cell, pseudo)| self.pseudo()[cell] != pseudo).collect();
        if exchanges.may_fix && comm.any(!moved.is_empty()) {
            self.change(|row, old, _| {
                moved.binary_search_by_key(&row, |(cell, _)| *cell).map_or(old, |at| moved[at].1)
            });
        }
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
        if let Some(aquifer) = &self.model.aquifer {
            self.conditions.wells.dry(&self.model.comm, &aquifer.spans, self.pressures.pseudo());
        }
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
        let Conditions { boundaries, sources, exchanges, wells } = &self.conditions;
        self.floating.survey(
            is_steady,
            &Supplies { model: &self.model, conditions: &boundaries.conditions, sources, exchanges, wells },
        )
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

    /// What left each owned cell through its faces, at the last residual.
    pub fn net_outflows(&self) -> &[f64] {
        &self.fluxes.outflow.net[..self.model.mesh.owned]
    }

    /// The outward flux of each of some faces of owned cells, which are sorted. Where a pressure cuts the mesh there is
    /// none: what the two sides give is the boundary's.
    pub fn fluxes_through(&self, faces: &[FaceIndex]) -> Vec<f64> {
        let Model { mesh, method, barriers, .. } = &self.model;
        let mut fluxes: Vec<f64> = match self.wet_fluxes() {
            Some((wet, aquifer)) => {
                faces.iter().map(|&face| wet.flux(aquifer, face.cell(), aquifer.faces.slot_of(face))).collect()
            }
            None => method.fluxes_through(mesh, self.state(), faces),
        };
        if !barriers.is_empty() {
            fluxes.iter_mut().zip(faces).filter(|(_, face)| barriers.closes(**face)).for_each(|(flux, _)| *flux = 0.0);
        }
        fluxes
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
        if let Some((wet, aquifer)) = self.fluxes.wet.as_mut().zip(self.model.aquifer.as_ref()) {
            let state = self.pressures.state(&self.model, &self.conditions.boundaries.conditions);
            wet.update(&self.model, aquifer, state);
            wet.outflow(&self.model, aquifer, state, &mut self.fluxes.outflow);
        } else if self.is_still() {
            self.fluxes.outflow.clear();
        } else {
            let state = self.pressures.state(&self.model, &self.conditions.boundaries.conditions);
            self.model.method.outflow(state, &mut self.fluxes.outflow);
        }
    }

    /// Collective. Brings the fluxes up to date, and the rates of the wells and of the conditions in cells. Returns the
    /// size of the wells' terms before they cancel.
    pub fn update_rates(&mut self, step: Option<Accumulation>) -> f64 {
        self.update_fluxes();
        let (Model { comm, fluid, storage, .. }, pseudo) = (&self.model, self.pressures.pseudo());
        let Conditions { sources, exchanges, wells, .. } = &mut self.conditions;
        let well_terms = wells.find_inflows(comm.rank(), fluid, pseudo);
        exchanges.find_rates(fluid, self.model.aquifer.as_ref(), self.pressures.state(&self.model, &[]).pressure);
        // A fixed pressure gives what its cell lacks.
        let of_cells = exchanges.list.chunk_by_mut(|a, b| a.cell == b.cell).filter(|_| exchanges.may_fix);
        for (fixed, others) in of_cells.filter_map(<[_]>::split_last_mut).filter(|(last, _)| last.is_fixed()) {
            let (cell, inflows) = (fixed.cell as usize, wells.inflows());
            let gain = step.map_or(0.0, |step| (storage.stored(cell, pseudo[cell]) - step.base[cell]) / step.span);
            let from = &inflows[inflows.partition_point(|inflow| inflow.cell < cell)..];
            let of_wells = from.iter().take_while(|inflow| inflow.cell == cell).map(|inflow| inflow.rate);
            let given: f64 = others.iter().map(|other| other.rate).chain(of_wells).sum();
            fixed.rate = gain + self.fluxes.outflow.net[cell] - sources.rates[cell] - given;
        }
        well_terms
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
        let well_terms = self.update_rates(step);
        let Model { comm, method, storage, .. } = &self.model;
        let skew = if is_first && !method.is_symmetric() { SKEW_ROUND_OFF } else { 1.0 };
        let terms = Terms {
            pseudo: self.pseudo(),
            step,
            storage,
            sources: &self.conditions.sources.rates,
            inflows: self.conditions.wells.inflows(),
            exchanges: &self.conditions.exchanges.list,
            floating: self.floating.found.as_ref(),
            outflow: &self.fluxes.outflow,
            stiffness: &stiffness.rows,
            rounding: skew * ROUND_OFF * self.pressure_scale(),
        };
        let mut sums = terms.balance(deficits);
        self.conditions.exchanges.fixed().for_each(|(cell, _)| deficits[cell] = 0.0);

        // What wells and given pressures exchange does not cancel between cells.
        let size = |row: usize| self.pressures.rounded_as(self.pseudo()[row]);
        let anchor_terms: f64 = stiffness.anchors.iter().map(|anchor| anchor.sum.abs() * size(anchor.row)).sum();
        let in_cells: f64 =
            self.conditions.exchanges.list.iter().map(|one| one.slope.abs() * size(one.cell as usize)).sum();
        sums.sum_round_off += ROUND_OFF * (well_terms + anchor_terms + in_cells);
        sums.exchanged += self.boundary_outflows().iter().map(|flux| flux.abs()).sum::<f64>();
        sums.over_ranks(comm)
    }

    /// The mean Darcy velocity of each owned cell.
    pub fn velocities(&self) -> Vec<Point> {
        let (state, Model { mesh, method, thickness, .. }) = (self.state(), &self.model);
        if self.is_still() {
            return vec![[0.0; 3]; mesh.owned];
        }
        if let Some((wet, aquifer)) = self.wet_fluxes() {
            let mean = |cell| crate::mfmfe::Fluxes::ThroughFaces(&wet.as_if_full(aquifer, cell)).mean(mesh, cell);
            return tabulate(mesh.owned, |cell| scale(mean(cell), 1.0 / (thickness * state.density[cell])));
        }
        method.flux_densities(mesh, state, |cell| 1.0 / (thickness * state.density[cell]))
    }
}
