//! Sums over a rank's cells that come out the same on any number of threads.

use std::ops::Range;

use rayon::prelude::*;

use crate::parallel::Comm;

/// Cells a task.
pub const CHUNK: usize = 4096;

/// Adds up the results of consecutive tasks, in their order.
pub fn add_up<const N: usize>(tasks: impl IndexedParallelIterator<Item = [f64; N]>) -> [f64; N] {
    let add = |sum: [f64; N], task: [f64; N]| std::array::from_fn(|k| sum[k] + task[k]);
    tasks.collect::<Vec<_>>().into_iter().fold([0.0; N], add)
}

fn chunks(count: usize) -> impl IndexedParallelIterator<Item = Range<usize>> {
    (0..count).into_par_iter().step_by(CHUNK).map(move |start| start..(start + CHUNK).min(count))
}

/// The sums of `terms(cell)` over the first `count` cells.
pub fn sum<const N: usize>(count: usize, terms: impl Fn(usize) -> [f64; N] + Sync) -> [f64; N] {
    add_up(chunks(count).map(|cells| {
        let mut sums = [0.0; N];
        for cell in cells {
            let terms = terms(cell);
            for k in 0..N {
                sums[k] += terms[k];
            }
        }
        sums
    }))
}

/// The largest magnitudes of `terms(cell)` over the first `count` cells.
pub fn largest<const N: usize>(count: usize, terms: impl Fn(usize) -> [f64; N] + Sync) -> [f64; N] {
    let larger = |a: [f64; N], b: [f64; N]| std::array::from_fn(|k| if b[k].abs() > a[k] { b[k].abs() } else { a[k] });
    chunks(count).map(|cells| cells.map(&terms).fold([0.0; N], larger)).reduce(|| [0.0; N], larger)
}

/// `value(cell)` for the first `count` cells.
pub fn tabulate<T: Send>(count: usize, value: impl Fn(usize) -> T + Sync + Send) -> Vec<T> {
    (0..count).into_par_iter().with_min_len(CHUNK).map(value).collect()
}

/// Calls `change(cell, its value)` for each value.
pub fn update<T: Send>(values: &mut [T], change: impl Fn(usize, &mut T) + Sync) {
    values.par_chunks_mut(CHUNK).enumerate().for_each(|(chunk, values)| {
        values.iter_mut().enumerate().for_each(|(at, value)| change(chunk * CHUNK + at, value));
    });
}

/// Collective. The least and the greatest of all ranks' values, if there are any.
pub fn range(comm: &Comm, values: impl IntoIterator<Item = f64>) -> Option<[f64; 2]> {
    let widen = |[below, above]: [f64; 2], value: f64| [below.max(-value), above.max(value)];
    let mut ends = values.into_iter().fold([f64::NEG_INFINITY; 2], widen);
    comm.max_each(&mut ends);
    (-ends[0] <= ends[1]).then_some([-ends[0], ends[1]])
}
