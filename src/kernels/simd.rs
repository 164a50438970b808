//! One binary for every processor: kernels are compiled for several instruction sets, and chosen at run time.
//!
//! Kernels are plain Rust on small arrays. The compiler never fuses or reorders their arithmetic, so every
//! instruction set gives the same bits.

use std::sync::OnceLock;
use std::sync::atomic::{AtomicU8, Ordering};

/// An instruction set, by increasing width.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Level {
    /// What every processor of the target has.
    Scalar,
    Avx2,
    Avx512,
}

/// The widest level that may be used. Only tests lower it.
static CAP: AtomicU8 = AtomicU8::new(Level::Avx512 as u8);

fn supported() -> Level {
    #[cfg(target_arch = "x86_64")]
    {
        use std::arch::is_x86_feature_detected as has;
        if has!("avx2") && has!("fma") && has!("bmi1") && has!("bmi2") && has!("popcnt") {
            let wide = has!("avx512f") && has!("avx512vl") && has!("avx512dq") && has!("avx512bw");
            return if wide { Level::Avx512 } else { Level::Avx2 };
        }
    }
    Level::Scalar
}

/// The widest level that the processor has, and that `MFMFE_SIMD` allows.
#[inline]
pub fn level() -> Level {
    static BEST: OnceLock<Level> = OnceLock::new();
    let best = *BEST.get_or_init(|| match std::env::var("MFMFE_SIMD").as_deref() {
        Ok("scalar") => Level::Scalar,
        Ok("avx2") => supported().min(Level::Avx2),
        _ => supported(),
    });
    best.min([Level::Scalar, Level::Avx2, Level::Avx512][CAP.load(Ordering::Relaxed) as usize])
}

/// The instruction set in use, as `MFMFE_SIMD` spells it.
pub fn name() -> &'static str {
    ["scalar", "avx2", "avx512"][level() as usize]
}

/// Runs `kernel`, compiled for the instruction set in use. Only code that is inlined is compiled anew: mark the
/// closure and all that it calls `#[inline(always)]`.
#[inline]
pub fn dispatch<R>(kernel: impl FnOnce() -> R) -> R {
    #[cfg(target_arch = "x86_64")]
    {
        #[target_feature(enable = "avx2,fma,bmi1,bmi2,popcnt")]
        fn avx2<R>(kernel: impl FnOnce() -> R) -> R {
            kernel()
        }
        #[target_feature(enable = "avx2,fma,bmi1,bmi2,popcnt,avx512f,avx512vl,avx512dq,avx512bw")]
        fn avx512<R>(kernel: impl FnOnce() -> R) -> R {
            kernel()
        }
        match level() {
            // SAFETY: `level` never exceeds `supported`, which found each of these features.
            Level::Avx512 => return unsafe { avx512(kernel) },
            // SAFETY: as above.
            Level::Avx2 => return unsafe { avx2(kernel) },
            Level::Scalar => {}
        }
    }
    kernel()
}

/// Keeps the compiler from vectorising the loop around this call. A loop over whole SIMD groups is vectorised within
/// each group; across groups it would need gathers and scatters, which are several times slower.
#[inline(always)]
pub fn vectorise_within() {
    #[cfg(any(target_arch = "x86_64", target_arch = "aarch64"))]
    // SAFETY: there is no instruction.
    unsafe {
        std::arch::asm!("", options(nomem, nostack, preserves_flags))
    };
}

/// Repeats a block with a constant counter, which the compiler cannot be trusted to do for triangular loops. It would also
/// vectorise a short loop over SIMD groups across those groups.
macro_rules! unrolled {
    ($counter:ident in [$($value:literal)*] $body:block) => {$({
        let $counter: usize = $value;
        $body
    })*};
}
pub(crate) use unrolled;

/// Asks the processor to fetch `*place`, which need not exist.
#[inline(always)]
pub fn prefetch<T>(place: *const T) {
    #[cfg(target_arch = "x86_64")]
    for line in 0..size_of::<T>().div_ceil(64) {
        use std::arch::x86_64::{_MM_HINT_T0, _mm_prefetch};
        // SAFETY: a prefetch is a hint, which may name any address.
        unsafe { _mm_prefetch::<_MM_HINT_T0>(place.cast::<i8>().wrapping_add(64 * line)) };
    }
    #[cfg(not(target_arch = "x86_64"))]
    let _ = place;
}

/// Runs `body` with nothing wider than `cap`, on all threads.
#[cfg(test)]
pub fn with_level<R>(cap: Level, body: impl FnOnce() -> R) -> R {
    static TURN: std::sync::Mutex<()> = std::sync::Mutex::new(());
    let _turn = TURN.lock().unwrap_or_else(std::sync::PoisonError::into_inner);
    CAP.store(cap as u8, Ordering::Relaxed);
    let result = body();
    CAP.store(Level::Avx512 as u8, Ordering::Relaxed);
    result
}
