//! What is measured of a converged state: the mass budget, probes and error norms.

pub mod bounds;
pub mod budget;
pub mod floors;
pub mod ledger;
pub mod misfit;
pub mod norms;
pub mod probes;
pub mod supplies;
