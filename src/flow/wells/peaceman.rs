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

use crate::mesh::vector::{cross, dot, norm, scale, sub};
use crate::mesh::{Cell, Point};
use crate::mfmfe::tensor::{self, Tensor};

/// `e^−γ / 4`, which Peaceman rounds to 0.14.
const PEACEMAN: f64 = 0.140_364_870_9;

/// A stretch of well in a cell.
pub struct Stretch {
    /// `2π √(k₁ k₂) L`.
    pub conductance: f64,
    /// `r₀`: the distance at which steady radial flow has the cell's pressure.
    pub radius: f64,
}

impl Stretch {
    /// `along` is the stretch as a vector.
    pub fn new(cell: &Cell, permeability: &Tensor, along: Point) -> Self {
        let across = across(scale(along, 1.0 / norm(along)));
        let k = |i: usize, j: usize| dot(across[i], tensor::apply(permeability, across[j]));
        let determinant = k(0, 0) * k(1, 1) - k(0, 1) * k(0, 1);

        let (centre, mut moments) = (cell.centre(), [0.0; 6]);
        cell.quadrature(3, |point, weight| {
            let [u, v] = across.map(|axis| dot(axis, sub(point, centre)));
            moments.iter_mut().zip([1.0, u, v, u * u, v * v, u * v]).for_each(|(sum, term)| *sum += weight * term);
        });
        let [_, u, v, uu, vv, uv] = moments.map(|moment| moment / moments[0]);
        // Both are the formula's, times the determinant.
        let spread = k(1, 1) * (uu - u * u) + k(0, 0) * (vv - v * v) - 2.0 * k(0, 1) * (uv - u * v);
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
    use crate::mesh::Shape;

    #[test]
    fn a_brick_has_peacemans_radius_along_each_axis() {
        let (sides, k) = ([7.0, 3.0, 2.0], [5.0, 1.0, 0.2, 0.0, 0.0, 0.0]);
        let corner =
            |v: usize| std::array::from_fn(|axis| sides[axis] * f64::from(Shape::Hexahedron.reference()[v][axis]));
        let cell = Cell { shape: Shape::Hexahedron, vertices: std::array::from_fn(corner) };
        for axis in 0..3 {
            let (a, b) = ((axis + 1) % 3, (axis + 2) % 3);
            let ratio: f64 = k[b] / k[a];
            let expected = 0.28 * (ratio.sqrt() * sides[a] * sides[a] + sides[b] * sides[b] / ratio.sqrt()).sqrt()
                / (ratio.powf(0.25) + ratio.powf(-0.25));
            let stretch = Stretch::new(&cell, &k, std::array::from_fn(|i| if i == axis { 1.5 } else { 0.0 }));
            assert!((stretch.radius / expected - 1.0).abs() < 3e-3);
            assert!((stretch.conductance / (TAU * (k[a] * k[b]).sqrt() * 1.5) - 1.0).abs() < 1e-12);
        }
    }
}
