//! The rock and the fluid, as far as they are constant in time.

use super::barriers::Barriers;
use super::rule::FluxScheme;
use super::tensor::Tensor;
use crate::mesh::vector::{add, scale, sub};
use crate::mesh::{Cell, Point};

#[derive(Clone, Copy)]
pub struct Medium<'a> {
    pub scheme: FluxScheme,
    /// The mean over each owned and ghost cell.
    pub permeability: &'a [Tensor],
    /// For the symmetric rule, where permeability varies within cells: its value in a cell at a point.
    pub at_corner: Option<&'a (dyn Fn(usize, Point) -> Tensor + Sync)>,
    pub barriers: &'a Barriers,
    pub viscosity: f64,
    /// Of a 2D mesh; 1 in 3D.
    pub thickness: f64,
    pub gravity: Point,
}

impl Medium<'_> {
    pub(super) fn has_gravity(&self) -> bool {
        self.gravity != [0.0; 3]
    }

    /// Where a corner takes its permeability: just inside, or a jump along a grid line would leak into the cell.
    pub fn corner_point(cell: &Cell, corner: usize) -> Point {
        add(cell.vertices[corner], scale(sub(cell.centre(), cell.vertices[corner]), 1e-6))
    }
}
