"""The report shows the run's own fields and curves, stands alone, and keeps text as text."""

import json
import signal

import numpy as np
import pytest
from conftest import program
from faults import CASE, fault, simulate
from reports import ACROSS, UP, Report

STEADY = """
[fluid]
density = 1
viscosity = 1

[rock]
porosity = 0.2
permeability = 1

[[boundary]]
on = "all"
pressure = "x + 2*y"

[time]
steady = true
"""


@pytest.mark.parametrize("shape", ["quad", "tri"])
def test_a_map_shows_the_field_and_its_holes(run, shape):
    mesh = {"cells": [70, 60], "shape": shape, "active": "if(x > 0.7 and y > 0.5, 0, 1)"}
    report = Report(run(STEADY, set={"mesh": mesh}, ranks=2).folder)
    assert len(report.pictures) == 3
    expected = np.where((ACROSS > 0.7) & (UP > 0.5), np.nan, (ACROSS + 2 * UP) / 2.7)
    np.testing.assert_allclose(report.figure("Maps", "Pressure").shares("viridis"), expected, atol=0.03)
    assert {"permeability (m²)", "pressure (Pa)", "speed (m/s)", "x (m)", "y (m)"} <= set(report.texts)


@pytest.mark.parametrize("shape", ["hex", "tet", "wedge"])
def test_slices_of_distorted_cells_have_no_gaps_and_show_the_field(run, shape):
    mesh = {"cells": [12, 12, 8], "shape": shape, "distortion": "random"}
    report = Report(run(STEADY, set={"mesh": mesh}).folder)
    assert all(picture[:, :, 3].all() for picture in report.pictures)
    for heading, expected in [("Mean over", (ACROSS + 2 * UP) / 3), ("A–A′: y = 0.", ACROSS), ("B–B′: x = 0.", ACROSS)]:
        assert np.median(np.abs(report.figure(heading, "Pressure").shares("viridis") - expected)) < 0.06


def test_a_report_has_every_part_and_shows_markup_as_text(run):
    title, name = "</title><script>alert(1)</script> &amp; Ü", "<img src=x onerror=y>"
    result = run(CASE, set={"title": title, "well.producer.name": name})
    report = Report(result.folder)
    assert not {"script", "img", "link"} & set(report.tags)
    assert report.texts.count(title) == 2 and report.texts.count(name) >= 4
    parts = [
        "finished",
        "Sections",
        "Layers",
        "Residuals",
        "Wells: pressure",
        "Wells: rate",
        "gauge, observed",
        "Mass budget",
        "aquifer",
    ]
    parts += ["storage", "Iterations", "Time by phase", "linear solve", "time (day)", "pressure (bar)"]
    assert [part for part in parts if part not in report.texts] == []


def test_groundwater_terms_show_heads(run):
    case = """
        mesh = { cells = [41, 41], size = [2, 2], origin = [-1, -1], map = ["sinh(7*x)", "sinh(7*y)"] }
        rock = { conductivity = "10 m/day", specific_storage = "1e-4 1/m" }
        initial = { head = 5 }
        well = [{ name = "W", at = [0, 0], radius = 0.01, rate = "-10 m3/day" }]
        time = { end = "1 day", step = "6 h" }
    """
    texts = Report(run(case).folder).texts
    assert {"head (m)", "Wells: head", "Close-up of the finest cells"} <= set(texts) and "Pressure" not in texts


@pytest.mark.parametrize(
    ("status", "settings", "exit_status"),
    [
        ("stopped", {"signal": int(signal.SIGUSR1)}, 0),
        ("running", {"signal": int(signal.SIGKILL)}, -9),
        ("failed", {}, 1),
    ],
)
def test_an_unfinished_run_is_reported_as_far_as_it_came(tmp_path, status, settings, exit_status):
    folder = tmp_path / "out"
    simulate(folder, env=fault(folder, at=130, **settings), status=exit_status)
    report = Report(folder)
    assert {status, "Wells: rate", "Mass budget"} <= set(report.texts) and report.figure("Mean over", "Pressure")


def test_maps_of_an_earlier_state_say_so(run):
    """A stop is no output time."""
    result = run(CASE, "--max-time", "0 s", set={"output": {}})
    assert result.summary["steps"] == 1
    assert any(text.startswith("At 0 s, the last output.") for text in Report(result.folder).texts)


def test_a_run_without_a_first_state_is_reported_with_no_warning(tmp_path):
    (tmp_path / "case.toml").write_text("mesh.cells = [4, 4]" + STEADY)
    folder = tmp_path / "out"
    program(tmp_path / "case.toml", "-o", folder, env=fault(folder, at=1, signal=int(signal.SIGUSR1)))
    report = Report(folder)
    assert (report.stderr, report.pictures) == ("", []) and "stopped" in report.texts


def test_a_misfit_of_heads_is_in_metres(run, tmp_path):
    (tmp_path / "heads.csv").write_text("time,head\n1,2000\n")
    observations = {"file": tmp_path / "heads.csv", "time_unit": "day", "unit": "m"}
    result = run(CASE, set={"probe.gauge.observations": observations})
    misfit = f"{result.summary['misfit']['gauge']:.3g} m"
    assert misfit in Report(result.folder).texts and f"{misfit} at gauge" in result.stdout


def test_items_that_are_named_as_the_sums_keep_their_own_numbers(run):
    result = run(CASE, set={"probe.gauge.name": "storage", "boundary.aquifer.name": "mean"})
    Report(result.folder)
    page = (result.folder / "report.html").read_text()
    assert "<td>storage</td><td></td><td></td>" in page and "<td>mean</td><td>0.5</td><td>259200</td></tr>" in page


def test_missing_parts_are_left_out(run):
    report = Report(run(CASE, set={"output.fields": []}).folder)
    assert (report.pictures, report.stderr) == ([], "") and "Wells: rate" in report.texts
    folder = run(CASE, set={"output.fields": ["pressure"]}).folder
    assert {"Pressure", "Speed"} & set(Report(folder).texts) == {"Pressure"}
    (folder / "data/states-0.h5").unlink()
    (folder / "history.csv").unlink()
    report = Report(folder)
    assert "states-0.h5" in report.stderr and "history.csv" in report.stderr and "Time by phase" in report.texts


def test_a_million_cells_of_noise_and_a_long_history_stay_small(run, tmp_path):
    """A cell is smaller than a pixel and unlike its neighbours, so the pictures do not compress."""
    np.save(tmp_path / "noise.npy", np.random.default_rng(1).uniform(1, 9, 10**6))
    case = """
        mesh = { cells = [1000, 1000] }
        fluid = { density = 1, viscosity = 1, compressibility = 1e-3 }
        rock = { porosity = 0.2, permeability = { file = "noise.npy" } }
        initial = { pressure = { file = "noise.npy" } }
        time = { end = 1e-13, step = 1e-13 }
    """
    folder = run(case).folder
    names = ["step", "time", *(f"W{well}.{part}" for well in range(100) for part in ("rate", "cumulative", "pressure"))]
    rows = np.random.default_rng(2).integers(0, 999, (4000, len(names)))
    rows[:, :2] = np.arange(4000)[:, None]
    np.savetxt(folder / "history.csv", rows, "%d", ",", header=",".join(names), comments="")
    report = Report(folder)
    assert len(report.pictures) == 4 and report.size < 5e6


def test_no_run_or_a_page_of_the_user_is_refused(run, tmp_path):
    assert "summary.json" in program("report", tmp_path, status=2).stderr
    folder = run(STEADY, set={"mesh.cells": [2, 2]}).folder
    (folder / "report.html").write_text("mine")
    assert "report.html" in program("report", folder, status=2).stderr
    assert (folder / "report.html").read_text() == "mine"


def test_the_warnings_of_a_run_come_first(tmp_path):
    folder = simulate(tmp_path / "out").folder
    summary = json.loads((folder / "summary.json").read_text()) | {"warnings": ["<b>two cells</b> fell dry"]}
    (folder / "summary.json").write_text(json.dumps(summary))
    report = Report(folder)
    assert report.texts.index("Warning: <b>two cells</b> fell dry.") < report.texts.index("finished")
