//! `converge`: errors and rates under refinement.

use std::path::PathBuf;

use super::CaseArguments;
use crate::error::Result;
use crate::parallel::Comm;
use crate::simulation::converge;
use crate::simulation::{Halving, Study};

#[derive(Clone, Copy, PartialEq, clap::ValueEnum)]
enum Refine {
    /// The cells, along every axis
    Space,
    /// The time step
    Time,
    /// The cells and the time step
    Both,
}

#[derive(clap::Args)]
pub struct Arguments {
    #[command(flatten)]
    case: CaseArguments,
    /// How many runs; the first is the case as it is
    #[arg(long, value_name = "N", default_value_t = 4, value_parser = clap::value_parser!(u32).range(1..=16))]
    levels: u32,
    /// What each level halves
    #[arg(long, value_name = "WHAT", default_value = "space", ignore_case = true)]
    refine: Refine,
    /// The folder for converge.csv and converge.svg [default: <case name>.out]
    #[arg(short, long, value_name = "DIR")]
    output: Option<PathBuf>,
    /// Threads a rank [default: this rank's share of its cores]
    #[arg(long, value_name = "N", value_parser = clap::value_parser!(u16).range(1..=1024))]
    threads: Option<u16>,
    /// Print nothing but errors
    #[arg(short, long)]
    quiet: bool,
}

/// Collective.
pub fn run(comm: &Comm, arguments: Arguments) -> Result<()> {
    let Arguments { case, levels, refine, output, threads, quiet } = arguments;
    let case = case.load(comm)?;
    let directory = &output.unwrap_or_else(|| format!("{}.out", case.name).into());
    let halving = Halving { cells: refine != Refine::Time, step: refine != Refine::Space };
    converge(comm, case, &Study { levels, halving, directory, threads: threads.map(usize::from), verbose: !quiet })
}
