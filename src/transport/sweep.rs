//! Solves `value_i = f(the values upstream of i)` on all ranks.
//!
//! A block is solved when all that is upstream of it is known, and its values are then passed on, in rounds of
//! messages. So each cell is computed once, and a cycle within a rank is iterated by itself. A cycle through several
//! ranks never becomes ready. It and the cells downstream of it are iterated together, by Gauss-Seidel sweeps that
//! skip the cells whose inputs have not changed. All values start at zero and only grow.

use super::blocks::Blocks;
use super::network::{Direction, Way};

/// An iteration ends when no value changes by this share.
pub const TOLERANCE: f64 = 1e-12;
/// A cycle is given up after so many sweeps or rounds. A small one within a rank may go on to so many updates of cells.
const MOST_SWEEPS: usize = 30_000;
const MOST_UPDATES: usize = 30_000_000;
/// The sweeps of a block in one round of the iteration across ranks.
const SWEEPS_A_ROUND: usize = 4;
/// A round ends after this share of a rank's blocks, so that the ranks downstream can begin, but not before so many.
const ROUND_SHARE: usize = 32;
const LEAST_ROUND: usize = 4096;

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
    blocks: &'a Blocks,
    equation: Equation,
    /// Of the owned cells and the ghosts.
    values: Vec<Value>,
    /// For each rank, the cells that it is to be told of, each followed by its value.
    letters: Vec<Vec<u64>>,
}

/// Collective. `equation(cell, values)` gives an owned cell's value from those upstream of it. `take(cell, value)` is
/// shown each owned cell's result, once. Returns whether every cycle has converged.
pub fn solve<Value: Carried>(
    way: Way,
    blocks: &Blocks,
    equation: impl FnMut(usize, &[Value]) -> Value,
    mut take: impl FnMut(usize, &Value),
) -> bool {
    let network = way.network;
    let values = std::iter::repeat_with(Value::default).take(network.owned + network.ghosts.len()).collect();
    let mut sweep = Sweep { way, blocks, equation, values, letters: vec![Vec::new(); network.comm.size()] };
    let (mut rest, mut has_converged) = sweep.in_order(&mut take);
    if network.comm.any(!rest.is_empty()) {
        if way.direction == Direction::Backward {
            rest.reverse();
        }
        has_converged &= sweep.across_ranks(&rest);
        let cells = rest.into_iter().flat_map(|block| blocks.cells(block));
        cells.for_each(|&cell| take(cell as usize, &sweep.values[cell as usize]));
    }
    network.comm.all(has_converged)
}

impl<'a, Value: Carried, Equation: FnMut(usize, &[Value]) -> Value> Sweep<'a, Value, Equation> {
    /// The blocks of the owned cells that a cell feeds, once for each link.
    #[inline]
    fn blocks_after(&self, cell: usize) -> impl Iterator<Item = usize> + use<'a, Value, Equation> {
        let (blocks, others) = (self.blocks, self.way.downstream.others(cell));
        others.iter().filter_map(|&other| Some(*blocks.of_cell.get(other as usize)? as usize))
    }

    /// Addresses an owned cell's value to the ranks that it feeds.
    #[inline]
    fn post(&mut self, cell: usize) {
        let (network, others) = (self.way.network, self.way.downstream.others(cell));
        let owner = |&other: &u32| Some(network.ghosts[(other as usize).checked_sub(network.owned)?].0 as usize);
        for (at, other) in others.iter().enumerate() {
            if let Some(rank) = owner(other).filter(|&rank| !others[..at].iter().any(|told| owner(told) == Some(rank)))
            {
                self.letters[rank].push(cell as u64);
                self.values[cell].write(&mut self.letters[rank]);
            }
        }
    }

    /// Collective. Sends what was posted. Returns the ghosts that have new values.
    fn deliver(&mut self) -> Vec<usize> {
        let (network, mut ghosts) = (self.way.network, Vec::new());
        for (sender, words) in network.comm.exchange(self.letters.iter_mut().map(std::mem::take).enumerate()) {
            let mut words = words.into_iter();
            while let Some(index) = words.next() {
                let ghost = network.ghost_at[&(sender as u32, index as u32)] as usize;
                self.values[ghost] = Value::read(&mut words);
                ghosts.push(ghost);
            }
        }
        ghosts
    }

    /// One Gauss-Seidel sweep of a block. Tells whether any value has changed.
    fn relax(&mut self, cells: &[u32]) -> bool {
        let mut has_changed = false;
        for at in 0..cells.len() {
            let cell = cells[if self.way.direction == Direction::Forward { at } else { cells.len() - 1 - at }] as usize;
            let value = (self.equation)(cell, &self.values);
            if value.has_changed(&self.values[cell]) {
                (self.values[cell], has_changed) = (value, true);
            }
        }
        has_changed
    }

    /// Collective. Solves the blocks that become ready. Returns the others, and whether all cycles have converged.
    fn in_order(&mut self, take: &mut impl FnMut(usize, &Value)) -> (Vec<usize>, bool) {
        let (Way { network, upstream, .. }, blocks, mut has_converged) = (self.way, self.blocks, true);
        // How many links into each block are still unknown, and how many links still need each cell's value.
        let (mut waiting, mut readers) = (vec![0_u32; blocks.count()], vec![0_u32; self.values.len()]);
        for (cell, readers) in readers.iter_mut().enumerate() {
            for block in self.blocks_after(cell) {
                waiting[block] += u32::from(blocks.of_cell.get(cell) != Some(&(block as u32)));
                *readers += 1;
            }
        }
        let mut ready: Vec<usize> = (0..blocks.count()).rev().filter(|&block| waiting[block] == 0).collect();
        let mut arrive = |block: usize, ready: &mut Vec<usize>| {
            waiting[block] -= 1;
            ready.extend((waiting[block] == 0).then_some(block));
        };
        while network.comm.any(!ready.is_empty()) {
            for _ in 0..LEAST_ROUND.max(blocks.count() / ROUND_SHARE) {
                let Some(block) = ready.pop() else { break };
                let cells = blocks.cells(block);
                match *cells {
                    [cell] => self.values[cell as usize] = (self.equation)(cell as usize, &self.values),
                    _ => has_converged &= (0..MOST_SWEEPS.max(MOST_UPDATES / cells.len())).any(|_| !self.relax(cells)),
                }
                for cell in cells.iter().map(|&cell| cell as usize) {
                    take(cell, &self.values[cell]);
                    self.post(cell);
                    self.blocks_after(cell).filter(|&next| next != block).for_each(|next| arrive(next, &mut ready));
                }
                // A value that holds memory is kept only while the front of the sweep needs it.
                for &cell in cells.iter().filter(|_| std::mem::needs_drop::<Value>()) {
                    let others = upstream.others(cell as usize);
                    others.iter().for_each(|&other| readers[other as usize] -= 1);
                    let unread = others.iter().chain([&cell]).filter(|&&other| readers[other as usize] == 0);
                    unread.for_each(|&other| self.values[other as usize] = Value::default());
                }
            }
            for ghost in self.deliver() {
                self.blocks_after(ghost).for_each(|next| arrive(next, &mut ready));
            }
        }
        ((0..blocks.count()).filter(|&block| waiting[block] > 0).collect(), has_converged)
    }

    /// Collective. Iterates on the `rest` of the blocks, which are in the order of the way. Tells whether that converged.
    fn across_ranks(&mut self, rest: &[usize]) -> bool {
        let (network, blocks) = (self.way.network, self.blocks);
        let mut is_stale = vec![true; blocks.count()];
        for _ in 0..MOST_SWEEPS {
            for &block in rest {
                let cells = blocks.cells(block);
                let most = if cells.len() == 1 { 1 } else { SWEEPS_A_ROUND };
                if std::mem::take(&mut is_stale[block]) && (0..most).take_while(|_| self.relax(cells)).count() > 0 {
                    for &cell in cells {
                        self.post(cell as usize);
                        self.blocks_after(cell as usize).for_each(|next| is_stale[next] = true);
                    }
                }
            }
            for ghost in self.deliver() {
                self.blocks_after(ghost).for_each(|next| is_stale[next] = true);
            }
            if !network.comm.any(rest.iter().any(|&block| is_stale[block])) {
                return true;
            }
        }
        false
    }
}
