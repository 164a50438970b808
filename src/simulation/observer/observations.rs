//! Misfits at a restart, whose observations may have been corrected or added since the checkpoint.

use crate::case::{Case, Measured};
use crate::flow::{Arrays, Flow};
use crate::output::{Folder, HistoryTable};
use crate::parallel::Comm;

/// In a checkpoint: the digest of the observations that its misfits count.
const DIGEST: &str = "observations";
/// Takes the digest's place once the misfits mix two sets of observations.
const MIXED: f64 = -1.0;

/// A number that tells apart the observations up to a `time`. It is FNV-1a over their bits.
fn digest(case: &Case, time: f64) -> f64 {
    let mut hash: u64 = 0xcbf2_9ce4_8422_2325;
    for (index, (_, observations)) in case.gauges().enumerate() {
        let Some(seen) = observations else { continue };
        let kind = [index as f64, f64::from(seen.are_changes), f64::from(seen.measured == Measured::Head)];
        let met = seen.times.iter().zip(&seen.values).filter(|(at, _)| **at <= time);
        for byte in kind.into_iter().chain(met.flat_map(|(&at, &value)| [at, value])).flat_map(f64::to_le_bytes) {
            hash = (hash ^ u64::from(byte)).wrapping_mul(0x100_0000_01b3);
        }
    }
    (hash >> 11) as f64
}

/// Notes in a checkpoint's `numbers` which observations its misfits count.
pub fn save(case: &Case, flow: &Flow, are_mixed: bool, numbers: &mut Arrays) {
    numbers.insert(DIGEST.into(), vec![if are_mixed { MIXED } else { digest(case, flow.time()) }]);
}

/// Compares the case's observations with the whole history. None if that does not reach back to time 0.
fn replay(case: &Case, folder: &Folder, flow: &mut Flow) -> Option<()> {
    let history = HistoryTable::read(folder.directory()).ok()?;
    let times = history.column("time").filter(|times| times.len() as u64 == flow.steps() + 1)?;
    let (quantity, to_pascals) = case.groundwater.as_ref().map_or(("pressure", 1.0), |water| ("head", water.weight));
    let columns = case.gauges().map(|(name, _)| history.of_item(name, quantity)).collect::<Option<Vec<_>>>()?;
    let misfits = flow.misfits_mut();
    misfits.comparisons.fill(Default::default());
    for (row, &time) in times.iter().enumerate() {
        let before = row.checked_sub(1).map(|row| times[row]);
        misfits.add_reading(columns.iter().map(|column| column[row] * to_pascals), before, time);
    }
    Some(())
}

/// Collective. Makes the misfits so far those of the case's observations, once the history has been cut back to the
/// checkpoint. Tells whether they are left mixed with those of others.
pub fn restore(comm: &Comm, case: &Case, folder: &Folder, flow: &mut Flow, numbers: &Arrays) -> bool {
    // The checkpoints of version 0.1 have no digest.
    let has_changed = numbers.get(DIGEST).map(|saved| *saved != [digest(case, flow.time())]);
    if has_changed == Some(false) {
        return false;
    }
    let is_replayed = comm.any(comm.is_root() && replay(case, folder, flow).is_some());
    flow.misfits_mut().comparisons = comm.broadcast(0, &flow.misfits().comparisons);
    !is_replayed && has_changed == Some(true) && case.gauges().any(|(_, observations)| observations.is_some())
}
