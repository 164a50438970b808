//! `check`: validates a case and describes it.

use super::{CaseArguments, OneMember};
use crate::error::Result;
use crate::parallel::Comm;
use crate::simulation::check;

#[derive(clap::Args)]
pub struct Arguments {
    #[command(flatten)]
    case: CaseArguments,
    #[command(flatten)]
    member: OneMember,
    /// Print nothing but errors
    #[arg(short, long)]
    quiet: bool,
}

/// Collective.
pub fn run(comm: &Comm, arguments: Arguments) -> Result<()> {
    check(comm, &arguments.member.load(comm, &arguments.case)?, !arguments.quiet)
}
