//! `solution.vtkhdf`: a transient VTKHDF grid of one piece, made of links and views into `data/`.

use super::mesh_file::Sizes;
use super::names::MESH;
use super::ownership;
use super::solution::{StateFile, VELOCITY, field_shape};
use crate::error::Result;
use crate::formats::hdf5::{self, Part};

/// The cell arrays that are stored once.
pub const CONSTANT_ARRAYS: [&str; 4] = ["permeability", "porosity", "input_cell", "rank"];

/// The minor version of VTKHDF 2 that brought polyhedra.
const POLYHEDRA_SINCE: i64 = 5;

/// The file that lists the states at `times`. A state adds 8 bytes, and 8 for each field.
pub fn image(sizes: &Sizes, fields: &[&str], times: &[f64]) -> Result<Vec<u8>> {
    let (cells, states) = (sizes.cells, times.len() as u64);
    hdf5::image(|file| {
        ownership::mark(file)?;
        file.integer_attribute("/", "dimension", &[sizes.dimension as i64])?;
        file.integer_attribute("VTKHDF", "Version", &[2, if sizes.faces > 0 { POLYHEDRA_SINCE } else { 0 }])?;
        file.text_attribute("VTKHDF", "Type", "UnstructuredGrid")?;
        for (name, count) in [("Points", sizes.points), ("Cells", cells), ("ConnectivityIds", sizes.connectivity)] {
            file.values(&format!("VTKHDF/NumberOf{name}"), &[1], &[count as i64])?;
        }
        for name in ["Points", "Connectivity", "Offsets", "Types"] {
            file.link(&format!("VTKHDF/{name}"), MESH, name)?;
        }

        file.integer_attribute("VTKHDF/Steps", "NSteps", &[states as i64])?;
        file.values("VTKHDF/Steps/Values", &[states], times)?;
        file.repeated("VTKHDF/Steps/NumberOfParts", states, 1)?;
        for name in ["PartOffsets", "PointOffsets", "CellOffsets", "ConnectivityIdOffsets"] {
            file.repeated(&format!("VTKHDF/Steps/{name}"), states, 0)?;
        }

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

        file.group("VTKHDF/CellData")?;
        for name in CONSTANT_ARRAYS.iter().chain(sizes.indices()) {
            file.link(&format!("VTKHDF/CellData/{name}"), MESH, name)?;
            file.repeated(&format!("VTKHDF/Steps/CellDataOffsets/{name}"), states, 0)?;
        }
        let offsets: Vec<i64> = (0..states).map(|state| (state * cells) as i64).collect();
        for &field in fields {
            let part = |(file, count): (StateFile, u64)| Part {
                file: file.name(),
                array: field,
                shape: field_shape(field, file.capacity() * cells),
                rows: 0..count * cells,
            };
            let parts: Vec<Part> = StateFile::covering(states).map(part).collect();
            let (name, shape) = (format!("VTKHDF/CellData/{field}"), field_shape(field, states * cells));
            match field {
                VELOCITY => file.view::<f32>(&name, &shape, &parts)?,
                _ => file.view::<f64>(&name, &shape, &parts)?,
            }
            file.values(&format!("VTKHDF/Steps/CellDataOffsets/{field}"), &[states], &offsets)?;
        }
        Ok(())
    })
}
