//! A face, given as the ring of its corners: counter-clockwise seen from outside, or in 2D the two ends of an edge.
//!
//! The surface within four corners is bilinear, as on a hexahedron. Within more, it is the fan of triangles about the
//! face's point. All of this depends on the ring alone, so the two cells of a face agree on it.

use super::quadrature::patch_quadrature;
use super::vector::{Point, add, add_scaled, cross, dot, norm, scale, sub};

/// A ring runs straight through a node at which it turns by less than this, in radians.
const STRAIGHT: f64 = 1e-4;

/// The geometry of a face. Its two cells have the same point, and opposite area vectors.
#[derive(Clone, Copy, Debug)]
pub struct Face {
    /// The integral of the outward normal. In 2D, for a unit thickness.
    pub area: Point,
    pub point: Point,
}

/// Each item with the next, and the last with the first.
pub fn around<T: Copy>(ring: &[T]) -> impl Iterator<Item = [T; 2]> + Clone + '_ {
    (0..ring.len()).map(|k| [ring[k], ring[if k + 1 < ring.len() { k + 1 } else { 0 }]])
}

/// The edges of a face. In 2D, the face itself.
pub fn edges<T: Copy>(ring: &[T]) -> impl Iterator<Item = [T; 2]> + Clone + '_ {
    around(ring).take(if ring.len() == 2 { 1 } else { ring.len() })
}

/// Leaves one of the equal items that follow each other in a ring.
pub fn drop_repeats<T: PartialEq>(ring: &mut Vec<T>) {
    ring.dedup();
    if ring.len() > 1 && ring.first() == ring.last() {
        ring.pop();
    }
}

pub fn mean(points: impl Iterator<Item = Point>) -> Point {
    let (sum, count) = points.fold(([0.0; 3], 0.0), |(sum, count), point| (add(sum, point), count + 1.0));
    scale(sum, 1.0 / count)
}

/// The corners of a polygon that are left without those at which it runs straight.
pub fn true_corners(ring: &[Point]) -> impl Iterator<Item = Point> + Clone + '_ {
    let turns = |&k: &usize| {
        let before = sub(ring[k], ring[(k + ring.len() - 1) % ring.len()]);
        let after = sub(ring[(k + 1) % ring.len()], ring[k]);
        norm(cross(before, after)) > STRAIGHT * dot(before, after)
    };
    (0..ring.len()).filter(turns).map(|k| ring[k])
}

/// The area vectors of the triangles from `apex` to each edge.
fn fan(ring: &[Point], apex: Point) -> impl Iterator<Item = Point> + Clone + '_ {
    around(ring).map(move |[a, b]| scale(cross(sub(a, apex), sub(b, apex)), 0.5))
}

/// The point of a polygon: the mean of three or four true corners, as in the corner kernel, and else the centroid.
fn polygon_point(ring: &[Point], area: Point) -> Point {
    if ring.len() <= 4 {
        return mean(ring.iter().copied());
    } else if (3..=4).contains(&true_corners(ring).count()) {
        return mean(true_corners(ring));
    }
    let middle = mean(ring.iter().copied());
    if dot(area, area) == 0.0 {
        return middle;
    }
    around(ring).zip(fan(ring, middle)).fold(middle, |sum, ([a, b], part)| {
        add_scaled(sum, add(sub(a, middle), sub(b, middle)), dot(part, area) / (3.0 * dot(area, area)))
    })
}

impl Face {
    /// It has the same bits wherever the ring starts, and whichever way it runs, but for the area's sign.
    pub fn of(ring: &[Point]) -> Self {
        if let [a, b] = *ring {
            return Self { area: [b[1] - a[1], a[0] - b[0], 0.0], point: scale(add(a, b), 0.5) };
        }
        let count = ring.len();
        let first = (1..count).fold(0, |least, k| if ring[k] < ring[least] { k } else { least });
        let forwards = ring[(first + 1) % count] < ring[(first + count - 1) % count];
        let step = if forwards { 1 } else { count - 1 };
        let offsets: Vec<Point> = (0..count).map(|k| sub(ring[(first + k * step) % count], ring[first])).collect();
        let area = fan(&offsets, [0.0; 3]).fold([0.0; 3], add);
        Self {
            area: scale(area, if forwards { 1.0 } else { -1.0 }),
            point: add(ring[first], polygon_point(&offsets, area)),
        }
    }
}

/// Visits the parts of a face's surface, each of 2, 3 or 4 corners.
pub fn patches(ring: &[Point], mut visit: impl FnMut(&[Point])) {
    if ring.len() <= 4 {
        return visit(ring);
    }
    let apex = Face::of(ring).point;
    around(ring).for_each(|[a, b]| visit(&[apex, a, b]));
}

/// Visits the points of a rule of degree 5 on a face, each with the outward area vector times its weight.
pub fn quadrature(ring: &[Point], mut visit: impl FnMut(Point, Point)) {
    patches(ring, |patch| patch_quadrature(patch, |point, area, _| visit(point, area)));
}

/// Whether a ring is wider than `round_off` anywhere.
pub fn has_area(ring: &[Point], round_off: f64) -> bool {
    let length: f64 = edges(ring).map(|[a, b]| norm(sub(b, a))).sum();
    if ring.len() == 2 { length > 0.0 } else { fan(ring, ring[0]).map(norm).sum::<f64>() > 0.25 * round_off * length }
}

/// Whether two of the edges cross by more than `round_off`, seen along the unit vector `normal`.
pub fn any_cross(edges: impl Iterator<Item = [Point; 2]> + Clone, normal: Point, round_off: f64) -> bool {
    let parts = |[a, b]: [Point; 2], ends: [Point; 2]| {
        let [one, other] = ends.map(|end| dot(cross(sub(b, a), sub(end, a)), normal));
        one * other < 0.0 && one.abs().min(other.abs()) > round_off * norm(sub(b, a))
    };
    let later = |k: usize| edges.clone().skip(k + 1);
    edges.clone().enumerate().any(|(k, one)| later(k).any(|other| parts(one, other) && parts(other, one)))
}

/// Whether a face of a 3D cell crosses itself, like a figure of eight.
pub fn crosses_itself(ring: &[Point], round_off: f64) -> bool {
    // The two loops of an eight may cancel, so each triangle counts with the sign of the largest.
    let largest = fan(ring, ring[0]).fold([0.0; 3], |most, part| if norm(part) > norm(most) { part } else { most });
    let area = fan(ring, ring[0]).fold([0.0; 3], add);
    let normal = if norm(area) > 1e-3 * norm(largest) { area } else { largest };
    ring.len() > 3 && any_cross(around(ring), scale(normal, 1.0 / norm(normal)), round_off)
}

/// The distance from a point to a patch of 3 or 4 corners. Beyond the patch's edges it may be overestimated.
fn distance_to_patch(patch: &[Point], point: Point) -> f64 {
    const GAUSS_NEWTON_STEPS: usize = 8;
    let to = |k: usize| sub(patch[k], patch[0]);
    let (e, f, target) = (to(1), to(patch.len() - 1), sub(point, patch[0]));
    let twist = if patch.len() == 4 { sub(sub(to(2), e), f) } else { [0.0; 3] };
    let miss = |u: f64, v: f64| sub(target, add_scaled(scale(e, u), add_scaled(f, twist, u), v));
    let (mut u, mut v) = (0.5, 0.5);
    for _ in 0..GAUSS_NEWTON_STEPS {
        let (along_u, along_v, rest) = (add_scaled(e, twist, v), add_scaled(f, twist, u), miss(u, v));
        let normal = cross(along_u, along_v);
        u = (u + dot(cross(rest, along_v), normal) / dot(normal, normal)).clamp(0.0, 1.0);
        v = (v + dot(cross(along_u, rest), normal) / dot(normal, normal)).clamp(0.0, 1.0);
    }
    let shrink = if patch.len() == 3 { (u + v).max(1.0) } else { 1.0 };
    norm(miss(u / shrink, v / shrink))
}

/// Whether a point is within `slack` of a convex face of a 3D cell.
pub fn lies_on(ring: &[Point], point: Point, slack: f64) -> bool {
    let mut is_near = false;
    patches(ring, |patch| is_near |= distance_to_patch(patch, point) <= slack);
    is_near
}
