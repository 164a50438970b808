//! `data/mesh.h5`: the mesh and the constant cell arrays, under VTKHDF's names.

use std::path::Path;

use super::draft::Draft;
use super::extras::{BARRIER_FACES, BarrierFace, Extras, GROUPS, STRATA};
use super::names::{DATA, MESH};
use super::ownership;
use crate::error::{Error, Result};
use crate::formats::deck::GridSize;
use crate::formats::hdf5::{Layout, Part, Reader, Value, Writer, cannot_write, lay_out};
use crate::mesh::{Shape, SlabCells};
use crate::output::Folder;
use crate::parallel::Comm;

/// The cells as XDMF lists them: a row of points each, or in a mixed mesh each cell's code before its points.
pub const XDMF_CELLS: &str = "xdmf_cells";
/// The cell arrays that only a corner-point grid has. They count from 1.
pub const INDICES: [&str; 3] = ["i", "j", "k"];

/// XDMF's code and name for a shape. It orders the points as VTK does.
pub fn xdmf_topology(shape: Shape) -> (u64, &'static str) {
    match shape {
        Shape::Triangle => (4, "Triangle"),
        Shape::Quadrilateral => (5, "Quadrilateral"),
        Shape::Tetrahedron => (6, "Tetrahedron"),
        Shape::Hexahedron => (9, "Hexahedron"),
        Shape::Wedge => (8, "Wedge"),
        Shape::Pyramid => (7, "Pyramid"),
        Shape::Polygon => (3, "Polygon"),
        Shape::Polyhedron => (16, "Polyhedron"),
    }
}

/// A cell's entries in XDMF's list of a mixed mesh. A polygon's size precedes its points. A polyhedron has the number
/// of its faces, and each of them as a polygon.
fn xdmf_entries(cells: &SlabCells, cell: usize, point: impl Fn(usize) -> u64, mut put: impl FnMut(u64)) {
    let (shape, count) = (cells.shape(cell), cells.vertex_count(cell));
    put(xdmf_topology(shape).0);
    match shape {
        Shape::Polygon => put(count as u64),
        Shape::Polyhedron => put(cells.faces(cell).count() as u64),
        _ => {}
    }
    (0..count).filter(|_| shape != Shape::Polyhedron).for_each(|k| put(point(k)));
    for ring in cells.faces(cell) {
        put(ring.len() as u64);
        ring.iter().for_each(|&k| put(point(k as usize)));
    }
}

/// What fixes the size of the mesh file.
pub struct Grid<'a> {
    pub dimension: usize,
    pub total_points: u64,
    /// Whether the cells have the [`INDICES`].
    pub has_indices: bool,
    pub extras: Extras,
    /// This rank's slab.
    pub cells: &'a SlabCells,
}

/// The sizes of a written mesh.
#[derive(Clone)]
pub struct Sizes {
    pub dimension: usize,
    pub cells: u64,
    pub points: u64,
    pub connectivity: u64,
    /// How many faces the polyhedra have, counted once for each cell, and how many corners these have.
    pub faces: u64,
    pub face_connectivity: u64,
    /// The length of XDMF's list of cells.
    pub xdmf_entries: u64,
    /// That of all cells, unless the mesh is mixed or their number of points is not fixed.
    pub shape: Option<Shape>,
    pub has_indices: bool,
    pub extras: Extras,
}

impl Sizes {
    /// Whether point numbers and offsets fit 32 bits.
    pub fn is_narrow(&self) -> bool {
        self.points.max(self.connectivity + self.cells).max(self.xdmf_entries) <= i32::MAX as u64
    }

    /// The names of the cells' indices, if they have any.
    pub fn indices(&self) -> &'static [&'static str] {
        if self.has_indices { &INDICES } else { &[] }
    }

    pub fn read(path: &Path) -> Result<Self> {
        let file = Reader::open(path)?;
        let (types, uniform) = (file.array("Types")?, file.array(XDMF_CELLS)?.shape().len() == 2);
        let first = types.rows::<u8>(0..1)?[0];
        let count = |name| if file.has(name) { file.array(name).map(|array| array.count()) } else { Ok(0) };
        Ok(Self {
            dimension: if file.integer_attribute("/", "dimension") == Some(2) { 2 } else { 3 },
            cells: types.count(),
            points: file.array("Points")?.shape()[0],
            connectivity: file.array("Connectivity")?.count(),
            faces: count("PolyhedronToFaces")?,
            face_connectivity: count("FaceConnectivity")?,
            xdmf_entries: count(XDMF_CELLS)?,
            shape: Shape::from_vtk(first).filter(|_| uniform),
            has_indices: file.has(INDICES[0]),
            extras: Extras::read(&file)?,
        })
    }

    /// Collective.
    fn of(comm: &Comm, Grid { dimension, total_points, has_indices, extras, cells }: Grid) -> Self {
        let lowest = comm.min(cells.types.iter().min().map_or(i32::MAX, |&code| code.into()));
        let highest = comm.max(cells.types.iter().max().map_or(0, |&code| code.into()));
        let shape = Shape::from_vtk(lowest as u8).filter(|shape| lowest == highest && shape.vertex_count() > 0);
        let total = comm.sum(cells.types.len() as u64);
        let sum =
            |of_cell: &dyn Fn(usize) -> usize| comm.sum((0..cells.types.len()).map(of_cell).sum::<usize>() as u64);
        let connectivity =
            shape.map_or_else(|| sum(&|cell| cells.vertex_count(cell)), |shape| total * shape.vertex_count() as u64);
        let sizes = Self {
            dimension,
            cells: total,
            points: total_points,
            connectivity,
            faces: 0,
            face_connectivity: 0,
            xdmf_entries: connectivity,
            shape,
            has_indices,
            extras,
        };
        if shape.is_some() {
            return sizes;
        }
        let entries = |cell| {
            let mut count = 0;
            xdmf_entries(cells, cell, |_| 0, |_| count += 1);
            count
        };
        Self {
            faces: sum(&|cell| cells.faces(cell).count()),
            face_connectivity: sum(&|cell| cells.faces(cell).map(<[u32]>::len).sum()),
            xdmf_entries: sum(&entries),
            ..sizes
        }
    }

    /// About how many bytes the file's arrays take.
    fn bytes(&self) -> u64 {
        let of_mixed = if self.shape.is_some() { 0 } else { self.xdmf_entries };
        let of_faces = if self.faces > 0 { self.face_connectivity + 2 * self.faces + self.cells + 2 } else { 0 };
        let ids = self.connectivity + self.cells + 1 + of_mixed + of_faces;
        24 * self.points
            + self.extras.bytes(self.cells)
            + (69 + 4 * self.indices().len() as u64) * self.cells
            + ids * if self.is_narrow() { 4 } else { 8 }
    }

    fn lay_out<Id: Value>(&self, file: &Layout) -> Result<()> {
        ownership::mark(file)?;
        file.integer_attribute("/", "dimension", &[self.dimension as i64])?;
        match self.shape {
            Some(shape) => {
                let (length, file_name) = (self.connectivity, ".".into());
                let all = Part { file: file_name, array: "Connectivity", shape: vec![length], rows: 0..length };
                file.view::<Id>(XDMF_CELLS, &[self.cells, shape.vertex_count() as u64], &[all])?
            }
            None => file.array::<Id>(XDMF_CELLS, &[self.xdmf_entries])?,
        }
        if self.faces > 0 {
            file.array::<Id>("FaceConnectivity", &[self.face_connectivity])?;
            file.array::<Id>("FaceOffsets", &[self.faces + 1])?;
            file.array::<Id>("PolyhedronToFaces", &[self.faces])?;
            file.array::<Id>("PolyhedronOffsets", &[self.cells + 1])?;
        }
        file.array::<f64>("Points", &[self.points, 3])?;
        file.array::<Id>("Connectivity", &[self.connectivity])?;
        file.array::<Id>("Offsets", &[self.cells + 1])?;
        file.array::<u8>("Types", &[self.cells])?;
        file.array::<f64>("permeability", &[self.cells, 6])?;
        file.array::<f64>("porosity", &[self.cells])?;
        file.array::<i64>("input_cell", &[self.cells])?;
        self.indices().iter().try_for_each(|name| file.array::<i32>(name, &[self.cells]))?;
        self.extras.lay_out(file, self.cells)?;
        file.array::<i32>("rank", &[self.cells])
    }
}

/// Collective. Writes 0, and where each of all ranks' runs ends.
pub fn write_offsets<Id: Value>(
    comm: &Comm,
    writer: &Writer,
    name: &str,
    runs: impl Iterator<Item = usize> + Clone,
    id: impl Fn(u64) -> Id,
) -> Result<()> {
    let mut end = comm.sum_before(runs.clone().sum::<usize>() as u64);
    let first = comm.is_root().then_some(0);
    let count = first.iter().len() + runs.clone().count();
    let ends = runs.map(|run| {
        end += run as u64;
        end
    });
    writer.write_each(name, 0, count, first.into_iter().chain(ends).map(id))
}

/// The mesh file while it is written. Every method is collective, and must be called once, with this rank's slab.
pub struct MeshFile<'a> {
    comm: &'a Comm,
    writer: Writer,
    cells: &'a SlabCells,
    sizes: Sizes,
    arrays_written: usize,
}

impl MeshFile<'_> {
    /// Collective.
    pub(in crate::output) fn write(
        comm: &Comm,
        folder: &Folder,
        grid: Grid,
        fill: impl FnOnce(&mut MeshFile) -> Result<()>,
    ) -> Result<Sizes> {
        let (cells, sizes) = (grid.cells, Sizes::of(comm, grid));
        let draft = Draft::shared(comm, &folder.path(MESH));
        let write = || {
            folder.on_root(|| {
                std::fs::create_dir_all(folder.path(DATA)).map_err(|error| cannot_write(&folder.path(DATA), error))?;
                lay_out(draft.path(), 17 + 2 * sizes.extras.arrays() as u64, sizes.bytes(), |file| {
                    match sizes.is_narrow() {
                        true => sizes.lay_out::<i32>(file),
                        false => sizes.lay_out::<i64>(file),
                    }
                })
            })?;
            let mut file = MeshFile {
                comm,
                writer: Writer::open(comm, draft.path())?,
                cells,
                sizes: sizes.clone(),
                arrays_written: 0,
            };
            file.put("Types", sizes.cells, &cells.types)?;
            fill(&mut file)?;
            assert_eq!(
                file.arrays_written,
                7 + sizes.indices().len() + sizes.extras.arrays(),
                "each array of the mesh is written once"
            );
            file.writer.close()
        };
        let written = write();
        folder.on_root(|| draft.publish(written)).map(|()| sizes)
    }

    fn put<T: Value>(&mut self, name: &str, total: u64, values: &[T]) -> Result<()> {
        let given = self.comm.sum(values.len() as u64);
        if given != total {
            return Err(Error::run(format!("the mesh's array {name} has {given} numbers instead of {total}")));
        }
        self.arrays_written += 1;
        self.writer.write(name, 0, values)
    }

    /// The ranks' points, one rank after another, are all the points.
    pub fn points(&mut self, points: &[[f64; 3]]) -> Result<()> {
        self.put("Points", 3 * self.sizes.points, points.as_flattened())
    }

    /// The numbers of each cell's points, in VTK's order.
    pub fn connectivity(&mut self, points: impl IntoIterator<Item = u64>) -> Result<()> {
        match self.sizes.is_narrow() {
            true => self.cells(points, |id| id as i32),
            false => self.cells(points, |id| id as i64),
        }
    }

    fn cells<Id: Value>(&mut self, points: impl IntoIterator<Item = u64>, id: impl Fn(u64) -> Id) -> Result<()> {
        let (cells, all) = (self.cells, 0..self.cells.types.len());
        self.arrays_written += 1;
        if let Some(count) = self.sizes.shape.map(Shape::vertex_count) {
            self.writer.write_each("Connectivity", 0, count * all.len(), points.into_iter().map(&id))?;
            return write_offsets(self.comm, &self.writer, "Offsets", all.map(|_| count), &id);
        }
        let points: Vec<u64> = points.into_iter().collect();
        self.writer.write_each("Connectivity", 0, points.len(), points.iter().copied().map(&id))?;
        write_offsets(self.comm, &self.writer, "Offsets", all.clone().map(|cell| cells.vertex_count(cell)), &id)?;

        let (mut rest, mut entries, mut face_points) = (&points[..], Vec::new(), Vec::new());
        for cell in all.clone() {
            let own = rest.split_off(..cells.vertex_count(cell)).expect("each cell has its points");
            xdmf_entries(cells, cell, |k| own[k], |entry| entries.push(id(entry)));
            face_points.extend(cells.faces(cell).flatten().map(|&k| id(own[k as usize])));
        }
        self.writer.write(XDMF_CELLS, 0, &entries)?;
        if self.sizes.faces == 0 {
            return Ok(());
        }
        let sizes = all.clone().flat_map(|cell| cells.faces(cell)).map(<[u32]>::len);
        let count = sizes.clone().count();
        self.writer.write("FaceConnectivity", 0, &face_points)?;
        write_offsets(self.comm, &self.writer, "FaceOffsets", sizes, &id)?;
        self.writer.write_each(
            "PolyhedronToFaces",
            0,
            count,
            (self.comm.sum_before(count as u64)..).take(count).map(&id),
        )?;
        write_offsets(self.comm, &self.writer, "PolyhedronOffsets", all.map(|cell| cells.faces(cell).count()), &id)
    }

    /// In the order xx, yy, zz, xy, yz, xz.
    pub fn permeability(&mut self, tensors: &[[f64; 6]]) -> Result<()> {
        self.put("permeability", 6 * self.sizes.cells, tensors.as_flattened())
    }

    pub fn porosity(&mut self, values: &[f64]) -> Result<()> {
        self.put("porosity", self.sizes.cells, values)
    }

    pub fn input_cell(&mut self, numbers: &[u64]) -> Result<()> {
        self.put("input_cell", self.sizes.cells, bytemuck::cast_slice::<u64, i64>(numbers))
    }

    /// Of a corner-point grid of this size, from the cells' numbers in it.
    pub fn indices(&mut self, size: GridSize, numbers: &[u64]) -> Result<()> {
        INDICES.iter().enumerate().try_for_each(|(axis, name)| {
            let indices: Vec<i32> = numbers.iter().map(|&number| size.position(number)[axis] as i32 + 1).collect();
            self.put(name, self.sizes.cells, &indices)
        })
    }

    /// One of the arrays in [`Extras::groups`].
    pub fn group(&mut self, name: &str, values: &[i64]) -> Result<()> {
        self.put(&format!("{GROUPS}/{name}"), self.sizes.cells, values)
    }

    pub fn strata(&mut self, places: &[i32]) -> Result<()> {
        self.put(STRATA, self.sizes.cells, places)
    }

    /// Any of them, in any order.
    pub fn barrier_faces(&mut self, faces: &[BarrierFace]) -> Result<()> {
        match self.sizes.extras.barrier_faces {
            0 => Ok(()),
            total => self.put(BARRIER_FACES, BarrierFace::NUMBERS * total, bytemuck::cast_slice::<_, f64>(faces)),
        }
    }

    pub fn rank(&mut self, ranks: &[u32]) -> Result<()> {
        self.put("rank", self.sizes.cells, bytemuck::cast_slice::<u32, i32>(ranks))
    }
}
