//! The fluxes of one cell, and the mean flux vector that they make.

use super::corner::{edges, shares};
use super::tensor::solve_3x3;
use crate::mesh::vector::{add, add_scaled, determinant, scale, sub};
use crate::mesh::{Cell, Mesh, Point, Shape};

/// The outward sub-face fluxes of a sound cell, by corner and by the corner's edge.
pub type CellFluxes = [[f64; 3]; 8];

/// `Rᵀ N` is the volume times the identity where faces are plane. Below this share of that determinant it is not used.
const DEGENERATE: f64 = 1e-3;

/// The outward fluxes of a cell, in kg/s.
#[derive(Clone, Copy)]
pub enum Fluxes<'a> {
    AtCorners(&'a CellFluxes),
    /// One for each face: of a general cell, or of any with two-point fluxes.
    ThroughFaces(&'a [f64]),
}

impl Fluxes<'_> {
    /// The flux of one face of its cell.
    pub fn through(&self, shape: Shape, face: usize) -> f64 {
        match self {
            Self::AtCorners(fluxes) => {
                let at = |&corner: &u8| fluxes[corner as usize][shape.corners()[corner as usize].edge_leaving(face)];
                shape.faces()[face].iter().map(at).sum()
            }
            Self::ThroughFaces(fluxes) => fluxes[face],
        }
    }

    /// The mean mass flux vector of its cell, times the thickness. It is exact for a uniform flow.
    pub fn mean(&self, mesh: &Mesh, cell: usize) -> Point {
        match self {
            Self::AtCorners(fluxes) => mean_at_corners(&mesh.cell(cell), fluxes),
            Self::ThroughFaces(fluxes) => mean_of_faces(mesh, cell, fluxes),
        }
    }
}

/// `(Rᵀ N)⁻¹ Rᵀ q`, where `R` has the faces' points less the cell's centre, and `N` their area vectors.
fn mean_of_faces(mesh: &Mesh, cell: usize, fluxes: &[f64]) -> Point {
    let (centre, per_volume) = (mesh.centre(cell), 1.0 / mesh.volume(cell));
    let (mut moments, mut carried) = ([[0.0; 3]; 3], [0.0; 3]);
    moments[2][2] = f64::from(mesh.dimension == 2);
    mesh.with_faces(cell, |faces| {
        for (face, &flux) in faces.iter().zip(fluxes) {
            let offset = scale(sub(face.point, centre), per_volume);
            carried = add_scaled(carried, offset, flux);
            (0..3).for_each(|i| moments[i] = add_scaled(moments[i], face.area, offset[i]));
        }
    });
    if determinant(moments) > DEGENERATE { solve_3x3(&moments, carried) } else { carried }
}

/// The mean of the corners' flux vectors `N⁻¹ q`, weighted by `|det T|`: exact for a uniform flow in any cell.
fn mean_at_corners(cell: &Cell, fluxes: &CellFluxes) -> Point {
    #[inline(always)]
    fn mean(shape: Shape, vertices: &[Point; 8], fluxes: &CellFluxes) -> Point {
        let (mut sum, mut weight) = ([0.0; 3], 0.0);
        for corner in 0..shape.vertex_count() {
            let (t, det) = edges(shape, corner, |vertex| vertices[vertex]);
            for edge in 0..shape.dimension() {
                sum = sub(sum, scale(t[edge], fluxes[corner][edge] * shares(shape, corner, edge)));
            }
            weight += det.abs();
        }
        scale(sum, 1.0 / weight)
    }
    // With the shape as a constant, the tables fold away.
    match cell.shape {
        Shape::Hexahedron => mean(Shape::Hexahedron, &cell.vertices, fluxes),
        shape => mean(shape, &cell.vertices, fluxes),
    }
}

/// The same, where every corner has the edges of the first, but for their signs.
#[inline]
pub fn mean_in_parallelepiped(mesh: &Mesh, cell: usize, fluxes: &CellFluxes) -> Point {
    #[inline(always)]
    fn mean(shape: Shape, mesh: &Mesh, cell: usize, fluxes: &CellFluxes) -> Point {
        let vertices = mesh.vertices(cell);
        let ((t, det), mut sum) = (edges(shape, 0, |vertex| mesh.points[vertices[vertex] as usize]), [0.0; 3]);
        for axis in 0..shape.dimension() {
            let through =
                |face: usize| shape.faces()[face].iter().map(|&corner| fluxes[corner as usize][axis]).sum::<f64>();
            sum = add(sum, scale(t[axis], through(2 * axis + 1) - through(2 * axis)));
        }
        scale(sum, 0.5 / det.abs())
    }
    match mesh.dimension {
        2 => mean(Shape::Quadrilateral, mesh, cell, fluxes),
        _ => mean(Shape::Hexahedron, mesh, cell, fluxes),
    }
}
