//! Eclipse's two-point formula on a corner-point grid: `t = k |A·d| / |d|²`.
//!
//! `k` is the permeability along the cell's own i, j or k, `A` the area vector of the overlap, and `d` runs from the
//! cell's centre to that of its whole side. Between layers, `A` is that of the upper cell's four bottom corners.

use super::tensor::{self, Tensor};
use crate::mesh::vector::{dot, norm, sub};
use crate::mesh::{Face, FaceIndex, Mesh, Point};

/// A face that is edge-on to `d` still has a finite resistance.
const LEAST_COSINE: f64 = 1e-9;

/// The permeabilities along a cell's own i, j and k.
pub fn along_axes(mesh: &Mesh, cell: usize, permeability: &Tensor) -> [f64; 3] {
    let [i, j, k] = mesh.layer_axes(cell).expect("a cell with a volume has a middle surface");
    let along = |axis: Point| dot(axis, tensor::apply(permeability, axis));
    [along(i), along(j), along(k)]
}

/// What the faces of one cell share.
pub struct DeckCell {
    centre: Point,
    along_axes: [f64; 3],
}

impl DeckCell {
    pub fn new(mesh: &Mesh, cell: usize, permeability: &Tensor) -> Self {
        Self { centre: mesh.centre(cell), along_axes: along_axes(mesh, cell, permeability) }
    }

    /// `t` between the cell and one of its faces, in m³.
    #[inline]
    pub fn half_transmissibility(&self, mesh: &Mesh, face: FaceIndex, geometry: &Face) -> f64 {
        let cell = face.cell();
        let Some(listed) = mesh.listed_faces(cell).get(face.face()) else {
            return self.through(face.face(), geometry);
        };
        let (side, own) = (listed.side as usize, mesh.cell(cell));
        let point = own.face_centre(side);
        if listed.facing_area > 0.0 {
            return self.along_axes[side / 2] * listed.facing_area / norm(sub(point, self.centre));
        }
        let area = match mesh.neighbour(cell, face.face()).map(|other| other as usize).filter(|_| side / 2 == 2) {
            Some(other) if mesh.input_cells[other] < mesh.input_cells[cell] => {
                mesh.cell(other).face_area_vector(side ^ 1)
            }
            Some(_) => own.face_area_vector(side),
            None => listed.area,
        };
        self.through(side, &Face { area, point })
    }

    /// With the area vector `A`, and the centre of the whole side.
    #[inline]
    fn through(&self, side: usize, &Face { area, point }: &Face) -> f64 {
        let to_side = sub(point, self.centre);
        let facing_area = (dot(area, to_side).abs() / norm(to_side)).max(LEAST_COSINE * norm(area));
        self.along_axes[side / 2] * facing_area / norm(to_side)
    }
}
