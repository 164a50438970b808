//! The multipoint flux mixed finite element method: from pressures to mass fluxes.
//!
//! Fluxes are positive **out** of a cell, and pressures are differences from a datum. A [`Method`] is a sum of parts,
//! and each flux belongs to one of them:
//!
//! - `vertex`: the paper's scheme, on *sound* cells. There is one flux for each *sub-face*, a face at one of its
//!   vertices, and those around a vertex follow from its cells' pressures by a small dense solve.
//! - `two_point`: the vertices at which that solve is one division for each sub-face.
//! - `general`: a mimetic matrix for each cell that is not sound. Its inner faces are *kept*: their pressures are
//!   unknowns, beside those of the cells.
//! - `connections`: Eclipse's two-point scheme, in place of all these if the case asks for it.
//!
//! Start at `corner.rs` for the equation, and at `method.rs` for how the parts are put together.

mod across;
mod barriers;
mod bent;
mod boundary;
mod cell_system;
mod connections;
mod corner;
pub mod eclipse;
mod fluxes;
mod general;
mod half_conductance;
mod kept;
mod kinds;
mod matrix;
mod medium;
mod method;
mod modflow;
mod rule;
mod sides;
mod state;
pub mod tensor;
#[cfg(test)]
mod tests;
mod two_point;
mod unknowns;
mod vertex;

pub use barriers::{Barriers, FaceBarrier};
pub use boundary::{Condition, OpenFaces, SubFace};
pub use cell_system::CellSystem;
pub use corner::{corner_volume, sub_face_area};
pub use fluxes::{CellFluxes, Fluxes};
pub use half_conductance::{Conductances, half_conductance};
pub use kinds::{CellKinds, Suspects};
pub use matrix::{Matrix, RowSize};
pub use medium::Medium;
pub use method::Method;
pub use rule::{FluxScheme, Geometry, Rule};
pub use state::{Linearisation, Outflow, ReducedRows, State};
pub use unknowns::{Link, Links, Place, of_ghost_faces};
