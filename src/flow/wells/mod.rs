//! Wells: where they meet the mesh, their index, and their controls.

pub mod bore_storage;
mod by_cells;
pub mod controls;
mod drying;
pub mod equivalent_radius;
mod legs;
pub mod peaceman;
pub mod perforations;
