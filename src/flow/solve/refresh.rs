//! When a frozen Jacobian is brought up to date.
//!
//! New couplings cost a whole assembly and a new multigrid. New row sums cost one pass down the multigrid's levels.

use super::links::Role;

/// How far a leak's resistance, or a row sum, may drift before the matrix follows it.
const DRIFT: f64 = 0.05;
/// Two steps whose lengths differ by less than this share are the same.
const SAME_SPAN: f64 = 1e-10;

/// What the couplings of a Jacobian depend on, on one rank.
#[derive(Clone, Default)]
pub struct CouplingInputs {
    pub roles: Vec<Role>,
    /// Of each open sub-face, if there are leaks. It is infinite where the flux is given.
    pub resistances: Vec<f64>,
    /// The leaks that are at their floor.
    pub stopped: Vec<usize>,
    /// The cells whose pressure is fixed.
    pub fixed: Vec<usize>,
}

impl CouplingInputs {
    /// Whether couplings made from these serve `now`. Leaks that have stopped or started count only if Newton is slow.
    pub fn serve(&self, now: &Self, is_slow: bool) -> bool {
        let is_near = |(now, then): (&f64, &f64)| now == then || (now / then - 1.0).abs() <= DRIFT;
        self.roles == now.roles
            && self.fixed == now.fixed
            && now.resistances.iter().zip(&self.resistances).all(is_near)
            && (self.stopped == now.stopped || !is_slow)
    }
}

/// What the row sums depend on, besides the state. It is the same on all ranks.
#[derive(Clone, Copy)]
pub struct RowSumInputs {
    /// `None` in a steady state.
    pub span: Option<f64>,
    pub floating_groups: usize,
}

impl RowSumInputs {
    pub fn serve(&self, now: &Self) -> bool {
        let same_span = now.span.zip(self.span).map_or(now.span == self.span, |(a, b)| (a - b).abs() < SAME_SPAN * b);
        same_span && self.floating_groups == now.floating_groups
    }
}

/// Whether the state has moved any row sum far enough to matter.
pub fn have_drifted(then: &[f32], now: &[f64]) -> bool {
    now.iter().zip(then).any(|(&now, &then)| (now - f64::from(then)).abs() > DRIFT * now.abs())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_well_that_switches_needs_new_couplings_and_a_leak_only_if_it_slows_newton() {
        let made =
            CouplingInputs { roles: vec![Role::Row], resistances: vec![1.0, f64::INFINITY], ..Default::default() };
        assert!(made.serve(&made, true));
        assert!(!made.serve(&CouplingInputs { roles: vec![Role::Anchor], ..made.clone() }, false));
        let stopped = CouplingInputs { stopped: vec![0], ..made.clone() };
        assert!(made.serve(&stopped, false) && !made.serve(&stopped, true));
        let with = |resistance| CouplingInputs { resistances: vec![resistance, f64::INFINITY], ..made.clone() };
        assert!(made.serve(&with(1.04), false) && !made.serve(&with(1.06), false));
    }

    #[test]
    fn row_sums_follow_the_step_and_a_large_drift() {
        let with = |span| RowSumInputs { span, floating_groups: 0 };
        assert!(with(Some(0.3)).serve(&with(Some(0.1 + 0.2))) && with(None).serve(&with(None)));
        assert!(!with(Some(1.0)).serve(&with(Some(1.001))) && !with(None).serve(&with(Some(1.0))));
        assert!(!have_drifted(&[0.0, 1.0], &[0.0, 1.04]) && have_drifted(&[0.0, 1.0], &[0.0, 1.1]));
    }
}
