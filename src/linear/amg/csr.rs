//! Compressed rows for the set-up, in chunks that threads build side by side, and their distributed columns.

use std::rc::Rc;

use bytemuck::{Pod, Zeroable};
use rustc_hash::FxHashMap;
use sprs::CsMatI;

use crate::kernels::lanes::{Half, LANES, Real, Value, Vector};
use crate::kernels::sweeps::{CHUNK, fill_chunks, map_chunks};
use crate::linear::matrix::sliced::Slices;
use crate::linear::matrix::slicing::Slicer;
use crate::parallel::{Comm, Halo};

#[derive(Clone, Copy, Debug, Default, Pod, Zeroable)]
#[repr(C)]
pub struct Entry {
    pub column: u32,
    pub value: f32,
}

/// This rank's rows of a square matrix, in either layout. Its columns are places in a [`Vector`].
pub trait Matrix: Sync {
    fn rows(&self) -> usize;
    /// No fewer than the entries that `visit` gives.
    fn width(&self, row: usize) -> usize;
    /// Calls `visit(column, value)` for each entry of a row. Some may be zero.
    fn visit(&self, row: usize, visit: impl FnMut(u32, f32));
    /// Each row's largest negative entry, in size.
    fn largest(&self) -> Vector<f32>;
    /// The entries for which `keep(value, its row's size, its column's)`.
    fn thinned(&self, sizes: &Vector<f32>, keep: impl Fn(f32, f32, f32) -> bool + Sync) -> Slices<Half>;
}

#[inline(always)]
fn larger(largest: f32, value: f32) -> f32 {
    if -value > largest { -value } else { largest }
}

impl<V: Value> Matrix for &Slices<V> {
    fn rows(&self) -> usize {
        self.rows
    }

    #[inline(always)]
    fn width(&self, row: usize) -> usize {
        Slices::width(self, row)
    }

    #[inline(always)]
    fn visit(&self, row: usize, mut visit: impl FnMut(u32, f32)) {
        Slices::visit(
            self,
            row,
            #[inline(always)]
            |column, value| visit(column, value.wide() as f32),
        );
    }

    fn largest(&self) -> Vector<f32> {
        self.fold_rows(larger)
    }

    fn thinned(&self, sizes: &Vector<f32>, keep: impl Fn(f32, f32, f32) -> bool + Sync) -> Slices<Half> {
        Slices::thinned(self, sizes, keep)
    }
}

struct Block {
    starts: Vec<u32>,
    entries: Vec<Entry>,
}

#[derive(Default)]
pub struct Csr {
    blocks: Vec<Block>,
    rows: usize,
}

impl Csr {
    /// `row(scratch, i, entries)` appends the entries of row `i`.
    pub fn build<S>(
        rows: usize,
        scratch: impl Fn() -> S + Sync,
        row: impl Fn(&mut S, usize, &mut Vec<Entry>) + Sync,
    ) -> Self {
        let blocks = map_chunks(
            rows,
            || (scratch(), Vec::new()),
            |(scratch, entries), rows| {
                let mut starts = Vec::with_capacity(rows.len() + 1);
                starts.push(0);
                entries.clear();
                for i in rows {
                    row(scratch, i, entries);
                    starts.push(entries.len() as u32);
                }
                Block { starts, entries: entries.clone() }
            },
        );
        Self { blocks, rows }
    }

    /// Adds more rows, after a whole number of chunks.
    pub fn append(&mut self, more: Self) {
        assert!(self.rows.is_multiple_of(CHUNK), "only the last chunk is short");
        self.blocks.extend(more.blocks);
        self.rows += more.rows;
    }

    #[inline(always)]
    pub fn row(&self, row: usize) -> &[Entry] {
        let (block, at) = (&self.blocks[row / CHUNK], row % CHUNK);
        &block.entries[block.starts[at] as usize..block.starts[at + 1] as usize]
    }

    pub fn count(&self) -> usize {
        self.blocks.iter().map(|block| block.entries.len()).sum()
    }

    /// Collective. Turns `columns` into places in a vector, and returns the halo of the ghosts that are in use.
    pub fn settle(&mut self, columns: &Columns) -> Rc<Halo> {
        let (place, halo) = columns.settle(&mut self.blocks.iter().flat_map(|block| &block.entries));
        if halo.ghosts() > 0 {
            self.blocks
                .iter_mut()
                .flat_map(|block| &mut block.entries)
                .for_each(|entry| entry.column = place(entry.column));
        }
        halo
    }
}

impl Matrix for Csr {
    #[inline(always)]
    fn width(&self, row: usize) -> usize {
        self.row(row).len()
    }

    fn rows(&self) -> usize {
        self.rows
    }

    #[inline(always)]
    fn visit(&self, row: usize, mut visit: impl FnMut(u32, f32)) {
        self.row(row).iter().for_each(|entry| visit(entry.column, entry.value));
    }

    fn largest(&self) -> Vector<f32> {
        let mut largest = Vector::zeros(self.rows, 0);
        fill_chunks(&mut largest.flat_mut()[..self.rows], |first, largest| {
            (first..)
                .zip(largest)
                .for_each(|(row, to)| *to = self.row(row).iter().map(|entry| entry.value).fold(0.0, larger));
        });
        largest
    }

    fn thinned(&self, sizes: &Vector<f32>, keep: impl Fn(f32, f32, f32) -> bool + Sync) -> Slices<Half> {
        let (sizes, keep) = (sizes.flat(), &keep);
        let chunks = map_chunks(
            self.rows,
            || Slicer::new(self.rows),
            |slicer, rows| {
                slicer.chunk(rows, |row| {
                    self.row(row).iter().map(move |&Entry { column, value }| {
                        (column, Half::of(value.masked(keep(value, sizes[row], sizes[column as usize])).into()))
                    })
                })
            },
        );
        Slices { chunks, rows: self.rows, owned: self.rows }
    }
}

/// Appends those of `candidates` that `keep` accepts, with no branch for the processor to guess.
#[inline(always)]
pub fn append_if(entries: &mut Vec<Entry>, candidates: impl ExactSizeIterator<Item = (Entry, bool)>) {
    let start = entries.len();
    entries.resize(start + candidates.len(), Entry::default());
    let (room, mut count) = (&mut entries[start..], 0);
    for (entry, keep) in candidates {
        room[count] = entry;
        count += usize::from(keep);
    }
    entries.truncate(start + count);
}

/// A row or column, as every rank knows it.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Pod, Zeroable)]
#[repr(C)]
pub struct Id {
    pub rank: u32,
    pub index: u32,
}

/// Local numbers for columns: the owned ones, then ghosts in the order in which they were met.
pub struct Columns {
    comm: Comm,
    pub owned: usize,
    ghosts: Vec<Id>,
    numbers: FxHashMap<Id, u32>,
}

impl Columns {
    pub fn new(comm: &Comm, owned: usize) -> Self {
        Self { comm: comm.clone(), owned, ghosts: Vec::new(), numbers: FxHashMap::default() }
    }

    pub fn count(&self) -> usize {
        self.owned + self.ghosts.len()
    }

    pub fn local(&mut self, id: Id) -> u32 {
        if id.rank as usize == self.comm.rank() {
            return id.index;
        }
        *self.numbers.entry(id).or_insert_with(|| {
            self.ghosts.push(id);
            (self.owned + self.ghosts.len() - 1) as u32
        })
    }

    pub fn id(&self, column: u32) -> Id {
        match (column as usize).checked_sub(self.owned) {
            Some(ghost) => self.ghosts[ghost],
            None => Id { rank: self.comm.rank() as u32, index: column },
        }
    }

    /// Collective. The place in a vector of each column that `entries` use, and the halo of such a vector.
    pub fn settle(&self, entries: &mut dyn Iterator<Item = &Entry>) -> (impl Fn(u32) -> u32 + Sync + use<>, Rc<Halo>) {
        let (owned, mut is_used) = (self.owned, vec![false; self.ghosts.len()]);
        if !is_used.is_empty() {
            entries
                .filter_map(|entry| (entry.column as usize).checked_sub(owned))
                .for_each(|ghost| is_used[ghost] = true);
        }
        let mut used: Vec<usize> = (0..is_used.len()).filter(|&ghost| is_used[ghost]).collect();
        used.sort_unstable_by_key(|&ghost| self.ghosts[ghost]);
        let mut places = vec![0; is_used.len()];
        used.iter().zip(owned.next_multiple_of(LANES) as u32..).for_each(|(&ghost, place)| places[ghost] = place);
        let ghosts: Vec<_> = used.iter().map(|&ghost| (self.ghosts[ghost].rank, self.ghosts[ghost].index)).collect();
        let place = move |column: u32| {
            (column as usize).checked_sub(owned).map_or(column, |ghost| places.get(ghost).copied().unwrap_or(0))
        };
        (place, Rc::new(Halo::new(&self.comm, owned, &ghosts)))
    }

    /// Collective. The rows of `a` that `halo` has as ghosts, in these columns.
    pub fn fetch(&mut self, halo: &Halo, a: &Csr) -> CsMatI<f32, u32> {
        // A row is its entries, as rank, index and value, and then an end mark.
        const END: [u32; 3] = [u32::MAX; 3];
        let pack = |entry: &Entry| {
            let id = self.id(entry.column);
            [id.rank, id.index, entry.value.to_bits()]
        };
        let outgoing = halo.sends().iter().map(|(reader, rows)| {
            (*reader, rows.iter().flat_map(|&row| a.row(row as usize).iter().map(pack).chain([END])).collect())
        });
        let incoming = self.comm.exchange(outgoing);
        let (mut starts, mut indices, mut values) = (vec![0], Vec::new(), Vec::new());
        for word @ [rank, index, bits] in incoming.into_iter().flat_map(|(_, words)| words) {
            if word == END {
                starts.push(indices.len() as u32);
            } else {
                indices.push(self.local(Id { rank, index }));
                values.push(f32::from_bits(bits));
            }
        }
        CsMatI::new_from_unsorted((halo.ghosts(), self.count()), starts, indices, values)
            .expect("a row names each column once")
    }
}

/// Sums the entries of one row at a time, by column, with no branch for the processor to guess.
pub struct Accumulator {
    sums: Vec<f32>,
    /// The columns that were added to while their sum was zero.
    touched: Vec<u32>,
    count: usize,
}

#[inline(always)]
fn accumulate(sums: &mut [f32], touched: &mut [u32], count: &mut usize, Entry { column, value }: Entry) {
    let sum = &mut sums[column as usize];
    touched[*count] = column;
    *count += usize::from(sum.to_bits() == 0);
    *sum += value;
}

impl Accumulator {
    pub fn new(columns: usize) -> Self {
        // Unused weights name column zero, even where there is none.
        Self { sums: vec![0.0; columns.max(1)], touched: Vec::new(), count: 0 }
    }

    #[inline(always)]
    fn reserve(&mut self, more: usize) -> (&mut [f32], &mut [u32], usize) {
        if self.touched.len() < self.count + more {
            self.touched.resize(2 * (self.count + more), 0);
        }
        (&mut self.sums, &mut self.touched, self.count)
    }

    /// Adds `factor` times `entries`.
    #[inline(always)]
    pub fn add(&mut self, factor: f32, entries: &[Entry]) {
        let (sums, touched, mut count) = self.reserve(entries.len());
        for entry in entries {
            accumulate(sums, touched, &mut count, Entry { value: factor * entry.value, ..*entry });
        }
        self.count = count;
    }

    /// Adds `terms(column, value)` for each entry of a row.
    #[inline(always)]
    pub fn add_row<const N: usize>(
        &mut self,
        a: &impl Matrix,
        row: usize,
        mut terms: impl FnMut(u32, f32) -> [Entry; N],
    ) {
        let (sums, touched, mut count) = self.reserve(N * a.width(row));
        a.visit(
            row,
            #[inline(always)]
            |column, value| {
                let terms = terms(column, value);
                for k in 0..N {
                    accumulate(sums, touched, &mut count, terms[k]);
                }
            },
        );
        self.count = count;
    }

    /// The row's sums, all of which must be taken. A column may come again, with zero. The next row starts.
    #[inline(always)]
    pub fn take(&mut self) -> impl ExactSizeIterator<Item = Entry> + '_ {
        let sums = &mut self.sums[..];
        let touched = &self.touched[..std::mem::take(&mut self.count)];
        touched.iter().map(move |&column| Entry { column, value: std::mem::take(&mut sums[column as usize]) })
    }
}
