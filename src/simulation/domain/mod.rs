//! The mesh and its partition, which outlive a run.

pub mod columns;
pub mod load;
pub mod memory;
