//! The fluid that a well's bore stores. With `C` its volume for a unit of pressure, it holds the mass `ρ₀ C ψ_w`, so
//!
//! ```text
//! rate at the wellhead = rate into the rock + gain,      gain = (ρ₀ C (ψ_w − ψ_before) − carried × last gained) / span
//! ```
//!
//! which is the time scheme of the cells. A steady state has no gain, and neither has a well that is not open.

use bytemuck::{Pod, Zeroable};

/// What a bore carries from step to step. Checkpoints store it in this order.
#[repr(C)]
#[derive(Clone, Copy, Default, Pod, Zeroable)]
pub struct Stored {
    /// `ψ_w` at the end of the last step.
    pub pseudo: f64,
    /// The gain then, in kg/s.
    pub gain: f64,
    /// The mass gained in the last step, and since time 0.
    pub last_gained: f64,
    pub gained: f64,
    /// 1 if the last step ended at a given pressure.
    was_held: f64,
    /// 1 if the pressure came to that, or jumped, in the last step.
    has_kink: f64,
}

#[derive(Clone, Copy, Default)]
pub struct BoreStorage {
    /// `ρ₀ C`, in kg/Pa.
    pub capacity: f64,
    pub stored: Stored,
    /// The gain in the step in hand is `offset + slope (ψ_w − ψ_before)`.
    offset: f64,
    slope: f64,
}

impl BoreStorage {
    pub fn new(capacity: f64) -> Self {
        Self { capacity, ..Self::default() }
    }

    /// The gain at a pseudo-pressure, and its derivative.
    pub fn gain_at(&self, pseudo: f64) -> (f64, f64) {
        (self.offset + self.slope * (pseudo - self.stored.pseudo), self.slope)
    }

    /// Keeps the gain of the last step, so that the well's equation gives that step's state again.
    pub fn hold(&mut self) {
        (self.offset, self.slope) = (self.stored.gain, 0.0);
    }

    pub fn begin_step(&mut self, span: f64, carried: f64) {
        (self.offset, self.slope) = (-carried * self.stored.last_gained / span, self.capacity / span);
    }

    /// Takes the state in which a step ended.
    pub fn end_step(&mut self, pseudo: f64, gain: f64, span: f64, carried: f64) {
        let last_gained = carried * self.stored.last_gained + span * gain;
        self.stored = Stored { pseudo, gain, last_gained, gained: self.stored.gained + last_gained, ..self.stored };
        self.hold();
    }

    /// Notes whether the step that has ended did so at a given pressure, and whether that may have jumped at its start.
    pub fn watch_pressure(&mut self, is_held: bool, may_have_jumped: bool) {
        let has_kink = self.capacity > 0.0 && is_held && (may_have_jumped || self.stored.was_held == 0.0);
        (self.stored.was_held, self.stored.has_kink) = (is_held.into(), has_kink.into());
    }

    /// BDF2 would carry the last change of pressure on past such a kink, and take it back as a false rate.
    pub fn has_kink(&self) -> bool {
        self.stored.has_kink > 0.0
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_mass_gained_follows_the_pressure_in_any_steps_of_either_scheme() {
        let mut random = fastrand::Rng::with_seed(1);
        let mut bore = BoreStorage::new(3.0);
        for _ in 0..200 {
            let (span, carried) = (0.1 + random.f64(), if random.bool() { 0.0 } else { 0.8 * random.f64() });
            let pseudo = random.f64() - 0.5;
            bore.begin_step(span, carried);
            let (gain, _) = bore.gain_at(pseudo);
            bore.end_step(pseudo, gain, span, carried);
            assert!((bore.stored.gained - 3.0 * pseudo).abs() < 1e-12);
            assert_eq!(bore.gain_at(7.0), (gain, 0.0));
        }
    }
}
