"""Wells: their index on every cell shape, their controls, and the fluid in their bore."""

import numpy as np
import pytest
from conftest import spread

DAY = 86400
UNIT = """
    fluid = { density = 1, viscosity = 1 }
    rock = { porosity = 0.2, permeability = 1 }
    well = [{ name = "W", radius = 1e-4, rate = 1 }]
    time = { steady = true }
"""
SIDES = ["xmin", "xmax", "ymin", "ymax"]


def components(tensor):
    names = {"xx": (0, 0), "yy": (1, 1), "zz": (2, 2), "xy": (0, 1), "yz": (1, 2), "xz": (0, 2)}
    return {name: tensor[at] for name, at in names.items() if max(at) < len(tensor)}


def radial(mesh, at, tensor):
    """The changes to UNIT for steady radial flow from a vertical well, and the well's exact pressure."""
    (xx, xy), (_, yy) = np.linalg.inv(tensor[:2, :2])
    conductance = 2 * np.pi * np.sqrt(np.linalg.det(tensor[:2, :2])) * mesh.get("size", [1])[-1]
    x, y = f"(x - {at[0]})", f"(y - {at[1]})"
    outside = f"-ln({xx} * {x}^2 + {2 * xy} * {x} * {y} + {yy} * {y}^2) / {2 * conductance}"
    changes = {"mesh": mesh, "well.W.at": at, "boundary": [{"on": SIDES, "pressure": outside}]}
    radius = 1e-4 * np.mean(np.linalg.eigvalsh(tensor[:2, :2]) ** -0.5)
    return changes | {"rock.permeability": components(tensor)}, -np.log(radius) / conductance, conductance


def assert_skin(error, within):
    """An error in a well's resistance, in units of skin, to the manual's three decimals. `pytest -sv` shows it."""
    print(f"skin error {error:+.3f}")
    assert round(abs(error), 3) <= within


ROTATED = np.array([[4, -1.5, 0], [-1.5, 2, 0], [0, 0, 0.5]])


@pytest.mark.parametrize("distortion", ["none", "random"])
@pytest.mark.parametrize("shape", ["quad", "tri", "hex", "wedge", "tet"])
def test_a_vertical_well_has_the_pressure_of_radial_flow(run, shape, distortion):
    flat = shape in ["quad", "tri"]
    mesh = {"cells": [31, 31]} if flat else {"cells": [17, 17, 3], "size": [1, 1, 0.15]}
    tensor = ROTATED[:2, :2] if flat else ROTATED
    changes, expected, conductance = radial(mesh | {"shape": shape, "distortion": distortion}, [0.503, 0.498], tensor)
    assert_skin((run(UNIT, set=changes).history["W.pressure"][0] - expected) * conductance, within=0.001)


@pytest.mark.parametrize("shape", ["hex", "wedge", "tet"])
@pytest.mark.parametrize("at", [[0.5, 0.5], [0.5, 0.52]], ids=["edge", "face"])
def test_a_well_along_an_edge_or_a_face_counts_once(run, shape, at):
    changes, pressure, conductance = radial({"cells": [16, 16, 3], "size": [1, 1, 0.15], "shape": shape}, at, np.eye(3))
    history = run(UNIT, set=changes | {"well.W": {"name": "W", "at": at, "radius": 1e-4, "pressure": pressure}}).history
    assert_skin((pressure / history["W.rate"][0] - pressure) * conductance, within=0.009)


@pytest.mark.parametrize(("growth", "within"), [(1.1, 0.001), (1.3, 0.020), (1.5, 0.074)])
def test_a_well_in_a_graded_box_has_the_pressure_of_radial_flow(run, growth, within):
    side = growth ** np.arange(1, 21)
    widths = np.r_[side[::-1], 1, side] / (1 + 2 * side.sum())
    changes, expected, conductance = radial({"spacing": {"x": widths, "y": widths}}, [0.5, 0.5], np.eye(2))
    assert_skin((run(UNIT, set=changes).history["W.pressure"][0] - expected) * conductance, within)


def test_equal_bricks_have_peacemans_index(run):
    changes = {
        "mesh": {"cells": [3, 3, 3], "size": [30, 60, 6]},
        "rock.permeability": [4, 1, 0.1],
        "boundary": [{"on": "all", "pressure": 0}],
        "well.W.path": [[12, 30, 3], [17, 30, 3]],
    }
    result = run(UNIT, set=changes)
    radius = 0.28 * np.hypot(0.1**0.25 * 20, 10**0.25 * 2) / (0.1**0.25 + 10**0.25)
    resistance = np.log(radius / 1e-4) / (2 * np.pi * 0.1**0.5 * 5)
    assert result.history["W.pressure"][0] - result.field("pressure")[13] == pytest.approx(resistance, rel=3e-4)


@pytest.mark.parametrize("skin", [3, -2, -6])
def test_skin_adds_its_pressure_even_if_the_bore_is_too_wide(run, skin):
    changes, expected, conductance = radial({"cells": [31, 31]}, [0.5, 0.5], np.eye(2))
    result = run(UNIT, set=changes | {"well.W.skin": skin})
    assert result.history["W.pressure"][0] == pytest.approx(expected + skin / conductance, rel=1e-3)
    assert ("is wide for its cells" in result.stdout) == (skin == -6)


def test_too_wide_a_bore_with_a_pressure_is_refused(refuse):
    changes, *_ = radial({"cells": [31, 31]}, [0.5, 0.5], np.eye(2))
    refuse(UNIT, 'well "W"', "too wide", "cell 480", set=changes | {"well.W.radius": 0.01, "well.W.pressure": 5})


def test_a_bore_beyond_the_radius_of_tetrahedra_is_noted(run):
    changes, *_ = radial({"cells": [8, 8, 2], "size": [1, 1, 0.5], "shape": "tet"}, [0.5, 0.5], np.eye(3))
    result = run(UNIT, set=changes | {"well.W": {"name": "W", "at": [0.5, 0.5], "radius": 0.01, "pressure": 5}})
    assert 'well "W" is wide for its cells: it acts as if its skin were larger' in result.stdout
    assert result.history["W.rate"][0] > 0


def slender(mesh, ends, tensor):
    """The changes to UNIT for a straight well in endless rock, and its pressure: that of a thin charged rod, from
    Jackson's series for its capacitance."""
    ends, stretch = np.array(ends), np.linalg.inv(np.linalg.cholesky(tensor))
    length, mean = np.linalg.norm(stretch @ (ends[1] - ends[0])), np.sqrt(np.linalg.det(tensor))
    across = np.linalg.svd([ends[1] - ends[0]])[2][1:]
    log = np.log(length / (1e-4 * np.mean(np.linalg.eigvalsh(across @ tensor @ across.T) ** -0.5)))
    series = 1 + (1 - np.log(2)) / log + (1 + (1 - np.log(2)) ** 2 - np.pi**2 / 12) / log**2

    def distance(end):
        rows = [" + ".join(f"{a} * ({x} - {x0})" for a, x, x0 in zip(row, "xyz", end, strict=True)) for row in stretch]
        return f"hypot({', '.join(rows)})"

    conductance = 2 * np.pi * mean * length
    both = f"{distance(ends[0])} + {distance(ends[1])}"
    outside = f"ln(({both} + {length}) / ({both} - {length})) / {2 * conductance}"
    changes = {"mesh": mesh, "well.W.path": ends, "boundary": [{"on": "all", "pressure": outside}]}
    return changes | {"rock.permeability": components(tensor)}, log / (conductance * series), conductance


@pytest.mark.parametrize("shape", ["hex", "wedge", "tet"])
def test_a_deviated_well_has_the_pressure_of_a_thin_rod(run, shape):
    changes, expected, conductance = slender(
        {"cells": [14] * 3, "shape": shape}, [[0.2, 0.3, 0.75], [0.8, 0.62, 0.3]], ROTATED
    )
    assert_skin((run(UNIT, set=changes).history["W.pressure"][0] - expected) * conductance, within=0.011)


def test_a_path_counts_only_inside_the_mesh_and_not_by_its_points(run):
    changes, *_ = radial({"cells": [9, 9, 4], "size": [1, 1, 0.4]}, [0.5, 0.5], np.eye(3))
    vertical = run(UNIT, set=changes).history["W.pressure"]
    path = [[3, 2, 5], [0.5, 0.5, 2], [0.5, 0.5, 0.3], [0.5, 0.5, 0.27], [0.5, 0.5, -9]]
    changes |= {"well.W": {"name": "W", "path": path, "radius": 1e-4, "rate": 1}}
    assert run(UNIT, set=changes).history["W.pressure"] == pytest.approx(vertical, rel=1e-7)


@pytest.mark.parametrize("where", [{"at": [2, 0.5]}, {"path": [[0.5, 0.5, 2], [0.5, 0.5, 1]]}])
def test_a_well_outside_the_mesh_is_refused(refuse, where):
    well = {"name": "W", "radius": 1e-4, "pressure": 1} | where
    refuse(UNIT, 'well "W" is outside the mesh', set={"mesh.cells": [3, 3, 3], "well.W": well})


CLOSED = """
    mesh = { cells = [21, 21], size = [1000, 1000], thickness = 20 }
    fluid = { density = 800, viscosity = "2 cP", compressibility = 1e-9, reference_pressure = 3e7 }
    rock = { porosity = 0.2, permeability = 1e-13 }
    initial = { pressure = 3e7 }
    well = [{ name = "W", at = [500, 500], radius = 0.1, rate = -2 }]
    time = { end = "300 day", step = "2 day", scheme = "bdf2" }
    output = { fields = [] }
"""
MASS = 800 * 0.2 * 2e7
# The rate of a well amid a closed square, for each kg/m3 that the mean density is above the bore's. 30.88 is Dietz's
# shape factor. Without gravity the equation is linear in density.
PRODUCTIVITY = 2 * np.pi * 1e-13 * 20 / (2e-3 * 1e-9) / (0.5 * np.log(4e6 / (np.exp(np.euler_gamma) * 30.88 * 0.1**2)))


def density(pressure):
    return 800 * np.exp(1e-9 * (pressure - 3e7))


@pytest.mark.parametrize(("rate", "limit"), [(-2, 2e7), (2, 4e7)], ids=["producer", "injector"])
def test_a_closed_reservoir_follows_its_material_balance_to_the_limit(run, rate, limit):
    history = run(CLOSED, set={"well.W.rate": rate, "well.W.pressure": limit}).history
    time, pressure = history["time"], history["W.pressure"]
    switch = (density(limit) - rate / PRODUCTIVITY - 800) / 800 * MASS / rate
    before, after = (time > 0) & (time < switch), time > switch
    assert 50 < before.sum() < 100
    assert np.all(history["W.rate"][before] == rate)
    assert np.all(np.abs(history["W.rate"][after]) < 2)
    assert pressure[after] == pytest.approx(limit, rel=1e-12)
    assert history["mass"] == pytest.approx(MASS + history["W.cumulative"], rel=1e-10)
    balance = 3e7 + np.log1p(rate * time[before] / MASS) / 1e-9
    assert history["mean_pressure"][before] == pytest.approx(balance, abs=200)
    # Then the rate declines exponentially.
    decline = rate * np.exp(-(time[after] - switch) * PRODUCTIVITY * 800 / MASS)
    assert history["W.rate"][after] == pytest.approx(decline, abs=0.02)


def test_long_steps_of_bdf2_do_not_take_the_rock_past_a_limit(run):
    history = run(CLOSED, set={"well.W.pressure": 2e7, "time.step": "100 day", "time.end": "1500 day"}).history
    assert history["mean_pressure"][-1] == pytest.approx(2e7, abs=1e3)
    assert history["mass"] == pytest.approx(MASS + history["W.cumulative"], rel=1e-10)


def test_a_well_that_rests_at_its_limit_does_not_make_the_ranks_differ(run):
    """Round-off decides whether it is stalled. The other well is in a part of its own."""
    rate = {"table": [[0, -3], ["7 day", -1], ["11 day", 0]], "repeat": "20 day"}
    wells = [
        {"name": "W", "at": [800, 500], "radius": 0.1, "rate": -2, "pressure": 2e7},
        {"name": "V", "at": [250, 400], "radius": 0.1, "rate": rate, "pressure": 2.5e7},
        {"name": "I", "at": [50, 600], "radius": 0.1, "pressure": 3e7},
    ]
    changes = {"mesh.active": "abs(x - 500) > 100", "initial.steady": True, "well": wells, "time.end": "60 day"}
    one, three = (run(CLOSED, set=changes, ranks=ranks).history for ranks in (1, 3))
    assert spread(one["V.pressure"], three["V.pressure"]) < 1e-6


@pytest.mark.parametrize("sign", [-1, 1], ids=["producer", "injector"])
def test_a_limit_switches_both_ways_and_never_reverses_the_well(run, sign):
    """The side's pressure moves towards the limit, past it, and back."""
    limit = 3e7 + sign * 5e6
    side = {"table": [[0, 3e7], ["100 day", 3e7 + sign * 8e6], ["200 day", 3e7]], "interpolation": "linear"}
    changes = {"well.W.rate": sign * 2, "well.W.pressure": limit, "boundary": [{"on": "all", "pressure": side}]}
    history = run(CLOSED, set=changes | {"time.end": "220 day"}).history
    share, beyond = sign * history["W.rate"][1:] / 2, sign * (history["W.pressure"][1:] - limit)
    modes = np.select([share == 1, share == 0], ["rate", "stalled"], "limit")
    assert list(modes[np.append(True, modes[1:] != modes[:-1])]) == ["rate", "limit", "stalled", "limit", "rate"]
    assert np.all((share >= 0) & (share <= 1))
    assert np.all(beyond[modes == "rate"] < 0)
    assert np.all(beyond[modes == "stalled"] > 0)
    assert np.abs(beyond[modes == "limit"]).max() < 1e-4
    assert history["mass_balance_error"].max() < 1e-7


def assert_controls(result, rates, limits):
    for n, (rate, limit) in enumerate(zip(rates, limits, strict=True)):
        share = result.history[f"W{n}.rate"][-1] / rate
        beyond = np.sign(rate) * (result.history[f"W{n}.pressure"][-1] - limit)
        assert (share == 1 and beyond <= 0) or (0 <= share <= 1 and abs(beyond) < 1e-4) or (share == 0 and beyond >= 0)
    assert result.summary["mass_balance_error"] < 1e-7
    assert "retried" not in result.stdout


@pytest.mark.parametrize("held", ["boundary", "storage", "nothing"])
@pytest.mark.parametrize("seed", range(3))
def test_many_wells_each_keep_their_rate_or_their_limit(run, seed, held):
    random = np.random.default_rng(seed)
    rates = random.uniform(1, 20, 12) * np.resize([1, -1], 12)
    limits = 3e7 + np.sign(rates) * random.uniform(-1e6, 6e6, 12)
    wells = [
        {"name": f"W{n}", "at": random.uniform(300, 700, 2), "radius": 0.1, "rate": rates[n], "pressure": limits[n]}
        for n in range(12)
    ]
    mesh = {"cells": [10, 10, 3], "size": [1000, 1000, 20]}
    changes = {"mesh": mesh, "well": wells, "fluid.gravity": [0, 0, -9.8], "time": {"end": "90 day", "step": "30 day"}}
    if held == "boundary":
        changes |= {"boundary": [{"on": "xmin", "pressure": 3e7}], "time": {"steady": True}}
    result = run(CLOSED, set=changes | {"fluid.compressibility": 0 if held == "nothing" else 1e-9})
    assert_controls(result, rates, limits)


@pytest.mark.parametrize("ranks", [1, 3])
def test_wells_that_would_switch_in_a_cycle_settle(run, ranks):
    places = [[424, 452], [418, 697], [443, 418], [653, 667]]
    rates, limits = [-2.14, 1.29, -1.268, 1.267], [2.988e7, 2.84e7, 2.414e7, 3.442e7]
    wells = [
        {"name": f"W{n}", "at": places[n], "radius": 0.1, "rate": rates[n], "pressure": limits[n]} for n in range(4)
    ]
    changes = {
        "mesh": {"cells": [10, 10, 3], "size": [1000, 1000, 20]},
        "rock.permeability": {"lognormal": {"median": 1e-13, "variance": 2, "range": 200, "seed": 213}},
        "initial.pressure": 2.92e7,
    }
    assert_controls(run(CLOSED, set=changes | {"well": wells, "time": {"steady": True}}, ranks=ranks), rates, limits)


def test_a_well_is_disconnected_while_it_is_shut(run):
    changes = {"well.W.open": [["3 day", "7.5 day"], ["11 day", "12 day"]], "time.end": "16 day"}
    history = run(CLOSED, set=changes).history
    days = history["time"] / DAY
    assert list(days) == [0, 2, 3, 4, 6, 7.5, 8, 10, 11, 12, 14, 16]
    assert list(days[history["W.rate"] == -2]) == [4, 6, 7.5, 12]
    assert history["mass"][-1] == pytest.approx(MASS - 2 * 5.5 * DAY, rel=1e-12)


# Two aquifers with a seal between them, each held by its own side.
STACKED = """
    mesh = { cells = [9, 9, 5], size = [900, 900, 50], origin = [0, 0, -2050], active = "abs(z + 2025) > 5" }
    fluid = { density = 1000, viscosity = 1e-3, gravity = [0, 0, -10] }
    rock = { porosity = 0.2, permeability = 1e-13 }
    boundary = [
        { name = "upper", on = ["xmin", "xmax", "ymin", "ymax"], where = "z > -2025", pressure = "-1e4 * z" },
        { name = "lower", on = ["xmin", "xmax", "ymin", "ymax"], where = "z < -2025", pressure = "1e6 - 1e4 * z" },
    ]
    well = [{ name = "W", at = [450, 450], radius = 0.1, rate = 0 }]
    time = { steady = true }
"""


@pytest.mark.parametrize("ranks", [1, 9])
def test_layers_flow_into_each_other_through_an_idle_bore(run, ranks):
    history = run(STACKED, ranks=ranks).history
    # A square held at its sides acts as a circle of 0.5394 of its side.
    rate = 1000 * 2 * np.pi * 1e-13 * 20 / 1e-3 * 5e5 / np.log(0.5394 * 900 / 0.1)
    assert [history["lower.rate"][0], history["upper.rate"][0]] == pytest.approx([rate, -rate], rel=2e-3)
    assert history["W.rate"][0] == 0
    assert history["W.pressure"][0] == pytest.approx(5e5 + 1e4 * 2005, abs=1)


def test_a_shut_well_lets_nothing_through(run):
    history = run(STACKED, set={"well.W.open": [[10, 20]]}).history
    assert abs(history["lower.rate"][0]) < 1e-7


@pytest.mark.parametrize("shape", ["hex", "tet"])
def test_the_fluid_in_a_bore_has_weight(run, shape):
    """A bent well at the hydrostatic pressure of a compressible fluid, far above the reservoir, moves nothing."""

    def hydrostatic(z):
        return 2e7 - np.log1p(1e-8 * 1e4 * (z + 2000)) / 1e-8

    path = [[100, 100, -1990], [300, 400, -2030], [800, 500, -2045]]
    well = {"name": "W", "path": path, "radius": 0.1, "pressure": hydrostatic(-1500), "reference_z": -1500}
    changes = {
        "mesh": {"cells": [6, 6, 4], "size": [900, 900, 50], "origin": [0, 0, -2050], "shape": shape},
        "fluid.compressibility": 1e-8,
        "fluid.reference_pressure": 2e7,
        "initial.hydrostatic": {"pressure": 2e7, "at": [0, 0, -2000]},
        "boundary": [{"on": "xmin", "pressure": "hydrostatic"}],
        "well": [well, {"name": "idle", "at": [700, 200], "radius": 0.1, "rate": 0, "reference_z": -2100}],
    }
    result = run(STACKED, set=changes)
    assert abs(result.history["W.rate"][0]) < 1e-7
    assert result.history["idle.pressure"][0] == pytest.approx(hydrostatic(-2100), abs=1e-3)
    assert result.field("pressure") == pytest.approx(hydrostatic(result.centres[:, 2]), abs=1e-3)


FIELD = """
    mesh = { cells = [10, 10, 4], size = [1200, 1200, 60], origin = [0, 0, -2060], distortion = "smooth" }
    fluid = { density = 800, viscosity = 2e-3, compressibility = 1e-9, reference_pressure = 2e7, gravity = [0, 0, -9.8] }
    initial = { hydrostatic = { pressure = 2e7, at = [0, 0, -2000] } }
    boundary = [{ name = "aquifer", on = "bottom", pressure = "hydrostatic", leakance = "1e-6 1/day" }]
    probe = [{ name = "gauge", at = [600, 600, -2030] }]
    time = { end = "200 day", tolerance = 5e-2, step = "1 day", scheme = "bdf2" }

    [rock]
    porosity = 0.2
    compressibility = 5e-10
    permeability = { lognormal = { median = "50 mD", variance = 2, range = [300, 300, 10] } }
    anisotropy = [[1, 0.3, 0], [0.3, 1, 0], [0, 0, 0.1]]

    [[well]]
    name = "P"
    path = [[50, 60, -1990], [300, 300, -2030], [1150, 1100, -2050]]
    radius = 0.1
    rate = -15
    pressure = 1.5e7

    [[well]]
    name = "I"
    at = [1000, 200]
    radius = 0.1
    rate = 20
    pressure = 3.5e7
    open = [["120 day", "1 year"]]
"""


def test_a_field_is_the_same_on_nine_ranks(run):
    one, nine = run(FIELD), run(FIELD, ranks=9)
    assert one.history["P.pressure"].min() == pytest.approx(1.5e7)
    assert np.array_equal(one.history["time"], nine.history["time"])
    assert spread(one.field("pressure"), nine.field("pressure")) < 1e-6
    for name in ["P.rate", "P.pressure", "I.pressure", "I.cumulative", "aquifer.rate", "gauge.pressure"]:
        assert spread(one.history[name], nine.history[name]) < 1e-6, name
    assert nine.history["mass_balance_error"].max() < 1e-7
    entered = sum(nine.history[f"{name}.cumulative"] for name in ["P", "I", "aquifer"])
    assert spread(entered, nine.history["mass"] - nine.history["mass"][0]) < 1e-7


def test_wells_do_not_spoil_the_multigrid(run):
    mesh = {"cells": [30, 30, 20], "size": [1200, 1200, 60], "origin": [0, 0, -2060]}
    changes = {
        "mesh": mesh,
        "time": {"steady": True},
        "boundary": [{"on": "xmin", "pressure": 2e7}],
        "fluid.compressibility": 0,
    }
    changes |= {"rock.anisotropy": [1, 1, 0.01], "output.fields": []}
    wells = [
        {"name": f"W{n}", "at": [100 + 200 * (n % 6), 100 + 250 * (n // 6)], "radius": 0.1, "rate": n - 12}
        for n in range(30)
    ]
    wells.append({"name": "long", "path": [[0, 0, -2000], [1200, 1100, -2060]], "radius": 0.1, "rate": -30})
    without, drilled = (run(FIELD, set=changes | {"well": given}, ranks=2).summary for given in [[], wells])
    assert drilled["linear_iterations"] <= 1.5 * without["linear_iterations"]
