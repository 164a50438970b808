//! The order in which all ranks solve their cells, in *rounds* with messages between them.
//!
//! A block joins a round when all that is upstream of it on this rank comes before it, and all on other ranks is in an
//! earlier round. The same rounds, run backwards, serve the reversed flow. A cycle through several ranks never becomes
//! ready. It and the cells downstream of it come last, as the *rest*.

use std::ops::Range;

use super::blocks::Blocks;
use super::network::{Direction, Network};

/// A round ends after this share of a rank's blocks, so that the ranks downstream can begin, but not before so many.
const ROUND_SHARE: usize = 32;
const LEAST_ROUND: usize = 4096;

/// It is for a network whose cells have been numbered in its order. A block is then a run of cells.
pub struct Schedule {
    /// Where each block starts, and where the last ends.
    starts: Vec<u32>,
    /// The blocks of each round. All ranks have as many rounds.
    pub rounds: Vec<Range<usize>>,
    pub rest: Range<usize>,
}

impl Schedule {
    /// Collective. Renumbers the network's cells, so that each sweep runs through its arrays from end to end.
    pub fn new(network: &mut Network) -> Self {
        let (blocks, way) = (Blocks::new(network), network.way(Direction::Forward));
        let block_of = |cell: usize| blocks.of_cell.get(cell).map(|&block| block as usize);
        let blocks_after = |cell: usize| {
            let all = way.downstream.others(cell).iter().filter_map(|&other| block_of(other as usize));
            all.filter(move |&block| Some(block) != block_of(cell))
        };
        // How many links into each block come from cells that are not in the order yet.
        let mut waiting = vec![0_u32; blocks.count()];
        (0..network.cells()).flat_map(blocks_after).for_each(|block| waiting[block] += 1);
        let mut ready: Vec<usize> = (0..blocks.count()).rev().filter(|&block| waiting[block] == 0).collect();
        let mut pass_on = |cell: usize, ready: &mut Vec<usize>| {
            for block in blocks_after(cell) {
                waiting[block] -= 1;
                ready.extend((waiting[block] == 0).then_some(block));
            }
        };
        let (mut order, mut rounds) = (Vec::with_capacity(blocks.count()), Vec::new());
        while network.comm.any(!ready.is_empty()) {
            let (first, mut letters) = (order.len(), vec![Vec::new(); network.comm.size()]);
            for _ in 0..LEAST_ROUND.max(blocks.count() / ROUND_SHARE) {
                let Some(block) = ready.pop() else { break };
                order.push(block);
                for &cell in blocks.cells(block) {
                    pass_on(cell as usize, &mut ready);
                    way.ranks_after(cell as usize).for_each(|rank| letters[rank].push(cell));
                }
            }
            for (sender, cells) in network.comm.exchange(letters.into_iter().enumerate()) {
                cells.into_iter().for_each(|cell| pass_on(network.ghost(sender, cell), &mut ready));
            }
            rounds.push(first..order.len());
        }
        let rest = order.len()..blocks.count();
        order.extend((0..blocks.count()).filter(|&block| waiting[block] > 0));

        let (mut cells, mut starts) = (Vec::with_capacity(network.owned), vec![0]);
        for block in order {
            cells.extend_from_slice(blocks.cells(block));
            starts.push(cells.len() as u32);
        }
        network.renumber(cells);
        Self { starts, rounds, rest }
    }

    /// Those of some consecutive blocks.
    #[inline]
    pub fn cells(&self, blocks: Range<usize>) -> Range<usize> {
        self.starts[blocks.start] as usize..self.starts[blocks.end] as usize
    }
}
