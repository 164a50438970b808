"""Thin, twisted and strongly anisotropic cells, on which the paper's rule alone is unstable."""

import shutil

import meshio
import numpy as np
import pytest
from conftest import ROOT, program, spread

HARD = ROOT / "tests/hard"

THIN = """
    mesh = { cells = [12, 12, 12], size = [1, 1, 0.01], distortion = "random" }
    fluid = { density = 1, viscosity = 1 }
    rock = { porosity = 0.2, permeability = 1 }
    exact.pressure = "sin(3*x + 2*y + z + 0.3) + cos(4*y - x - 2*z)"
    time.steady = true
"""


def overshoot(values, low, high):
    """How far values leave a range, as a share of it."""
    return max(low - values.min(), values.max() - high, 0) / (high - low)


def test_thin_random_hexahedra_are_accurate_and_quick_on_any_ranks(run):
    """A serial prototype of the scheme has a root mean square error of 1.7e-3 here, and two-point fluxes 1.0e-2."""
    one, five = (run(THIN, ranks=ranks) for ranks in (1, 5))
    for result in (one, five):
        assert result.summary["errors"]["pressure_centre"] / result.summary["volume"] ** 0.5 < 2 * 1.7e-3
        assert "incomplete factors" not in result.stdout
    assert one.summary["linear_iterations"] <= 150
    assert five.summary["linear_iterations"] <= 1.5 * one.summary["linear_iterations"]
    assert one.summary["general_cells"] == five.summary["general_cells"] > 1000
    assert f"{one.summary['general_cells']:,} general cells" in one.stdout
    assert spread(one.field("pressure"), five.field("pressure")) < 1e-7


def test_check_counts_the_general_cells_and_random_cubes_have_none(run, tmp_path):
    (tmp_path / "thin.toml").write_text(THIN)
    assert "general cells" in program("check", tmp_path / "thin.toml").stdout
    assert run(THIN, set={"mesh.size": [1, 1, 1]}).summary["general_cells"] == 0


@pytest.mark.parametrize(("shape", "ranks"), [("hex", 1), ("wedge", 3), ("quad", 2)])
def test_a_linear_pressure_is_exact_in_cells_probes_and_the_first_state(run, shape, ranks):
    three = shape != "quad"
    k = np.array([[5, 2, 0.1], [2, 3, -0.2], [0.1, -0.2, 1]])[: 2 + three, : 2 + three]
    gradient, at = np.array([1, -2, 30])[: 2 + three], np.array([0.31, 0.012, 0.013])[: 2 + three]
    changes = {
        "mesh": {"cells": [6, 5, 4][: 2 + three], "size": [1, 1, 0.1] if three else [1, 0.02], "distortion": "random"},
        "mesh.shape": shape,
        "rock.anisotropy": k,
        "exact.pressure": "x - 2*y + 30*z" if three else "x - 2*y",
        "probe": [{"name": "P", "at": at}],
        "time": {"end": 1, "step": 1},
    }
    result = run(THIN, set=changes, ranks=ranks)
    assert 0 < result.summary["general_cells"] and "twisted" not in result.stdout
    assert result.field("pressure") == pytest.approx(result.centres[:, : 2 + three] @ gradient, abs=1e-7)
    assert result.history["P.pressure"] == pytest.approx(at @ gradient, abs=1e-6)
    for state in (0, 1):
        assert np.abs(result.field("velocity", state)[:, : 2 + three] + k @ gradient).max() < 1e-4


@pytest.mark.parametrize("flux", ["multipoint", "two-point"])
def test_water_stays_at_rest_in_general_cells(run, flux):
    case = """
        mesh = { cells = [6, 6, 6], size = [1000, 1000, 30], distortion = "random" }
        fluid = { density = 1000, viscosity = 1e-3, compressibility = 1e-8, gravity = [0, 0, -9.8] }
        rock = { porosity = 0.2, permeability = 1e-12 }
        initial.hydrostatic = { pressure = 2e7, at = [0, 0, 0] }
        boundary = [{ on = "xmin", pressure = "hydrostatic" }]
        time = { end = 1e6, step = 5e5 }
    """
    result = run(case, set={"solver.flux": flux}, ranks=2)
    assert np.abs(result.field("velocity")).max() < 1e-9 * 1e-12 * 9800 / 1e-3
    assert result.summary["warnings"] == [] and result.summary["flux"] == flux


def test_pumping_on_rough_layers_only_lowers_the_head(run):
    result = run(HARD / "rough-layers.toml", set={"time.end": "9 day", "time.step": "12 h"})
    change = result.field("head") - result.field("head", 0)
    assert -5 < change.min() < -0.3 and change.max() < 0.15 * -change.min()


@pytest.mark.parametrize(
    ("name", "low", "high"),
    [("steady-thin-hex-wild-pressure", 99990.2, 99998.6), ("steady-wedge-wild-pressure", 13622366.7, 19095285.5)],
)
def test_steady_pressures_stay_near_the_range_of_their_data(run, name, low, high):
    """The paper's rule leaves it by ten ranges. A prototype of the scheme left it by up to 0.46 on such meshes."""
    result = run(HARD / f"{name}.toml")
    beyond = overshoot(result.field("pressure"), low, high)
    assert beyond < 0.46
    assert any("outside the range" in warning for warning in result.summary["warnings"]) == (beyond > 0.05)


@pytest.mark.parametrize(("name", "most"), [("thin-hex-steady-grinds", 30), ("thin-tri-iterations", 40)])
def test_the_linear_solver_does_not_stall_on_thin_cells(run, name, most):
    summary = run(HARD / f"{name}.toml").summary
    assert summary["linear_iterations"] <= most * summary["newton_iterations"]


def test_a_model_with_one_pressure_comes_to_that_pressure(run):
    assert run(HARD / "density-zero-blames-absent-well.toml").field("pressure") == pytest.approx(12876521.5, rel=1e-9)


@pytest.mark.parametrize("ranks", [1, 16])
def test_a_sector_of_a_real_reservoir_needs_no_factorisation(run, data, ranks):
    result = run(data / "geomodels/reek_sector.toml", ranks=ranks)
    assert result.summary["linear_iterations"] <= 300 and "incomplete factors" not in result.stdout


@pytest.mark.parametrize("distortion", ["none", "random"])
def test_a_layer_of_wedges_is_its_triangles(run, tmp_path, distortion):
    case = """
        fluid = { density = 1000, viscosity = 1e-3, compressibility = 1e-9 }
        rock = { porosity = 0.2, permeability = 1e-13 }
        initial.pressure = 1e5
        boundary = [{ on = "xmax", pressure = "2e5 + 300*y" }, { on = "ymin", flux = 1e-4 }]
        time = { end = 2000, step = 100 }
        solver.tolerance = 1e-11
    """
    k = np.array([[0.13, -0.3, 0], [-0.3, 0.9, 0], [0, 0, 1]])
    mesh = {"cells": [10, 10], "size": [100, 100], "shape": "tri", "distortion": distortion, "thickness": 10}
    triangles = run(case, set={"mesh": mesh, "rock.anisotropy": k[:2, :2]})
    points, corners = triangles.array("Points"), triangles.array("Connectivity").reshape(-1, 3)
    prisms = [("wedge", np.hstack([corners, corners + len(points)]))]
    meshio.write(tmp_path / "layer.vtu", meshio.Mesh(np.vstack([points, points + np.array([0, 0, 10])]), prisms))
    wedges = run(case, set={"mesh.file": "layer.vtu", "rock.anisotropy": k}, ranks=2)
    assert wedges.summary["general_cells"] == 0
    assert spread(triangles.field("pressure"), wedges.field("pressure")) < 1e-8


def test_regular_wedges_under_a_turned_anisotropy_run_as_their_triangles(run):
    wedges = run(HARD / "regular-wedges-unstable.toml", set={"time.end": 4000})
    flat = {"mesh": {"cells": [10, 10], "size": [100, 100], "shape": "tri"}, "time.end": 4000}
    triangles = run(HARD / "regular-wedges-unstable.toml", set=flat | {"rock.anisotropy": [[0.13, -0.3], [-0.3, 0.9]]})
    assert spread(np.tile(triangles.field("pressure"), 4), wedges.field("pressure")) < 1e-6


def test_the_pure_rules_warn_where_they_are_unstable_or_inconsistent(run):
    small = {"mesh.cells": [4, 4, 4], "mesh.size": [1, 1, 0.1]}
    for rule, word in [("nonsymmetric", "unstable"), ("symmetric", "inconsistent")]:
        result = run(THIN, set=small | {"solver.quadrature": rule})
        (warning,) = [text for text in result.summary["warnings"] if word in text]
        assert '"auto"' in warning and warning in result.stdout and result.summary["general_cells"] == 0
        smooth = {"mesh": {"cells": [24, 24], "distortion": "smooth"}, "solver.quadrature": rule}
        assert run(THIN, set=smooth).summary["warnings"] == []


OVERSHOOTING = """
    mesh = { cells = [9, 9], distortion = "random", active = "abs(x - 0.5) > 0.05 or abs(y - 0.5) > 0.05" }
    fluid = { density = 1, viscosity = 1, compressibility = 1e-3 }
    rock = { porosity = 0.2, permeability = 1, anisotropy = [[750, 432], [432, 250]] }
    boundary = [{ on = "all", pressure = 0 }, { where = "abs(x - 0.5) < 0.3 and abs(y - 0.5) < 0.3", pressure = 1 }]
    initial.pressure = 0
    time = { end = 2, step = 1 }
"""


def test_an_overshoot_is_a_warning_that_outlasts_a_restart_and_two_point_fluxes_have_none(run):
    result = run(OVERSHOOTING, output="out", ranks=2)
    (warning,) = result.summary["warnings"]
    pressure = result.field("pressure")
    assert overshoot(pressure, 0, 1) > 0.05
    worst = result.array("CellData/input_cell")[np.argmax(np.maximum(-pressure, pressure - 1))]
    assert f"cell {worst} " in warning and "two-point" in warning
    assert result.stdout.rstrip().endswith(warning)
    program("report", result.folder)
    assert "outside the range" in (result.folder / "report.html").read_text()
    calm = {"time.end": 4, "boundary": [{"on": "all", "pressure": 0}, {"where": "x < 0.01", "pressure": 0}]}
    assert run(OVERSHOOTING, "--restart", output="out", set=calm).summary["warnings"] == [warning]

    bounded = run(OVERSHOOTING, set={"solver.flux": "two-point"})
    assert bounded.summary["warnings"] == [] and overshoot(bounded.field("pressure"), 0, 1) < 1e-9


def test_a_source_explains_a_pressure_on_its_own_side_only(run):
    def warnings(**changes):
        return run(OVERSHOOTING, set=changes).summary["warnings"]

    well = {"name": "W", "at": [0.1, 0.9], "radius": 1e-4, "rate": -1e-6}
    assert warnings(well=[well]) == []
    assert warnings(well=[well | {"rate": 1e-6}]) != []
    assert warnings(well=[well | {"pressure": 0}]) != []


def test_a_restart_with_general_cells_goes_on_as_one_run_does(run):
    case = HARD / "thin-hex-steady-grinds.toml"
    changes = {"mesh.cells": [8, 8, 4], "time": {"end": 4e4, "step": 1e4, "scheme": "bdf2"}, "solver.tolerance": 1e-10}
    whole = run(case, set=changes)
    run(case, set=changes | {"time.end": 2e4}, output="parts", ranks=3)
    parts = run(case, "--restart", set=changes, output="parts", ranks=2)
    assert whole.summary["general_cells"] > 0 and parts.summary["mass_balance_error"] < 1e-8
    assert spread(whole.field("pressure"), parts.field("pressure")) < 1e-7


def test_a_checkpoint_of_the_first_release_restarts_on_cells_that_are_now_general(run, tmp_path):
    """It was written after one short step, in which the pressure has hardly moved by either scheme."""
    shutil.copytree(ROOT / "tests/stored/format-1-thin", tmp_path / "old")
    case, longer = ROOT / "tests/stored/thin.toml", {"time.end": "5 day"}
    resumed, fresh = run(case, "--restart", output="old", set=longer, ranks=2), run(case, set=longer)
    assert "Going on from step 1" in resumed.stdout and resumed.summary["general_cells"] > 0
    assert resumed.summary["mass_balance_error"] < 1e-8
    assert spread(fresh.field("head"), resumed.field("head")) < 1e-3


def test_check_notes_a_vertex_of_many_cells(tmp_path):
    rim = np.arange(300)
    points = np.vstack([[0, 0, 0], np.c_[np.cos(rim * np.pi / 150), np.sin(rim * np.pi / 150), 0 * rim]])
    meshio.write(
        tmp_path / "fan.vtu", meshio.Mesh(points, [("triangle", np.c_[0 * rim, 1 + rim, 1 + (rim + 1) % 300])])
    )
    (tmp_path / "fan.toml").write_text(THIN)
    assert (
        "300 cells meet at a vertex" in program("check", "fan.toml", '--set=mesh={file="fan.vtu"}', cwd=tmp_path).stdout
    )
