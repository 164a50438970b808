//! Commands that run a case several times.

pub mod converge;
