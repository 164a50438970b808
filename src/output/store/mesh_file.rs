//! `data/mesh.h5`: the mesh and the constant cell arrays, under VTKHDF's names.

use std::path::Path;

use super::draft::Draft;
use super::names::{DATA, MESH};
use super::ownership;
use crate::error::{Error, Result};
use crate::formats::hdf5::{Layout, Part, Reader, Value, Writer, cannot_write, lay_out};
use crate::mesh::Shape;
use crate::output::Folder;
use crate::parallel::Comm;

/// The cells as XDMF lists them: a row of points each, or in a mixed mesh each cell's code before its points.
pub const XDMF_CELLS: &str = "xdmf_cells";

/// XDMF's code and name for a shape. It orders the points as VTK does.
pub fn xdmf_topology(shape: Shape) -> (u64, &'static str) {
    match shape {
        Shape::Triangle => (4, "Triangle"),
        Shape::Quadrilateral => (5, "Quadrilateral"),
        Shape::Tetrahedron => (6, "Tetrahedron"),
        Shape::Hexahedron => (9, "Hexahedron"),
        Shape::Wedge => (8, "Wedge"),
    }
}

fn shape_of(vtk_type: u8) -> Shape {
    Shape::from_vtk(vtk_type).expect("a cell has one of the five shapes")
}

/// What fixes the size of the mesh file.
pub struct Grid<'a> {
    pub dimension: usize,
    pub total_points: u64,
    /// The VTK type of each cell of this rank's slab.
    pub types: &'a [u8],
}

/// The sizes of a written mesh.
#[derive(Clone, Copy)]
pub struct Sizes {
    pub dimension: usize,
    pub cells: u64,
    pub points: u64,
    pub connectivity: u64,
    /// That of all cells, unless the mesh is mixed.
    pub shape: Option<Shape>,
}

impl Sizes {
    /// Whether point numbers and offsets fit 32 bits.
    pub fn is_narrow(&self) -> bool {
        self.points.max(self.connectivity + self.cells) <= i32::MAX as u64
    }

    pub fn read(path: &Path) -> Result<Self> {
        let file = Reader::open(path)?;
        let (types, uniform) = (file.array("Types")?, file.array(XDMF_CELLS)?.shape().len() == 2);
        let first = types.rows::<u8>(0..1)?[0];
        Ok(Self {
            dimension: if file.integer_attribute("/", "dimension") == Some(2) { 2 } else { 3 },
            cells: types.count(),
            points: file.array("Points")?.shape()[0],
            connectivity: file.array("Connectivity")?.count(),
            shape: Shape::from_vtk(first).filter(|_| uniform),
        })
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
            None => file.array::<Id>(XDMF_CELLS, &[self.connectivity + self.cells])?,
        }
        file.array::<f64>("Points", &[self.points, 3])?;
        file.array::<Id>("Connectivity", &[self.connectivity])?;
        file.array::<Id>("Offsets", &[self.cells + 1])?;
        file.array::<u8>("Types", &[self.cells])?;
        file.array::<f64>("permeability", &[self.cells, 6])?;
        file.array::<f64>("porosity", &[self.cells])?;
        file.array::<i64>("input_cell", &[self.cells])?;
        file.array::<i32>("rank", &[self.cells])
    }
}

/// The mesh file while it is written. Every method is collective, and must be called once, with this rank's slab.
pub struct MeshFile<'a> {
    comm: &'a Comm,
    writer: Writer,
    types: &'a [u8],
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
        let Grid { dimension, total_points, types } = grid;
        let lowest = comm.min(types.iter().min().map_or(i32::MAX, |&code| code.into()));
        let highest = comm.max(types.iter().max().map_or(0, |&code| code.into()));
        let sizes = Sizes {
            dimension,
            cells: comm.sum(types.len() as u64),
            points: total_points,
            connectivity: comm.sum(types.iter().map(|&code| shape_of(code).vertex_count() as u64).sum()),
            shape: (lowest == highest).then(|| shape_of(lowest as u8)),
        };
        let draft = Draft::shared(comm, &folder.path(MESH));
        let write = || {
            folder.on_root(|| {
                std::fs::create_dir_all(folder.path(DATA)).map_err(|error| cannot_write(&folder.path(DATA), error))?;
                let ids = (sizes.connectivity + sizes.cells + 1) * if sizes.shape.is_some() { 1 } else { 2 };
                let bytes = 24 * sizes.points + 69 * sizes.cells + ids * if sizes.is_narrow() { 4 } else { 8 };
                lay_out(draft.path(), 10, bytes, |file| match sizes.is_narrow() {
                    true => sizes.lay_out::<i32>(file),
                    false => sizes.lay_out::<i64>(file),
                })
            })?;
            let mut file =
                MeshFile { comm, writer: Writer::open(comm, draft.path())?, types, sizes, arrays_written: 0 };
            file.put("Types", sizes.cells, types)?;
            fill(&mut file)?;
            assert_eq!(file.arrays_written, 7, "each array of the mesh is written once");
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
        let shapes = self.types.iter().map(|&code| shape_of(code));
        let (cells, count) = (self.types.len(), shapes.clone().map(Shape::vertex_count).sum());
        if self.sizes.shape.is_some() {
            self.writer.write_each("Connectivity", 0, count, points.into_iter().map(&id))?;
        } else {
            let list: Vec<Id> = points.into_iter().map(&id).collect();
            self.writer.write("Connectivity", 0, &list)?;
            let mut rest = &list[..];
            let coded = shapes.clone().flat_map(|shape| {
                let points = rest.split_off(..shape.vertex_count()).expect("each cell has its points");
                [id(xdmf_topology(shape).0)].into_iter().chain(points.iter().copied())
            });
            self.writer.write_each(XDMF_CELLS, 0, count + cells, coded)?;
        }
        self.arrays_written += 1;

        let mut end = self.comm.sum_before(count as u64);
        let ends = shapes.map(|shape| {
            end += shape.vertex_count() as u64;
            end
        });
        let first = self.comm.is_root().then_some(0);
        self.writer.write_each("Offsets", 0, first.iter().len() + cells, first.into_iter().chain(ends).map(id))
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

    pub fn rank(&mut self, ranks: &[u32]) -> Result<()> {
        self.put("rank", self.sizes.cells, bytemuck::cast_slice::<u32, i32>(ranks))
    }
}
