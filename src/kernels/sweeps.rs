//! Work on fixed chunks of rows. Sums follow a fixed tree, so results do not depend on the number of threads.

use std::ops::Range;

use rayon::prelude::*;

use super::lanes::{LANES, Lanes};
use super::simd::dispatch;

/// Slices in a chunk.
pub const SLICES: usize = 64;
/// Rows in a chunk.
pub const CHUNK: usize = SLICES * LANES;
/// Fewer chunks than this are not worth a second thread.
const SHARED: usize = 4;

/// Outputs with one item a slice, which threads can share out.
pub trait Outputs: Send + Sized {
    fn split(self, at: usize) -> (Self, Self);
}

impl Outputs for () {
    fn split(self, _: usize) -> (Self, Self) {
        ((), ())
    }
}

impl<T: Send> Outputs for &mut [T] {
    fn split(self, at: usize) -> (Self, Self) {
        self.split_at_mut(at)
    }
}

impl<A: Outputs, B: Outputs> Outputs for (A, B) {
    fn split(self, at: usize) -> (Self, Self) {
        let (a, b) = (self.0.split(at), self.1.split(at));
        ((a.0, b.0), (a.1, b.1))
    }
}

/// Calls `kernel(chunk's slices, its outputs, sums)` for each chunk of `slices`, and returns this rank's sums. The
/// kernel is compiled for the processor: mark it `#[inline(always)]`.
pub fn sweep<O: Outputs, const N: usize>(
    slices: usize,
    outputs: O,
    kernel: impl Fn(Range<usize>, O, &mut [Lanes<f64>; N]) + Sync,
) -> [f64; N] {
    fn halve<O: Outputs, const N: usize>(
        slices: Range<usize>,
        outputs: O,
        threaded: bool,
        leaf: &(dyn Fn(Range<usize>, O) -> [f64; N] + Sync),
    ) -> [f64; N] {
        let chunks = slices.len().div_ceil(SLICES);
        if chunks <= 1 {
            return leaf(slices, outputs);
        }
        let middle = slices.start + chunks / 2 * SLICES;
        let (first, second) = outputs.split(middle - slices.start);
        let first = || halve(slices.start..middle, first, threaded, leaf);
        let second = || halve(middle..slices.end, second, threaded, leaf);
        let (a, b) = if threaded && chunks >= SHARED { rayon::join(first, second) } else { (first(), second()) };
        std::array::from_fn(|k| a[k] + b[k])
    }
    if slices == 0 {
        return [0.0; N];
    }
    halve(0..slices, outputs, is_threaded(slices.div_ceil(SLICES)), &|slices, outputs| {
        dispatch(
            #[inline(always)]
            || {
                let mut sums = [Lanes::zero(); N];
                kernel(slices, outputs, &mut sums);
                sums.map(Lanes::total)
            },
        )
    })
}

/// Sets each slice of `vector` to `value(slice, its old value)`.
pub fn update<T: Copy + Send>(vector: &mut [T], value: impl Fn(usize, T) -> T + Sync) {
    sweep(
        vector.len(),
        vector,
        #[inline(always)]
        |slices, vector, []| {
            for (slice, lanes) in slices.zip(vector) {
                *lanes = value(slice, *lanes);
            }
        },
    );
}

/// This rank's sums of `terms(slice)` over the slices.
pub fn totals<const N: usize>(slices: usize, terms: impl Fn(usize) -> [Lanes<f64>; N] + Sync) -> [f64; N] {
    sweep(
        slices,
        (),
        #[inline(always)]
        |slices, (), sums| {
            for slice in slices {
                let terms = terms(slice);
                for k in 0..N {
                    sums[k] += terms[k];
                }
            }
        },
    )
}

#[cfg(test)]
thread_local!(static SERIAL: std::cell::Cell<bool> = const { std::cell::Cell::new(false) });

/// Runs `body` on this thread alone.
#[cfg(test)]
pub fn serially<R>(body: impl FnOnce() -> R) -> R {
    SERIAL.set(true);
    let result = body();
    SERIAL.set(false);
    result
}

fn is_threaded(chunks: usize) -> bool {
    #[cfg(test)]
    if SERIAL.get() {
        return false;
    }
    chunks >= SHARED && rayon::current_num_threads() > 1
}

/// `work(scratch, its rows)` for each chunk of `rows`, in order. Each thread makes a few `scratch` values.
pub fn map_chunks<S, R: Send>(
    rows: usize,
    scratch: impl Fn() -> S + Sync,
    work: impl Fn(&mut S, Range<usize>) -> R + Sync,
) -> Vec<R> {
    let chunks = rows.div_ceil(CHUNK);
    let work = |scratch: &mut S, chunk: usize| work(scratch, chunk * CHUNK..rows.min((chunk + 1) * CHUNK));
    if is_threaded(chunks) {
        let least = chunks.div_ceil(8 * rayon::current_num_threads());
        (0..chunks).into_par_iter().with_min_len(least).map_init(&scratch, work).collect()
    } else {
        let mut scratch = scratch();
        (0..chunks).map(|chunk| work(&mut scratch, chunk)).collect()
    }
}

/// Calls `work(first row, values)` for each chunk of an array with one value a row.
pub fn fill_chunks<T: Send>(values: &mut [T], work: impl Fn(usize, &mut [T]) + Sync) {
    fill_chunks_with(values, || (), |(), first, values| work(first, values));
}

/// The same, with `scratch` values, of which each thread makes a few.
pub fn fill_chunks_with<S, T: Send>(
    values: &mut [T],
    scratch: impl Fn() -> S + Sync,
    work: impl Fn(&mut S, usize, &mut [T]) + Sync,
) {
    let chunks = values.len().div_ceil(CHUNK);
    let work = |scratch: &mut S, (chunk, values): (usize, &mut [T])| work(scratch, chunk * CHUNK, values);
    if is_threaded(chunks) {
        let least = chunks.div_ceil(8 * rayon::current_num_threads());
        values.par_chunks_mut(CHUNK).enumerate().with_min_len(least).for_each_init(&scratch, work);
    } else {
        let mut scratch = scratch();
        values.chunks_mut(CHUNK).enumerate().for_each(|chunk| work(&mut scratch, chunk));
    }
}
