//! Cell shapes, boxes, refinement, the METIS partition and the ghost layer.
//!
//! A mesh starts as a [`Piece`] on each rank: a slab of a box or of a file. Cells are then dropped, partitioned and
//! refined, and [`Mesh::new`] adds the ghosts. No number that a cell or a point carries depends on the rank count.

mod build;
mod checks;
mod distribute;
mod geometry;
mod search;
#[cfg(test)]
mod tests;
mod topology;

pub use build::boxes::{BoxSpec, Distortion};
pub use build::corner_point::{Connection, CornerPointGrid, Multipliers, PORE_MULTIPLIER};
pub use distribute::slab_cells::SlabCells;
pub use distribute::slab_faces::SlabFaces;
pub use distribute::slab_order::SlabOrder;
pub use geometry::cell::Cell;
pub use geometry::ring::Face;
pub use geometry::shape::Shape;
pub use geometry::vector;
pub use geometry::vector::Point;
pub use search::locate::{Crossing, Located};
pub use topology::face_table::FaceTable;
pub use topology::faces::FaceIndex;
pub use topology::local::Mesh;
pub use topology::neighbours::Incidence;
pub use topology::piece::{Piece, describe_point};
