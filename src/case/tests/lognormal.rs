use rayon::prelude::*;

use crate::case::LogNormal;

/// The paper's covariance over the variance, at a lag in ranges.
fn matern(nu: f64, lag: f64) -> f64 {
    let s = 2.0 * nu.sqrt() * lag;
    s.powf(nu) * puruspe::Inu_Knu(nu, s).1 / (2f64.powf(nu - 1.0) * puruspe::gamma(nu))
}

#[test]
fn the_variance_and_the_variogram_are_materns() {
    const LAGS: [f64; 4] = [0.02, 0.2, 1.0, 3.0];
    const PAIRS: usize = 700;
    const SEEDS: u64 = 6;
    let range = [300.0, 100.0, 5.0];
    for (dimension, smoothness) in [(2, 0.5), (2, 1.5), (2, 0.8), (3, 0.5), (3, 1.5), (3, 0.25), (3, 3.7)] {
        // Of one field: the means of ln k and of its square, and then the semivariance at each lag along each axis.
        let moments = |seed| {
            let sampler = LogNormal { variance: 3.0, range, smoothness, seed }.sampler(dimension);
            let (mut random, mut sums) = (fastrand::Rng::with_seed(seed), vec![0.0; 2 + LAGS.len() * dimension]);
            for _ in 0..PAIRS {
                // Map coordinates, far from the origin.
                let point = range.map(|range| 5e6 + 40.0 * range * random.f64());
                let value = sampler.at(point).ln();
                sums[0] += value;
                sums[1] += value * value;
                for (i, sum) in sums[2..].iter_mut().enumerate() {
                    let (mut other, axis) = (point, i % dimension);
                    other[axis] += LAGS[i / dimension] * range[axis];
                    *sum += 0.5 * (sampler.at(other).ln() - value).powi(2);
                }
            }
            sums
        };
        let fields: Vec<Vec<f64>> = (0..SEEDS).into_par_iter().map(moments).collect();
        let mean = |i: usize| fields.iter().map(|sums| sums[i]).sum::<f64>() / (SEEDS as f64 * PAIRS as f64);
        assert!(mean(0).abs() < 0.1 && (mean(1) / 3.0 - 1.0).abs() < 0.1, "{} and {}", mean(0), mean(1));
        for i in 0..LAGS.len() * dimension {
            let ratio = mean(2 + i) / (3.0 * (1.0 - matern(smoothness, LAGS[i / dimension])));
            assert!((ratio - 1.0).abs() < 0.1, "{dimension}D, smoothness {smoothness}, lag and axis {i}: {ratio}");
        }
    }
}

#[test]
fn a_field_is_a_function_of_the_seed_and_the_position() {
    let field = |seed| LogNormal { variance: 1.0, range: [0.1; 3], smoothness: 0.5, seed }.sampler(3);
    let points: Vec<[f64; 3]> = (0..500).map(|i| [f64::from(i) * 0.37, 0.5, f64::from(i % 7)]).collect();
    let (mut whole, mut part, mut other) = (vec![0.0; 500], vec![0.0; 123], vec![0.0; 500]);
    field(1).fill(&points, &mut whole);
    field(1).fill(&points[77..200], &mut part);
    field(2).fill(&points, &mut other);
    assert_eq!(part, whole[77..200]);
    let one = field(1);
    assert_eq!(whole, points.iter().map(|&point| one.at(point)).collect::<Vec<_>>());
    let correlation = whole.iter().zip(&other).map(|(a, b)| a.ln() * b.ln()).sum::<f64>() / 500.0;
    assert!(correlation.abs() < 0.15, "{correlation}");
}

#[test]
fn the_sum_on_a_lattice_gives_the_same_field() {
    let mut random = fastrand::Rng::with_seed(4);
    for (dimension, axis, counts) in [(3, 0, [300, 3, 2]), (3, 2, [5, 7, 9]), (2, 1, [19, 21, 1])] {
        let sampler =
            LogNormal { variance: 4.0, range: [90.0, 60.0, 5.0], smoothness: 0.5, seed: 3 }.sampler(dimension);
        let point = |at: u32| [at % counts[0], at / counts[0] % counts[1], at / counts[0] / counts[1]];
        let mut points: Vec<[f64; 3]> =
            (0..counts.iter().product()).map(|at| point(at).map(|step| 4e6 + 7.3 * f64::from(step))).collect();
        random.shuffle(&mut points);
        let (mut whole, mut part) = (vec![0.0; points.len()], vec![0.0; 100]);
        sampler.fill_lattice(axis, &points, &mut whole);
        sampler.fill_lattice(axis, &points[..100], &mut part);
        assert_eq!(part, whole[..100]);
        assert!(points.iter().zip(whole).all(|(&point, value)| (value / sampler.at(point) - 1.0).abs() < 3e-5));
    }
}
