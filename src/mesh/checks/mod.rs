//! Whether the cells fit together, and how well shaped they are.

pub mod conforming;
pub mod quality;
