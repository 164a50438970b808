//! Leaks on inner faces. Fluid passes such a face as any other, and the face also exchanges fluid with the outside.
//!
//! With `t` the two sides' conductances, the face would have the pressure `(t_a p_a + t_b p_b) / (t_a + t_b)` without
//! the leak. The leak sees that behind the resistance `1 / (t_a + t_b)`, and each cell gets its share `t / (t_a + t_b)`
//! of the rate. With two-point fluxes this is exactly the balance of the face.
//!
//! For the side `a`, that rate is the sum of two flows, `g (outside − p_a) + d (p_a − p_b)`. The second takes back a part of
//! the flux between the cells. Under a water table each has the saturated fraction of its own upstream end, so that
//! the head of a dry cell drives neither.

use super::aquifer::Aquifer;
use super::aquifer::saturation::Span;
use super::fluid::Fluid;
use super::law::Law;
use crate::mesh::vector::{dot, scale, sub};
use crate::mesh::{Face, FaceIndex, Mesh};
use crate::mfmfe::{Condition, Medium, SubFace, half_conductance};

/// One side of an inner leak.
#[derive(Clone)]
pub struct Bed {
    /// Its boundary.
    pub entry: u32,
    pub face: FaceIndex,
    pub whole: SubFace,
    /// The cell on this side and that on the other, with each one's conductance, and `g·(face − centre)`.
    cells: [usize; 2],
    conductances: [f64; 2],
    falls: [f64; 2],
}

/// What one side gets under a water table.
pub struct WetLeak {
    pub rate: f64,
    /// How the flow from outside falls with the cell's pressure.
    pub slope: f64,
    /// `d`, or 0 if the leak is at its floor.
    pub taken_back: f64,
}

impl Bed {
    pub fn new(mesh: &Mesh, medium: &Medium, face: FaceIndex, entry: u32) -> Self {
        let (sides, Face { area, point }) = ([face, mesh.across(face).expect("it is an inner face")], mesh.face(face));
        Self {
            entry,
            face,
            whole: SubFace { cell: face.cell, face: u32::MAX, point, area: scale(area, medium.thickness) },
            cells: sides.map(FaceIndex::cell),
            conductances: sides.map(|side| half_conductance(mesh, medium, side)),
            falls: sides.map(|side| dot(medium.gravity, sub(point, mesh.centre(side.cell())))),
        }
    }

    fn share(&self, side: usize) -> f64 {
        self.conductances[side] / (self.conductances[0] + self.conductances[1])
    }

    /// The pressure that the face would have without the leak.
    pub fn pressure(&self, fluid: &Fluid, pressures: &[f64]) -> f64 {
        let at_face = |side: usize| {
            fluid.pressure(fluid.after_fall(fluid.pseudo_pressure(pressures[self.cells[side]]), self.falls[side]))
        };
        self.share(0) * at_face(0) + self.share(1) * at_face(1)
    }

    /// Whether only its wet part leaks.
    pub fn is_side(&self, aquifer: &Aquifer) -> bool {
        aquifer.faces.slots[aquifer.faces.slot_of(self.face)].is_side
    }

    /// With the [`Self::law`] of the step in hand.
    pub fn wet_leak(&self, law: Law, aquifer: &Aquifer, pressures: &[f64]) -> WetLeak {
        let Law::Ramp { conductance, outside, low, .. } = law else {
            return WetLeak { rate: 0.0, slope: 0.0, taken_back: 0.0 };
        };
        let [own, beyond] =
            self.cells.map(|cell| if self.is_side(aquifer) { aquifer.spans[cell] } else { Span::CONFINED });
        let ([here, there], taken_back) = (self.cells.map(|cell| pressures[cell]), conductance * self.share(1));
        let (wet, between) = (
            own.saturation(here.max(outside)),
            if here >= there { own.saturation(here) } else { beyond.saturation(there) },
        );
        let rate = wet * conductance * (outside - here) + between * taken_back * (here - there);
        let at_floor = own.saturation(outside) * conductance * (outside - low);
        if rate > at_floor {
            return WetLeak { rate: at_floor, slope: 0.0, taken_back: 0.0 };
        }
        WetLeak { rate, slope: conductance * (wet + own.slope(here) * (here - outside).max(0.0)), taken_back }
    }

    /// This side's rate, as a function of [`Self::pressure`].
    pub fn law(&self, fluid: &Fluid, condition: Condition) -> Law {
        let Condition::Pressure { outside, resistance, floor } = condition else { return Law::Rate(0.0) };
        let in_series = resistance + 1.0 / (fluid.density * (self.conductances[0] + self.conductances[1]));
        let low = outside - (outside - floor) * in_series / resistance;
        Law::Ramp { conductance: self.share(0) / in_series, outside, low, high: f64::INFINITY }
    }
}
