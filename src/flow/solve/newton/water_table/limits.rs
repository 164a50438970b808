//! How far each cell may follow Newton's update.
//!
//! What a cell stores, conducts, evaporates or gives to a well is flat, then steep, then flat again as its head rises.
//! A tangent on a flat part leaps over the steep one, and the next leaps back. So a cell stops where it meets a steep
//! part, and goes on from there with that slope.
//!
//! Nothing leaves a dry column, so any head below its floor would solve its equations. It is given the highest.

use crate::case::EASING;
use crate::flow::model::Model;
use crate::flow::model::aquifer::Aquifer;
use crate::flow::model::aquifer::saturation::Span;
use crate::flow::model::law::Law;
use crate::flow::solve::equations::Equations;
use crate::kernels::sums::{tabulate, update};
use crate::mfmfe::Condition;

/// The depth of water in a column changes by at most this factor in one iteration,
const DEPTH_FACTOR: f64 = 10.0;
/// but it may always rise to this share of the column's height, and fall freely from this share.
const FIRST_DEPTH: f64 = 0.1;
const FILM: f64 = 1e-3;
/// No head moves by more than so many times the size of the heads and of the aquifer.
const REACH: f64 = 2.0;
/// A cell that has turned back so many times in a row goes at most half the way of its last move.
const TURNS: u8 = 2;

/// A cell's last move.
#[derive(Clone, Copy, Default)]
struct Move {
    change: f32,
    turns: u8,
}

pub struct Limits {
    /// For each column, the head below which nothing draws it, and the owned cells that keep to that.
    lowest: Vec<f64>,
    is_bounded: Vec<bool>,
    moves: Vec<Move>,
    is_steady: bool,
}

/// `new`, or else the first point on the way from `old` at which a cell drains with its whole slope.
fn stop_on_entry(span: Span, old: f64, new: f64) -> f64 {
    match span.is_confined() {
        false if old < span.floor => new.min(span.floor),
        false if old > span.just_below_top() => new.max(span.just_below_top()),
        _ => new,
    }
}

/// `new`, or else the middle of a steep part, if the way from an `old` that is far from it leads across.
fn stop_in_middle([low, high]: [f64; 2], old: f64, new: f64) -> f64 {
    let middle = 0.5 * (low + high);
    if (old - middle).abs() > 0.25 * (high - low) && (old - middle) * (new - middle) < 0.0 { middle } else { new }
}

/// `new`, as far as the depth of water in a column may change.
fn keep_depth(Span { floor, height }: Span, old: f64, new: f64) -> f64 {
    let depth = old - floor;
    let least = if depth > FILM * height { floor + depth / DEPTH_FACTOR } else { f64::NEG_INFINITY };
    new.max(least).min(floor + (DEPTH_FACTOR * depth).max(FIRST_DEPTH * height))
}

impl Limits {
    /// Collective. For the conditions of the step in hand.
    pub fn new(equations: &Equations, aquifer: &Aquifer, is_steady: bool) -> Self {
        let (Model { mesh, halo, storage, .. }, conditions) = (&equations.model, &equations.conditions);
        let mut given = conditions.sources.rates.clone();
        for exchange in &conditions.exchanges.list {
            given[exchange.cell as usize] += if let Law::Rate(rate) = exchange.law { rate } else { 0.0 };
        }
        let stores_when_dry =
            |cell| !is_steady && storage.yield_of(cell).is_none() && storage.greatest_capacity(cell) > 0.0;
        let of_cells = (0..mesh.owned).map(|cell| match given[cell] < 0.0 || stores_when_dry(cell) {
            true => (cell, f64::NEG_INFINITY),
            false => (cell, aquifer.spans[cell].floor),
        });
        let is_on_side = |one| conditions.exchanges.bed_of(one).is_some_and(|bed| bed.is_side(aquifer));
        let exchanges = conditions.exchanges.list.iter().filter(|&one| !is_on_side(one));
        let of_exchanges = exchanges.filter_map(|one| Some((one.cell as usize, one.law.level()?)));
        let of_boundaries = aquifer.faces.openings.iter().flat_map(|open| {
            conditions.boundaries.conditions[open.sub_faces.clone()].iter().filter_map(|condition| match *condition {
                Condition::Outflow(flux) => (flux > 0.0).then_some((open.cell, f64::NEG_INFINITY)),
                Condition::Pressure { outside, .. } => {
                    (!aquifer.faces.slots[open.slot].is_side).then_some((open.cell, outside))
                }
            })
        });
        let lowest = aquifer.columns.least(halo, of_cells.chain(of_exchanges).chain(of_boundaries));
        Self { lowest, is_bounded: vec![true; mesh.owned], moves: vec![Move::default(); mesh.owned], is_steady }
    }

    /// Takes the fluxes that the equations now have. Multipoint ones can put an upper cell's head a little lower.
    pub fn follow_fluxes(&mut self, equations: &Equations) {
        let Some(aquifer) = &equations.model.aquifer else { return };
        let is_multipoint = equations.multipoint_cells();
        self.is_bounded = tabulate(self.moves.len(), |cell| aquifer.is_lowest(cell) || !is_multipoint(cell));
    }

    /// The lowest head that a cell can have.
    pub fn lowest(&self, aquifer: &Aquifer, cell: usize) -> f64 {
        if self.is_bounded[cell] { self.lowest[aquifer.columns.of(cell)] } else { f64::NEG_INFINITY }
    }

    /// Collective. The owned cells' heads from which to start. A steady state starts with water in every column, since
    /// each iteration would wet only one more row of dry ones.
    pub fn first_guess(&self, equations: &Equations, aquifer: &Aquifer) -> Vec<f64> {
        let (Model { comm, mesh, .. }, pseudo) = (&equations.model, equations.pseudo());
        if !self.is_steady {
            return tabulate(mesh.owned, |cell| pseudo[cell].max(self.lowest(aquifer, cell)));
        }
        let depths = (0..mesh.owned).map(|cell| pseudo[cell] - aquifer.column_of(cell).floor);
        let deepest = Some(comm.max(depths.fold(0.0, f64::max))).filter(|&depth| depth > FILM * aquifer.height);
        let floats = equations.floating.found.as_ref().map_or(&[][..], |groups| &groups.group_of);
        tabulate(mesh.owned, |cell| {
            let Span { floor, height } = aquifer.column_of(cell);
            let is_held = floats.get(cell).is_none_or(|&group| group == u32::MAX);
            let depth = if is_held { (FIRST_DEPTH * height).min(deepest.unwrap_or(f64::MAX)) } else { 0.0 };
            pseudo[cell].max(floor + depth)
        })
    }

    /// The owned cells' new heads, as far as they may follow the `changes`.
    pub fn apply(&mut self, equations: &Equations, aquifer: &Aquifer, changes: &[f64]) -> Vec<f64> {
        let (Model { comm, mesh, storage, .. }, pseudo) = (&equations.model, equations.pseudo());
        let (reach, limits) = (REACH * (equations.largest_pseudo() + aquifer.height), &*self);
        let mut heads = tabulate(mesh.owned, |cell| {
            let (old, last, change) = (pseudo[cell], limits.moves[cell], changes[cell].clamp(-reach, reach));
            let (turns_back, half) = (change * f64::from(last.change) < 0.0, 0.5 * f64::from(last.change.abs()));
            let mut new = old + if turns_back && last.turns + 1 >= TURNS { change.clamp(-half, half) } else { change };
            if let Some(stores) = storage.yield_of(cell).filter(|stores| !limits.is_steady && stores.mass > 0.0) {
                new = stop_on_entry(stores.span, old, new);
            }
            if turns_back {
                new = stop_on_entry(aquifer.spans[cell], old, new);
            }
            let column = aquifer.column_of(cell);
            if column.is_confined() { new } else { keep_depth(column, old, new).max(limits.lowest(aquifer, cell)) }
        });
        let exchanges = equations.conditions.exchanges.list.iter();
        let of_exchanges =
            exchanges.filter_map(|one| Some((one.cell as usize, one.law.span().filter(|[_, high]| high.is_finite())?)));
        let pumps =
            equations.conditions.wells.list.iter().filter(|well| well.drying.asked.is_some_and(|rate| rate < 0.0));
        let pumped =
            pumps.filter_map(|well| well.bore.perforations.iter().min_by(|a, b| a.offset[2].total_cmp(&b.offset[2])));
        let of_wells = pumped.filter(|link| link.rank == comm.rank()).map(|link| (link.cell, aquifer.spans[link.cell]));
        let of_wells = of_wells
            .filter(|(_, span)| !span.is_confined())
            .map(|(cell, span)| (cell, [span.floor, span.floor + EASING * span.height]));
        for (cell, steep) in of_exchanges.chain(of_wells) {
            heads[cell] = stop_in_middle(steep, pseudo[cell], heads[cell]);
        }
        equations.conditions.exchanges.fixed().for_each(|(cell, _)| heads[cell] = pseudo[cell]);
        update(&mut self.moves, |cell, last| {
            let swings = changes[cell] * f64::from(last.change) < 0.0
                && changes[cell].abs() > 0.5 * f64::from(last.change.abs());
            *last = Move {
                change: (heads[cell] - pseudo[cell]) as f32,
                turns: if swings { last.turns.min(TURNS) + 1 } else { 0 },
            };
        });
        heads
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const SPAN: Span = Span { floor: 10.0, height: 5.0 };

    #[test]
    fn a_cell_stops_where_it_meets_a_steep_part_and_leaves_it_freely() {
        for (old, new) in [(0.0, 99.0), (99.0, 0.0), (15.0, 12.0)] {
            assert_eq!(SPAN.slope(stop_on_entry(SPAN, old, new)), SPAN.slope(12.0));
        }
        for (old, new) in [(0.0, 9.0), (10.0, 99.0), (12.0, 0.0), (99.0, 16.0)] {
            assert_eq!(stop_on_entry(SPAN, old, new), new);
        }
        let stops =
            [(0.0, 9.0), (9.0, 0.0), (0.0, 4.5), (4.9, 9.0)].map(|(old, new)| stop_in_middle([4.0, 6.0], old, new));
        assert_eq!(stops, [5.0, 5.0, 4.5, 9.0]);
    }

    #[test]
    fn a_column_dries_in_a_few_iterations_and_not_in_one() {
        let depths = std::iter::successors(Some(14.0), |&old| Some(keep_depth(SPAN, old, 0.0)));
        assert_eq!(depths.take_while(|&head| head > SPAN.floor).count(), 4);
        assert_eq!(keep_depth(SPAN, 10.0, 1e9), 10.5);
    }
}
