//! Travel times, and the shares of the terms.
//!
//! Where nothing flows, the computed fluxes are the solver's error, and they do not balance. Such a cell would add its
//! whole mass to the ages downstream, however small its flux. So a cell is *traced* only if nearly all of its fluid
//! comes from a source and goes to a sink. The other cells carry nothing.

use std::collections::BTreeMap;

use rustc_hash::FxHashMap;

use super::mixture::{Mixer, Mixture, Part};
use super::network::{Direction, Network, Way};
use super::schedule::Schedule;
use super::sweep;

/// The share of a traced cell's fluid that is accounted for, at least, in each direction.
const ACCOUNTED: f64 = 0.9;

/// What one term gives that another takes, in kg/s.
#[repr(C)]
#[derive(Clone, Copy, Debug, bytemuck::Pod, bytemuck::Zeroable)]
pub struct Allocation {
    pub from: u32,
    pub to: u32,
    pub rate: f64,
}

pub struct Shares {
    /// For each owned cell that is traced, the term that gives most of its fluid; or, backward, takes most.
    pub main_terms: Vec<Option<u32>>,
    /// On the root only. Sorted.
    pub allocations: Vec<Allocation>,
}

pub struct Tracing {
    /// In the order of the schedule, as is `is_traced`.
    network: Network,
    schedule: Schedule,
    is_traced: Vec<bool>,
    /// Whether the iterations on all cycles have, so far.
    pub has_converged: bool,
}

/// The larger of what enters and what leaves, so that an imbalance counts as fluid from nowhere.
#[inline]
fn throughflow(way: Way, cell: usize) -> f64 {
    way.inflow(cell).max(way.outflow(cell)).max(f64::MIN_POSITIVE)
}

/// `Σ_j q_ji c_j`.
#[inline]
fn carried_in(way: Way, cell: usize, values: &[f64]) -> f64 {
    way.upstream.of(cell).map(|(other, rate)| rate * values[other]).sum()
}

impl Tracing {
    /// Collective.
    pub fn new(mut network: Network) -> Self {
        let (schedule, mut is_traced, mut has_converged) =
            (Schedule::new(&mut network), vec![true; network.owned], true);
        let forward = network.way(Direction::Forward);
        let largest = (0..network.owned).map(|cell| throughflow(forward, cell)).fold(0.0, f64::max);
        let round_off = f64::EPSILON * network.comm.max(largest);
        for way in [Direction::Forward, Direction::Backward].map(|direction| network.way(direction)) {
            let accounted = |cell, shares: &[f64]| {
                (way.sources.total(cell) + carried_in(way, cell, shares)) / throughflow(way, cell).max(round_off)
            };
            has_converged &=
                sweep::solve(way, &schedule, accounted, |cell, &share| is_traced[cell] &= share >= ACCOUNTED);
        }
        Self { network, schedule, is_traced, has_converged }
    }

    /// Collective. The mean age of the fluid that leaves each owned cell or, backward, the mean time to exit of that
    /// which enters it. It is infinite in a cell that is not traced.
    pub fn travel_times(&mut self, direction: Direction, masses: &[f64]) -> Vec<f64> {
        let (way, given, is_traced) = (self.network.way(direction), &self.network.given, &self.is_traced);
        // Dividing by the outflow conserves age exactly, so the ages at the sinks account for all the traced mass.
        let time = |cell: usize, times: &[f64]| match is_traced[cell] {
            true => (masses[given[cell] as usize] + carried_in(way, cell, times)) / way.outflow(cell),
            false => 0.0,
        };
        let mut times = vec![0.0; self.network.owned];
        let take =
            |cell: usize, &time: &f64| times[given[cell] as usize] = if is_traced[cell] { time } else { f64::INFINITY };
        self.has_converged &= sweep::solve(way, &self.schedule, time, take);
        times
    }

    /// Collective.
    pub fn shares(&mut self, direction: Direction) -> Shares {
        let (way, is_traced, mut mixer) = (self.network.way(direction), &self.is_traced, Mixer::default());
        let mixture = |cell: usize, mixtures: &[Mixture]| {
            if is_traced[cell] {
                let total = throughflow(way, cell);
                way.upstream.of(cell).for_each(|(other, rate)| mixer.add(&mixtures[other], rate / total));
                way.sources.of(cell).for_each(|(term, rate)| mixer.add_term(term, rate / total));
            }
            mixer.pour()
        };
        let (mut main_terms, mut rates) = (vec![None; self.network.owned], FxHashMap::<[u32; 2], f64>::default());
        let take = |cell: usize, mixture: &Mixture| {
            main_terms[way.network.given[cell] as usize] = mixture.main_term();
            for (sink, rate) in way.sinks.of(cell) {
                for Part { term, share } in mixture.parts() {
                    let pair = if direction == Direction::Forward { [term, sink as u32] } else { [sink as u32, term] };
                    *rates.entry(pair).or_default() += share * rate;
                }
            }
        };
        self.has_converged &= sweep::solve(way, &self.schedule, mixture, take);

        let allocation = |([from, to], rate): ([u32; 2], f64)| Allocation { from, to, rate };
        let mut all = BTreeMap::<[u32; 2], f64>::new();
        for part in self.network.comm.concatenate_on_root(rates.into_iter().map(allocation).collect()) {
            *all.entry([part.from, part.to]).or_default() += part.rate;
        }
        Shares { main_terms, allocations: all.into_iter().map(allocation).collect() }
    }
}
