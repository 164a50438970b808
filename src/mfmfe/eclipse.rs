//! Eclipse's two-point formula on a corner-point grid: `t = k |A·d| / |d|²`.
//!
//! `k` is the permeability along the cell's own i, j or k, `A` the area vector of the overlap, and `d` runs from the
//! cell's centre to that of its whole side. Between layers, `A` is that of the upper cell's four bottom corners.

use super::tensor::{self, Tensor};
use crate::mesh::vector::{dot, norm, sub};
use crate::mesh::{FaceIndex, Mesh};

/// A face that is edge-on to `d` still has a finite resistance.
const LEAST_COSINE: f64 = 1e-9;

/// The permeabilities along a cell's own i, j and k.
pub fn along_axes(mesh: &Mesh, cell: usize, permeability: &Tensor) -> [f64; 3] {
    let axes = mesh.layer_axes(cell).expect("a cell with a volume has a middle surface");
    axes.map(|axis| dot(axis, tensor::apply(permeability, axis)))
}

/// `t` between a cell and one of its faces, in m³.
pub fn half_transmissibility(mesh: &Mesh, face: FaceIndex, permeability: &Tensor) -> f64 {
    let (cell, side) = (face.cell(), mesh.side(face.cell(), face.face()));
    let area = match mesh.neighbour(cell, face.face()).map(|other| other as usize).filter(|_| side / 2 == 2) {
        Some(other) if mesh.input_cells[other] < mesh.input_cells[cell] => mesh.cell(other).face_area_vector(side ^ 1),
        Some(_) => mesh.cell(cell).face_area_vector(side),
        None => mesh.face(face).area,
    };
    let to_side = sub(mesh.whole_face_point(face), mesh.centre(cell));
    let facing_area = match mesh.listed_faces(cell).get(face.face()) {
        Some(listed) if listed.facing_area > 0.0 => listed.facing_area,
        _ => (dot(area, to_side).abs() / norm(to_side)).max(LEAST_COSINE * norm(area)),
    };
    along_axes(mesh, cell, permeability)[side / 2] * facing_area / norm(to_side)
}
