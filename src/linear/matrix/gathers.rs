//! The columns of a slice's gathers. Most lie close together, and are then stored as offsets of 16 bits, which takes a
//! quarter off what a product reads of an unstructured matrix.

use crate::kernels::lanes::LANES;

/// In place of a base: the columns are stored whole.
pub const WIDE: u32 = u32::MAX;

#[derive(Clone, Copy)]
pub enum Gathers<'a> {
    Wide(&'a [[u32; LANES]]),
    /// The least column, and the offsets from it.
    Narrow(u32, &'a [[u16; LANES]]),
}

/// Packs the columns from `start` on, if they are close enough. Returns their base.
pub fn pack(words: &mut Vec<u32>, start: usize) -> u32 {
    let columns = &mut words[start..];
    let (base, last) = columns.iter().fold((WIDE, 0), |(base, last), &column| (base.min(column), last.max(column)));
    if last.checked_sub(base).is_none_or(|span| span > u16::MAX.into()) {
        return WIDE;
    }
    let pairs = columns.len() / 2;
    for at in 0..pairs {
        columns[at] = bytemuck::cast([(columns[2 * at] - base) as u16, (columns[2 * at + 1] - base) as u16]);
    }
    words.truncate(start + pairs);
    base
}

impl<'a> Gathers<'a> {
    /// So many, from the start of the `words` that [`pack`] left.
    #[inline(always)]
    pub fn new(words: &'a [u32], count: usize, base: u32) -> Self {
        match base {
            WIDE => Self::Wide(words[..count * LANES].as_chunks().0),
            _ => Self::Narrow(base, bytemuck::cast_slice(&words[..count * LANES / 2])),
        }
    }

    #[inline(always)]
    pub fn column(self, gather: usize, lane: usize) -> u32 {
        match self {
            Self::Wide(columns) => columns[gather][lane],
            Self::Narrow(base, offsets) => base + u32::from(offsets[gather][lane]),
        }
    }

    /// Those of one row.
    #[inline(always)]
    pub fn of_lane(self, lane: usize) -> impl Iterator<Item = u32> {
        let count = match self {
            Self::Wide(columns) => columns.len(),
            Self::Narrow(_, offsets) => offsets.len(),
        };
        (0..count).map(move |gather| self.column(gather, lane))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn columns_return_on_both_sides_of_the_widest_span() {
        let mut random = fastrand::Rng::with_seed(1);
        for span in [0, 1, 65_535, 65_536, 4_000_000] {
            let base = random.u32(..1 << 30);
            let mut columns: Vec<u32> = (0..3 * LANES).map(|_| base + random.u32(..=span)).collect();
            (columns[5], columns[40]) = (base + span, base);
            let mut words = [&[7], &columns[..]].concat();
            let base = pack(&mut words, 1);
            assert_eq!(words.len(), if span < 65_536 { 25 } else { 49 });
            let gathers = Gathers::new(&words[1..], 3, base);
            assert!((0..LANES).all(|lane| gathers.of_lane(lane).eq(columns[lane..].iter().copied().step_by(LANES))));
        }
    }
}
