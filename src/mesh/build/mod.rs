//! Where cells come from: a box, a file, or the refinement of other cells.

pub mod boxes;
pub mod corner_point;
mod fans;
pub mod from_file;
mod general;
mod hanging;
mod layered;
pub mod refine;
mod tags;
mod weld;
