//! Eight numbers in double precision, side by side: the unit of the kernels that work on eight vertices at once.

use std::ops::{Add, AddAssign, Div, Mul, Neg, Sub, SubAssign};

use rayon::prelude::*;

use super::simd::prefetch;
use super::sums::CHUNK;

pub const WIDTH: usize = 8;

/// One number of each of eight vertices.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
#[repr(C, align(64))]
pub struct F64x8(pub [f64; WIDTH]);

impl F64x8 {
    pub const ZERO: Self = Self([0.0; WIDTH]);

    #[inline(always)]
    pub fn splat(value: f64) -> Self {
        Self([value; WIDTH])
    }

    /// The eight values from `first` on, with zeros past the end.
    #[inline(always)]
    pub fn load(values: &[f64], first: usize) -> Self {
        let rest = values.get(first..).unwrap_or_default();
        Self(rest.first_chunk().copied().unwrap_or_else(|| std::array::from_fn(|k| *rest.get(k).unwrap_or(&0.0))))
    }

    /// The eight values from `first` on, which must exist, in a sweep that will soon want those after them.
    #[inline(always)]
    pub fn at(values: &[f64], first: u32) -> Self {
        let run: &[f64; WIDTH] = values[first as usize..first as usize + WIDTH].try_into().expect("they are eight");
        // A box is swept along too many rows at once for the processor to foresee.
        prefetch(run.as_ptr().wrapping_add(4 * WIDTH));
        Self(*run)
    }

    /// Zero in the lanes whose bit is not set.
    #[inline(always)]
    pub fn masked(mut self, bits: u8) -> Self {
        for lane in 0..WIDTH {
            self.0[lane] = if u64::from(bits) & 1 << lane != 0 { self.0[lane] } else { 0.0 };
        }
        self
    }

    /// Fills up to eight values.
    #[inline(always)]
    pub fn store(self, values: &mut [f64]) {
        match values.first_chunk_mut() {
            Some(all) => *all = self.0,
            None => values.copy_from_slice(&self.0[..values.len()]),
        }
    }

    #[inline(always)]
    pub fn from_fn(value: impl Fn(usize) -> f64) -> Self {
        let mut lanes = Self::ZERO;
        for lane in 0..WIDTH {
            lanes.0[lane] = value(lane);
        }
        lanes
    }

    #[inline(always)]
    pub fn total(self) -> f64 {
        self.0.iter().sum()
    }

    #[inline(always)]
    pub fn abs(mut self) -> Self {
        for lane in 0..WIDTH {
            self.0[lane] = self.0[lane].abs();
        }
        self
    }

    /// 0 in a lane that is 0, which is one that no vertex uses.
    #[inline(always)]
    pub fn reciprocal(mut self) -> Self {
        for lane in 0..WIDTH {
            self.0[lane] = if self.0[lane] == 0.0 { 0.0 } else { 1.0 / self.0[lane] };
        }
        self
    }
}

impl From<f64> for F64x8 {
    #[inline(always)]
    fn from(value: f64) -> Self {
        Self::splat(value)
    }
}

macro_rules! lanewise {
    ($name:ident, $method:ident, $op:tt) => {
        impl $name for F64x8 {
            type Output = Self;
            #[inline(always)]
            fn $method(mut self, other: Self) -> Self {
                for lane in 0..WIDTH {
                    self.0[lane] $op other.0[lane];
                }
                self
            }
        }
    };
}
lanewise!(Add, add, +=);
lanewise!(Sub, sub, -=);
lanewise!(Mul, mul, *=);
lanewise!(Div, div, /=);

impl AddAssign for F64x8 {
    #[inline(always)]
    fn add_assign(&mut self, other: Self) {
        *self = *self + other;
    }
}

impl SubAssign for F64x8 {
    #[inline(always)]
    fn sub_assign(&mut self, other: Self) {
        *self = *self - other;
    }
}

impl Neg for F64x8 {
    type Output = Self;
    #[inline(always)]
    fn neg(self) -> Self {
        Self::from_fn(
            #[inline(always)]
            |lane| -self.0[lane],
        )
    }
}

/// One number or eight, for a formula that must give both the same bits.
pub trait Number: Copy + Add<Output = Self> + Sub<Output = Self> + Mul<Output = Self> + Neg<Output = Self> {
    fn abs(self) -> Self;
    fn recip(self) -> Self;
}

impl Number for f64 {
    #[inline(always)]
    fn abs(self) -> Self {
        self.abs()
    }

    #[inline(always)]
    fn recip(self) -> Self {
        self.recip()
    }
}

impl Number for F64x8 {
    #[inline(always)]
    fn abs(self) -> Self {
        self.abs()
    }

    #[inline(always)]
    fn recip(self) -> Self {
        self.reciprocal()
    }
}

/// An array for each of `count` numbers of so many `cells`, from which eight cells' can be loaded at once.
/// `of_cell` gives the function that has a cell's numbers, unless they are zero.
pub fn by_number<F: Fn(usize) -> f64>(
    count: usize,
    cells: usize,
    of_cell: impl Fn(usize) -> Option<F> + Sync,
) -> Vec<Vec<f64>> {
    let mut numbers: Vec<Vec<f64>> = (0..count).map(|_| vec![0.0; cells]).collect();
    let mut columns: Vec<_> = numbers.iter_mut().map(|column| column.chunks_mut(CHUNK)).collect();
    let tasks = (0..if count > 0 { cells.div_ceil(CHUNK) } else { 0 })
        .map(|_| columns.iter_mut().flat_map(Iterator::next).collect());
    tasks.collect::<Vec<Vec<_>>>().into_par_iter().enumerate().for_each(|(task, mut columns)| {
        for (index, number) in (0..columns[0].len()).filter_map(|index| Some((index, of_cell(task * CHUNK + index)?))) {
            columns.iter_mut().enumerate().for_each(|(n, column)| column[index] = number(n));
        }
    });
    numbers
}
