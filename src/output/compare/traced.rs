//! Comparing the fields that follow the fluid. Where it hardly moves, they rest on fluxes that are mostly the solver's
//! error, and one run may trace a cell that the other does not.

use super::fields::describe_cell;
use super::read_ahead::ReadAhead;
use super::{Comparison, Tally};
use crate::error::Result;
use crate::output::chart::number;
use crate::output::store::stored::Stored;

/// A typical time of travel is at most so many times the run's duration. Slower fluid is taken for being at rest.
const LONGEST_TRAVEL: f64 = 1e7;

/// Shows `visit` each cell of a pair of states, and its two values.
fn each_cell(
    runs: [&Stored; 2],
    arrays: &mut [ReadAhead; 2],
    [i, j]: [usize; 2],
    mut visit: impl FnMut(u64, [f64; 2]),
) -> Result<()> {
    let [first, second] = arrays;
    for block in runs[0].blocks() {
        let pairs = first.read(i, block.clone())?.iter().zip(second.read(j, block.clone())?);
        block.zip(pairs).for_each(|(cell, (&one, &other))| visit(cell, [one, other]));
    }
    Ok(())
}

/// A time `t` counts as `T t / (T + t)`, where `T` is the harmonic mean of the state's finite times, and the scale.
/// So a time far beyond the typical one is as good as infinite.
pub fn compare_times(comparison: &mut Comparison, runs: [&Stored; 2], name: &str, states: &[[usize; 2]]) -> Result<()> {
    let arrays = [runs[0].array(name)?, runs[1].array(name)?];
    let mut arrays = [0, 1].map(|side| ReadAhead::new(runs[side], &arrays[side]));
    let duration = runs[0].times.iter().copied().fold(0.0, f64::max);
    let longest = if duration > 0.0 { LONGEST_TRAVEL * duration } else { f64::MAX.sqrt() };
    let (mut worst, mut at) = ((Tally::default(), 1.0), 0.0);
    for &pair in states {
        let (mut count, mut reciprocals) = (0.0, 0.0);
        each_cell(runs, &mut arrays, pair, |_, times| {
            for time in times.into_iter().filter(|time| time.is_normal()) {
                (count, reciprocals) = (count + 1.0, reciprocals + time.abs().recip());
            }
        })?;
        let (typical, mut tally) = (longest.min(count / reciprocals), Tally::default());
        each_cell(runs, &mut arrays, pair, |cell, times| {
            let before = tally.difference;
            tally.add(cell, times.map(|time| typical / (typical / time + 1.0)));
            if tally.difference > before {
                tally.worst = times;
            }
        })?;
        if tally.share_of(typical) > worst.0.share_of(worst.1) {
            (worst, at) = ((tally, typical), runs[0].times[pair[0]]);
        }
    }
    let (tally, typical) = worst;
    let place = format!("{}, at time {} s", describe_cell(runs[0], tally.place)?, number(at, 9));
    comparison.judge(name, &tally, typical, || place);
    Ok(())
}

/// The cells that both runs trace must agree, but for a few along the divides: a share of the root of the tolerance.
pub fn compare_labels(
    comparison: &mut Comparison,
    runs: [&Stored; 2],
    name: &str,
    states: &[[usize; 2]],
) -> Result<()> {
    let arrays = [runs[0].array(name)?, runs[1].array(name)?];
    let mut arrays = [0, 1].map(|side| ReadAhead::new(runs[side], &arrays[side]));
    let tolerance = comparison.tolerance;
    for &pair in states {
        let (mut count, mut first) = (0_u64, None);
        each_cell(runs, &mut arrays, pair, |cell, [one, other]| {
            if one != other && (one.min(other) >= 0.0 || tolerance == 0.0) {
                (count, first) = (count + 1, first.or(Some((cell, one, other))));
            }
        })?;
        if let Some((cell, one, other)) = first.filter(|_| count as f64 > tolerance.sqrt() * runs[0].cells as f64) {
            let (place, time) = (describe_cell(runs[0], cell)?, number(runs[0].times[pair[0]], 9));
            let text =
                format!("{name}: differs in {count} of the cells: {one} against {other}, {place}, at time {time} s");
            comparison.differences.push(text);
            break;
        }
    }
    Ok(())
}
