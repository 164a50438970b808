//! Turns rows into the slices of `sliced.rs`.

use std::ops::Range;

use super::gathers::pack;
use super::sliced::{Chunk, Loose, Slice, Slices};
use crate::kernels::lanes::{Half, LANES, Lanes, Value, Vector};
use crate::kernels::simd::dispatch;
use crate::kernels::sweeps::{CHUNK, map_chunks};

/// A gather must hold this many entries to cost less than they would loose, and a run so many to cost less than gathers.
const FILL: usize = 4;
const RUN_FILL: usize = 6;
/// Runs must cover this share of a slice. Those that tetrahedra form by chance are too empty to pay.
const REGULAR: f32 = 0.6;
/// Slots in the table of offsets. An offset that finds its slot taken forms no run.
const SLOTS: usize = 1024;
const NO_RUN: u16 = u16::MAX;

/// How often a slice has entries at one offset, column less row.
#[derive(Clone, Copy, Default)]
struct Tally {
    offset: u32,
    count: u16,
    run: u16,
}

fn slot(offset: u32) -> usize {
    (offset.wrapping_mul(0x9E37_79B1) >> (32 - SLOTS.ilog2())) as usize
}

/// Work space for making chunks.
pub struct Slicer<V> {
    /// Columns that this rank owns.
    owned: usize,
    /// Slices since the last one in which runs were found.
    barren: usize,
    tallies: Box<[Tally; SLOTS]>,
    used: Vec<usize>,
    /// The slice's entries as `(index, value)`, and where each row's start.
    entries: Vec<(u32, V)>,
    starts: [usize; LANES + 1],
    values: Vec<Lanes<V>>,
    indices: Vec<u32>,
    loose: Vec<Loose<V>>,
}

impl<V: Value> Slicer<V> {
    pub fn new(owned: usize) -> Self {
        Self {
            owned,
            barren: 0,
            tallies: Box::new([Tally::default(); SLOTS]),
            used: Vec::new(),
            entries: Vec::new(),
            starts: [0; LANES + 1],
            values: Vec::new(),
            indices: Vec::new(),
            loose: Vec::new(),
        }
    }

    /// One chunk. `row(i)` gives `(place in a vector, value)`, in any order and each place once. Zeros are dropped.
    pub fn chunk<I: Iterator<Item = (u32, V)>>(
        &mut self,
        rows: Range<usize>,
        mut row: impl FnMut(usize) -> I,
    ) -> Chunk<V> {
        let padded = self.owned.next_multiple_of(LANES);
        let (mut slices, mut reach, mut entries) = (Vec::with_capacity(rows.len().div_ceil(LANES)), padded, 0);
        self.barren = 0;
        self.values.clear();
        self.indices.clear();
        self.loose.clear();
        for first in rows.clone().step_by(LANES) {
            let mut count = 0;
            for lane in 0..LANES {
                if first + lane < rows.end {
                    let row = row(first + lane);
                    let most = count + row.size_hint().1.expect("a row knows its length");
                    if self.entries.len() < most {
                        self.entries.resize(2 * most, (0, V::zeroed()));
                    }
                    let room = &mut self.entries[..];
                    row.for_each(|entry| {
                        room[count] = entry;
                        count += usize::from(entry.1.wide() != 0.0);
                    });
                }
                self.starts[lane + 1] = count;
            }
            entries += count;
            // Runs stay among the owned slices, and gathers are padded with an index that the slice reads anyway.
            reach = self.entries[..count].iter().fold(reach, |reach, (index, _)| reach.max(*index as usize + 1));
            let (mut slice, mut ends) = (self.open(), std::array::from_fn(|lane| self.starts[lane + 1]));
            // Where the last slices had few runs, the next are unlikely to.
            if self.barren < 3 || self.barren.is_multiple_of(8) {
                slice.runs = self.take_runs(first as u32, &mut ends);
            }
            let left: usize = (0..LANES).map(|lane| ends[lane] - self.starts[lane]).sum();
            self.barren = if 4 * left > 3 * count { self.barren + 1 } else { 0 };
            slices.push(self.close(slices.len(), slice, ends));
        }
        Chunk {
            slices,
            values: self.values.clone(),
            indices: self.indices.clone(),
            loose: self.loose.clone(),
            reach,
            entries,
        }
    }

    /// A slice that starts where the last one ended.
    fn open(&self) -> Slice {
        Slice {
            values: self.values.len() as u32,
            indices: self.indices.len() as u32,
            loose_start: self.loose.len() as u32,
            ..Slice::default()
        }
    }

    /// Adds each row's entries up to its end, as gathers or loose.
    fn close(&mut self, at: usize, slice: Slice, ends: [usize; LANES]) -> Slice {
        if ends[..] == self.starts[..LANES] {
            return Slice { loose_end: slice.loose_start, ..slice };
        }
        let mut lengths: [usize; LANES] = std::array::from_fn(|lane| ends[lane] - self.starts[lane]);
        let width = *lengths.select_nth_unstable(LANES - FILL).1;
        let (values, indices) = (self.values.len(), self.indices.len());
        if width > 0 {
            self.values.resize(values + width, Lanes::zero());
            self.indices.resize(indices + width * LANES, self.entries[0].0);
        }
        for lane in 0..LANES {
            let row = &self.entries[self.starts[lane]..ends[lane]];
            let (gathered, rest) = row.split_at(width.min(row.len()));
            for (k, &(index, value)) in gathered.iter().enumerate() {
                self.values[values + k].0[lane] = value;
                self.indices[indices + k * LANES + lane] = index;
            }
            self.loose.extend(rest.iter().map(|&(index, value)| Loose {
                row: (at * LANES + lane) as u16,
                index,
                value,
            }));
        }
        let base = pack(&mut self.indices, indices);
        Slice { gathers: width as u32, base, loose_end: self.loose.len() as u32, ..slice }
    }

    /// Moves the entries at frequent offsets into runs, and closes up the rest of each row. Returns how many runs.
    fn take_runs(&mut self, first: u32, ends: &mut [usize; LANES]) -> u32 {
        for lane in 0..LANES {
            for (index, _) in &self.entries[self.starts[lane]..ends[lane]] {
                let offset = index.wrapping_sub(first + lane as u32);
                let tally = &mut self.tallies[slot(offset)];
                if tally.count == 0 {
                    *tally = Tally { offset, count: 0, run: NO_RUN };
                    self.used.push(slot(offset));
                }
                tally.count += u16::from(tally.offset == offset);
            }
        }
        let start = |tally: &Tally| first.wrapping_add(tally.offset) as usize;
        let fits = |tally: &Tally| start(tally) + LANES <= self.owned.next_multiple_of(LANES);
        let is_frequent = |tally: &Tally| tally.count as usize >= RUN_FILL && fits(tally);
        let frequent = self.used.iter().map(|&slot| &self.tallies[slot]).filter(|tally| is_frequent(tally));
        let covered: usize = frequent.map(|tally| tally.count as usize).sum();
        let are_regular = covered as f32 >= REGULAR * self.starts[LANES] as f32;
        let (base, mut runs) = (self.values.len(), 0);
        for &slot in &self.used {
            let tally = &mut self.tallies[slot];
            if are_regular && is_frequent(tally) {
                tally.run = runs;
                runs += 1;
                self.values.push(Lanes::zero());
                self.indices.push(start(tally) as u32);
            }
        }
        for lane in (0..LANES).filter(|_| runs > 0) {
            let mut end = self.starts[lane];
            for at in self.starts[lane]..ends[lane] {
                let (index, value) = self.entries[at];
                let offset = index.wrapping_sub(first + lane as u32);
                let tally = self.tallies[slot(offset)];
                if tally.offset == offset && tally.run != NO_RUN {
                    self.values[base + tally.run as usize].0[lane] = value;
                } else {
                    self.entries[end] = (index, value);
                    end += 1;
                }
            }
            ends[lane] = end;
        }
        self.used.drain(..).for_each(|slot| self.tallies[slot].count = 0);
        runs.into()
    }
}

impl<V: Value> Slices<V> {
    /// A matrix with `W` entries in each row, as `(place in a vector, value)`.
    pub fn uniform<const W: usize>(rows: usize, owned: usize, row: impl Fn(usize) -> [(u32, V); W] + Sync) -> Self {
        let chunks = map_chunks(
            rows,
            || (),
            |(), rows| {
                let count = rows.len().div_ceil(LANES);
                let (mut values, mut indices) = (vec![Lanes::zero(); W * count], Vec::with_capacity(W * LANES * count));
                let (mut slices, mut reach, mut entries) = (Vec::with_capacity(count), 0, 0);
                for (first, values) in rows.clone().step_by(LANES).zip(values.chunks_exact_mut(W)) {
                    let (mut columns, before, start) = ([[0; LANES]; W], entries, indices.len());
                    for (lane, own) in (first..rows.end).take(LANES).map(&row).enumerate() {
                        for (k, (column, value)) in own.into_iter().enumerate() {
                            (values[k].0[lane], columns[k][lane]) = (value, column);
                            entries += usize::from(value.wide() != 0.0);
                        }
                    }
                    // With no entry there may be no column to read.
                    let columns = &columns[..if entries > before { W } else { 0 }];
                    reach = columns.as_flattened().iter().fold(reach, |reach, &column| reach.max(column as usize + 1));
                    indices.extend(columns.as_flattened());
                    slices.push(Slice {
                        values: (W * slices.len()) as u32,
                        indices: start as u32,
                        gathers: columns.len() as u32,
                        base: pack(&mut indices, start),
                        ..Slice::default()
                    });
                }
                indices.shrink_to_fit();
                Chunk { slices, values, indices, loose: Vec::new(), reach, entries }
            },
        );
        Self { chunks, rows, owned }
    }

    /// The entries for which `keep(value, its row's size, its column's)`, in 16 bits. The matrix must be square.
    pub fn thinned(&self, sizes: &Vector<f32>, keep: impl Fn(f32, f32, f32) -> bool + Sync) -> Slices<Half> {
        let chunks = map_chunks(
            self.rows,
            || Slicer::new(self.owned),
            |slicer, rows| {
                dispatch(
                    #[inline(always)]
                    || slicer.thin(&self.chunks[rows.start / CHUNK], &sizes[rows.start / LANES..], sizes.flat(), &keep),
                )
            },
        );
        Slices { chunks, rows: self.rows, owned: self.owned }
    }
}

impl Slicer<Half> {
    #[inline(always)]
    fn thin<V: Value>(
        &mut self,
        chunk: &Chunk<V>,
        own: &[Lanes<f32>],
        sizes: &[f32],
        keep: impl Fn(f32, f32, f32) -> bool,
    ) -> Chunk<Half> {
        let (mut slices, mut entries) = (Vec::with_capacity(chunk.slices.len()), 0);
        self.values.clear();
        self.indices.clear();
        self.loose.clear();
        let mut gathered = Vec::<Lanes<f32>>::new();
        for (at, own) in own[..chunk.slices.len()].iter().enumerate() {
            let ((run_values, firsts, gather_values, indices, loose), mut slice) = (chunk.parts(at), self.open());
            for (values, &first) in run_values.iter().zip(firsts) {
                let (values, theirs) = (values.cast::<f32>().0, &sizes[first as usize..][..LANES]);
                let kept = Lanes::from_fn(
                    #[inline(always)]
                    |lane| if keep(values[lane], own.0[lane], theirs[lane]) { values[lane] } else { 0.0 },
                );
                let count = kept.0.iter().map(|&value| u32::from(value != 0.0)).sum::<u32>();
                if count > 0 {
                    self.values.push(kept.cast());
                    self.indices.push(first);
                    (slice.runs, entries) = (slice.runs + 1, entries + count as usize);
                }
            }
            gathered.clear();
            for (gather, values) in gather_values.iter().enumerate() {
                let values = values.cast::<f32>().0;
                gathered.push(Lanes::from_fn(
                    #[inline(always)]
                    |lane| {
                        let theirs = sizes[indices.column(gather, lane) as usize];
                        if keep(values[lane], own.0[lane], theirs) { values[lane] } else { 0.0 }
                    },
                ));
            }
            self.entries.resize(LANES * gathered.len() + loose.len() + 1, (0, Half::of(0.0)));
            let (mut count, mut loose) = (0, loose.iter().peekable());
            for lane in 0..LANES {
                for (gather, values) in gathered.iter().enumerate() {
                    self.entries[count] = (indices.column(gather, lane), Half::of(values.0[lane].into()));
                    count += usize::from(values.0[lane] != 0.0);
                }
                while let Some(entry) = loose.next_if(|entry| entry.row as usize == at * LANES + lane) {
                    self.entries[count] = (entry.index, Half::of(entry.value.wide()));
                    count += usize::from(keep(entry.value.wide() as f32, own.0[lane], sizes[entry.index as usize]));
                }
                self.starts[lane + 1] = count;
            }
            entries += count;
            slices.push(self.close(slices.len(), slice, std::array::from_fn(|lane| self.starts[lane + 1])));
        }
        let (values, indices, loose) = (self.values.clone(), self.indices.clone(), self.loose.clone());
        Chunk { slices, values, indices, loose, reach: chunk.reach, entries }
    }
}
