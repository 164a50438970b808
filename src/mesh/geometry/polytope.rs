//! The geometry of a cell of any shape, from the rings of its faces alone. It need not be convex.
//!
//! Its measures are sums over the cones from one point to each face, with their signs.

use std::f64::consts::{PI, TAU};

use super::cell::Cell;
use super::inside::{add_crossings, stretches_within};
use super::ring::{self, Face, around, edges, patches};
use super::shape::Shape;
use super::vector::{Bounds, Point, add, add_scaled, cross, determinant, dot, greater, max_norm, norm, scale, sub};

/// A direction that lies in no face of any likely mesh.
const ASKEW: Point = [0.538_516_480_713_450_4, 0.412_310_562_561_766, 0.734_846_922_834_953_5];
/// The faces of a cell close if the sum of their area vectors is within this share of its surface.
const CLOSED: f64 = 1e-7;

/// A polygon or a polyhedron.
#[derive(Clone, Debug, Default)]
pub struct Polytope {
    pub dimension: usize,
    /// The rings of the faces, one after another.
    pub corners: Vec<Point>,
    /// How many corners each ring has.
    pub sizes: Vec<u32>,
}

/// Why the faces of a cell enclose no proper volume.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Flaw {
    /// A face, or the outline of a 2D cell, crosses itself; or the cell is inside out.
    Tangled,
    /// A face is missing.
    Open,
    Flat,
}

/// The solid angle of a triangle, seen from the origin (van Oosterom and Strackee, 1983).
fn solid_angle([a, b, c]: [Point; 3]) -> f64 {
    let [x, y, z] = [a, b, c].map(norm);
    2.0 * determinant([a, b, c]).atan2(x * y * z + dot(a, b) * z + dot(b, c) * x + dot(c, a) * y)
}

/// The share of all directions from `point` in which a patch lies, negative if it is seen from outside.
fn share_of_view(patch: &[Point], point: Point) -> f64 {
    let to = |k: usize| sub(patch[k], point);
    match patch.len() {
        2 => cross(to(0), to(1))[2].atan2(dot(to(0), to(1))) / TAU,
        3 => solid_angle([0, 1, 2].map(to)) / (4.0 * PI),
        _ => {
            // In barycentric coordinates the patch is λ₀λ₂ = λ₁λ₃. It looks like the two triangles on its far side.
            let halves = [[[0, 1, 2], [0, 2, 3]], [[0, 1, 3], [1, 2, 3]]].map(|pair| pair.map(|half| half.map(to)));
            let [odd, even] = halves.map(|[one, other]| determinant(one) * determinant(other));
            halves[usize::from(even > odd)].map(solid_angle).iter().sum::<f64>() / (4.0 * PI)
        }
    }
}

impl Polytope {
    pub fn new(dimension: usize) -> Self {
        Self { dimension, ..Self::default() }
    }

    pub fn add_face(&mut self, ring: impl Iterator<Item = Point>) {
        let before = self.corners.len();
        self.corners.extend(ring);
        self.sizes.push((self.corners.len() - before) as u32);
    }

    pub fn rings(&self) -> impl Iterator<Item = &[Point]> + Clone {
        self.sizes.iter().scan(&self.corners[..], |rest, &size| rest.split_off(..size as usize))
    }

    pub fn faces(&self) -> impl Iterator<Item = Face> {
        self.rings().map(Face::of)
    }

    pub fn edges(&self) -> impl Iterator<Item = [Point; 2]> + Clone {
        self.rings().flat_map(edges)
    }

    pub fn bounds(&self) -> Bounds {
        Bounds::of(self.corners.iter().copied())
    }

    /// The same, moved so that `origin` is at 0. A small cell far away then keeps its digits.
    fn seen_from(&self, origin: Point) -> Self {
        Self { corners: self.corners.iter().map(|&corner| sub(corner, origin)).collect(), ..self.clone() }
    }

    /// Any point of the cell's own.
    fn anchor(&self) -> Point {
        self.corners.first().copied().unwrap_or_default()
    }

    /// In 2D, the area. It is negative if the cell is inside out.
    pub fn volume(&self) -> f64 {
        let near = self.seen_from(self.anchor());
        near.faces().map(|face| dot(face.point, face.area)).sum::<f64>() / self.dimension as f64
    }

    /// Visits the triangles or tetrahedra from `apex` to the faces. Their volumes, with signs, add up to the cell's.
    fn cones(&self, apex: Point, mut visit: impl FnMut(Cell)) {
        let mut cone = |shape, base: &[Point]| {
            let mut vertices = [apex; 8];
            vertices[1..=base.len()].copy_from_slice(base);
            visit(Cell { shape, vertices });
        };
        for ring in self.rings() {
            match ring.len() {
                2 => cone(Shape::Triangle, ring),
                3 => cone(Shape::Tetrahedron, ring),
                _ => {
                    let middle = Face::of(ring).point;
                    around(ring).for_each(|[a, b]| cone(Shape::Tetrahedron, &[middle, a, b]));
                }
            }
        }
    }

    /// Of a cell with no volume, some point of it.
    pub fn centroid(&self) -> Point {
        let (mut moment, mut volume, near) = ([0.0; 3], 0.0, self.seen_from(self.anchor()));
        near.cones([0.0; 3], |cone| {
            moment = add_scaled(moment, cone.centre(), cone.volume());
            volume += cone.volume();
        });
        let centroid = scale(moment, 1.0 / volume);
        add(self.anchor(), if near.bounds().contains(centroid) { centroid } else { [0.0; 3] })
    }

    /// Visits each point and weight of a rule of degree 3 or 5, for 2 or 3 points a direction.
    pub fn quadrature(&self, points_a_direction: usize, mut visit: impl FnMut(Point, f64)) {
        let centre = self.centroid();
        let mut moved = |offset, weight| visit(add(centre, offset), weight);
        self.seen_from(centre).cones([0.0; 3], |cone| cone.quadrature(points_a_direction, &mut moved));
    }

    pub fn shortest_edge(&self) -> f64 {
        self.edges().map(|[a, b]| norm(sub(b, a))).fold(f64::INFINITY, f64::min)
    }

    /// The volume over the area of the largest face.
    pub fn thickness(&self) -> f64 {
        self.volume() / self.faces().map(|face| norm(face.area)).fold(0.0, greater)
    }

    /// A few units in the last place of the coordinates.
    pub fn round_off(&self) -> f64 {
        8.0 * f64::EPSILON * self.corners.iter().fold(0.0, |most, &corner| greater(most, max_norm(corner)))
    }

    /// The distance below which two positions in this cell count as one.
    pub fn tolerance(&self) -> f64 {
        1e-10 * self.thickness() + self.round_off()
    }

    pub fn flaw(&self) -> Option<Flaw> {
        let round_off = self.round_off();
        let crosses = match self.dimension {
            2 => ring::any_cross(self.edges(), [0.0, 0.0, 1.0], round_off),
            _ => self.rings().any(|ring| ring::crosses_itself(ring, round_off)),
        };
        let (gap, surface) =
            self.faces().fold(([0.0; 3], 0.0), |(sum, surface), face| (add(sum, face.area), surface + norm(face.area)));
        let least_gap = round_off * max_norm(self.bounds().size()).powi(self.dimension as i32 - 2);
        let (volume, least_volume) = (self.volume(), 0.25 * round_off * surface);
        if crosses {
            Some(Flaw::Tangled)
        } else if norm(gap) > CLOSED * surface + 4.0 * least_gap {
            Some(Flaw::Open)
        } else if volume < -least_volume {
            Some(Flaw::Tangled)
        } else {
            (volume <= least_volume).then_some(Flaw::Flat)
        }
    }

    /// A test of whether a point, given by its offset from `origin`, is in the cell or within `tolerance` of it.
    ///
    /// The faces wind once round a point inside. One on the surface is moved off it: inwards, and both ways across it.
    fn test_from(&self, origin: Point, tolerance: f64) -> impl Fn(Point) -> bool {
        let near = self.seen_from(origin);
        let (centre, inwards) = (near.centroid(), (4.0 * tolerance / near.thickness()).min(0.5));
        let askew = if self.dimension == 2 { [ASKEW[0], ASKEW[1], 0.0] } else { ASKEW };
        move |offset| {
            let is_inside = |point: Point| {
                let mut turns = 0.0;
                near.rings().for_each(|ring| patches(ring, |patch| turns += share_of_view(patch, point)));
                (turns - 1.0).abs() < 0.5
            };
            is_inside(add_scaled(offset, sub(centre, offset), inwards))
                || [2.0, -2.0].iter().any(|way| is_inside(add_scaled(offset, askew, way * tolerance)))
        }
    }

    /// Whether the point lies in the cell or on its boundary, to round-off.
    pub fn contains(&self, point: Point) -> bool {
        self.bounds().padded().contains(point)
            && self.test_from(self.anchor(), self.tolerance())(sub(point, self.anchor()))
    }

    /// As [`Cell::clip`].
    pub fn clip(&self, a: Point, b: Point) -> Vec<[f64; 2]> {
        let (direction, mut cuts) = (sub(b, a), Vec::new());
        self.rings().for_each(|ring| patches(ring, |patch| add_crossings(patch, a, direction, &mut cuts)));
        let tolerance = self.tolerance() + 4.0 * f64::EPSILON * max_norm(direction);
        let (holds, start, near) =
            (self.test_from(self.anchor(), tolerance), sub(a, self.anchor()), self.bounds().padded());
        stretches_within(cuts, 8.0 * tolerance / norm(direction), |t| {
            near.contains(add_scaled(a, direction, t)) && holds(add_scaled(start, direction, t))
        })
    }
}
