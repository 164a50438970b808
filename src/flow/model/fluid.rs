//! The fluid, about a datum. With `p` the pressure less the datum,
//!
//! ```text
//! ρ = ρ₀ exp(c p) = ρ₀ (1 + c ψ),      ψ = (exp(c p) − 1) / c.
//! ```
//!
//! Newton's unknown is the pseudo-pressure `ψ`. Since `ρ ∇p = ρ₀ ∇ψ`, the equation is all but linear in it.

use crate::case::Case;
use crate::kernels::simd;
use crate::mesh::Point;
use crate::mesh::vector::dot;

/// Up to this `|c ψ|` the series of the logarithm and the exponential are exact to round-off, and many times quicker.
pub const SERIES_RANGE: f64 = 1.0 / 64.0;

#[derive(Clone, Copy, Debug)]
pub struct Fluid {
    /// The pressure from which all others are counted.
    pub datum: f64,
    /// `ρ₀`.
    pub density: f64,
    pub compressibility: f64,
    pub viscosity: f64,
    pub gravity: Point,
}

impl Fluid {
    pub fn new(case: &Case, datum: f64) -> Self {
        let given = &case.fluid;
        let density = given.density * (given.compressibility * (datum - given.reference_pressure)).exp();
        Self {
            datum,
            density,
            compressibility: given.compressibility,
            viscosity: given.viscosity,
            gravity: given.gravity,
        }
    }

    pub fn pseudo_pressure(&self, pressure: f64) -> f64 {
        let x = self.compressibility * pressure;
        if x == 0.0 { pressure } else { pressure * (x.exp_m1() / x) }
    }

    /// `ln(1 + c ψ) / c`.
    #[inline]
    pub fn pressure(&self, pseudo: f64) -> f64 {
        let x = self.compressibility * pseudo;
        if x.abs() > SERIES_RANGE { x.ln_1p() / self.compressibility } else { self.series(pseudo) }
    }

    /// The same within [`SERIES_RANGE`]. Its terms go in pairs (Estrin's scheme), which do not wait for each other.
    #[inline(always)]
    pub fn series(&self, pseudo: f64) -> f64 {
        let x = self.compressibility * pseudo;
        let (pair, square) = (|n: f64| 1.0 / n - x * (1.0 / (n + 1.0)), x * x);
        let tail = (pair(2.0) + square * pair(4.0)) + square * square * (pair(6.0) + square * pair(8.0));
        pseudo - pseudo * x * tail
    }

    /// The pressure and the density at each `pseudo`-pressure. Returns the largest magnitude of those.
    pub fn fill(&self, pseudo: &[f64], pressure: &mut [f64], density: &mut [f64]) -> f64 {
        let largest = simd::dispatch(
            #[inline(always)]
            || {
                // The bits of a magnitude order as it does, and their maximum needs no care for NaN.
                let (fluid, mut largest) = (*self, 0);
                for ((&pseudo, pressure), density) in pseudo.iter().zip(&mut *pressure).zip(density) {
                    (*pressure, *density) = (fluid.series(pseudo), fluid.density_at(pseudo));
                    largest = pseudo.abs().to_bits().max(largest);
                }
                f64::from_bits(largest)
            },
        );
        if self.compressibility * largest > SERIES_RANGE {
            pseudo.iter().zip(pressure).for_each(|(&pseudo, pressure)| *pressure = self.pressure(pseudo));
        }
        largest
    }

    #[inline(always)]
    pub fn density_at(&self, pseudo: f64) -> f64 {
        self.density * (1.0 + self.compressibility * pseudo)
    }

    /// `dp/dψ`.
    #[inline(always)]
    pub fn pressure_slope(&self, pseudo: f64) -> f64 {
        (1.0 + self.compressibility * pseudo).recip()
    }

    /// `ψ` in a column at rest, at `offset` from where it is `pseudo`: `1/ρ` falls by `c g·offset`.
    pub fn at_rest(&self, pseudo: f64, offset: Point) -> f64 {
        self.after_fall(pseudo, dot(self.gravity, offset))
    }

    /// The same, given `g·offset`.
    #[inline]
    pub fn after_fall(&self, pseudo: f64, fall: f64) -> f64 {
        let weight = self.density_at(pseudo) * fall;
        (pseudo + weight) / (1.0 - self.compressibility * weight)
    }

    /// The pressure less the datum at `offset` from a point of a column at rest that has the `absolute` pressure.
    pub fn hydrostatic(&self, absolute: f64, offset: Point) -> f64 {
        self.pressure(self.at_rest(self.pseudo_pressure(absolute - self.datum), offset))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn pressure_and_pseudo_pressure_follow_the_exponential() {
        let mut random = fastrand::Rng::with_seed(1);
        for _ in 0..2000 {
            let compressibility = 10_f64.powf(-12.0 * random.f64());
            let fluid = Fluid { datum: 0.0, density: 3.0, compressibility, viscosity: 1.0, gravity: [0.0; 3] };
            let exponent = (2.0 * random.f64() - 1.0) * 10_f64.powf(-4.0 * random.f64());
            let pressure = exponent / compressibility;
            let pseudo = fluid.pseudo_pressure(pressure);
            assert!((fluid.pressure(pseudo) / pressure - 1.0).abs() < 1e-15);
            assert!((fluid.density_at(pseudo) / (3.0 * exponent.exp()) - 1.0).abs() < 1e-15);
        }
    }
}
