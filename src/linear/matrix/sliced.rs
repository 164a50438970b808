//! A distributed sparse matrix in slices of 16 rows.
//!
//! A slice keeps its entries in three forms. A *run* has 16 consecutive columns: one index, and a plain load. A
//! *gather* has 16 arbitrary columns. What would leave either mostly empty, such as a well's long row, is *loose*.

use std::ops::Range;
use std::rc::Rc;

use super::gathers::Gathers;
use super::product::{Ahead, Stream, multiply};
use crate::kernels::lanes::{LANES, Lanes, Real, Value, Vector};
use crate::kernels::sweeps::{CHUNK, SLICES, sweep};
use crate::parallel::{Halo, UnderWay};

/// Chunks between two nudges of the halo's messages.
const NUDGED: usize = 8;

/// Where a slice's entries are in its chunk's arrays.
#[derive(Clone, Copy, Default)]
pub struct Slice {
    pub values: u32,
    /// Its runs' first columns, then its gathers' columns.
    pub indices: u32,
    pub runs: u32,
    pub gathers: u32,
    /// See [`pack`](super::gathers::pack).
    pub base: u32,
    pub loose_start: u32,
    pub loose_end: u32,
}

#[derive(Clone, Copy)]
pub struct Loose<V> {
    /// Counted from the chunk's first.
    pub row: u16,
    pub index: u32,
    pub value: V,
}

/// Up to 64 slices. Indices are places in a [`Vector`], whose ghosts follow the padding.
pub struct Chunk<V> {
    pub slices: Vec<Slice>,
    pub values: Vec<Lanes<V>>,
    pub indices: Vec<u32>,
    pub loose: Vec<Loose<V>>,
    /// All that the chunk reads is below this. The product's safety rests on it.
    pub reach: usize,
    /// Entries that are not zero.
    pub entries: usize,
}

/// A slice's runs (values, first columns), its gathers (values, columns), and its loose entries.
pub type Parts<'a, V> = (&'a [Lanes<V>], &'a [u32], &'a [Lanes<V>], Gathers<'a>, &'a [Loose<V>]);

impl<V: Value> Chunk<V> {
    #[inline(always)]
    pub fn parts(&self, slice: usize) -> Parts<'_, V> {
        let slice = self.slices[slice];
        let (runs, gathers) = (slice.runs as usize, slice.gathers as usize);
        let (run_values, gather_values) = self.values[slice.values as usize..][..runs + gathers].split_at(runs);
        let (firsts, indices) = self.indices[slice.indices as usize..].split_at(runs);
        let loose = &self.loose[slice.loose_start as usize..slice.loose_end as usize];
        (run_values, firsts, gather_values, Gathers::new(indices, gathers, slice.base), loose)
    }
}

/// The rows of a [`Sliced`] matrix, which threads can share.
pub struct Slices<V> {
    pub chunks: Vec<Chunk<V>>,
    pub rows: usize,
    /// Columns that this rank owns.
    pub owned: usize,
}

impl<V: Value> Slices<V> {
    /// Calls `visit(place in a vector, value)` for the entries of a row. Some may be zero, with any valid place.
    #[inline(always)]
    pub fn visit(&self, row: usize, mut visit: impl FnMut(u32, V)) {
        let (run_values, firsts, gather_values, indices, loose) = self.chunks[row / CHUNK].parts(row / LANES % SLICES);
        let lane = row % LANES;
        for (values, first) in run_values.iter().zip(firsts) {
            visit(first + lane as u32, values.0[lane]);
        }
        for (at, values) in gather_values.iter().enumerate() {
            visit(indices.column(at, lane), values.0[lane]);
        }
        for entry in loose.iter().filter(|entry| entry.row as usize == row % CHUNK) {
            visit(entry.index, entry.value);
        }
    }

    /// No fewer than the calls that `visit` makes for this row.
    #[inline(always)]
    pub fn width(&self, row: usize) -> usize {
        let slice = self.chunks[row / CHUNK].slices[row / LANES % SLICES];
        (slice.runs + slice.gathers + slice.loose_end - slice.loose_start) as usize
    }

    /// Folds `step(so far, value)` over each row's entries, from zero. Some values are padding, and zero.
    pub fn fold_rows(&self, step: impl Fn(f32, f32) -> f32 + Sync) -> Vector<f32> {
        let mut folded = Vector::zeros(self.rows, 0);
        sweep(
            folded.len(),
            &mut *folded,
            #[inline(always)]
            |slices, folded, []| {
                let chunk = &self.chunks[slices.start / SLICES];
                for (slice, folded) in folded.iter_mut().enumerate() {
                    let (run_values, _, gather_values, _, loose) = chunk.parts(slice);
                    let mut lanes = Lanes::zero();
                    for values in run_values.iter().chain(gather_values) {
                        lanes = Lanes::from_fn(
                            #[inline(always)]
                            |lane| step(lanes.0[lane], values.0[lane].wide() as f32),
                        );
                    }
                    *folded = lanes;
                    for entry in loose {
                        folded.0[entry.row as usize % LANES] =
                            step(folded.0[entry.row as usize % LANES], entry.value.wide() as f32);
                    }
                }
            },
        );
        folded
    }

    pub fn scale(&mut self, factor: f64) {
        for chunk in &mut self.chunks {
            chunk.values.iter_mut().for_each(|values| *values = (values.wide() * Lanes::splat(factor)).cast());
            chunk.loose.iter_mut().for_each(|entry| entry.value = V::of(entry.value.wide() * factor));
        }
    }

    pub fn entries(&self) -> usize {
        self.chunks.iter().map(|chunk| chunk.entries).sum()
    }

    /// What a product reads of the matrix.
    pub fn bytes(&self) -> usize {
        let bytes = |chunk: &Chunk<V>| {
            size_of_val(&*chunk.slices)
                + size_of_val(&*chunk.values)
                + size_of_val(&*chunk.indices)
                + size_of_val(&*chunk.loose)
        };
        self.chunks.iter().map(bytes).sum()
    }

    /// The product on the chunks that read no ghost, while the ghosts are `under_way`; without, on the other chunks.
    fn pass<T: Real, const N: usize>(
        &self,
        under_way: Option<&UnderWay>,
        form: Form,
        reads: &[Stream],
        x: &[T],
        y: &mut [Lanes<T>],
        finish: &(impl Fn(Products<T>, &mut [Lanes<T>], &mut [Lanes<f64>; N]) + Sync),
    ) -> [f64; N] {
        let padded = self.owned.next_multiple_of(LANES);
        let is_due = |chunk: &&Chunk<V>| (chunk.reach > padded) == under_way.is_none();
        sweep(
            self.rows.div_ceil(LANES),
            y,
            #[inline(always)]
            |slices, y, sums| {
                let at = slices.start / SLICES;
                if let Some(chunk) = Some(&self.chunks[at]).filter(is_due) {
                    under_way.filter(|_| at % NUDGED == NUDGED - 1).inspect(|messages| messages.nudge());
                    let next = self.chunks[at + 1..].iter().find(is_due).unwrap_or(chunk);
                    let own =
                        (form == Form::Differences).then(|| bytemuck::cast_slice(&x[at * CHUNK..slices.end * LANES]));
                    let values = &mut [Lanes::zero(); SLICES][..slices.len()];
                    multiply(chunk, Ahead::new(next, reads, slices.start, y), x, own, values);
                    finish(Products { slices, values, own: own.unwrap_or(values) }, y, sums);
                }
            },
        )
    }
}

#[derive(Clone, Copy, PartialEq)]
pub enum Form {
    /// `sum_j a_ij x_j`
    Plain,
    /// `sum_j a_ij (x_j - x_i)`
    Differences,
}

/// What a product gives for one chunk.
pub struct Products<'a, T> {
    pub slices: Range<usize>,
    pub values: &'a [Lanes<T>],
    /// The chunk's `x_i`, in the form of differences.
    pub own: &'a [Lanes<T>],
}

/// This rank's rows of a matrix, and the ghosts that they read.
pub struct Sliced<V> {
    pub slices: Slices<V>,
    pub halo: Rc<Halo>,
}

impl<V: Value> Sliced<V> {
    /// Collective. For a matrix that may read only some of a `halo`'s ghosts. It gets no message that it does not need.
    pub fn within(slices: Slices<V>, halo: &Halo) -> Self {
        let (padded, mut is_read) = (slices.owned.next_multiple_of(LANES), vec![false; halo.ghosts()]);
        for chunk in slices.chunks.iter().filter(|chunk| chunk.reach > padded) {
            let gathered =
                (0..chunk.slices.len() * LANES).flat_map(|row| chunk.parts(row / LANES).3.of_lane(row % LANES));
            let places = gathered.chain(chunk.loose.iter().map(|entry| entry.index));
            places.filter_map(|place| (place as usize).checked_sub(padded)).for_each(|ghost| is_read[ghost] = true);
        }
        Self { slices, halo: Rc::new(halo.narrowed(|run| is_read[run].contains(&true))) }
    }

    /// Zeros for the columns, ghosts included.
    pub fn vector<T: bytemuck::Pod>(&self) -> Vector<T> {
        Vector::zeros(self.slices.owned, self.halo.ghosts())
    }

    /// Collective among neighbours. Fills the ghosts of `x`, and calls `finish(products, y, sums)` for each chunk.
    /// Returns this rank's sums. Chunks that read no ghost are done while the messages travel. `reads` names
    /// the vectors that `finish` reads, which are fetched meanwhile.
    pub fn apply<T: Real, const N: usize>(
        &self,
        form: Form,
        reads: &[Stream],
        x: &mut Vector<T>,
        y: &mut [Lanes<T>],
        finish: impl Fn(Products<T>, &mut [Lanes<T>], &mut [Lanes<f64>; N]) + Sync,
    ) -> [f64; N] {
        let (owned, ghosts) = x.flat_mut().split_at_mut(self.slices.owned.next_multiple_of(LANES));
        let inner = self
            .halo
            .update_during(owned, ghosts, |messages| self.slices.pass(Some(messages), form, reads, owned, y, &finish));
        if self.halo.ghosts() == 0 {
            return inner;
        }
        let outer = self.slices.pass(None, form, reads, x.flat(), y, &finish);
        std::array::from_fn(|k| inner[k] + outer[k])
    }

    /// Collective among neighbours. Sets each slice of `y` to `value(slice, product, own x, old y)`.
    pub fn update<T: Real>(
        &self,
        form: Form,
        reads: &[Stream],
        x: &mut Vector<T>,
        y: &mut [Lanes<T>],
        value: impl Fn(usize, Lanes<T>, Lanes<T>, Lanes<T>) -> Lanes<T> + Sync,
    ) {
        self.apply(
            form,
            reads,
            x,
            y,
            #[inline(always)]
            |Products { slices, values, own }, y, []| {
                for (((slice, product), own), y) in slices.zip(values).zip(own).zip(y) {
                    *y = value(slice, *product, *own, *y);
                }
            },
        );
    }
}
