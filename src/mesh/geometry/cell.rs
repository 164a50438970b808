//! The geometry of one cell: the image of its reference cell under a multilinear map.
//!
//! Everything is formed from differences of vertices, so a small cell far from the origin keeps its digits.

use super::ring::Face;
use super::shape::Shape;
use super::vector::{
    Bounds, Point, add, add_scaled, cross, determinant, dot, greater, lesser, max_norm, norm, scale, sub,
};
use crate::kernels::simd::unrolled;

pub(in crate::mesh) const NO_MAP: &str = "only the five shapes have a map";

/// The geometry of a cell of one of the five shapes. The vertices past the shape's count are unused.
#[derive(Clone, Copy, Debug)]
pub struct Cell {
    pub shape: Shape,
    pub vertices: [Point; 8],
}

/// `x(u, v, w) = vertex 0 + u U + v V + w W + uv UV + uw UW + vw VW + uvw UVW`. In 2D, `W` is the unit vector of z.
pub struct Map {
    linear: [Point; 3],
    /// `UV`, `UW`, `VW`, `UVW`.
    mixed: [Point; 4],
}

impl Map {
    /// The image of a reference point, less vertex 0, and the columns of the Jacobian there.
    #[inline]
    pub fn at(&self, [u, v, w]: Point) -> (Point, [Point; 3]) {
        let ([x_u, x_v, x_w], [x_uv, x_uw, x_vw, x_uvw]) = (self.linear, self.mixed);
        let (twist, side) = (add_scaled(x_uv, x_uvw, w), add_scaled(x_v, x_vw, w));
        let along_u = add_scaled(add_scaled(x_u, x_uw, w), twist, v);
        let along_w = add_scaled(add_scaled(x_w, x_vw, v), add_scaled(x_uw, x_uvw, v), u);
        let offset = add_scaled(add_scaled(scale(x_w, w), side, v), along_u, u);
        (offset, [along_u, add_scaled(side, twist, u), along_w])
    }
}

/// It is summed from the first corner, and so keeps its digits far from the origin.
#[inline(always)]
pub fn mean_of_corners(mut corners: impl ExactSizeIterator<Item = Point>) -> Point {
    let (count, first) = (corners.len(), corners.next().unwrap_or_default());
    add_scaled(first, corners.fold([0.0; 3], |sum, corner| add(sum, sub(corner, first))), 1.0 / count as f64)
}

impl Cell {
    /// The vertices in use.
    #[inline]
    pub fn points(&self) -> &[Point] {
        &self.vertices[..self.shape.vertex_count()]
    }

    #[inline]
    fn edge(&self, from: usize, to: usize) -> Point {
        sub(self.vertices[to], self.vertices[from])
    }

    #[inline]
    pub(in crate::mesh) fn map(&self) -> Map {
        let (e, zero, up) = (|from, to| self.edge(from, to), [0.0; 3], [0.0, 0.0, 1.0]);
        let (linear, mixed) = match self.shape {
            Shape::Triangle => ([e(0, 1), e(0, 2), up], [zero; 4]),
            Shape::Quadrilateral => ([e(0, 1), e(0, 3), up], [sub(e(3, 2), e(0, 1)), zero, zero, zero]),
            Shape::Tetrahedron => ([e(0, 1), e(0, 2), e(0, 3)], [zero; 4]),
            Shape::Wedge => ([e(0, 1), e(0, 2), e(0, 3)], [zero, sub(e(3, 4), e(0, 1)), sub(e(3, 5), e(0, 2)), zero]),
            Shape::Hexahedron => {
                let (bottom, top) = (sub(e(3, 2), e(0, 1)), sub(e(7, 6), e(4, 5)));
                ([e(0, 1), e(0, 3), e(0, 4)], [bottom, sub(e(4, 5), e(0, 1)), sub(e(4, 7), e(0, 3)), sub(top, bottom)])
            }
            Shape::Pyramid | Shape::Polygon | Shape::Polyhedron => unreachable!("{NO_MAP}"),
        };
        Map { linear, mixed }
    }

    /// The mean of the vertices.
    #[inline]
    pub fn centre(&self) -> Point {
        mean_of_corners(self.points().iter().copied())
    }

    /// The face's centre less the cell's vertex `origin`.
    #[inline(always)]
    fn face_offset(&self, ring: &[u8], origin: usize) -> Point {
        let mut sum = [0.0; 3];
        for &vertex in ring {
            sum = add(sum, self.edge(origin, vertex as usize));
        }
        scale(sum, 1.0 / ring.len() as f64)
    }

    /// The face with these vertices.
    #[inline(always)]
    fn face_of(&self, ring: &[u8]) -> Face {
        let e = |from: usize, to: usize| self.edge(ring[from] as usize, ring[to] as usize);
        let area = match ring.len() {
            2 => [e(0, 1)[1], -e(0, 1)[0], 0.0],
            3 => scale(cross(e(0, 1), e(0, 2)), 0.5),
            _ => scale(cross(e(0, 2), e(1, 3)), 0.5),
        };
        Face { area, point: add(self.vertices[ring[0] as usize], self.face_offset(ring, ring[0] as usize)) }
    }

    /// Each of the shape's faces, and then unused entries.
    pub fn faces(&self) -> [Face; 6] {
        let mut faces = [Face { area: [0.0; 3], point: [0.0; 3] }; 6];
        if self.shape == Shape::Hexahedron {
            // With constant indices, the tables fold away.
            unrolled!(face in [0 1 2 3 4 5] { faces[face] = self.face_of(Shape::Hexahedron.faces()[face]) });
        } else {
            faces.iter_mut().zip(self.shape.faces()).for_each(|(face, ring)| *face = self.face_of(ring));
        }
        faces
    }

    /// The vertices of a face, and then unused entries.
    #[inline]
    pub(super) fn face_corners(&self, face: usize) -> [Point; 4] {
        let ring = self.shape.faces()[face];
        std::array::from_fn(|k| self.vertices[ring[k.min(ring.len() - 1)] as usize])
    }

    /// The mean of a face's vertices.
    #[inline]
    pub fn face_centre(&self, face: usize) -> Point {
        self.face_of(self.shape.faces()[face]).point
    }

    /// The integral of the outward normal over a face. In 2D, per unit thickness.
    #[inline]
    pub fn face_area_vector(&self, face: usize) -> Point {
        self.face_of(self.shape.faces()[face]).area
    }

    /// The integral of the map's Jacobian: the area in 2D. It is negative if the cell is inside out.
    #[inline]
    pub fn volume(&self) -> f64 {
        let e = |from, to| self.edge(from, to);
        match self.shape {
            Shape::Triangle => 0.5 * cross(e(0, 1), e(0, 2))[2],
            Shape::Quadrilateral => 0.5 * cross(e(0, 2), e(1, 3))[2],
            Shape::Tetrahedron => determinant([e(0, 1), e(0, 2), e(0, 3)]) / 6.0,
            // Grandy, "Efficient computation of volume of hexahedral cells" (1997).
            Shape::Hexahedron => {
                (determinant([add(e(1, 6), e(0, 7)), e(3, 6), e(0, 2)])
                    + determinant([e(0, 7), add(e(3, 6), e(0, 5)), e(4, 6)])
                    + determinant([e(1, 6), e(0, 5), add(e(4, 6), e(0, 2))]))
                    / 12.0
            }
            // The flux of x through a bilinear face is its centre times its area vector.
            Shape::Wedge => {
                let flux = |ring: &&[u8]| dot(self.face_offset(ring, 0), self.face_of(ring).area);
                Shape::Wedge.faces().iter().map(flux).sum::<f64>() / 3.0
            }
            Shape::Pyramid | Shape::Polygon | Shape::Polyhedron => unreachable!("{NO_MAP}"),
        }
    }

    /// The edges that leave a vertex, in the order of its [`Corner`](crate::mesh::Corner); in 2D, then the unit vector of z.
    #[inline(always)]
    pub fn corner_edges(&self, vertex: usize) -> [Point; 3] {
        let ends = self.shape.corners()[vertex].ends;
        let third = if self.shape.dimension() == 2 { [0.0, 0.0, 1.0] } else { self.edge(vertex, ends[2] as usize) };
        [self.edge(vertex, ends[0] as usize), self.edge(vertex, ends[1] as usize), third]
    }

    /// The determinant of a corner's edges, signed so that it is positive in a valid cell.
    #[inline(always)]
    pub fn corner_determinant(&self, vertex: usize) -> f64 {
        let value = determinant(self.corner_edges(vertex));
        if self.shape.corners()[vertex].left_handed { -value } else { value }
    }

    #[inline]
    pub fn bounds(&self) -> Bounds {
        Bounds::of(self.points().iter().copied())
    }

    /// The lengths of the shortest and of the longest edge.
    pub fn edge_lengths(&self) -> (f64, f64) {
        let (mut least, mut most) = (f64::INFINITY, 0.0);
        for (vertex, corner) in self.shape.corners().iter().enumerate() {
            for &end in corner.ends[..self.shape.dimension()].iter().filter(|&&end| end as usize > vertex) {
                let edge = self.edge(vertex, end as usize);
                (least, most) = (lesser(least, dot(edge, edge)), greater(most, dot(edge, edge)));
            }
        }
        (least.sqrt(), most.sqrt())
    }

    /// The volume over the area of the largest face.
    pub(in crate::mesh) fn thickness(&self) -> f64 {
        self.volume() / (0..self.shape.faces().len()).map(|face| norm(self.face_area_vector(face))).fold(0.0, greater)
    }

    /// A few units in the last place of the coordinates.
    pub(in crate::mesh) fn round_off(&self) -> f64 {
        8.0 * f64::EPSILON * self.points().iter().fold(0.0, |most, &point| greater(most, max_norm(point)))
    }

    /// The distance below which two positions in this cell count as one.
    pub fn tolerance(&self) -> f64 {
        1e-10 * self.edge_lengths().0 + self.round_off()
    }

    /// Whether this is a parallelogram or a parallelepiped, to round-off.
    #[inline]
    pub fn is_parallelepiped(&self) -> bool {
        if !matches!(self.shape, Shape::Quadrilateral | Shape::Hexahedron) {
            return false;
        }
        let twist = self.map().mixed.iter().fold(0.0, |most, &term| greater(most, max_norm(term)));
        twist == 0.0 || twist <= self.tolerance()
    }

    /// Whether every corner is right-handed and higher than the round-off of the coordinates.
    #[inline]
    pub(in crate::mesh) fn is_valid(&self) -> bool {
        self.shape == Shape::Hexahedron && self.is_clearly_valid_hexahedron() || self.has_valid_corners()
    }

    /// A quicker test that most pass: no corner's face is larger than twice the square of the cell's extent.
    #[inline]
    fn is_clearly_valid_hexahedron(&self) -> bool {
        let (cell, mut least) = (Self { shape: Shape::Hexahedron, ..*self }, f64::INFINITY);
        unrolled!(vertex in [0 1 2 3 4 5 6 7] { least = lesser(least, cell.corner_determinant(vertex)) });
        let bounds = Bounds::of(self.vertices);
        let farthest = greater(max_norm(bounds.low), max_norm(bounds.high));
        least > 8.0 * f64::EPSILON * farthest * max_norm(bounds.size()).powi(2)
    }

    fn has_valid_corners(&self) -> bool {
        let corners = if self.shape.is_simplex() { 1 } else { self.shape.vertex_count() };
        let (round_off, mut is_valid) = (0.25 * self.round_off(), true);
        for vertex in 0..corners {
            let [a, b, c] = self.corner_edges(vertex);
            let (ab, bc, ca) = (cross(a, b), cross(b, c), cross(c, a));
            let third = if self.shape.dimension() == 2 { 0.0 } else { max_norm(ab) };
            is_valid &=
                self.corner_determinant(vertex) > round_off * greater(greater(max_norm(bc), max_norm(ca)), third);
        }
        is_valid
    }

    /// The scaled Jacobian: the least corner determinant over the product of that corner's edge lengths, relative
    /// to the regular cell of this shape. It is 1 at best, and falls to 0 as a corner flattens.
    pub fn worst_corner(&self) -> f64 {
        let regular = match self.shape {
            Shape::Triangle | Shape::Wedge => 0.75_f64.sqrt(),
            Shape::Tetrahedron => 0.5_f64.sqrt(),
            _ => 1.0,
        };
        let scaled = |k| self.corner_determinant(k) / self.corner_edges(k).map(norm).iter().product::<f64>();
        (0..self.shape.vertex_count()).map(scaled).fold(regular, lesser) / regular
    }
}
