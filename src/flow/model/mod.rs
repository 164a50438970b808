//! What the case says of the rock, the fluid, the boundaries and the sources, evaluated on the mesh.

pub mod boundaries;
pub mod exact;
pub mod fluid;
pub mod rock;
pub mod select;
pub mod sources;
pub mod storage;
