//! Wells: where they meet the mesh, their index, and their controls.

pub mod controls;
pub mod equivalent_radius;
mod legs;
pub mod peaceman;
pub mod perforations;
