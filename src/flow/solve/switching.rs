//! How far to go along a Newton step on which wells or leaks switch.
//!
//! A well's limit and a leak's floor make the residual piecewise linear. A whole step can leap over the piece that
//! holds the solution, and the next one back again. But the residual is monotone: with a symmetric matrix it is the
//! gradient of a convex energy. So along the step `d`, the *slope*
//!
//! ```text
//! slope(α) = d · deficit(ψ + α d)
//! ```
//!
//! falls from a positive value, and the energy is least where it is zero. Steps that stop there cannot cycle.

/// Where only leaks switch, a step is shortened if it ends with more than this share of its first slope, uphill.
const OVERSHOOT: f64 = 0.01;
/// The search ends at this share of the first slope, or after so many residuals between two switches of wells.
const FLAT: f64 = 0.01;
const MOST_TRIALS: usize = 40;

#[derive(Clone, Copy, Debug)]
struct Trial {
    length: f64,
    slope: f64,
}

/// One Newton step. Lengths are shares of the whole step.
pub struct Switching {
    pub first_slope: f64,
    pub last_slope: f64,
    /// The lengths at which a well changes its mode, in increasing order.
    pub well_switches: Vec<f64>,
    pub leaks_switch: bool,
}

impl Switching {
    /// Whether the whole step goes too far.
    pub fn overshoots(&self) -> bool {
        let allowed = if self.well_switches.is_empty() { OVERSHOOT * self.first_slope } else { 0.0 };
        (self.leaks_switch || !self.well_switches.is_empty()) && self.first_slope > 0.0 && self.last_slope < -allowed
    }

    /// Finds the length at which the slope is zero. `slope_at` is last called with that length.
    pub fn search(&self, mut slope_at: impl FnMut(f64) -> f64) -> f64 {
        let mut short = Trial { length: 0.0, slope: self.first_slope };
        let mut long = Trial { length: 1.0, slope: self.last_slope };
        // Behind a seal, a well is at its limit on a minute part of the step. So first bisect on the switches.
        let mut switches = &self.well_switches[..];
        while let Some(&length) = switches.get(switches.len() / 2) {
            let (trial, middle) = (Trial { length, slope: slope_at(length) }, switches.len() / 2);
            if trial.slope > 0.0 {
                (short, switches) = (trial, &switches[middle + 1..]);
            } else {
                (long, switches) = (trial, &switches[..middle]);
            }
        }
        // The rule of false position, which is exact unless leaks switch. An end that stays is halved (Illinois).
        let (mut length, mut was_short) = (1.0, None);
        for _ in 0..MOST_TRIALS {
            length = short.length + (long.length - short.length) * short.slope / (short.slope - long.slope);
            let trial = Trial { length, slope: slope_at(length) };
            if trial.slope.abs() <= FLAT * self.first_slope {
                break;
            }
            let is_short = trial.slope > 0.0;
            let (moved, staying) = if is_short { (&mut short, &mut long) } else { (&mut long, &mut short) };
            *moved = trial;
            if was_short.replace(is_short) == Some(is_short) {
                staying.slope *= 0.5;
            }
        }
        length
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn along(slope: impl Fn(f64) -> f64, well_switches: &[f64]) -> Switching {
        Switching {
            first_slope: slope(0.0),
            last_slope: slope(1.0),
            well_switches: well_switches.into(),
            leaks_switch: true,
        }
    }

    #[test]
    fn a_well_behind_a_seal_stops_at_its_limit() {
        // The rate falls from 1 to 0 between 1e-8 and 2e-8 of the step, and the seal lets in a share of 1.
        let slope = |length: f64| (2.0 - 1e8 * length).clamp(0.0, 1.0) - length;
        let (step, mut trials) = (along(slope, &[1e-8, 2e-8]), 0);
        assert!(step.overshoots());
        let length = step.search(|length| {
            trials += 1;
            slope(length)
        });
        assert!((length / (2.0 / (1e8 + 1.0)) - 1.0).abs() < 1e-12 && trials == 3);
    }

    #[test]
    fn dry_leaks_that_start_again_shorten_a_far_too_long_step() {
        let slope =
            |length: f64| 1.0 - (1..=10).map(|leak| 1e5 * (length - 1e-5 * f64::from(leak)).max(0.0)).sum::<f64>();
        assert!(slope(along(slope, &[]).search(slope)).abs() <= FLAT);
    }

    #[test]
    fn a_step_is_whole_if_it_falls_short_or_nothing_switches() {
        assert!(!along(|length| 1.0 - 0.5 * length, &[0.3]).overshoots());
        assert!(!Switching { leaks_switch: false, ..along(|length| 1.0 - 1.5 * length, &[]) }.overshoots());
    }
}
