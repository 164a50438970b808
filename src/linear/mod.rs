//! Distributed sparse systems `A x = b`, in difference form:
//!
//! ```text
//! (A x)_i = s_i x_i + sum_j a_ij (x_j - x_i)
//! ```
//!
//! The *couplings* `a_ij` are mostly negative, and the *row sums* `s_i` mostly positive or zero. However the couplings
//! are rounded, the product with a constant is exact, so they can be stored in single precision at any contrast.
//! `docs/solver.md` gives the method and its reasons.

mod amg;
mod krylov;
mod matrix;
mod precondition;
mod solver;
#[cfg(test)]
mod tests;

pub use matrix::couplings::{Couplings, Precision, Rows};
pub use precondition::guided::Likeness;
pub use solver::{Guide, Outcome, Preconditioner, Settings, Solver, Target};
