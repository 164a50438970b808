//! The discrete mass balance of a cell, in kg/s. Its *deficit* is minus the residual, and zero at the solution:
//!
//! ```text
//! deficit = sources + wells(ψ) − (stored(ψ) − base) / span − outflow(ψ)
//! ```
//!
//! `base` and `span` come from the time scheme. A steady state has no such term.

use crate::kernels::f64x8::F64x8;

/// The terms of eight cells.
pub struct Balance {
    pub sources: F64x8,
    /// From wells, from conditions in cells, and from the correction that balances a floating part.
    pub wells: F64x8,
    pub stored: F64x8,
    pub base: F64x8,
    pub per_span: F64x8,
    pub outflow: F64x8,
}

impl Balance {
    /// The rate into storage.
    #[inline(always)]
    pub fn gain(&self) -> F64x8 {
        (self.stored - self.base) * self.per_span
    }

    #[inline(always)]
    pub fn deficit(&self) -> F64x8 {
        self.sources + self.wells - self.gain() - self.outflow
    }
}
