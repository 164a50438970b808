"""What clusters do to a program, by stand-ins: their file systems, MPI settings, launchers, limits and Slurm."""

import os
import pty
import resource
import shlex
import signal
import subprocess
import time

import pytest
from conftest import BINARY, ENVIRONMENT, ROOT, Run, command, program
from faults import CASE, assert_same_run, calls, contents, fault, library, simulate

SHORT = ("--set", "time.end='1 day'")
ENDLESS = ("--set", "time.end='1e4 year'", "--set", "time.max_step='2 h'", "--set", "output={checkpoint_every=20}")
TERM = int(signal.SIGTERM)
open_mpi = pytest.mark.skipif("Open MPI" not in program("--version").stdout, reason="is about Open MPI")


def site(**habits):
    """The environment for some of the habits in site.c."""
    return {"LD_PRELOAD": str(library("site")[0])} | {f"SITE_{name.upper()}": str(to) for name, to in habits.items()}


def execute(line, environment, **options):
    options = {"stdin": subprocess.DEVNULL, "capture_output": True, "text": True, "timeout": 120} | options
    return subprocess.run(list(map(str, line)), env=environment, check=False, **options)


@pytest.fixture(scope="module")
def unbroken(tmp_path_factory):
    return simulate(tmp_path_factory.mktemp("unbroken") / "out")


@pytest.mark.parametrize(
    "habits",
    [{}, {"nfs": 1}, pytest.param({"nfs": 1, "io": "ompio"}, marks=open_mpi)],
    ids=["lustre", "nfs", "nfs-ompio"],
)
def test_ranks_write_and_restart_where_locks_fail(unbroken, tmp_path, habits):
    environment = site(no_locks=tmp_path, **habits) | {"OMPI_MCA_io": habits.get("io", "")}
    simulate(tmp_path / "out", *SHORT, ranks=2, env=environment)
    assert_same_run(simulate(tmp_path / "out", "--restart", ranks=3, env=environment), unbroken)


def test_a_rank_that_remembers_names_leaves_a_sound_checkpoint(unbroken, tmp_path):
    folder = tmp_path / "out"
    simulate(folder, *SHORT, "--set", "output.checkpoint_every=1", ranks=2, env=site(stale_names=tmp_path))
    for leftover in [".checkpoint.h5.mfmfe-par.part", "data/.states-1.h5.00000000000000ff.mfmfe-par.part"]:
        (folder / leftover).write_text("half")
    assert_same_run(simulate(folder, "--restart"), unbroken)


def under_settings(tmp_path, settings, ranks):
    """Runs with these lines in the user's file of Open MPI, and returns what Open MPI says of its choices."""
    (tmp_path / ".openmpi").mkdir(exist_ok=True)
    (tmp_path / ".openmpi/mca-params.conf").write_text(f"pml_base_verbose = 10\nio_base_verbose = 40\n{settings}\n")
    environment = {name: value for name, value in ENVIRONMENT.items() if name != "OMPI_MCA_pml"}
    done = execute(command(CASE, "-o", tmp_path / "out", *SHORT, ranks=ranks), environment | {"HOME": str(tmp_path)})
    assert done.returncode == 0, done.stderr
    return done.stderr


@open_mpi
@pytest.mark.parametrize("ranks", [1, 2])
def test_a_site_that_chose_ucx_gets_it(tmp_path, ranks):
    if "pml: ucx" not in execute(["ompi_info"], ENVIRONMENT).stdout:
        pytest.skip("this Open MPI has no UCX")
    settings = "pml = ucx\nbtl = ^vader,tcp,openib,uct,ofi\npml_ucx_tls = any\npml_ucx_devices = any"
    assert "component ucx selected" in under_settings(tmp_path, settings, ranks)


@open_mpi
def test_our_defaults_hold_only_where_the_site_is_silent(tmp_path):
    silent, chosen = (under_settings(tmp_path, settings, 2) for settings in ("", "io_ompio_priority = 90\nmtl = self"))
    assert "Selected io module romio" in silent and "Selected io module ompio" in chosen
    assert "component cm" not in silent and "component cm" in chosen


def test_sigterm_within_metis_stops_the_run(tmp_path):
    run = simulate(tmp_path / "out", *ENDLESS, "--threads", 2, ranks=2, env=site(term_in_metis=50), timeout=60)
    assert run.summary["status"] == "stopped"


def test_a_long_set_up_heeds_a_stop_and_changes_no_result(unbroken, tmp_path):
    folder, slow = tmp_path / "out", {"ranks": 2, "env": site(term_in_metis=1100)}
    assert simulate(folder, **slow).summary["status"] == "stopped"
    assert [path.name for path in folder.iterdir()] == ["summary.json"]

    steps, before = simulate(folder, "--restart", *SHORT).summary["steps"], contents(folder)
    assert "still holds the results of an earlier run" in simulate(folder, status=1, **slow).stderr
    assert contents(folder) == before
    stopped = simulate(folder, "--restart", **slow).summary
    assert (stopped["status"], stopped["steps"]) == ("stopped", steps) and "being set up" in stopped["message"]
    assert_same_run(simulate(folder, "--restart"), unbroken)


def test_two_sigterms_after_metis_stop_the_run(tmp_path):
    folder = tmp_path / "out"
    at = len(calls(tmp_path / "listed", ranks=2)) // 2
    assert simulate(folder, ranks=2, env=fault(folder, at=at, signal=TERM, times=2)).summary["status"] == "stopped"


SHELL_OF_SRUN = {
    "SLURM_JOB_ID": "7",
    "SLURM_JOBID": "7",
    "SLURM_NODELIST": "localhost",
    "SLURM_STEP_ID": "0",
    "SLURM_STEPID": "0",
    "SLURM_STEP_NUM_TASKS": "4",
    "SLURM_PROCID": "0",
}


@pytest.mark.parametrize("variables", [{"SLURM_STEP_NUM_TASKS": "4"}, SHELL_OF_SRUN | {"SLURM_PTY_PORT": "1"}])
def test_a_command_that_inherits_the_variables_of_srun_runs_alone(variables):
    assert "is valid" in program("check", CASE, env=variables).stdout


@pytest.mark.parametrize("contact", [{}, {"PMI_SIZE": "4", "PMI_RANK": "0"}, {"PMIX_RANK": "0", "PMIX_NAMESPACE": "a"}])
def test_a_command_typed_into_the_shell_of_srun_runs_alone(contact):
    """The shell leads a session on a terminal, as the first task of `srun --pty` does."""
    ours, theirs = pty.openpty()
    line = ["setsid", "--wait", "--ctty", "bash", "-c", '"$@"; exit $?', "bash", BINARY, "check", CASE]
    done = execute(line, ENVIRONMENT | SHELL_OF_SRUN | contact, stdin=theirs)
    os.close(ours), os.close(theirs)
    assert done.returncode == 0 and "is valid" in done.stdout, done.stderr


def test_tasks_of_srun_that_do_not_find_each_other_are_refused(tmp_path):
    tasks = {"SLURM_STEP_NUM_TASKS": "4"}
    later = program("check", CASE, env=tasks | {"SLURM_PROCID": "2"}, status=2)
    (tmp_path / "slurmstepd").symlink_to("/bin/bash")
    line = [tmp_path / "slurmstepd", "-c", '"$@"; exit $?', "bash", BINARY, "check", CASE]
    first = execute(line, ENVIRONMENT | tasks | {"SLURM_PROCID": "0"})
    assert first.returncode == 2 and all("the launcher started 4 processes" in done.stderr for done in (first, later))


@pytest.mark.parametrize("variables", [{"PMI_RANK": "1"}, {"PMI_RANK": "1", "PMI_SIZE": "4"}, {"PMIX_RANK": "1"}])
def test_an_inherited_rank_silences_no_command(unbroken, variables):
    (unbroken.folder / "report.html").unlink(missing_ok=True)
    program("report", unbroken.folder, env=variables)
    (unbroken.folder / "report.html").unlink()
    assert "[mesh]" in program("example", "five-spot", env=variables).stdout
    through_script = ["bash", "-c", '"$@"; exit $?', "bash", BINARY, "--frobnicate"]
    assert execute(through_script, ENVIRONMENT | variables).returncode == 2


def test_hyperthreads_are_not_cores(tmp_path):
    processors = sorted(os.sched_getaffinity(0))
    if len(processors) < 2:
        pytest.skip("needs two processors")
    for processor in processors:
        (tmp_path / f"cpu{processor}/topology").mkdir(parents=True)
        (tmp_path / f"cpu{processor}/topology/thread_siblings_list").write_text(",".join(map(str, processors)))
    program(CASE, "-o", tmp_path / "out", *SHORT, env=site(topology=tmp_path))
    assert Run(tmp_path / "out").summary["threads"] == 1


def test_a_rank_alone_takes_the_cores_that_it_may_use(tmp_path):
    """While its libraries are loaded, the program shows them only one."""
    processors = sorted(os.sched_getaffinity(0))[:2]
    (tmp_path / "no topology").mkdir()
    line = ["taskset", "-c", ",".join(map(str, processors)), *command(CASE, "-o", tmp_path / "out", *SHORT)]
    assert execute(line, ENVIRONMENT | site(topology=tmp_path / "no topology")).returncode == 0
    assert Run(tmp_path / "out").summary["threads"] == len(processors)


LARGE = """
mesh = { cells = [40, 40, 20], distortion = "smooth" }
fluid = { density = 1, viscosity = 1 }
rock = { porosity = 0.2, permeability = "exp(3 * sin(40 * x * y))" }
boundary = [{ on = "all", pressure = "x" }]
time = { steady = true }
"""


def test_running_out_of_memory_gives_one_line(tmp_path):
    """The limits lie between what the program needs to start, and what this case needs."""
    (tmp_path / "case.toml").write_text(LARGE)
    environment = ENVIRONMENT | {"MALLOC_ARENA_MAX": "1", "RUST_BACKTRACE": "1"}

    def within(megabytes, *arguments):
        def limit():
            resource.setrlimit(resource.RLIMIT_AS, (megabytes << 20, megabytes << 20))

        return execute(command(*arguments), environment, cwd=tmp_path, preexec_fn=limit)

    too_little, enough = 0, 2048
    while enough - too_little > 4:
        middle = (too_little + enough) // 2
        too_little, enough = (middle, enough) if within(middle, "check", CASE).returncode else (too_little, middle)
    # MPICH's UCX loads more where it has room for more, so it cannot start within some higher limits.
    limits = [enough + more for more in range(4, 44, 4) if not within(enough + more, "check", CASE).returncode]
    assert len(limits) >= 2
    for limit in limits[:6:2]:
        done = within(limit, "case.toml", "--threads", 1)
        assert done.returncode == 1 and done.stderr.startswith("error: out of memory"), done.stderr
        assert done.stderr.count("\n") == 1


class Slurm:
    """Stand-ins for Slurm's commands and for a launcher, which log their calls."""

    def __init__(self, folder, **bodies):
        self.folder, self.output, self.log = folder, folder / "out", folder / "calls"
        self.log.touch()
        for name, body in (
            {"squeue": "echo 1-02:00:00", "scontrol": "", "srun": 'exec "$@"', "sleep": ""} | bodies
        ).items():
            (folder / name).write_text(f'#!/bin/bash\necho "{name} $*" >>{shlex.quote(str(self.log))}\n{body}\n')
            (folder / name).chmod(0o755)

    def start(self, *flags, **variables):
        job = {"PATH": f"{self.folder}:{os.environ['PATH']}", "SLURM_JOB_ID": "7", "MFMFE_BINARY": str(BINARY)}
        line = ["bash", ROOT / "scripts/run.sbatch", CASE, self.output, "-q", *flags]
        return subprocess.Popen(line, env=ENVIRONMENT | job | variables, stdin=subprocess.DEVNULL)

    def calls(self, name):
        return [line for line in self.log.read_text().splitlines() if line.startswith(name)]


ONE_STEP = ("--max-time", "0 s")
FAILS_ONCE = '[ -e "$0.failed" ] || { touch "$0.failed"; exit 1; }'


@pytest.mark.parametrize(("squeue", "limits"), [("exit 1", 1), (f"{FAILS_ONCE}; echo 1:00:00", 2)])
def test_the_batch_script_outlasts_failures_of_slurm(tmp_path, squeue, limits):
    slurm = Slurm(tmp_path, squeue=squeue, scontrol=FAILS_ONCE)
    assert slurm.start(*ONE_STEP).wait(60) == 0
    assert slurm.calls("scontrol") == ["scontrol requeue 7"] * 2
    assert slurm.calls("srun")[0].count("--max-time") == limits


def test_the_batch_script_requeues_only_its_own_task_of_an_array(tmp_path):
    slurm = Slurm(tmp_path)
    assert slurm.start(*ONE_STEP, SLURM_ARRAY_JOB_ID="7", SLURM_ARRAY_TASK_ID="0").wait(60) == 0
    assert slurm.calls("scontrol") == ["scontrol requeue 7_0"] and "--job 7_0 " in slurm.calls("squeue")[0]


@pytest.mark.parametrize(("number", "requeues"), [(signal.SIGUSR1, 1), (signal.SIGTERM, 0)])
def test_the_batch_script_stops_a_run_whose_launcher_would_die_of_a_signal(tmp_path, number, requeues):
    slurm = Slurm(tmp_path, fragile='timeout 60 "$@"; exit $?')
    with slurm.start(*ENDLESS, MFMFE_LAUNCHER="fragile") as job:
        while not (slurm.output / "checkpoint.h5").exists():
            assert job.poll() is None
            time.sleep(0.02)
        job.send_signal(number)
        assert job.wait(60) == 0
    assert Run(slurm.output).summary["status"] == "stopped" and len(slurm.calls("scontrol")) == requeues
    assert not list(slurm.output.glob(".stop*"))
