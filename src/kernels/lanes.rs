//! Vectors in aligned groups of 16 values, the unit of every SIMD kernel.

use std::ops::{Add, AddAssign, Deref, DerefMut, Mul, Sub};

use bytemuck::{Pod, Zeroable};

use super::simd::vectorise_within;
use crate::parallel::Halo;

/// Rows in a slice.
pub const LANES: usize = 16;

/// A number that can be stored.
pub trait Value: Pod + Send + Sync {
    fn of(value: f64) -> Self;
    fn wide(self) -> f64;
}

/// A number to compute with: `f32` or `f64`.
pub trait Real: Value + PartialOrd + Add<Output = Self> + Sub<Output = Self> + Mul<Output = Self> {
    const EPSILON: f64;
    /// Itself or zero, with no branch.
    fn masked(self, kept: bool) -> Self;
}

macro_rules! real {
    ($($type:ty, $bits:ty);*) => {$(
        impl Value for $type {
            #[inline(always)]
            fn of(value: f64) -> Self {
                value as $type
            }
            #[inline(always)]
            fn wide(self) -> f64 {
                self as f64
            }
        }

        impl Real for $type {
            const EPSILON: f64 = <$type>::EPSILON as f64;
            #[inline(always)]
            fn masked(self, kept: bool) -> Self {
                Self::from_bits(self.to_bits() & <$bits>::from(kept).wrapping_neg())
            }
        }
    )*};
}
real!(f32, u32; f64, u64);

/// The upper half of an `f32`, known as bfloat16: the same range, and an error of up to 0.4 %.
#[derive(Clone, Copy, Pod, Zeroable)]
#[repr(transparent)]
pub struct Half(u16);

impl Half {
    /// All ones if it is negative, or else zero.
    #[inline(always)]
    pub fn sign_mask(self) -> u32 {
        (i32::from(self.0 as i16) >> 31) as u32
    }
}

impl Value for Half {
    #[inline(always)]
    fn of(value: f64) -> Self {
        Self(((value as f32).to_bits().wrapping_add(0x8000) >> 16) as u16)
    }

    #[inline(always)]
    fn wide(self) -> f64 {
        f32::from_bits(u32::from(self.0) << 16).into()
    }
}

/// One value for each row of a slice.
#[derive(Clone, Copy, Debug, Pod, Zeroable)]
#[repr(transparent)]
pub struct Lanes<T>(pub [T; LANES]);

impl<T: Pod> Lanes<T> {
    #[inline(always)]
    pub fn from_fn(value: impl Fn(usize) -> T) -> Self {
        let mut lanes = Self::zero();
        for lane in 0..LANES {
            lanes.0[lane] = value(lane);
        }
        vectorise_within();
        lanes
    }

    #[inline(always)]
    pub fn zero() -> Self {
        Self([T::zeroed(); LANES])
    }

    /// Slice number `slice` of a plain array, with zeros past its end.
    #[inline(always)]
    pub fn of_slice(values: &[T], slice: usize) -> Self {
        let rest = &values[slice * LANES..];
        rest.first_chunk()
            .map_or_else(|| Self::from_fn(|lane| rest.get(lane).copied().unwrap_or(T::zeroed())), |all| Self(*all))
    }

    #[inline(always)]
    pub fn zip(self, other: Self, value: impl Fn(T, T) -> T) -> Self {
        Self::from_fn(
            #[inline(always)]
            |lane| value(self.0[lane], other.0[lane]),
        )
    }
}

impl<T: Value> Lanes<T> {
    #[inline(always)]
    pub fn splat(value: f64) -> Self {
        Self([T::of(value); LANES])
    }

    #[inline(always)]
    pub fn cast<U: Value>(self) -> Lanes<U> {
        Lanes::from_fn(
            #[inline(always)]
            |lane| U::of(self.0[lane].wide()),
        )
    }

    #[inline(always)]
    pub fn wide(self) -> Lanes<f64> {
        self.cast()
    }

    #[inline(always)]
    pub fn total(self) -> f64 {
        self.0.iter().map(|value| value.wide()).sum()
    }
}

macro_rules! lanewise {
    ($($trait:ident $method:ident),*) => {$(
        impl<T: Real> $trait for Lanes<T> {
            type Output = Self;
            #[inline(always)]
            fn $method(mut self, other: Self) -> Self {
                for lane in 0..LANES {
                    self.0[lane] = self.0[lane].$method(other.0[lane]);
                }
                vectorise_within();
                self
            }
        }
    )*};
}
lanewise!(Add add, Sub sub, Mul mul);

impl<T: Real> AddAssign for Lanes<T> {
    #[inline(always)]
    fn add_assign(&mut self, other: Self) {
        *self = *self + other;
    }
}

/// The owned values, padded with zeros to whole slices, and then room for ghosts. It dereferences to the owned slices.
pub struct Vector<T> {
    storage: Vec<T>,
    /// Where the values start in the storage: on a cache line.
    start: usize,
    /// Owned values and padding.
    padded: usize,
    ghosts: usize,
}

impl<T: Pod> Vector<T> {
    pub fn zeros(owned: usize, ghosts: usize) -> Self {
        let padded = owned.next_multiple_of(LANES);
        let storage: Vec<T> = bytemuck::zeroed_vec(padded + ghosts + 64 / size_of::<T>());
        Self { start: storage.as_ptr().addr().wrapping_neg() % 64 / size_of::<T>(), storage, padded, ghosts }
    }

    /// Collective among neighbours.
    pub fn update_ghosts(&mut self, halo: &Halo) {
        let padded = self.padded;
        let (owned, ghosts) = self.flat_mut().split_at_mut(padded);
        halo.update_during(owned, ghosts, |_| ());
    }

    /// Makes room for at least this many ghosts.
    pub fn make_room(&mut self, ghosts: usize) {
        if ghosts > self.ghosts {
            let mut larger = Self::zeros(self.padded, ghosts);
            larger.copy_from_slice(self);
            *self = larger;
        }
    }

    /// Gives both as much room as either has.
    pub fn match_room(&mut self, other: &mut Self) {
        self.make_room(other.ghosts);
        other.make_room(self.ghosts);
    }

    /// Zeroes the ghosts too.
    pub fn clear(&mut self) {
        self.storage.fill(T::zeroed());
    }

    /// Owned values, padding and ghosts.
    #[inline(always)]
    pub fn flat(&self) -> &[T] {
        &self.storage[self.start..][..self.padded + self.ghosts]
    }

    #[inline(always)]
    pub fn flat_mut(&mut self) -> &mut [T] {
        &mut self.storage[self.start..][..self.padded + self.ghosts]
    }
}

impl<T: Pod> Deref for Vector<T> {
    type Target = [Lanes<T>];
    #[inline(always)]
    fn deref(&self) -> &[Lanes<T>] {
        bytemuck::cast_slice(self.flat()[..self.padded].as_chunks::<LANES>().0)
    }
}

impl<T: Pod> DerefMut for Vector<T> {
    #[inline(always)]
    fn deref_mut(&mut self) -> &mut [Lanes<T>] {
        let padded = self.padded;
        bytemuck::cast_slice_mut(self.flat_mut()[..padded].as_chunks_mut::<LANES>().0)
    }
}

/// The products of two runs of slices, summed lane by lane.
#[inline(always)]
pub fn dot<A: Value, B: Value>(a: &[Lanes<A>], b: &[Lanes<B>]) -> Lanes<f64> {
    let mut sum = Lanes::zero();
    for (a, b) in a.iter().zip(b) {
        sum += a.wide() * b.wide();
    }
    sum
}
