//! The command without a name: runs a case.

use std::path::PathBuf;
use std::process::ExitCode;
use std::time::{Duration, Instant};

use super::{CaseArguments, stop, together};
use crate::case::parse_duration;
use crate::simulation::{self, Options};

#[derive(clap::Args)]
pub struct Arguments {
    /// The folder for the results [default: <case name>.out]
    #[arg(short, long, value_name = "DIR")]
    output: Option<PathBuf>,
    /// Threads a rank [default: this rank's share of its cores]
    #[arg(long, value_name = "N", value_parser = clap::value_parser!(u16).range(1..=1024))]
    threads: Option<u16>,
    /// Go on from DIR's checkpoint; start afresh if there is none
    #[arg(long)]
    restart: bool,
    /// Start afresh even if DIR has the checkpoint of an unfinished run
    #[arg(long, conflicts_with = "restart")]
    overwrite: bool,
    /// Checkpoint and stop before this much wall time: '2 h', 02:00:00
    #[arg(long, value_name = "DURATION", value_parser = duration)]
    max_time: Option<Duration>,
    /// Checkpoint and stop once this file exists, as on SIGUSR1
    #[arg(long, value_name = "FILE")]
    stop_file: Option<PathBuf>,
    /// Print nothing but errors
    #[arg(short, long)]
    quiet: bool,
    /// Time the matrix product after the run, into summary.json
    #[arg(long, hide_short_help = true)]
    time_product: bool,
}

fn duration(text: &str) -> Result<Duration, String> {
    Duration::try_from_secs_f64(parse_duration(text)?).map_err(|error| error.to_string())
}

pub fn run(case: CaseArguments, arguments: Arguments, began: Instant) -> ExitCode {
    let Arguments { output, threads, restart, overwrite, max_time, stop_file, quiet, time_product } = arguments;
    let (stop, threads) = (Some(stop::listen()), threads.map(usize::from));
    together(|comm| {
        comm.on_root(|| stop_file.map(stop::watch).transpose())?;
        let case = case.load(comm)?;
        let output = output.or_else(|| Some(format!("{}.out", case.name).into()));
        let options = Options {
            output,
            restart,
            overwrite,
            max_time,
            stop,
            threads,
            verbose: !quiet,
            time_product,
            began: Some(began),
        };
        simulation::run(comm, &case, &options).map(drop)
    })
}
