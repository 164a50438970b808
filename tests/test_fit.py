"""`fit`: its values, its standard errors and its warnings."""

import json
import shutil
import sys
from functools import cached_property

import numpy as np
import pytest
from conftest import CASES, ROOT, Run, program, toml
from reports import Report
from test_decks import field_case, models  # noqa: F401

sys.path.insert(0, str(ROOT / "python"))
import mfmfe

# The head is a straight line between those of the two ends, whatever the rock.
LINE = """
mesh = { cells = [10, 1], size = [10, 1] }
rock.conductivity = "5 m/day"
boundary = [{ name = "west", on = "xmin", head = 10 }, { name = "east", on = "xmax", head = 10 }]
parameter = [{ key = "boundary.west.head", range = [0, 30] }, { key = "boundary.east.head", range = [0, 30] }]
time.steady = true
"""
PLACES = np.linspace(0.5, 9.5, 10)
HEADS = 14 - 0.7 * PLACES + np.random.default_rng(1).normal(0, 0.05, 10)


class Fitted(Run):
    @cached_property
    def fit(self):
        return json.loads((self.folder / "fit.json").read_text())

    def each(self, key):
        return np.array([own[key] for own in self.fit["parameters"].values()])


@pytest.fixture
def fit(tmp_path):
    def fit(case, *flags, output="out", set=None, **options):
        (tmp_path / "case.toml").write_text(case)
        flags = [*flags, *(f"--set={key}={toml(value)}" for key, value in (set or {}).items())]
        done = program("fit", "case.toml", "-o", output, "--threads=1", *flags, cwd=tmp_path, **options)
        return Fitted(tmp_path / output, done.stdout, done.stderr)

    return fit


def probes(weights=(1,) * 10):
    return {
        "probe": [
            {"name": f"p{x}", "at": [x, 0.5], "observations": {"table": [[0, head]], "weight": weight}}
            for x, head, weight in zip(PLACES, HEADS, weights, strict=True)
        ]
    }


@pytest.mark.parametrize("ranks, weights", [(1, np.ones(10)), (5, np.arange(10.0))])
def test_a_straight_line_has_the_values_and_errors_of_weighted_regression(fit, ranks, weights):
    result = fit(LINE, set=probes(weights), ranks=ranks)
    design, count = weights[:, None] * np.c_[1 - PLACES / 10, PLACES / 10], np.count_nonzero(weights)
    values, [squares], *_ = np.linalg.lstsq(design, weights * HEADS)
    covariance = squares / (count - 2) * np.linalg.inv(design.T @ design)
    errors = np.sqrt(np.diag(covariance))
    assert result.each("value") == pytest.approx(values, abs=0.02 * errors.min())
    assert result.each("standard_error") == pytest.approx(errors, rel=1e-3)
    assert np.array(result.fit["correlations"]) == pytest.approx(covariance / np.outer(errors, errors), abs=1e-4)
    assert result.fit["misfit"] == pytest.approx(np.sqrt(squares / (weights**2).sum()), rel=1e-3)
    assert (result.fit["observations"], result.fit["misfit_unit"], result.summary["warnings"]) == (count, "m", [])


def test_weights_from_a_column_are_those_of_the_rows(fit, tmp_path):
    (tmp_path / "heads.csv").write_text("time,weight,head (ft)\n0,1,30\n1,3,40\n2,0,99\n3,2,\n")
    from_file = {"file": "heads.csv", "column": "head (ft)", "weight_column": "weight", "time_unit": "s"}
    for observations in [from_file, {"table": [[0, 30, 1], [1, 40, 3], [2, 99, 0]], "unit": "ft"}]:
        settings = {"probe": [{"name": "p", "at": [5, 0.5], "observations": observations}]}
        result = fit(LINE, "--set=parameter.2=", set=settings)
        assert (result.each("value") + 10) / 2 == pytest.approx(0.3048 * (30 + 9 * 40) / 10, abs=0.02)


def test_a_parameter_at_its_bound_is_warned_of(fit):
    result = fit(LINE, set=probes() | {"parameter.1.range": [0, 13]})
    west = 13 * (1 - PLACES / 10)
    assert result.each("value") == pytest.approx([13, 10 * PLACES @ (HEADS - west) / (PLACES @ PLACES)], rel=1e-3)
    [warning] = result.summary["warnings"]
    assert "boundary.west.head is at its upper bound, 13 m" in warning and warning in result.stdout
    assert list(result.each("at_bound")) == [True, False]


def test_parameters_that_the_data_cannot_fix_are_warned_of(fit):
    ends = [{"key": "boundary.west.head.formula", "range": [5, 20]}, {"key": "boundary.east.head", "range": [0, 30]}]
    idle = {"key": "rock.conductivity", "range": ["1 m/day", "100 m/day"], "log": True}
    settings = probes() | {"boundary.west.head": {"formula": 10, "scale": 1}}
    result = fit(LINE, set=settings | {"parameter": [*ends, idle]})
    [warning] = result.summary["warnings"]
    assert "cannot fix rock.conductivity" in warning and result.each("standard_error")[2] is None
    assert result.each("value") == pytest.approx([14, 7, 5 / 86400], rel=0.02)

    twin = {"key": "boundary.west.head.scale", "range": [0.1, 10], "log": True}
    result = fit(LINE, set=settings | {"parameter": [*ends, twin]})
    assert [own is None for own in result.each("standard_error")] == [True, False, True]
    assert len(result.summary["warnings"]) == 2 and result.each("value")[::2].prod() == pytest.approx(14, rel=0.02)
    assert "not fixed" in Report(result.folder).row("Fit", "3. boundary.west.head.scale")


@pytest.mark.parametrize("factors, log", [((10, 0.1), True), ((0.1, 0.1), True), ((0.1, 10), False)])
def test_oude_korendijk_from_ten_times_off(fit, data, factors, log):
    settings = {
        "rock": {"conductivity": f"{66 * factors[0]} m/day", "specific_storage": 2.5e-5 * factors[1]},
        "parameter": [
            {"key": "rock.conductivity", "range": ["1 m/day", "1000 m/day"], "log": log},
            {"key": "rock.specific_storage", "range": [1e-7, 1e-3], "log": log},
        ],
    }
    for name in ("h30", "h90"):
        file = data / f"oude_korendijk/piezometer_{name}.txt"
        settings[f"probe.{name}.observations"] = {"file": file, "time_unit": "min", "unit": "m"}
    result = fit((CASES / "oude-korendijk.toml").read_text(), set=settings)
    conductivity, storage = result.each("value")
    assert conductivity * 86400 == pytest.approx(66.09, rel=0.01) and storage == pytest.approx(2.541e-5, rel=0.04)
    assert result.fit["runs"] <= 40 and result.summary["warnings"] == []


def test_a_fault_s_multiplier_and_a_well_s_skin_on_reek(fit, run, models):  # noqa: F811
    case = field_case(models, "reek") + '[[barrier]]\nname = "F"\non = "F3"\nmultiplier = 0.02\n'
    settings = {"solver.flux": "two-point", "time": {"end": "200 day", "step": "20 day"}, "well.PROD.rate": "-1500 m3/day"}
    settings["well.PROD.pressure"] = "50 bar"
    truth = run(case, set=settings | {"well.INJ.skin": 4}).history
    random = np.random.default_rng(1)
    for name in ("INJ", "PROD"):
        noisy = truth[f"{name}.pressure"] + random.normal(0, 2e3, 11)
        settings[f"well.{name}.observations"] = {"table": np.c_[truth["time"], noisy][1:]}
    parameters = [{"key": "barrier.F.multiplier", "range": [1e-4, 1], "log": True}, {"key": "well.INJ.skin", "range": [-2, 20]}]
    result = fit(case, set=settings | {"barrier.F.multiplier": 0.3, "well.INJ.skin": 0, "parameter": parameters}, ranks=2)
    errors = result.each("standard_error")
    assert (np.abs(result.each("value") - [0.02, 4]) < 3 * errors).all() and (errors < [0.005, 0.5]).all()


def test_the_example_on_any_ranks_with_its_folder_its_report_and_python(fit, tmp_path):
    case = program("example", "fit").stdout
    result, shared = fit(case), fit(case, ranks=3, output="shared")
    # Its readings are Theis's for these values.
    assert (np.abs(result.each("value") - [25 / 86400, 8e-5]) < 3 * result.each("standard_error")).all()
    assert shared.each("value") == pytest.approx(result.each("value"), rel=1e-5)
    assert shared.fit["runs"] == result.fit["runs"] and "run 3: misfit" in result.stdout
    assert result.fit["misfit"] == pytest.approx(np.sqrt(np.mean(np.square(list(result.summary["misfit"].values())))))
    program("out/case.toml", "-o", "again", cwd=tmp_path)
    program("compare", "out", "again", cwd=tmp_path)

    report = Report(result.folder)
    value, error, start, _ = report.row("Fit", "1. rock.conductivity (m/day)")
    assert [float(value), float(error)] == pytest.approx([86400 * result.each(key)[0] for key in ("value", "standard_error")], rel=0.05)
    assert start == "5" and "near, observed" in report.figure("Wells and probes", "Probes").texts
    assert report.figure("Residuals", "Residuals in time") and report.figure("Fit", "Misfit")
    opened = mfmfe.open(result.folder)
    assert opened.fit == result.fit and opened.history["far.head"].values == pytest.approx(result.history["far.head"])


def test_a_fit_that_is_cut_short_says_so_and_goes_on(fit, tmp_path):
    whole = fit(LINE, set=probes(), output="whole")
    short = fit(LINE, "--max-iterations=0", set=probes(), status=1)
    assert "not converged" in short.stderr and short.fit["status"] == "failed"
    with pytest.warns(mfmfe.CaseWarning, match="failed"):
        mfmfe.open(short.folder)
    (tmp_path / "stop").touch()
    assert fit(LINE, "--stop-file=stop", set=probes(), ranks=2).summary["status"] == "stopped"
    assert "unfinished fit" in fit(LINE, set=probes(), status=2).stderr
    assert fit(LINE, "--restart", set=probes()).each("value") == pytest.approx(whole.each("value"))
    assert fit(LINE, "--restart", set=probes()).fit["runs"] == 4 < whole.fit["runs"]


def test_a_stored_fit_opens_and_goes_on(fit, tmp_path):
    shutil.copytree(ROOT / "tests/stored/format-1-fit", tmp_path / "out")
    stored = mfmfe.open(tmp_path / "out").fit["parameters"]["boundary.west.head"]["value"]
    assert float(Report(tmp_path / "out").row("Fit", "1. boundary.west.head (m)")[0]) == pytest.approx(stored, rel=1e-4)
    assert fit(LINE, "--restart", set=probes()).each("start")[0] == stored


@pytest.mark.parametrize(
    "settings, words",
    [
        ({"probe": []}, ["needs observations"]),
        (probes(np.zeros(10)), ["needs observations"]),
        ({"parameter": []}, ["needs something to vary"]),
        ({"parameter.1.range": [11, 12]}, ["parameter.1", "10 m, which is outside its range"]),
        ({"parameter.1.range": ["1 day", "2 day"]}, ["parameter.1.range", "a length"]),
        ({"parameter.1.key": "mesh.size.1"}, ["would change the mesh"]),
        ({"probe.1.observations.weight": -1}, ["0 or more"]),
        ({"probe.1.observations.table": [[0, 1], [0, 2]]}, ["rows 1 and 2 have the same time"]),
        ({"probe.1.observations.table": [[0, "1 ft"], [1, 2]]}, ["give all one `unit`"]),
    ],
)
def test_bad_input_is_refused_before_any_solve(fit, settings, words):
    result = fit(LINE, set=probes() | settings, status=2)
    assert result.stderr.count("error: ") == 1 and all(word in result.stderr for word in words), result.stderr
    assert not result.folder.exists()
