//! The fluxes under a water table, in kg/s and positive out of a cell. With `F` a face's flux between full cells,
//!
//! ```text
//! flux = S F     through a side face, with S the saturated fraction upstream;
//! flux = F       through a top or a bottom.
//! ```
//!
//! A column that is all but dry has the head of its floor, which says nothing of the gradient in the water beside it.
//! So around such columns `F` goes over from the method's multipoint flux to the two-point one.

use rayon::prelude::*;

use crate::flow::model::Model;
use crate::flow::model::aquifer::Aquifer;
use crate::flow::model::aquifer::faces::Opening;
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
    /// What multiplies `F`.
    pub weight: f64,
    /// How the two-point `F` grows with the cell's pressure.
    pub conductance: f64,
    /// Whether the weight is the cell's saturated fraction.
    pub follows_cell: bool,
    pub is_stopped: bool,
}

#[derive(Clone)]
pub struct WetFluxes {
    /// `F`, for each slot of the aquifer's faces.
    pub full: Vec<f64>,
    /// Of each owned and ghost cell.
    pub saturation: Vec<f64>,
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
            full: vec![0.0; aquifer.faces.slots.len()],
            saturation: vec![1.0; aquifer.spans.len()],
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

    /// `F`, from the two-point flux and what the method gave.
    #[inline]
    fn blend(share: f64, two_point: f64, multipoint: f64) -> f64 {
        if share == 0.0 { two_point } else { (1.0 - share) * two_point + share * multipoint }
    }

    pub fn update(&mut self, model: &Model, aquifer: &Aquifer, state: State) {
        let (faces, pressure, mut full) = (&aquifer.faces, state.pressure, std::mem::take(&mut self.full));
        update(&mut self.saturation, |cell, wet| *wet = aquifer.spans[cell].saturation(pressure[cell]));
        if self.is_multipoint {
            model.method.all_face_fluxes(model.mesh, state, &faces.starts, &mut full);
        }
        let (mut rest, owned) = (&mut full[..], model.mesh.owned);
        let with_room = |first: usize| {
            let cells = first..owned.min(first + CHUNK);
            (rest.split_off_mut(..(faces.starts[cells.end] - faces.starts[first]) as usize).unwrap_or_default(), cells)
        };
        (0..owned).step_by(CHUNK).map(with_room).collect::<Vec<_>>().into_par_iter().for_each(|(full, cells)| {
            let first = faces.starts[cells.start] as usize;
            for cell in cells {
                for (at, slot, other) in faces.inner(cell) {
                    let two_point = slot.conductance * (pressure[cell] - pressure[other]);
                    full[at - first] = Self::blend(self.share(cell, other), two_point, full[at - first]);
                }
            }
        });
        self.outlets =
            faces.openings.iter().map(|open| self.outlet(aquifer, state, open, &mut full[open.slot])).collect();
        self.full = full;
    }

    /// Sets `F` for an open face. A given flux passes whole, and one that enters is as deep as the water outside.
    fn outlet(&self, aquifer: &Aquifer, state: State, open: &Opening, full: &mut f64) -> Outlet {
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
        *full = Self::blend(self.share(cell, cell), two_point, *full);
        if slot.is_side && count > 0.0 {
            outlet.follows_cell = *full > 0.0;
            outlet.weight = if outlet.follows_cell { self.saturation[cell] } else { wet_outside / count };
        }
        outlet
    }

    /// The cell whose saturated fraction counts on the side face in slot `at`, between a cell and another.
    #[inline]
    pub fn upstream(&self, at: usize, cell: usize, other: usize) -> usize {
        // Where nothing flows, both sides must agree.
        let is_own = self.full[at] > 0.0 || self.full[at] == 0.0 && self.saturation[cell] >= self.saturation[other];
        if is_own { cell } else { other }
    }

    /// What multiplies `F` in a cell's slot `at`.
    #[inline]
    pub fn weight(&self, aquifer: &Aquifer, cell: usize, at: usize) -> f64 {
        let slot = &aquifer.faces.slots[at];
        match slot.other() {
            Some(other) if slot.is_side => self.saturation[self.upstream(at, cell, other)],
            Some(_) => 1.0,
            None => aquifer
                .faces
                .openings
                .binary_search_by_key(&at, |open| open.slot)
                .map_or(0.0, |open| self.outlets[open].weight),
        }
    }

    #[inline]
    pub fn flux(&self, aquifer: &Aquifer, cell: usize, at: usize) -> f64 {
        self.weight(aquifer, cell, at) * self.full[at]
    }

    /// The fluxes that a cell's faces would have if all of it flowed as its wet part does.
    pub fn as_if_full(&self, aquifer: &Aquifer, cell: usize) -> Vec<f64> {
        let wet = self.saturation[cell];
        let of_slot = |at: usize| match aquifer.faces.slots[at].is_side {
            true if wet == 0.0 => 0.0,
            true if self.is_given(aquifer, at) => self.full[at] / wet,
            true => self.flux(aquifer, cell, at) / wet.max(self.weight(aquifer, cell, at)),
            false => self.flux(aquifer, cell, at),
        };
        aquifer.faces.of(cell).map(of_slot).collect()
    }

    /// Whether a slot is an open face with a given flux.
    fn is_given(&self, aquifer: &Aquifer, at: usize) -> bool {
        let open = || aquifer.faces.openings.binary_search_by_key(&at, |open| open.slot);
        aquifer.faces.slots[at].other().is_none() && open().is_ok_and(|open| self.outlets[open].conductance == 0.0)
    }

    /// Collective. Sums the fluxes by cell. A kept face balances `F`, and has nothing to balance with two-point fluxes.
    pub fn outflow(&self, model: &Model, aquifer: &Aquifer, state: State, into: &mut Outflow) {
        let owned = model.mesh.owned;
        if self.is_multipoint && model.method.has_kept_faces() {
            model.method.outflow(state, into);
        } else {
            [&mut into.net, &mut into.gross].into_iter().for_each(|sums| sums[owned..].fill(0.0));
        }
        let sums = into.net[..owned].par_iter_mut().zip(&mut into.gross[..owned]).with_min_len(CHUNK);
        sums.enumerate().for_each(|(cell, (net, gross))| {
            let fluxes = aquifer.faces.inner(cell).map(|(at, ..)| self.flux(aquifer, cell, at));
            (*net, *gross) = fluxes.fold((0.0, 0.0), |(net, gross), flux| (net + flux, gross + flux.abs()));
        });
        for (open, outlet) in aquifer.faces.openings.iter().zip(&self.outlets) {
            let flux = outlet.weight * self.full[open.slot];
            into.net[open.cell] += flux;
            into.gross[open.cell] += flux.abs();
            into.boundary[open.sub_faces.clone()].fill(flux / open.sub_faces.len() as f64);
        }
    }
}
