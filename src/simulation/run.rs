//! A run, as a list of steps.

use std::path::PathBuf;
use std::time::Instant;

use super::describe;
use super::domain::Domain;
use super::fields;
use super::log::Log;
use super::observer::{InFolder, InMemory, Observer};
use super::options::Options;
use super::record::Record;
use super::setup::SetUp;
use super::stops::{self, Stops};
use crate::case::Case;
use crate::error::Result;
use crate::flow::Flow;
use crate::output::{Folder, Status, Summary};
use crate::parallel::{Comm, start_threads};

/// Collective. Runs a case on a domain of its own.
pub fn run(comm: &Comm, case: &Case, options: &Options) -> Result<Summary> {
    let began = options.began.unwrap_or_else(Instant::now);
    let options = &Options { began: Some(began), ..options.clone() };
    start_threads(comm, options.threads)?;

    // 1. Claim the folder. Nothing in it changes until the case has passed every check.
    let open = |folder: &PathBuf| Folder::open(comm, folder, options.restart, options.overwrite, &case.input_files());
    let folder = options.output.as_ref().map(open).transpose()?;
    folder.iter().try_for_each(|folder| folder.check_room_for(&fields::names(case)))?;

    // 2. Read slabs, drop inactive cells, partition, refine, and add the ghosts.
    let Some(domain) = comm.unless_stopped(stops::of_set_up(options, began), || Domain::new(comm, case))? else {
        return stop_early(comm, case, options, folder.as_ref());
    };
    match folder {
        Some(folder) => run_on(&domain, case, options, &mut InFolder::new(comm, case, &domain.mesh, folder)),
        None => run_on(&domain, case, options, &mut InMemory::default()),
    }
}

/// Collective. Runs a case whose fields have been set on the domain.
pub fn run_on(domain: &Domain, case: &Case, options: &Options, observer: &mut dyn Observer) -> Result<Summary> {
    let (comm, began) = (&domain.comm, options.began.unwrap_or_else(Instant::now));
    let mut log = Log::new(options.verbose && comm.is_root());

    // 3. Evaluate the rock and the conditions, and set up the fluxes.
    describe::before_set_up(&mut log, case);
    let set_up = comm.unless_stopped(stops::of_set_up(options, began), || SetUp::new(domain, case, began))?;
    let Some(SetUp { scheme, properties, mut flow, mut record, notes, .. }) = set_up else {
        return stop_early(comm, case, options, observer.folder());
    };
    record.summary.oversubscribed = start_threads(comm, options.threads)?;
    describe::opening(&mut log, case, &record.summary, scheme, &notes);

    // 4. Go on from the checkpoint, if there is one.
    let resumed = options.restart && observer.resume(&mut flow, &mut record)?;
    if options.restart && !resumed {
        log.line(format_args!("There is no checkpoint, so the run starts at time 0."));
    }
    let outcome = observer.begin(resumed, properties, &flow, &mut record).and_then(|()| {
        // 5. Find the first state, and step to the end.
        let stops = Stops::new(comm, case, options, began);
        if resumed {
            let lacks_earlier = observer.lacks_earlier(&mut flow, &mut record)?;
            describe::resuming(&mut log, case, &record, &flow, lacks_earlier);
        } else if flow.start(&|| stops.is_asked())? {
            show_step(observer, &flow, &mut record, true)?;
        } else {
            return Ok(Some("its first solve was interrupted"));
        }
        let stop = step(&mut flow, observer, &mut record, stops, &mut log)?;
        if stop.is_none() {
            record.close_solver(&mut flow, options.time_product);
            observer.add_state(&flow, &mut record)?;
            observer.checkpoint(&mut flow, &mut record)?;
        }
        Ok(stop)
    });

    // 6. Say how it ended.
    log.end_progress();
    let settled = observer.settle();
    let outcome = outcome.and_then(|stop| settled.map(|()| stop));
    (record.summary.status, record.summary.message) = match &outcome {
        Ok(None) => (Status::Finished, String::new()),
        Ok(Some(why)) => (Status::Stopped, why.to_string()),
        Err(error) => (Status::Failed, error.to_string()),
    };
    record.update(&flow);
    outcome.and(observer.summarise(&record.summary))?;
    describe::closing(&mut log, case, &record, &flow, options.output.as_deref());
    Ok(record.summary)
}

/// Collective. Ends a run that was asked to stop before it was set up.
fn stop_early(comm: &Comm, case: &Case, options: &Options, folder: Option<&Folder>) -> Result<Summary> {
    let summary = Summary {
        status: Status::Stopped,
        message: "it was asked to stop while it was being set up".into(),
        version: env!("CARGO_PKG_VERSION").into(),
        title: case.title.clone().unwrap_or_else(|| case.name.clone()),
        ranks: comm.size(),
        ..Summary::default()
    };
    folder.map_or(Ok(()), |folder| folder.note_early_stop(&summary, options.restart))?;
    Log::new(options.verbose && comm.is_root())
        .line(format_args!("Stopped: {}. Go on with --restart.", summary.message));
    Ok(summary)
}

/// Collective. Shows the observer the present row of the history, and the state if it `is_due`. The last state waits
/// until the solver's memory is free.
fn show_step(observer: &mut dyn Observer, flow: &Flow, record: &mut Record, is_due: bool) -> Result<()> {
    observer.add_row(flow, record)?;
    record.close_row(flow);
    if is_due && !flow.is_finished() { observer.add_state(flow, record) } else { Ok(()) }
}

/// Collective. Steps to the end, or else leaves a checkpoint and says why it stopped.
fn step(
    flow: &mut Flow,
    observer: &mut dyn Observer,
    record: &mut Record,
    mut stops: Stops,
    log: &mut Log,
) -> Result<Option<&'static str>> {
    while !flow.is_finished() {
        // After an error the last good state is shown. The error says more than a failure to write that could.
        if flow.advance(&|| stops.is_asked()).inspect_err(|_| _ = observer.add_state(flow, record))? {
            show_step(observer, flow, record, flow.output_is_due())?;
            flow.check_stability().inspect_err(|_| _ = observer.add_state(flow, record))?;
            describe::progress(log, record.case, flow);
        }
        let (checkpoint, stop) = stops.after_step(flow.steps());
        if (checkpoint || stop.is_some()) && !flow.is_finished() {
            observer.checkpoint(flow, record)?;
            if stop.is_some() {
                return Ok(stop);
            }
        }
    }
    Ok(None)
}
