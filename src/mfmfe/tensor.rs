//! Symmetric 3×3 tensors, stored as xx, yy, zz, xy, yz, xz.

use crate::mesh::Point;
use crate::mesh::vector::{add_scaled, cross, dot, scale};

pub type Tensor = [f64; 6];

/// Where entry `(i, j)` is stored.
pub const ENTRY: [[usize; 3]; 3] = [[0, 3, 5], [3, 1, 4], [5, 4, 2]];

#[inline]
pub fn apply(k: &Tensor, v: Point) -> Point {
    ENTRY.map(|row| k[row[0]] * v[0] + k[row[1]] * v[1] + k[row[2]] * v[2])
}

/// The inverse of the leading `dimension` rows and columns; the rest is zero.
#[inline]
pub fn inverse(k: &Tensor, dimension: usize) -> Tensor {
    let [xx, yy, zz, xy, yz, xz] = *k;
    if dimension == 2 {
        let factor = 1.0 / (xx * yy - xy * xy);
        return [yy * factor, xx * factor, 0.0, -xy * factor, 0.0, 0.0];
    }
    let cofactors = [
        yy * zz - yz * yz,
        xx * zz - xz * xz,
        xx * yy - xy * xy,
        xz * yz - xy * zz,
        xy * xz - xx * yz,
        xy * yz - yy * xz,
    ];
    let factor = 1.0 / (xx * cofactors[0] + xy * cofactors[3] + xz * cofactors[5]);
    cofactors.map(|cofactor| cofactor * factor)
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
pub fn along_axes(k: &Tensor, axes: &[Point; 3]) -> Tensor {
    let in_axes = |i: usize| axes.map(|axis| axis[i]);
    [(0, 0), (1, 1), (2, 2), (0, 1), (1, 2), (0, 2)].map(|(i, j)| dot(in_axes(i), apply(k, in_axes(j))))
}

/// The `x` with `rows[i]·x = right[i]`, by Cramer's rule.
pub fn solve_3x3(&[a, b, c]: &[Point; 3], right: Point) -> Point {
    let sum = add_scaled(add_scaled(scale(cross(b, c), right[0]), cross(c, a), right[1]), cross(a, b), right[2]);
    scale(sum, 1.0 / dot(a, cross(b, c)))
}
