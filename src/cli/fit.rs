//! `fit`: the values of a case's parameters that match its observations best.

use std::process::ExitCode;
use std::time::Instant;

use super::CaseArguments;
use super::job::Job;
use crate::simulation::fit;

#[derive(clap::Args)]
pub struct Arguments {
    #[command(flatten)]
    case: CaseArguments,
    /// The ranks that work on one run together [default: all, shared among the parameters]
    #[arg(long, value_name = "N", value_parser = clap::value_parser!(u32).range(1..))]
    ranks_per_member: Option<u32>,
    /// Give up after so many improvements of the values
    #[arg(long, value_name = "N", default_value_t = 50)]
    max_iterations: u32,
    #[command(flatten)]
    job: Job,
}

pub fn run(Arguments { case, ranks_per_member, max_iterations, job }: Arguments, began: Instant) -> ExitCode {
    job.run(&case, "fit", usize::MAX, began, |comm, options| {
        fit(comm, &case.load(comm)?, ranks_per_member.map(|ranks| ranks as usize), max_iterations, &options)
    })
}
