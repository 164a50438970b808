//! Integrals over cells and faces.
//!
//! The rules have positive weights and the symmetry of their shape, so the order of a cell's nodes does not matter.

use std::sync::LazyLock;

use super::cell::{Cell, NO_MAP};
use super::shape::Shape;
use super::vector::{Point, add, add_scaled, cross, determinant, scale, sub};

/// Reference points, and weights that sum to the reference cell's measure.
type Rule = Vec<(Point, f64)>;

/// Gauss-Legendre on [0, 1].
fn line(points: usize) -> Rule {
    let pair = |offset: f64, weight| [([0.5 - offset, 0.0, 0.0], weight), ([0.5 + offset, 0.0, 0.0], weight)];
    if points == 2 {
        pair((1.0_f64 / 12.0).sqrt(), 0.5).to_vec()
    } else {
        [&pair(0.15_f64.sqrt(), 5.0 / 18.0)[..], &[([0.5, 0.0, 0.0], 4.0 / 9.0)]].concat()
    }
}

/// Six points of degree 4, or Radon's seven of degree 5.
fn triangle(points: usize) -> Rule {
    let orbit = |a: f64, w: f64| [[a, a], [a, 1.0 - 2.0 * a], [1.0 - 2.0 * a, a]].map(|[u, v]| ([u, v, 0.0], w / 2.0));
    if points == 2 {
        return [orbit(0.445948490915965, 0.2233815896780115), orbit(0.09157621350977074, 0.10995174365532187)]
            .concat();
    }
    let mut rule =
        [-15_f64.sqrt(), 15_f64.sqrt()].map(|root| orbit((6.0 + root) / 21.0, (155.0 + root) / 1200.0)).concat();
    rule.push(([1.0 / 3.0, 1.0 / 3.0, 0.0], 9.0 / 80.0));
    rule
}

/// Eight points of degree 3, or fourteen of degree 5.
fn tetrahedron(points: usize) -> Rule {
    let orbit = |a: f64, weight: f64| {
        let b = 1.0 - 3.0 * a;
        [[a, a, a], [b, a, a], [a, b, a], [a, a, b]].map(|point| (point, weight / 6.0))
    };
    if points == 2 {
        return [orbit(0.3281633025163817, 0.1362178425370874), orbit(0.1080472498984286, 0.1137821574629126)].concat();
    }
    let mut rule =
        [orbit(0.3108859192633006, 0.11268792571801585), orbit(0.09273525031089122, 0.07349304311636196)].concat();
    let (a, b) = (0.04550370412564965, 0.5 - 0.04550370412564965);
    let mid_edge = [[a, a, b], [a, b, a], [b, a, a], [b, b, a], [b, a, b], [a, b, b]];
    rule.extend(mid_edge.map(|point| (point, 0.042546020777081466 / 6.0)));
    rule
}

/// The product of `base` with a line along `axis`.
fn extrude(base: &Rule, axis: usize, points: usize) -> Rule {
    let mut rule = Vec::new();
    for ([height, ..], factor) in line(points) {
        for &(mut point, weight) in base {
            point[axis] = height;
            rule.push((point, weight * factor));
        }
    }
    rule
}

fn rule(shape: Shape, points: usize) -> &'static [(Point, f64)] {
    static RULES: LazyLock<[[Rule; 5]; 2]> = LazyLock::new(|| {
        [2, 3].map(|n| {
            Shape::ALL.map(|shape| match shape {
                Shape::Triangle => triangle(n),
                Shape::Quadrilateral => extrude(&line(n), 1, n),
                Shape::Tetrahedron => tetrahedron(n),
                Shape::Hexahedron => extrude(&extrude(&line(n), 1, n), 2, n),
                Shape::Wedge => extrude(&triangle(n), 2, n),
                Shape::Pyramid | Shape::Polygon | Shape::Polyhedron => unreachable!("{NO_MAP}"),
            })
        })
    });
    &RULES[points - 2][shape as usize]
}

impl Cell {
    /// Visits each point and weight of a rule with 2 or 3 Gauss points a direction, or of like degree: 3 or 5.
    #[inline]
    pub fn quadrature(&self, points_a_direction: usize, mut visit: impl FnMut(Point, f64)) {
        let map = self.map();
        for &(reference, weight) in rule(self.shape, points_a_direction) {
            let (offset, jacobian) = map.at(reference);
            visit(add(self.vertices[0], offset), weight * determinant(jacobian));
        }
    }

    /// Visits each point of a rule of degree 5 on a face, with the outward area vector times the weight, and the
    /// values of the shape functions of the face's vertices, in the order of [`Shape::faces`].
    pub fn face_quadrature(&self, face: usize, visit: impl FnMut(Point, Point, [f64; 4])) {
        patch_quadrature(&self.face_corners(face)[..self.shape.faces()[face].len()], visit);
    }
}

/// As [`Cell::face_quadrature`], for the edge, the triangle or the bilinear patch with these corners.
pub fn patch_quadrature(corners: &[Point], mut visit: impl FnMut(Point, Point, [f64; 4])) {
    static LINE: LazyLock<Rule> = LazyLock::new(|| line(3));
    let origin = corners[0];
    let to = |k: usize| sub(corners[k], origin);
    match corners.len() {
        2 => {
            for &([u, ..], weight) in LINE.iter() {
                let area = scale([to(1)[1], -to(1)[0], 0.0], weight);
                visit(add_scaled(origin, to(1), u), area, [1.0 - u, u, 0.0, 0.0]);
            }
        }
        3 => {
            for &([u, v, _], weight) in rule(Shape::Triangle, 3) {
                let point = add(origin, add_scaled(scale(to(1), u), to(2), v));
                visit(point, scale(cross(to(1), to(2)), weight), [1.0 - u - v, u, v, 0.0]);
            }
        }
        _ => {
            let twist = sub(sub(to(2), to(3)), to(1));
            for &([u, v, _], weight) in rule(Shape::Quadrilateral, 3) {
                let (along_u, along_v) = (add_scaled(to(1), twist, v), add_scaled(to(3), twist, u));
                let point = add(origin, add_scaled(scale(to(1), u), along_v, v));
                let values = [(1.0 - u) * (1.0 - v), u * (1.0 - v), u * v, (1.0 - u) * v];
                visit(point, scale(cross(along_u, along_v), weight), values);
            }
        }
    }
}
