"""The water table, against Dupuit's and Boussinesq's closed forms and the budget of a well that dries its cells."""

import numpy as np
import polyhedra
import pytest
from conftest import spread

DAY = 86400
# Two rivers at 20 m and 10 m above the floor, 1000 m apart.
MOUND = """
mesh = { cells = [40, 4], size = [1000, 100], thickness = 50 }
rock = { conductivity = "5 m/day", water_table = true }
boundary = [{ name = "high", on = "xmin", head = 20 }, { name = "low", on = "xmax", head = 10 }]
source = [{ name = "rain", recharge = "2 mm/day" }]
time.steady = true
"""
PUMPED = """
mesh = { cells = [9, 9, 3], size = [900, 900, 15] }
rock = { conductivity = "2 m/day", water_table = true, specific_yield = 0.05, specific_storage = 1e-5 }
initial.head = 12
boundary = [{ name = "sides", on = ["xmin", "xmax"], head = 12 }]
time = { end = "40000 day", tolerance = 0.05 }
output.times = ["200 day"]
"""
PUMPING = {"table": [[0, -3000], ["200 day", 0]], "unit": "m3/day"}
# A bedrock ridge that stands dry above a lake, with a river, evaporation and a well on its flank.
RIDGE = """
rock = { conductivity = "3 m/day", anisotropy = [1, 1, 0.1], water_table = true, specific_yield = 0.1, specific_storage = 1e-5 }
initial.steady = true
time = { end = "60 day", step = "20 day" }
well = [{ name = "W", at = [250, 330], radius = 0.1, rate = { table = [[0, 0], ["20 day", -900]], unit = "m3/day" } }]
source = [
  { name = "rain", recharge = "0.5 mm/day", where = "x < 500" },
  { name = "lake", where = "x < 100", head = 14 },
  { name = "river", along = [[900, 0], [950, 600]], head = 11, bottom = 10, conductance = "1 m/day" },
  { name = "plants", evaporation = "1 mm/day", surface = 16, depth = 2 },
]
[mesh]
cells = [12, 6]
size = [1000, 600]
shape = "tri"
surfaces = ["30 + 25 * exp(-((x - 650) / 120)^2)", "25 * exp(-((x - 650) / 120)^2) + y / 200"]
divisions = [2]
"""


def rate(result, name):
    """In m3/day, at each step."""
    return result.history[f"{name}.rate"] * DAY / 1000


def dupuit(x):
    return np.sqrt(400 - 0.3 * x + 2e-3 / 5 * x * (1000 - x))


@pytest.mark.parametrize("cells", ["quadrilaterals", "triangles", "voronoi", "layers"])
def test_dupuits_mound(run, tmp_path, cells):
    mesh = {"cells": [100, 3], "size": [1000, 30], "thickness": 50, "distortion": "random"}
    if cells == "triangles":
        mesh["shape"] = "tri"
    elif cells == "voronoi":
        plan = polyhedra.voronoi(64, 2)
        plan.points = [(1000 * x, 1000 * y, 0) for x, y, _ in plan.points]
        mesh = {"file": plan.save(tmp_path / "plan.vtu"), "thickness": 50}
    elif cells == "layers":
        mesh = {"cells": [100, 1, 5], "size": [1000, 30, 40]}
    result = run(MOUND, set={"mesh": mesh})
    assert result.field("head") == pytest.approx(dupuit(result.centres[:, 0]), rel=0.01)
    assert result.summary["newton_iterations"] <= 20
    assert result.summary["mass_balance_error"] < 1e-7
    assert result.summary["warnings"] == []


def test_fluxes_velocities_and_ages_are_those_of_the_wet_part(run):
    settings = {"mesh.cells": [200, 1], "source": [], "output.fields": ["head", "velocity", "flux", "age"]}
    result = run(MOUND, set=settings | {"probe": [{"name": "P", "at": [501, 50]}]}, ranks=2)
    # Without recharge, h² falls in a straight line, and 0.75 m2/day pass every section.
    head = np.sqrt(400 - 0.3 * result.centres[:, 0])
    assert result.field("velocity")[:, 0] * DAY == pytest.approx(0.75 / head, rel=0.01)
    cells, flux = result.faces()
    assert flux[cells[:, 1] >= 0] * DAY / 1000 == pytest.approx(75, rel=0.005)
    assert result.field("age")[-1] / DAY == pytest.approx(0.25 * head.mean() * 1000 / 0.75, rel=0.005)
    assert result.history["P.head"][-1] == pytest.approx(np.sqrt(400 - 0.3 * 501), rel=0.002)


@pytest.mark.parametrize(
    ("only_when_full", "elastic"), [(False, 0.01 * (20 * 5 + 200 - 4.5)), (True, 0.01 * 5 * (20 + 15 + 10 + 5))]
)
def test_a_tank_fills_through_its_layers_by_yield_and_storage(run, only_when_full, elastic):
    # From 3 m to 25 m, in 20 m of rock. The specific storage acts on the depth of water.
    rock = {"conductivity": 1e-2, "water_table": True, "specific_yield": 0.2, "specific_storage": 0.01}
    settings = {
        "mesh": {"cells": [1, 1, 4], "size": [10, 10, 20]},
        "rock": rock | {"storage_when_full": only_when_full},
        "initial.head": 3,
        "boundary": [],
        "source.rain.recharge": f"{(0.2 * 17 + elastic) / 1000} m/day",
        "time": {"end": "1000 day", "step": "250 day"},
    }
    result = run(MOUND, set=settings)
    assert result.field("head") == pytest.approx(25, abs=1e-3)
    assert np.ptp(result.history["mass"]) == pytest.approx(1e5 * (0.2 * 17 + elastic))


def test_a_mound_spreads_over_a_dry_floor(run):
    # Barenblatt's solution of Boussinesq's equation: the front is at 200 m at first, and at 400 m after 8 times as long.
    start = 200**2 * 0.1 / (6 * 5 * 4)
    settings = {
        "mesh.cells": [200, 1],
        "rock.specific_yield": 0.1,
        "rock.specific_storage": 0,
        "initial.head": "4 * (1 - (x / 200)^2)",
        "boundary": [],
        "source": [],
        "time": {"end": f"{7 * start} day", "step": f"{start / 5} day"},
    }
    result = run(MOUND, set=settings)
    assert result.field("head") == pytest.approx(2 * np.maximum(1 - (result.centres[:, 0] / 400) ** 2, 0), abs=0.1)
    assert result.field("head")[100:] == pytest.approx(0, abs=1e-9)
    assert np.ptp(result.history["mass"]) < 1e-7 * 1000 * 0.1 * 4 * 200 * 100


@pytest.mark.parametrize(
    "pump",
    [
        {"well": [{"name": "W", "at": [450, 450], "radius": 0.2, "rate": PUMPING}]},
        {"source": [{"name": "W", "at": [450, 450, 1], "rate": PUMPING}], "time.scheme": "bdf2"},
    ],
)
def test_a_well_dries_its_cells_eases_off_and_recovers(run, pump):
    result = run(PUMPED, set=pump, ranks=2)
    at_well = np.all(np.isclose(result.centres[:, :2], 450), axis=1)
    assert result.field("head", 1)[at_well] == pytest.approx(0.25, abs=0.25)
    assert -600 < rate(result, "W")[np.isclose(result.history["time"], 200 * DAY)] < -100
    assert '"W" missed its rate' in result.stdout and "ran dry" in result.stdout
    assert result.field("head") == pytest.approx(12, abs=0.01)
    assert result.summary["mass_balance_error"] < 1e-7
    inflow, outflow = sum(rates for (zone, _), rates in result.budget.items() if zone == "all").T
    assert inflow == pytest.approx(outflow, abs=1e-7 * inflow.max())


def test_a_dry_bank_leaves_a_lake_at_rest(run):
    result = run(
        RIDGE, set={"time": {"steady": True}, "well": [], "source": [{"where": "x < 100 or x > 900", "head": 14}]}
    )
    x, head = result.centres[:, 0], result.field("head")
    assert head[abs(x - 650) > 150] == pytest.approx(14, abs=1e-6)
    assert head[abs(x - 650) < 40].min() > 20


def test_ranks_and_restarts_do_not_show(run):
    one, nine = run(RIDGE), run(RIDGE, ranks=9)
    run(RIDGE, set={"time.end": "40 day"}, output="out", ranks=2)
    resumed = run(RIDGE, "--restart", output="out")
    for other in (nine, resumed):
        assert spread(one.field("head"), other.field("head")) < 1e-6
        for name in ("W", "lake", "river", "plants"):
            assert rate(other, name) == pytest.approx(rate(one, name), rel=1e-6, abs=1e-6)
        assert other.summary["mass_balance_error"] < 1e-7 and other.summary["warnings"] == []


def test_a_mask_keeps_cells_confined_and_the_floor_may_be_given(run):
    # A transmissivity of 250 m2/day on the left, and Dupuit's flow over a floor at 5 m on the right.
    settings = {"mesh.cells": [400, 1], "source": [], "rock.water_table": "x > 500", "rock.cell_bottom": 5}
    depth = -50 + np.sqrt(2500 + 1525)
    assert rate(run(MOUND, set=settings), "high")[-1] == pytest.approx(100 * 250 * (15 - depth) / 500, rel=0.01)


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"mesh": {"cells": [2, 2, 2], "shape": "tet"}}, "no top and bottom"),
        ({"time": {"end": 1, "step": 1}, "initial.head": 1, "rock.specific_storage": 0}, "needs `specific_yield`"),
        ({"rock": {"conductivity": 1, "specific_yield": 0.1}}, "water_table = true"),
        ({"rock.specific_yield": "x"}, "must be from 0 to 1"),
    ],
)
def test_refusals(refuse, settings, words):
    refuse(MOUND, "rock", words, set=settings)


def test_a_rate_that_cannot_ease_and_cannot_be_met_fails(refuse):
    pump = {"at": [510, 60], "rate": "-5000 m3/day", "easing": 0}
    refuse(MOUND, "is dry", "`easing`", set={"mesh.cells": [10, 1], "source": [pump]}, status=1)
