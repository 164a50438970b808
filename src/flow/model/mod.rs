//! What the case says of the rock, the fluid, the boundaries and the sources, evaluated on the mesh.

pub mod boundaries;
pub mod exact;
pub mod fluid;
pub mod rock;
pub mod select;
pub mod sources;
pub mod storage;

use fluid::Fluid;
use storage::Storage;

use crate::mesh::Mesh;
use crate::mfmfe::Method;
use crate::parallel::{Comm, Halo};

/// All that stays the same through a run.
pub struct Model<'a> {
    pub comm: Comm,
    pub mesh: &'a Mesh,
    pub halo: std::rc::Rc<Halo>,
    /// Of a 2D mesh; 1 in 3D.
    pub thickness: f64,
    pub fluid: Fluid,
    pub method: Method,
    pub storage: Storage,
}
