//! The corners of a hexahedron under the non-symmetric rule, from twelve numbers for the whole cell.
//!
//! The centres of opposite faces lie opposite each other about the cell's centre. So `R` in `corner.rs` is the same at
//! all corners but for the signs `±` of its rows, and
//!
//! ```text
//! M = ± G T / |det T|,      G = −4 μ R K⁻¹.
//! ```
//!
//! To form `M` from `G` and the edges takes less time than to fetch it from memory, and an eighth of the room.

use std::ops::Neg;

use super::corner::{CornerTerms, edges};
use super::medium::Medium;
use super::rule::Rule;
use super::tensor;
use crate::kernels::f64x8::Number;
use crate::mesh::vector::{add, dot, scale, sub};
use crate::mesh::{Mesh, Shape};

/// `T` is a number, or eight of them side by side.
#[derive(Clone, Copy)]
pub struct BentCell<T> {
    /// `G`, for the low face of each axis.
    pub rows: [[T; 3]; 3],
    /// `(s − c)·g` of those faces.
    pub fall: [T; 3],
}

/// Whether a cell's corners follow from a [`BentCell`].
#[inline]
pub fn is_bent(mesh: &Mesh, medium: &Medium, cell: usize) -> bool {
    medium.scheme.rule == Rule::NonSymmetric && medium.at_corner.is_none() && mesh.shape(cell) == Shape::Hexahedron
}

#[inline(always)]
fn signed<T: Neg<Output = T>>(value: T, is_low: bool) -> T {
    if is_low { value } else { -value }
}

#[inline(always)]
fn product<T: Number>(a: &[T; 3], b: &[T; 3]) -> T {
    a[0] * b[0] + a[1] * b[1] + a[2] * b[2]
}

#[inline(always)]
fn row_of_corner<T: Number>(row: &[T; 3], t: &[[T; 3]; 3], factor: T) -> [T; 3] {
    [product(row, &t[0]) * factor, product(row, &t[1]) * factor, product(row, &t[2]) * factor]
}

impl<T: Number> BentCell<T> {
    /// `M` and `(s − c)·g` of the corner with these edges, which is on the low side of the axes that `is_low` marks.
    /// One number and eight give the same bits.
    #[inline(always)]
    pub fn corner(&self, t: &[[T; 3]; 3], is_low: [bool; 3]) -> ([[T; 3]; 3], [T; 3]) {
        let [a, b, c] = t;
        let det = a[0] * (b[1] * c[2] - b[2] * c[1])
            + a[1] * (b[2] * c[0] - b[0] * c[2])
            + a[2] * (b[0] * c[1] - b[1] * c[0]);
        let per_volume = det.abs().recip();
        let [x, y, z] = is_low;
        // Written out, as the compiler would vectorise a loop across its three turns.
        let resistance = [
            row_of_corner(&self.rows[0], t, signed(per_volume, x)),
            row_of_corner(&self.rows[1], t, signed(per_volume, y)),
            row_of_corner(&self.rows[2], t, signed(per_volume, z)),
        ];
        (resistance, [signed(self.fall[0], x), signed(self.fall[1], y), signed(self.fall[2], z)])
    }
}

impl BentCell<f64> {
    pub fn new(mesh: &Mesh, medium: &Medium, cell: usize) -> Self {
        let (x, inverse) = (mesh.cell(cell).vertices, tensor::inverse(&medium.permeability[cell], 3));
        let offset = |edges: [[usize; 2]; 4]| {
            scale(edges.into_iter().fold([0.0; 3], |sum, [low, high]| add(sum, sub(x[low], x[high]))), 0.125)
        };
        let offsets = [
            offset([[0, 1], [3, 2], [4, 5], [7, 6]]),
            offset([[0, 3], [1, 2], [4, 7], [5, 6]]),
            offset([[0, 4], [1, 5], [2, 6], [3, 7]]),
        ];
        Self {
            rows: offsets.map(|offset| scale(tensor::apply(&inverse, offset), -4.0 * medium.viscosity)),
            fall: offsets.map(|offset| dot(offset, medium.gravity)),
        }
    }

    /// One of the corners of its `cell`.
    #[inline(always)]
    pub fn terms(&self, mesh: &Mesh, cell: usize, corner: usize) -> CornerTerms {
        let vertices = mesh.vertices(cell);
        let (t, _) = edges(Shape::Hexahedron, corner, |vertex| mesh.points[vertices[vertex] as usize]);
        let [x, y, z] = Shape::Hexahedron.reference()[corner];
        let (resistance, fall) = self.corner(&t, [x == 0, y == 0, z == 0]);
        CornerTerms { resistance, fall }
    }
}
