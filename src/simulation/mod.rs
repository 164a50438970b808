//! A run, as a list of steps.

mod check;
mod describe;
mod domain;
mod log;
mod record;
mod results;
mod setup;
mod stops;
mod studies;
mod threads;

use std::path::PathBuf;
use std::sync::atomic::AtomicBool;
use std::time::{Duration, Instant};

pub use check::check;
pub use describe::{counted, grouped};
pub use log::printable;
pub use studies::converge::{Halving, Study, converge};

use crate::case::Case;
use crate::error::Result;
use crate::flow::Flow;
use crate::output::{Folder, Status, Summary};
use crate::parallel::Comm;
use domain::load::Loaded;
use log::Log;
use record::Record;
use results::Results;
use setup::SetUp;
use stops::Stops;

/// How to run a case. Start from [`Options::default`], which writes and prints nothing.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct Options {
    /// The folder for the results.
    pub output: Option<PathBuf>,
    /// Go on from that folder's checkpoint, if it has one.
    pub restart: bool,
    /// Start afresh even if that folder has the checkpoint of an unfinished run.
    pub overwrite: bool,
    /// Checkpoint and stop before this much wall time.
    pub max_time: Option<Duration>,
    /// Checkpoint and stop once this is set on any rank, as by a signal handler.
    pub stop: Option<&'static AtomicBool>,
    /// Threads a rank, or else this rank's share of its cores. The first run of a process fixes it.
    pub threads: Option<usize>,
    /// Describe the run and its progress on standard output.
    pub verbose: bool,
    /// Time the matrix product, for benchmarks.
    pub(crate) time_product: bool,
    /// When the job began, if that was before this call.
    pub(crate) began: Option<Instant>,
}

/// Collective.
pub fn run(comm: &Comm, case: &Case, options: &Options) -> Result<Summary> {
    let began = options.began.unwrap_or_else(Instant::now);
    let mut log = Log::new(options.verbose && comm.is_root());
    let oversubscribed = threads::start(comm, options.threads);

    // 1. Claim the folder. Nothing in it changes until the case has passed every check.
    let open = |folder: &PathBuf| Folder::open(comm, folder, options.restart, options.overwrite, &case.input_files());
    let folder = options.output.as_ref().map(open).transpose()?;

    // 2. Read slabs, drop inactive cells, partition, refine, and add the ghosts.
    let loaded = Loaded::new(comm, case)?;

    // 3. Evaluate the fields, and set up the vertex blocks.
    let SetUp { choice, properties, mut flow, mut record, notes, .. } = SetUp::new(comm, case, &loaded, began)?;
    record.summary.oversubscribed = oversubscribed;
    describe::opening(&mut log, case, &record.summary, choice, &notes);

    // 4. Write the mesh, or go on from the checkpoint.
    let mut results = Results::new(comm, case, &loaded.mesh, folder);
    let resumed = options.restart && results.resume(&mut flow, &mut record)?;
    if options.restart && !resumed {
        log.line(format_args!("There is no checkpoint, so the run starts at time 0."));
    }
    let outcome = results.begin(resumed, properties, &mut record, &flow).and_then(|()| {
        // 5. Step.
        let stops = Stops::new(comm, case, options, began);
        if resumed {
            let lacks_earlier = results.lacks_earlier(&mut flow, &mut record)?;
            describe::resuming(&mut log, case, &record, &flow, lacks_earlier);
        } else if flow.start(&|| stops.is_asked())? {
            results.write_step(&mut flow, &mut record, true)?;
        } else {
            return Ok(Some("its first solve was interrupted"));
        }
        let stop = step(&mut flow, &mut results, &mut record, stops, &mut log)?;
        if stop.is_none() {
            record.close_solver(&mut flow, options.time_product);
            results.write_state(&flow, &mut record)?;
            results.checkpoint(&mut flow, &mut record)?;
        }
        Ok(stop)
    });

    // 6. Say how it ended.
    log.end_progress();
    (record.summary.status, record.summary.message) = match &outcome {
        Ok(None) => (Status::Finished, String::new()),
        Ok(Some(why)) => (Status::Stopped, why.to_string()),
        Err(error) => (Status::Failed, error.to_string()),
    };
    let written = results.write_summary(&flow, &mut record);
    outcome.and(written)?;
    describe::closing(&mut log, case, &record, &flow, options.output.as_deref());
    Ok(record.summary)
}

/// Collective. Steps to the end, or else leaves a checkpoint and says why it stopped.
fn step(
    flow: &mut Flow,
    results: &mut Results,
    record: &mut Record,
    mut stops: Stops,
    log: &mut Log,
) -> Result<Option<&'static str>> {
    while !flow.is_finished() {
        let advanced = flow.advance(&|| stops.is_asked());
        if advanced.is_err() {
            // The error says more than a failure to write could.
            results.write_state(flow, record).ok();
        }
        if advanced? {
            let is_due = flow.clock.as_ref().is_some_and(|clock| clock.output_is_due());
            results.write_step(flow, record, is_due)?;
            flow.check_stability().inspect_err(|_| _ = results.write_state(flow, record))?;
            describe::progress(log, flow);
        }
        let (checkpoint, stop) = stops.after_step(flow.steps());
        if (checkpoint || stop.is_some()) && !flow.is_finished() {
            results.checkpoint(flow, record)?;
            if stop.is_some() {
                return Ok(stop);
            }
        }
    }
    Ok(None)
}

/// Adds the time that `work` takes to `seconds`.
fn timed<T>(seconds: &mut f64, work: impl FnOnce() -> T) -> T {
    let start = Instant::now();
    let result = work();
    *seconds += start.elapsed().as_secs_f64();
    result
}
