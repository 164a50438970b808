//! Comparing two solutions, a block of cells at a time.

use std::collections::BTreeMap;

use super::read_ahead::ReadAhead;
use super::{Comparison, Tally, traced};
use crate::error::Result;
use crate::output::chart::number;
use crate::output::store::field::{LABELS, TRAVEL_TIMES, VELOCITY};
use crate::output::store::stored::{Stored, centre};

/// A speed that covers less than this share of the mesh in the whole run is taken for rest.
const LEAST_TRAVEL: f64 = 1e-7;

/// Compares the meshes, the output times and the arrays. Returns the range of each array.
pub fn compare(comparison: &mut Comparison, runs: [&Stored; 2]) -> Result<BTreeMap<String, f64>> {
    let mut ranges = BTreeMap::new();
    let Some(extent) = compare_meshes(comparison, runs)? else { return Ok(ranges) };

    let states = comparison.pair("output times", runs.map(|run| &run.times[..]));
    let mut times = Tally::default();
    states.iter().for_each(|&[i, j]| times.add(i as u64, [runs[0].times[i], runs[1].times[j]]));
    comparison.judge("output times", &times, times.range_from_zero(), || format!("at output {}", times.place));

    let names = runs.map(|run| run.names());
    for name in names[1].iter().filter(|name| !names[0].contains(name)) {
        comparison.only_in(name, false);
    }
    for name in names[0].iter().filter(|name| *name != "rank") {
        if !names[1].contains(name) {
            comparison.only_in(name, true);
            continue;
        }
        let least_speed = if times.size() > 0.0 { LEAST_TRAVEL * extent / times.size() } else { 0.0 };
        let range = match name.as_str() {
            name if TRAVEL_TIMES.contains(&name) => {
                traced::compare_times(comparison, runs, name, &states).map(|()| 0.0)
            }
            name if LABELS.contains(&name) => traced::compare_labels(comparison, runs, name, &states).map(|()| 0.0),
            name => compare_array(comparison, runs, name, &states, least_speed),
        };
        ranges.insert(name.clone(), range?);
    }
    comparison.scope.push(format!(
        "cells: {}, arrays: {}, output times: {}",
        runs[0].cells,
        ranges.len(),
        states.len()
    ));
    Ok(ranges)
}

/// Compares each cell's corners, so the numbering of points is free. Returns the mesh's longest side, unless the
/// cells do not correspond.
fn compare_meshes(comparison: &mut Comparison, runs: [&Stored; 2]) -> Result<Option<f64>> {
    if runs[0].cells != runs[1].cells {
        comparison.differences.push(format!("mesh: {} cells against {}", runs[0].cells, runs[1].cells));
        return Ok(None);
    }
    let mut axes = [Tally::default(); 3];
    for block in runs[0].blocks() {
        let (first, second) = (runs[0].geometry(block.clone())?, runs[1].geometry(block.clone())?);
        for (cell, ((shape, corners), (other, others))) in block.zip(first.iter().zip(second.iter())) {
            if shape != other {
                let place = describe_cell(runs[0], cell)?;
                comparison.differences.push(format!("mesh: a {} against a {}, {place}", shape.name(), other.name()));
                return Ok(None);
            }
            if corners.len() != others.len() {
                let (place, counts) = (describe_cell(runs[0], cell)?, [corners.len(), others.len()]);
                comparison.differences.push(format!("mesh: {} corners against {}, {place}", counts[0], counts[1]));
                return Ok(None);
            }
            for (corner, other) in corners.iter().zip(others) {
                (0..3).for_each(|axis| axes[axis].add(cell, [corner[axis], other[axis]]));
            }
        }
    }
    let extent = axes.iter().map(Tally::range).fold(0.0, f64::max);
    for (axis, tally) in ["x", "y", "z"].iter().zip(&axes) {
        let place = describe_cell(runs[0], tally.place)?;
        comparison.judge(&format!("{axis} of the mesh's points"), tally, tally.range(), || place);
    }
    Ok(Some(extent))
}

/// Returns the array's range, over all cells and times.
fn compare_array(
    comparison: &mut Comparison,
    runs: [&Stored; 2],
    name: &str,
    states: &[[usize; 2]],
    least_speed: f64,
) -> Result<f64> {
    let arrays = [runs[0].array(name)?, runs[1].array(name)?];
    let width = arrays[0].width() as u64;
    if arrays[0].width() != arrays[1].width() {
        comparison.differences.push(format!("{name}: {width} components against {}", arrays[1].width()));
        return Ok(0.0);
    }
    let states = if arrays[0].is_constant { &[[0, 0]] } else { states };
    let rounding = if name == VELOCITY && comparison.tolerance > 0.0 { f32::EPSILON.into() } else { 0.0 };
    let mut tallies = Vec::new();
    let [mut first, mut second] = [0, 1].map(|side| ReadAhead::new(runs[side], &arrays[side]));
    for &[i, j] in states {
        let mut tally = Tally::with_rounding(rounding);
        for block in runs[0].blocks() {
            let pairs = first.read(i, block.clone())?.iter().zip(second.read(j, block.clone())?);
            (block.start * width..).zip(pairs).for_each(|(place, (&one, &other))| tally.add(place, [one, other]));
        }
        tallies.push((runs[0].times[i], tally));
    }
    let all = tallies.iter().fold(Tally::default(), |all, (_, tally)| all.merge(*tally));
    let range = match name {
        "pressure" | "head" => all.range(),
        "input_cell" => 1.0,
        VELOCITY => all.range_from_zero().max(least_speed),
        _ => all.range_from_zero(),
    };

    let mut place = describe_cell(runs[0], all.place / width)?;
    let components: &[&str] = if width == 6 { &["xx", "yy", "zz", "xy", "yz", "xz"] } else { &["x", "y", "z"] };
    if let Some(component) = components.get((all.place % width) as usize).filter(|_| width > 1) {
        place = format!("component {component}, {place}");
    }
    let time_of =
        |is_it: &dyn Fn(&Tally) -> bool| tallies.iter().find(|(_, tally)| is_it(tally)).map(|(time, _)| *time);
    if let Some(worst) = time_of(&|tally| tally.difference == all.difference).filter(|_| !arrays[0].is_constant) {
        place += &format!(", at time {} s", number(worst, 9));
        if let Some(first) = time_of(&|tally| tally.share_of(range) > comparison.tolerance).filter(|&time| time < worst)
        {
            place += &format!("; first beyond the tolerance at time {} s", number(first, 9));
        }
    }
    comparison.judge(name, &all, range, || place);
    Ok(range)
}

pub fn describe_cell(run: &Stored, cell: u64) -> Result<String> {
    let geometry = run.geometry(cell..cell + 1)?;
    let centres = geometry.iter().flat_map(|(_, corners)| centre(corners));
    let position: Vec<_> = centres.take(run.dimension).map(|coordinate| number(coordinate, 8)).collect();
    let input = run.array("input_cell")?.read(0, cell..cell + 1)?[0];
    let origin = if input == cell as f64 { String::new() } else { format!(" (input cell {input})") };
    Ok(format!("in cell {cell}{origin} at ({})", position.join(", ")))
}
