//! How much of a cell is wet, and what it stores. Levels are potentials less the datum.
//!
//! With `x = (p − floor) / height`, the saturated fraction `S` is `x`, kept from 0 to 1. As in MODFLOW 6, a parabola
//! rounds the corner at the top. The corner at the floor stays sharp: there Newton's method needs the slope to wet a
//! cell, and with a parabola it would near a dry state only by halves.

/// The share of the height that is rounded.
const ROUNDED: f64 = 1e-6;
/// Of the straight part.
const SLOPE: f64 = 1.0 / (1.0 - 0.5 * ROUNDED);

/// The levels between which a cell drains.
#[repr(C)]
#[derive(Clone, Copy, Debug, bytemuck::Pod, bytemuck::Zeroable)]
pub struct Span {
    pub floor: f64,
    pub height: f64,
}

impl Span {
    /// Of a cell that is full at any head.
    pub const CONFINED: Self = Self { floor: f64::NEG_INFINITY, height: 1.0 };

    pub fn is_confined(&self) -> bool {
        self.floor == f64::NEG_INFINITY
    }

    pub fn top(&self) -> f64 {
        self.floor + self.height
    }

    /// The highest level at which [`Self::slope`] is whole.
    pub fn just_below_top(&self) -> f64 {
        self.floor + (1.0 - 2.0 * ROUNDED) * self.height
    }

    #[inline]
    pub fn saturation(&self, p: f64) -> f64 {
        match (p - self.floor) / self.height {
            x if x < 1.0 - ROUNDED => SLOPE * x.max(0.0),
            x => 1.0 - SLOPE * (1.0 - x).max(0.0).powi(2) / (2.0 * ROUNDED),
        }
    }

    /// The derivative of the saturation. At the floor it is that of the wet side.
    #[inline]
    pub fn slope(&self, p: f64) -> f64 {
        match (p - self.floor) / self.height {
            x if (0.0..1.0).contains(&x) => SLOPE * ((1.0 - x) / ROUNDED).min(1.0) / self.height,
            _ => 0.0,
        }
    }
}

/// The storage of a cell with a water table.
#[derive(Clone, Copy)]
pub struct Yield {
    pub span: Span,
    /// What the cell gives up from full to dry.
    pub mass: f64,
    pub only_when_full: bool,
}

impl Yield {
    /// The mass in the cell beyond that of its dry state. `elastic` is its specific storage, as a mass a pascal. That
    /// acts in the wet part, on the water's mean pressure there.
    pub fn stored(&self, elastic: f64, p: f64) -> f64 {
        let (Span { floor, height }, wet) = (self.span, self.span.saturation(p));
        let compressed = match self.only_when_full {
            true => (p - floor - height).max(0.0),
            false => wet * (p - floor - 0.5 * wet * height),
        };
        self.mass * wet + elastic * compressed
    }

    /// The derivative of [`Self::stored`].
    pub fn capacity(&self, elastic: f64, p: f64) -> f64 {
        let (Span { floor, height }, wet, slope) = (self.span, self.span.saturation(p), self.span.slope(p));
        let compressed = match self.only_when_full {
            true => f64::from(p >= floor + height),
            false => wet + slope * (p - floor - wet * height),
        };
        self.mass * slope + elastic * compressed
    }
}

/// The share of a rate that is left at `x` of the way from where it ends to where it is whole, and the derivative of
/// that share. It is the cubic of MODFLOW 6's wells.
pub fn ease(x: f64) -> (f64, f64) {
    let x = x.clamp(0.0, 1.0);
    (x * x * (3.0 - 2.0 * x), 6.0 * x * (1.0 - x))
}

#[cfg(test)]
mod tests {
    use super::*;

    const SPAN: Span = Span { floor: -3.0, height: 10.0 };

    #[test]
    fn a_cell_drains_in_proportion_and_a_confined_one_never() {
        for (p, wet) in [(-9.0, 0.0), (-3.0, 0.0), (-0.5, 0.25), (7.0, 1.0), (50.0, 1.0)] {
            assert!((SPAN.saturation(p) - wet).abs() < ROUNDED);
            assert_eq!((Span::CONFINED.saturation(p), Span::CONFINED.slope(p)), (1.0, 0.0));
        }
        // The yield, and the integral of the wet thickness from the floor to 2 above the top.
        let stored = |only_when_full| Yield { span: SPAN, mass: 100.0, only_when_full }.stored(3.0, 9.0);
        assert_eq!([stored(false), stored(true)], [100.0 + 3.0 * (5.0 + 2.0), 100.0 + 3.0 * 2.0]);
    }

    #[test]
    fn the_slopes_are_the_derivatives() {
        let mut random = fastrand::Rng::with_seed(1);
        for _ in 0..1000 {
            let near_top = SPAN.top() - SPAN.height * ROUNDED * (0.1 + 0.8 * random.f64());
            let (p, step) = if random.bool() { (20.0 * random.f64() - 8.0, 1e-6) } else { (near_top, 1e-7) };
            let store = Yield { span: SPAN, mass: 2.0, only_when_full: random.bool() };
            let derivative = |f: &dyn Fn(f64) -> f64| (f(p + step) - f(p - step)) / (2.0 * step);
            assert!((derivative(&|p| SPAN.saturation(p)) - SPAN.slope(p)).abs() < 1e-6);
            assert!((derivative(&|p| store.stored(0.3, p)) - store.capacity(0.3, p)).abs() < 1e-6);
            assert!((derivative(&|x| ease(x).0) - ease(p).1).abs() < 1e-6);
        }
    }
}
