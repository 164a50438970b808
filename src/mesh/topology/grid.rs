//! The rows, columns and layers of a box.

use crate::mesh::geometry::shape::Shape;

/// The logical structure of a box, which outlives dropping, partitioning and refining.
#[derive(Clone, Copy, Debug)]
pub struct Grid {
    /// The box cells along each axis, before refinement.
    pub counts: [u64; 3],
    pub shape: Shape,
    pub is_mirrored: bool,
    pub refinements: u32,
}

impl Grid {
    /// How many cells fill one box cell.
    pub fn cells_in_one(&self) -> u64 {
        split(self.shape).len() as u64
    }

    pub fn is_of_bricks(&self) -> bool {
        self.cells_in_one() == 1
    }

    /// How many cells the box had before any was dropped or refined.
    pub fn input_cells(&self) -> u64 {
        self.cells_in_one() * self.counts.iter().product::<u64>()
    }

    /// The corner `x + 2y + 4z` of its box cell at which a vertex of an unrefined cell lies.
    pub fn corner(&self, input_cell: u64, vertex: usize) -> usize {
        let vertex = if self.is_mirrored { self.shape.mirror()[vertex] as usize } else { vertex };
        split(self.shape)[(input_cell % self.cells_in_one()) as usize][vertex] as usize
    }
}

/// The cells that fill a box cell, by its corners `x + 2y + 4z`. The tetrahedra are Kuhn's, about the diagonal 0-7.
pub fn split(shape: Shape) -> &'static [&'static [u8]] {
    match shape {
        Shape::Triangle => &[&[0, 1, 3], &[0, 3, 2]],
        Shape::Quadrilateral => &[&[0, 1, 3, 2]],
        Shape::Tetrahedron => {
            &[&[0, 1, 3, 7], &[0, 3, 2, 7], &[0, 2, 6, 7], &[0, 6, 4, 7], &[0, 4, 5, 7], &[0, 5, 1, 7]]
        }
        Shape::Hexahedron => &[&[0, 1, 3, 2, 4, 5, 7, 6]],
        Shape::Wedge => &[&[0, 1, 3, 4, 5, 7], &[0, 3, 2, 4, 7, 6]],
        _ => unreachable!("a box has one of the five shapes"),
    }
}

/// The position in a grid of `counts` of the item numbered `index`.
pub fn unravel(index: u64, counts: [u64; 3]) -> [u64; 3] {
    let row = index / counts[0];
    [index % counts[0], row % counts[1], row / counts[1]]
}
