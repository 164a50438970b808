//! The factor by which a deck multiplies the transmissibility between two cells.

use crate::formats::deck::{DeckArrays, Fault, GridSize, Links, SIDE_MULTIPLIERS, Share, TRANSMISSIBILITIES};

/// The multiplier of each side of each known cell, with those of the faults. A side that has none is left empty.
///
/// As in OPM Flow, a side that two records of FAULTS name is multiplied twice.
pub fn of_sides<'a>(
    share: &Share,
    arrays: &DeckArrays,
    faults: impl Iterator<Item = &'a Fault>,
) -> [Option<Vec<f64>>; 6] {
    let mut sides = SIDE_MULTIPLIERS.map(|name| arrays.get(name).cloned());
    for fault in faults.filter(|fault| fault.multiplier() != 1.0) {
        for named in &fault.sides {
            let values = sides[named.side].get_or_insert_with(|| vec![1.0; share.cells()]);
            share.cells_in(&named.block).for_each(|cell| values[cell] *= fault.multiplier());
        }
    }
    sides
}

/// A deck's multipliers. `Values` are those of each cell, or the place of their column once they are attached.
pub struct Multipliers<Values = usize> {
    pub(super) size: GridSize,
    pub(super) links: Links,
    /// Of the sides i−, i+, j− and j+.
    pub(super) sides: [Option<Values>; 4],
    /// All that acts on a cell's face towards the next active one below it, but for MULTREGT and EDITNNC.
    pub(super) below: Option<Values>,
    /// The factors of TRANX and TRANY, which act between neighbours alone.
    pub(super) edited: [Option<Values>; 2],
    /// For each of the links' region arrays.
    pub(super) regions: Vec<Values>,
}

impl Multipliers<Vec<f64>> {
    /// `arrays` are those of the piece's cells.
    pub(super) fn new(
        size: GridSize,
        links: Links,
        sides: [Option<Vec<f64>>; 4],
        below: Option<Vec<f64>>,
        arrays: &DeckArrays,
    ) -> Self {
        let edited = [0, 1].map(|axis| arrays.get(TRANSMISSIBILITIES[axis]).cloned());
        let regions = links.region_arrays.iter().map(|name| arrays[name].clone()).collect();
        Self { size, links, sides, below, edited, regions }
    }

    /// Moves the values into new columns, which can travel with the cells.
    pub fn attach(self, columns: &mut Vec<Vec<f64>>) -> Multipliers {
        let mut column = |values: Vec<f64>| {
            columns.push(values);
            columns.len() - 1
        };
        Multipliers {
            size: self.size,
            links: self.links,
            sides: self.sides.map(|values| values.map(&mut column)),
            below: self.below.map(&mut column),
            edited: self.edited.map(|values| values.map(&mut column)),
            regions: self.regions.into_iter().map(column).collect(),
        }
    }
}

/// How two cells that share a face lie to each other in the grid.
#[derive(Clone, Copy)]
pub struct Connection {
    /// 0, 1 or 2 for a face across i, j or k.
    pub axis: usize,
    /// Whether their indices differ by 1 along that axis, and not at all along the others.
    pub are_neighbours: bool,
    /// Whether the first has the lower index along that axis.
    pub ascends: bool,
}

impl Connection {
    /// Of the cells with these indices.
    #[inline]
    pub fn new(size: GridSize, cells: [u64; 2]) -> Self {
        let (a, b) = (size.position(cells[0]), size.position(cells[1]));
        let axis = (0..2).find(|&axis| a[axis] != b[axis]).unwrap_or(2);
        Self { axis, are_neighbours: a[2].abs_diff(b[2]) == u64::from(axis == 2), ascends: a[axis] < b[axis] }
    }
}

impl Multipliers {
    /// Whether any face may have a multiplier other than 1.
    pub fn act(&self) -> bool {
        let mut columns = self.sides.iter().chain(&self.edited).chain([&self.below]);
        columns.any(Option::is_some)
            || !self.regions.is_empty()
            || self.links.neighbours_only
            || self.links.edits_pairs()
    }

    /// On the face between two cells, given by their places in the columns and their indices in the grid. It has the
    /// same bits whichever comes first.
    pub fn between(&self, columns: &[Vec<f64>], cells: [usize; 2], indices: [u64; 2]) -> f64 {
        let Connection { axis, are_neighbours, ascends } = Connection::new(self.size, indices);
        let [low, high] = if ascends { cells } else { [cells[1], cells[0]] };
        let factor = |column: Option<usize>, cell: usize| column.map_or(1.0, |column| columns[column][cell]);
        let of_cells = match axis {
            2 => factor(self.below, low),
            _ => {
                let edited = factor(self.edited[axis].filter(|_| are_neighbours), low);
                factor(self.sides[2 * axis + 1], low) * factor(self.sides[2 * axis], high) * edited
            }
        };
        let of_pair = match are_neighbours {
            true => 1.0,
            false if self.links.neighbours_only => 0.0,
            false => self.links.of_pair([indices[0].min(indices[1]), indices[0].max(indices[1])]),
        };
        let regions = |array: usize| [columns[self.regions[array]][low], columns[self.regions[array]][high]];
        of_cells * of_pair * self.links.between_regions(axis, are_neighbours, regions)
    }
}
