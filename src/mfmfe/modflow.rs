//! MODFLOW's two-point formula on layers over a plan: `t = k A / L`, with lengths and areas taken on the map.
//!
//! Through a wall, `A` is its width times the cell's mean thickness, and `L` its distance from the cell's centre.
//! Through the top or the bottom, `A` is the area on the map and `L` half the thickness. `k = 1 / (eᵀK⁻¹e)` is the
//! permeability in the direction `e` of the flow, which lies in the layer or is normal to it.

use super::tensor::{self, Tensor};
use crate::mesh::vector::{cross, dot, norm, sub};
use crate::mesh::{Face, FaceIndex, Mesh, Point};

/// A wall counts as at least this share of its distance from the centre in front of that.
const LEAST_COSINE: f64 = 0.01;

/// What the faces of one cell share.
pub struct Prism {
    inverse: Tensor,
    centre: Point,
    /// Of the layer.
    normal: Point,
    thickness: f64,
}

impl Prism {
    pub fn new(mesh: &Mesh, cell: usize, permeability: &Tensor) -> Self {
        let on_map = mesh.shadow(cell, [0.0, 0.0, 1.0]);
        Self {
            inverse: tensor::inverse(permeability, 3),
            centre: mesh.centre(cell),
            normal: mesh.layer_axes(cell).map_or([0.0, 0.0, 1.0], |axes| axes[2]),
            thickness: mesh.volume(cell) / on_map,
        }
    }

    fn permeability_along(&self, direction: Point) -> f64 {
        dot(direction, direction) / dot(direction, tensor::apply(&self.inverse, direction))
    }

    /// `t` between the cell and one of its faces, in m³.
    pub fn half_transmissibility(&self, mesh: &Mesh, face: FaceIndex, &Face { area, point }: &Face) -> f64 {
        if mesh.is_top_or_bottom(face.cell(), face.face()) {
            return self.permeability_along(self.normal) * area[2].abs() / (0.5 * self.thickness);
        }
        let size = norm([area[0], area[1], 0.0]);
        let outwards = [area[0] / size, area[1] / size, 0.0];
        let along = [-outwards[1], outwards[0], 0.0];
        let ends = mesh.face_corners(face.cell(), face.face()).map(|corner| dot(sub(corner, point), along));
        let [first, last] = ends.fold([0.0_f64; 2], |[first, last], end| [first.min(end), last.max(end)]);
        let to_wall = sub(point, self.centre);
        let distance = dot(to_wall, outwards).abs().max(LEAST_COSINE * norm([to_wall[0], to_wall[1], 0.0]));
        self.permeability_along(cross(along, self.normal)) * (last - first) * self.thickness / distance
    }
}
