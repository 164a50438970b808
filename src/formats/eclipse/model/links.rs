//! What a deck says of the connections between cells, beyond its arrays.

use serde::{Deserialize, Serialize};

use super::script::Block;

/// PINCH: which cells are joined across those that are left out between them.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct Pinch {
    /// An inactive cell is crossed if it is no thicker than this.
    pub thickness: f64,
    /// GAP: a cell that MINPV removed is crossed however thick it is.
    pub crosses_small_cells: bool,
    /// Cells that are this far apart at every corner are not joined.
    pub widest_gap: f64,
    /// ALL in item 4: the cells between them resist the flow.
    pub in_series: bool,
    /// ALL in item 5: the least MULTZ on the way holds, and not that of the top cell.
    pub least_multiplier: bool,
}

impl Default for Pinch {
    fn default() -> Self {
        Self { thickness: 1e-3, crosses_small_cells: true, widest_gap: 1e20, in_series: false, least_multiplier: false }
    }
}

/// One side of each cell of a box, numbered as [`super::SIDE_MULTIPLIERS`] are.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Sides {
    pub block: Block,
    pub side: usize,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Fault {
    pub name: String,
    pub sides: Vec<Sides>,
    /// The last MULTFLT of the GRID section, and that of the EDIT section.
    pub(super) multipliers: [f64; 2],
}

impl Fault {
    pub fn multiplier(&self) -> f64 {
        self.multipliers[0] * self.multipliers[1]
    }
}

/// A record of MULTREGT.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct BetweenRegions {
    /// A place in [`Links::region_arrays`].
    pub array: usize,
    /// `None` stands for any.
    pub regions: [Option<f64>; 2],
    pub multiplier: f64,
    /// Whether it acts along i, j and k.
    pub along: [bool; 3],
    pub on_neighbours: bool,
    pub on_others: bool,
}

impl BetweenRegions {
    /// A record that names one region twice acts within it and all round it.
    pub(super) fn is_of_one_region(&self) -> bool {
        self.regions[0].is_some() && self.regions[0] == self.regions[1]
    }

    fn names(&self, a: f64, b: f64) -> bool {
        let fits = |at: usize, region: f64| self.regions[at].is_none_or(|named| named == region);
        self.is_of_one_region() == (a == b) && (fits(0, a) && fits(1, b) || fits(0, b) && fits(1, a))
    }
}

/// A record of EDITNNC.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub struct PairMultiplier {
    /// Their indices in the grid, the lower first.
    pub cells: [u64; 2],
    pub multiplier: f64,
}

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Links {
    /// In metres.
    pub pinch: Option<Pinch>,
    /// NONNC: only cells that are neighbours by their indices are joined.
    pub neighbours_only: bool,
    pub faults: Vec<Fault>,
    /// The arrays that MULTREGT uses.
    pub region_arrays: Vec<String>,
    pub(super) between_regions: Vec<BetweenRegions>,
    /// Whether any of those names one region twice.
    pub(super) acts_within_regions: bool,
    /// Sorted.
    pub(super) pairs: Vec<PairMultiplier>,
}

impl Links {
    /// MULTREGT's factor on a connection along an axis. `regions` gives the two cells' values of a region array.
    ///
    /// Of the records for one pair of numbers only the last holds, whichever array and directions it names.
    pub fn between_regions(&self, axis: usize, are_neighbours: bool, regions: impl Fn(usize) -> [f64; 2]) -> f64 {
        let mut product = 1.0;
        for array in 0..self.region_arrays.len() {
            let [a, b] = regions(array);
            if a == b && !self.acts_within_regions {
                continue;
            }
            let pairs = &[(a, a), (a, b), (b, b)][..if a == b { 1 } else { 3 }];
            for &(a, b) in pairs.iter().filter(|(a, b)| a != b || self.acts_within_regions) {
                let Some(record) = self.between_regions.iter().rfind(|record| record.names(a, b)) else { continue };
                let acts = if are_neighbours { record.on_neighbours } else { record.on_others };
                if acts && record.array == array && record.along[axis] {
                    product *= record.multiplier;
                }
            }
        }
        product
    }

    /// EDITNNC's factor on the connection of two cells, the lower index first.
    pub fn of_pair(&self, cells: [u64; 2]) -> f64 {
        let from = &self.pairs[self.pairs.partition_point(|pair| pair.cells < cells)..];
        from.iter().take_while(|pair| pair.cells == cells).map(|pair| pair.multiplier).product()
    }

    /// Whether the deck has EDITNNC.
    pub fn edits_pairs(&self) -> bool {
        !self.pairs.is_empty()
    }
}
