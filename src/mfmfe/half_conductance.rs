//! The two-point conductance `t` between a cell and one of its faces, at unit density and without any barrier.

use super::eclipse::DeckCell;
use super::medium::Medium;
use super::modflow::Prism;
use super::tensor::{self, Tensor};
use crate::mesh::vector::{dot, norm, sub};
use crate::mesh::{Face, FaceIndex, Mesh, Point};

/// A face counts as at least this cosine from parallel to the line from its cell's centre.
const LEAST_COSINE: f64 = 0.01;

/// A face with the area vector `n`, at `r` from its cell's centre, in coordinates in which the rock is isotropic.
pub struct Slant {
    /// `√(nᵀK n / rᵀK⁻¹r)`: its two-point conductance if `n` were along `r`.
    upright: f64,
    /// Of the angle between the two.
    cosine: f64,
}

impl Slant {
    #[inline]
    pub fn new(k: &Tensor, inverse: &Tensor, n: Point, r: Point) -> Self {
        let (area, distance) = (dot(n, tensor::apply(k, n)).sqrt(), dot(r, tensor::apply(inverse, r)).sqrt());
        Self { upright: area / distance, cosine: (dot(n, r).abs() / (area * distance)).max(LEAST_COSINE) }
    }

    /// `nᵀK n / |n·r|`: the conductance between the centre and the face's plane.
    fn conductance(&self) -> f64 {
        self.upright / self.cosine
    }

    /// `cos^¾`. The power was measured on thin, random hexahedra. With less, general cells lock: their pressure can
    /// hardly bend, and overshoots. With more, they are less accurate and need more iterations.
    fn softening(&self) -> f64 {
        self.cosine.sqrt() * self.cosine.sqrt().sqrt()
    }

    /// With what weight a general cell resists a pressure at this face that a linear one does not explain.
    pub fn stabilisation(&self) -> f64 {
        self.upright * self.softening()
    }

    /// The two-point conductance that guides the multigrid best.
    pub fn guide(&self) -> f64 {
        self.upright / self.softening()
    }
}

/// `|n·K d| / |d|²`, where `d` runs from the cell's centre to that of its whole face. This is Eclipse's formula where
/// `n` or `d` is a principal direction of `K`.
fn eclipse_conductance(k: &Tensor, n: Point, d: Point) -> f64 {
    let along = |v: Point| dot(v, tensor::apply(k, v)) / dot(v, v);
    let least = LEAST_COSINE * along(n).min(along(d)) * norm(n) * norm(d);
    dot(n, tensor::apply(k, d)).abs().max(least) / dot(d, d)
}

enum Formula {
    OfDeck(DeckCell),
    OfLayers(Prism),
    Eclipse,
    /// Beside multipoint fluxes, with the inverse of the permeability.
    Slanted(Tensor),
}

/// What the conductances of one cell's faces share.
pub struct Conductances<'a> {
    mesh: &'a Mesh,
    permeability: &'a Tensor,
    formula: Formula,
    pub centre: Point,
    thickness: f64,
    viscosity: f64,
}

impl<'a> Conductances<'a> {
    pub fn new(mesh: &'a Mesh, medium: &Medium<'a>, cell: usize) -> Self {
        let (permeability, &Medium { thickness, viscosity, .. }) = (&medium.permeability[cell], medium);
        let formula = match (medium.scheme.is_two_point, mesh.deck_size) {
            (true, Some(_)) => Formula::OfDeck(DeckCell::new(mesh, cell, permeability)),
            (true, None) if mesh.is_layered() => Formula::OfLayers(Prism::new(mesh, cell, permeability)),
            (true, None) => Formula::Eclipse,
            (false, _) => Formula::Slanted(tensor::inverse(permeability, mesh.dimension)),
        };
        Self { mesh, permeability, formula, centre: mesh.centre(cell), thickness, viscosity }
    }

    /// Of a face with this geometry.
    pub fn of(&self, face: FaceIndex, geometry: &Face) -> f64 {
        self.by(face, geometry, Slant::conductance)
    }

    /// The same, but beside multipoint fluxes `of_slant` gives it.
    #[inline]
    pub(super) fn by(&self, face: FaceIndex, geometry: &Face, of_slant: impl Fn(&Slant) -> f64) -> f64 {
        let (mesh, k, &Face { area, point }) = (self.mesh, self.permeability, geometry);
        let conductance = match &self.formula {
            Formula::OfDeck(cell) => cell.half_transmissibility(mesh, face, geometry),
            Formula::OfLayers(prism) => prism.half_transmissibility(mesh, face, geometry),
            Formula::Eclipse => eclipse_conductance(k, area, sub(mesh.whole_face_point(face), self.centre)),
            Formula::Slanted(inverse) => of_slant(&Slant::new(k, inverse, area, sub(point, self.centre))),
        };
        conductance * self.thickness / self.viscosity
    }
}

pub fn half_conductance(mesh: &Mesh, medium: &Medium, face: FaceIndex) -> f64 {
    Conductances::new(mesh, medium, face.cell()).of(face, &mesh.face(face))
}
