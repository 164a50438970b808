//! Which points, and which stretches of a segment, lie in a cell.
//!
//! Faces are taken as they are, planar or bilinear, so neighbours leave no gap. Cells are closed, and grown by
//! [`Cell::tolerance`].

use super::cell::Cell;
use super::shape::Shape;
use super::vector::{Point, add, add_scaled, cross, dot, max_norm, norm, scale, sub};

/// The reference cell is a product of a simplex in this many first axes, and of [0, 1] in the others.
fn simplex_axes(shape: Shape) -> usize {
    match shape {
        Shape::Triangle | Shape::Wedge => 2,
        Shape::Tetrahedron => 3,
        _ => 1,
    }
}

/// Adds the values of `t` at which the line `a + t direction` meets the surface of a patch of 2, 3 or 4 corners.
/// A needless one does no harm.
pub fn add_crossings(patch: &[Point], a: Point, direction: Point, cuts: &mut Vec<f64>) {
    let (start, e) = (sub(patch[0], a), sub(patch[1], patch[0]));
    if patch.len() < 4 {
        let normal = cross(e, patch.get(2).map_or([0.0, 0.0, 1.0], |&third| sub(third, patch[0])));
        return cuts.push(dot(start, normal) / dot(direction, normal));
    }
    // The face is swept by the lines through start + u e, along f + u g. One of them meets the segment's
    // line where the two are coplanar, which is a quadratic in u.
    let f = sub(patch[3], patch[0]);
    let g = sub(sub(patch[2], patch[1]), f);
    let (across_f, across_g) = (cross(f, direction), cross(g, direction));
    let (c2, c1, c0) = (dot(e, across_g), dot(e, across_f) + dot(start, across_g), dot(start, across_f));
    let q = -0.5 * (c1 + (c1 * c1 - 4.0 * c2 * c0).sqrt().copysign(c1));
    for u in [c0 / q, q / c2] {
        let line = add_scaled(f, g, u);
        let normal = cross(direction, line);
        cuts.push(dot(cross(add_scaled(start, e, u), line), normal) / dot(normal, normal));
    }
}

/// The stretches of [0, 1], longer than `least`, that are inside a cell which they can enter or leave only at `cuts`.
pub fn stretches_within(mut cuts: Vec<f64>, least: f64, is_inside: impl Fn(f64) -> bool) -> Vec<[f64; 2]> {
    cuts.retain(|t| (0.0..=1.0).contains(t));
    cuts.extend([0.0, 1.0]);
    cuts.sort_by(f64::total_cmp);
    cuts.dedup();
    let mut stretches: Vec<[f64; 2]> = Vec::new();
    for pair in cuts.windows(2).filter(|pair| is_inside(0.5 * (pair[0] + pair[1]))) {
        match stretches.last_mut() {
            Some(last) if last[1] == pair[0] => last[1] = pair[1],
            _ => stretches.push([pair[0], pair[1]]),
        }
    }
    stretches.retain(|[from, to]| to - from > least);
    stretches
}

impl Cell {
    /// Whether the point lies in the cell or on its boundary, to round-off.
    pub fn contains(&self, point: Point) -> bool {
        self.bounds().padded().contains(point) && self.holds(sub(point, self.vertices[0]), self.tolerance())
    }

    /// Inverts the map at vertex 0 plus `target`, by Newton's method held inside the reference cell, where the
    /// Jacobian is regular. At its fixed point, the full step tells how far beyond each face the target lies.
    fn holds(&self, target: Point, tolerance: f64) -> bool {
        let (map, axes, dimension) = (self.map(), simplex_axes(self.shape), self.shape.dimension());
        let mut reference = [1.0 / 3.0; 3];
        reference[dimension..].fill(0.0);
        for iteration in 0..60 {
            let (offset, [a, b, c]) = map.at(reference);
            let inverse_determinant = 1.0 / dot(a, cross(b, c));
            let gradients = [cross(b, c), cross(c, a), cross(a, b)].map(|row| scale(row, inverse_determinant));
            let aim = add(reference, gradients.map(|row| dot(row, sub(target, offset))));
            let mut next = aim.map(|value| value.clamp(0.0, 1.0));
            let sum: f64 = next[..axes].iter().sum();
            next[..axes].iter_mut().for_each(|value| *value /= sum.max(1.0));
            let step = sub(next, reference);
            if self.shape.is_simplex() || max_norm(step) < 1e-8 {
                let within = |excess: f64, gradient: Point| excess <= tolerance * norm(gradient);
                let slope = gradients[..axes].iter().fold([0.0; 3], |sum, &row| add(sum, row));
                return (0..dimension).all(|i| within(-aim[i], gradients[i]))
                    && (axes..dimension).all(|i| within(aim[i] - 1.0, gradients[i]))
                    && within(aim[..axes].iter().sum::<f64>() - 1.0, slope);
            }
            // Shorter steps break a cycle.
            reference = add_scaled(reference, step, if iteration < 12 { 1.0 } else { 0.5 });
        }
        false
    }

    /// The stretches of `a + t (b - a)`, `0 <= t <= 1`, that lie in the closed cell, as increasing `[from, to]` of `t`.
    /// A mere touch gives none; a warped face can give several.
    pub fn clip(&self, a: Point, b: Point) -> Vec<[f64; 2]> {
        let (direction, mut cuts) = (sub(b, a), Vec::new());
        for (face, ring) in self.shape.faces().iter().enumerate() {
            add_crossings(&self.face_corners(face)[..ring.len()], a, direction, &mut cuts);
        }
        let tolerance = self.tolerance() + 4.0 * f64::EPSILON * max_norm(direction);
        let (start, near) = (sub(a, self.vertices[0]), self.bounds().padded());
        stretches_within(cuts, 8.0 * tolerance / norm(direction), |t| {
            let offset = add_scaled(start, direction, t);
            near.contains(add(self.vertices[0], offset)) && self.holds(offset, tolerance)
        })
    }
}
