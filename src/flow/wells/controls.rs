//! Wells and their controls. A well's unknown `ψ_w` is its pseudo-pressure at the reference point; the bore is at rest.
//!
//! Each residual solves the well's own equation exactly. With a rate and a limit, `ψ_w` is the median of three values:
//! that of the rate, the limit, and that of no rate. So the limit switches both ways, and never reverses the well.
//!
//! A well's rate into the rock thus has a least and a greatest value. Newton's method is sure to converge with one such
//! bound, but with both, several wells can switch in a cycle. [`Switching`] then takes the two bounds in turn.

use super::perforations::Bore;
use crate::case::{self, Field};
use crate::error::Result;
use crate::flow::model::fluid::Fluid;
use crate::mesh::vector::dot;
use crate::parallel::Comm;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Mode {
    /// Not connected.
    Shut,
    Rate,
    Pressure,
    /// The rock is past the limit, so the rate is zero. Layers still flow into each other through the bore.
    Stalled,
}

impl Mode {
    /// Whether `ψ_w` follows the cells' pressures.
    pub fn floats(self) -> bool {
        matches!(self, Mode::Rate | Mode::Stalled)
    }
}

/// Which changes of mode a solve of the wells may make.
#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub enum Switching {
    #[default]
    Free,
    /// No well is at its least rate: it stays at its limit instead.
    Lifted,
    /// No well comes to its least rate, or leaves it.
    Held,
}

pub struct Well<'a> {
    pub given: &'a case::Well,
    pub bore: Bore,
    pub mode: Mode,
    /// The controls of this step: a rate, and a pseudo-pressure.
    pub target: Option<f64>,
    pub limit: Option<f64>,
    /// `ψ_w`. In a shut well, what it would be at no rate.
    pub pseudo: f64,
    /// `ψ_w` at the first iteration of the step.
    pub first_pseudo: f64,
    /// kg/s into the rock.
    pub rate: f64,
    /// `Σ index ψ_cell`.
    pull: f64,
}

impl Well<'_> {
    /// The rate at a pseudo-pressure, and its derivative.
    fn rate_at(&self, fluid: &Fluid, pseudo: f64) -> (f64, f64) {
        self.bore.perforations.iter().fold((-self.pull, 0.0), |(rate, slope), perforation| {
            let thinning =
                1.0 - fluid.compressibility * fluid.density_at(pseudo) * dot(fluid.gravity, perforation.offset);
            (
                rate + perforation.index * fluid.at_rest(pseudo, perforation.offset),
                slope + perforation.index / thinning.powi(2),
            )
        })
    }

    /// The pseudo-pressure that gives a rate. The equation is linear but for the bore's density.
    fn pseudo_for(&self, fluid: &Fluid, wanted: f64) -> f64 {
        let iterations = if fluid.compressibility > 0.0 && fluid.gravity != [0.0; 3] { 6 } else { 1 };
        (0..iterations).fold(0.0, |pseudo, _| {
            let (rate, slope) = self.rate_at(fluid, pseudo);
            pseudo + (wanted - rate) / slope
        })
    }

    /// The mode that the controls of an open well call for.
    fn wanted_mode(&self, fluid: &Fluid) -> Mode {
        match (self.target, self.limit) {
            (Some(target), Some(limit)) if target != 0.0 => match self.rate_at(fluid, limit).0 / target {
                1.0.. => Mode::Rate,
                0.0.. => Mode::Pressure,
                _ => Mode::Stalled,
            },
            (Some(_), _) => Mode::Rate,
            (None, _) => Mode::Pressure,
        }
    }

    /// Whether a mode gives the least rate that a limit leaves: a producer's whole rate, or an injector's none.
    fn is_least(&self, mode: Mode) -> bool {
        let least = |target: f64| if target < 0.0 { Mode::Rate } else { Mode::Stalled };
        self.limit.is_some() && self.target.map(least) == Some(mode)
    }

    pub fn set_mode(&mut self, fluid: &Fluid, mode: Mode) {
        self.mode = mode;
        self.rate = if mode == Mode::Rate { self.target.unwrap_or(0.0) } else { 0.0 };
        match self.limit.filter(|_| mode == Mode::Pressure) {
            Some(limit) => (self.pseudo, self.rate) = (limit, self.rate_at(fluid, limit).0),
            None => self.pseudo = self.pseudo_for(fluid, self.rate),
        }
    }

    /// Its pressure less the datum.
    pub fn pressure(&self, fluid: &Fluid) -> f64 {
        fluid.pressure(self.pseudo - self.bore.added_resistance * self.rate)
    }
}

pub struct Wells<'a> {
    pub list: Vec<Well<'a>>,
    /// The rate into each of this rank's perforated cells, by cell.
    pub inflows: Vec<(usize, f64)>,
}

impl<'a> Wells<'a> {
    /// All start shut.
    pub fn new(given: &'a [case::Well], bores: Vec<Bore>) -> Self {
        let well = |(given, bore)| Well {
            given,
            bore,
            mode: Mode::Shut,
            target: None,
            limit: None,
            pseudo: 0.0,
            first_pseudo: 0.0,
            rate: 0.0,
            pull: 0.0,
        };
        Self { list: given.iter().zip(bores).map(well).collect(), inflows: Vec::new() }
    }

    /// Takes the controls of the step that ends at `t`.
    pub fn set_time(&mut self, fluid: &Fluid, t: f64) -> Result<()> {
        let finite = |field: &Field, value: f64| match value.is_finite() {
            true => Ok(value),
            false => Err(field.origin.error(format!("the value at time {t} s is not finite, or out of all range"))),
        };
        for well in &mut self.list {
            let pseudo = |field: &Field| finite(field, fluid.pseudo_pressure(field.at_time(t) - fluid.datum));
            well.target = well.given.rate.as_ref().map(|field| finite(field, field.at_time(t))).transpose()?;
            well.limit = well.given.pressure.as_ref().map(pseudo).transpose()?;
            // Any mode may follow that of pressure.
            well.mode = if well.given.is_open(t) { Mode::Pressure } else { Mode::Shut };
        }
        Ok(())
    }

    /// Collective. Solves each well's equation at the cells' `pseudo`-pressures, and tells whether all have the mode
    /// that those call for. Newton's method would leap to and fro between rate and no rate, so a well stops at its
    /// limit on the way.
    pub fn solve(&mut self, comm: &Comm, fluid: &Fluid, pseudo: &[f64], switching: Switching) -> bool {
        if self.list.is_empty() {
            return true;
        }
        let pull = |well: &Well| well.bore.on_rank(comm.rank()).map(|link| link.index * pseudo[link.cell]).sum();
        let mut pulls: Vec<f64> = self.list.iter().map(pull).collect();
        comm.sum_each(&mut pulls);
        let mut settled = true;
        for (well, pull) in self.list.iter_mut().zip(pulls) {
            well.pull = pull;
            let wanted = if well.mode == Mode::Shut { Mode::Shut } else { well.wanted_mode(fluid) };
            let leaps = well.mode.floats() && wanted.floats() && well.mode != wanted;
            let mode = match switching {
                Switching::Held if well.is_least(well.mode) => well.mode,
                Switching::Held | Switching::Lifted if well.is_least(wanted) => Mode::Pressure,
                _ if leaps => Mode::Pressure,
                _ => wanted,
            };
            well.set_mode(fluid, mode);
            settled &= mode == wanted;
        }
        settled
    }

    pub fn modes(&self) -> Vec<Mode> {
        self.list.iter().map(|well| well.mode).collect()
    }

    /// Brings [`Self::inflows`] up to date. Returns the size of their terms before they cancel.
    pub fn find_inflows(&mut self, rank: usize, fluid: &Fluid, pseudo: &[f64]) -> f64 {
        self.inflows.clear();
        let mut size = 0.0;
        for well in self.list.iter().filter(|well| well.mode != Mode::Shut) {
            for link in well.bore.on_rank(rank) {
                let bore = fluid.at_rest(well.pseudo, link.offset);
                self.inflows.push((link.cell, link.index * (bore - pseudo[link.cell])));
                size += link.index * (well.pseudo.abs() + bore.abs() + pseudo[link.cell].abs());
            }
        }
        self.inflows.sort_by_key(|(cell, _)| *cell);
        size
    }
}
