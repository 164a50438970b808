//! How far the probes and wells are from their observations. Between two readings, a pressure is taken as linear in time.

use crate::case::{Case, Measured, Observations};
use crate::flow::wells::controls::Wells;
use crate::mesh::Point;
use crate::mesh::vector::dot;

/// An observation this little after a reading, as a share of its time, counts as at that reading.
const SAME_TIME: f64 = 1e-12;

/// One gauge's comparison so far, in the unit of its observations. Checkpoints store it in this order.
#[repr(C)]
#[derive(Clone, Copy, Default, bytemuck::Pod, bytemuck::Zeroable)]
pub struct Comparison {
    at_start: f64,
    at_last_reading: f64,
    squared_misfits: f64,
    observations_met: f64,
}

/// What was computed less what was observed.
#[derive(Clone, Copy)]
pub struct Misfit {
    /// In the observation's own unit: pascals, or for [`Measured::Head`] metres.
    pub residual: f64,
    /// Places in [`Case::gauges`], and among the gauge's observations.
    pub gauge: usize,
    pub observation: usize,
}

/// A probe or a well.
#[derive(Clone, Copy)]
struct Gauge<'a> {
    name: &'a str,
    /// Where its pressure is taken.
    at: Point,
    observations: Option<&'a Observations>,
}

pub struct Misfits<'a> {
    case: &'a Case,
    /// In the order of [`Case::gauges`].
    gauges: Vec<Gauge<'a>>,
    pub comparisons: Vec<Comparison>,
    /// Each observation that this job has met.
    pub each: Vec<Misfit>,
}

impl<'a> Misfits<'a> {
    pub fn new(case: &'a Case, wells: &Wells) -> Self {
        let points = case.probes.iter().map(|probe| probe.at).chain(wells.list.iter().map(|well| well.bore.reference));
        let gauges: Vec<_> =
            case.gauges().zip(points).map(|((name, observations), at)| Gauge { name, at, observations }).collect();
        Self { case, comparisons: vec![Comparison::default(); gauges.len()], gauges, each: Vec::new() }
    }

    /// A pressure of the solver, in the unit of a gauge's observations.
    fn as_observed(&self, gauge: &Gauge, pressure: f64) -> f64 {
        let fluid = &self.case.fluid;
        match gauge.observations.map(|observations| observations.measured) {
            Some(Measured::Head) => (pressure / fluid.density - dot(fluid.gravity, gauge.at)) / fluid.head_gravity,
            _ => pressure,
        }
    }

    /// Pascals in a metre of head in groundwater terms, and otherwise 1.
    fn weight(&self) -> f64 {
        self.case.groundwater.as_ref().map_or(1.0, |water| water.weight)
    }

    /// Takes each gauge's pressure at time `t`, and compares with the observations since the reading `before`.
    /// A steady state, at an infinite time, is compared with all.
    pub fn add_reading(&mut self, pressures: impl Iterator<Item = f64>, before: Option<f64>, t: f64) {
        for ((index, gauge), pressure) in self.gauges.iter().enumerate().zip(pressures) {
            let Some(observations) = gauge.observations else { continue };
            let (now, times) = (self.as_observed(gauge, pressure), &observations.times);
            let comparison = &mut self.comparisons[index];
            if before.is_none() {
                (comparison.at_start, comparison.at_last_reading) = (now, now);
            }
            let last = std::mem::replace(&mut comparison.at_last_reading, now);
            let zero = if observations.are_changes { comparison.at_start } else { 0.0 };
            let reached = |time: f64| times.partition_point(|&observed| observed <= time * (1.0 + SAME_TIME));
            for at in before.map_or(times.partition_point(|&observed| observed < 0.0), reached)..reached(t) {
                let share = before.map_or(1.0, |before| (times[at] - before) / (t - before));
                let residual = last + share * (now - last) - zero - observations.values[at];
                self.each.push(Misfit { residual, gauge: index, observation: at });
                comparison.squared_misfits += residual.powi(2);
                comparison.observations_met += 1.0;
            }
        }
    }

    /// The root-mean-square misfit of each gauge that has met an observation, in metres of head or in pascals.
    pub fn by_name(&self) -> impl Iterator<Item = (&'a str, f64)> {
        let (gauges, weight) = (self.gauges.iter().zip(&self.comparisons), self.weight());
        gauges.filter(|(_, so_far)| so_far.observations_met > 0.0).map(move |(gauge, so_far)| {
            (gauge.name, (so_far.squared_misfits / so_far.observations_met).sqrt() / weight)
        })
    }

    /// Each gauge's observations and their times: as heads in groundwater terms, and otherwise as pressures.
    pub fn observed(&self) -> impl Iterator<Item = (&'a str, Vec<(f64, f64)>)> {
        self.gauges.iter().zip(&self.comparisons).filter_map(|(gauge, so_far)| {
            let observations = gauge.observations?;
            let start = if observations.are_changes { so_far.at_start } else { 0.0 };
            // `as_observed` is linear, so two values invert it.
            let at_zero = self.as_observed(gauge, 0.0);
            let unit = (self.as_observed(gauge, 1e5) - at_zero) / 1e5 * self.weight();
            let values = observations.values.iter().map(|value| (value + start - at_zero) / unit);
            Some((gauge.name, observations.times.iter().copied().zip(values).collect()))
        })
    }
}
