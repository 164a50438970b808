//! `scale`: runs a case on several numbers of ranks, and tabulates the runs.

mod table;
mod weak;

use std::path::{Path, PathBuf};
use std::process::{Command, ExitCode, Stdio};

use super::CaseArguments;
use crate::case::Case;
use crate::error::{Error, Result};
use crate::output::{Status, StudyFolder, Summary};
use crate::simulation::counted;
use table::Study;

#[derive(clap::Args)]
pub struct Arguments {
    #[command(flatten)]
    case: CaseArguments,
    /// The numbers of ranks, such as 1,2,4
    #[arg(long, required = true, value_delimiter = ',', value_parser = clap::value_parser!(u32).range(1..))]
    ranks: Vec<u32>,
    /// Grow a box's cells and size together, keeping the cells a rank of the first run
    #[arg(long)]
    weak: bool,
    /// What starts the ranks, such as 'srun -n {ranks}'. It is split into words, and no shell sees it
    #[arg(long, default_value = "mpirun -n {ranks}")]
    launcher: String,
    /// Threads a rank
    #[arg(long, value_name = "N", default_value = "1", value_parser = clap::value_parser!(u16).range(1..=1024))]
    threads: u16,
    /// The folder for scale.csv, scale.svg and the runs
    #[arg(short, long, value_name = "DIR", default_value = ".")]
    output: PathBuf,
    /// Print nothing but errors
    #[arg(short, long)]
    quiet: bool,
}

impl Arguments {
    /// The launcher with its arguments. One that has no `{ranks}` gets `-n`.
    fn launcher(&self, ranks: u32) -> Result<Command> {
        let refusal = || Error::input("--launcher needs a command with its quotes closed, such as 'srun -n {ranks}'");
        let mut words = shlex::split(&self.launcher).filter(|words| !words.is_empty()).ok_or_else(refusal)?;
        if !self.launcher.contains("{ranks}") {
            words.extend(["-n".into(), "{ranks}".into()]);
        }
        let mut command = Command::new(&words[0]);
        command.args(words[1..].iter().map(|word| word.replace("{ranks}", &ranks.to_string())));
        // Open MPI 4 and 5 would refuse more ranks than cores. Such a run still has its iterations and its memory.
        let leave =
            [("OMPI_MCA_rmaps_base_oversubscribe", "1"), ("PRTE_MCA_rmaps_default_mapping_policy", ":oversubscribe")];
        command.envs(leave.into_iter().filter(|(name, _)| std::env::var_os(name).is_none()));
        Ok(command)
    }

    fn run_on(&self, ranks: u32, growth: &[String], folder: &Path) -> Result<Summary> {
        let program =
            std::env::current_exe().map_err(|error| Error::run(format!("cannot find this program: {error}")))?;
        let mut command = self.launcher(ranks)?;
        command
            .arg(program)
            .args(["--quiet", "--overwrite", "--threads", &self.threads.to_string(), "--output"])
            .arg(Path::new(".").join(folder));
        command
            .args(self.case.overrides.iter().chain(growth).map(|key| format!("--set={key}")))
            .arg("--")
            .arg(&self.case.path);
        // A launcher that runs nothing must not pass off an earlier study's run as this one.
        let before = Summary::read(folder).ok();
        let name = command.get_program().display().to_string();
        let cannot_start = |error| {
            Error::input(format!("cannot start \"{name}\": {error}. Install it, or name another with --launcher"))
        };
        let status = command.stdin(Stdio::null()).status().map_err(cannot_start)?;
        let kept = if ranks == self.ranks[0] { "" } else { "; the rows before it are in scale.csv" };
        let failure = |what: &str| format!("the run on {} {what}{kept}", counted(ranks.into(), "rank"));
        match Summary::read(folder).ok().filter(|summary| status.success() && before.as_ref() != Some(summary)) {
            _ if status.code() == Some(2) => Err(Error::input(failure("was refused, as it says above"))),
            Some(summary) if summary.ranks != ranks as usize => {
                Err(Error::input(failure(&format!("had {}: check --launcher", summary.ranks))))
            }
            Some(summary) if summary.status == Status::Finished => Ok(summary),
            _ => Err(Error::run(failure(&format!("did not finish ({name} ended with {status})")))),
        }
    }
}

pub fn run(arguments: Arguments) -> Result<ExitCode> {
    if std::env::var_os("OMPI_COMM_WORLD_SIZE").is_some() {
        return Err(Error::input("`scale` starts the launcher itself; run it without mpirun"));
    }
    let case = Case::load(&arguments.case.path, &arguments.case.overrides)?;
    let growth =
        |&ranks: &u32| if arguments.weak { weak::grow(&case, arguments.ranks[0], ranks) } else { Ok(Vec::new()) };
    let growths = arguments.ranks.iter().map(growth).collect::<Result<Vec<_>>>()?;
    let mut study = Study::new(StudyFolder::of_scaling(&arguments.output, &case.input_files())?, arguments.weak);
    let say = |text: String| _ = super::print(if arguments.quiet { b"" } else { text.as_bytes() });
    say(Study::heading());
    for (&ranks, growth) in arguments.ranks.iter().zip(&growths) {
        let folder = arguments.output.join(format!("{}.scale", case.name)).join(format!("{ranks}-ranks"));
        say(study.add(arguments.run_on(ranks, growth, &folder)?)?);
    }
    say(study.footing());
    Ok(ExitCode::SUCCESS)
}
