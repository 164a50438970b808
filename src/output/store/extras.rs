//! The arrays of `data/mesh.h5` that only some runs have: the mesh's groups, and what the report draws.

use bytemuck::{Pod, Zeroable};

use super::field::{FLUX, LABELS, TRAVEL_TIMES, VELOCITY};
use super::index::CONSTANT_ARRAYS;
use super::mesh_file::INDICES;
use crate::error::Result;
use crate::formats::hdf5::{Layout, Reader};
use crate::mesh::Point;

/// Holds the cell arrays of the field `groups`.
pub const GROUPS: &str = "cell_groups";
/// Each cell's place among [`Display::strata`](super::display::Display::strata), or −1.
pub const STRATA: &str = "stratum";
pub const BARRIER_FACES: &str = "barrier_faces";

/// A row of [`BARRIER_FACES`].
#[repr(C)]
#[derive(Clone, Copy, Pod, Zeroable)]
pub struct BarrierFace {
    /// The place in the solution of a cell that has the face.
    pub cell: f64,
    /// Its place from 1 among [`Display::barriers`](super::display::Display::barriers), or 0 if it has no name.
    pub barrier: f64,
    /// Those of a triangle end in the same two, and those of a 2D mesh's edge go there and back.
    pub corners: [Point; 4],
}

impl BarrierFace {
    pub const NUMBERS: u64 = (size_of::<Self>() / size_of::<f64>()) as u64;
}

#[derive(Clone, Default)]
pub struct Extras {
    /// The names of the arrays in [`GROUPS`].
    pub groups: Vec<String>,
    pub has_strata: bool,
    pub barrier_faces: u64,
}

impl Extras {
    /// Whether one of the program's own cell arrays has this name.
    pub fn is_reserved(name: &str) -> bool {
        let lists: [&[&str]; 5] =
            [&CONSTANT_ARRAYS, &INDICES, &LABELS, &TRAVEL_TIMES, &["pressure", "head", VELOCITY, FLUX]];
        lists.iter().any(|list| list.contains(&name))
    }

    pub fn read(file: &Reader) -> Result<Self> {
        let barrier_faces = if file.has(BARRIER_FACES) { file.array(BARRIER_FACES)?.shape()[0] } else { 0 };
        Ok(Self { groups: file.members(GROUPS), has_strata: file.has(STRATA), barrier_faces })
    }

    pub fn arrays(&self) -> usize {
        self.groups.len() + usize::from(self.has_strata) + usize::from(self.barrier_faces > 0)
    }

    pub fn bytes(&self, cells: u64) -> u64 {
        (8 * self.groups.len() as u64 + 4 * u64::from(self.has_strata)) * cells
            + 8 * BarrierFace::NUMBERS * self.barrier_faces
    }

    /// What an index links to, outside its grid, for our own readers.
    pub fn objects(&self) -> impl Iterator<Item = &'static str> {
        let all =
            [(GROUPS, !self.groups.is_empty()), (STRATA, self.has_strata), (BARRIER_FACES, self.barrier_faces > 0)];
        all.into_iter().filter(|(_, exists)| *exists).map(|(name, _)| name)
    }

    pub fn lay_out(&self, file: &Layout, cells: u64) -> Result<()> {
        self.groups.iter().try_for_each(|name| file.array::<i64>(&format!("{GROUPS}/{name}"), &[cells]))?;
        if self.has_strata {
            file.array::<i32>(STRATA, &[cells])?;
        }
        if self.barrier_faces > 0 {
            file.array::<f64>(BARRIER_FACES, &[self.barrier_faces, BarrierFace::NUMBERS])?;
        }
        Ok(())
    }
}
