"""Stopping, going on, and what a run leaves alone."""

import os
import shutil
import signal
import subprocess
import time

import h5py
import numpy as np
import pytest
from conftest import BINARY, ENVIRONMENT, ROOT, Run, command, spread
from faults import CASE, assert_same_run, calls, contents, fault, simulate

DAY = 86400


@pytest.fixture(scope="module")
def listed_run(tmp_path_factory):
    folder = tmp_path_factory.mktemp("unbroken") / "out"
    return Run(folder), calls(folder)


@pytest.fixture
def unbroken(listed_run):
    return listed_run[0]


@pytest.fixture
def stopped(listed_run, tmp_path):
    """A run that SIGUSR1 stopped halfway."""
    folder = tmp_path / "stopped"
    return simulate(folder, env=fault(folder, at=len(listed_run[1]) // 2, signal=int(signal.SIGUSR1)))


def refused(folder, *flags, words, ranks=1):
    """The run is refused with these words, and changes nothing."""
    before = contents(folder)
    message = simulate(folder, *flags, ranks=ranks, status=2).stderr
    assert message.count("error: ") == 1 and all(word in message for word in words), message
    assert contents(folder) == before


def test_the_case_has_wells_that_change_control_and_steps_that_vary(unbroken):
    history = unbroken.history
    assert history["producer.rate"][1] == pytest.approx(-2.3) and history["producer.pressure"][-1] == pytest.approx(
        150e5
    )
    assert history["injector.rate"][1] == 0 and history["injector.rate"][-1] == pytest.approx(2)
    assert len(set(history["dt"])) > 6


def test_one_step_a_job_gives_the_unbroken_run(unbroken, tmp_path):
    steps = unbroken.summary["steps"]
    for step in range(1, steps + 1):
        run = simulate(tmp_path / "out", "--restart", "--max-time", "0.01 s", ranks=3 if step % 6 == 0 else 1)
        assert (run.summary["steps"], run.summary["status"]) == (step, "stopped" if step < steps else "finished")
    assert_same_run(run, unbroken)
    assert_same_run(simulate(run.folder, "--restart", ranks=2), unbroken)


@pytest.mark.parametrize(("number", "ranks"), [(signal.SIGUSR1, 3), (signal.SIGTERM, 1), (signal.SIGTERM, 2)])
def test_a_signal_to_one_rank_stops_all_with_a_checkpoint(unbroken, tmp_path, number, ranks):
    folder = tmp_path / "out"
    flags = ("--set", "output.checkpoint_every=1000")
    run = simulate(
        folder, *flags, ranks=ranks, env=fault(folder, rank=ranks - 1, at=12 if ranks > 1 else 90, signal=int(number))
    )
    assert run.summary["status"] == "stopped" and 0 < run.summary["steps"] < unbroken.summary["steps"]
    restarted = simulate(folder, *flags, "--restart", ranks=2)
    assert f"Going on from step {run.summary['steps']}," in restarted.stdout
    assert_same_run(restarted, unbroken)


def test_a_running_job_keeps_its_folder_and_stops_when_mpirun_is_signalled(tmp_path):
    folder, endless = tmp_path / "out", ("--set", "time.end='1e4 year'", "--set", "time.max_step='2 h'")
    line = command(CASE, "-o", folder, "-q", *endless, "--set", "output={checkpoint_every=100}", ranks=2)
    with subprocess.Popen(line, env=ENVIRONMENT, stdin=subprocess.DEVNULL) as job:
        try:
            while not (folder / "checkpoint.h5").exists():
                assert job.poll() is None
                time.sleep(0.02)
            assert "another job" in simulate(folder, "--restart", status=2).stderr
            job.send_signal(signal.SIGUSR1)
            assert job.wait(60) == 0
        finally:
            job.terminate()
    run = Run(folder)
    assert run.summary["status"] == "stopped"
    assert list(run.history["step"]) == list(range(run.summary["steps"] + 1))


def test_a_finished_run_goes_on_to_a_later_end(unbroken, tmp_path):
    simulate(tmp_path / "out", "--set", "time.end='3 day'", ranks=2)
    assert_same_run(simulate(tmp_path / "out", "--restart", ranks=3), unbroken)


def test_the_stored_folder_of_format_1_restarts(unbroken, tmp_path):
    """Never write this folder anew: it stands for those that users have."""
    stored = Run(CASE.parent / "format-1")
    with h5py.File(stored.folder / "checkpoint.h5") as file:
        assert file.attrs["format"] == 1
    run = simulate(shutil.copytree(stored.folder, tmp_path / "out"), "--restart", ranks=3)
    assert f"Going on from step {stored.summary['steps']}," in run.stdout and run.summary["status"] == "finished"
    for name, column in stored.history.items():
        assert list(run.history[name][: len(column)]) == list(column)
    assert list(run.times) == [day * DAY for day in range(7)]
    assert np.array_equal(run.field("pressure", 2), stored.field("pressure", 2))
    assert run.history["injector.cumulative"][-1] == pytest.approx(2 * 4 * DAY)
    assert abs(run.summary["mass_balance_error"]) < 1e-7
    # Within the case's time tolerance, since a later version may choose other steps.
    assert spread(unbroken.field("pressure"), run.field("pressure")) < 1e-2


@pytest.mark.parametrize("kept", [("checkpoint.h5",), ("checkpoint.h5", "history.csv", "solution.vtkhdf")])
def test_the_checkpoint_is_all_that_a_restart_needs(unbroken, stopped, tmp_path, kept):
    folder = tmp_path / "out"
    folder.mkdir()
    for name in kept:
        shutil.copy(stopped.folder / name, folder)
    simulate(folder, "--restart", "--max-time", "0.01 s", ranks=2)
    run = simulate(folder, "--restart")
    first = 0 if "history.csv" in kept else stopped.summary["steps"] + 1
    assert list(run.history["step"]) == list(unbroken.history["step"][first:])
    assert list(run.times) == [time for time in unbroken.times if time > stopped.summary["time"]]
    assert spread(unbroken.field("pressure"), run.field("pressure")) < 1e-6
    assert run.summary["budget"] == pytest.approx(unbroken.summary["budget"], rel=1e-6)


def test_a_finished_run_writes_its_last_state_again(unbroken, tmp_path):
    shutil.copy(unbroken.folder / "checkpoint.h5", tmp_path)
    run = simulate(tmp_path, "--restart")
    assert all(spread(unbroken.field(name), run.field(name)) < 1e-6 for name in ("pressure", "velocity"))


def test_results_reach_the_disk_before_the_checkpoint_that_counts_them(listed_run):
    listed = listed_run[1]
    for end in [at for at, call in enumerate(listed) if call == "rename checkpoint.h5"]:
        last = {call.split()[1]: call.split()[0] for call in listed[:end] if not call.startswith("rename")}
        counted = [name for name in last if name.startswith(("history", "data/states", ".checkpoint"))]
        assert len(counted) >= 3 and {last[name] for name in counted} == {"sync"}


@pytest.mark.parametrize(
    ("override", "words"),
    [
        ("mesh.cells=[7, 6, 3]", ["another mesh", "84 cells", "126"]),
        ("mesh.cells=[6, 7, 2]", ["another mesh"]),
        ("mesh.size=[350, 300, 21]", ["another mesh"]),
        ("time.end='1 h'", ["time.end"]),
        ("probe.gauge.name='other'", ["other"]),
        ("output.fields=['pressure']", ["output.fields"]),
        ("output.fields=[]", ["output.fields"]),
    ],
)
def test_a_restart_of_another_case_is_refused(stopped, override, words):
    refused(stopped.folder, "--restart", "--set", override, words=words, ranks=2 if "126" in words else 1)


@pytest.mark.parametrize("override", ["output.fields=['pressure']", "probe.gauge.name='other'"])
def test_a_refused_restart_keeps_what_came_after_the_checkpoint(unbroken, stopped, tmp_path, override):
    folder = shutil.copytree(unbroken.folder, tmp_path / "out")
    shutil.copy(stopped.folder / "checkpoint.h5", folder)
    refused(folder, "--restart", "--set", override, words=["cannot go on"])


def test_a_restart_with_no_step_left_says_so_and_keeps_the_case_as_run(unbroken, tmp_path):
    folder = shutil.copytree(unbroken.folder, tmp_path / "out")
    assert "No step is left" in simulate(folder, "--restart", "--set", "rock.porosity=0.35").stdout
    assert (folder / "case.toml").read_text() == (unbroken.folder / "case.toml").read_text()


SETTLING = """
    mesh.cells = [10, 1]
    rock = { conductivity = 1, specific_storage = 1 }
    initial.head = 0
    boundary = [{ name = "side", on = "xmin", head = 1 }]
    time = { end = 100, step = 0.25, stop_when_steady = 1e-2 }
"""


@pytest.mark.parametrize(
    ("changes", "head"),
    [({"time.stop_when_steady": 1e-8}, 1), ({"boundary.side.head": {"table": [[0, 1], [50, 3]]}}, 3)],
)
def test_a_run_that_stopped_as_steady_goes_on_when_more_is_asked(run, changes, head):
    steps = run(SETTLING, output="out").summary["steps"]
    assert run(SETTLING, "--restart", output="out").summary["steps"] == steps
    result = run(SETTLING, "--restart", output="out", set=changes, ranks=2)
    assert result.summary["steps"] > steps and result.field("head") == pytest.approx(head, abs=1e-2)


def test_a_restart_refuses_another_thickness_and_notes_another_mass(run):
    assert "There is no checkpoint" in run(SETTLING, "--restart", output="out", set={"time.end": 1}).stdout
    assert "mass in place" not in run(SETTLING, "--restart", output="out", set={"time.end": 2}, ranks=3).stdout
    assert "mesh" in run(SETTLING, "--restart", output="out", set={"mesh.thickness": 5}, status=2).stderr
    assert "mass in place by -150 kg" in run(SETTLING, "--restart", output="out", set={"rock.porosity": 0.1}).stdout


OBSERVED = """
    mesh.cells = [10, 1]
    initial = { pressure = 3 }
    fluid = { density = 1, viscosity = 1, compressibility = 0.1 }
    rock = { porosity = 0.2, permeability = 0.01 }
    boundary = [{ on = "xmin", pressure = 1 }]
    probe = [{ name = "well", at = [0.35, 0.5], observations = "seen.csv" }]
    time = { end = 2, step = 0.25 }
"""


@pytest.mark.parametrize("in_heads", [False, True])
def test_the_misfit_after_a_restart_is_that_of_the_corrected_observations(run, tmp_path, in_heads):
    case = (
        SETTLING + 'probe = [{ name = "well", at = [0.35, 0.5], observations = "seen.csv" }]' if in_heads else OBSERVED
    )
    (tmp_path / "seen.csv").write_text("0.3,2\n1.6,1\n")
    run(case, output="out", set={"time.end": 1})
    (tmp_path / "seen.csv").write_text("0.3,7\n0.6,4\n1.6,1\n")
    result = run(case, "--restart", output="out", set={"time.end": 2}, ranks=2)
    computed = np.interp(
        [0.3, 0.6, 1.6], result.history["time"], result.history["well.head" if in_heads else "well.pressure"]
    )
    assert result.summary["misfit"]["well"] == pytest.approx(np.sqrt(np.mean((computed - [7, 4, 1]) ** 2)))
    assert result.summary["warnings"] == []


def test_corrected_observations_without_a_history_give_a_lasting_warning(run, tmp_path):
    (tmp_path / "seen.csv").write_text("0.3,2\n")
    (run(OBSERVED, output="out").folder / "history.csv").unlink()
    (tmp_path / "seen.csv").write_text("0.3,2\n2.5,1\n")
    assert run(OBSERVED, "--restart", output="out", set={"time.end": 3}).summary["warnings"] == []
    (tmp_path / "seen.csv").write_text("0.3,7\n2.5,1\n")
    for end in (4, 5):
        [warning] = run(OBSERVED, "--restart", output="out", set={"time.end": end}).summary["warnings"]
        assert "observations changed" in warning


def test_no_index_outlives_the_data_that_it_lists(stopped):
    shutil.rmtree(stopped.folder / "data")
    simulate(stopped.folder, "--restart", "--set", "output.fields=[]")
    assert not list(stopped.folder.glob("solution.*"))


def test_a_fresh_run_leaves_no_earlier_case_as_run(run, tmp_path):
    folder = simulate(tmp_path / "out", "--set", "time.end='2 h'").folder
    run(folder / "case.toml", output="out", set={"rock.porosity": 0.35})
    run(folder / "case.as-run.toml", output="out")
    assert (folder / "case.as-run.toml").exists()
    simulate(folder, "--set", "time.end='2 h'")
    assert not (folder / "case.as-run.toml").exists()


def test_a_damaged_or_newer_checkpoint_is_refused(stopped):
    path = stopped.folder / "checkpoint.h5"
    with h5py.File(path, "r+") as file:
        file["fields/0"][80] += 1
    refused(stopped.folder, "--restart", words=["checkpoint.h5", "checksum"], ranks=2)
    with h5py.File(path, "r+") as file:
        file.attrs["format"] = 2
    refused(stopped.folder, "--restart", words=["checkpoint.h5", "format 2"])
    os.truncate(path, path.stat().st_size // 2)
    refused(stopped.folder, "--restart", words=["checkpoint.h5", "damaged"], ranks=2)


def test_a_fresh_run_needs_leave_to_replace_an_unfinished_one(unbroken, stopped):
    refused(stopped.folder, words=["--restart", "--overwrite"], ranks=2)
    refused(stopped.folder, "--overwrite", "--set", "rock.porosity=-1", words=["porosity"])
    assert_same_run(simulate(stopped.folder, "--overwrite"), unbroken)
    shorter = simulate(stopped.folder, "--set", "time.end='1 day'")
    assert list(shorter.times) == [0, DAY] and not (shorter.folder / "data/states-1.h5").exists()


@pytest.mark.parametrize(
    "name", ["case.toml", "history.csv", "summary.json", "solution.xdmf", "checkpoint.h5", "data/mesh.h5", "data"]
)
def test_a_file_of_the_user_under_one_of_our_names_is_not_replaced(tmp_path, name):
    (tmp_path / name).parent.mkdir(exist_ok=True)
    (tmp_path / name).write_text("mine\n")
    refused(tmp_path, "--overwrite", words=[name])


def test_other_files_and_the_input_stay(tmp_path, run):
    (tmp_path / "data").mkdir()
    mine = {"case.toml": CASE.read_text(), "gauge.csv": (CASE.parent / "gauge.csv").read_text()}
    mine |= {"notes.txt": "mine", "data/rock.h5": "mine", "report.html": "mine"}
    for name, text in mine.items():
        (tmp_path / name).write_text(text)
    for _ in range(2):
        run(tmp_path / "case.toml", output=".", set={"time.end": "1 day"})
    assert {name: (tmp_path / name).read_text() for name in mine} == mine
    assert "1 day" in (tmp_path / "case.as-run.toml").read_text()


def test_an_empty_data_folder_of_the_user_stays(tmp_path):
    (tmp_path / "data").mkdir()
    simulate(tmp_path, "--set", "output.fields=[]", "--set", "time.end='2 h'")
    assert (tmp_path / "data").is_dir()


def test_the_path_that_was_given_leads_to_the_results(tmp_path):
    assert simulate(tmp_path / "new/../out", "--set", "time.end='2 h'").summary["status"] == "finished"


def test_a_path_that_hdf5_cannot_take_is_refused_before_any_work(tmp_path):
    assert "UTF-8" in simulate(tmp_path / os.fsdecode(b"caf\xe9"), status=2).stderr
    assert not list(tmp_path.iterdir())


def test_a_folder_that_cannot_be_made_gives_one_error(tmp_path):
    (tmp_path / "file").touch()
    message = simulate(tmp_path / "file/out", ranks=2, status=1).stderr
    assert message.count("error: ") == 1 and "file/out" in message and "-o" in message


@pytest.mark.parametrize(("override", "is_requeued"), [("time.end=1e6", True), ("time={steady=true}", False)])
def test_the_batch_script_requeues_only_a_job_that_can_go_on(tmp_path, override, is_requeued):
    """Slurm's commands are stand-ins. The signal comes at the first write."""
    for name, body in {"squeue": "echo 1-02:00:00", "scontrol": 'echo "scontrol $*"', "srun": 'exec "$@"'}.items():
        (tmp_path / name).write_text(f"#!/bin/sh\n{body}\n")
        (tmp_path / name).chmod(0o755)
    folder = tmp_path / "out"
    job = {"PATH": f"{tmp_path}:{os.environ['PATH']}", "SLURM_JOB_ID": "7", "MFMFE_BINARY": str(BINARY)}
    changes = (override, "output={}", "boundary=[{on='xmin', pressure=2e7}]")
    done = subprocess.run(
        ["bash", ROOT / "scripts/run.sbatch", CASE, folder, *(f"--set={change}" for change in changes)],
        env=ENVIRONMENT | job | fault(folder, at=1, signal=int(signal.SIGUSR1)),
        capture_output=True,
        text=True,
        timeout=120,
        check=False,
    )
    assert Run(folder).summary["status"] == "stopped", done.stderr
    assert ("scontrol requeue 7" in done.stdout, done.returncode) == (is_requeued, 0 if is_requeued else 1)
