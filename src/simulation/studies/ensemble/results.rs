//! What an ensemble writes for its user: the tables, the maps, the summary and the end of the log.

use std::path::Path;
use std::time::{Duration, Instant};

use super::reference::Reference;
use super::statistics::statistics;
use super::tally::Tally;
use crate::case::Template;
use crate::error::{Error, Result};
use crate::output::chart::number;
use crate::output::journal::Entry;
use crate::output::parts::{Parts, Plan};
use crate::output::{DEVIATION, Ensemble, Folder, MEAN, Spread, Status, Summary, tables};
use crate::parallel::{Groups, peak_memory};
use crate::simulation::log::Log;
use crate::simulation::options::Options;
use crate::simulation::setup::SetUp;
use crate::simulation::words::{bytes, counted, grouped};
use crate::simulation::{fields, solution, warnings};

/// While members run, the tables wait for so long, and for so many times as long as they last took.
const LEAST_WAIT: Duration = Duration::from_millis(200);
const WORK_PER_UPDATE: u32 = 50;

pub struct Results<'a> {
    groups: &'a Groups,
    /// The first group has it.
    folder: Option<Folder>,
    directory: &'a Path,
    template: &'a Template,
    plan: &'a Plan,
    keys: Vec<String>,
    columns: Vec<String>,
    times: Vec<f64>,
    /// Only the root's has the counts and the warnings.
    summary: Summary,
    began: Instant,
    /// How many members had finished before this job.
    before: u64,
    next_update: Instant,
}

/// "3 of 100 members `verb`. The first is member 7: …"
fn about<'a>(mut some: impl Iterator<Item = &'a Entry>, members: u64, verb: &str) -> Option<String> {
    let first = &some.next()?.outcome;
    let (count, all, message) =
        (grouped(1 + some.count() as u64), counted(members, "member"), first.messages.join(". "));
    Some(format!("{count} of {all} {verb}; see members.csv. The first is member {}: {message}", first.member))
}

impl<'a> Results<'a> {
    pub fn new(
        groups: &'a Groups,
        folder: Option<Folder>,
        template: &'a Template,
        reference: &Reference,
        plan: &'a Plan,
        options: &'a Options,
    ) -> Self {
        let times: Vec<f64> = reference.landings.iter().map(|landing| landing.time).collect();
        let ensemble = Ensemble {
            members: plan.members,
            seed: plan.seed,
            groups: groups.count,
            parameters: reference.parameters.iter().map(|own| (own.key.clone(), own.into())).collect(),
            ..Ensemble::default()
        };
        Self {
            groups,
            folder,
            directory: options.output.as_deref().expect("an ensemble has a folder"),
            template,
            plan,
            keys: ensemble.parameters.keys().cloned().collect(),
            columns: reference.columns.clone(),
            summary: Summary { time: times[times.len() - 1], ensemble: Some(ensemble), ..reference.summary.clone() },
            times,
            began: options.began.unwrap_or_else(Instant::now),
            before: 0,
            next_update: Instant::now() + LEAST_WAIT,
        }
    }

    pub fn summary(&self) -> &Summary {
        &self.summary
    }

    /// On the root. Writes both tables, and counts the members into the summary.
    fn write_tables(&mut self, members: &[Entry]) -> Result<()> {
        // An earlier job may have asked for more members, and seen some of those fail.
        let members =
            &members[..members.partition_point(|own| own.outcome.member < self.plan.first + self.plan.members)];
        let (finished, failed): (Vec<&Entry>, Vec<_>) = members.iter().partition(|own| own.outcome.has_finished());
        let (summary, names) = (&mut self.summary, [&self.keys[..], &self.columns].concat());
        tables::write_members(self.directory, &names, members.iter().map(|own| &own.outcome))?;
        tables::write_statistics(self.directory, &statistics(&finished, &self.times, &self.columns)?)?;
        let counts = summary.ensemble.as_mut().expect("it is an ensemble's");
        (counts.finished, counts.failed) = (finished.len() as u64, failed.len() as u64);
        let doubted = finished.into_iter().filter(|own| !own.outcome.messages.is_empty());
        let failures = about(failed.into_iter(), self.plan.members, "failed, and the statistics leave them out");
        summary.warnings = failures.into_iter().chain(about(doubted, self.plan.members, "had warnings")).collect();
        Ok(())
    }

    /// Collective over the first group.
    fn write_summary(&mut self) -> Result<()> {
        self.summary.seconds.total = self.began.elapsed().as_secs_f64();
        self.folder.iter().try_for_each(|folder| self.summary.write(folder))
    }

    /// Collective over the first group. Writes the tables of the members in a tally, and returns those that finished.
    fn write_covered(&mut self, tally: &Tally) -> Result<Vec<u64>> {
        let (parts, comm) = (Parts::of(self.directory), &self.groups.own);
        let finished = comm.on_root(|| {
            let members = parts.members(tally.journals.keys());
            let finished = members.iter().map(|own| &own.outcome).filter(|own| own.has_finished());
            let finished: Vec<u64> = finished.map(|own| own.member).collect();
            tally.check_against(finished.len(), &parts).and_then(|()| self.write_tables(&members)).map(|()| finished)
        })?;
        Ok(finished.unwrap_or_default())
    }

    /// Collective over the world. Puts this job in the place of the folder's earlier results, of which it keeps the
    /// `earlier` members. Returns those that have finished, ascending.
    pub fn begin(&mut self, goes_on: bool, earlier: &Tally) -> Result<Vec<u64>> {
        let (groups, parts) = (self.groups, Parts::of(self.directory));
        let mut begin = || {
            let Some(folder) = &self.folder else { return Ok(Vec::new()) };
            if goes_on {
                folder.clear_solution()?
            } else {
                folder.clear()?
            }
            self.summary.write(folder)?;
            folder.write_case(&self.template.as_run(self.directory), false)?;
            groups.own.on_root(|| parts.write_plan(self.plan))?;
            let finished = self.write_covered(earlier)?;
            self.write_summary().map(|()| finished)
        };
        let finished = groups.world.broadcast(0, &groups.world.agree(begin())?);
        self.before = finished.len() as u64;
        Ok(finished)
    }

    /// Collective over each group. Brings the tables up to date with all groups, if that is due.
    pub fn update(&mut self) -> Result<()> {
        let (comm, parts, start) = (&self.groups.own, Parts::of(self.directory), Instant::now());
        if self.folder.is_none() || !comm.all(start >= self.next_update) {
            return Ok(());
        }
        comm.on_root(|| self.write_tables(&parts.members(&parts.names())))?;
        self.write_summary()?;
        self.next_update = Instant::now() + LEAST_WAIT.max(WORK_PER_UPDATE * start.elapsed());
        Ok(())
    }

    /// Collective over the first group.
    fn write_maps(&self, reference: &mut Reference, tally: &Tally) -> Result<()> {
        let Some(folder) = self.folder.as_ref().filter(|_| tally.finished > 0 && reference.maps() > 0) else {
            return Ok(());
        };
        // The rock that is written beside the maps is the reference's.
        if let Some(own) = reference.domain.adapt(&reference.case, reference.change)? {
            reference.domain = own;
        }
        let Reference { domain, case, order, landings, fields: levels, .. } = &*reference;
        let names =
            levels.iter().flat_map(|level| [MEAN, DEVIATION].map(|end| format!("{}{end}", fields::name(level))));
        let names: Vec<String> = names.collect();
        let names: Vec<&str> = names.iter().map(String::as_str).collect();
        let SetUp { properties, flow, .. } = SetUp::new(domain, case, self.began)?;
        let mut file =
            solution::create(&domain.comm, case, (&domain.mesh, order), folder, (&properties, &flow), &names)?;
        for (output, landing) in landings.iter().filter(|landing| landing.is_output).enumerate() {
            let maps = output * levels.len()..(output + 1) * levels.len();
            let values: Vec<Vec<f64>> = maps.flat_map(|map| tally.mean_and_deviation(map)).collect();
            file.append(landing.time, &Vec::from_iter(names.iter().copied().zip(values.iter().map(Vec::as_slice))))?;
        }
        file.settle()
    }

    /// Collective over the world. `all` is the merged tally, and `stop` why the job ended early.
    pub fn finish(&mut self, reference: &mut Reference, all: &Tally, stop: Option<String>) -> Result<()> {
        let (world, peak) = (&self.groups.world, peak_memory());
        self.summary.peak_memory_bytes =
            Spread { max: world.max(peak), mean: world.sum(peak) as f64 / world.size() as f64 };
        let (is_writer, finish) = (self.folder.is_some(), || {
            self.write_covered(all)?;
            self.write_maps(reference, all)?;
            let Ensemble { members, finished, failed, .. } = self.summary.ensemble.clone().unwrap_or_default();
            (self.summary.status, self.summary.message) = match stop {
                Some(why) => (Status::Stopped, why),
                None if finished == members => (Status::Finished, String::new()),
                None if failed > 0 => (Status::Failed, self.summary.warnings[0].clone()),
                None => (Status::Failed, "some members were lost from the folder. Go on with --restart".into()),
            };
            self.write_summary()
        });
        world.agree(is_writer.then(finish).transpose()).map(drop)
    }

    /// Collective over the world. The error says more than a failure to record it could.
    pub fn note_failure(&mut self, error: &Error) {
        (self.summary.status, self.summary.message) = (Status::Failed, error.to_string());
        self.write_summary().ok();
    }

    pub fn closing(&self, log: &mut Log) {
        let (summary, counts) = (&self.summary, self.summary.ensemble.clone().unwrap_or_default());
        let done = format!("{} of {}", grouped(counts.finished), counted(counts.members, "member"));
        match summary.status {
            Status::Stopped => {
                log.line(format_args!("Stopped after {done}: {}. Go on with --restart.", summary.message))
            }
            _ => log.line(format_args!("Finished {done}.")),
        }
        let rate = number(counts.finished.saturating_sub(self.before) as f64 / summary.seconds.total, 3);
        log.item("wall time", format_args!("{:.2} s, at {rate} members a second", summary.seconds.total));
        log.item("memory", format_args!("{} on the largest rank", bytes(summary.peak_memory_bytes.max as f64)));
        log.item("results", format_args!("{}", self.directory.display()));
        let case = self.folder.as_ref().map(Folder::case_path).unwrap_or_default();
        let case = shlex::Quoter::new().allow_nul(true).quote(&case.to_string_lossy()).unwrap_or_default().into_owned();
        log.item("one member", format_args!("mfmfe-par {case} --seed {} --member {}", counts.seed, self.plan.first));
        warnings::print(log, &summary.warnings);
    }
}
