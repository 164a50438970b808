//! Wells and their controls. A well's unknown `ψ_w` is its pseudo-pressure at the reference point; the bore is at rest.
//!
//! Each residual solves the well's own equation exactly. With a rate and a limit, `ψ_w` is the median of three values:
//! that of the rate, the limit, and that of no rate. So the limit switches both ways, and never reverses the well.

use super::bore_storage::BoreStorage;
use super::drying::Drying;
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
    /// kg/s into the well. What its bore does not store enters the rock.
    pub rate: f64,
    pub storage: BoreStorage,
    pub drying: Drying,
    /// `Σ index ψ_cell` over its perforations.
    weighted_cells: f64,
}

impl Well<'_> {
    /// Whether its bore stores fluid in a step.
    pub fn stores(&self) -> bool {
        self.storage.capacity > 0.0 && self.mode != Mode::Shut
    }

    /// kg/s into the rock.
    pub fn sandface_rate(&self, fluid: &Fluid) -> f64 {
        if self.stores() { self.sandface_rate_at(fluid, self.pseudo).0 } else { self.rate }
    }

    /// The rate at a pseudo-pressure, and its derivative.
    fn rate_at(&self, fluid: &Fluid, pseudo: f64) -> (f64, f64) {
        let (rate, slope) = self.sandface_rate_at(fluid, pseudo);
        let (gain, gain_slope) = if self.stores() { self.storage.gain_at(pseudo) } else { (0.0, 0.0) };
        (rate + gain, slope + gain_slope)
    }

    fn sandface_rate_at(&self, fluid: &Fluid, pseudo: f64) -> (f64, f64) {
        self.bore.perforations.iter().fold((-self.weighted_cells, 0.0), |(rate, slope), perforation| {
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

    /// The limit of an open well that can switch between that and a rate.
    fn live_limit(&self) -> Option<f64> {
        self.limit.filter(|_| self.mode != Mode::Shut && self.target.is_some_and(|target| target != 0.0))
    }

    /// Whether it is at its limit, and has its rate there to the solver's error.
    pub fn has_whole_rate_at_limit(&self) -> bool {
        const SAME_RATE: f64 = 1e-7;
        self.mode == Mode::Pressure && self.target.is_some_and(|target| (self.rate / target - 1.0).abs() < SAME_RATE)
    }

    /// Whether its limit or its drying cells keep it from its rate.
    fn misses_rate(&self) -> bool {
        let has_eased = self.mode != Mode::Shut && self.target != self.drying.asked;
        has_eased || self.live_limit().is_some() && self.mode != Mode::Rate && !self.has_whole_rate_at_limit()
    }

    /// How far `ψ` must move in all its cells for the well to come to its limit, if it comes there when they drift
    /// with the sign of their `net_inflow`. A well at its rate does if it drives that drift, and a stalled one if it
    /// would oppose it.
    pub fn shift_to_limit(&self, fluid: &Fluid, net_inflow: f64) -> Option<f64> {
        let (limit, drives_the_drift) = (self.live_limit()?, self.target? * net_inflow > 0.0);
        let indices: f64 = self.bore.perforations.iter().map(|perforation| perforation.index).sum();
        let comes = self.mode == if drives_the_drift { Mode::Rate } else { Mode::Stalled };
        comes.then(|| (self.rate_at(fluid, limit).0 - self.rate) / indices)
    }

    /// Takes `Σ index ψ_cell`, and the mode that it calls for.
    fn solve(&mut self, fluid: &Fluid, weighted_cells: f64) {
        self.weighted_cells = weighted_cells;
        self.set_mode(fluid, if self.mode == Mode::Shut { Mode::Shut } else { self.wanted_mode(fluid) });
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

/// What a well gives to one cell, in kg/s.
pub struct Inflow {
    /// Its place in [`Wells::list`].
    pub well: usize,
    pub cell: usize,
    pub rate: f64,
    /// The share of the bore's gain that the budget books at this cell.
    pub gain: f64,
}

pub struct Wells<'a> {
    pub list: Vec<Well<'a>>,
    /// For how many seconds each well's limit has kept it from its rate. A steady state counts as one.
    pub missed: Vec<f64>,
    inflows: Vec<Inflow>,
}

impl<'a> Wells<'a> {
    /// All start shut.
    pub fn new(given: &'a [case::Well], bores: Vec<Bore>, fluid: &Fluid) -> Self {
        let well = |(given, bore): (&'a case::Well, Bore)| Well {
            given,
            bore,
            mode: Mode::Shut,
            target: None,
            limit: None,
            pseudo: 0.0,
            first_pseudo: 0.0,
            rate: 0.0,
            storage: BoreStorage::new(fluid.density * given.storage),
            drying: Drying::default(),
            weighted_cells: 0.0,
        };
        Self { list: given.iter().zip(bores).map(well).collect(), missed: vec![0.0; given.len()], inflows: Vec::new() }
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
            well.drying.asked = well.target;
            well.limit = well.given.pressure.as_ref().map(pseudo).transpose()?;
            // The next solve gives an open well its mode.
            well.mode = if well.given.is_open(t) { Mode::Pressure } else { Mode::Shut };
            well.storage.hold();
        }
        Ok(())
    }

    /// The bores start from the wells' present pressures.
    pub fn fill_bores(&mut self) {
        self.list.iter_mut().for_each(|well| well.storage.stored.pseudo = well.pseudo);
    }

    /// Lets the bores store fluid in a step with these weights of the time scheme.
    pub fn begin_step(&mut self, span: f64, carried: f64) {
        self.list.iter_mut().for_each(|well| well.storage.begin_step(span, carried));
    }

    /// Ends that step in the present state. Returns the mass that the bores have gained in it.
    pub fn end_step(&mut self, fluid: &Fluid, span: f64, carried: f64) -> f64 {
        let gained = |well: &mut Well| {
            well.storage.end_step(well.pseudo, well.rate - well.sandface_rate(fluid), span, carried);
            well.storage.stored.last_gained
        };
        self.list.iter_mut().map(gained).sum()
    }

    /// Collective. Solves each well's equation at the cells' `pseudo`-pressures, in the mode that those call for.
    pub fn solve(&mut self, comm: &Comm, fluid: &Fluid, pseudo: &[f64]) {
        let weigh = |well: &Well| well.bore.on_rank(comm.rank()).map(|link| link.index * pseudo[link.cell]).sum();
        let mut sums: Vec<f64> = self.list.iter().map(weigh).collect();
        comm.sum_each(&mut sums);
        self.list.iter_mut().zip(sums).for_each(|(well, sum)| well.solve(fluid, sum));
    }

    /// Counts a step of this length, which ended in the present state.
    pub fn book(&mut self, seconds: f64) {
        self.missed
            .iter_mut()
            .zip(&self.list)
            .filter(|(_, well)| well.misses_rate())
            .for_each(|(missed, _)| *missed += seconds);
    }

    /// Notes the state from which a solve starts.
    pub fn mark_start(&mut self) {
        self.list.iter_mut().for_each(|well| well.first_pseudo = well.pseudo);
    }

    /// Whether any open well has both a rate and a limit.
    pub fn can_switch(&self) -> bool {
        self.list.iter().any(|well| well.live_limit().is_some())
    }

    /// The rate that each well which can switch would have at its limit, as a share of its target. It is at its limit
    /// while that is from 0 to 1.
    pub fn rates_at_limits(&self, fluid: &Fluid) -> Vec<f64> {
        self.list.iter().filter_map(|well| Some(well.rate_at(fluid, well.live_limit()?).0 / well.target?)).collect()
    }

    /// Where wells switch on the straight way from an earlier state to this one, as shares of that way, in increasing
    /// order. `before` are that state's [`Self::rates_at_limits`].
    pub fn switches_since(&self, fluid: &Fluid, before: &[f64]) -> Vec<f64> {
        let crossings = |(before, now): (&f64, f64)| [0.0, 1.0].map(|edge| (edge - before) / (now - before));
        let all = before.iter().zip(self.rates_at_limits(fluid)).flat_map(crossings);
        let mut switches: Vec<f64> = all.filter(|&share| 0.0 < share && share < 1.0).collect();
        switches.sort_by(f64::total_cmp);
        switches
    }

    /// The rate through each of this rank's perforations, by cell.
    pub fn inflows(&self) -> &[Inflow] {
        &self.inflows
    }

    /// Collective. Divides each bore's gain among its [`Self::inflows`], in proportion to their sizes.
    pub fn share_gains(&mut self, comm: &Comm, fluid: &Fluid) {
        if !self.list.iter().any(Well::stores) {
            return;
        }
        let size = |inflow: &Inflow| inflow.rate.abs().max(f64::MIN_POSITIVE);
        let mut sums = vec![0.0; self.list.len()];
        self.inflows.iter().for_each(|inflow| sums[inflow.well] += size(inflow));
        comm.sum_each(&mut sums);
        let gains: Vec<f64> = self.list.iter().map(|well| well.rate - well.sandface_rate(fluid)).collect();
        self.inflows
            .iter_mut()
            .for_each(|inflow| inflow.gain = gains[inflow.well] * (size(inflow) / sums[inflow.well]));
    }

    /// Brings [`Self::inflows`] up to date. Returns the size of their terms before they cancel.
    pub fn find_inflows(&mut self, rank: usize, fluid: &Fluid, pseudo: &[f64]) -> f64 {
        self.inflows.clear();
        let mut size = 0.0;
        for (at, well) in self.list.iter().enumerate().filter(|(_, well)| well.mode != Mode::Shut) {
            for link in well.bore.on_rank(rank) {
                let bore = fluid.at_rest(well.pseudo, link.offset);
                let rate = link.index * (bore - pseudo[link.cell]);
                self.inflows.push(Inflow { well: at, cell: link.cell, rate, gain: 0.0 });
                size += link.index * (well.pseudo.abs() + bore.abs() + pseudo[link.cell].abs());
            }
        }
        self.inflows.sort_by_key(|inflow| inflow.cell);
        size
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::case::Case;
    use crate::flow::wells::perforations::Perforation;

    const WATER: Fluid = Fluid { datum: 0.0, density: 1.0, compressibility: 0.0, viscosity: 1.0, gravity: [0.0; 3] };

    /// A well with these controls and one perforation of index 2, in a cell at this pressure.
    fn with_well(controls: &str, cell_pressure: f64, test: impl FnOnce(&mut Wells)) {
        let text = format!(
            "mesh.cells = [1, 1]\ntime.steady = true\nfluid = {{ density = 1, viscosity = 1, compressibility = 0 }}\n\
             rock = {{ porosity = 0.1, permeability = 1 }}\n[[well]]\nname = 'W'\nat = [0.5, 0.5]\nradius = 0.01\n{controls}"
        );
        let case = Case::parse(&text, "well.toml".as_ref(), &[]).unwrap();
        let perforations = vec![Perforation { rank: 0, cell: 0, index: 2.0, offset: [0.0; 3] }];
        let bore = Bore { perforations, ..Bore::default() };
        let mut wells = Wells::new(&case.wells, vec![bore], &WATER);
        wells.set_time(&WATER, 0.0).unwrap();
        wells.list[0].solve(&WATER, 2.0 * cell_pressure);
        test(&mut wells);
    }

    const PRODUCER: &str = "rate = -4\npressure = 10";

    #[test]
    fn a_limit_lowers_the_rate_and_never_reverses_it() {
        let injector = "rate = 4\npressure = 10";
        for (controls, cell, mode, rate, pressure) in [
            (PRODUCER, 15.0, Mode::Rate, -4.0, 13.0),
            (PRODUCER, 11.0, Mode::Pressure, -2.0, 10.0),
            (PRODUCER, 9.0, Mode::Stalled, 0.0, 9.0),
            (injector, 5.0, Mode::Rate, 4.0, 7.0),
            (injector, 9.0, Mode::Pressure, 2.0, 10.0),
            (injector, 11.0, Mode::Stalled, 0.0, 11.0),
            ("pressure = 10", 9.0, Mode::Pressure, 2.0, 10.0),
            ("pressure = 10", 11.0, Mode::Pressure, -2.0, 10.0),
        ] {
            with_well(controls, cell, |wells| {
                let well = &wells.list[0];
                assert_eq!(
                    (well.mode, well.rate, well.pressure(&WATER)),
                    (mode, rate, pressure),
                    "{controls} at {cell}"
                );
            });
        }
    }

    #[test]
    fn a_bore_gives_part_of_the_rate_and_keeps_a_well_from_its_limit() {
        // Without storage the cell at 11 gives 2 at the limit. With it, 2 (ψ − 11) + 6 (ψ − 11) = −4.
        with_well(&format!("{PRODUCER}\nstorage = 3"), 11.0, |wells| {
            wells.list[0].storage.stored.pseudo = 11.0;
            wells.begin_step(0.5, 0.0);
            wells.list[0].solve(&WATER, 2.0 * 11.0);
            let well = &wells.list[0];
            assert_eq!((well.mode, well.rate, well.pseudo, well.sandface_rate(&WATER)), (Mode::Rate, -4.0, 10.5, -1.0));
            assert_eq!(wells.end_step(&WATER, 0.5, 0.0), -1.5);
        });
    }

    #[test]
    fn a_producer_switches_where_its_cell_passes_the_limit_with_and_without_drawdown() {
        with_well(PRODUCER, 16.0, |wells| {
            assert_eq!(wells.list[0].shift_to_limit(&WATER, -1.0), Some(-4.0));
            assert_eq!(wells.list[0].shift_to_limit(&WATER, 1.0), None);
            let before = wells.rates_at_limits(&WATER);
            wells.list[0].solve(&WATER, 2.0 * 8.0);
            assert_eq!(wells.switches_since(&WATER, &before), [0.5, 0.75]);
            assert_eq!(wells.list[0].shift_to_limit(&WATER, 1.0), Some(2.0));
        });
    }
}
