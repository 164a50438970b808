"""`ensemble`: its members, its statistics, its failures and its restarts."""

import json
import os
import shlex
import shutil
import signal
import subprocess
import sys
import time
from functools import cached_property

import numpy as np
import pandas as pd
import pytest
from conftest import ENVIRONMENT, ROOT, Run, command, program, toml
from reports import Report
from vtk import vtkHDFReader
from vtk.util.numpy_support import vtk_to_numpy

sys.path.insert(0, str(ROOT / "python"))
import mfmfe

SQUARE = """
mesh.cells = [32, 32]
fluid = { density = 1, viscosity = 1 }
rock.porosity = 0.2
rock.permeability = { lognormal = { median = 3, variance = 1, range = 0.3, smoothness = 1.5 } }
boundary = [{ name = "in", on = "xmin", pressure = 1 }, { on = "xmax", pressure = 0 }]
time.steady = true
"""
# Its flow is 1 / Σ (1 / k) over the four cells.
BAR = """
mesh = { cells = [4, 1], size = [4, 1] }
fluid = { density = 1, viscosity = 1 }
rock = { porosity = 0.2, permeability = { file = "k{member}.txt", unit = "m2" } }
boundary = [{ name = "in", on = "xmin", pressure = 1 }, { on = "xmax", pressure = 0 }]
time.steady = true
"""
# A closed tank of 400 m3 that stores 0.04 m3 for each metre of head.
TANK = """
mesh = { cells = [10, 8], size = [10, 8], thickness = 5 }
rock = { conductivity = { lognormal = { median = "2 m/day", variance = 2, range = 3 } }, specific_storage = 1e-4 }
initial.head = 20
source = [{ name = "=pump", at = [2.5, 2.5], rate = "-1 m3/day" }]
probe = [{ name = "far", at = [9, 7] }]
parameter = [{ key = "source.1.rate", range = ["-3 m3/day", "-1 m3/day"] }]
time = { end = "1 h", tolerance = 1e-3 }
output.interval = "15 min"
"""
EFFORT = ["newton_iterations", "linear_iterations", "mass_balance_error"]


class Ensemble(Run):
    @cached_property
    def members(self):
        return pd.read_csv(self.folder / "members.csv")

    @cached_property
    def statistics(self):
        return pd.read_csv(self.folder / "statistics.csv").set_index(["column", "time"]).sort_index()

    def assert_same_as(self, other):
        for name in self.members.drop(columns=["status", "message", *EFFORT]):
            assert self.members[name].values == pytest.approx(other.members[name].values, rel=1e-6, abs=1e-9), name
        ours, theirs = (own.statistics.drop(index=EFFORT).values for own in (self, other))
        assert ours == pytest.approx(theirs, rel=1e-6, abs=1e-9)
        for name in ("pressure_mean", "pressure_deviation"):
            assert self.field(name) == pytest.approx(other.field(name), rel=1e-6)


@pytest.fixture
def ensemble(tmp_path):
    def ensemble(case, *flags, members=None, output="out", set=None, **options):
        (tmp_path / "case.toml").write_text(case)
        flags = [*flags, *(f"--set={key}={toml(value)}" for key, value in (set or {}).items())]
        flags += [f"--members={members}"] * (members is not None)
        done = program("ensemble", "case.toml", "-o", output, "--threads=1", *flags, cwd=tmp_path, **options)
        return Ensemble(tmp_path / output, done.stdout, done.stderr)

    return ensemble


def write_rocks(folder, rocks, first=0, name="k{}.txt"):
    for number, values in enumerate(rocks, first):
        np.savetxt(folder / name.format(number), values)


def test_the_effective_permeability_of_a_square_has_the_median_for_its_geometric_mean(ensemble):
    """By Keller's duality, k and its reciprocal give reciprocal flows across the square's two directions."""
    result = ensemble(SQUARE, members=1000, ranks=2)
    rates = result.members["in.rate"]
    assert list(result.members["member"]) == list(range(1000)) and set(result.members["status"]) == {"finished"}
    assert abs(np.log(rates / 3).mean()) < 3 * np.log(rates).std() / 1000**0.5 < 0.05
    expected = [rates.mean(), rates.std(), *np.percentile(rates, [10, 50, 90])]
    assert result.statistics.loc["in.rate", 0].values == pytest.approx(expected, rel=1e-12)
    assert result.summary["status"] == "finished" and result.summary["warnings"] == []
    assert "1,000 of 1,000 members" in result.stdout and "\r" not in result.stdout


@pytest.mark.parametrize("case", [SQUARE, TANK], ids=["steady", "adaptive"])
def test_any_ranks_and_groups_give_the_same_members(ensemble, case):
    alone = ensemble(case, members=14, output="alone")
    for ranks, together in [(2, 1), (2, 2), (6, 1), (6, 2), (5, 2)]:
        result = ensemble(case, f"--ranks-per-member={together}", members=14, ranks=ranks)
        assert result.summary["ensemble"]["groups"] == ranks // together
        result.assert_same_as(alone)
    other = ensemble(case, "--seed=1", members=14).members["mean_pressure"]
    assert not np.isclose(other.values[:, None], alone.members["mean_pressure"].values, rtol=1e-9).any()


def test_each_member_runs_alone_and_the_maps_are_those_of_such_runs(ensemble, tmp_path):
    result = ensemble(TANK, "--seed=5", members=5, ranks=2, output="it's here")
    line = shlex.split(result.stdout.split("one member")[1])
    runs = []
    for member in range(5):
        program(*line[1:-1], member, "-o", member, cwd=tmp_path)
        runs.append(Run(tmp_path / str(member)))
        for name, values in runs[-1].history.items():
            assert result.members[name][member] == pytest.approx(values[-1], rel=1e-9, abs=1e-9), name
    assert len({run.summary["steps"] for run in runs}) > 1
    assert list(result.times) == list(result.statistics.loc["far.head"].index) == [0, 900, 1800, 2700, 3600]
    for state, moment in enumerate(result.times):
        for name in ("head", "pressure"):
            fields = [run.field(name, state) for run in runs]
            assert result.field(f"{name}_mean", state) == pytest.approx(np.mean(fields, axis=0), rel=1e-9)
            assert result.field(f"{name}_deviation", state) == pytest.approx(np.std(fields, axis=0, ddof=1), rel=1e-6)
        heads = [run.history["far.head"][run.history["time"] == moment].item() for run in runs]
        assert result.statistics.loc["far.head", moment]["p90"] == pytest.approx(np.percentile(heads, 90))
    # The case that the member's folder has is that member too.
    program("4/case.toml", "-o", "again", cwd=tmp_path)
    program("compare", "4", "again", cwd=tmp_path)

    reader = vtkHDFReader(file_name=str(result.folder / "solution.vtkhdf"), step=4)
    reader.Update()
    by_vtk = vtk_to_numpy(reader.GetOutput().GetCellData().GetArray("pressure_deviation"))
    assert np.array_equal(by_vtk, result.field("pressure_deviation"))


def test_parameters_are_uniform_in_their_range_or_its_logarithm_and_independent(ensemble):
    parameters = [
        {"key": "rock.permeability.lognormal.median", "range": ["1 mD", "1 D"], "log": True},
        {"key": "boundary.in.pressure", "range": ["1 bar", "30 psi"]},
    ]
    settings = {"mesh.cells": [2, 2], "rock.permeability.lognormal.variance": 0, "output.fields": []}
    result = ensemble(SQUARE, members=400, set=settings | {"parameter": parameters})
    k, p = (result.members[own["key"]] for own in parameters)
    assert list(result.members)[:5] == ["member", "status", k.name, p.name, "step"]
    assert result.members["in.rate"].values == pytest.approx(k * p, rel=1e-9, abs=0)
    shares = [np.log10(k / 9.869233e-16) / 3, (p - 1e5) / (206842.7 - 1e5)]
    # Kolmogorov's bound, and three standard errors.
    assert np.abs(np.sort(shares) - np.linspace(0, 1, 400)).max() < 1.95 / 20
    assert abs(np.corrcoef(shares)[0, 1]) < 3 / 20
    assert not (result.folder / "solution.vtkhdf").exists()
    fewer = ensemble(SQUARE, members=3, set=settings | {"parameter": parameters[1:]})
    assert list(fewer.members[p.name]) == list(p[:3])


def test_a_range_takes_the_unit_beside_its_key_and_a_rate_stays_a_volume(ensemble):
    settings = {
        "rock.conductivity": {"xx": 2, "yy": 1, "unit": "ft/day"},
        "parameter": [{"key": "rock.conductivity.xx", "range": [3, 4]}, {"key": "source.1.rate", "range": [0, "1 L/s"]}],
    }
    result = ensemble(TANK, members=3, set=settings)
    assert (result.members["rock.conductivity.xx"] * 86400 / 0.3048).between(3, 4).all()
    assert result.members["'=pump.rate"].values == pytest.approx(1000 * result.members["source.1.rate"])
    assert [own["unit"] for own in result.summary["ensemble"]["parameters"].values()] == ["m/s", "m3/s"]


def test_fields_that_share_a_seed_stay_proportional(run):
    def field(median, **seed):
        return {"lognormal": {"median": median, "variance": 0.1, "range": 0.3, **seed}}

    rock = {"porosity": field(0.1), "permeability": {"xx": field(2, seed=0), "yy": field(2, seed=7)}}
    members = [run(SQUARE, f"--member={number}", set={"rock": rock}) for number in range(2)]
    for member in members:
        xx, yy = member.field("permeability")[:, :2].T
        assert xx == pytest.approx(20 * member.field("porosity")) and not np.allclose(xx, yy, rtol=0.1)
    assert not np.allclose(members[0].field("porosity"), members[1].field("porosity"), rtol=0.1)


def test_fixed_steps_all_have_statistics_and_a_steady_member_flows_on(ensemble):
    settings = {"time": {"end": 50, "step": 0.25, "stop_when_steady": 1e-7}, "initial.pressure": 0}
    result = ensemble(SQUARE, members=4, set=settings | {"mesh.cells": [8, 8], "fluid.compressibility": 1e-2})
    last = result.members
    assert last["time"].max() < 10 and list(result.times) == [0, 50]
    assert list(result.statistics.loc["in.rate"].index) == list(0.25 * np.arange(201))
    total = last["in.cumulative"] + last["in.rate"] * (50 - last["time"])
    assert result.statistics.loc["in.cumulative", 50]["mean"] == pytest.approx(total.mean())


@pytest.mark.parametrize("first, mark, name", [(0, "{member}", "k{}.txt"), (1, "{member:03}", "k{:03}.txt")])
def test_members_read_their_own_files(ensemble, tmp_path, first, mark, name):
    rocks = np.random.default_rng(1).lognormal(size=(5, 4))
    write_rocks(tmp_path, rocks, first, name)
    result = ensemble(BAR.replace("{member}", mark), "--ranks-per-member=2", members=5, ranks=4)
    assert list(result.members["member"]) == list(range(first, first + 5))
    assert result.members["in.rate"].values == pytest.approx(1 / (1 / rocks).sum(axis=1))


def test_members_may_leave_out_other_cells(ensemble, tmp_path):
    """Two rows of two cells, each with a flow of k / 2. Member 0 lacks the upper row, and member 2 the lower one."""
    write_rocks(tmp_path, [[1, 1, 0, 0], [2, 2, 4, 4], [0, 0, 8, 8], [1, 3, 0, 0]])
    result = ensemble(BAR, "--ranks-per-member=2", members=4, ranks=2, set={"mesh": {"cells": [2, 2], "size": [2, 2]}})
    assert result.members["in.rate"].values == pytest.approx([0.5, 3, 4, 0.75])
    assert result.field("pressure_mean") == pytest.approx(np.mean([[0.75, 0.25], [0.75, 0.25], [0.625, 0.125]], axis=0))
    assert "2 of 4 members had warnings" in result.summary["warnings"][0] and "other cells" in result.stdout


@pytest.mark.parametrize("ranks, together", [(1, 1), (4, 2)])
def test_members_that_fail_are_recorded_and_run_again_at_a_restart(ensemble, tmp_path, ranks, together):
    write_rocks(tmp_path, [[1, -1, 1, 1], [4] * 4, [8] * 4, [1] * 3, [12] * 4])
    flags = f"--ranks-per-member={together}", "-q"
    result = ensemble(BAR, *flags, members=6, ranks=ranks, status=1)
    assert list(result.members["status"]) == ["failed", "finished", "finished", "failed", "finished", "failed"]
    assert "k3.txt" in result.members["message"][3] and "k5.txt" in result.members["message"][5]
    assert result.stderr.count("error: ") == 1 and "3 of 6 members failed" in result.stderr
    assert "3 of 6 members failed" in result.summary["warnings"][0] and result.summary["status"] == "failed"
    assert result.statistics.loc["in.rate", 0].values[:2] == pytest.approx([2, 1])
    assert "k5.txt" in Report(result.folder).row("Members that failed", "5")[0]

    # Those that have finished are not read again.
    write_rocks(tmp_path, [[16] * 4, [4] * 4, [99] * 4, [20] * 4, [99] * 4, [24] * 4])
    mended = ensemble(BAR, "--restart", ranks=3)
    assert mended.members["in.rate"].values == pytest.approx([4, 1, 2, 5, 3, 6]) and mended.summary["warnings"] == []


def start(folder, *flags, ranks, enough):
    """An ensemble in `out` that has written so many members into its table."""
    line = command("ensemble", "case.toml", "-o", "out", "--threads=1", *flags, ranks=ranks)
    job = subprocess.Popen(line, cwd=folder, env=ENVIRONMENT, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
    table = folder / "out/members.csv"
    while not (table.exists() and table.read_text().count(",finished,") >= enough):
        assert job.poll() is None
        time.sleep(0.01)
    return job, table.read_text().count(",finished,")


def test_kills_lose_only_the_members_in_hand(ensemble, tmp_path):
    whole = ensemble(SQUARE, members=600, ranks=2, output="whole")
    seen = 0
    for ranks, flags in [(3, []), (4, ["--restart", "--ranks-per-member=2"])]:
        job, seen = start(tmp_path, "--members=100000", *flags, ranks=ranks, enough=seen + 5)
        children = subprocess.check_output(["ps", "-o", "pid=", "--ppid", str(job.pid)], text=True)
        for process in [*map(int, children.split()), job.pid]:
            os.kill(process, signal.SIGKILL)
        job.wait()
    assert "unfinished ensemble" in ensemble(SQUARE, members=600, status=2).stderr
    assert "`ensemble --restart`" in program("case.toml", "-o", "out", "--restart", cwd=tmp_path, status=2).stderr
    # So many members only kept the jobs from ending before they were killed.
    result = ensemble(SQUARE, "--restart", members=600, ranks=2)
    assert int(result.stdout.split("Going on after ")[1].split()[0]) >= seen - 2
    result.assert_same_as(whole)


def test_a_stop_keeps_the_results_so_far_and_a_restart_can_add_members(ensemble, tmp_path):
    (tmp_path / "case.toml").write_text(SQUARE)
    job, seen = start(tmp_path, "--members=100000", "--stop-file=stop", ranks=2, enough=3)
    (tmp_path / "stop").touch()
    assert job.wait(60) == 0
    stopped = Ensemble(tmp_path / "out")
    count = stopped.members["member"].max() + 10
    assert stopped.summary["status"] == "stopped" and len(stopped.members) >= seen
    assert stopped.field("pressure_mean").mean() == pytest.approx(stopped.members["mean_pressure"].mean())

    for flags, words in [(["--seed=3"], "--seed 0"), (["--set=rock.porosity=0.3"], "0.2"), (["--members=2"], "--members")]:
        assert words in ensemble(SQUARE, "--restart", *flags, status=2).stderr
    ensemble(SQUARE, "--restart", members=count, set={"title": "Another", "solver.max_newton_iterations": 50})
    more = ensemble(SQUARE, "--restart", members=count + 5, ranks=3)
    more.assert_same_as(ensemble(SQUARE, members=count + 5, ranks=2, output="whole"))
    assert ensemble(SQUARE, "--max-time=1 s", members=100000).summary["status"] == "stopped"


def test_a_stored_ensemble_goes_on_and_a_damaged_part_is_run_again(ensemble, tmp_path):
    """It was killed after some members, and then after some more, with this case and --members 12."""
    stored = ROOT / "tests/stored/format-1-ensemble"
    case = (stored / "case.toml").read_text()
    whole = ensemble(case, members=12, output="whole")
    kept = []
    for damaged in ("", "*-0.h5", "*-0.rows"):
        shutil.copytree(stored, tmp_path / "out")
        for part in sorted((tmp_path / "out/members").glob(damaged or "none"))[-1:]:
            os.truncate(part, part.stat().st_size * 3 // 5)
        result = ensemble(case, "--restart")
        result.assert_same_as(whole)
        kept.append(int(result.stdout.split("Going on after ")[1].split()[0]))
        shutil.rmtree(result.folder)
    assert kept[0] > kept[1] == kept[2] > 0


def parameter(key, *ends, **more):
    return {"parameter": [{"key": key, "range": list(ends), **more}]}


@pytest.mark.parametrize(
    "settings, words",
    [
        (parameter("rock.porosty", 0.1, 0.2), ["rock.porosty", "did you mean `porosity`"]),
        (parameter("well.P1.skin", 0, 2), ["no [[well]]"]),
        (parameter("probe.near.at.1", 0, 2), ["no entry is named", "far"]),
        (parameter("mesh.thickness", 1, 2), ["parameter.1.key", "would change the mesh"]),
        (parameter("time.end", 1, 2), ["no part of the model"]),
        (parameter("initial.head", "1 bar", "2 bar"), ["parameter.1.range", "a length"]),
        (parameter("initial.head", "1 ft", 20), ["both ends a unit", "20.0 ft"]),
        (parameter("rock.conductivity.lognormal.median", 1, 300), ["both ends a unit", "m/day"]),
        (parameter("rock.conductivity", "1 m/day", "2 m/day"), ["not a single real number", "scale"]),
        (parameter("rock.conductivity.lognormal.seed", 1, 9), ["not a single real number"]),
        (parameter("rock.porosity", 0.1, 1.2), ["from 0 to 1"]),
        (parameter("rock.porosity", 0.1, 0.1), ["the same"]),
        (parameter("rock.porosity", 0.1), ["the least and the greatest"]),
        (parameter("initial.head", -1, 1, log=True), ["greater than 0"]),
        ({"parameter": [{"key": f"probe.{own}.at.1", "range": [1, 2]} for own in ("far", 1)]}, ["a parameter already"]),
        ({"parameter": [], "rock.conductivity": 1}, ["nothing in the case is random"]),
        ({"parameter": [], "rock.conductivity.lognormal.variance": 0}, ["nothing in the case is random"]),
        ({"mesh.active": {"file": "mask{member}.txt"}}, ["would change the mesh"]),
        ({"rock.porosity": {"file": "none{member}.txt"}}, ["none0.txt"]),
        ({"probe.far.at": [90, 7]}, ["probe.far", "outside"]),
    ],
)
def test_bad_input_is_refused_before_any_solve(ensemble, settings, words):
    result = ensemble(TANK, members=4, set=settings, status=2, ranks=2 if "outside" in words else 1)
    assert result.stderr.count("error: ") == 1 and all(word in result.stderr for word in words), result.stderr
    assert not result.folder.exists()


def test_a_run_ignores_parameters_and_check_does_not(run, refuse, tmp_path):
    assert run(TANK, set=parameter("rock.porosty", 0.1, 0.2)).history["'=pump.rate"][-1] == pytest.approx(-1 / 86.4)
    assert "source.1.rate: from -3 m3/day to -1 m3/day" in program("check", "case0.toml", cwd=tmp_path).stdout
    program("check", "case0.toml", "--set=parameter.1.key=rock.porosty", cwd=tmp_path, status=2)
    refuse(BAR, "--member N")


@pytest.mark.parametrize("name", ["members.csv", "statistics.csv", "members/list.txt"])
def test_files_of_others_are_kept(ensemble, tmp_path, name):
    (tmp_path / "out" / name).parent.mkdir(parents=True)
    (tmp_path / "out" / name).write_text("mine")
    assert "was not written by mfmfe-par" in ensemble(SQUARE, members=2, status=2).stderr
    assert (tmp_path / "out" / name).read_text() == "mine"


def test_a_run_and_an_ensemble_replace_each_other_whole(ensemble, run):
    files = sorted(path.name for path in run(SQUARE, output="out").folder.iterdir())
    assert not (ensemble(SQUARE, members=2).folder / "history.csv").exists()
    assert sorted(path.name for path in run(SQUARE, output="out").folder.iterdir()) == files


def test_the_example_its_report_and_python(ensemble):
    result = ensemble(program("example", "ensemble").stdout, members=20, ranks=2)
    report, rates = Report(result.folder), result.members["river.rate"] * 86.4
    assert report.stderr == "" and "p10 to p90" in report.figure("Spread in time", "farm.head").texts
    assert float(report.row("Spread at the end", "river.rate (m³/day)")[0]) == pytest.approx(rates.mean(), rel=1e-4)
    assert "members" in report.figure("Spread at the end", "river.rate").texts
    assert "value (mm/year)" in report.figure("Parameters", "source.rain.recharge").texts
    titles = [figure.texts[0] for figure in report.under("Maps") if figure.picture is not None]
    assert titles == ["Mean head", "Standard deviation of head", "Mean drawdown at 360 day"]

    opened = mfmfe.open(result.folder)
    assert opened.members["farm.head"].values == pytest.approx(result.members["farm.head"].values)
    assert opened.statistics.query("column == 'farm.head'")["p50"].iloc[-1] == pytest.approx(opened.members["farm.head"].median())
    assert np.array_equal(opened.fields["head_deviation"][-1], result.field("head_deviation"))
    assert json.loads((result.folder / "summary.json").read_text())["ensemble"] == opened.summary["ensemble"]
