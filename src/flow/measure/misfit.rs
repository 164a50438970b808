//! How far the probes are from their observations. Between two readings, a probe's pressure is taken as linear in time.

use crate::case::{Case, Measured, Probe};
use crate::mesh::vector::dot;

/// An observation this little after a reading, as a share of its time, counts as at that reading.
const SAME_TIME: f64 = 1e-12;

/// One probe's comparison so far, in the unit of its observations. Checkpoints store it in this order.
#[repr(C)]
#[derive(Clone, Copy, Default, bytemuck::Pod, bytemuck::Zeroable)]
pub struct Comparison {
    at_start: f64,
    at_last_reading: f64,
    squared_misfits: f64,
    observations_met: f64,
}

pub struct Misfits<'a> {
    case: &'a Case,
    /// One for each probe.
    pub comparisons: Vec<Comparison>,
}

impl<'a> Misfits<'a> {
    pub fn new(case: &'a Case) -> Self {
        Self { case, comparisons: vec![Comparison::default(); case.probes.len()] }
    }

    /// A pressure of the solver, in the unit of a probe's observations.
    fn as_observed(&self, probe: &Probe, pressure: f64) -> f64 {
        let fluid = &self.case.fluid;
        match probe.observations.as_ref().map(|observations| observations.measured) {
            Some(Measured::Head) => (pressure / fluid.density - dot(fluid.gravity, probe.at)) / fluid.head_gravity,
            _ => pressure,
        }
    }

    /// Pascals in a metre of head in groundwater terms, and otherwise 1.
    fn weight(&self) -> f64 {
        self.case.groundwater.as_ref().map_or(1.0, |water| water.weight)
    }

    /// Takes each probe's pressure at time `t`, and compares with the observations since the reading `before`.
    /// A steady state, at an infinite time, is compared with all.
    pub fn add_reading(&mut self, pressures: impl Iterator<Item = f64>, before: Option<f64>, t: f64) {
        for ((index, probe), pressure) in self.case.probes.iter().enumerate().zip(pressures) {
            let Some(observations) = &probe.observations else { continue };
            let (now, times) = (self.as_observed(probe, pressure), &observations.times);
            let comparison = &mut self.comparisons[index];
            if before.is_none() {
                (comparison.at_start, comparison.at_last_reading) = (now, now);
            }
            let last = std::mem::replace(&mut comparison.at_last_reading, now);
            let zero = if observations.are_changes { comparison.at_start } else { 0.0 };
            let reached = |time: f64| times.partition_point(|&observed| observed <= time * (1.0 + SAME_TIME));
            for at in before.map_or(times.partition_point(|&observed| observed < 0.0), reached)..reached(t) {
                let share = before.map_or(1.0, |before| (times[at] - before) / (t - before));
                comparison.squared_misfits += (last + share * (now - last) - zero - observations.values[at]).powi(2);
                comparison.observations_met += 1.0;
            }
        }
    }

    /// The root-mean-square misfit of each probe that has met an observation, in metres of head or in pascals.
    pub fn by_name(&self) -> impl Iterator<Item = (&'a str, f64)> {
        let (probes, weight) = (self.case.probes.iter().zip(&self.comparisons), self.weight());
        probes.filter(|(_, so_far)| so_far.observations_met > 0.0).map(move |(probe, so_far)| {
            (probe.name.as_str(), (so_far.squared_misfits / so_far.observations_met).sqrt() / weight)
        })
    }

    /// A probe's observations and their times: as heads in groundwater terms, and otherwise as pressures.
    pub fn observed(&self, index: usize) -> Option<Vec<(f64, f64)>> {
        let probe = &self.case.probes[index];
        let observations = probe.observations.as_ref()?;
        let start = if observations.are_changes { self.comparisons[index].at_start } else { 0.0 };
        // `as_observed` is linear, so two values invert it.
        let at_zero = self.as_observed(probe, 0.0);
        let unit = (self.as_observed(probe, 1e5) - at_zero) / 1e5 * self.weight();
        let values = observations.values.iter().map(|value| (value + start - at_zero) / unit);
        Some(observations.times.iter().copied().zip(values).collect())
    }
}
