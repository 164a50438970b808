//! Where the fluid of one state comes from and goes to, by steady upwind transport on its fluxes.
//!
//! A quantity `c` that the fluid carries, and gains at the rate `s`, obeys in each cell
//!
//! ```text
//! outflow_i c_i = Σ_j q_ji c_j + s_i,
//! ```
//!
//! where `q_ji > 0` is the mass flux from the cell `j` into `i`. With the cell's mass as `s`, `c` is the age. With what
//! one term gives as `s`, it is that term's share of the fluid. The reversed fluxes give the time to exit and the
//! shares of the terms that take the fluid.
//!
//! This layer knows no mesh, only the [`Network`] of the fluxes. Start at `tracing.rs` for the equations, and at
//! `schedule.rs` and `sweep.rs` for how they are solved.

mod blocks;
mod mixture;
mod network;
mod schedule;
mod sweep;
#[cfg(test)]
mod tests;
mod tracing;

pub use network::{Direction, Link, Network};
pub use tracing::{Allocation, Shares, Tracing};
