//! Log-normal fields `exp(Y)`, where `Y` has mean 0 and the Matérn covariance
//!
//! `C(h) = variance 2^(1-nu) / Gamma(nu) s^nu K_nu(s)`, with `s = 2 sqrt(nu) h / range`.
//!
//! `Y` is a sum of random Fourier modes, `sqrt(2 variance) sum_j sqrt(w_j) cos(k_j·x + phase_j)`, so it is a function of
//! the seed and the position alone. With `q = |k| range / (2 sqrt(nu))`, the share of the spectrum within `q` is the
//! distribution function of `q² / (1 + q²) ~ Beta(d/2, nu)`. It is cut into shells of weight `w_j`, one mode each.
//! Shells of equal weight would leave a few strong modes to carry all the fine detail, which shows as stripes, so
//! they get thinner towards high wave numbers. Directions follow a low-discrepancy sequence.

mod lattice;

use std::f64::consts::{PI, TAU};

use rayon::prelude::*;

use crate::kernels::simd;

const MODES: usize = 2048;
const LANES: usize = 16;

/// The finest wavelength that is kept, as a share of the range. The spectrum beyond it is moved there.
const FINEST: f64 = 1e-7;

#[derive(Clone, Debug, PartialEq)]
pub struct LogNormal {
    /// Of the logarithm.
    pub variance: f64,
    pub range: [f64; 3],
    pub smoothness: f64,
    pub seed: u64,
}

pub struct Sampler {
    blocks: Vec<Modes>,
}

#[derive(Clone, Default)]
#[repr(align(64))]
struct Modes {
    /// Turns a metre along each axis.
    frequency: [[f64; LANES]; 3],
    /// In turns.
    phase: [f64; LANES],
    amplitude: [f32; LANES],
}

impl Modes {
    /// The modes' angles at a point, in turns from -1/2 to 1/2.
    #[inline(always)]
    fn fractions(&self, [x, y, z]: [f64; 3], phase: &[f64; LANES]) -> [f32; LANES] {
        // Adding this and taking it away again rounds to a whole number.
        const ROUND: f64 = 1.5 * (1u64 << 52) as f64;
        let (frequency, mut fractions) = (&self.frequency, [0.0; LANES]);
        for lane in 0..LANES {
            let turns = frequency[0][lane] * x + frequency[1][lane] * y + frequency[2][lane] * z + phase[lane];
            fractions[lane] = (turns - ((turns + ROUND) - ROUND)) as f32;
        }
        fractions
    }
}

/// The cosine of this fraction of a turn.
#[inline(always)]
fn cosine(fraction: f32) -> f32 {
    // cos(2 pi f) = sin(2 pi (1/4 - |f|)), by Taylor's series to 4e-6.
    let angle = (0.25 - fraction.abs().min(0.5)) * TAU as f32;
    let s = angle * angle;
    angle * (1.0 + s * (-1.0 / 6.0 + s * (1.0 / 120.0 + s * (-1.0 / 5040.0 + s * (1.0 / 362880.0)))))
}

/// SplitMix64 (Steele, Lea and Flood), written out because a seed must give the same field in every release.
pub(super) fn random_bits(state: &mut u64) -> u64 {
    *state = state.wrapping_add(0x9e37_79b9_7f4a_7c15);
    let mut bits = *state;
    bits = (bits ^ (bits >> 30)).wrapping_mul(0xbf58_476d_1ce4_e5b9);
    bits = (bits ^ (bits >> 27)).wrapping_mul(0x94d0_49bb_1331_11eb);
    bits ^ (bits >> 31)
}

/// From 0 to 1.
pub(super) fn uniform(state: &mut u64) -> f64 {
    (random_bits(state) >> 11) as f64 / (1u64 << 53) as f64
}

/// The share of the spectrum beyond each of many values of `ln q`.
struct Spectrum {
    /// Ascending from 0 to 1, as `ln q` falls from `top` in steps of `STEP`.
    tail: Vec<f64>,
    top: f64,
}

impl Spectrum {
    const STEP: f64 = 1.0 / 256.0;

    fn new(dimension: usize, nu: f64) -> Self {
        let top = (PI / (FINEST * nu.sqrt())).ln();
        // The density in `ln q` is `q^d (1 + q²)^-(nu + d/2)`, which is `q^(-2 nu)` beyond `top`.
        let d = dimension as f64;
        let density = |ln_q: f64| (d * ln_q - (nu + d / 2.0) * (2.0 * ln_q).exp().ln_1p()).exp();
        let mut tail = vec![density(top) / (2.0 * nu)];
        for i in 0..(26.0 / Self::STEP) as usize {
            tail.push(tail[i] + Self::STEP * density(top - (i as f64 + 0.5) * Self::STEP));
        }
        let total = tail[tail.len() - 1];
        tail.iter_mut().for_each(|share| *share /= total);
        Self { tail, top }
    }

    /// The `q` beyond which this share of the spectrum lies.
    fn quantile(&self, share: f64) -> f64 {
        let i = self.tail.partition_point(|&tail| tail <= share).clamp(1, self.tail.len() - 1);
        let within = (share - self.tail[i - 1]) / (self.tail[i] - self.tail[i - 1]).max(f64::MIN_POSITIVE);
        (self.top - ((i - 1) as f64 + within.clamp(0.0, 1.0)) * Self::STEP).exp()
    }
}

impl LogNormal {
    pub fn sampler(&self, dimension: usize) -> Sampler {
        let nu = self.smoothness;
        let spectrum = Spectrum::new(dimension, nu);
        let mut state = self.seed;
        state = uniform(&mut state).to_bits();
        let offsets = [uniform(&mut state), uniform(&mut state)];
        // The share of the spectrum beyond shell `j` is `(j / MODES)^grading`. As that share falls like `q^(-2 nu)`,
        // each doubling of the wave number then has about two thirds of the modes of the one before.
        let grading = (4.0 * nu).clamp(1.0, 4.0);
        let tail = |j: f64| (j / MODES as f64).powf(grading);
        let mut blocks = vec![Modes::default(); MODES / LANES];
        for mode in 0..MODES {
            let (block, lane, j) = (&mut blocks[mode / LANES], mode % LANES, mode as f64);
            let weight = tail(j + 1.0) - tail(j);
            let turns = spectrum.quantile(tail(j) + weight * uniform(&mut state)) * nu.sqrt() / PI;
            // Multiples of the golden ratio spread evenly over an interval, those of the plastic number over a square.
            let direction = if dimension == 2 {
                let angle = PI * (offsets[0] + j * 0.618_033_988_749_895);
                [angle.cos(), angle.sin(), 0.0]
            } else {
                let angle = TAU * (offsets[0] + j * 0.754_877_666_246_693);
                let height = (offsets[1] + j * 0.569_840_290_998_053).fract();
                let radius = (1.0 - height * height).sqrt();
                [radius * angle.cos(), radius * angle.sin(), height]
            };
            for axis in 0..dimension {
                block.frequency[axis][lane] = turns * direction[axis] / self.range[axis];
            }
            block.phase[lane] = uniform(&mut state);
            block.amplitude[lane] = (2.0 * self.variance * weight).sqrt() as f32;
        }
        Sampler { blocks }
    }
}

impl Sampler {
    /// The field at each point, on all threads. Its median is 1.
    pub fn fill(&self, points: &[[f64; 3]], out: &mut [f64]) {
        assert_eq!(points.len(), out.len());
        // The modes do not fit the first cache, so each block serves several points once it is there.
        const AT_ONCE: usize = 8;
        out.par_chunks_mut(AT_ONCE).zip(points.par_chunks(AT_ONCE)).with_min_len(8).for_each(|(values, points)| {
            let mut sums = [[0.0; LANES]; AT_ONCE];
            simd::dispatch(
                #[inline(always)]
                || self.add_modes(points, &mut sums),
            );
            for (value, sums) in values.iter_mut().zip(sums) {
                *value = sums.into_iter().map(f64::from).sum::<f64>().exp();
            }
        });
    }

    #[cfg(test)]
    pub fn at(&self, point: [f64; 3]) -> f64 {
        let mut value = [0.0];
        self.fill(&[point], &mut value);
        value[0]
    }

    /// Each lane has its own sum and nothing is fused, so every instruction set gives the same bits.
    #[inline(always)]
    fn add_modes(&self, points: &[[f64; 3]], sums: &mut [[f32; LANES]]) {
        for modes in &self.blocks {
            for (&point, sums) in points.iter().zip(&mut *sums) {
                simd::vectorise_within();
                let fractions = modes.fractions(point, &modes.phase);
                for lane in 0..LANES {
                    sums[lane] += modes.amplitude[lane] * cosine(fractions[lane]);
                }
            }
        }
    }
}
