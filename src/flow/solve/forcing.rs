//! The forcing term: how far each linear solve goes.
//!
//! The Jacobian is frozen, so even an exact solve leaves some share of the residual. To solve further than that, or
//! further than the tolerance asks, is wasted.

use super::convergence::{Goals, Reduction};
use super::residual::Residual;

/// The share that an exact solve is taken to leave at the start of a run, and at most with a new Jacobian.
const FIRST_MISMATCH: f64 = 1e-5;
const FRESH_MISMATCH: f64 = 1e-3;
/// A solve aims at this share of the residual or less, and with acceleration, which needs true updates, at this.
const LOOSEST: f64 = 1e-2;
const LOOSEST_ACCELERATED: f64 = 1e-3;
/// No solve is asked for a smaller share of the residual, or of its round-off.
const TIGHTEST: f64 = 1e-7;
const BELOW_ROUND_OFF: f64 = 0.01;
/// A solve that can come within this factor of the goal may be the last.
const NEARLY: f64 = 10.0;
/// How far under the goals a solve aims, since it sees only the linearised residual.
const NORM_MARGIN: f64 = 0.5;
const SUM_MARGIN: f64 = 0.3;
/// A solve for accuracy alone aims this far below the share that the error must fall to, but at no less than this.
const ERROR_MARGIN: f64 = 0.1;
const TIGHTEST_REFINEMENT: f64 = 1e-5;
/// A solve that looks for an error goes on until what is left could hide only this share of the pressures. One cycle
/// does instead up to this hidden error, unless the solver has had trouble.
const UNCOVERED: f64 = 1e-6;
const SEEN_BY_ONE_CYCLE: f64 = 0.02;
/// An exact solve aims at this share of the residual.
const EXACT: f64 = 1e-13;

pub struct Forcing {
    /// The share of a residual that an exact linear solve would leave, as last seen.
    mismatch: f64,
}

impl Forcing {
    pub fn new() -> Self {
        Self { mismatch: FIRST_MISMATCH }
    }

    /// Learns from an iteration that has not reached the goal.
    pub fn observe(&mut self, reduction: &Reduction) {
        self.mismatch = if reduction.shows_mismatch() {
            (reduction.after.norm.powi(2) - reduction.predicted.powi(2)).max(0.0).sqrt() / reduction.before
        } else {
            self.mismatch.min(0.5 * reduction.left())
        };
    }

    pub fn jacobian_is_new(&mut self) {
        self.mismatch = self.mismatch.min(FRESH_MISMATCH);
    }

    /// What the next linear solve must reach.
    pub fn aim(&self, residual: &Residual, goals: Goals, is_accelerated: bool) -> Goals {
        let reachable = self.mismatch.min(if is_accelerated { LOOSEST_ACCELERATED } else { LOOSEST }) * residual.norm;
        let useful = NORM_MARGIN * reachable.max(goals.norm);
        let possible = (TIGHTEST * residual.norm).max(BELOW_ROUND_OFF * residual.round_off);
        // However near the goal is, a solve must gain something.
        let loosest = if residual.excess > goals.norm { 0.1 * residual.excess } else { 0.5 * residual.norm };
        let may_be_last = reachable <= NEARLY * goals.norm.max(residual.round_off);
        Goals {
            norm: useful.max(possible).min(loosest),
            sum: if may_be_last { SUM_MARGIN * goals.sum } else { f64::INFINITY },
        }
    }

    pub fn aim_exactly(residual: &Residual) -> Goals {
        Goals { norm: EXACT * residual.norm, sum: f64::INFINITY }
    }

    /// What a solve must reach to show an error that may be as large as `hidden`. `None` if one cycle will do.
    pub fn aim_to_uncover(residual: &Residual, hidden: f64, has_had_trouble: bool) -> Option<Goals> {
        let is_needed = hidden > if has_had_trouble { 10.0 * UNCOVERED } else { SEEN_BY_ONE_CYCLE };
        is_needed.then(|| Goals { norm: (UNCOVERED / hidden).max(EXACT) * residual.norm, sum: f64::INFINITY })
    }

    /// The same where the residual is small enough, but the error must still fall to `share` of itself.
    pub fn aim_for_accuracy(residual: &Residual, goals: Goals, share: f64) -> Goals {
        Goals { norm: (ERROR_MARGIN * share).max(TIGHTEST_REFINEMENT) * residual.norm, sum: SUM_MARGIN * goals.sum }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const GOALS: Goals = Goals { norm: 1e-8, sum: 1e-8 };

    fn residual(norm: f64) -> Residual {
        Residual { norm, excess: norm, round_off: 1e-16, terms: 1.0, sum: 0.0, sum_round_off: 0.0, moved: 1.0 }
    }

    #[test]
    fn a_solve_goes_as_far_as_the_jacobian_was_seen_to_be_good() {
        let mut forcing = Forcing::new();
        forcing.observe(&Reduction { before: 1.0, predicted: 0.0, after: residual(4e-3) });
        let aim = forcing.aim(&residual(1.0), GOALS, false);
        assert!((1e-3..4e-3).contains(&aim.norm) && aim.sum.is_infinite());
        assert!(forcing.aim(&residual(1.0), GOALS, true).norm < 1e-3);
        forcing.jacobian_is_new();
        assert!(forcing.aim(&residual(1.0), GOALS, false).norm < 1e-3);
    }

    #[test]
    fn the_last_solve_stops_just_under_the_goals() {
        let aim = Forcing::new().aim(&residual(1e-5), GOALS, false);
        assert!((1e-9..1e-8).contains(&aim.norm) && (1e-9..1e-8).contains(&aim.sum));
    }
}
