//! One value, vector or tensor for each cell: what is asked of a file, and what it gives.

pub mod ascii_grid;
mod axis;
mod layout;
pub mod npy;
pub mod plain;
mod position;

use std::path::Path;

pub use axis::Axis;
pub use layout::Layout;
pub use position::{Position, PositionColumn};
use serde::{Deserialize, Serialize};

use crate::error::{Error, Result};
use crate::formats::text::Labels;

/// Which array to read, and for what mesh.
#[derive(Clone, Copy, Debug)]
pub struct ArrayRequest<'a> {
    pub path: &'a Path,
    /// A column's title, a dataset, a keyword or a cell array. It may be left out where the file has only one.
    pub name: Option<&'a str>,
    /// The array of one of our own solutions that is meant if there is no `name`.
    pub solution_array: Option<&'a str>,
    /// A column of a text file, counted from 0, instead of its title.
    pub column: Option<usize>,
    /// Keeps only this component, counted from 0 in the file's own order.
    pub component: Option<usize>,
    /// The first and last layer of an Eclipse array, counted from 1 at the top.
    pub layers: Option<[u64; 2]>,
    /// Whether coordinates and cell numbers in the file place its values.
    pub by_position: bool,
    /// Of the mesh: 2 or 3.
    pub dimension: usize,
    /// The input cells of the mesh.
    pub cells: u64,
    /// The logical size of a box, with 1 along z in 2D.
    pub box_cells: Option<[u64; 3]>,
    /// 1, 2 or 6. A file may have a value a cell or a value a box cell.
    pub cells_per_box_cell: u64,
    /// How many times the cells will be split.
    pub refine: u32,
}

/// What a file tells beside its values. It is the same on all ranks.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Remarks {
    /// The values are those of the cells once split this many times, as in the solution of a run with `refine`.
    pub refinements: u32,
    /// Which of the file's columns or arrays was read, for the log.
    pub picked: Option<String>,
    /// How many cells have each of the file's values, if that may be more than one.
    pub share: Option<u64>,
    pub labels: Labels,
    /// The numbers that stand for no value.
    pub no_values: Vec<f64>,
    /// The format says to multiply the stored numbers by this, and then to add the offset.
    pub factor: Option<f64>,
    pub offset: Option<f64>,
    /// The columns of a table that say where each row belongs.
    pub positions: Vec<PositionColumn>,
    /// The unit of an array of one of our own solutions.
    pub unit: Option<String>,
    /// What to add to the message about a value that is not finite.
    pub about_gaps: Option<String>,
    /// For the log.
    pub notes: Vec<String>,
}

/// The values of the cells `Slabs::new(comm, cells).mine()`. Some may not be finite, as files mark cells that are
/// left out.
#[derive(Clone, Debug, Default)]
pub struct CellArray {
    /// A tensor has 6, in the order xx, yy, zz, xy, yz, xz; one that the file gives as 3 by 3, or in 2D
    /// as 2 by 2, arrives so too.
    pub components: usize,
    /// A cell's components lie together.
    pub values: Vec<f64>,
    /// For each cell, its row's entry in each of the remarks' columns of positions.
    pub positions: Vec<f64>,
    /// Whether the file is in Eclipse's format, which gives permeability in mD.
    pub eclipse: bool,
    pub remarks: Remarks,
}

impl ArrayRequest<'_> {
    /// How many cells there are once each is split this many times.
    pub fn cells_after(&self, refinements: u32) -> u64 {
        self.cells << (refinements as usize * self.dimension)
    }

    /// How many cells share each value, in a file with `count` of them.
    pub(super) fn share(&self, count: u64) -> Result<u64> {
        let fitting = [1, self.cells_per_box_cell].into_iter().find(|&n| count.checked_mul(n) == Some(self.cells));
        fitting.ok_or_else(|| Error::input(format!("there are {count} values, but {}", self.expectation())))
    }

    pub(super) fn expectation(&self) -> String {
        match self.cells_per_box_cell {
            0 | 1 => format!("the mesh has {} cells", self.cells),
            each => format!("the mesh has {} cells, in {} box cells", self.cells, self.cells / each),
        }
    }
}
