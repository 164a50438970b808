//! Where cells come from: a box, a file, or the refinement of other cells.

pub mod boxes;
pub mod from_file;
pub mod refine;
