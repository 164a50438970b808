//! The directions along and across the layer that a cell lies in.

use std::collections::{BTreeMap, BTreeSet};

use super::piece::Piece;
use crate::mesh::geometry::ring::true_corners;
use crate::mesh::geometry::shape::Shape;
use crate::mesh::geometry::vector::{Point, add, add_scaled, cross, dot, norm, scale, sub};

/// An axis whose projection into a layer is shorter than this is normal to it.
const NORMAL_TO_LAYER: f64 = 1e-6;

/// Which faces of a hexahedron or a quadrilateral are its top and bottom.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Layering {
    /// The opposite faces that are most nearly level, as the nodes of a mesh file come in any order.
    #[default]
    MostLevel,
    /// Those across its last reference axis.
    LastAxis,
    /// The same, and the first axis of the layer follows the cell's first reference axis instead of x.
    CornerPoint,
    /// The same as `LastAxis`, in layers over a plan. A polyhedron's first two sides are its bottom and its top.
    Surfaces,
}

/// `None` for a vector of no length.
#[inline]
fn unit(vector: Point) -> Option<Point> {
    (norm(vector) > 0.0).then(|| scale(vector, 1.0 / norm(vector)))
}

/// The one of `normals` that is nearest to the axis `up`, as a unit vector. Round-off does not decide a tie.
fn most_upright(normals: impl Iterator<Item = Point>, up: usize) -> Option<Point> {
    normals.filter_map(unit).reduce(|best, next| if next[up].abs() > best[up].abs() + 1e-9 { next } else { best })
}

/// The sum of the edges along each reference axis of a quadrilateral or a hexahedron. In 2D the third is z.
#[inline(always)]
fn mean_edges(shape: Shape, corners: &[Point]) -> [Point; 3] {
    let e = |from: usize, to: usize| sub(corners[to], corners[from]);
    let sum = |a, b, c, d| add(add(add(a, b), c), d);
    match shape.dimension() {
        2 => [add(e(0, 1), e(3, 2)), add(e(0, 3), e(1, 2)), [0.0, 0.0, 1.0]],
        _ => [
            sum(e(0, 1), e(3, 2), e(4, 5), e(7, 6)),
            sum(e(0, 3), e(1, 2), e(4, 7), e(5, 6)),
            sum(e(0, 4), e(1, 5), e(2, 6), e(3, 7)),
        ],
    }
}

impl Piece {
    /// Whether the cells are upright prisms between surfaces, numbered by level from the top.
    pub fn is_layered(&self) -> bool {
        self.layering == Layering::Surfaces
    }

    /// In a mesh that [`Self::is_layered`]. The other faces are walls.
    pub fn is_top_or_bottom(&self, cell: usize, face: usize) -> bool {
        self.side(cell, face) / 2 == if self.shape(cell) == Shape::Hexahedron { 2 } else { 0 }
    }

    /// A unit normal of the surface halfway between a cell's top and bottom, and the direction of a deck's i.
    #[inline]
    fn layer_normal(&self, cell: usize) -> Option<(Point, Option<Point>)> {
        let (shape, up) = (self.shape(cell), self.dimension - 1);
        let normal = match shape {
            Shape::Hexahedron if self.layering != Layering::MostLevel => {
                let [i, j, _] = mean_edges(Shape::Hexahedron, &self.cell(cell).vertices);
                return Some((unit(cross(i, j))?, if self.layering == Layering::CornerPoint { unit(i) } else { None }));
            }
            Shape::Quadrilateral | Shape::Hexahedron => {
                let edges = mean_edges(shape, self.cell(cell).points());
                let across = |axis: usize| cross(edges[(axis + 1) % 3], edges[(axis + 2) % 3]);
                let lowest = if self.layering == Layering::MostLevel { 0 } else { up };
                most_upright((lowest..=up).rev().map(across), up)
            }
            Shape::Wedge => {
                let x = self.cell(cell).vertices;
                let edge = |to: usize| add(sub(x[to], x[0]), sub(x[to + 3], x[3]));
                unit(cross(edge(1), edge(2)))
            }
            Shape::Polygon => {
                let ring: Vec<Point> = self.vertices(cell).iter().map(|&point| self.points[point as usize]).collect();
                let corners = Some(true_corners(&ring).collect::<Vec<_>>()).filter(|corners| corners.len() == 4)?;
                let [first, second, z] = mean_edges(Shape::Quadrilateral, &corners);
                most_upright([cross(z, first), cross(second, z)].into_iter(), up)
            }
            Shape::Polyhedron if self.is_layered() => {
                let ends = self.face_areas(cell).enumerate().filter(|&(face, _)| self.is_top_or_bottom(cell, face));
                unit(ends.fold([0.0; 3], |sum, (_, area)| add_scaled(sum, area, area[2].signum())))
            }
            Shape::Polyhedron => most_upright(self.prism_axes(cell).into_iter(), up),
            Shape::Triangle | Shape::Tetrahedron | Shape::Pyramid => None,
        };
        Some((normal?, None))
    }

    /// For each pair of a polyhedron's sides that are the ends of a prism, the difference of their area vectors.
    /// The ends face away from each other, and each has an edge in common with all the remaining sides.
    fn prism_axes(&self, cell: usize) -> Vec<Point> {
        let mut sides = BTreeMap::<usize, (Point, BTreeSet<u32>)>::new();
        for (face, area) in self.face_areas(cell).enumerate() {
            let (sum, nodes) = sides.entry(self.side(cell, face)).or_default();
            *sum = add(*sum, area);
            nodes.extend(self.face_vertices(cell, face));
        }
        let sides: Vec<_> = sides.into_values().collect();
        let meets_all_but = |end: usize, other: usize| {
            let mut rest = (0..sides.len()).filter(|&side| side != end && side != other);
            rest.all(|side| sides[side].1.intersection(&sides[end].1).count() >= 2)
        };
        let pairs = (0..sides.len()).flat_map(|one| (0..one).map(move |other| (one, other)));
        let ends = pairs.filter(|&(one, other)| {
            dot(sides[one].0, sides[other].0) < 0.0 && meets_all_but(one, other) && meets_all_but(other, one)
        });
        ends.map(|(one, other)| sub(sides[one].0, sides[other].0)).collect()
    }

    /// The orthonormal axes of a cell's layer, or `None` if the cell has no top and bottom. In 3D the first two lie
    /// in the layer and the third points up across it. In 2D they are along the layer, up across it, and z.
    pub fn layer_axes(&self, cell: usize) -> Option<[Point; 3]> {
        let (normal, along_i) = self.layer_normal(cell)?;
        let normal = scale(normal, if normal[self.dimension - 1] < 0.0 { -1.0 } else { 1.0 });
        if self.dimension == 2 {
            return Some([[normal[1], -normal[0], 0.0], normal, [0.0, 0.0, 1.0]]);
        }
        let in_layer = |direction: Point| {
            let projected = add_scaled(direction, normal, -dot(direction, normal));
            if norm(projected) > NORMAL_TO_LAYER { unit(projected) } else { None }
        };
        let first =
            along_i.and_then(in_layer).or_else(|| in_layer([1.0, 0.0, 0.0])).or_else(|| in_layer([0.0, 1.0, 0.0]))?;
        Some([first, cross(normal, first), normal])
    }
}
