//! `ensemble`: many random members of a case, and their statistics.

use std::process::ExitCode;
use std::time::Instant;

use super::CaseArguments;
use super::job::Job;
use crate::case::Template;
use crate::simulation::{Request, ensemble};

#[derive(clap::Args)]
pub struct Arguments {
    #[command(flatten)]
    case: CaseArguments,
    /// How many members; a restart may change it
    #[arg(long, value_name = "N", required_unless_present = "restart", value_parser = clap::value_parser!(u64).range(1..=10_000_000))]
    members: Option<u64>,
    /// The ranks that run one member together
    #[arg(long, value_name = "N", default_value_t = 1, value_parser = clap::value_parser!(u32).range(1..))]
    ranks_per_member: u32,
    /// Chooses the members' random numbers [default: 0]
    #[arg(long, value_name = "N")]
    seed: Option<u64>,
    #[command(flatten)]
    job: Job,
}

pub fn run(Arguments { case, members, ranks_per_member, seed, job }: Arguments, began: Instant) -> ExitCode {
    let request = Request { members, seed, ranks_per_member: ranks_per_member as usize };
    job.run(&case, "ensemble", request.ranks_per_member, began, |comm, options| {
        ensemble(comm, &comm.agree(Template::load(&case.path, &case.overrides))?, &request, &options)
    })
}
