//! The command without a name: runs a case.

use std::process::ExitCode;
use std::time::Instant;

use super::job::Job;
use super::{CaseArguments, OneMember};
use crate::simulation::{self, Options};

#[derive(clap::Args)]
pub struct Arguments {
    #[command(flatten)]
    job: Job,
    #[command(flatten)]
    member: OneMember,
    /// Time the matrix product after the run, into summary.json
    #[arg(long, hide_short_help = true)]
    time_product: bool,
}

pub fn run(case: CaseArguments, Arguments { job, member, time_product }: Arguments, began: Instant) -> ExitCode {
    job.run(&case, "out", usize::MAX, began, |comm, options| {
        simulation::run(comm, &member.load(comm, &case)?, &Options { time_product, ..options }).map(drop)
    })
}
