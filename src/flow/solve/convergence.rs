//! When a solve is done.
//!
//! A state has converged when the residual's 2-norm is below the tolerance times that of its terms, and its sum is
//! below the tolerance times the mass moved. What is round-off counts in neither. Both tests are blind to cells that
//! only tight rock connects, so the estimated error of the pressures must be small too.

use super::residual::Residual;

/// A steady state goes on to this share of the tolerance: without storage, a residual hides a larger error.
const STEADY_SHARE: f64 = 0.01;
/// Ill-conditioned vertex blocks have up to this many times the usual round-off, which no iteration removes.
const STUBBORN_ROUND_OFF: f64 = 100.0;
/// An iteration that leaves this share of the residual has stalled.
const STALLED: f64 = 0.5;
/// An iteration that leaves this share of the residual calls for a fresher Jacobian, or for acceleration.
const SLOW: f64 = 0.05;
/// A residual this many times what the linear solve left shows the Jacobian's own error.
const UNFORESEEN: f64 = 1.5;
/// The error of a pressure may be this many times the tolerance, as a share of the pressures' size,
const ERROR_OVER_TOLERANCE: f64 = 100.0;
/// and need never be below this share.
const LEAST_ERROR: f64 = 1e-10;
/// So many iterations that do not halve the error show that round-off rules it: where the residual is round-off, and
/// where it is not.
const FRUITLESS_AT_ROUND_OFF: usize = 3;
const FRUITLESS: usize = 12;

/// The bound on a step's error may be this many times the goal, if the error was last found so far below that bound,
const MOST_SLACK: f64 = 64.0;
/// and for so many steps after that. At the default tolerance, the bound itself is then still below 1e-4.
const TRUSTED_STEPS: usize = 9;

/// What a residual must come down to.
#[derive(Clone, Copy, Debug)]
pub struct Goals {
    pub norm: f64,
    pub sum: f64,
}

impl Goals {
    pub fn new(residual: &Residual, tolerance: f64, is_steady: bool) -> Self {
        Self {
            norm: tolerance * residual.terms * if is_steady { STEADY_SHARE } else { 1.0 },
            sum: (tolerance * residual.moved).max(residual.sum_round_off),
        }
    }

    /// `is_stuck` says that further iterations have stopped helping, even in double precision.
    pub fn are_met(&self, residual: &Residual, is_stuck: bool) -> bool {
        let is_noise = is_stuck && residual.norm <= STUBBORN_ROUND_OFF * residual.round_off;
        let sum_is_met = residual.sum.abs() <= self.sum * if is_noise { STUBBORN_ROUND_OFF } else { 1.0 };
        sum_is_met && (residual.excess <= self.norm || is_noise) && residual.norm.is_finite()
    }
}

/// What one iteration did to the residual's norm.
#[derive(Clone, Copy, Debug)]
pub struct Reduction {
    pub before: f64,
    /// What the linear solve left.
    pub predicted: f64,
    pub after: Residual,
}

impl Reduction {
    /// The share that is left.
    pub fn left(&self) -> f64 {
        self.after.norm / self.before
    }

    pub fn has_stalled(&self) -> bool {
        self.left() > STALLED
    }

    /// Whether what is left comes from the Jacobian's error, and not from the linear solve or from round-off.
    pub fn shows_mismatch(&self) -> bool {
        self.after.norm > UNFORESEEN * self.predicted && self.after.excess > 0.5 * self.after.norm
    }

    pub fn is_slow(&self) -> bool {
        self.shows_mismatch() && self.left() > SLOW
    }
}

/// The largest error, as a share of the pressures' size, that a residual could hide: behind a seal of this `contrast`,
/// unless storage gives a lower `bound`.
pub fn hidden_error(residual: &Residual, contrast: f64, bound: f64) -> f64 {
    (contrast * residual.norm / residual.terms).min(bound)
}

/// What follows from the estimated error of a state whose residual is small enough.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Accuracy {
    Enough,
    /// The error must still fall to this share of itself.
    Lacking(f64),
    /// Round-off keeps it from falling.
    Unreachable,
}

/// Follows the estimated error through a solve. Errors are shares of the pressures' size.
pub struct ErrorTest {
    pub goal: f64,
    last_estimate: Option<f64>,
    /// How many times an estimate the update that followed it has been, at most. A poor preconditioner makes this large.
    understatement: f64,
    least_estimate: f64,
    /// In a row.
    fruitless: usize,
}

impl ErrorTest {
    pub fn new(tolerance: f64) -> Self {
        let goal = (ERROR_OVER_TOLERANCE * tolerance).max(LEAST_ERROR);
        Self { goal, last_estimate: None, understatement: 1.0, least_estimate: f64::INFINITY, fruitless: 0 }
    }

    /// The error that an estimate stands for.
    pub fn error(&self, estimate: f64) -> f64 {
        self.understatement * estimate
    }

    /// Whether the last update has not helped, so that the next should be exact.
    pub fn is_struggling(&self) -> bool {
        self.fruitless > 0
    }

    /// Takes a state's estimate, and the size of the update that led to it.
    pub fn judge(&mut self, residual: &Residual, estimate: f64, last_update: f64) -> Accuracy {
        if let Some(before) = self.last_estimate.replace(estimate) {
            self.understatement = self.understatement.max(last_update / before);
        }
        self.fruitless = if estimate > STALLED * self.least_estimate { self.fruitless + 1 } else { 0 };
        self.least_estimate = self.least_estimate.min(estimate);
        let error = self.error(estimate);
        let patience = if residual.excess <= 0.5 * residual.norm { FRUITLESS_AT_ROUND_OFF } else { FRUITLESS };
        if error <= self.goal {
            Accuracy::Enough
        } else if self.fruitless >= patience || !error.is_finite() {
            Accuracy::Unreachable
        } else {
            Accuracy::Lacking(self.goal / error)
        }
    }
}

/// How far the cheap bound on a step's error overstates it. The bound is sharp only behind a seal, so elsewhere one
/// estimate, which costs as much as a linear iteration, serves for several steps.
#[derive(Default)]
pub struct BoundSlack {
    factor: f64,
    steps_left: usize,
}

impl BoundSlack {
    pub fn learn(&mut self, bound: f64, error: f64) {
        (self.factor, self.steps_left) = ((0.25 * bound / error).min(MOST_SLACK), TRUSTED_STEPS);
    }

    /// Whether a step with this bound needs no estimate.
    pub fn vouches(&mut self, bound: f64, goal: f64) -> bool {
        let is_trusted = self.steps_left > 0 && bound <= self.factor * goal;
        self.steps_left = self.steps_left.saturating_sub(1);
        bound <= goal || is_trusted
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const AT_ROUND_OFF: Residual =
        Residual { norm: 1e-9, excess: 0.0, round_off: 1e-9, terms: 1.0, sum: 0.0, sum_round_off: 0.0, moved: 1.0 };

    fn residual(norm: f64, sum: f64) -> Residual {
        Residual { norm, excess: norm, round_off: 1e-9, terms: 1.0, sum, sum_round_off: 1e-15, moved: 1.0 }
    }

    #[test]
    fn both_the_norm_and_the_budget_must_meet_the_tolerance() {
        let is_met = |residual: Residual, is_steady| Goals::new(&residual, 1e-6, is_steady).are_met(&residual, false);
        assert!(is_met(residual(5e-7, 5e-7), false));
        assert!(!is_met(residual(2e-6, 0.0), false));
        assert!(!is_met(residual(5e-7, -2e-6), false));
        assert!(!is_met(residual(5e-7, 0.0), true));
        assert!(!is_met(residual(f64::NAN, 0.0), false));
    }

    #[test]
    fn only_a_stuck_solve_near_round_off_is_let_off() {
        let is_met = |residual: Residual, is_stuck| Goals::new(&residual, 1e-12, false).are_met(&residual, is_stuck);
        assert!(is_met(residual(5e-8, 0.0), true));
        assert!(!is_met(residual(5e-8, 0.0), false));
        assert!(!is_met(residual(5e-7, 0.0), true));
    }

    #[test]
    fn a_loose_linear_solve_is_not_blamed_on_the_jacobian() {
        assert!(!Reduction { before: 1.0, predicted: 0.1, after: residual(0.11, 0.0) }.is_slow());
        assert!(Reduction { before: 1.0, predicted: 1e-3, after: residual(0.11, 0.0) }.is_slow());
    }

    #[test]
    fn an_error_is_chased_only_while_it_falls() {
        let mut test = ErrorTest::new(1e-8);
        assert!(
            matches!(test.judge(&AT_ROUND_OFF, 1e-1, 1.0), Accuracy::Lacking(share) if (share / 1e-5 - 1.0).abs() < 1e-9)
        );
        let verdicts = [1e-3, 9e-4, 1e-3, 8e-4].map(|error| test.judge(&AT_ROUND_OFF, error, 0.0));
        assert!(matches!(verdicts, [.., Accuracy::Lacking(_), Accuracy::Unreachable]));
        assert_eq!(ErrorTest::new(1e-8).judge(&AT_ROUND_OFF, 5e-7, 1.0), Accuracy::Enough);
    }

    #[test]
    fn a_bound_above_the_goal_counts_only_while_it_is_known_to_be_slack() {
        let mut slack = BoundSlack::default();
        assert!(slack.vouches(1.0, 1.0) && !slack.vouches(2.0, 1.0));
        slack.learn(2.0, 1.5);
        assert!(!slack.vouches(2.0, 1.0));
        slack.learn(2.0, 1e-3);
        assert!(!slack.vouches(100.0, 1.0));
        assert_eq!((0..100).filter(|_| slack.vouches(10.0, 1.0)).count(), TRUSTED_STEPS - 1);
    }

    #[test]
    fn an_update_far_above_its_estimate_raises_the_later_estimates() {
        let mut test = ErrorTest::new(1e-8);
        test.judge(&AT_ROUND_OFF, 1e-4, 1.0);
        assert!(matches!(test.judge(&AT_ROUND_OFF, 5e-7, 1e-1), Accuracy::Lacking(_)));
        assert_eq!(test.judge(&AT_ROUND_OFF, 5e-10, 5e-4), Accuracy::Enough);
    }
}
