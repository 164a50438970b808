//! SIMD dispatch, groups of lanes, and sums in a fixed order. Every later layer builds its inner loops on these.

pub mod f64x8;
pub mod lanes;
pub mod simd;
pub mod sums;
pub mod sweeps;
