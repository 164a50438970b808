//! Symmetric 3×3 tensors, stored as xx, yy, zz, xy, yz, xz.

use crate::mesh::Point;
use crate::mesh::vector::{add_scaled, cross, dot, scale};

pub type Tensor = [f64; 6];

/// Where entry `(i, j)` is stored.
pub const ENTRY: [[usize; 3]; 3] = [[0, 3, 5], [3, 1, 4], [5, 4, 2]];

#[inline]
pub fn apply(&[xx, yy, zz, xy, yz, xz]: &Tensor, v: Point) -> Point {
    [dot([xx, xy, xz], v), dot([xy, yy, yz], v), dot([xz, yz, zz], v)]
}

/// The inverse of the leading `dimension` rows and columns; the rest is zero.
#[inline]
pub fn inverse(k: &Tensor, dimension: usize) -> Tensor {
    let [xx, yy, zz, xy, yz, xz] = *k;
    if dimension == 2 {
        let factor = 1.0 / (xx * yy - xy * xy);
        return [yy * factor, xx * factor, 0.0, -xy * factor, 0.0, 0.0];
    }
    let mut cofactors = [
        yy * zz - yz * yz,
        xx * zz - xz * xz,
        xx * yy - xy * xy,
        xz * yz - xy * zz,
        xy * xz - xx * yz,
        xy * yz - yy * xz,
    ];
    let factor = 1.0 / (xx * cofactors[0] + xy * cofactors[3] + xz * cofactors[5]);
    cofactors.iter_mut().for_each(|cofactor| *cofactor *= factor);
    cofactors
}

/// Whether Cholesky's pivots are positive by more than round-off.
#[inline]
pub fn is_positive_definite(k: &Tensor, dimension: usize) -> bool {
    const ROUND_OFF: f64 = 1e-13;
    let [xx, yy, zz, xy, yz, xz] = *k;
    let second = yy - xy * xy / xx;
    let third = || zz - xz * xz / xx - (yz - xy * xz / xx).powi(2) / second;
    xx > 0.0 && second > ROUND_OFF * yy.abs() && (dimension == 2 || third() > ROUND_OFF * zz.abs())
}

/// The tensor that has the components `k` along three orthonormal `axes`.
pub fn along_axes(k: &Tensor, [a, b, c]: &[Point; 3]) -> Tensor {
    let (x, y, z) = ([a[0], b[0], c[0]], [a[1], b[1], c[1]], [a[2], b[2], c[2]]);
    let (of_x, of_y, of_z) = (apply(k, x), apply(k, y), apply(k, z));
    [dot(x, of_x), dot(y, of_y), dot(z, of_z), dot(x, of_y), dot(y, of_z), dot(x, of_z)]
}

/// The `x` with `rows[i]·x = right[i]`, by Cramer's rule.
#[inline]
pub fn solve_3x3(&[a, b, c]: &[Point; 3], right: Point) -> Point {
    let sum = add_scaled(add_scaled(scale(cross(b, c), right[0]), cross(c, a), right[1]), cross(a, b), right[2]);
    scale(sum, 1.0 / dot(a, cross(b, c)))
}
