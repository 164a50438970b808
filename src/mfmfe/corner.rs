//! The one kernel of all cell shapes. At a corner, with outward sub-face fluxes `q`,
//!
//! ```text
//! M q / ρ = p_cell − p_subface + ρ (s − c)·g          M = μ R K⁻¹ N⁻¹
//! ```
//!
//! - `T` has the edges that leave the corner as columns. Sub-face `i` is the one that edge `i` leaves.
//! - `N = −W |det T| T⁻¹` has the sub-faces' outward area vectors as rows; `W` is 1/2 for an edge, 1/6 for a triangle
//!   and 1/4 for a quadrilateral.
//! - `c` is the mean of the cell's vertices, and `s` the point at which a sub-face sees pressure.
//! - `R` has the rows `s − c` in the non-symmetric rule. In the symmetric rule it is `−Tᵀ/2`, or `−Tᵀ/(d+1)` on simplices.

use std::ops::{Add, Mul};

use super::medium::Medium;
use super::rule::Rule;
use super::tensor;
use crate::mesh::vector::{add, add_scaled, cross, dot, norm, scale, sub};
use crate::mesh::{Cell, FaceIndex, Mesh, Point, Shape};

/// The columns of `T`, completed by the unit z vector in 2D, and `det T`.
#[inline(always)]
pub fn edges(shape: Shape, corner: usize, vertex: impl Fn(usize) -> Point) -> ([Point; 3], f64) {
    let (ends, origin) = (shape.corners()[corner].ends, vertex(corner));
    let edge = |i: usize| sub(vertex(ends[i] as usize), origin);
    let t = [edge(0), edge(1), if shape.dimension() == 3 { edge(2) } else { [0.0, 0.0, 1.0] }];
    (t, dot(t[0], cross(t[1], t[2])))
}

/// `1/W` for the sub-face that `edge` leaves.
#[inline(always)]
pub fn shares(shape: Shape, corner: usize, edge: usize) -> f64 {
    match shape.faces()[shape.corners()[corner].faces[edge] as usize].len() {
        2 => 2.0,
        3 => 6.0,
        _ => 4.0,
    }
}

/// A row of `N`, for unit thickness.
pub fn sub_face_area(cell: &Cell, corner: usize, edge: usize) -> Point {
    let (t, det) = edges(cell.shape, corner, |vertex| cell.vertices[vertex]);
    scale(cross(t[(edge + 1) % 3], t[(edge + 2) % 3]), -det.signum() / shares(cell.shape, corner, edge))
}

/// A corner's weight in the trapezoidal rule: `|det T|` times the reference volume over the number of vertices.
pub fn corner_volume(cell: &Cell, corner: usize) -> f64 {
    let reference = match cell.shape {
        Shape::Triangle | Shape::Wedge => 1.0 / 2.0,
        Shape::Tetrahedron => 1.0 / 6.0,
        _ => 1.0,
    };
    edges(cell.shape, corner, |vertex| cell.vertices[vertex]).1.abs() * reference / cell.shape.vertex_count() as f64
}

/// Whether the sub-faces of a face see pressure at points of their own, and not all at its centre. They do on a
/// simplex, and on the sides of a wedge. Both cells must use the same points, so unlike neighbours take the centre.
#[inline(always)]
pub fn has_own_points(mesh: &Mesh, shape: Shape, face: FaceIndex) -> bool {
    let is_wedge_side = shape == Shape::Wedge && shape.faces()[face.face()].len() == 4;
    let other =
        || mesh.neighbour(face.cell(), face.face()).map(|other| other as usize).filter(|&other| mesh.is_plain(other));
    if shape.is_simplex() {
        return other().is_none_or(|other| mesh.shape(other).is_simplex());
    }
    // The first two vertices of a wedge's side are an edge of its triangle.
    let lies_alike = |other: usize| {
        let end = |point: u32| mesh.vertices(other).iter().position(|&vertex| vertex == point).map(|at| at / 3);
        let mut edge = mesh.face_vertices(face.cell(), face.face()).map(end);
        mesh.shape(other) == Shape::Wedge && edge.next() == edge.next()
    };
    is_wedge_side && other().is_none_or(lies_alike)
}

/// `s` less the corner's vertex. A point of its own is `(d·centre + vertex)/(d+1)` on a simplex. On a wedge it is the
/// same point of the triangle's edge, at half the wedge's height.
#[inline(always)]
pub fn pressure_point(mesh: &Mesh, (shape, cell): (Shape, usize), corner: usize, edge: usize) -> Point {
    let (vertices, meeting) = (mesh.vertices(cell), &shape.corners()[corner]);
    let face = meeting.faces[edge] as usize;
    let to = |vertex: u8| sub(mesh.points[vertices[vertex as usize] as usize], mesh.points[vertices[corner] as usize]);
    let has_own_point = has_own_points(mesh, shape, FaceIndex::new(cell, face));
    if has_own_point && shape == Shape::Wedge {
        let beside = meeting.ends[1 - edge];
        let far_edge = add(to(beside), to(shape.corners()[beside as usize].ends[2]));
        return add_scaled(scale(to(meeting.ends[2]), 1.0 / 3.0), far_edge, 1.0 / 6.0);
    }
    let ring = shape.faces()[face];
    let sum = ring.iter().fold([0.0; 3], |sum, &vertex| add(sum, to(vertex)));
    scale(sum, 1.0 / (ring.len() + usize::from(has_own_point)) as f64)
}

/// The constant part of a corner's equation.
pub struct CornerTerms {
    /// `M`.
    pub resistance: [[f64; 3]; 3],
    /// `(s − c)·g`.
    pub fall: [f64; 3],
}

impl CornerTerms {
    pub fn new(mesh: &Mesh, medium: &Medium, cell: usize, corner: usize) -> Self {
        match mesh.shape(cell) {
            Shape::Hexahedron => Self::of_shape(Shape::Hexahedron, mesh, medium, cell, corner),
            Shape::Tetrahedron => Self::of_shape(Shape::Tetrahedron, mesh, medium, cell, corner),
            shape => Self::of_shape(shape, mesh, medium, cell, corner),
        }
    }

    #[inline(always)]
    fn of_shape(shape: Shape, mesh: &Mesh, medium: &Medium, cell: usize, corner: usize) -> Self {
        let (d, vertices) = (shape.dimension(), &mesh.vertices(cell)[..shape.vertex_count()]);
        let vertex = |v: usize| mesh.points[vertices[v] as usize];
        let (t, det) = edges(shape, corner, vertex);
        let mut offsets = [[0.0; 3]; 3];
        if medium.scheme.rule == Rule::NonSymmetric || medium.has_gravity() {
            let sum = (0..vertices.len()).fold([0.0; 3], |sum, v| add(sum, sub(vertex(v), vertex(corner))));
            let centre = scale(sum, 1.0 / vertices.len() as f64);
            for i in 0..d {
                offsets[i] = sub(pressure_point(mesh, (shape, cell), corner, i), centre);
            }
        }
        let r = match medium.scheme.rule {
            Rule::NonSymmetric => offsets,
            Rule::Symmetric => t.map(|edge| scale(edge, -1.0 / if shape.is_simplex() { d as f64 + 1.0 } else { 2.0 })),
        };
        let permeability = match medium.at_corner {
            Some(at) => at(cell, Medium::corner_point(&mesh.cell(cell), corner)),
            None => medium.permeability[cell],
        };
        let inverse = tensor::inverse(&permeability, d);
        let factor = -medium.viscosity / (medium.thickness * det.abs());
        let mut resistance = [[0.0; 3]; 3];
        for j in 0..d {
            let column = scale(tensor::apply(&inverse, t[j]), factor * shares(shape, corner, j));
            for i in 0..d {
                resistance[i][j] = dot(r[i], column);
            }
        }
        Self { resistance, fall: offsets.map(|offset| dot(offset, medium.gravity)) }
    }
}

impl CornerTerms {
    /// With the barriers on its sub-faces. Those of a face lie side by side, and so share its resistance by area.
    pub fn with_barriers(mut self, mesh: &Mesh, medium: &Medium, cell: usize, corner: usize) -> Self {
        for edge in 0..if medium.barriers.is_empty() { 0 } else { mesh.dimension } {
            let face = FaceIndex::new(cell, mesh.shape(cell).corners()[corner].faces[edge] as usize);
            let Some(barrier) = medium.barriers.get(face).filter(|barrier| !barrier.is_closed()) else { continue };
            for other in 0..3 {
                self.resistance[edge][other] *= barrier.scale;
                self.resistance[other][edge] *= barrier.scale;
            }
            let share = norm(sub_face_area(&mesh.cell(cell), corner, edge)) / norm(mesh.face(face).area);
            self.resistance[edge][edge] += barrier.resistance / share;
        }
        self
    }
}

/// The pressure at a sub-face less that of its cell, in a fluid at rest: `−ln(1 − c weight)/c`, where `weight` is
/// `ρ (s − c)·g`. The paper stops at the series' first term; the others keep a compressible fluid at rest on any mesh.
/// Every part of the method takes gravity from here, for one number or for eight.
#[inline(always)]
pub fn rise<T: Copy + From<f64> + Add<Output = T> + Mul<Output = T>>(weight: T, compressibility: f64) -> T {
    let (x, mut series) = (T::from(compressibility) * weight, T::from(1.0 / 5.0));
    for n in [4.0, 3.0, 2.0, 1.0] {
        series = T::from(1.0 / n) + x * series;
    }
    weight * series
}
