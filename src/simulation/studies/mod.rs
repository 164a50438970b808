//! Commands that run a case several times.

pub mod converge;
pub mod ensemble;
pub mod fit;
