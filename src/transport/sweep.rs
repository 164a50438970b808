//! Solves `value_i = f(the values upstream of i)` on all ranks.
//!
//! In the rounds of the [`Schedule`], each cell is computed once, and a cycle within a rank is iterated by itself. The
//! rest are iterated together, by Gauss-Seidel sweeps that skip the cells whose inputs have not changed. All values
//! start at zero and only grow.

use std::ops::Range;

use super::network::{Direction, Way};
use super::schedule::Schedule;

/// An iteration ends when no value changes by this share.
pub const TOLERANCE: f64 = 1e-12;
/// A cycle is given up after so many sweeps or rounds. A small one within a rank may go on to so many updates of cells.
const MOST_SWEEPS: usize = 30_000;
const MOST_UPDATES: usize = 30_000_000;
/// The sweeps of a block in one round of the iteration across ranks.
const SWEEPS_A_ROUND: usize = 4;

/// What the fluid carries. The default is zero.
pub trait Carried: Default {
    /// Whether it differs from the iterate `before` by more than the [`TOLERANCE`].
    fn has_changed(&self, before: &Self) -> bool;
    fn write(&self, words: &mut Vec<u64>);
    /// Takes what [`Self::write`] wrote from the start of `words`.
    fn read(words: &mut impl Iterator<Item = u64>) -> Self;
}

impl Carried for f64 {
    fn has_changed(&self, before: &Self) -> bool {
        (self - before).abs() > TOLERANCE * before
    }

    fn write(&self, words: &mut Vec<u64>) {
        words.push(self.to_bits());
    }

    fn read(words: &mut impl Iterator<Item = u64>) -> Self {
        words.next().map_or(0.0, f64::from_bits)
    }
}

struct Sweep<'a, Value, Equation> {
    way: Way<'a>,
    schedule: &'a Schedule,
    equation: Equation,
    /// Of the owned cells and the ghosts.
    values: Vec<Value>,
    /// For each rank, the cells that it is to be told of, each followed by its value.
    letters: Vec<Vec<u64>>,
    has_converged: bool,
}

/// Collective. `equation(cell, values)` gives an owned cell's value from those upstream of it. `take(cell, value)` is
/// shown each owned cell's result, once. Returns whether every cycle has converged.
pub fn solve<Value: Carried>(
    way: Way,
    schedule: &Schedule,
    equation: impl FnMut(usize, &[Value]) -> Value,
    mut take: impl FnMut(usize, &Value),
) -> bool {
    let (comm, values) = (&way.network.comm, (0..way.network.cells()).map(|_| Value::default()).collect());
    let letters = vec![Vec::new(); comm.size()];
    let mut sweep = Sweep { way, schedule, equation, values, letters, has_converged: true };
    if way.direction == Direction::Forward {
        sweep.solve_rounds(&mut take);
        sweep.solve_rest(&mut take);
    } else {
        sweep.solve_rest(&mut take);
        sweep.solve_rounds(&mut take);
    }
    comm.all(sweep.has_converged)
}

impl<Value: Carried, Equation: FnMut(usize, &[Value]) -> Value> Sweep<'_, Value, Equation> {
    /// Addresses an owned cell's value to the ranks that it feeds.
    #[inline]
    fn post(&mut self, cell: usize) {
        for rank in self.way.ranks_after(cell) {
            self.letters[rank].push(self.way.network.given[cell].into());
            self.values[cell].write(&mut self.letters[rank]);
        }
    }

    /// Collective. Sends what was posted. Returns the ghosts that have new values.
    fn deliver(&mut self) -> Vec<usize> {
        let (network, mut ghosts) = (self.way.network, Vec::new());
        for (sender, words) in network.comm.exchange(self.letters.iter_mut().map(std::mem::take).enumerate()) {
            let mut words = words.into_iter();
            while let Some(cell) = words.next() {
                let ghost = network.ghost(sender, cell as u32);
                self.values[ghost] = Value::read(&mut words);
                ghosts.push(ghost);
            }
        }
        ghosts
    }

    /// One Gauss-Seidel sweep of a block. Tells whether any value has changed.
    fn relax(&mut self, cells: Range<usize>) -> bool {
        let mut has_changed = false;
        for cell in self.way.direction.along(cells) {
            let value = (self.equation)(cell, &self.values);
            if value.has_changed(&self.values[cell]) {
                (self.values[cell], has_changed) = (value, true);
            }
        }
        has_changed
    }

    /// Collective.
    fn solve_rounds(&mut self, take: &mut impl FnMut(usize, &Value)) {
        let (Way { network, direction, upstream, .. }, schedule) = (self.way, self.schedule);
        // A value that holds memory is kept only while some cell of this rank has yet to read it.
        let (holds_memory, mut readers) = (std::mem::needs_drop::<Value>(), Vec::new());
        if holds_memory {
            readers.resize(network.cells(), 0_u32);
            (0..network.owned).flat_map(|cell| upstream.others(cell)).for_each(|&other| readers[other as usize] += 1);
        }
        for round in direction.along(0..schedule.rounds.len()) {
            for block in direction.along(schedule.rounds[round].clone()) {
                let cells = schedule.cells(block..block + 1);
                if cells.len() == 1 {
                    self.values[cells.start] = (self.equation)(cells.start, &self.values);
                } else {
                    let mut sweeps = 0..MOST_SWEEPS.max(MOST_UPDATES / cells.len());
                    self.has_converged &= sweeps.any(|_| !self.relax(cells.clone()));
                }
                for cell in cells.clone() {
                    take(cell, &self.values[cell]);
                    self.post(cell);
                }
                for cell in cells.filter(|_| holds_memory) {
                    let read = || upstream.others(cell).iter().map(|&other| other as usize);
                    read().for_each(|other| readers[other] -= 1);
                    let unread = read().chain([cell]).filter(|&other| readers[other] == 0);
                    unread.for_each(|other| self.values[other] = Value::default());
                }
            }
            self.deliver();
        }
    }

    /// Collective.
    fn solve_rest(&mut self, take: &mut impl FnMut(usize, &Value)) {
        let (Way { network, direction, downstream, .. }, schedule) = (self.way, self.schedule);
        let (rest, mut is_stale) = (schedule.cells(schedule.rest.clone()), vec![true; network.cells()]);
        let mark_after = |cell: usize, is_stale: &mut [bool]| {
            downstream.others(cell).iter().for_each(|&other| is_stale[other as usize] = true);
        };
        let mut rounds = 0..MOST_SWEEPS;
        while network.comm.any(is_stale[rest.clone()].contains(&true)) {
            if rounds.next().is_none() {
                self.has_converged = false;
                break;
            }
            for cells in direction.along(schedule.rest.clone()).map(|block| schedule.cells(block..block + 1)) {
                if !is_stale[cells.clone()].contains(&true) {
                    continue;
                }
                is_stale[cells.clone()].fill(false);
                let most = if cells.len() == 1 { 1 } else { SWEEPS_A_ROUND };
                if (0..most).take_while(|_| self.relax(cells.clone())).count() > 0 {
                    for cell in cells {
                        self.post(cell);
                        mark_after(cell, &mut is_stale);
                    }
                }
            }
            self.deliver().into_iter().for_each(|ghost| mark_after(ghost, &mut is_stale));
        }
        rest.for_each(|cell| take(cell, &self.values[cell]));
    }
}
