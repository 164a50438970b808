//! The product of one chunk with a vector: in plain Rust, and with AVX2 for single precision. Both give the same bits.
//!
//! The product is bound by memory, so wider registers gain nothing. What gains is asking for the next chunk while
//! this one is worked on. Gathers are single loads, which most processors do faster than their gather instruction.

use super::gathers::Gathers;
use super::sliced::{Chunk, Loose, Slice};
use crate::kernels::lanes::{LANES, Lanes, Real, Value};
use crate::kernels::simd::{Level, dispatch, level, prefetch};

/// Sets `products` to `sum_j a_ij (x_j - own_i)` for the rows of `chunk`. Without `own`, it is taken as zero.
pub fn multiply<V: Value, T: Real>(
    chunk: &Chunk<V>,
    mut ahead: Ahead<V, T>,
    x: &[T],
    own: Option<&[Lanes<T>]>,
    products: &mut [Lanes<T>],
) {
    assert!(chunk.reach <= x.len(), "the vector has room for the matrix's ghosts");
    #[cfg(target_arch = "x86_64")]
    if size_of::<T>() == 4 && size_of::<V>() <= 4 && level() >= Level::Avx2 {
        use bytemuck::{cast_slice, cast_slice_mut};
        // SAFETY: the processor has AVX2, and `x` covers the chunk's reach.
        unsafe { avx2::multiply(chunk, ahead, cast_slice(x), own.map(cast_slice), cast_slice_mut(products)) };
        return add_loose(chunk, x, own, products);
    }
    dispatch(
        #[inline(always)]
        || {
            for (slice, product) in products.iter_mut().enumerate() {
                let (run_values, firsts, gather_values, indices, _) = chunk.parts(slice);
                let own = own.map_or(Lanes::zero(), |own| own[slice]);
                ahead.slice(slice, x, firsts);
                *product = Lanes::zero();
                for (values, &first) in run_values.iter().zip(firsts) {
                    ahead.values();
                    let theirs = &x[first as usize..][..LANES];
                    *product += values.cast()
                        * (Lanes::from_fn(
                            #[inline(always)]
                            |lane| theirs[lane],
                        ) - own);
                }
                for (gather, values) in gather_values.iter().enumerate() {
                    ahead.values();
                    ahead.indices(if matches!(indices, Gathers::Wide(_)) { LANES } else { LANES / 2 });
                    // SAFETY: the chunk's reach covers each index.
                    let theirs = Lanes::from_fn(
                        #[inline(always)]
                        |lane| unsafe { *x.get_unchecked(indices.column(gather, lane) as usize) },
                    );
                    *product += values.cast() * (theirs - own);
                }
                ahead.indices(firsts.len());
            }
        },
    );
    add_loose(chunk, x, own, products);
}

fn add_loose<V: Value, T: Real>(chunk: &Chunk<V>, x: &[T], own: Option<&[Lanes<T>]>, products: &mut [Lanes<T>]) {
    let (own, products): (Option<&[T]>, &mut [T]) = (own.map(bytemuck::cast_slice), bytemuck::cast_slice_mut(products));
    for &Loose { row, index, value } in &chunk.loose {
        let (row, theirs) = (row as usize, x[index as usize]);
        products[row] = products[row] + T::of(value.wide()) * own.map_or(theirs, |own| theirs - own[row]);
    }
}

/// Where a vector lies, for fetching it early: its address, and the bytes of a slice.
#[derive(Clone, Copy)]
pub struct Stream(usize, usize);

impl Stream {
    pub fn of<S>(slices: &[S]) -> Self {
        Self(slices.as_ptr().addr(), size_of::<S>())
    }
}

/// Asks the processor, a little at a time, for what will be needed next: the next chunk, and this one's vectors.
pub struct Ahead<'a, V, T> {
    slices: *const Slice,
    values: *const Lanes<V>,
    indices: *const u32,
    reads: &'a [Stream],
    first_slice: usize,
    output: *const Lanes<T>,
}

impl<'a, V, T> Ahead<'a, V, T> {
    #[inline(always)]
    pub fn new(next: &Chunk<V>, reads: &'a [Stream], first_slice: usize, output: &[Lanes<T>]) -> Self {
        let (slices, values, indices) = (next.slices.as_ptr(), next.values.as_ptr(), next.indices.as_ptr());
        Self { slices, values, indices, reads, first_slice, output: output.as_ptr() }
    }

    /// The last run is mostly the farthest, and so the first to read its part of `x`.
    #[inline(always)]
    fn slice<X>(&self, slice: usize, x: &[X], firsts: &[u32]) {
        prefetch(self.slices.wrapping_add(slice));
        prefetch(self.output.wrapping_add(slice));
        if let Some(&first) = firsts.last() {
            prefetch(x.as_ptr().wrapping_add(first as usize + 32 * LANES).cast::<Lanes<X>>());
        }
        for &Stream(start, bytes) in self.reads {
            let place = std::ptr::without_provenance::<u8>(start + bytes * (self.first_slice + slice));
            prefetch(place);
            if bytes > 64 {
                prefetch(place.wrapping_add(64));
            }
        }
    }

    #[inline(always)]
    fn values(&mut self) {
        prefetch(self.values);
        self.values = self.values.wrapping_add(1);
    }

    #[inline(always)]
    fn indices(&mut self, count: usize) {
        prefetch(self.indices);
        self.indices = self.indices.wrapping_add(count);
    }
}

#[cfg(target_arch = "x86_64")]
mod avx2 {
    use std::arch::x86_64::*;

    use bytemuck::cast;

    use super::{Ahead, Chunk, Gathers, LANES, Lanes, Value};

    /// `sums + values (theirs - own)`, for values of `f32` or `Half`.
    #[inline]
    #[target_feature(enable = "avx2")]
    fn add<V: Value>(sums: [__m256; 2], values: &Lanes<V>, theirs: [__m256; 2], own: [__m256; 2]) -> [__m256; 2] {
        let half = |k: usize| {
            let place = values.0[8 * k..].as_ptr();
            // SAFETY: eight values follow the place, of two bytes each or else of four.
            let values = unsafe {
                if size_of::<V>() == 2 {
                    _mm256_castsi256_ps(_mm256_slli_epi32::<16>(_mm256_cvtepu16_epi32(_mm_loadu_si128(place.cast()))))
                } else {
                    _mm256_loadu_ps(place.cast())
                }
            };
            _mm256_add_ps(sums[k], _mm256_mul_ps(values, _mm256_sub_ps(theirs[k], own[k])))
        };
        [half(0), half(1)]
    }

    /// Adds a slice's gathers to `sums`.
    ///
    /// # Safety
    /// `x` covers the `indices`.
    #[inline]
    #[target_feature(enable = "avx2")]
    unsafe fn gather<V: Value, T, I: Copy + Into<u32>>(
        mut sums: [__m256; 2],
        (values, indices): (&[Lanes<V>], &[[I; LANES]]),
        (x, own): (&[f32], [__m256; 2]),
        ahead: &mut Ahead<V, T>,
    ) -> [__m256; 2] {
        for (values, indices) in values.iter().zip(indices) {
            ahead.values();
            ahead.indices(size_of_val(indices) / size_of::<u32>());
            // SAFETY: the caller has said so.
            let at = |lane: usize| unsafe { *x.get_unchecked(indices[lane].into() as usize) };
            let eight = |k: usize| {
                _mm256_setr_ps(at(k), at(k + 1), at(k + 2), at(k + 3), at(k + 4), at(k + 5), at(k + 6), at(k + 7))
            };
            sums = add(sums, values, [eight(0), eight(8)], own);
        }
        sums
    }

    /// # Safety
    /// `x` covers the chunk's reach.
    #[target_feature(enable = "avx2")]
    pub unsafe fn multiply<V: Value, T>(
        chunk: &Chunk<V>,
        mut ahead: Ahead<V, T>,
        x: &[f32],
        own: Option<&[Lanes<f32>]>,
        products: &mut [Lanes<f32>],
    ) {
        let zero = [_mm256_setzero_ps(); 2];
        for (slice, product) in products.iter_mut().enumerate() {
            let (run_values, firsts, gather_values, indices, _) = chunk.parts(slice);
            // SAFETY: each place is the start of 16 values, as the callers below show.
            let load = |place: *const f32| unsafe { [_mm256_loadu_ps(place), _mm256_loadu_ps(place.add(8))] };
            let (own, mut sums) = (own.map_or(zero, |own| load(own[slice].0.as_ptr())), zero);
            ahead.slice(slice, x, firsts);
            for (values, &first) in run_values.iter().zip(firsts) {
                ahead.values();
                sums = add(sums, values, load(x.as_ptr().wrapping_add(first as usize)), own);
            }
            // SAFETY: the reach covers each column.
            sums = unsafe {
                match indices {
                    Gathers::Wide(columns) => gather(sums, (gather_values, columns), (x, own), &mut ahead),
                    Gathers::Narrow(base, offsets) => {
                        gather(sums, (gather_values, offsets), (&x[base as usize..], own), &mut ahead)
                    }
                }
            };
            ahead.indices(firsts.len());
            *product = cast(sums);
        }
    }
}
