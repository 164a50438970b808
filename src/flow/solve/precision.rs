//! When the Jacobian goes from single to double precision. It never goes back.

use crate::linear::Precision;

/// Below this change in density the equations are all but linear, and only rounding can make the iteration stall.
const NEARLY_LINEAR: f64 = 0.05;
/// The stalled iterations in a row that are blamed on rounding: in a nearly linear solve, and in any other.
const PATIENCE_IF_LINEAR: usize = 2;
const PATIENCE: usize = 10;
/// So many stalled iterations in a row, in double precision, show that nothing more can be gained.
const STUCK: usize = 3;

/// From this contrast between the rows, a loose solve can leave the cells behind a seal anywhere.
const SEALED: f64 = 1e6;
/// The next iteration mends that, unless the density has changed by this share.
const LARGE_CHANGE: f64 = 0.5;
/// A solve that has taken so many iterations is being led astray by those cells.
const MANY_ITERATIONS: usize = 10;

/// Whether an update that changes the density by this share, at most, must be solved for again, exactly.
pub fn needs_exact_solve(density_change: f64, iterations: usize, contrast: impl FnOnce() -> f64) -> bool {
    (density_change > LARGE_CHANGE || iterations >= MANY_ITERATIONS) && contrast() > SEALED
}

pub struct WorkingPrecision(Precision);

impl WorkingPrecision {
    pub fn new() -> Self {
        Self(Precision::Single)
    }

    pub fn get(&self) -> Precision {
        self.0
    }

    /// Tells whether that is a change.
    pub fn raise(&mut self) -> bool {
        std::mem::replace(&mut self.0, Precision::Double) == Precision::Single
    }

    /// Raises it if the `stalls` in a row are due to rounding, and tells whether it did.
    pub fn raise_after(&mut self, stalls: usize, compression: f64) -> bool {
        stalls >= if compression < NEARLY_LINEAR { PATIENCE_IF_LINEAR } else { PATIENCE } && self.raise()
    }

    pub fn is_stuck(&self, stalls: usize) -> bool {
        stalls >= STUCK && self.0 == Precision::Double
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_a_large_change_or_a_long_solve_behind_a_seal_is_solved_for_again() {
        assert!(needs_exact_solve(0.0, 20, || 1e9) && !needs_exact_solve(0.0, 20, || 1e3));
        assert!(needs_exact_solve(3.0, 0, || 1e9));
        assert!(!needs_exact_solve(3.0, 0, || 1e3) && !needs_exact_solve(0.01, 0, || 1e9));
    }

    #[test]
    fn stalls_are_blamed_on_rounding_sooner_where_the_density_is_uniform() {
        let mut precision = WorkingPrecision::new();
        assert!(!precision.raise_after(1, 1e-3) && !precision.raise_after(5, 0.5) && !precision.is_stuck(5));
        assert!(precision.raise_after(2, 1e-3));
        assert!(!precision.raise_after(20, 1e-3), "it is raised once");
        assert!(precision.get() == Precision::Double && precision.is_stuck(3) && !precision.is_stuck(2));
    }
}
