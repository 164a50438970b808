//! Whether the cells fit together, and how well shaped they are.

mod cells;
pub mod conforming;
pub mod quality;
