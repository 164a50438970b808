"""Boundaries take the faces that they name, or say why not. Wells count each stretch once."""

import re

import meshio
import numpy as np
import pytest
from conftest import program

DAY = 86400
AQUIFER = """
mesh = { cells = [4, 1, 3], size = [400, 100, 30] }
rock.conductivity = "10 m/day"
boundary = [{ name = "rain", on = "top", recharge = "1 mm/day" }, { name = "out", on = "xmin", head = 40 }]
time.steady = true
"""
LENS = {"region": [{"where": "100 < x < 300 and 10 < z < 20", "conductivity": 0}]}
STRIP = """
mesh.file = "m.msh"
rock.conductivity = "1 m/day"
boundary = [{ name = "in", on = "xmin", head = 2 }, { name = "out", on = "xmax", head = 1 }]
time.steady = true
"""


def rate(result, name):
    """In m3/day."""
    return result.history[f"{name}.rate"][-1] * DAY / 1000


@pytest.mark.parametrize("shape", ["hex", "tet", "wedge"])
def test_recharge_falls_once_over_a_buried_lens(run, shape):
    result = run(AQUIFER, set=LENS | {"mesh.shape": shape}, ranks=3)
    assert rate(result, "rain") == pytest.approx(40) and result.summary["warnings"] == []


def test_the_floor_and_the_roof_of_a_hole_are_neither_top_nor_bottom(run):
    sides = [{"name": side, "on": side, "flux": f"{sign}1 mm/day"} for side, sign in [("top", ""), ("bottom", "-")]]
    result = run(AQUIFER, set=LENS | {"boundary": [*sides, {"on": "xmin", "head": 0}]}, ranks=2)
    assert [rate(result, "top"), rate(result, "bottom")] == pytest.approx([40, -40])
    section = {"mesh": {"cells": [4, 3], "size": [400, 30], "active": "not (100 < x < 300 and 10 < y < 20)"}}
    result = run(AQUIFER, set=section | {"boundary": [*sides, {"on": "xmin", "head": 0}]})
    assert [rate(result, "top"), rate(result, "bottom")] == pytest.approx([0.4, -0.4])
    (warning,) = run(AQUIFER, set=LENS | {"boundary.rain.on": "all"}).summary["warnings"]
    assert "under other cells" in warning


def test_recharge_falls_on_steep_ground_that_no_other_boundary_has(run):
    cliff = {"mesh.map": ["x", "y", "z * if(x > 150, 11, 1)"]}
    assert rate(run(AQUIFER, set=cliff, ranks=2), "rain") == pytest.approx(40)
    seep = {"name": "seep", "where": "100 < x < 200 and 0 < y < 100 and z > 1", "head": 40}
    result = run(AQUIFER, set=cliff | {"boundary": [seep, {"name": "rain", "on": "top", "recharge": "1 mm/day"}]})
    assert [rate(result, "rain"), rate(result, "seep")] == pytest.approx([30, -30])


def write_strip(path, west=(0, 0, 0), gap=0):
    """100 m by 20 m, in 2 by 2 cells. Its groups of edges are 1, the middle line, and 2, the east side."""
    columns = [west, (50,) * 3, (50 + gap,) * 3, (100,) * 3]
    points = [[x, 10 * row, 0] for column in columns for row, x in enumerate(column)]
    middle = 6 if gap else 3
    quads = [[a + row, b + row, b + row + 1, a + row + 1] for a, b in [(0, 3), (middle, 9)] for row in (0, 1)]
    cells = [("line", [[3, 4], [4, 5], [9, 10], [10, 11]]), ("quad", quads)]
    tags = [[1, 1, 2, 2], [3] * 4]
    mesh = meshio.Mesh(np.array(points, float), cells, cell_data={"gmsh:physical": tags, "gmsh:geometrical": tags})
    meshio.write(path, mesh, "gmsh22", binary=False)


def test_a_rate_on_inner_faces_is_refused_by_name(run, refuse, tmp_path):
    write_strip(tmp_path / "m.msh")
    drawn = [{"on": "xmin", "head": 2}, {"name": "out", "on": [1, 2], "flux": "-1 mm/day"}]
    refuse(STRIP, "boundary.out", "group 1 has inner faces", "(50, 5)", set={"boundary": drawn}, ranks=2)
    result = run(STRIP, set={"boundary.out.on": [1, 2], "boundary.out.where": "x > 60"})
    assert rate(result, "in") == pytest.approx(0.2)


def test_a_name_that_gives_no_face_gets_a_warning(run, tmp_path):
    write_strip(tmp_path / "m.msh")
    (warning,) = run(STRIP, set={"boundary.out.on": [1, 2], "mesh.active": "x < 50"}, ranks=2).summary["warnings"]
    assert "2 has no outer face" in warning


def test_a_side_that_is_not_quite_flat(run, tmp_path):
    write_strip(tmp_path / "m.msh", west=(0, 0, 0.01))
    (warning,) = run(STRIP, ranks=2).summary["warnings"]
    assert "xmin passes over 1 face" in warning
    advice = {"name": "in", "where": re.search('where = "(.*)"', warning)[1], "head": 2}
    result = run(STRIP, set={"boundary": [advice, {"on": "xmax", "head": 1}]})
    assert rate(result, "in") == pytest.approx(0.2, rel=1e-4) and result.summary["warnings"] == []


def test_a_mesh_in_two_parts(run, tmp_path):
    write_strip(tmp_path / "m.msh", gap=0.5)
    result = run(STRIP, ranks=3)
    (warning,) = result.summary["warnings"]
    assert "2 unconnected parts" in warning and "cell 2 " in warning and warning in result.stdout


def test_each_of_many_regions_and_boundaries_takes_its_own(run):
    """They overlap, so the later one must win."""
    corners = [(i, j) for j in range(12) for i in range(12)]
    squares = [f"{i} < x < {i + 2} and {j} < y < {j + 2}" for i, j in corners]
    regions = [{"where": square, "porosity": (number + 1) / 200} for number, square in enumerate(squares)]
    rain = [{"name": f"r{n}", "on": "top", "where": where, "recharge": "1 m/day"} for n, where in enumerate(squares)]
    mesh = {"cells": [12, 12, 1], "size": [12, 12, 1]}
    result = run(
        AQUIFER, set={"mesh": mesh, "region": regions, "boundary": [*rain, {"on": "xmin", "head": 0}]}, ranks=2
    )
    assert result.field("porosity") == pytest.approx(np.arange(1, 145) / 200)
    assert [rate(result, f"r{number}") for number in range(144)] == pytest.approx(np.ones(144))


RESERVOIR = """
mesh = { cells = [5, 5, 3], size = [500, 500, 30] }
fluid = { density = 1000, viscosity = 1e-3 }
rock = { porosity = 0.2, permeability = "100 mD" }
boundary = [{ on = ["xmin", "xmax"], pressure = 2e7 }]
time.steady = true
solver.tolerance = 1e-11
"""


def produced(run, shape="hex", **keys):
    well = {"name": "w", "radius": 0.1, "pressure": 1.9e7} | keys
    return rate(run(RESERVOIR, set={"well": [well], "mesh.shape": shape}), "w")


@pytest.mark.parametrize("shape", ["hex", "tet"])
def test_a_stretch_that_is_covered_twice_counts_once(run, shape):
    west, middle, east = ([x, 240, 16] for x in (150, 250, 350))
    once = produced(run, shape, path=[west, east])
    assert produced(run, shape, path=[middle, east, middle, west]) == pytest.approx(once, rel=1e-7)
    assert produced(run, shape, paths=[[middle, east], [middle, west]]) == pytest.approx(once, rel=1e-7)


def test_the_number_of_survey_points_changes_nothing(run):
    ends = np.array([[120, 130, 28], [390, 340, 3]])
    survey = np.linspace(*ends, 180).round(2)
    assert produced(run, path=survey) == pytest.approx(produced(run, path=ends), rel=1e-12)


def test_the_log_ends_with_the_wells_that_missed_their_rates(run, tmp_path):
    """The limit of a producer is far below what the injection of days 3 and 4 needs."""
    case = """
    mesh = { cells = [7, 7, 3], size = [700, 700, 30] }
    fluid = { density = 1000, viscosity = 1e-3, compressibility = 1e-9, reference_pressure = 2e7 }
    rock = { porosity = 0.2, permeability = "100 mD" }
    initial.pressure = 2e7
    time = { end = "6 day", step = "1 day" }
    [[well]]
    name = "w"
    at = [350, 350]
    radius = 0.1
    rate = { table = [[0, -100], [2, 100], [4, -100]], unit = "m3/day", time_unit = "day" }
    pressure = "100 bar"
    """
    result = run(case, ranks=2)
    missed = 'well "w" missed its rate for 2 day of 6 day'
    assert missed in result.stdout.splitlines()[-1] and result.summary["warnings"] == []
    assert "missed" not in run(case, set={"time.end": "2 day"}).stdout
    run(case, set={"time.end": "3 day"}, output="parts")
    assert missed in run(case, "--restart", output="parts").stdout
    assert "missed" not in program("check", tmp_path / "case0.toml").stdout
