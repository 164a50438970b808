"""What the report makes of layers, wells, faults, capture zones, budgets and well tests."""

import shutil

import meshio
import numpy as np
import pytest
from conftest import CASES, ROOT
from reports import ACROSS, UP, Report

PRODUCER, INJECTOR = "#d7191c", "#1667d9"
DIPPING = """
    fluid = { density = 1000, viscosity = "1 cP", compressibility = 1e-9 }
    rock = { porosity = 0.2, permeability = "100 mD" }
    initial.pressure = 0
    well = [{ name = "I", path = [[2150, 1100, -420], [2150, 1100, -470]], radius = 0.1, rate = 1 }]
    time = { end = "1 day", step = "1 day" }
    [mesh]
    cells = [24, 25, 5]
    size = [2200, 2200, 100]
    map = ["x", "y", "z - 0.17633 * x - 100"]
"""
AQUIFER = """
    mesh = { cells = [20, 15], size = [1000, 750], thickness = 20 }
    rock.conductivity = "10 m/day"
    boundary = [{ name = "chd", on = ["xmin", "xmax"], head = "20 - 0.01 * x" }]
    time.steady = true
"""


def test_the_slices_pass_through_the_well(run):
    report = Report(run(DIPPING).folder)
    for heading in ["y = 1100 m, through I", "x = 2150 m, through I", "z = -425 m"]:
        figure = report.figure(heading, "Change in pressure")
        ((across, up),) = figure.symbols(INJECTOR)
        assert figure.picture[int((1 - up) * len(figure.picture)), int(across * figure.picture.shape[1]), 3]
    # At x = 2150 m the cells reach from -479.1 m to -379.1 m.
    bore = report.figure("x = 2150 m", "Pressure").lines(INJECTOR)
    np.testing.assert_allclose(np.sort(bore[:, 1]), [0.091, 0.591], atol=0.005)


def test_a_section_follows_all_wells_and_tells_their_kinds_apart(run):
    wells = [
        {"name": "bent", "path": [[300, 400, -80], [700, 900, -170], [1200, 700, -270]], "radius": 0.1, "rate": -3},
        {"name": "up", "at": [1900, 1700], "radius": 0.1, "rate": 2},
    ]
    report = Report(run(DIPPING, set={"well": wells, "mesh.cells": [8, 8, 2]}).folder)
    section = report.figure("through bent, up", "Pressure")
    assert len(section.symbols(PRODUCER)) == len(section.symbols(INJECTOR)) == 1
    # Both bores lie in the rock that the section shows.
    for bore in (section.lines(PRODUCER), section.lines(INJECTOR)):
        middles = ((bore[::2] + bore[1::2]) / 2 * [1, -1] + [0, 1]) * section.picture.shape[1::-1]
        assert len(middles) and all(section.picture[int(row), int(column), 3] for column, row in middles)
    plan = report.figure("Mean over", "Pressure")
    np.testing.assert_allclose(plan.symbols(INJECTOR), [[1900 / 2200, 1700 / 2200]], atol=0.003)
    assert {"bent", "up", "A", "A′"} <= set(plan.texts)


# Three layers, 1, 2 and 7 m thick from the top, of 100, 50 and 10 mD. They dip by more than their thickness.
DEPTH = "(-z - 0.3 * x)"
LAYERED = f"""
    fluid = {{ density = 1, viscosity = 1 }}
    boundary = [{{ on = "all", pressure = "x" }}]
    time.steady = true
    [rock]
    porosity = 0.2
    permeability = {{ formula = "if({DEPTH} < 1, 100, if({DEPTH} < 3, 50, 10))", unit = "mD" }}
"""
BOX = {"cells": [5, 4, 3], "size": [100, 80, 10], "spacing": {"z": [7, 2, 1]}, "map": ["x", "y", "z - 10 - 0.3 * x"]}


def assert_layers(report, names, values):
    """The layers have these permeabilities, on a linear scale, and the columns their mean."""
    assert report.figure("Mean over", "Permeability").texts[0] == "Permeability: 27 mD throughout"
    maps = [figure for figure in report.under("Permeability") if figure.picture is not None]
    assert [figure.texts[0] for figure in maps] == names
    for figure, value in zip(maps, values, strict=True):
        np.testing.assert_allclose(figure.shares("cividis"), (value - min(values)) / np.ptp(values), atol=0.02)


@pytest.mark.parametrize(
    ("shape", "groups", "names", "values"),
    [
        ("hex", None, ["Layer 1", "Layer 2", "Layer 3"], [100, 50, 10]),
        ("tet", None, ["Upper third", "Middle third", "Lower third"], [61, 10, 10]),
        ("tet", "stacked", ["unit=8", "unit=3"], [200 / 3, 10]),
        ("wedge", "side by side", ["Layer 1", "Layer 2", "Layer 3"], [100, 50, 10]),
    ],
)
def test_the_layers_of_a_box_and_of_a_mesh_file(run, tmp_path, shape, groups, names, values):
    box = run(LAYERED, set={"mesh": BOX | {"shape": shape}, "output.fields": ["pressure"]})
    if not groups:
        assert_layers(Report(box.folder), ["Layer 1", "Layer 2", "Layer 3"], [100, 50, 10])
    x, _, z = box.centres.T
    order = np.random.default_rng(1).permutation(len(x))
    corners = box.array("Connectivity").reshape(len(x), -1)[order]
    units = np.where(-z - 0.3 * x < 3 if groups == "stacked" else x < 40, 8, 3)[order]
    kind = {"hex": "hexahedron", "tet": "tetra"}.get(shape, shape)
    mesh = meshio.Mesh(box.array("Points"), [(kind, corners)], cell_data={"unit": [units]} if groups else {})
    mesh.write(tmp_path / "mesh.vtu")
    result = run(LAYERED, set={"mesh.file": "mesh.vtu", "output.fields": ["pressure"]}, ranks=2)
    assert_layers(Report(result.folder), names, values)


def test_the_layers_of_a_mesh_file_keep_their_numbers_under_a_hole(run, tmp_path):
    box = run(LAYERED, set={"mesh": BOX | {"active": f"x > 40 or {DEPTH} > 1"}})
    meshio.Mesh(box.array("Points"), [("hexahedron", box.array("Connectivity").reshape(-1, 8))]).write(
        tmp_path / "a.vtu"
    )
    report = Report(run(LAYERED, set={"mesh.file": "a.vtu", "output.fields": ["pressure"]}).folder)
    first, second = (report.figure("Permeability", f"Layer {layer}").shares("cividis") for layer in (1, 2))
    np.testing.assert_allclose(first, np.where(ACROSS > 0.4, 1, np.nan), atol=0.02)
    np.testing.assert_allclose(second, 4 / 9, atol=0.02)


def test_the_faults_of_a_deck_are_lines_on_maps_layers_and_sections(run):
    changes = {"time.end": "1 month", "output.fields": ["pressure"], "solver.flux": "two-point"}
    report = Report(run(CASES / "faulted.toml", set=changes, ranks=3).folder)
    plan, section = (report.figure(heading, "Change in") for heading in ("Mean over", "through injector, producer"))
    for figure in (plan, section, report.figure("Change in", "Layer 6")):
        lines = figure.lines("#000")
        assert set(np.round(3 * lines[:, 0], 1)) == {1, 2} and np.ptp(lines[:, 1]) > 0.6
    assert {"WEST", "east", "change in pressure (bar)"} <= set(plan.texts)


def test_contours_are_at_their_levels_and_a_budget_shows_a_through_flow(run):
    report = Report(run(AQUIFER, set={"zone": [{"name": "west", "where": "x < 300"}]}).folder)
    heads = report.figure("Maps", "Head")
    levels = [20 - 10 * line[:, 0] for line in heads.contours]
    np.testing.assert_allclose(sorted(np.mean(level) for level in levels), np.arange(11, 20), atol=0.02)
    assert max(map(np.ptp, levels)) < 0.02 and {"12", "18", "head (m)"} <= set(heads.texts)
    assert "Conductivity: 10 m/day throughout" in report.texts
    assert report.row("Mass budget", "Term")[0] == "In (m³/day)"
    assert report.row("Mass budget", "chd") == ["1500", "1500", "0"]
    assert report.row("west, with a mean head of 18.5 m", "rest") == ["0", "1500", "-1500"]


def test_capture_zones_and_ages(run):
    """The well takes a fifth of the flow, so far upstream its zone is a fifth of the width."""
    well = {"name": "W", "at": [825, 375], "radius": 0.1, "rate": "-300 m3/day"}
    sides = [{"name": "in", "on": "xmin", "rate": "1500 m3/day"}, {"name": "out", "on": "xmax", "head": 0}]
    changes = {"well": [well], "boundary": sides, "output.fields": ["head", "age", "destination"]}
    report = Report(run(AQUIFER, set=changes).folder)
    zones = report.figure("Maps", "Destination")
    assert zones.texts[-2:] == ["out", "W"]
    colour = np.frombuffer(bytes.fromhex(zones.all("rect")[-1]["fill"][1:]), np.uint8)
    assert (zones.picture[:, 10, :3] == colour).all(axis=1).mean() == pytest.approx(0.2, abs=0.01)
    assert "age (year)" in report.figure("Maps", "Age").texts
    assert report.row("What feeds what", "in", "W") == ["300", "20", "100"]


def test_a_well_test_has_the_derivative_of_radial_flow_and_its_residuals(run, tmp_path):
    case = """
        mesh = { cells = [41, 41], size = [2, 2], origin = [-1, -1], map = ["5 * sinh(7*x)", "5 * sinh(7*y)"] }
        rock = { conductivity = "100 m/day", specific_storage = "1e-3 1/m" }
        initial.head = 0
        time = { end = "20 h", step = "1 s", scheme = "bdf2", tolerance = 1e-3 }
        [[well]]
        name = "W"
        at = [0, 0]
        radius = 0.1
        casing_radius = 0.05
        rate = { table = [[0, -400], ["10 h", 0]], unit = "m3/day" }
        observations = { file = "W.csv", time_unit = "h", unit = "m" }
    """
    hours, slope = np.geomspace(1, 9, 12), 400 / (4 * np.pi * 100)
    jacob = -slope * np.log(2.25 * 100 * hours / 24 / (0.1**2 * 1e-3))
    np.savetxt(tmp_path / "W.csv", np.c_[hours, jacob - 0.5], delimiter=",")
    report = Report(run(case).folder)
    for period in ("drawdown", "recovery"):
        assert float(report.row("Well test", "W", period)[-1]) == pytest.approx(slope, rel=0.03)
    assert {"derivative", "observed derivative"} <= set(report.figure("Well test", "W: drawdown from 0 h").texts)
    count, *sizes, _ = map(float, report.row("Residuals", "W"))
    assert count == 12 and sizes == pytest.approx([0.5] * 3, abs=0.04)


def test_a_folder_of_the_release_is_shown_in_its_cases_units(tmp_path):
    stored = shutil.copytree(ROOT / "tests/stored", tmp_path / "stored")
    report = Report(stored / "format-1")
    assert report.stderr == "" and {"pressure (bar)", "permeability (mD)", "Layer 2"} <= set(report.texts)
    assert len(report.figure("through injector, producer", "Pressure").symbols(INJECTOR)) == 1
    (stored / "format-1/case.toml").unlink()
    assert {"pressure (Pa)", "Layer 2"} <= set(Report(stored / "format-1").texts)


def test_many_layers_of_noise_and_many_wells_stay_small(run, tmp_path):
    np.save(tmp_path / "noise.npy", np.random.default_rng(1).uniform(1, 9, 150 * 150 * 24))
    at = np.c_[ACROSS.ravel(), UP.ravel()][::3] + 1e-3
    wells = [{"name": f"well {n}", "at": own, "radius": 1e-5, "rate": 1e-9 * (-1) ** n} for n, own in enumerate(at)]
    case = """
        mesh.cells = [150, 150, 24]
        fluid = { density = 1, viscosity = 1, compressibility = 1e-3 }
        rock = { porosity = 0.2, permeability = { file = "noise.npy" } }
        initial.pressure = { file = "noise.npy" }
        time = { end = 1e-13, step = 1e-13 }
    """
    report = Report(run(case, set={"well": wells}).folder)
    assert report.size < 5e6 and report.stderr == "" and "Layer 24" in report.texts
    assert len(report.figure("Mean over", "Pressure").symbols(PRODUCER)) > 20
