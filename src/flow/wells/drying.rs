//! Wells under a water table. A perforation conducts by the wet share of its cell, and a pumping rate eases off once
//! these shares add up to less than [`EASING`].

use super::controls::{Mode, Well, Wells};
use super::perforations::Perforation;
use crate::case::EASING;
use crate::flow::model::aquifer::saturation::{Span, ease};
use crate::parallel::Comm;

/// The lowest perforation keeps this share, so that the well has a head. One that injects needs more, to wet its cell.
const LEAST_SHARE: f64 = 1e-12;
const LEAST_SHARE_TO_INJECT: f64 = 1e-3;

/// What a well has while its cells are full, and how far they have dried.
#[derive(Default)]
pub struct Drying {
    /// Of each perforation.
    indices: Vec<f64>,
    added_resistance: f64,
    /// The rate that the case gives for the step in hand.
    pub asked: Option<f64>,
    /// How each perforation's share grows with its cell's pressure,
    share_slopes: Vec<f64>,
    /// and how the rate falls with the sum of those shares.
    rate_slope: f64,
}

/// How the drying of its cell changes what a perforation and its well take out, for a unit of the cell's pressure.
pub struct Slopes {
    pub of_perforation: f64,
    pub of_rate: f64,
}

impl Well<'_> {
    /// Takes each perforation's wet share, and its slope.
    fn dry(&mut self, shares: &[[f64; 2]]) {
        let (drying, perforations) = (&mut self.drying, &mut self.bore.perforations);
        if drying.indices.is_empty() {
            drying.indices = perforations.iter().map(|perforation| perforation.index).collect();
            drying.added_resistance = self.bore.added_resistance;
        }
        let height = |at: usize| perforations[at].offset[2];
        let lowest = (0..shares.len()).min_by(|&a, &b| height(a).total_cmp(&height(b)));
        let least = if drying.asked.is_some_and(|rate| rate > 0.0) { LEAST_SHARE_TO_INJECT } else { LEAST_SHARE };
        drying.share_slopes.clear();
        for (at, (perforation, &[share, slope])) in perforations.iter_mut().zip(shares).enumerate() {
            perforation.index = drying.indices[at] * if Some(at) == lowest { share.max(least) } else { share };
            drying.share_slopes.push(slope);
        }
        let conducting: f64 = perforations.iter().map(|perforation| perforation.index).sum();
        self.bore.added_resistance = drying.added_resistance * drying.indices.iter().sum::<f64>() / conducting;

        let (left, slope) = ease(shares.iter().map(|[share, _]| share).sum::<f64>() / EASING);
        let pumped = drying.asked.filter(|&rate| rate < 0.0);
        drying.rate_slope = pumped.map_or(0.0, |rate| -rate * slope / EASING);
        self.target = pumped.map(|rate| rate * left).or(drying.asked);
    }

    /// The perforations of an open well in this rank's cells, whose `pseudo`-pressures are given.
    pub fn drying_slopes(&self, rank: usize, pseudo: &[f64]) -> impl Iterator<Item = (&Perforation, Slopes)> {
        let all = self.bore.perforations.iter().zip(self.drying.indices.iter().zip(&self.drying.share_slopes));
        let mine = all.filter(move |(perforation, _)| perforation.rank == rank && self.mode != Mode::Shut);
        mine.map(|(perforation, (index, slope))| {
            let of_rate = if self.mode == Mode::Rate { self.drying.rate_slope * slope } else { 0.0 };
            (perforation, Slopes { of_perforation: index * slope * (pseudo[perforation.cell] - self.pseudo), of_rate })
        })
    }
}

impl Wells<'_> {
    /// Collective. Gives each well the indices and the rate that its cells allow at these `pseudo`-pressures.
    pub fn dry(&mut self, comm: &Comm, spans: &[Span], pseudo: &[f64]) {
        let mut shares = Vec::new();
        for well in &self.list {
            // A well that is held at a head above its cell's wets the perforation that high.
            let held = well.limit.filter(|_| well.drying.asked.is_none()).unwrap_or(f64::MIN);
            let share = |&Perforation { rank, cell, .. }: &Perforation| match rank == comm.rank() {
                true if pseudo[cell] < held => [spans[cell].saturation(held), 0.0],
                true => [spans[cell].saturation(pseudo[cell]), spans[cell].slope(pseudo[cell])],
                false => [0.0; 2],
            };
            shares.extend(well.bore.perforations.iter().map(share));
        }
        comm.sum_each(shares.as_flattened_mut());
        let mut rest = &shares[..];
        for well in &mut self.list {
            well.dry(rest.split_off(..well.bore.perforations.len()).unwrap_or_default());
        }
    }
}
