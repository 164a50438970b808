//! What is measured of a converged state: the mass budget, probes and error norms.

pub mod bounds;
pub mod budget;
pub mod misfit;
pub mod norms;
pub mod probes;
