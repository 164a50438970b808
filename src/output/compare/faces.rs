//! Comparing two runs' face fluxes, a block of faces at a time.

use std::path::Path;

use super::{Comparison, Tally};
use crate::error::Result;
use crate::formats::hdf5::Reader;
use crate::output::chart::number;
use crate::output::store::face_file::CELLS;
use crate::output::store::field::FLUX;
use crate::output::store::names::{FACE_INDEX, FACES};
use crate::output::store::stored::Stored;

/// The most faces that are in memory at once.
const BLOCK: u64 = 1 << 18;

/// `runs` are the solutions in those folders, whose times the faces share. No flux is measured against less than
/// `least_rate`.
pub fn compare(
    comparison: &mut Comparison,
    directories: [&Path; 2],
    runs: [&Stored; 2],
    least_rate: f64,
) -> Result<()> {
    match directories.map(|directory| directory.join(FACES).exists()) {
        [true, true] => {}
        [false, false] => return Ok(()),
        [is_first, _] => {
            comparison.only_in(FLUX, is_first);
            return Ok(());
        }
    }
    let files = [Reader::open(&directories[0].join(FACE_INDEX))?, Reader::open(&directories[1].join(FACE_INDEX))?];
    let arrays = |name: &str| -> Result<_> {
        let name = format!("VTKHDF/CellData/{name}");
        Ok([files[0].array(&name)?, files[1].array(&name)?])
    };
    let (cells, fluxes) = (arrays(CELLS)?, arrays(FLUX)?);
    let [faces, others] = [0, 1].map(|side| cells[side].count() / 2);
    if faces != others {
        comparison.differences.push(format!("mesh: {faces} faces against {others}"));
        return Ok(());
    }
    let blocks = || (0..faces).step_by(BLOCK as usize).map(|first| first..faces.min(first + BLOCK));
    for block in blocks() {
        if cells[0].rows::<i64>(block.clone())? != cells[1].rows::<i64>(block)? {
            comparison.differences.push("mesh: the faces join other cells".into());
            return Ok(());
        }
    }
    let mut tally = Tally::default();
    for states in super::pair_times(runs.map(|run| &run.times[..])) {
        let starts = states.map(|state| state as u64 * faces);
        for block in blocks() {
            let read = |side: usize| fluxes[side].values::<f64>(starts[side] + block.start..starts[side] + block.end);
            let pairs = read(0)?.into_iter().zip(read(1)?);
            (starts[0] + block.start..).zip(pairs).for_each(|(place, (one, other))| tally.add(place, [one, other]));
        }
    }
    let (state, face) = (tally.place / faces.max(1), tally.place % faces.max(1));
    let place = || format!("in face {face}, at time {} s", number(runs[0].times[state as usize], 9));
    comparison.judge(FLUX, &tally, tally.size().max(least_rate), place);
    comparison.scope.push(format!("faces: {faces}"));
    Ok(())
}
