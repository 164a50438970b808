//! Which rank has which cell, in the solver and in the output.

mod order;
pub mod partition;
pub mod slab_cells;
pub mod slab_faces;
pub mod slab_order;
