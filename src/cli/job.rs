//! The options of every command that writes a result folder and can be stopped.

use std::path::PathBuf;
use std::process::ExitCode;
use std::time::{Duration, Instant};

use super::{CaseArguments, stop, together};
use crate::case::parse_duration;
use crate::error::Result;
use crate::parallel::Comm;
use crate::simulation::Options;

#[derive(clap::Args)]
pub struct Job {
    /// The folder for the results [default: <case name>.out, .ensemble or .fit]
    #[arg(short, long, value_name = "DIR")]
    output: Option<PathBuf>,
    /// Threads a rank [default: this rank's share of its cores]
    #[arg(long, value_name = "N", value_parser = clap::value_parser!(u16).range(1..=1024))]
    threads: Option<u16>,
    /// Go on from DIR's checkpoint; start afresh if there is none
    #[arg(long)]
    restart: bool,
    /// Start afresh even if DIR has the checkpoint of unfinished work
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
}

fn duration(text: &str) -> Result<Duration, String> {
    Duration::try_from_secs_f64(parse_duration(text)?).map_err(|error| error.to_string())
}

impl Job {
    /// Runs `work` on all ranks. The default folder has the case's name and this `extension`. One rank in each
    /// `ranks_per_watcher` looks for the stop file.
    pub fn run(
        self,
        case: &CaseArguments,
        extension: &str,
        ranks_per_watcher: usize,
        began: Instant,
        work: impl FnOnce(&Comm, Options) -> Result<()>,
    ) -> ExitCode {
        let Job { output, threads, restart, overwrite, max_time, stop_file, quiet } = self;
        let name = case.path.file_stem().map_or("case".into(), |stem| stem.to_string_lossy());
        let options = Options {
            output: output.or_else(|| Some(format!("{name}.{extension}").into())),
            restart,
            overwrite,
            max_time,
            stop: Some(stop::listen()),
            threads: threads.map(usize::from),
            verbose: !quiet,
            time_product: false,
            began: Some(began),
        };
        together(|comm| {
            comm.agree(stop_file.filter(|_| comm.rank() % ranks_per_watcher == 0).map(stop::watch).transpose())?;
            work(comm, options)
        })
    }
}
