//! Eight numbers in double precision, side by side: the unit of the kernels that work on eight vertices at once.

use std::ops::{Add, AddAssign, Mul, Sub, SubAssign};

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
