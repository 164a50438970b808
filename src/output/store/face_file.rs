//! `data/faces.h5`: a polygon for each face of the mesh, and its two cells. In 2D the polygons are lines.

use std::borrow::Cow;
use std::path::Path;

use super::draft::Draft;
use super::mesh_file::write_offsets;
use super::names::FACES;
use super::ownership;
use crate::error::Result;
use crate::formats::hdf5::{Layout, Reader, Value, Writer, lay_out};
use crate::mesh::{Point, SlabFaces};
use crate::output::Folder;
use crate::parallel::Comm;

/// The array of each face's two rows in the solution.
pub const CELLS: &str = "cells";

const VTK_LINE: u8 = 3;
const VTK_POLYGON: u8 = 7;

/// This rank's share of what the file holds.
pub struct FaceGrid<'a> {
    pub dimension: usize,
    /// Its slab of the mesh's points.
    pub points: Cow<'a, [Point]>,
    pub faces: SlabFaces,
}

/// The sizes of a written file.
#[derive(Clone, Copy)]
pub struct FaceSizes {
    pub faces: u64,
    pub points: u64,
    pub connectivity: u64,
}

impl FaceSizes {
    pub fn read(path: &Path) -> Result<Self> {
        let file = Reader::open(path)?;
        let count = |name| file.array(name).map(|array| array.count());
        Ok(Self { faces: count("Types")?, points: count("Points")? / 3, connectivity: count("Connectivity")? })
    }

    fn lay_out<Id: Value>(&self, file: &Layout) -> Result<()> {
        ownership::mark(file)?;
        file.array::<f64>("Points", &[self.points, 3])?;
        file.array::<Id>("Connectivity", &[self.connectivity])?;
        file.array::<Id>("Offsets", &[self.faces + 1])?;
        file.array::<u8>("Types", &[self.faces])?;
        file.array::<i64>(CELLS, &[self.faces, 2])
    }
}

impl FaceGrid<'_> {
    /// Collective. The folder has its `data` already.
    pub(super) fn write(&self, comm: &Comm, folder: &Folder) -> Result<FaceSizes> {
        let SlabFaces { cells, corners, points, .. } = &self.faces;
        let mut counts = [cells.len(), self.points.len() + points.len(), corners.len()].map(|count| count as u64);
        comm.sum_each(&mut counts);
        let sizes = FaceSizes { faces: counts[0], points: counts[1], connectivity: counts[2] };
        let draft = Draft::shared(comm, &folder.path(FACES));
        let written = match sizes.points.max(sizes.connectivity) <= i32::MAX as u64 {
            true => self.write_draft(comm, draft.path(), sizes, |id| id as i32),
            false => self.write_draft(comm, draft.path(), sizes, |id| id as i64),
        };
        folder.on_root(|| draft.publish(written)).map(|()| sizes)
    }

    fn write_draft<Id: Value>(&self, comm: &Comm, path: &Path, sizes: FaceSizes, id: fn(u64) -> Id) -> Result<()> {
        let (faces, ids) = (&self.faces, sizes.connectivity + sizes.faces + 1);
        let bytes = 24 * sizes.points + 17 * sizes.faces + ids * size_of::<Id>() as u64;
        comm.on_root(|| lay_out(path, 6, bytes, |file| sizes.lay_out::<Id>(file)))?;
        let writer = Writer::open(comm, path)?;
        writer.write("Points", 0, self.points.as_flattened())?;
        writer.write("Points", comm.sum(self.points.len() as u64), faces.points.as_flattened())?;
        writer.write_each("Connectivity", 0, faces.corners.len(), faces.corners.iter().copied().map(id))?;
        write_offsets(comm, &writer, "Offsets", faces.sizes.iter().map(|&size| size as usize), id)?;
        writer.write("Types", 0, &vec![if self.dimension == 2 { VTK_LINE } else { VTK_POLYGON }; faces.cells.len()])?;
        writer.write(CELLS, 0, faces.cells.as_flattened())?;
        writer.close()
    }
}
