//! The fit near one point, where the residuals are `r + J δ`: the step that is left, and the covariance `s² (JᵀJ)⁻¹`.
//!
//! `J` comes from differences, so each of its columns has an error. Each is divided by that before `JᵀJ` is inverted.
//! A direction in which `J` is then no more than a few is one that the observations do not see, and is left out.

use basin::{DenseMatrix, SymmetricEigen};

/// The observations see a direction if it changes them by so many times the error of the differences.
const SEEN: f64 = 3.0;
/// A parameter is not fixed if so much of its square lies in the directions that are not seen.
const UNSEEN_SHARE: f64 = 0.01;

pub fn dot(one: &[f64], other: &[f64]) -> f64 {
    one.iter().zip(other).map(|(a, b)| a * b).sum()
}

/// The derivative of the residuals by one parameter.
#[derive(Clone)]
pub struct Column {
    pub values: Vec<f64>,
    /// Of their 2-norm.
    pub error: f64,
}

impl Column {
    pub fn is_seen(&self) -> bool {
        dot(&self.values, &self.values).sqrt() > SEEN * self.error
    }
}

pub struct Inverse {
    /// The pseudo-inverse of `JᵀJ`.
    pub entries: Vec<Vec<f64>>,
    /// For each parameter, whether the observations fix it.
    pub is_fixed: Vec<bool>,
    /// How many directions they see.
    pub rank: usize,
}

impl Inverse {
    pub fn of(columns: &[&Column]) -> Self {
        let (count, error) = (columns.len(), |at: usize| columns[at].error.max(f64::MIN_POSITIVE.sqrt()));
        let scaled = |i: usize, j: usize| dot(&columns[i].values, &columns[j].values) / error(i) / error(j);
        let decomposed: Option<(_, Vec<f64>)> = DenseMatrix::from_fn(count, count, scaled).try_eigh().ok();
        let seen: Vec<(f64, Vec<f64>)> = decomposed.map_or(Vec::new(), |(vectors, values)| {
            let seen = values.into_iter().enumerate().filter(|&(_, value)| value > SEEN * SEEN);
            seen.map(|(k, value)| (value, (0..count).map(|i| vectors.get(i, k)).collect())).collect()
        });
        let entry =
            |i: usize, j: usize| seen.iter().map(|(value, v)| v[i] * v[j] / value).sum::<f64>() / error(i) / error(j);
        let is_fixed = |i: usize| seen.iter().map(|(_, v)| v[i] * v[i]).sum::<f64>() > 1.0 - UNSEEN_SHARE;
        Self {
            entries: (0..count).map(|i| (0..count).map(|j| entry(i, j)).collect()).collect(),
            is_fixed: (0..count).map(is_fixed).collect(),
            rank: seen.len(),
        }
    }

    pub fn times(&self, vector: &[f64]) -> Vec<f64> {
        self.entries.iter().map(|row| dot(row, vector)).collect()
    }

    /// `None` unless both parameters are fixed.
    pub fn correlation(&self, i: usize, j: usize) -> Option<f64> {
        let value = if i == j { 1.0 } else { self.entries[i][j] / (self.entries[i][i] * self.entries[j][j]).sqrt() };
        (self.is_fixed[i] && self.is_fixed[j]).then_some(value)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn column(values: impl Iterator<Item = f64>) -> Column {
        let values: Vec<f64> = values.collect();
        Column { error: (1e-3 * dot(&values, &values).sqrt()).max(1e-9), values }
    }

    #[test]
    fn a_straight_line_has_the_textbook_s_covariance_beside_parameters_that_nothing_fixes() {
        let mut random = fastrand::Rng::with_seed(1);
        for _ in 0..50 {
            let (x, scale): (Vec<f64>, _) = ((0..20).map(|_| random.f64()).collect(), 10_f64.powi(random.i32(-4..9)));
            // An intercept, a slope, one with no effect, and two with the same effect on other observations.
            let padded = |own: Vec<f64>, last: f64| column(own.into_iter().chain([last]));
            let columns = [
                padded(vec![1.0; 20], 0.0),
                padded(x.iter().map(|x| scale * x).collect(), 0.0),
                padded(vec![1e-12; 20], 0.0),
                padded(vec![0.0; 20], 2.0),
                padded(vec![0.0; 20], -5.0),
            ];
            let inverse = Inverse::of(&Vec::from_iter(&columns));
            assert_eq!((&inverse.is_fixed[..], inverse.rank), (&[true, true, false, false, false][..], 3));
            let (mean, squares) = (x.iter().sum::<f64>() / 20.0, dot(&x, &x) / 20.0);
            assert!((inverse.entries[1][1] * scale * scale * 20.0 * (squares - mean * mean) - 1.0).abs() < 1e-6);
            assert!((inverse.correlation(0, 1).unwrap() + mean / squares.sqrt()).abs() < 1e-6);
        }
    }
}
