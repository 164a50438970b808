//! Reading a solution back, a block of cells at a time.

use std::ops::Range;
use std::path::{Path, PathBuf};

use super::extras::{BARRIER_FACES, BarrierFace, GROUPS, STRATA};
use super::index::CONSTANT_ARRAYS;
use super::mesh_file::INDICES;
use super::names::{FORMAT, INDEX, MESH};
use crate::error::{Error, Result};
use crate::formats::hdf5::{Array, Reader, Value};
use crate::mesh::{Point, Shape};

/// The most rows that are in memory at once.
const BLOCK: u64 = 1 << 16;
/// No cell has so many corners or faces.
const LONGEST_RUN: u64 = 1 << 20;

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
    corners: Runs<Point>,
    /// If there are polyhedra: where each cell's faces start, and the corners of each face.
    faces: Option<(Vec<u64>, Runs<Point>)>,
}

/// Lists of any length, as a file has them: the first need not start at 0.
struct Runs<T> {
    offsets: Vec<u64>,
    values: Vec<T>,
}

impl<T> Runs<T> {
    fn run(&self, index: usize) -> &[T] {
        &self.values
            [(self.offsets[index] - self.offsets[0]) as usize..(self.offsets[index + 1] - self.offsets[0]) as usize]
    }
}

impl Cells {
    pub fn iter(&self) -> impl Iterator<Item = (Shape, &[Point])> {
        self.shapes.iter().enumerate().map(|(cell, &shape)| (shape, self.corners.run(cell)))
    }

    /// Those of a cell, by its place in the block.
    pub fn corners(&self, cell: usize) -> &[Point] {
        self.corners.run(cell)
    }

    /// Visits the ring of corners of each face of a 3D cell.
    pub fn faces(&self, cell: usize, mut visit: impl FnMut(&[Point])) {
        let (corners, mut points) = (self.corners.run(cell), [[0.0; 3]; 4]);
        for ring in self.shapes[cell].faces() {
            points.iter_mut().zip(*ring).for_each(|(point, &k)| *point = corners[k as usize]);
            visit(&points[..ring.len()]);
        }
        if let Some((starts, faces)) = &self.faces {
            (starts[cell]..starts[cell + 1]).for_each(|face| visit(faces.run((face - starts[0]) as usize)));
        }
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
        Ok(CellArray {
            array,
            cells: self.cells,
            is_constant: CONSTANT_ARRAYS.contains(&name)
                || INDICES.contains(&name)
                || self.file.members(GROUPS).iter().any(|own| own == name),
        })
    }

    /// Whether the cells have an Eclipse grid's i, j and k.
    pub fn is_of_deck(&self) -> bool {
        self.names().iter().any(|name| name == INDICES[2])
    }

    /// See [`STRATA`].
    pub fn strata(&self) -> Result<Option<CellArray>> {
        let array = self.file.has(STRATA).then(|| self.file.array(STRATA)).transpose()?;
        Ok(array.map(|array| CellArray { array, cells: self.cells, is_constant: true }))
    }

    /// In the order of their cells.
    pub fn barrier_faces(&self) -> Result<Vec<BarrierFace>> {
        let Some(array) = self.file.has(BARRIER_FACES).then(|| self.file.array(BARRIER_FACES)).transpose()? else {
            return Ok(Vec::new());
        };
        let numbers = array.values::<f64>(0..array.count())?;
        let mut faces: Vec<BarrierFace> = bytemuck::try_cast_slice(&numbers).map_err(|_| self.damaged())?.to_vec();
        faces.sort_by(|a, b| a.cell.total_cmp(&b.cell));
        Ok(faces)
    }

    /// All cells, in runs that are small enough to read at once.
    pub fn blocks(&self) -> impl Iterator<Item = Range<u64>> + use<> {
        let cells = self.cells;
        (0..cells.div_ceil(BLOCK)).map(move |block| block * BLOCK..cells.min((block + 1) * BLOCK))
    }

    fn damaged(&self) -> Error {
        Error::input("its cells are damaged").within(self.path.display())
    }

    /// Where each of some items starts, and where the last ends.
    fn offsets(&self, name: &str, items: Range<u64>) -> Result<Vec<u64>> {
        let offsets =
            self.file.array(&format!("VTKHDF/{name}"))?.values::<u64>(items.start..items.end.saturating_add(1))?;
        let is_sound =
            offsets.windows(2).all(|pair| pair[1].checked_sub(pair[0]).is_some_and(|run| run <= LONGEST_RUN));
        if is_sound { Ok(offsets) } else { Err(self.damaged()) }
    }

    /// The positions of the points in these runs of an array.
    fn corners(&self, name: &str, offsets: Vec<u64>) -> Result<Runs<Point>> {
        let numbers =
            self.file.array(&format!("VTKHDF/{name}"))?.values::<u64>(offsets[0]..offsets[offsets.len() - 1])?;
        let points = self.file.array("VTKHDF/Points")?;
        if points.width() != 3 {
            return Err(self.damaged());
        }
        Ok(Runs { offsets, values: bytemuck::cast_vec(gather::<f64>(&points, &numbers)?) })
    }

    pub fn geometry(&self, cells: Range<u64>) -> Result<Cells> {
        let types = self.file.array("VTKHDF/Types")?.values::<u8>(cells.clone())?;
        let shapes: Vec<_> =
            types.into_iter().map(Shape::from_vtk).collect::<Option<_>>().ok_or_else(|| self.damaged())?;
        let corners = self.corners("Connectivity", self.offsets("Offsets", cells.clone())?)?;
        let fits = |(cell, shape): (usize, &Shape)| match shape.vertex_count() {
            0 => corners.run(cell).len() > self.dimension,
            count => corners.run(cell).len() == count,
        };
        if !shapes.iter().enumerate().all(fits) {
            return Err(self.damaged());
        }
        let mut faces = None;
        // We list each polyhedron's faces for it alone, in the order of the cells.
        if shapes.contains(&Shape::Polyhedron) {
            let starts = self.offsets("PolyhedronOffsets", cells)?;
            let offsets = self.offsets("FaceOffsets", starts[0]..starts[shapes.len()])?;
            faces = Some((starts, self.corners("FaceConnectivity", offsets)?));
        }
        Ok(Cells { shapes, corners, faces })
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
}

/// Any rows, in the order given.
fn gather<T: Value>(array: &Array, rows: &[u64]) -> Result<Vec<T>> {
    let width = array.width();
    let places = |row: &u64| {
        let start = row.saturating_mul(width);
        (0..width).map(move |column| start.saturating_add(column))
    };
    array.pick(&rows.iter().flat_map(places).collect::<Vec<_>>())
}
