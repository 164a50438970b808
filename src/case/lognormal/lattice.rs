//! The same sum where many points share a line along one axis, and a position along it, as the centres of a box do.
//!
//! With `a` a mode's angle at the position and `b` that of the line, `cos(a + b) = cos a cos b − sin a sin b`. So the
//! cosines are needed only for each position and each line, and a point costs one dot product.

use rayon::prelude::*;
use rustc_hash::FxHashMap;

use super::{LANES, Sampler, cosine};
use crate::kernels::lanes::Lanes;
use crate::kernels::simd;

/// The factors of so many positions are kept at a time, 16 kB each,
const POSITIONS: u32 = 256;
/// and those of so many lines. One [`Part`] of each of these stays in the first cache while it meets all the positions.
const LINES: u32 = 16;
const BLOCKS_IN_PART: usize = 8;

/// The cosines and the sines of a few blocks of modes.
#[derive(Clone, Copy, bytemuck::Zeroable)]
#[repr(align(64))]
struct Part([[Lanes<f32>; 2]; BLOCKS_IN_PART]);

/// The distinct ones among some points, and which of them each point is.
fn distinct(points: impl Iterator<Item = [f64; 3]>) -> (Vec<[f64; 3]>, Vec<u32>) {
    let (mut found, mut numbers) = (Vec::new(), FxHashMap::default());
    let number = |point: [f64; 3]| {
        // Round numbers differ only in their high bits, which this hash passes over.
        *numbers.entry(point.map(|x| x.to_bits().swap_bytes())).or_insert_with(|| {
            found.push(point);
            found.len() as u32 - 1
        })
    };
    let numbers = points.map(number).collect();
    (found, numbers)
}

#[inline(always)]
fn dot(Part(one): &Part, Part(other): &Part) -> Lanes<f32> {
    let mut sums = [Lanes::zero(); 2];
    for (one, other) in one.iter().zip(other) {
        sums = [sums[0] + one[0] * other[0], sums[1] + one[1] * other[1]];
    }
    sums[0] + sums[1]
}

impl Sampler {
    /// The factors of some positions or lines, by part. Those of a line have the phases, the amplitudes and the minus sign.
    fn factors(&self, points: &[[f64; 3]], are_lines: bool) -> Vec<Part> {
        let mut parts: Vec<Part> = bytemuck::zeroed_vec(points.len() * self.blocks.len() / BLOCKS_IN_PART);
        simd::dispatch(
            #[inline(always)]
            || {
                for (blocks, parts) in self.blocks.chunks(BLOCKS_IN_PART).zip(parts.chunks_mut(points.len())) {
                    for (&point, Part(part)) in points.iter().zip(parts) {
                        for (modes, [cosines, sines]) in blocks.iter().zip(part) {
                            simd::vectorise_within();
                            let (phase, sizes, quarter) = match are_lines {
                                true => (&modes.phase, &modes.amplitude, 0.25),
                                false => (&[0.0; LANES], &[1.0; LANES], -0.25),
                            };
                            let fractions = modes.fractions(point, phase);
                            for lane in 0..LANES {
                                let turned = (fractions[lane] + quarter).abs();
                                cosines.0[lane] = sizes[lane] * cosine(fractions[lane]);
                                sines.0[lane] = sizes[lane] * cosine(if turned > 0.5 { 1.0 - turned } else { turned });
                            }
                        }
                    }
                }
            },
        );
        parts
    }

    /// As [`Self::fill`] to about 1e-5, and many times quicker for a lattice whose lines run along `axis`. Each value
    /// depends on its own point alone.
    pub fn fill_lattice(&self, axis: usize, points: &[[f64; 3]], out: &mut [f64]) {
        let part = |is_along: bool| {
            distinct(points.iter().map(|point| [0, 1, 2].map(|k| if (k == axis) == is_along { point[k] } else { 0.0 })))
        };
        let ((positions, position_of), (lines, line_of)) = (part(true), part(false));
        let tile = |point: &u32| [position_of[*point as usize] / POSITIONS, line_of[*point as usize] / LINES];
        let mut order: Vec<u32> = (0..points.len() as u32).collect();
        order.sort_by_key(tile);
        for band in order.chunk_by_mut(|a, b| tile(a)[0] == tile(b)[0]) {
            let some_positions =
                positions.chunks(POSITIONS as usize).nth(tile(&band[0])[0] as usize).unwrap_or_default();
            let of_positions = self.factors(some_positions, false);
            let of_tile = |points: &mut [u32]| {
                let some_lines = lines.chunks(LINES as usize).nth(tile(&points[0])[1] as usize).unwrap_or_default();
                let of_lines = self.factors(some_lines, true);
                points.sort_unstable_by_key(|&point| position_of[point as usize]);
                let place = |&point: &u32| [position_of[point as usize] % POSITIONS, line_of[point as usize] % LINES];
                let (places, mut sums): (Vec<_>, _) =
                    (points.iter().map(place).collect(), vec![Lanes::zero(); points.len()]);
                simd::dispatch(
                    #[inline(always)]
                    || {
                        for (of_positions, of_lines) in
                            of_positions.chunks(some_positions.len()).zip(of_lines.chunks(some_lines.len()))
                        {
                            for (&[position, line], sum) in places.iter().zip(&mut sums) {
                                *sum += dot(&of_positions[position as usize], &of_lines[line as usize]);
                            }
                        }
                    },
                );
                sums.into_iter().map(|sum| sum.total().exp())
            };
            let values: Vec<f64> = band.par_chunk_by_mut(|a, b| tile(a) == tile(b)).flat_map_iter(of_tile).collect();
            band.iter().zip(values).for_each(|(&point, value)| out[point as usize] = value);
        }
    }
}
