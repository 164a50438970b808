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
fn unit(vector: Point) -> Option<Point> {
    (norm(vector) > 0.0).then(|| scale(vector, 1.0 / norm(vector)))
}

/// The one of `normals` that is nearest to the axis `up`, as a unit vector. Round-off does not decide a tie.
fn most_upright(normals: impl Iterator<Item = Point>, up: usize) -> Option<Point> {
    normals.filter_map(unit).reduce(|best, next| if next[up].abs() > best[up].abs() + 1e-9 { next } else { best })
}

/// The sum of the edges along each reference axis of a quadrilateral or a hexahedron. In 2D the third is z.
fn mean_edges(shape: Shape, corners: &[Point]) -> [Point; 3] {
    let sum =
        |edges: &[[usize; 2]]| edges.iter().map(|&[from, to]| sub(corners[to], corners[from])).fold([0.0; 3], add);
    match shape.dimension() {
        2 => [sum(&[[0, 1], [3, 2]]), sum(&[[0, 3], [1, 2]]), [0.0, 0.0, 1.0]],
        _ => [
            sum(&[[0, 1], [3, 2], [4, 5], [7, 6]]),
            sum(&[[0, 3], [1, 2], [4, 7], [5, 6]]),
            sum(&[[0, 4], [1, 5], [2, 6], [3, 7]]),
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

    /// A unit normal of the surface halfway between a cell's top and bottom.
    fn layer_normal(&self, cell: usize) -> Option<Point> {
        let (shape, up) = (self.shape(cell), self.dimension - 1);
        match shape {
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
        }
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
        let normal = self.layer_normal(cell)?;
        let normal = scale(normal, if normal[self.dimension - 1] < 0.0 { -1.0 } else { 1.0 });
        if self.dimension == 2 {
            return Some([[normal[1], -normal[0], 0.0], normal, [0.0, 0.0, 1.0]]);
        }
        let along_i = (self.layering == Layering::CornerPoint && self.shape(cell) == Shape::Hexahedron)
            .then(|| unit(mean_edges(Shape::Hexahedron, self.cell(cell).points())[0]));
        let directions = along_i.flatten().into_iter().chain([[1.0, 0.0, 0.0], [0.0, 1.0, 0.0]]);
        let mut projected = directions.map(|direction| add_scaled(direction, normal, -dot(direction, normal)));
        let first = unit(projected.find(|&vector| norm(vector) > NORMAL_TO_LAYER)?)?;
        Some([first, cross(normal, first), normal])
    }
}
