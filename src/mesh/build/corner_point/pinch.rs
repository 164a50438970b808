//! Which cells are left out, and which are joined across them from layer to layer.

use super::stacks::Stacks;
use crate::error::{Error, Result};
use crate::formats::deck::{DeckArrays, Pinch};
use crate::mesh::geometry::vector::{dot, sub};
use crate::parallel::Comm;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum State {
    Active,
    Off,
    NoVolume,
    InsideOut,
    NoPores,
    Small,
}

/// Why cells are left out, as the log says it.
const REASONS: [(State, &str); 5] = [
    (State::Off, "where ACTNUM is 0"),
    (State::NoVolume, "with no volume"),
    (State::InsideOut, "turned inside out"),
    (State::NoPores, "with no pore volume"),
    (State::Small, "with less pore volume than MINPV"),
];

/// Collective. The state of each known cell.
pub fn states(comm: &Comm, stacks: &Stacks, arrays: &DeckArrays, notes: &mut Vec<String>) -> Result<Vec<State>> {
    let [is_on, pores, least] = ["ACTNUM", "PORV", "MINPVV"].map(|name| arrays.get(name));
    if least.is_some() && pores.is_none() {
        return Err(Error::input("MINPV needs the pore volumes, and the deck has no PORO; add that, or remove MINPV"));
    }
    let state = |cell: usize| match (stacks.volumes[cell], pores.map(|pores| pores[cell])) {
        _ if is_on.is_some_and(|is_on| is_on[cell] == 0.0) => State::Off,
        (0.0, _) => State::NoVolume,
        (..0.0, _) => State::InsideOut,
        (_, Some(0.0)) => State::NoPores,
        (_, Some(pores @ 0.0..)) if least.is_some_and(|least| pores < least[cell]) => State::Small,
        _ => State::Active,
    };
    let states: Vec<State> = (0..stacks.share.cells()).map(state).collect();
    let mut counts = [0_u64; 6];
    states[stacks.share.own_cells()].iter().for_each(|&state| counts[state as usize] += 1);
    comm.sum_each(&mut counts);
    let met = REASONS.into_iter().filter(|(state, _)| counts[*state as usize] > 0);
    let left_out = met.map(|(state, why)| format!("{} {why}", counts[state as usize])).collect::<Vec<_>>().join(", ");
    let (size, active) = (stacks.share.size, counts[State::Active as usize]);
    if active == 0 {
        return Err(Error::input(format!("none of the {size} cells is active: there are {left_out}")));
    }
    let others = if left_out.is_empty() { String::new() } else { format!("; left out {left_out}") };
    notes.push(format!("{active} of the {size} cells are active{others}"));
    Ok(states)
}

/// The rules for the connections within a column.
pub struct Joints<'a> {
    pub stacks: &'a Stacks,
    pub states: &'a [State],
    pub pinch: Option<Pinch>,
    /// MULTZ and MULTZ-, with the faults' multipliers in them, and the factors of TRANZ.
    pub plus: Option<&'a [f64]>,
    pub minus: Option<&'a [f64]>,
    pub edited: Option<&'a [f64]>,
    /// PERMZ.
    pub permeability: Option<&'a [f64]>,
}

fn factor(array: Option<&[f64]>, cell: usize) -> f64 {
    array.map_or(1.0, |array| array[cell])
}

impl Joints<'_> {
    /// The multiplier between an active cell and the next active one below it, or `None` if they are not joined.
    pub fn multiplier(&self, upper: usize, lower: usize) -> Option<f64> {
        let depths = &self.stacks.depths;
        let gap = (0..4).map(|corner| depths[lower][corner] - depths[upper][corner + 4]).fold(f64::INFINITY, f64::min);
        if self.pinch.is_some_and(|pinch| gap > self.stacks.tolerance && gap >= pinch.widest_gap) {
            return None;
        } else if lower == upper + 1 {
            return Some(self.below(upper) * factor(self.edited, upper));
        }
        let pinch = self.pinch?;
        let is_crossed = |cell: usize| {
            let is_removed = matches!(self.states[cell], State::Small | State::InsideOut);
            is_removed && pinch.crosses_small_cells || self.stacks.thickness(cell) <= pinch.thickness
        };
        (upper + 1..lower).all(is_crossed).then(|| match pinch {
            Pinch { in_series: true, .. } => self.in_series(upper, lower),
            Pinch { least_multiplier: true, .. } => {
                (upper..lower).map(|cell| self.below(cell)).fold(f64::MAX, f64::min)
            }
            _ => factor(self.plus, upper) * factor(self.minus, lower),
        })
    }

    /// The multiplier between a cell and the next.
    fn below(&self, cell: usize) -> f64 {
        factor(self.plus, cell) * factor(self.minus, cell + 1)
    }

    /// The resistance from a cell's centre to its top, side 4, or its bottom, side 5: `|d|² / (k |A·d|)`.
    fn half_resistance(&self, cell: usize, side: usize) -> f64 {
        let (geometry, face) = (self.stacks.cell(cell), self.stacks.face_of_side(side));
        let (to_face, permeability) =
            (sub(geometry.face_centre(face), geometry.centre()), factor(self.permeability, cell));
        match self.stacks.volumes[cell] {
            volume if volume == 0.0 || permeability.is_nan() => 0.0,
            _ if permeability == 0.0 => f64::INFINITY,
            _ => dot(to_face, to_face) / (permeability * dot(geometry.face_area_vector(face), to_face).abs()),
        }
    }

    /// The resistance of the two cells alone, over that of all from one to the other, each with its multiplier.
    fn in_series(&self, upper: usize, lower: usize) -> f64 {
        let between = |a: usize, b: usize| self.half_resistance(a, 5) + self.half_resistance(b, 4);
        let link = |cell: usize| {
            if self.below(cell) > 0.0 { between(cell, cell + 1) / self.below(cell) } else { f64::INFINITY }
        };
        let all: f64 = (upper..lower).map(link).sum();
        if all.is_finite() { between(upper, lower) / all } else { 0.0 }
    }
}
