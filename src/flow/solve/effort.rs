//! What the solves have cost.

/// Iterations, and seconds by phase.
#[derive(Clone, Copy, Debug, Default)]
pub struct Effort {
    pub newton: u64,
    pub linear: u64,
    pub assembly: f64,
    pub linear_setup: f64,
    pub linear_solve: f64,
}
