//! What the root finds in a deck, apart from the arrays' values. It is small, and every rank gets it.

use std::fmt;
use std::ops::Range;

use serde::{Deserialize, Serialize};

/// The number of cells along i, j and k. A cell's index is `i + nx (j + ny k)`, with all counted from 0.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct GridSize {
    pub nx: u64,
    pub ny: u64,
    pub nz: u64,
}

impl GridSize {
    pub fn columns(self) -> u64 {
        self.nx * self.ny
    }

    pub fn cells(self) -> u64 {
        self.columns() * self.nz
    }

    pub fn index(self, [i, j, k]: [u64; 3]) -> u64 {
        i + self.nx * (j + self.ny * k)
    }

    #[inline]
    pub fn position(self, index: u64) -> [u64; 3] {
        let row = index / self.nx;
        [index % self.nx, row % self.ny, row / self.ny]
    }

    pub fn whole(self) -> Block {
        Block([0..self.nx, 0..self.ny, 0..self.nz])
    }

    /// A cell as a deck names it, from 1.
    pub fn describe(self, index: u64) -> String {
        let [i, j, k] = self.position(index).map(|at| at + 1);
        format!("i = {i}, j = {j}, k = {k}")
    }
}

impl fmt::Display for GridSize {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{} x {} x {}", self.nx, self.ny, self.nz)
    }
}

/// A box of cells: its ranges of i, j and k, from 0.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Block(pub [Range<u64>; 3]);

impl Block {
    pub fn size(&self) -> GridSize {
        let [nx, ny, nz] = self.0.each_ref().map(|range| range.end - range.start);
        GridSize { nx, ny, nz }
    }
}

/// Numbers are in the deck's units. Arrays are named by their place in [`Script::arrays`].
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub enum Operation {
    /// The values lie in the stream from this place on. One that is NaN leaves its cell as it is.
    Give(u64),
    Copy(usize),
    Set(f64),
    Add(f64),
    Multiply(f64),
    AtLeast(f64),
    AtMost(f64),
}

/// The cells in which a region array has one value.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct Region {
    pub array: usize,
    pub number: f64,
}

/// A change to an array, in a box of cells and perhaps only in a region.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Step {
    pub array: usize,
    pub operation: Operation,
    pub block: Block,
    pub region: Option<Region>,
}

/// A multiplier that the EDIT section gives is an array of its own, with this after its name. It multiplies GRID's.
pub const IN_EDIT: &str = " in EDIT";

/// The size of each unit in SI.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct Units {
    pub length: f64,
    pub pore_volume: f64,
}

/// MAPAXES: where the grid's origin lies on the map, in the map's unit, and the unit vectors of its axes there.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub struct MapAxes {
    pub origin: [f64; 2],
    pub x: [f64; 2],
    pub y: [f64; 2],
}

#[derive(Debug, Serialize, Deserialize)]
pub struct Script {
    pub size: GridSize,
    pub units: Units,
    /// GRIDUNIT and MAPUNITS, in metres.
    pub grid_unit: Option<f64>,
    pub map_unit: f64,
    pub map_axes: Option<MapAxes>,
    /// Where COORD and ZCORN start in the stream.
    pub coord: Option<u64>,
    pub zcorn: Option<u64>,
    pub arrays: Vec<String>,
    pub steps: Vec<Step>,
    /// How many of the steps are in the GRID section.
    pub grid_steps: usize,
    /// MINPV, in the deck's unit.
    pub least_pore_volume: f64,
    /// MULTREGP.
    pub pore_multipliers: Vec<(Region, f64)>,
    pub links: super::links::Links,
    pub notes: Vec<String>,
}

impl Script {
    pub fn new(units: Units) -> Self {
        Self {
            size: GridSize::default(),
            units,
            grid_unit: None,
            map_unit: 1.0,
            map_axes: None,
            coord: None,
            zcorn: None,
            arrays: Vec::new(),
            steps: Vec::new(),
            grid_steps: 0,
            least_pore_volume: 0.0,
            pore_multipliers: Vec::new(),
            links: Default::default(),
            notes: Vec::new(),
        }
    }

    pub fn find(&self, array: &str) -> Option<usize> {
        self.arrays.iter().position(|name| name == array)
    }

    /// The place of an array, which is added if it is new.
    pub fn add(&mut self, array: &str) -> usize {
        self.find(array).unwrap_or_else(|| {
            self.arrays.push(array.into());
            self.arrays.len() - 1
        })
    }

    pub fn note(&mut self, note: String) {
        if !self.notes.contains(&note) {
            self.notes.push(note);
        }
    }
}
