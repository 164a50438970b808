//! Parallel HDF5, and the parsers of Gmsh, VTU, Eclipse and array files. Plain data in and out.
//!
//! The root streams through a file and deals what it finds to the ranks, so no rank holds a whole file or field.
//! Of an HDF5 array, each rank reads its own part.

mod array;
mod datasets;
mod eclipse;
#[cfg(fuzzing)]
pub mod fuzzing;
mod gmsh;
pub mod hdf5;
mod mesh;
mod raster;
mod read_array;
mod read_mesh;
mod stream;
#[cfg(test)]
mod tests;
pub mod text;
mod vtk;

pub use array::{ArrayRequest, Axis, CellArray, Position, Remarks};
pub use eclipse::model as deck;
pub use mesh::{Facet, MeshGroup, MeshSlab};
pub use raster::Raster;
pub use read_array::read_array;
pub use read_mesh::read_mesh;
