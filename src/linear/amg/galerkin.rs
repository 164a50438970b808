//! The transfers `P` and `R = P'`, and the coarse matrix `R A P`, across ranks.

use std::collections::BTreeMap;
use std::rc::Rc;

use sprs::{CsMatI, TriMatI};

use super::Transfer;
use super::csr::{Accumulator, Columns, Csr, Entry, Matrix, append_if};
use super::interpolate::Stencil;
use crate::kernels::lanes::LANES;
use crate::kernels::simd::prefetch;
use crate::kernels::sweeps::{CHUNK, map_chunks};
use crate::linear::matrix::sliced::{Sliced, Slices};
use crate::linear::matrix::slicing::Slicer;
use crate::parallel::{Comm, Halo};

/// The rows of `A P` that a coarse row needs are fetched this many coarse rows before.
const AHEAD: usize = 4;
/// `A P` would be the peak of a run's memory, so it is made for one band of coarse rows at a time. There are at most so
/// many, since the rows of `A P` at the edge of a band are made twice,
const BANDS: usize = 6;
/// and each has at least so many rows.
const LEAST_BAND: usize = 4 * CHUNK;

type Sparse = CsMatI<f32, u32>;

fn row(matrix: &Sparse, row: usize) -> impl Iterator<Item = (u32, f32)> + '_ {
    let range = matrix.indptr().outer_inds_sz(row);
    matrix.indices()[range.clone()].iter().copied().zip(matrix.data()[range].iter().copied())
}

/// This rank's rows of `R`.
pub struct Restriction {
    /// The columns that are this rank's rows of `P`, and those that are ghosts.
    own: Sparse,
    foreign: Sparse,
    halo: Rc<Halo>,
}

impl Restriction {
    /// Collective. `p` is this rank's rows, in `columns`.
    pub fn new<const W: usize>(p: &[Stencil<W>], columns: &Columns, comm: &Comm) -> Self {
        let (mut starts, mut indices, mut values) =
            (Vec::with_capacity(p.len() + 1), vec![0; W * p.len()], vec![0.0; W * p.len()]);
        // For each owner of a column: row, column and value.
        let (mut outgoing, mut count) = (BTreeMap::<usize, Vec<[u32; 3]>>::new(), 0);
        for (row, stencil) in p.iter().enumerate() {
            starts.push(count as u32);
            let mut keys = stencil.map(|entry| (u64::from(entry.column) << 32) | u64::from(entry.value.to_bits()));
            for i in 1..W {
                for j in (0..i).rev() {
                    (keys[j], keys[j + 1]) = (keys[j].min(keys[j + 1]), keys[j].max(keys[j + 1]));
                }
            }
            for (column, bits) in keys.map(|key| ((key >> 32) as u32, key as u32)) {
                if (column as usize) < columns.owned {
                    (indices[count], values[count]) = (column, f32::from_bits(bits));
                    count += usize::from(bits != 0);
                } else if bits != 0 {
                    let id = columns.id(column);
                    outgoing.entry(id.rank as usize).or_default().push([row as u32, id.index, bits]);
                }
            }
        }
        starts.push(count as u32);
        indices.truncate(count);
        values.truncate(count);
        let own = Sparse::new_csc((columns.owned, p.len()), starts, indices, values).into_csr();

        let (mut ghosts, mut rows, mut indices, mut values) = (Vec::new(), Vec::new(), Vec::new(), Vec::new());
        for (sender, words) in comm.exchange(outgoing) {
            for stencil in words.chunk_by(|a, b| a[0] == b[0]) {
                rows.extend(stencil.iter().map(|word| word[1]));
                indices.extend(stencil.iter().map(|_| ghosts.len() as u32));
                values.extend(stencil.iter().map(|word| f32::from_bits(word[2])));
                ghosts.push((sender as u32, stencil[0][0]));
            }
        }
        let foreign = TriMatI::from_triplets((columns.owned, ghosts.len()), rows, indices, values).to_csr();
        Self { own, foreign, halo: Rc::new(Halo::new(comm, p.len(), &ghosts)) }
    }

    /// Collective. Both transfers, in slices.
    pub fn transfer<const W: usize>(&self, p: &[Stencil<W>], columns: &Columns) -> Transfer {
        let (own, foreign, padded) = (&self.own, &self.foreign, p.len().next_multiple_of(LANES) as u32);
        let chunks = map_chunks(
            columns.owned,
            || Slicer::new(p.len()),
            |slicer, rows| {
                slicer.chunk(rows, |at| {
                    row(own, at).chain(row(foreign, at).map(|(ghost, value)| (padded + ghost, value)))
                })
            },
        );
        let restrict =
            Sliced { slices: Slices { chunks, rows: columns.owned, owned: p.len() }, halo: self.halo.clone() };
        let (place, halo) = columns.settle(&mut p.as_flattened().iter().filter(|entry| entry.value != 0.0));
        let slices =
            Slices::uniform(p.len(), columns.owned, |row| p[row].map(|entry| (place(entry.column), entry.value)));
        Transfer { prolong: Sliced { slices, halo }, restrict }
    }

    /// Collective. The couplings of `R A P`, where `A` has the couplings `a` and no row sums. `p` includes ghosts.
    pub fn coarse_couplings<const W: usize>(self, a: impl Matrix, p: Vec<Stencil<W>>, columns: &mut Columns) -> Csr {
        let mut is_wanted = vec![false; a.rows()];
        self.halo.sends().iter().flat_map(|(_, rows)| rows).for_each(|&row| is_wanted[row as usize] = true);
        let ghost_rows = columns.fetch(&self.halo, &rows_of_product(&a, &p, columns.count(), &is_wanted));
        let (own, across) = (&self.own, (ghost_rows.rows() > 0).then(|| &self.foreign * &ghost_rows));
        let (owned, count, mut couplings) = (columns.owned, columns.count(), Csr::default());
        let length = owned.div_ceil(BANDS).next_multiple_of(CHUNK).max(LEAST_BAND);
        for band in (0..owned).step_by(length).map(|first| first..owned.min(first + length)) {
            is_wanted.fill(false);
            band.clone().flat_map(|at| row(own, at)).for_each(|(fine, _)| is_wanted[fine as usize] = true);
            let ap = rows_of_product(&a, &p, count, &is_wanted);
            let coarse_row = |sums: &mut Accumulator, at: usize, entries: &mut Vec<Entry>| {
                let at = band.start + at;
                if at + AHEAD < band.end {
                    row(own, at + AHEAD)
                        .for_each(|(fine, _)| prefetch(ap.row(fine as usize).as_ptr().cast::<[Entry; 12]>()));
                }
                row(own, at).for_each(|(fine, weight)| sums.add(weight, ap.row(fine as usize)));
                if let Some(across) = &across {
                    row(across, at).for_each(|(column, value)| sums.add(1.0, &[Entry { column, value }]));
                }
                append_if(
                    entries,
                    sums.take().map(|entry| (entry, (entry.column as usize != at) & (entry.value != 0.0))),
                );
            };
            couplings.append(Csr::build(band.len(), || Accumulator::new(count), coarse_row));
        }
        couplings
    }
}

/// `A P`, which has so many `columns`. The rows that are not wanted are left empty.
fn rows_of_product<const W: usize>(a: &impl Matrix, p: &[Stencil<W>], columns: usize, is_wanted: &[bool]) -> Csr {
    let product_row = |sums: &mut Accumulator, row: usize, entries: &mut Vec<Entry>| {
        if !is_wanted[row] {
            return;
        }
        let mut diagonal = 0.0;
        sums.add_row(
            a,
            row,
            #[inline(always)]
            |column, value| {
                diagonal -= f64::from(value);
                let mut terms = p[column as usize];
                terms.iter_mut().for_each(|term| term.value *= value);
                terms
            },
        );
        sums.add(diagonal as f32, &p[row]);
        append_if(entries, sums.take().map(|entry| (entry, entry.value != 0.0)));
    };
    Csr::build(a.rows(), || Accumulator::new(columns), product_row)
}
