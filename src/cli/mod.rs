//! The command line: one file a command.

mod check;
mod compare;
mod completions;
mod converge;
mod ensemble;
mod example;
mod fit;
mod job;
mod report;
mod run;
mod scale;
mod stop;

use std::io::Write;
use std::path::PathBuf;
use std::process::ExitCode;
use std::time::Instant;

use clap::{CommandFactory, FromArgMatches};

use crate::case::{Case, Member, Template, suggestion};
use crate::error::{Error, ErrorKind, Result};
use crate::formats::hdf5;
use crate::kernels::simd;
use crate::parallel::{self, Comm, Mpi};
use crate::simulation::printable;

/// Slightly compressible flow in porous rock, by the multipoint flux mixed finite element method.
///
/// Run a case in parallel with: mpirun -n 64 mfmfe-par case.toml
#[derive(clap::Parser)]
#[command(
    name = "mfmfe-par",
    args_conflicts_with_subcommands = true,
    args_override_self = true,
    subcommand_negates_reqs = true,
    arg_required_else_help = true
)]
#[command(after_help = "Exit status: 0 finished or stopped on request, 1 the run failed, 2 bad input.")]
struct Line {
    #[command(subcommand)]
    command: Option<Command>,
    #[command(flatten)]
    case: Option<CaseArguments>,
    #[command(flatten)]
    run: run::Arguments,
}

#[derive(clap::Subcommand)]
enum Command {
    /// Validate a case and describe it; solve nothing
    Check(check::Arguments),
    /// Run many random members of a case, into their statistics
    Ensemble(ensemble::Arguments),
    /// Find the values of [[parameter]] that match the observations best
    Fit(fit::Arguments),
    /// Errors against [exact], and their rates under refinement
    Converge(converge::Arguments),
    /// Run a case on several numbers of ranks: a scaling study, into scale.csv
    Scale(scale::Arguments),
    /// Check that two result folders agree; exit 1 if they differ
    Compare(compare::Arguments),
    /// Write DIR/report.html
    Report(report::Arguments),
    /// List the built-in cases, or print one
    Example(example::Arguments),
    /// Print the script that completes these commands in a shell
    Completions(completions::Arguments),
}

/// A case file and its overrides.
#[derive(clap::Args)]
struct CaseArguments {
    /// The case file
    #[arg(value_name = "CASE.toml")]
    path: PathBuf,
    /// Override a key, as TOML: 'mesh.cells=[256,256]', well.P1.skin=2
    #[arg(long = "set", value_name = "KEY=VALUE")]
    overrides: Vec<String>,
}

impl CaseArguments {
    /// Collective.
    fn load(&self, comm: &Comm) -> Result<Case> {
        comm.agree(Case::load(&self.path, &self.overrides))
    }
}

/// A member of an ensemble, in the place of the case as it is written.
#[derive(clap::Args)]
struct OneMember {
    /// Take the seeds, parameters and files of this member of an ensemble
    #[arg(long, value_name = "N")]
    member: Option<u64>,
    /// The --seed of that ensemble [default: 0]
    #[arg(long, value_name = "N", requires = "member")]
    seed: Option<u64>,
}

impl OneMember {
    /// Collective.
    fn load(&self, comm: &Comm, case: &CaseArguments) -> Result<Case> {
        let Some(number) = self.member else { return case.load(comm) };
        let member = Member { seed: self.seed.unwrap_or(0), number };
        let template = Template::load(&case.path, &case.overrides);
        comm.agree(template.and_then(|template| template.case_of(member, &template.parameters(member)?)))
    }
}

fn command() -> clap::Command {
    let hypre = if cfg!(feature = "hypre") { "with" } else { "without" };
    let (mpi, hdf5, simd) = (parallel::library_version(), hdf5::library_version(), simd::name());
    Line::command().version(format!(
        "{}\nMPI: {mpi}\n{hdf5}, parallel\nSIMD: {simd}; built {hypre} hypre",
        env!("CARGO_PKG_VERSION")
    ))
}

/// Writes to standard output. A reader that has had enough, such as `head`, is no failure.
fn print(text: &[u8]) -> Result<ExitCode> {
    match std::io::stdout().write_all(text) {
        Err(error) if error.kind() != std::io::ErrorKind::BrokenPipe => {
            Err(Error::run(format!("cannot write the output: {error}")))
        }
        _ => Ok(ExitCode::SUCCESS),
    }
}

fn complain(error: &Error) {
    writeln!(std::io::stderr(), "error: {}", printable(&error.to_string())).ok();
}

fn status(error: &Error) -> ExitCode {
    ExitCode::from(if error.kind() == ErrorKind::Input { 2 } else { 1 })
}

/// Does what must happen once, and needs no MPI. Under a launcher, only the first rank does.
fn alone(work: impl FnOnce() -> Result<ExitCode>) -> ExitCode {
    if parallel::is_later_rank() { ExitCode::SUCCESS } else { conclude(work()) }
}

fn conclude(outcome: Result<ExitCode>) -> ExitCode {
    outcome.unwrap_or_else(|error| {
        complain(&error);
        status(&error)
    })
}

/// Runs a collective command on all ranks of the job. One of them prints its error, before any of them exits.
fn together(work: impl FnOnce(&Comm) -> Result<()>) -> ExitCode {
    let mpi = match Mpi::start() {
        Ok(mpi) => mpi,
        Err(error) => return alone(|| Err(error)),
    };
    let world = mpi.world();
    let Err(error) = work(&world) else { return ExitCode::SUCCESS };
    if world.is_root() {
        complain(&error);
    }
    world.barrier();
    status(&error)
}

fn is_misspelt_command(word: &str) -> bool {
    !word.starts_with('-')
        && !word.contains(['.', '/'])
        && command().find_subcommand(word).is_none()
        && !PathBuf::from(word).is_file()
}

/// The program `mfmfe-par`, on this process's arguments.
pub fn main() -> ExitCode {
    let began = Instant::now();
    match command().try_get_matches().and_then(|matches| Line::from_arg_matches(&matches)) {
        Err(error) => alone(|| {
            if let Some(word) = std::env::args_os()
                .nth(1)
                .map(|word| word.display().to_string())
                .filter(|word| error.use_stderr() && is_misspelt_command(word))
            {
                let commands: Vec<_> =
                    command().get_subcommands().map(|command| command.get_name().to_owned()).collect();
                let hint = suggestion(&word, &commands.iter().map(String::as_str).collect::<Vec<_>>());
                return Err(Error::input(format!("\"{word}\" is neither a command nor a case file; {hint}")));
            }
            error.print().ok();
            Ok(ExitCode::from(if error.use_stderr() { 2 } else { 0 }))
        }),
        Ok(Line { command: None, case, run }) => {
            run::run(case.expect("a case is required without a command"), run, began)
        }
        Ok(Line { command: Some(command), .. }) => match command {
            Command::Check(arguments) => together(|comm| check::run(comm, arguments)),
            Command::Ensemble(arguments) => ensemble::run(arguments, began),
            Command::Fit(arguments) => fit::run(arguments, began),
            Command::Converge(arguments) => together(|comm| converge::run(comm, arguments)),
            Command::Scale(arguments) => alone(|| scale::run(arguments)),
            // No process skips these. They are harmless to repeat, and a rank's number may only be inherited.
            Command::Example(arguments) => conclude(example::run(arguments)),
            Command::Compare(arguments) => conclude(compare::run(arguments)),
            Command::Report(arguments) => conclude(report::run(arguments)),
            Command::Completions(arguments) => conclude(completions::run(arguments)),
        },
    }
}
