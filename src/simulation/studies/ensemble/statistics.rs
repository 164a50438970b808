//! The statistics of the history's columns, from the members' journals.

use crate::error::Result;
use crate::output::journal::Entry;
use crate::output::tables::Statistic;

/// So many numbers of the journals are in memory at once, or else those of one time.
const AT_ONCE: usize = 1 << 20;

/// The value that has this share of the `sorted` ones below it, linear between them.
fn percentile(sorted: &[f64], share: f64) -> f64 {
    let place = share * (sorted.len() - 1) as f64;
    let (below, above) = (sorted[place.floor() as usize], sorted[place.ceil() as usize]);
    if below == above { below } else { below + place.fract() * (above - below) }
}

fn statistic(time: f64, column: &str, mut values: Vec<f64>) -> Statistic {
    values.sort_unstable_by(f64::total_cmp);
    let ([p10, p50, p90], count) = ([0.1, 0.5, 0.9].map(|share| percentile(&values, share)), values.len() as f64);
    // Differences from the median keep their digits, and equal values have no deviation at all.
    let mean = p50 + values.iter().map(|value| value - p50).sum::<f64>() / count;
    let deviation = (values.iter().map(|value| (value - mean).powi(2)).sum::<f64>() / (count - 1.0)).sqrt();
    Statistic { time, column: column.into(), mean, deviation, p10, p50, p90 }
}

/// For each of the `times`, each column but `time`. The members have all finished.
pub fn statistics(members: &[&Entry], times: &[f64], columns: &[String]) -> Result<Vec<Statistic>> {
    let (mut all, width) = (Vec::new(), columns.len());
    let Some(block) = AT_ONCE.checked_div(members.len() * width).map(|block| block.max(1)) else { return Ok(all) };
    for (first, times) in (0..).step_by(block).zip(times.chunks(block)) {
        let rows = members.iter().map(|member| member.rows(first..first + times.len())).collect::<Result<Vec<_>>>()?;
        for (row, &time) in times.iter().enumerate() {
            for (column, name) in columns.iter().enumerate().filter(|(_, name)| *name != "time") {
                all.push(statistic(time, name, rows.iter().map(|own| own[row * width + column]).collect()));
            }
        }
    }
    Ok(all)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn evenly_spaced_values_in_any_order_have_their_closed_forms() {
        let mut random = fastrand::Rng::with_seed(1);
        for count in 2..40 {
            let (mut values, n): (Vec<f64>, _) = ((0..count).map(|k| 3e7 + f64::from(k)).collect(), f64::from(count));
            random.shuffle(&mut values);
            let Statistic { mean, deviation, p10, p50, p90, .. } = statistic(0.0, "", values);
            for (found, share) in [(mean, 0.5), (p10, 0.1), (p50, 0.5), (p90, 0.9)] {
                assert!((found - 3e7 - share * (n - 1.0)).abs() < 1e-8);
            }
            assert!((deviation - (n * (n + 1.0) / 12.0).sqrt()).abs() < 1e-10);
        }
        assert!(statistic(0.0, "", vec![0.1]).deviation.is_nan() && statistic(0.0, "", vec![0.1; 7]).deviation == 0.0);
    }
}
