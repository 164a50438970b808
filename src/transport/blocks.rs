//! A rank's cells in the order of the flow. Cells on a common cycle make one *block*, and any other cell a block of
//! its own. These are the strongly connected components, by Tarjan's depth-first search (1972).

use super::network::{Direction, Network};

const UNSEEN: u32 = u32::MAX;

/// Fluid that stays on this rank flows only from a block to a later one.
pub struct Blocks {
    /// Where each block's run of `cells` starts, and where the last ends.
    starts: Vec<u32>,
    cells: Vec<u32>,
    /// The block of each owned cell.
    pub of_cell: Vec<u32>,
}

/// A cell on the search's path.
struct Visit {
    cell: u32,
    /// How many of its upstream cells have been looked at.
    looked_at: u32,
    /// The lowest place among the open cells that is upstream of it.
    lowest: u32,
}

impl Blocks {
    pub fn new(network: &Network) -> Self {
        let (owned, upstream) = (network.owned, network.way(Direction::Forward).upstream);
        let mut blocks = Self { starts: vec![0], cells: Vec::with_capacity(owned), of_cell: vec![UNSEEN; owned] };
        // The cells that have been reached and have no block yet, and each one's place among them.
        let (mut open, mut place) = (Vec::new(), vec![UNSEEN; owned]);
        let mut path: Vec<Visit> = Vec::new();
        for root in 0..owned as u32 {
            let mut entered = (place[root as usize] == UNSEEN).then_some(root);
            loop {
                if let Some(cell) = entered.take() {
                    place[cell as usize] = open.len() as u32;
                    path.push(Visit { cell, looked_at: 0, lowest: open.len() as u32 });
                    open.push(cell);
                }
                let Some(visit) = path.last_mut() else { break };
                if let Some(&other) = upstream.others(visit.cell as usize).get(visit.looked_at as usize) {
                    visit.looked_at += 1;
                    if blocks.of_cell.get(other as usize) == Some(&UNSEEN) {
                        visit.lowest = visit.lowest.min(place[other as usize]);
                        entered = (place[other as usize] == UNSEEN).then_some(other);
                    }
                    continue;
                }
                let (first, lowest) = (place[visit.cell as usize], visit.lowest);
                path.pop();
                path.last_mut().into_iter().for_each(|before| before.lowest = before.lowest.min(lowest));
                if lowest == first {
                    blocks.add(open.drain(first as usize..).rev());
                }
            }
        }
        blocks
    }

    fn add(&mut self, cells: impl Iterator<Item = u32>) {
        for cell in cells {
            self.of_cell[cell as usize] = self.count() as u32;
            self.cells.push(cell);
        }
        self.starts.push(self.cells.len() as u32);
    }

    pub fn count(&self) -> usize {
        self.starts.len() - 1
    }

    /// A block's cells, with those upstream first as far as its cycles allow.
    #[inline]
    pub fn cells(&self, block: usize) -> &[u32] {
        &self.cells[self.starts[block] as usize..self.starts[block + 1] as usize]
    }
}
