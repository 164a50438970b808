//! Finding the cells at a point or along a path.

mod cover;
pub mod locate;
pub mod spatial;
