//! Peaceman's well index, for any cell, direction and tensor:
//!
//! ```text
//! index = 2π √(k₁ k₂) L / (ln(r₀/r_w) + skin),      r₀ = 0.28 √(12 tr(K⊥⁻¹ C⊥)) / (k₁^−½ + k₂^−½)
//! ```
//!
//! `K⊥` is the permeability across the well, with eigenvalues `k₁` and `k₂`, and `C⊥` the covariance of the cell's
//! points across it. In a brick `12 C` has the squares of the sides, and this is the formula of Peaceman (1983).
//! It holds for the method on any equal parallelograms with a full tensor too. Others need [`super::equivalent_radius`].

use std::f64::consts::TAU;

use crate::mesh::vector::{add_scaled, cross, dot, norm, scale, sub};
use crate::mesh::{Piece, Point};
use crate::mfmfe::tensor::{self, Tensor};

/// `e^−γ / 4`, which Peaceman rounds to 0.14.
const PEACEMAN: f64 = 0.140_364_870_9;

/// A stretch of well in a cell.
#[repr(C)]
#[derive(Clone, Copy, bytemuck::Pod, bytemuck::Zeroable)]
pub struct Stretch {
    /// `2π √(k₁ k₂) L`.
    pub conductance: f64,
    /// `r₀`: the distance at which steady radial flow has the cell's pressure.
    pub radius: f64,
}

/// `C`: the covariance of the points of a cell.
pub fn covariance(piece: &Piece, cell: usize) -> Tensor {
    let (centre, mut volume, mut first, mut second) = (piece.centre(cell), 0.0, [0.0; 3], [0.0; 6]);
    let products = |[x, y, z]: Point| [x * x, y * y, z * z, x * y, y * z, x * z];
    piece.quadrature(cell, 3, |point, weight| {
        let offset = sub(point, centre);
        (volume, first) = (volume + weight, add_scaled(first, offset, weight));
        second.iter_mut().zip(products(offset)).for_each(|(sum, product)| *sum += weight * product);
    });
    let of_mean = products(scale(first, 1.0 / volume));
    std::array::from_fn(|k| second[k] / volume - of_mean[k])
}

impl Stretch {
    /// `along` is the stretch as a vector.
    pub fn new(covariance: &Tensor, permeability: &Tensor, along: Point) -> Self {
        let across = across(scale(along, 1.0 / norm(along)));
        let k = |i: usize, j: usize| dot(across[i], tensor::apply(permeability, across[j]));
        let determinant = k(0, 0) * k(1, 1) - k(0, 1) * k(0, 1);

        let c = |i: usize, j: usize| dot(across[i], tensor::apply(covariance, across[j]));
        // Both are the formula's, times the determinant.
        let spread = k(1, 1) * c(0, 0) + k(0, 0) * c(1, 1) - 2.0 * k(0, 1) * c(0, 1);
        let roots_squared = k(0, 0) + k(1, 1) + 2.0 * determinant.sqrt();
        let radius = 2.0 * PEACEMAN * (12.0 * spread / roots_squared).sqrt();
        Self { conductance: TAU * determinant.sqrt() * norm(along), radius }
    }
}

/// Two unit vectors that make a right-handed frame with the unit vector `direction`.
pub fn across(direction: Point) -> [Point; 2] {
    let first = cross(direction, if direction[0].abs() < 0.5 { [1.0, 0.0, 0.0] } else { [0.0, 1.0, 0.0] });
    let first = scale(first, 1.0 / norm(first));
    [first, cross(direction, first)]
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_brick_has_peacemans_radius_along_each_axis() {
        let (sides, k) = ([7.0, 3.0, 2.0], [5.0, 1.0, 0.2, 0.0, 0.0, 0.0]);
        let covariance = std::array::from_fn(|k| sides.get(k).map_or(0.0, |side| side * side / 12.0));
        for axis in 0..3 {
            let (a, b) = ((axis + 1) % 3, (axis + 2) % 3);
            let ratio: f64 = k[b] / k[a];
            let expected = 0.28 * (ratio.sqrt() * sides[a] * sides[a] + sides[b] * sides[b] / ratio.sqrt()).sqrt()
                / (ratio.powf(0.25) + ratio.powf(-0.25));
            let stretch = Stretch::new(&covariance, &k, std::array::from_fn(|i| if i == axis { 1.5 } else { 0.0 }));
            assert!((stretch.radius / expected - 1.0).abs() < 3e-3);
            assert!((stretch.conductance / (TAU * (k[a] * k[b]).sqrt() * 1.5) - 1.0).abs() < 1e-12);
        }
    }
}
