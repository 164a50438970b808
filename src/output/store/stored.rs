//! Reading a solution back, a block of cells at a time.

use std::ops::Range;
use std::path::{Path, PathBuf};

use super::index::CONSTANT_ARRAYS;
use super::names::{FORMAT, INDEX, MESH};
use crate::error::{Error, Result};
use crate::formats::hdf5::{Array, Reader, Value};
use crate::mesh::Shape;

/// The most rows that are in memory at once.
const BLOCK: u64 = 1 << 16;

/// The solution in a result folder.
pub struct Stored {
    path: PathBuf,
    file: Reader,
    pub dimension: usize,
    pub cells: u64,
    pub times: Vec<f64>,
}

/// A cell array, which has a state for each time unless it is constant.
pub struct CellArray {
    array: Array,
    cells: u64,
    pub is_constant: bool,
}

/// Consecutive cells, each with its own copy of its corners.
pub struct Cells {
    shapes: Vec<Shape>,
    corners: Vec<[f64; 3]>,
}

impl Cells {
    pub fn iter(&self) -> impl Iterator<Item = (Shape, &[[f64; 3]])> {
        self.shapes.iter().scan(0, |end, &shape| {
            *end += shape.vertex_count();
            Some((shape, &self.corners[*end - shape.vertex_count()..*end]))
        })
    }
}

/// The mean of a cell's corners.
pub fn centre(corners: &[[f64; 3]]) -> [f64; 3] {
    [0, 1, 2].map(|axis| corners.iter().map(|corner| corner[axis]).sum::<f64>() / corners.len() as f64)
}

impl Stored {
    /// None if the run wrote no solution.
    pub fn open(directory: &Path) -> Result<Option<Self>> {
        let path = directory.join(INDEX);
        if !path.exists() && !directory.join(MESH).exists() {
            return Ok(None);
        }
        let file = Reader::open(&path)?;
        if let Some(format) = file.integer_attribute("/", "format").filter(|&format| format > FORMAT) {
            let why = format!("it has format {format}, and this version reads up to format {FORMAT}. Use a newer one");
            return Err(Error::input(why).within(path.display()));
        }
        let times = file.array("VTKHDF/Steps/Values")?;
        let (times, cells) = (times.values(0..times.count())?, file.array("VTKHDF/Types")?.count());
        if times.is_empty() || cells == 0 {
            return Err(Error::input("it has no states or no cells").within(path.display()));
        }
        let dimension = if file.integer_attribute("/", "dimension") == Some(2) { 2 } else { 3 };
        Ok(Some(Self { path, file, dimension, cells, times }))
    }

    /// The names of the cell arrays.
    pub fn names(&self) -> Vec<String> {
        self.file.members("VTKHDF/CellData")
    }

    pub fn array(&self, name: &str) -> Result<CellArray> {
        let array = self.file.array(&format!("VTKHDF/CellData/{name}"))?;
        if array.width() == 0 {
            return Err(Error::input(format!("the array \"{name}\" is empty")).within(self.path.display()));
        }
        Ok(CellArray { array, cells: self.cells, is_constant: CONSTANT_ARRAYS.contains(&name) })
    }

    /// All cells, in runs that are small enough to read at once.
    pub fn blocks(&self) -> impl Iterator<Item = Range<u64>> + use<> {
        let cells = self.cells;
        (0..cells.div_ceil(BLOCK)).map(move |block| block * BLOCK..cells.min((block + 1) * BLOCK))
    }

    pub fn geometry(&self, cells: Range<u64>) -> Result<Cells> {
        let damaged = || Error::input("its cells are damaged").within(self.path.display());
        let types = self.file.array("VTKHDF/Types")?.values::<u8>(cells.clone())?;
        let shapes: Vec<_> = types.into_iter().map(Shape::from_vtk).collect::<Option<_>>().ok_or_else(damaged)?;
        let first = self.file.array("VTKHDF/Offsets")?.values::<u64>(cells.start..cells.start + 1)?[0];
        let count: u64 = shapes.iter().map(|shape| shape.vertex_count() as u64).sum();
        let numbers = self.file.array("VTKHDF/Connectivity")?.values::<u64>(first..first.saturating_add(count))?;
        let points = self.file.array("VTKHDF/Points")?;
        if points.width() != 3 {
            return Err(damaged());
        }
        let corners = bytemuck::cast_vec(gather::<f64>(&points, 0, &numbers)?);
        Ok(Cells { shapes, corners })
    }
}

impl CellArray {
    /// Numbers a cell.
    pub fn width(&self) -> usize {
        self.array.width() as usize
    }

    fn first_row(&self, state: usize) -> u64 {
        if self.is_constant { 0 } else { state as u64 * self.cells }
    }

    pub fn read(&self, state: usize, cells: Range<u64>) -> Result<Vec<f64>> {
        self.array.rows(self.first_row(state) + cells.start..self.first_row(state) + cells.end)
    }

    /// The values of any cells, in the order given.
    pub fn gather(&self, state: usize, cells: &[u64]) -> Result<Vec<f64>> {
        gather(&self.array, self.first_row(state), cells)
    }
}

/// The rows `first + rows[i]`.
fn gather<T: Value>(array: &Array, first: u64, rows: &[u64]) -> Result<Vec<T>> {
    let width = array.width();
    let places = |row: &u64| {
        let start = first.saturating_add(*row).saturating_mul(width);
        (0..width).map(move |column| start.saturating_add(column))
    };
    array.pick(&rows.iter().flat_map(places).collect::<Vec<_>>())
}
