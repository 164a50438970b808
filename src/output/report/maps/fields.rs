//! What the maps show, and how the cells that share a pixel add up to its value.

use std::ops::Range;

use super::raster::Raster;
use crate::error::Result;
use crate::output::report::results::Results;
use crate::output::store::field::{DEVIATION, LABELS, MEAN, TRAVEL_TIMES, VELOCITY};
use crate::output::store::stored::{CellArray, Stored};

/// A pixel that no cell covers.
pub const OUTSIDE: u64 = u64::MAX;
/// So many labels compete for a pixel.
const CANDIDATES: usize = 3;

#[derive(Clone, Copy, PartialEq)]
pub enum Kind {
    /// The mean of the tensor's xx and yy.
    Permeability,
    /// Pressure or head.
    Level,
    /// The level at this output, less that at the first.
    Change(usize),
    /// Of an ensemble's levels.
    Deviation,
    /// The speed, and the velocity.
    Speed,
    /// Its logarithm and 1, or two zeros where it is not finite.
    TravelTime(&'static str),
    Label(&'static str),
}

impl Kind {
    /// How many numbers of a cell are averaged.
    fn width(self) -> usize {
        match self {
            Kind::Speed => 4,
            Kind::TravelTime(_) => 2,
            _ => 1,
        }
    }
}

pub struct Field {
    pub kind: Kind,
    array: CellArray,
    state: usize,
}

/// The output at which the wells are furthest from their first levels, if they have come well back by the last.
fn output_of_largest_change(run: &Stored, results: &Results) -> Option<usize> {
    let wells = results.having(results.level()).into_iter().filter(|name| results.is_well(name));
    let levels: Vec<&[f64]> = wells.map(|name| results.of_item(name, results.level())).collect();
    let change = |state: usize| -> f64 {
        levels.iter().filter_map(|column| Some((results.at_time(column, run.times[state])? - column[0]).abs())).sum()
    };
    let largest = (0..run.times.len()).max_by(|&a, &b| change(a).total_cmp(&change(b)))?;
    (change(largest) > 1.5 * change(run.times.len() - 1)).then_some(largest)
}

/// Those that the run has.
pub fn fields(run: &Stored, results: &Results) -> Result<Vec<Field>> {
    let (names, last) = (run.names(), run.times.len() - 1);
    let (of_members, [mean, deviation]) =
        (results.summary.ensemble.is_some(), [MEAN, DEVIATION].map(|end| format!("{}{end}", results.level())));
    let level = if of_members { &mean } else { results.level() };
    // In groundwater terms a run may have written its pressures alone.
    let level = if names.iter().any(|name| name == level) { level } else { "pressure" };
    let changes = output_of_largest_change(run, results).into_iter().chain([last]).filter(|&state| state > 0);
    let wanted = [("permeability", 6, Kind::Permeability), (level, 1, Kind::Level), (&deviation, 1, Kind::Deviation)]
        .into_iter()
        // An ensemble's rock is only that of its first member.
        .skip(of_members.into())
        .chain(changes.map(|state| (level, 1, Kind::Change(state))))
        .chain([(VELOCITY, 3, Kind::Speed)])
        .chain(LABELS.map(|name| (name, 1, Kind::Label(name))))
        .chain(TRAVEL_TIMES.map(|name| (name, 1, Kind::TravelTime(name))));
    let mut fields = Vec::new();
    for (name, width, kind) in wanted.filter(|(name, ..)| names.iter().any(|own| own == name)) {
        let array = Some(run.array(name)?).filter(|array| array.width() == width);
        fields.extend(array.map(|array| Field {
            kind,
            array,
            state: if let Kind::Change(state) = kind { state } else { last },
        }));
    }
    Ok(fields)
}

impl Field {
    /// [`Kind::width`] numbers for each of some cells.
    pub fn read(&self, cells: Range<u64>) -> Result<Vec<f64>> {
        let values = self.array.read(self.state, cells.clone())?;
        Ok(match self.kind {
            Kind::Permeability => values.chunks(6).map(|k| 0.5 * (k[0] + k[1])).collect(),
            Kind::Level | Kind::Deviation | Kind::Label(_) => values,
            Kind::Change(_) => values.iter().zip(self.array.read(0, cells)?).map(|(now, first)| now - first).collect(),
            Kind::Speed => values.chunks(3).flat_map(|u| [u[0].hypot(u[1]).hypot(u[2]), u[0], u[1], u[2]]).collect(),
            Kind::TravelTime(_) => {
                values.iter().flat_map(|time| if time.ln().is_finite() { [time.ln(), 1.0] } else { [0.0; 2] }).collect()
            }
        })
    }
}

/// Counts a weighted label by Misra and Gries's method, which keeps any that has more than a quarter of the weight.
fn vote(candidates: &mut [(i32, f32); CANDIDATES], label: i32, mut weight: f32) {
    if let Some((_, votes)) = candidates.iter_mut().find(|(own, _)| *own == label) {
        return *votes += weight;
    }
    let least = candidates.iter().fold(weight, |least, (_, votes)| votes.min(least));
    candidates.iter_mut().for_each(|(_, votes)| *votes -= least);
    weight -= least;
    if let Some(free) = candidates.iter_mut().find(|(_, votes)| *votes <= 0.0 && weight > 0.0) {
        *free = (label, weight);
    }
}

enum Tally {
    Sums(Vec<f64>),
    Votes(Vec<[(i32, f32); CANDIDATES]>),
}

/// Some fields on a raster.
pub struct Canvas {
    pub raster: Raster,
    /// For each pixel, its highest cell.
    pub cells: Vec<u64>,
    tops: Vec<f64>,
    weights: Vec<f64>,
    /// Each with its field's place and kind.
    tallies: Vec<(usize, Kind, Tally)>,
}

impl Canvas {
    pub fn new(raster: Raster, fields: &[Field], is_shown: impl Fn(Kind) -> bool) -> Self {
        let pixels = raster.pixels();
        let tally = |kind: Kind| match kind {
            Kind::Label(_) => Tally::Votes(vec![[(-1, 0.0); CANDIDATES]; pixels]),
            _ => Tally::Sums(vec![0.0; pixels * kind.width()]),
        };
        let shown = fields.iter().map(|field| field.kind).enumerate().filter(|&(_, kind)| is_shown(kind));
        let tallies = shown.map(|(place, kind)| (place, kind, tally(kind))).collect();
        Self { raster, cells: vec![OUTSIDE; pixels], tops: vec![f64::MIN; pixels], weights: vec![0.0; pixels], tallies }
    }

    /// Gives a pixel so much `weight` of a cell, whose `top` is so high there. `values` are those of its block.
    #[inline]
    pub fn add(&mut self, pixel: usize, (weight, top): (f64, f64), cell: BlockCell, values: &[Vec<f64>]) {
        self.weights[pixel] += weight;
        if top > self.tops[pixel] {
            (self.tops[pixel], self.cells[pixel]) = (top, cell.serial);
        }
        for (field, kind, tally) in &mut self.tallies {
            let (values, width) = (&values[*field], kind.width());
            match tally {
                Tally::Sums(sums) => {
                    (0..width).for_each(|k| sums[pixel * width + k] += weight * values[cell.place * width + k])
                }
                Tally::Votes(votes) => vote(&mut votes[pixel], values[cell.place] as i32, weight as f32),
            }
        }
    }

    pub fn is_blank(&self) -> bool {
        self.cells.iter().all(|&cell| cell == OUTSIDE)
    }

    pub fn kinds(&self) -> impl Iterator<Item = Kind> {
        self.tallies.iter().map(|(_, kind, _)| *kind)
    }

    /// One of a field's numbers for each pixel, as a weighted mean. It is not a number where the pixel has none.
    pub fn values(&self, kind: Kind, component: usize) -> Vec<f64> {
        let value = |tally: &Tally, pixel: usize| match (tally, kind) {
            _ if self.cells[pixel] == OUTSIDE => f64::NAN,
            (Tally::Sums(sums), Kind::TravelTime(_)) => (sums[2 * pixel] / sums[2 * pixel + 1]).exp(),
            (Tally::Sums(sums), _) => sums[pixel * kind.width() + component] / self.weights[pixel],
            (Tally::Votes(votes), _) => {
                let winner = votes[pixel].iter().max_by(|a, b| a.1.total_cmp(&b.1)).map(|(label, _)| *label);
                winner.filter(|&label| label >= 0).map_or(f64::NAN, f64::from)
            }
        };
        let tally = self.tallies.iter().find(|(_, own, _)| *own == kind).map(|(.., tally)| tally);
        (0..self.cells.len()).map(|pixel| tally.map_or(f64::NAN, |tally| value(tally, pixel))).collect()
    }
}

/// A cell, by its place in the solution and in the block that has been read.
#[derive(Clone, Copy)]
pub struct BlockCell {
    pub serial: u64,
    pub place: usize,
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_label_with_most_of_a_column_wins_in_any_order() {
        let mut random = fastrand::Rng::with_seed(1);
        for _ in 0..500 {
            let mut cells: Vec<(i32, f32)> = (0..20).map(|_| (random.i32(0..9), random.f32())).collect();
            let others: f32 = cells.iter().map(|cell| cell.1).sum();
            cells.extend([(9, 0.11 * others); 10]);
            random.shuffle(&mut cells);
            let mut candidates = [(-1, 0.0); CANDIDATES];
            cells.into_iter().for_each(|(label, weight)| vote(&mut candidates, label, weight));
            assert_eq!(candidates.iter().max_by(|a, b| a.1.total_cmp(&b.1)).unwrap().0, 9);
        }
    }
}
