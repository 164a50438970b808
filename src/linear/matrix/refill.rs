//! New values for some couplings of a matrix, in the places that it already has.

use rayon::prelude::*;

use super::couplings::Rows;
use super::operator::Operator;
use super::sliced::Chunk;
use crate::kernels::lanes::{LANES, Real};
use crate::kernels::sweeps::CHUNK;

impl<V: Real> Chunk<V> {
    /// Where a row's coupling to a place in a vector is stored. Padding may name the same place, but comes later.
    fn coupling(&mut self, row: usize, place: u32) -> Option<&mut V> {
        let (slice, lane) = (self.slices[row / LANES], row % LANES);
        let (_, firsts, _, indices, loose) = self.parts(row / LANES);
        let found =
            firsts.iter().map(|first| first + lane as u32).chain(indices.of_lane(lane)).position(|own| own == place);
        if let Some(at) = found {
            return Some(&mut self.values[slice.values as usize + at].0[lane]);
        }
        let at = loose.iter().position(|entry| entry.row as usize == row && entry.index == place)?;
        Some(&mut self.loose[slice.loose_start as usize + at].value)
    }
}

impl<T: Real> Operator<T> {
    /// Replaces the couplings that `rows` name, from the row `first` on. Tells whether all are finite and had a place.
    pub fn refill(&mut self, first: usize, rows: &Rows) -> bool {
        let (slices, scale, end) = (&mut self.couplings.slices, self.scale, first + rows.count());
        let (owned, padding) = (slices.owned as u32, (slices.owned.next_multiple_of(LANES) - slices.owned) as u32);
        let refill_chunk = |(chunk, start): (&mut Chunk<T>, usize)| {
            (start.max(first)..end.min(start + CHUNK)).all(|row| {
                rows.row(row - first).all(|(column, value)| {
                    let value = T::of(value * scale);
                    match chunk.coupling(row - start, if column < owned { column } else { column + padding }) {
                        Some(stored) => {
                            *stored = value;
                            value.wide().is_finite()
                        }
                        None => value.wide() == 0.0,
                    }
                })
            })
        };
        let chunks = first / CHUNK..end.div_ceil(CHUNK);
        let starts = chunks.clone().into_par_iter().map(|chunk| chunk * CHUNK);
        slices.chunks[chunks].par_iter_mut().zip(starts).all(refill_chunk)
    }
}
