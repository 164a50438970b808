//! Finding the cells at a point or along a path.

pub mod locate;
pub mod spatial;
