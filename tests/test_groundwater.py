"""Pumping tests and aquifers, against the closed forms of Theis, Papadopulos and Hantush."""

import meshio
import numpy as np
import pytest
from conftest import CASES
from scipy.integrate import quad
from scipy.spatial import Delaunay
from scipy.special import exp1

DAY = 86400
OUDE_KORENDIJK = CASES / "oude-korendijk.toml"
CONDUCTIVITY, THICKNESS, STORATIVITY, RATE = 66.086 / DAY, 7, 7 * 2.541e-5, 788 / DAY
# Quicker than the case as it is shipped. The sides are 3 km away.
COARSE = {
    "mesh.cells": [61, 61],
    "mesh.map": ["15 * sinh(6 * x)", "15 * sinh(6 * y)"],
    "time.end": "4 h",
    "time.tolerance": 3e-4,
    "output.fields": [],
}


def theis(r, t, conductivity=CONDUCTIVITY):
    """The drawdown, which is zero until time 0."""
    transmissivity = conductivity * THICKNESS
    return RATE / (4 * np.pi * transmissivity) * exp1(r**2 * STORATIVITY / (4 * transmissivity * np.maximum(t, 1e-30)))


def miss(history, name, expected, after=1800):
    """The largest relative error of a drawdown, once the cone has passed."""
    late = history["time"] >= after
    return np.abs(-history[f"{name}.head"][late] / expected(history["time"][late]) - 1).max()


def assert_theis(result, within=0.01, after=1800):
    for name, r in {"well": 0.2, "h30": 30, "h90": 90}.items():
        assert miss(result.history, name, lambda t, r=r: theis(r, t), after) < within, name
    assert result.summary["mass_balance_error"] < 1e-7


def test_oude_korendijk_follows_theis(run):
    result = run(OUDE_KORENDIJK)
    assert_theis(result, within=0.0025, after=600)
    assert result.history["well.cumulative"][-1] == pytest.approx(-1000 * RATE * 845 * 60, rel=1e-12)


def test_oude_korendijk_has_the_published_misfit(run, data):
    files = {name: data / "oude_korendijk" / f"piezometer_{name}.txt" for name in ["h30", "h90"]}
    given = {
        f"probe.{name}.observations": {"file": file, "time_unit": "min", "unit": "m"} for name, file in files.items()
    }
    misfit = run(OUDE_KORENDIJK, set=given).summary["misfit"]
    assert misfit == pytest.approx({"h30": 0.050, "h90": 0.050}, abs=0.0015)


def test_theis_on_a_box_graded_by_spacing(run):
    side = 2 * 1.17 ** np.arange(1, 36)
    widths = [*side[::-1], 2, *side]
    mesh = {"spacing": {"x": widths, "y": widths}, "origin": [-sum(widths) / 2] * 2, "thickness": THICKNESS}
    assert_theis(run(OUDE_KORENDIJK, set=COARSE | {"mesh": mesh}))


def test_theis_on_a_graded_box_of_triangles(run):
    mesh = {"mesh.shape": "tri", "mesh.cells": [71, 71], "mesh.map": ["5 * sinh(7 * x)", "5 * sinh(7 * y)"]}
    assert_theis(run(OUDE_KORENDIJK, set=COARSE | mesh))


def test_theis_on_unstructured_triangles_with_the_well_at_a_vertex(run, tmp_path):
    n = np.arange(1, 2500)
    spiral = 3 * np.sinh(0.0028 * n + 0.05 * np.sqrt(n) * np.exp(-n / 200)) * np.exp(2.399963j * n)
    points = np.r_[[[0, 0]], np.c_[spiral.real, spiral.imag]]
    meshio.write(
        tmp_path / "disc.vtu", meshio.Mesh(np.c_[points, 0 * points[:, 0]], {"triangle": Delaunay(points).simplices})
    )
    assert_theis(run(OUDE_KORENDIJK, set=COARSE | {"mesh": {"file": tmp_path / "disc.vtu", "thickness": THICKNESS}}))


def in_3d(shape, cells=61, layers=1):
    grading = ["5 * sinh(7 * x)", "5 * sinh(7 * y)", "z"]
    mesh = {"cells": [cells, cells, layers], "origin": [-1, -1, -7], "size": [2, 2, 7], "shape": shape, "map": grading}
    return COARSE | {"mesh": mesh, "probe.h30.at": [30, 0, -2], "probe.h90.at": [0, 90, -6], "time.tolerance": 1e-3}


@pytest.mark.parametrize(("shape", "cells", "layers"), [("hex", 61, 3), ("wedge", 81, 1), ("tet", 61, 1)])
def test_theis_in_3d(run, shape, cells, layers):
    assert_theis(run(OUDE_KORENDIJK, set=in_3d(shape, cells, layers)))


def test_a_rotated_tensor_follows_papadopulos(run):
    turn = np.radians(30)
    axes = np.array([[np.cos(turn), -np.sin(turn)], [np.sin(turn), np.cos(turn)]])
    tensor = axes @ np.diag([2, 0.5]) @ axes.T
    probes = {"h30": np.array([30, 0]), "h90": np.array([-40, 70])}
    changes = {"rock.anisotropy": (tensor + tensor.T) / 2, "probe.h90.at": probes["h90"], "mesh.cells": [81, 81]}
    history = run(OUDE_KORENDIJK, set=COARSE | changes).history
    # With a determinant of 1 this is Theis in stretched coordinates, where the bore is an ellipse.
    distances = {name: np.sqrt(at @ np.linalg.solve(tensor, at)) for name, at in probes.items()}
    for name, r in (distances | {"well": 0.2 * (2**0.5 + 2**-0.5) / 2}).items():
        assert miss(history, name, lambda t, r=r: theis(r, t)) < 0.01, name


@pytest.mark.parametrize(
    "schedule",
    [
        {"well.well.open": [[0, "2 h"]]},
        {"well.well.rate": {"table": [[0, -788], ["2 h", 0]], "unit": "m3/day"}},
    ],
)
def test_recovery_follows_superposition(run, schedule):
    history = run(OUDE_KORENDIJK, set=COARSE | schedule).history
    for name, r in {"h30": 30, "h90": 90}.items():
        expected = theis(r, history["time"]) - theis(r, history["time"] - 7200)
        assert np.abs(history[f"{name}.head"] + expected).max() < 0.01 * expected.max()
    assert -history["well.head"][-1] == pytest.approx(theis(0.2, 14400) - theis(0.2, 7200), rel=0.01)
    assert history["well.cumulative"][-1] == pytest.approx(-1000 * RATE * 7200, rel=1e-12)


def test_a_leaky_aquifer_follows_hantush(run):
    resistance = 100 * DAY
    leak = {"name": "aquitard", "on": "top", "head": 0, "leakance": 1 / resistance}
    history = run(OUDE_KORENDIJK, set=in_3d("hex") | {"boundary": [leak]}).history
    transmissivity = CONDUCTIVITY * THICKNESS

    def hantush(r, t):
        u, b = r**2 * STORATIVITY / (4 * transmissivity * t), r**2 / (4 * transmissivity * resistance)
        return (
            RATE / (4 * np.pi * transmissivity) * quad(lambda s: np.exp(-np.exp(s) - b * np.exp(-s)), np.log(u), 5)[0]
        )

    for name, r in {"well": 0.2, "h30": 30, "h90": 90}.items():
        assert miss(history, name, np.vectorize(lambda t, r=r: hantush(r, t))) < 0.01, name
    assert history["aquitard.rate"][-1] == pytest.approx(1000 * RATE, rel=0.01)


def test_adapted_steps_reach_the_accuracy_of_fixed_ones_in_a_fifth_of_the_steps(run):
    times = np.array([600, 3600, 14400])

    def steps_and_error(time):
        changes = {"time": {"end": "4 h"} | time, "output": {"times": times, "fields": []}}
        history = run(OUDE_KORENDIJK, set=changes).history
        heads = np.interp(times, history["time"], history["h30.head"])
        return history["step"][-1], np.abs(heads + theis(30, times)).max()

    fixed, adapted = steps_and_error({"step": 60}), steps_and_error({"tolerance": 1e-2, "step": 1, "scheme": "bdf2"})
    assert adapted[0] <= fixed[0] / 5
    assert adapted[1] <= fixed[1]


def test_the_pumping_test_is_the_same_on_nine_ranks(run):
    changes = COARSE | {"mesh.cells": [31, 31], "mesh.shape": "tri", "time.tolerance": 1e-2, "time.step": 60}
    one, nine = (run(OUDE_KORENDIJK, set=changes, ranks=ranks).history for ranks in [1, 9])
    assert np.array_equal(one["time"], nine["time"])
    for name in ["well.head", "h30.head", "h90.head"]:
        assert np.abs(one[name] - nine[name]).max() < 1e-6 * np.ptp(one[name])
    assert nine["mass_balance_error"].max() < 1e-7


def test_a_uniform_head_is_at_rest_and_its_pressure_is_hydrostatic(run):
    result = run("""
        mesh = { cells = [5, 5, 5], size = [500, 500, 100], origin = [5e5, 5.8e6, -2000], distortion = "random" }
        rock = { conductivity = "10 m/day", specific_storage = 1e-5, anisotropy = [1, 1, 0.1] }
        initial = { head = 312.5 }
        boundary = [{ on = "xmin", head = 312.5 }, { on = "top", head = 312.5, leakance = "0.1 1/day", bottom = 300 }]
        well = [{ name = "idle", at = [500250, 5800250], radius = 0.1, rate = 0 }]
        probe = [{ name = "deep", at = [500100, 5800100, -1990] }]
        time = { end = "1 year", tolerance = 1e-3 }
    """)
    assert np.abs(result.field("head") - 312.5).max() < 1e-10
    assert np.abs(result.field("velocity")).max() < 1e-15
    assert result.field("pressure") == pytest.approx(9806.65 * (312.5 - result.centres[:, 2]), rel=1e-12)
    assert result.history["deep.pressure"][-1] == pytest.approx(9806.65 * 2302.5, rel=1e-12)
    assert result.history["idle.head"][-1] == pytest.approx(312.5, abs=1e-10)
    assert result.summary["steps"] < 30
    assert result.summary["mass_balance_error"] == 0


def test_the_fluid_has_no_say_in_heads(run):
    """Nor has porosity. The rates are volumes."""
    changes = COARSE | {"mesh.cells": [15, 15], "time": {"end": 600, "step": 200}}
    other = {"fluid": {"density": 1025, "viscosity": "1.3 cP"}, "rock.porosity": 0.1}
    plain, brine = (run(OUDE_KORENDIJK, set=changes | more).history for more in [{}, other])
    assert brine["h30.head"] == pytest.approx(plain["h30.head"], rel=1e-7)
    assert brine["well.rate"] == pytest.approx(1.025 * plain["well.rate"])


def test_a_tide_decays_inland(run):
    history = run("""
        mesh = { cells = [200, 1], size = [4000, 10], thickness = 20 }
        rock = { conductivity = 1e-3, specific_storage = 1e-4 }
        initial = { head = "exp(-x / 370.8232) * sin(-x / 370.8232)" }
        boundary = [{ on = "xmin", head = "sin(2 * pi * t / 43200)" }]
        probe = [{ name = "inland", at = [300, 5] }]
        time = { end = "1 day", scheme = "bdf2", tolerance = 1e-5 }
    """).history
    phase = 300 / np.sqrt(43200 * 1e-3 / (np.pi * 1e-4))
    assert history["inland.head"] == pytest.approx(
        np.exp(-phase) * np.sin(2 * np.pi * history["time"] / 43200 - phase), abs=2e-3
    )
