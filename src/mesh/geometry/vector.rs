//! Points, vectors and axis-aligned boxes.

/// A position or a vector. In 2D, `z` is 0.
pub type Point = [f64; 3];

#[inline]
pub fn add(a: Point, b: Point) -> Point {
    [a[0] + b[0], a[1] + b[1], a[2] + b[2]]
}

#[inline]
pub fn sub(a: Point, b: Point) -> Point {
    [a[0] - b[0], a[1] - b[1], a[2] - b[2]]
}

#[inline]
pub fn scale(a: Point, factor: f64) -> Point {
    [a[0] * factor, a[1] * factor, a[2] * factor]
}

/// `a + factor b`.
#[inline]
pub fn add_scaled(a: Point, b: Point, factor: f64) -> Point {
    add(a, scale(b, factor))
}

#[inline]
pub fn dot(a: Point, b: Point) -> f64 {
    a[0] * b[0] + a[1] * b[1] + a[2] * b[2]
}

#[inline]
pub fn cross(a: Point, b: Point) -> Point {
    [a[1] * b[2] - a[2] * b[1], a[2] * b[0] - a[0] * b[2], a[0] * b[1] - a[1] * b[0]]
}

#[inline]
pub fn norm(a: Point) -> f64 {
    dot(a, a).sqrt()
}

#[inline]
pub fn determinant([a, b, c]: [Point; 3]) -> f64 {
    dot(a, cross(b, c))
}

// Unlike `f64::min` and `f64::max`, which look for NaN, these are one instruction.
#[inline]
pub fn lesser(a: f64, b: f64) -> f64 {
    if b < a { b } else { a }
}

#[inline]
pub fn greater(a: f64, b: f64) -> f64 {
    if b > a { b } else { a }
}

/// The largest magnitude of a component.
#[inline]
pub fn max_norm(a: Point) -> f64 {
    greater(greater(a[0].abs(), a[1].abs()), a[2].abs())
}

/// A closed, axis-aligned box.
#[repr(C)]
#[derive(Clone, Copy, Debug, PartialEq, bytemuck::Pod, bytemuck::Zeroable)]
pub struct Bounds {
    pub low: Point,
    pub high: Point,
}

impl Bounds {
    pub const EMPTY: Self = Self { low: [f64::INFINITY; 3], high: [f64::NEG_INFINITY; 3] };

    #[inline]
    pub fn of(points: impl IntoIterator<Item = Point>) -> Self {
        points.into_iter().fold(Self::EMPTY, |bounds, point| bounds.join(&Self { low: point, high: point }))
    }

    #[inline]
    pub fn join(&self, other: &Self) -> Self {
        Self {
            low: std::array::from_fn(|i| lesser(self.low[i], other.low[i])),
            high: std::array::from_fn(|i| greater(self.high[i], other.high[i])),
        }
    }

    #[inline]
    pub fn size(&self) -> Point {
        sub(self.high, self.low)
    }

    #[inline]
    pub fn overlaps(&self, other: &Self) -> bool {
        (0..3).all(|i| self.low[i] <= other.high[i] && other.low[i] <= self.high[i])
    }

    #[inline]
    pub fn contains(&self, point: Point) -> bool {
        self.overlaps(&Self { low: point, high: point })
    }

    /// Grown by more than the round-off tolerance of any cell inside.
    #[inline]
    pub(in crate::mesh) fn padded(&self) -> Self {
        if self.low[0] > self.high[0] {
            return *self;
        }
        let margin = 1e-9 * max_norm(self.size()) + 1e-14 * greater(max_norm(self.low), max_norm(self.high));
        Self { low: sub(self.low, [margin; 3]), high: add(self.high, [margin; 3]) }
    }
}
