//! What the readers of all mesh files share: where they put what they find, and the slab that it becomes.

pub mod nodes;
pub mod outlines;
pub mod repeats;
pub mod sink;
mod slab;

pub use slab::{Facet, MeshGroup, MeshSlab};

/// What to read of a mesh file.
#[derive(Clone, Copy)]
pub enum Wanted<'a> {
    Mesh,
    /// The cell array of this name, or the only one.
    Array(Option<&'a str>),
}
