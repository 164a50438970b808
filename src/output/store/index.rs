//! `solution.vtkhdf` and `faces.vtkhdf`: transient VTKHDF grids of one piece, made of links and views into `data/`.

use super::extras::GROUPS;
use super::face_file::{CELLS, FaceSizes};
use super::field::{FLUX, Storage, field_shape};
use super::mesh_file::Sizes;
use super::names::{FACES, MESH};
use super::ownership;
use super::solution::StateFile;
use crate::error::Result;
use crate::formats::hdf5::{self, Layout, Part};

/// The cell arrays that are stored once.
pub const CONSTANT_ARRAYS: [&str; 4] = ["permeability", "porosity", "input_cell", "rank"];

/// The minor version of VTKHDF 2 that brought polyhedra.
const POLYHEDRA_SINCE: i64 = 5;

/// A grid whose arrays are in another file.
struct Linked {
    file: &'static str,
    points: u64,
    cells: u64,
    connectivity: u64,
    /// Of VTKHDF 2.
    minor_version: i64,
}

impl Linked {
    /// The grid, which is the same at all `times`.
    fn list(&self, index: &Layout, times: &[f64]) -> Result<()> {
        let states = times.len() as u64;
        ownership::mark(index)?;
        index.integer_attribute("VTKHDF", "Version", &[2, self.minor_version])?;
        index.text_attribute("VTKHDF", "Type", "UnstructuredGrid")?;
        for (name, count) in [("Points", self.points), ("Cells", self.cells), ("ConnectivityIds", self.connectivity)] {
            index.values(&format!("VTKHDF/NumberOf{name}"), &[1], &[count as i64])?;
        }
        for name in ["Points", "Connectivity", "Offsets", "Types"] {
            index.link(&format!("VTKHDF/{name}"), self.file, name)?;
        }

        index.integer_attribute("VTKHDF/Steps", "NSteps", &[states as i64])?;
        index.values("VTKHDF/Steps/Values", &[states], times)?;
        index.repeated("VTKHDF/Steps/NumberOfParts", states, 1)?;
        for name in ["PartOffsets", "PointOffsets", "CellOffsets", "ConnectivityIdOffsets"] {
            index.repeated(&format!("VTKHDF/Steps/{name}"), states, 0)?;
        }
        index.group("VTKHDF/CellData")
    }

    /// An array that is stored once, beside the grid. It is named after the end of its path.
    fn list_constant(&self, index: &Layout, path: &str, states: u64) -> Result<()> {
        let name = path.rsplit_once('/').map_or(path, |(_, name)| name);
        index.link(&format!("VTKHDF/CellData/{name}"), self.file, path)?;
        index.repeated(&format!("VTKHDF/Steps/CellDataOffsets/{name}"), states, 0)
    }

    /// An array of the files of states.
    fn list_field(&self, index: &Layout, field: &str, states: u64) -> Result<()> {
        let part = |(file, count): (StateFile, u64)| Part {
            file: file.name(),
            array: field,
            shape: field_shape(field, file.capacity() * self.cells),
            rows: 0..count * self.cells,
        };
        let parts: Vec<Part> = StateFile::covering(states).map(part).collect();
        let (name, shape) = (format!("VTKHDF/CellData/{field}"), field_shape(field, states * self.cells));
        match Storage::of(field) {
            Storage::Number => index.view::<f64>(&name, &shape, &parts)?,
            Storage::Vector => index.view::<f32>(&name, &shape, &parts)?,
            Storage::Label => index.view::<i32>(&name, &shape, &parts)?,
        }
        let offsets: Vec<i64> = (0..states).map(|state| (state * self.cells) as i64).collect();
        index.values(&format!("VTKHDF/Steps/CellDataOffsets/{field}"), &[states], &offsets)
    }
}

/// The file that lists the faces' fluxes at `times`.
pub fn image_of_faces(&FaceSizes { faces, points, connectivity }: &FaceSizes, times: &[f64]) -> Result<Vec<u8>> {
    let grid = Linked { file: FACES, points, cells: faces, connectivity, minor_version: 0 };
    hdf5::image(|file| {
        grid.list(file, times)?;
        grid.list_constant(file, CELLS, times.len() as u64)?;
        grid.list_field(file, FLUX, times.len() as u64)
    })
}

/// The file that lists the states at `times`. A state adds 8 bytes, and 8 for each field.
pub fn image(sizes: &Sizes, fields: &[&str], times: &[f64]) -> Result<Vec<u8>> {
    let (&Sizes { points, cells, connectivity, .. }, states) = (sizes, times.len() as u64);
    let minor_version = if sizes.faces > 0 { POLYHEDRA_SINCE } else { 0 };
    let grid = Linked { file: MESH, points, cells, connectivity, minor_version };
    hdf5::image(|file| {
        grid.list(file, times)?;
        file.integer_attribute("/", "dimension", &[sizes.dimension as i64])?;
        if sizes.faces > 0 {
            let counts = [
                ("Faces", sizes.faces),
                ("PolyhedronToFaceIds", sizes.faces),
                ("FaceConnectivityIds", sizes.face_connectivity),
            ];
            for (name, count) in counts {
                file.values(&format!("VTKHDF/NumberOf{name}"), &[1], &[count as i64])?;
            }
            for name in ["FaceConnectivity", "FaceOffsets", "PolyhedronToFaces", "PolyhedronOffsets"] {
                file.link(&format!("VTKHDF/{name}"), MESH, name)?;
            }
            for name in ["FaceConnectivityOffsets", "FaceOffsetsOffsets", "PolyhedronToFaceIdOffsets"] {
                file.repeated(&format!("VTKHDF/Steps/{name}"), states, 0)?;
            }
        }

        for name in CONSTANT_ARRAYS.iter().chain(sizes.indices()) {
            grid.list_constant(file, name, states)?;
        }
        sizes.extras.objects().try_for_each(|name| file.link(name, MESH, name))?;
        for name in &sizes.extras.groups {
            grid.list_constant(file, &format!("{GROUPS}/{name}"), states)?;
        }
        fields.iter().try_for_each(|field| grid.list_field(file, field, states))
    })
}
