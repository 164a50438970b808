//! What a fit says of the point that it has reached: values, standard errors, correlations and warnings.

use super::linear::Inverse;
use super::point::Point;
use super::runs::Weights;
use crate::case::Parameter;
use crate::output::{Fit, Fitted};
use crate::simulation::words::{amount, counted};

/// The standard deviation of a uniform draw, as a share of its range. A larger error adds nothing to what was known.
const AS_IF_DRAWN: f64 = 0.289;

/// Brings the `fit` up to date.
pub fn estimate(fit: &mut Fit, point: &Point, parameters: &[Parameter], weights: &Weights) {
    let inverse = Inverse::of(&Vec::from_iter(&point.columns));
    let (variance, count) = (point.variance(inverse.rank), parameters.len());
    fit.misfit = point.squares().sqrt() / weights.norm;
    fit.correlations = (0..count).map(|i| (0..count).map(|j| inverse.correlation(i, j)).collect()).collect();
    fit.warnings.clear();
    for (at, (parameter, fitted)) in parameters.iter().zip(fit.parameters.values_mut()).enumerate() {
        let (key, share, shown) =
            (&parameter.key, point.run.shares[at], |value| amount(value, &parameter.display_unit(), 4));
        let of_share =
            variance.filter(|_| inverse.is_fixed[at]).map(|variance| (variance * inverse.entries[at][at]).sqrt());
        let value = parameter.value_at(share);
        let slope = parameter.span() * if parameter.is_logarithmic { value } else { 1.0 };
        *fitted = Fitted {
            value,
            standard_error: of_share.map(|error| error * slope),
            at_bound: point.is_at_bound(at),
            ..fitted.clone()
        };
        if fitted.at_bound {
            let (side, bound) = if share < 0.5 { ("lower", parameter.range[0]) } else { ("upper", parameter.range[1]) };
            fit.warnings.push(format!(
                "{key} is at its {side} bound, {}: the best fit lies beyond it. Widen its range, or look for what else in \
                 the model is wrong",
                shown(bound)
            ));
        }
        let why = match fitted.standard_error {
            _ if !point.columns[at].is_seen() => "it does not change them".into(),
            _ if !inverse.is_fixed[at] => "other parameters can undo any change that it makes".into(),
            Some(error) if error > AS_IF_DRAWN * slope => {
                format!("its standard error of {} is as wide as its range allows", shown(error))
            }
            _ => continue,
        };
        fit.warnings.push(format!(
            "the observations cannot fix {key}: {why}. Take it out of the fit, or add observations that depend on it"
        ));
    }
    if variance.is_none() {
        fit.warnings.push(format!(
            "the observations cannot fix the standard errors: {} leave none to spare. Add more",
            counted(weights.count() as u64, "observation")
        ));
    }
    if weights.outside > 0 {
        fit.warnings.push(format!(
            "the fit leaves out {} before time 0 or after time.end. Check their unit of time, or lengthen the run",
            counted(weights.outside as u64, "observation")
        ));
    }
}
