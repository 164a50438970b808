//! An ensemble, as a list of steps. Groups of ranks take members as they become free, each on a domain of its own.

mod member;
mod reference;
mod results;
mod statistics;
mod tally;

use std::time::Instant;

use crate::case::{Member, Template};
use crate::error::{Error, Result};
use crate::output::parts::{Parts, Plan};
use crate::output::tickets::Tickets;
use crate::output::{Folder, Job, Status, journal, random_number, sync};
use crate::parallel::{Comm, Groups, start_threads};
use crate::simulation::log::Log;
use crate::simulation::options::Options;
use crate::simulation::words::{counted, grouped};
use crate::simulation::{describe, stops};
use reference::Reference;
use results::Results;
use tally::Tally;

/// A member that took so many seconds is worth waiting for the disk.
const WORTH_A_SYNC: f64 = 2.0;

pub struct Request {
    /// A restart takes these two from the folder if they are left out.
    pub members: Option<u64>,
    pub seed: Option<u64>,
    pub ranks_per_member: usize,
}

/// Collective. The plan of the ensemble that this job goes on with, if there is one.
fn earlier_plan(world: &Comm, parts: &Parts, request: &Request, options: &Options) -> Result<Option<Plan>> {
    let plan = world.on_root(|| {
        let plan = if options.restart { parts.plan()? } else { None };
        let (Some(Plan { first, .. }), Some(members)) = (&plan, request.members) else { return Ok(plan) };
        match parts.members(&parts.names()).iter().rfind(|own| own.outcome.has_finished()).map(|own| own.outcome.member)
        {
            Some(last) if last >= first + members => Err(Error::input(format!(
                "{} has member {last} already. Give --members {} or more, or choose another folder with -o",
                parts.directory().display(),
                last + 1 - first
            ))),
            _ => Ok(plan),
        }
    });
    let plan = plan?.flatten();
    let text = world.broadcast_text(0, &serde_json::to_string(&plan).expect("all keys are strings"));
    Ok(serde_json::from_str(&text).expect("the root wrote it"))
}

/// The plan of this job. Its reference is the member to try first.
fn plan(template: &Template, request: &Request, earlier: Option<&Plan>, folder: &std::path::Path) -> Result<Plan> {
    let case = template.identity(folder);
    let Some(earlier) = earlier else {
        let members =
            request.members.ok_or_else(|| Error::input("say how many members to run, as in --members 100"))?;
        let has_files = |number| template.files_of(number).iter().any(|file| file.exists());
        let first = u64::from(!has_files(0) && has_files(members));
        return Ok(Plan::new(members, request.seed.unwrap_or(0), [first, first], case));
    };
    let members = request.members.unwrap_or(earlier.members);
    let line = |text: &str| text.lines().map(String::from).chain(["(nothing)".into()]).collect::<Vec<_>>();
    let changed = line(&earlier.case).into_iter().zip(line(&case)).find(|(then, now)| then != now);
    let why = match changed {
        Some((then, now)) => format!("its case had `{then}` where this one has `{now}`. Restart with its case.toml"),
        None if request.seed.is_some_and(|seed| seed != earlier.seed) => {
            format!("it has --seed {}. Give that", earlier.seed)
        }
        None => return Ok(Plan::new(members, earlier.seed, [earlier.first, earlier.reference], case)),
    };
    Err(Error::input(format!(
        "cannot go on with the ensemble in {}: {why}, or choose another folder with -o",
        folder.display()
    )))
}

fn opening(log: &mut Log, groups: &Groups, reference: &Reference, plan: &Plan) {
    let Reference { case, summary, scheme, notes, .. } = reference;
    describe::opening(log, case, summary, *scheme, notes);
    let sizes = [groups.count - 1, 0].map(|group| groups.ranks_of(group).len() as u64);
    let least = if sizes[0] < sizes[1] { format!("{} to ", sizes[0]) } else { String::new() };
    log.item(
        "ensemble",
        format_args!(
            "members {} to {} of seed {}, on {} of {least}{}",
            plan.first,
            plan.first + plan.members - 1,
            plan.seed,
            counted(groups.count as u64, "group"),
            counted(sizes[1], "rank")
        ),
    );
    describe::parameters(log, &reference.parameters);
    if reference.landings.len() == 2 && case.adapts_steps() {
        log.item("note", format_args!("the steps adapt, so only the start and the end have statistics; add output.interval or output.times for more"));
    }
}

/// What one group does in one job.
struct Work<'a> {
    groups: &'a Groups,
    template: &'a Template,
    options: &'a Options,
    plan: &'a Plan,
    parts: &'a Parts,
    /// The name of this group's part.
    part: &'a str,
    tickets: Tickets,
    /// The members that no earlier job has finished.
    waiting: Vec<u64>,
}

impl Work<'_> {
    /// Collective over the group. Runs members until none is left, or else says why it stopped. `after_each` is told
    /// how many of the waiting ones are done at least.
    fn run(
        &mut self,
        reference: &mut Reference,
        tally: &mut Tally,
        mut after_each: impl FnMut(usize) -> Result<()>,
    ) -> Result<Option<String>> {
        let (comm, journal, mut longest) = (&self.groups.own, self.parts.journal(self.part), 0.0_f64);
        for count in 0.. {
            let ticket = comm.on_root(|| self.tickets.take())?.flatten();
            let Some(&ticket) = comm.broadcast(0, ticket.as_slice()).first() else { break };
            if count > 0 {
                after_each(ticket + 1 - self.groups.count)?;
            }
            if let Some(why) = stops::before(comm, self.options, longest) {
                return Ok(Some(why.into()));
            }
            let (start, member) = (Instant::now(), Member { seed: self.plan.seed, number: self.waiting[ticket] });
            let run = match member::run(self.template, reference, member, self.options) {
                Ok(run) => run,
                Err(why) => return Ok(Some(why)),
            };
            let seconds = comm.max(start.elapsed().as_secs_f64());
            let must_last = seconds > WORTH_A_SYNC;
            let length = comm.on_root(|| {
                let length = journal::append(&journal, &run.outcome, &run.rows)?;
                if must_last { sync(&journal).map(|()| length) } else { Ok(length) }
            })?;
            tally.add(self.part, comm.max(length.unwrap_or(0)), &run);
            tally.write(comm, &self.parts.tally(self.part), must_last)?;
            longest = longest.max(seconds);
        }
        Ok(None)
    }
}

/// Collective. `options` has the folder.
pub fn ensemble(world: &Comm, template: &Template, request: &Request, options: &Options) -> Result<()> {
    let directory = options.output.as_deref().expect("an ensemble has a folder");
    let (groups, parts) = (&Groups::new(world, world.size() / request.ranks_per_member), &Parts::of(directory));
    let mut log = Log::new(options.verbose && world.is_root());
    start_threads(world, options.threads)?;

    // 1. Claim the folder, which the first group writes. Nothing in it changes until a member has passed every check.
    let inputs = [template.path.clone()];
    let open = || Folder::open_for(Job::Ensemble, &groups.own, directory, options.restart, options.overwrite, &inputs);
    let mut folder = world.agree((groups.index == 0).then(open).transpose())?;
    let earlier = earlier_plan(world, parts, request, options)?;
    let mut plan = world.agree(plan(template, request, earlier.as_ref(), directory))?;

    // 2. Build each group's domain.
    let mut reference = world.agree(Reference::find(groups, template, &mut plan, earlier.is_some()))?;
    world.agree(folder.iter_mut().try_for_each(|folder| folder.add_inputs(reference.case.input_files())))?;
    opening(&mut log, groups, &reference, &plan);

    // 3. Merge what earlier jobs have left, and make this job's parts.
    let mut covered = Tally::new(&reference);
    if earlier.is_some() {
        covered = Tally::of_earlier_jobs(groups, parts, &reference)?;
    }
    let mut results = Results::new(groups, folder, template, &reference, &plan, options);
    let done = results.begin(earlier.is_some(), &covered)?;
    drop(covered);
    let waiting: Vec<u64> =
        (plan.first..).take(plan.members as usize).filter(|own| done.binary_search(own).is_err()).collect();
    match earlier {
        Some(_) => log.line(format_args!("Going on after {}.", counted(done.len() as u64, "finished member"))),
        None if options.restart => log.line(format_args!("The folder has no ensemble, so this one starts afresh.")),
        None => {}
    }
    // The names of later jobs come later in the alphabet, as far as the clock allows.
    let job = world
        .broadcast_text(0, &format!("{:x}-{:04x}", jiff::Timestamp::now().as_millisecond(), random_number() as u16));
    let names: Vec<String> = (0..groups.count).map(|group| format!("{job}-{group}")).collect();
    world.on_root(|| parts.begin(&job, &names))?;

    // 4. Run the members. The root brings the tables up to date between its own.
    let tickets = Tickets::new(parts.tickets(&job), groups.index, groups.count, waiting.len());
    let mut work = Work { groups, template, options, plan: &plan, parts, part: &names[groups.index], tickets, waiting };
    let (mut tally, count) = (Tally::new(&reference), work.waiting.len());
    let ended = work.run(&mut reference, &mut tally, |so_far| {
        let text = || format!("{} of {}", grouped((done.len() + so_far) as u64), counted(plan.members, "member"));
        log.progress(so_far as f64 / count as f64, text);
        results.update()
    });
    let ended = ended.and_then(|stop| groups.own.on_root(|| sync(&parts.journal(work.part))).map(|_| stop));
    groups.wait_for_all();
    let stop = world.agree(ended).inspect_err(|error| results.note_failure(error))?;
    let teller = world.rank_of_least(stop.as_ref().map(|_| 0));
    let stop = teller.map(|teller| world.broadcast_text(teller, &stop.unwrap_or_default()));
    if stop.is_none() && count > 0 {
        log.progress(1.0, || format!("{} of {}", grouped(plan.members), counted(plan.members, "member")));
    }
    log.end_progress();

    // 5. Merge the groups' sums, and write the results.
    let written = tally.merge_all(groups, parts).and_then(|all| results.finish(&mut reference, &all, stop));
    written.inspect_err(|error| results.note_failure(error))?;
    results.closing(&mut log);
    let summary = results.summary();
    world
        .on_root(|| if summary.status == Status::Failed { Err(Error::run(summary.message.clone())) } else { Ok(()) })
        .map(drop)
}
