//! The discrete equations of one step or of a steady state, and Newton's method for them.
//!
//! Start at `equations.rs` for what is solved, and at `newton` for how. Each choice that Newton's method makes is a
//! small type with a file of its own.

mod acceleration;
mod balance;
mod convergence;
pub mod effort;
pub mod equations;
mod failure;
pub mod floating;
mod forcing;
mod jacobian;
mod links;
pub mod newton;
mod precision;
pub mod pressures;
mod refresh;
pub mod residual;
mod rest;
pub mod stability;
mod switching;
pub mod terms;
mod wet_fluxes;
