"""The command line: what a run says, how it fails, and the commands check, example and scale."""

import csv
import os
import pty
import resource
import subprocess
from xml.etree import ElementTree

import pytest
from conftest import BINARY, ENVIRONMENT, Run, command, program

CASE = """
[mesh]
cells = [12, 10]
[fluid]
density = 1
viscosity = 1
compressibility = 1e-3
[rock]
porosity = 0.2
permeability = 1
[initial]
pressure = 0
[[source]]
name = "pump"
at = [0.3, 0.3]
rate = -1e-3
[time]
end = 0.1
step = 0.01
"""


def test_a_run_describes_itself_once_in_plain_lines(run):
    said = run(CASE, ranks=3).stdout
    for words in ["120 cells", "3 ranks", "Finished", "mass balance", "linear solve"]:
        assert said.count(words) == 1, said
    assert "step 5" in said and "\r" not in said and "\x1b" not in said
    assert run(CASE, "-q", ranks=2).stdout == ""


@pytest.mark.parametrize("ranks", [1, 2])
def test_a_terminal_gets_a_bar(tmp_path, ranks):
    (tmp_path / "case.toml").write_text(CASE)
    ours, theirs = pty.openpty()
    environment = ENVIRONMENT | {"TERM": "xterm"}
    subprocess.run(
        command("case.toml", ranks=ranks),
        cwd=tmp_path,
        env=environment,
        stdout=theirs,
        stdin=subprocess.DEVNULL,
        check=True,
    )
    assert b"########] 100 %" in os.read(ours, 1 << 16)
    assert (tmp_path / "case.out/summary.json").exists()


def test_bad_input_gets_one_message_and_leaves_no_folder(refuse, tmp_path):
    refuse(CASE.replace("porosity", "porosty"), "case0.toml:9", "porosty", "did you mean `porosity`", ranks=4)
    assert not list(tmp_path.glob("*.out"))
    assert program("case0.toml", "--frobnicate", ranks=3, cwd=tmp_path, status=2).stderr.count("error: ") == 1
    assert "did you mean `check`" in program("chek", "case0.toml", cwd=tmp_path, status=2).stderr


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"rock.porosity": "if(x > 0.9 and y > 0.9, 1.5, 0.2)"}, ["rock.porosity", "cell 119", "from 0 to 1"]),
        (
            {"rock.permeability": {"xx": 1, "yy": 1, "xy": "2 * x * y"}},
            ["rock.permeability", "cell", "not positive definite"],
        ),
        ({"initial.pressure": "ln(0.9 - y)"}, ["initial.pressure", "cell 108", "not finite"]),
        ({"source.pump.at": [2, 0]}, ["(2, 0)", "outside the mesh"]),
        ({"boundary": [{"on": "xmx", "pressure": 0}]}, ["xmx", "did you mean `xmax`"]),
        ({"boundary": [{"on": "xmax", "where": "y > 2", "pressure": 0}]}, ["selects no outer face"]),
        ({"region": [{"where": "y > 2", "porosity": 0.1}]}, ["selects no cell"]),
        ({"mesh.active": "x > 2"}, ["no cell is left"]),
        ({"mesh.cells": [200000, 200000]}, ["mesh.cells"]),
        ({"mesh.refine": 14}, ["memory"]),
    ],
)
def test_a_fault_that_one_rank_sees_is_refused_by_all(refuse, changes, words):
    refuse(CASE, *words, ranks=3, set=changes)


def test_control_characters_of_the_user_do_not_reach_the_terminal(run):
    name = "a\x1b[2Jb"
    plain, odd = run(CASE), run(CASE, set={"title": name}, output=name)
    said = [odd.stdout, program("compare", plain.folder, odd.folder).stdout, program("report", odd.folder).stdout]
    said.append(program(f"{name}.toml", status=2).stderr)
    assert all("a [2Jb" in text and "\x1b" not in text for text in said)


def test_a_quiet_check_prints_nothing(tmp_path):
    (tmp_path / "case.toml").write_text(CASE)
    assert program("check", tmp_path / "case.toml", "-q").stdout == ""


def test_the_last_of_a_repeated_option_holds(run):
    """A batch script's own options come before its user's."""
    assert run(CASE, "--max-time", "1 h", "--max-time", "0 s", "-q", "-q").summary["status"] == "stopped"


def test_a_job_past_its_memory_limit_is_refused(tmp_path):
    (tmp_path / "case.toml").write_text(CASE.replace("[12, 10]", "[4000, 4000]"))

    def limit():
        resource.setrlimit(resource.RLIMIT_AS, (2 << 30, 2 << 30))

    done = subprocess.run(
        command("case.toml"),
        cwd=tmp_path,
        env=ENVIRONMENT,
        preexec_fn=limit,
        capture_output=True,
        text=True,
        check=False,
    )
    assert done.returncode == 2 and "16,000,000 cells need about" in done.stderr


def test_a_solve_that_fails_leaves_its_results_readable(run):
    """The pump takes all the fluid, 0.2 kg, in 200 s."""
    result = run(CASE, ranks=2, status=1, set={"time.end": 1000, "time.step": 30})
    assert result.stderr.count("error: ") == 1 and "cell" in result.stderr
    assert result.summary["status"] == "failed"
    assert 180 <= result.times[-1] == result.history["time"][-1] <= 200
    assert result.history["mass"][-1] == pytest.approx(0.2 - 1e-3 * result.times[-1], abs=1e-7)


def test_check_describes_and_writes_nothing(tmp_path):
    (tmp_path / "case.toml").write_text(CASE)
    said = program("check", "case.toml", "--set", "mesh.size=[3,2]", ranks=2, cwd=tmp_path).stdout
    for words in [
        "120 cells",
        "(0, 0) to (3, 2)",
        "volume 6 m3",
        "symmetric",
        "porosity",
        "quality",
        "memory",
        "is valid",
    ]:
        assert words in said
    assert [path.name for path in tmp_path.iterdir()] == ["case.toml"]


def test_each_example_runs_and_reports(tmp_path):
    names = [line.split()[0] for line in program("example").stdout.splitlines()]
    assert {"five-spot", "oude-korendijk"} <= set(names)
    for name in names:
        (tmp_path / f"{name}.toml").write_text(program("example", name).stdout)
        program(f"{name}.toml", ranks=2, cwd=tmp_path)
        assert Run(tmp_path / f"{name}.out").summary["mass_balance_error"] < 1e-7
        program("report", f"{name}.out", cwd=tmp_path)
    assert "five-spot" in program("example", "fivespot", status=2).stderr


def study(folder, *arguments, status=0):
    (folder / "a case; $x.toml").write_text(CASE)
    done = program("scale", "a case; $x.toml", *arguments, cwd=folder, status=status)
    if status:
        return done.stderr
    with open(folder / "scale.csv", newline="") as file:
        return done.stdout, [{name: float(value) for name, value in row.items()} for row in csv.DictReader(file)]


def test_a_strong_study_marks_the_rows_that_lack_cores(tmp_path):
    many = len(os.sched_getaffinity(0)) + 1
    said, (one, last) = study(tmp_path, "--ranks", f"1,{many}")
    assert (one["ranks"], one["cells"], one["oversubscribed"], one["efficiency"], one["halo_cells_max"]) == (
        1,
        120,
        0,
        1,
        0,
    )
    assert (last["ranks"], last["cells"], last["oversubscribed"]) == (many, 120, 1)
    assert last["efficiency"] == pytest.approx(one["total"] / last["total"] / many)
    assert f"{many}*" in said and "mean nothing" in said
    assert "Parallel efficiency" in "".join(ElementTree.parse(tmp_path / "scale.svg").getroot().itertext())


def test_a_weak_study_keeps_the_cells_a_rank_through_any_launcher(tmp_path):
    _, rows = study(tmp_path, "--ranks", "1,2,3", "--weak", "--launcher", "env 'A=b c' mpirun -np {ranks}")
    assert [row["cells"] for row in rows] == [120, 240, 360]
    assert Run(tmp_path / "a case; $x.scale/3-ranks").summary["volume"] == pytest.approx(3)


def test_a_study_refuses_a_wrong_launcher(tmp_path):
    assert "cannot start" in study(tmp_path, "--ranks", "1", "--launcher", "no-such-launcher", status=2)
    message = study(tmp_path, "--ranks", "2", "--launcher", "env N={ranks}", status=2)
    assert "check --launcher" in message and "scale.csv" not in message


@pytest.mark.parametrize("name", ["scale.csv", "scale.svg"])
def test_a_study_replaces_its_own_files_and_no_others(tmp_path, name):
    for _ in range(2):
        study(tmp_path, "--ranks", "1", "--launcher", "env N={ranks}")
    mine = "My notes on Parallel efficiency, from the columns ranks,threads,cells,oversubscribed, and so on"
    (tmp_path / name).write_text(mine)
    assert f"{name} was not written by mfmfe-par" in study(tmp_path, "--ranks", "1", status=2)
    assert (tmp_path / name).read_text() == mine


def test_the_library_runs_an_ensemble_on_groups_of_ranks(tmp_path):
    ensemble = BINARY.parent / "examples/ensemble"
    if not ensemble.exists():
        pytest.skip("the library's example was not built beside the program")
    said = subprocess.check_output(
        ["mpirun", "-n", "5", ensemble], cwd=tmp_path, env=ENVIRONMENT, text=True, timeout=120
    )
    assert sorted(said.splitlines()) == [
        f"member {k}: {k}.000000 kg/s, and 0.975000 Pa in the first cell" for k in (1, 2, 3)
    ]


def test_the_library_runs_several_rocks_on_one_mesh(tmp_path):
    rocks = BINARY.parent / "examples/rocks"
    if not rocks.exists():
        pytest.skip("the library's example was not built beside the program")
    said = subprocess.check_output(["mpirun", "-n", "2", rocks], cwd=tmp_path, env=ENVIRONMENT, text=True, timeout=120)
    assert said.splitlines() == [f"{k} m2 in the east: {2 * k / (1 + k):.6f} kg/s" for k in (1, 3, 7)]
    assert not list(tmp_path.iterdir())


def test_the_log_has_a_through_flow_in_the_units_of_the_case(run):
    """10 m/day through 1000 m by 20 m, at a gradient of 0.01."""
    case = """
        mesh = { cells = [4, 4], size = [1000, 1000], thickness = 20 }
        rock.conductivity = "10 m/day"
        boundary = [{ name = "chd", on = ["xmin", "xmax"], head = "20 - 0.01 * x" }]
        zone = [{ name = "west", where = "x < 500" }]
        time.steady = true
    """
    said = " ".join(run(case).stdout.split())
    assert "2000 m3/day in 2000 m3/day out chd zone west 2000 m3/day in 0 m3/day out chd" in said
    units = {"rate": "L/s", "length": "km", "conductivity": "cm/day"}
    result = run(case, set={"output.units": units})
    assert "23.14815 L/s in" in result.stdout and result.budget["all", "chd"][0, 0] == pytest.approx(2e6 / 86400)
    said = program("check", result.folder / "case.toml").stdout
    assert "(0, 0) to (1, 1) km" in said and "xx 1000 cm/day (10 m/day)" in said
