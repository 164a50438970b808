//! Eclipse's two-point formula on a corner-point grid: `t = k |A·d| / |d|²`.
//!
//! `k` is the permeability along the cell's own i, j or k, `A` the area vector of the overlap, and `d` runs from the
//! cell's centre to that of its whole side. Between layers, `A` is that of the upper cell's four bottom corners.

use super::tensor::{self, Tensor};
use crate::mesh::vector::{dot, norm, sub};
use crate::mesh::{Cell, FaceIndex, Mesh, Point};

/// A face that is edge-on to `d` still has a finite resistance.
const LEAST_COSINE: f64 = 1e-9;

/// The permeabilities along a cell's own i, j and k.
pub fn along_axes(mesh: &Mesh, cell: usize, permeability: &Tensor) -> [f64; 3] {
    let axes = mesh.layer_axes(cell).expect("a cell with a volume has a middle surface");
    axes.map(|axis| dot(axis, tensor::apply(permeability, axis)))
}

/// What the faces of one cell share.
pub struct DeckCell {
    geometry: Cell,
    centre: Point,
    along_axes: [f64; 3],
}

impl DeckCell {
    pub fn new(mesh: &Mesh, cell: usize, permeability: &Tensor) -> Self {
        let geometry = mesh.cell(cell);
        Self { centre: geometry.centre(), geometry, along_axes: along_axes(mesh, cell, permeability) }
    }

    /// `t` between the cell and one of its faces, in m³.
    pub fn half_transmissibility(&self, mesh: &Mesh, face: FaceIndex) -> f64 {
        let (cell, side) = (face.cell(), mesh.side(face.cell(), face.face()));
        let (listed, to_side) =
            (mesh.listed_faces(cell).get(face.face()), sub(self.geometry.face_centre(side), self.centre));
        let facing_area = listed.map(|listed| listed.facing_area).filter(|&area| area > 0.0).unwrap_or_else(|| {
            let other = mesh.neighbour(cell, face.face()).map(|other| other as usize).filter(|_| side / 2 == 2);
            let area = match (other, listed) {
                (Some(other), _) if mesh.input_cells[other] < mesh.input_cells[cell] => {
                    mesh.cell(other).face_area_vector(side ^ 1)
                }
                (None, Some(listed)) => listed.area,
                _ => self.geometry.face_area_vector(side),
            };
            (dot(area, to_side).abs() / norm(to_side)).max(LEAST_COSINE * norm(area))
        });
        self.along_axes[side / 2] * facing_area / norm(to_side)
    }
}
