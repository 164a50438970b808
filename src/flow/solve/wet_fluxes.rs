//! The fluxes under a water table, in kg/s and positive out of a cell. With `F` a face's flux between full cells,
//!
//! ```text
//! flux = S F     through a side face, with S the saturated fraction upstream;
//! flux = F       through a top or a bottom.
//! ```
//!
//! A column that is all but dry has the head of its floor, which says nothing of the gradient in the water beside it.
//! So around such columns `F` goes over from the method's multipoint flux to the two-point one.

use std::hint::select_unpredictable;

use rayon::prelude::*;

use crate::flow::model::Model;
use crate::flow::model::aquifer::Aquifer;
use crate::flow::model::aquifer::faces::{Opening, Slot};
use crate::kernels::sums::{CHUNK, tabulate, update};
use crate::mfmfe::{Condition, Outflow, State};

/// Fluxes are multipoint ones where the water's depth is at least the second of these shares of the fall in head to the
/// next cell, and two-point ones up to the first.
const SHALLOW: [f64; 2] = [0.02, 0.1];
/// That fall counts as at least this share of the column's height.
const LEAST_FALL: f64 = 1e-4;

/// The state of an open face.
#[derive(Clone, Copy, Default)]
pub struct Outlet {
    /// `F`, and what multiplies it.
    pub full: f64,
    pub weight: f64,
    /// How the two-point `F` grows with the cell's pressure.
    pub conductance: f64,
    /// Whether the weight is the cell's saturated fraction.
    pub follows_cell: bool,
    pub is_stopped: bool,
}

#[derive(Clone, Copy, Default)]
struct Level {
    pressure: f64,
    saturation: f64,
}

/// What passes an inner face.
#[derive(Clone, Copy)]
pub struct Passage {
    /// `F`, and what multiplies it.
    pub full: f64,
    pub weight: f64,
    /// Whether the cell upstream is the one whose face it is.
    pub is_outward: bool,
}

/// A two-point `F` is never stored: to read it would cost more than to form it.
#[derive(Clone)]
pub struct WetFluxes {
    /// Of each owned and ghost cell.
    levels: Vec<Level>,
    /// The method's flux for each slot of the aquifer's faces, while the fluxes are multipoint ones.
    multipoint: Vec<f64>,
    /// One for each opening.
    pub outlets: Vec<Outlet>,
    pub is_multipoint: bool,
    /// The share of multipoint fluxes that each owned and ghost cell allows. Empty if that is 1 everywhere.
    shares: Vec<f32>,
}

/// Collective. Turns each owned cell's value into the least of the cells at its vertices, and adds the ghosts.
fn least_around(Model { mesh, halo, .. }: &Model, values: &mut Vec<f32>) {
    values.resize(mesh.count(), 1.0);
    halo.update(values);
    let mut at_points = vec![1.0_f32; mesh.points.len()];
    for (cell, &value) in values.iter().enumerate().filter(|(_, value)| **value < 1.0) {
        mesh.vertices(cell).iter().for_each(|&point| at_points[point as usize] = at_points[point as usize].min(value));
    }
    update(values, |cell, value| {
        *value = mesh.vertices(cell).iter().map(|&point| at_points[point as usize]).fold(1.0, f32::min)
    });
    halo.update(values);
}

impl WetFluxes {
    pub fn new(aquifer: &Aquifer) -> Self {
        Self {
            levels: vec![Level::default(); aquifer.spans.len()],
            multipoint: Vec::new(),
            outlets: vec![Outlet::default(); aquifer.faces.openings.len()],
            is_multipoint: false,
            shares: Vec::new(),
        }
    }

    /// Collective. Chooses the fluxes for these pressures, and tells whether no column is too shallow for multipoint ones.
    pub fn choose(&mut self, model: &Model, aquifer: &Aquifer, pressure: &[f64], with_multipoint: bool) -> bool {
        (self.is_multipoint, self.shares) = (with_multipoint && !model.method.is_two_point(), Vec::new());
        if model.method.is_two_point() {
            return true;
        }
        let mut shares = tabulate(model.mesh.owned, |cell| {
            let (column, sides) =
                (aquifer.column_of(cell), aquifer.faces.inner(cell).filter(|(_, slot, _)| slot.is_side));
            let fall =
                sides.map(|(.., other)| pressure[cell] - pressure[other]).fold(LEAST_FALL * column.height, f64::max);
            (((pressure[cell] - column.floor) / fall - SHALLOW[0]) / (SHALLOW[1] - SHALLOW[0])).clamp(0.0, 1.0) as f32
        });
        let is_deep = model.comm.all(shares.iter().all(|&share| share == 1.0));
        if !is_deep && with_multipoint {
            least_around(model, &mut shares);
            self.shares = shares;
        }
        is_deep
    }

    /// The multipoint flux's share of `F`, between two cells.
    #[inline]
    pub fn share(&self, cell: usize, other: usize) -> f64 {
        if self.shares.is_empty() {
            f64::from(self.is_multipoint)
        } else {
            self.shares[cell].min(self.shares[other]).into()
        }
    }

    /// `F` in the slot `at` between two cells, from its two-point flux.
    #[inline(always)]
    fn blend(&self, at: usize, [cell, other]: [usize; 2], two_point: f64) -> f64 {
        match self.is_multipoint.then(|| self.share(cell, other)) {
            None | Some(0.0) => two_point,
            Some(share) => (1.0 - share) * two_point + share * self.multipoint[at],
        }
    }

    pub fn update(&mut self, model: &Model, aquifer: &Aquifer, state: State) {
        let faces = &aquifer.faces;
        update(&mut self.levels, |cell, level| {
            let pressure = state.pressure[cell];
            *level = Level { pressure, saturation: aquifer.spans[cell].saturation(pressure) }
        });
        if self.is_multipoint {
            self.multipoint.resize(faces.slots.len(), 0.0);
            model.method.all_face_fluxes(model.mesh, state, &faces.starts, &mut self.multipoint);
        }
        self.outlets = faces.openings.iter().map(|open| self.outlet(aquifer, state, open)).collect();
    }

    /// A given flux passes whole, and one that enters is as deep as the water outside.
    fn outlet(&self, aquifer: &Aquifer, state: State, open: &Opening) -> Outlet {
        let (cell, slot, conditions) =
            (open.cell, aquifer.faces.slots[open.slot], &state.conditions[open.sub_faces.clone()]);
        let (mut outlet, mut two_point) = (Outlet { weight: 1.0, ..Outlet::default() }, 0.0);
        let (of_rock, mut wet_outside, mut count) = (conditions.len() as f64 / slot.conductance, 0.0, 0.0);
        for condition in conditions {
            let (flux, is_stopped) = condition.two_point_outflow(|outside| state.pressure[cell] - outside, of_rock);
            two_point += flux;
            outlet.conductance += condition.two_point_slope(of_rock, is_stopped);
            outlet.is_stopped |= is_stopped;
            if let Condition::Pressure { outside, .. } = *condition {
                (wet_outside, count) = (wet_outside + aquifer.spans[cell].saturation(outside), count + 1.0);
            }
        }
        outlet.full = self.blend(open.slot, [cell; 2], two_point);
        if slot.is_side && count > 0.0 {
            outlet.follows_cell = outlet.full > 0.0;
            outlet.weight = if outlet.follows_cell { self.levels[cell].saturation } else { wet_outside / count };
        }
        outlet
    }

    /// Of one of a cell's [inner](crate::flow::model::aquifer::faces::Faces::inner) faces.
    #[inline(always)]
    pub fn passage(&self, cell: usize, (at, slot, other): (usize, &Slot, usize)) -> Passage {
        let (here, there) = (self.levels[cell], self.levels[other]);
        let full = self.blend(at, [cell, other], slot.conductance * (here.pressure - there.pressure));
        // Where nothing flows, both sides must agree.
        let is_outward = if full == 0.0 { here.saturation >= there.saturation } else { full > 0.0 };
        let upstream = select_unpredictable(is_outward, here.saturation, there.saturation);
        Passage { full, weight: if slot.is_side { upstream } else { 1.0 }, is_outward }
    }

    fn outlet_at(&self, aquifer: &Aquifer, at: usize) -> Option<&Outlet> {
        aquifer.faces.openings.binary_search_by_key(&at, |open| open.slot).ok().map(|open| &self.outlets[open])
    }

    /// `F` in any of a cell's slots, and what multiplies it.
    #[inline]
    pub fn full_and_weight(&self, aquifer: &Aquifer, cell: usize, at: usize) -> (f64, f64) {
        let slot = &aquifer.faces.slots[at];
        match slot.other().map(|other| self.passage(cell, (at, slot, other))) {
            Some(passage) => (passage.full, passage.weight),
            None => self.outlet_at(aquifer, at).map_or((0.0, 0.0), |outlet| (outlet.full, outlet.weight)),
        }
    }

    #[inline]
    pub fn flux(&self, aquifer: &Aquifer, cell: usize, at: usize) -> f64 {
        let (full, weight) = self.full_and_weight(aquifer, cell, at);
        weight * full
    }

    /// The fluxes that a cell's faces would have if all of it flowed as its wet part does.
    pub fn as_if_full(&self, aquifer: &Aquifer, cell: usize) -> Vec<f64> {
        let wet = self.levels[cell].saturation;
        let of_slot = |at: usize| {
            let (slot, (full, weight)) = (&aquifer.faces.slots[at], self.full_and_weight(aquifer, cell, at));
            let is_given = || self.outlet_at(aquifer, at).is_some_and(|outlet| outlet.conductance == 0.0);
            match slot.is_side {
                true if wet == 0.0 => 0.0,
                true if slot.other().is_none() && is_given() => full / wet,
                true => weight * full / wet.max(weight),
                false => weight * full,
            }
        };
        aquifer.faces.of(cell).map(of_slot).collect()
    }

    /// Collective. Sums the fluxes by cell. A kept face balances `F`, and has nothing to balance with two-point fluxes.
    pub fn outflow(&self, model: &Model, aquifer: &Aquifer, state: State, into: &mut Outflow) {
        let owned = model.mesh.owned;
        if self.is_multipoint && model.method.has_kept_faces() {
            model.method.outflow(state, into);
        } else {
            [&mut into.net, &mut into.gross].into_iter().for_each(|sums| sums[owned..].fill(0.0));
        }
        let runs = into.net[..owned].par_chunks_mut(CHUNK).zip(into.gross[..owned].par_chunks_mut(CHUNK));
        runs.enumerate().for_each(|(run, (net, gross))| {
            for (cell, sums) in (run * CHUNK..).zip(net.iter_mut().zip(gross)) {
                let (mut net, mut gross) = (0.0, 0.0);
                for face in aquifer.faces.inner(cell) {
                    let Passage { full, weight, .. } = self.passage(cell, face);
                    (net, gross) = (net + weight * full, gross + (weight * full).abs());
                }
                (*sums.0, *sums.1) = (net, gross);
            }
        });
        for (open, outlet) in aquifer.faces.openings.iter().zip(&self.outlets) {
            let flux = outlet.weight * outlet.full;
            into.net[open.cell] += flux;
            into.gross[open.cell] += flux.abs();
            into.boundary[open.sub_faces.clone()].fill(flux / open.sub_faces.len() as f64);
        }
    }
}
