"""Ages, times to exit, origins, destinations and allocations, against closed forms and SciPy's direct solver."""

import decks
import numpy as np
import pytest
from conftest import program
from scipy import sparse
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import spsolve
from test_budgets import BUSY
from test_output import vtk_states

STEADY = """
    fluid = { density = 1000, viscosity = 1e-3 }
    rock = { porosity = 0.2, permeability = 1e-12 }
    time.steady = true
    output.fields = ["pressure", "flux", "age", "time_to_exit", "origin", "destination"]
"""
FIELDS = {"output.fields": ["pressure", "flux", "age", "time_to_exit", "origin", "destination"]}
# A Darcy velocity of 1 m/s along x in a unit square.
THROUGH = (
    STEADY + 'boundary = [{ name = "in", on = "xmin", pressure = 1e9 }, { name = "out", on = "xmax", pressure = 0 }]\n'
)


def well(name, at, control):
    return f'[[well]]\nname = "{name}"\nat = {list(at)}\nradius = 0.01\n{control}\n'


def labels(result, field, state=-1):
    return np.array([*result.summary["item_names"], "none"])[result.field(field, state)]


def allocation(result):
    """At the last output."""
    rows = result.rates("allocation.csv").items()
    return {names: rates[-1, 1] for names, rates in rows if rates[-1, 0] == result.times[-1]}


def mean_at_boundary(result, field, sign):
    """Weighted by the rate that leaves, or with a sign of -1 enters."""
    cells, fluxes = result.faces()
    chosen = (cells[:, 1] < 0) & (sign * fluxes > 0)
    return np.average(result.field(field)[cells[chosen, 0]], weights=sign * fluxes[chosen])


@pytest.mark.parametrize("shape", ["quad", "tri", "hex"])
def test_age_converges_in_a_uniform_flow(run, shape):
    errors = []
    for count in (8, 32):
        cells = [count, 4, 3] if shape == "hex" else [count, count]
        result = run(THROUGH, set={"mesh": {"cells": cells, "shape": shape, "distortion": "random"}})
        x = result.centres[:, 0]
        errors.append(
            [np.abs(result.field("age") - 0.2 * x).mean(), np.abs(result.field("time_to_exit") - 0.2 * (1 - x)).mean()]
        )
    assert np.all(np.array(errors[1]) < np.array(errors[0]) / 3) and max(errors[1]) < 0.2 / 32


def test_age_converges_in_a_radial_flow(run):
    """A well injects 1 m3/s, so the age is the pore volume within the radius."""
    case = (
        STEADY
        + 'boundary = [{ on = "all", pressure = "-1e9 / (4*pi) * log(x^2 + y^2)" }]\n'
        + well("I", [0, 0], "rate = 1000")
    )
    errors = []
    for count in (21, 81):
        result = run(case, set={"mesh": {"cells": [count, count], "size": [20, 20], "origin": [-10, -10]}})
        squares = (result.centres**2).sum(axis=1)
        errors.append(np.abs(result.field("age") / (0.2 * np.pi * squares.clip(1)) - 1)[squares > 25].mean())
    assert errors[1] < errors[0] / 3 and errors[1] < 0.05


@pytest.mark.parametrize("ranks", [1, 5])
def test_the_ages_on_cycles_are_those_of_a_direct_solve(run, ranks):
    tensor = {"xx": 5.005e-10, "yy": 5.005e-10, "xy": 4.995e-10}
    mesh = {"cells": [20, 20], "shape": "quad", "distortion": "random"}
    result = run(THROUGH, ranks=ranks, set={"mesh": mesh, "rock.permeability": tensor})
    cells, fluxes = result.faces()
    corners = result.array("Points")[result.array("Connectivity")].reshape(-1, 4, 3)
    masses = 200 * np.cross(corners[:, 2] - corners[:, 0], corners[:, 3] - corners[:, 1])[:, 2] / 2
    # The outside is the last row.
    donors, takers = np.where(fluxes > 0, cells.T, cells.T[::-1]) % 401
    flows = sparse.csr_array((np.abs(fluxes), (takers, donors)), shape=(401, 401))
    assert np.bincount(connected_components(flows[:-1, :-1], connection="strong")[1]).max() > 100
    for name, links in (("age", flows), ("time_to_exit", flows.T)):
        expected = spsolve((sparse.diags_array(links.sum(axis=0)) - links).tocsc()[:-1, :-1], masses)
        np.testing.assert_allclose(result.field(name), expected, rtol=1e-6)
    assert "cycles" not in str(result.summary["warnings"])
    outflow = sum(result.budget["all", name][0, 1] for name in ("in", "out"))
    assert mean_at_boundary(result, "age", 1) == pytest.approx(200 / outflow, rel=1e-6)


@pytest.mark.parametrize("flux", ["multipoint", "two-point"])
def test_the_mean_age_of_a_faulted_decks_outflow_is_its_turnover_time(run, tmp_path, flux):
    (tmp_path / "A.DATA").write_text(decks.deck(decks.ENDINGS["faults"] + "PINCH\n/\n"))
    case = THROUGH.replace("rock = { porosity = 0.2, permeability = 1e-12 }", 'mesh.file = "A.DATA"')
    given = {"solver.flux": flux}
    for name, where in (("in", "x < 100"), ("out", "x > 550")):
        given |= {f"boundary.{name}.on": "all", f"boundary.{name}.where": where}
    one, five = (run(case, ranks=ranks, set=given) for ranks in (1, 5))
    program("compare", one.folder, five.folder)
    turnover = 1000 * five.summary["pore_volume"] / sum(rates[0, 0] for rates in five.budget.values())
    assert mean_at_boundary(five, "age", 1) == pytest.approx(turnover, rel=1e-6)
    assert mean_at_boundary(five, "time_to_exit", -1) == pytest.approx(turnover, rel=1e-6)


def test_each_producer_of_a_five_spot_gets_a_quarter(run):
    corners = {f"P{x}{y}": (x + 0.5, y + 0.5) for x in (0, 14) for y in (0, 14)}
    producers = "".join(well(name, at, "pressure = 0") for name, at in corners.items())
    case = STEADY + "mesh = { cells = [15, 15], size = [15, 15] }\n" + well("I", [7.5, 7.5], "rate = 8") + producers
    one, three = run(case), run(case, ranks=3, set={"output.fields": ["destination"]})
    for result in (one, three):
        assert allocation(result) == pytest.approx({("I", name): 2 for name in corners}, rel=1e-7)
    assert np.array_equal(one.field("destination"), three.field("destination"))
    assert set(labels(one, "origin")) == {"I"}
    x, y, _ = one.centres.T
    for name, (east, north) in corners.items():
        assert set(
            labels(one, "destination")[((x - 7.5) * (east - 7.5) > 0.1) & ((y - 7.5) * (north - 7.5) > 0.1)]
        ) == {name}
    assert one.field("age")[0] == pytest.approx(225 * 200 / 8, rel=1e-6)
    [(_, _, arrays, _)] = vtk_states(one.folder, "solution.xdmf")
    assert np.array_equal(arrays["destination"], one.field("destination"))


def test_a_capture_zone_has_the_width_of_its_rate(run):
    """The well takes 0.3 of the flow along a strip, so far upstream it drains 0.3 of the width."""
    ends = 'boundary = [{ name = "in", on = "xmin", rate = 10 }, { name = "out", on = "xmax", pressure = 0 }]\n'
    result = run(
        STEADY + "mesh = { cells = [60, 41], size = [300, 41] }\n" + ends + well("W", [202, 20.5], "rate = -3")
    )
    assert allocation(result) == pytest.approx({("in", "W"): 3, ("in", "out"): 7}, rel=1e-7)
    assert (labels(result, "destination")[result.centres[:, 0] < 5] == "W").sum() == pytest.approx(0.3 * 41, abs=1)


@pytest.mark.parametrize("ranks", [1, 3])
def test_cells_that_no_flow_reaches_are_left_out(run, ranks):
    """A well at x = 5.5 in a row of cells, and a sealed room at its end."""
    case = (
        STEADY
        + """
        mesh = { cells = [12, 1], size = [12, 1] }
        initial.pressure = 7
        boundary = [{ name = "in", on = "xmin", pressure = 1e6 }]
        barrier = [{ along = [[9, -1], [9, 2]], multiplier = 0 }]
    """
    )
    result = run(case + well("W", [5.5, 0.5], "rate = -0.1"), ranks=ranks)
    assert result.field("age") == pytest.approx([*(2000 * np.arange(1, 7)), *[np.inf] * 6])
    assert list(labels(result, "destination")) == ["W"] * 6 + ["none"] * 6
    assert result.summary["warnings"] == []
    program("compare", result.folder, result.folder, "--tolerance", 0)


def test_storage_feeds_a_well_in_a_closed_room(run):
    """Once the pressure falls alike everywhere, the flux grows linearly towards the well: t = T ln(L / x)."""
    case = STEADY.replace("time.steady = true", "time = { end = 1e4, step = 1e3 }\ninitial.pressure = 1e7")
    mesh = {"mesh": {"cells": [100, 1], "size": [100, 1]}, "fluid.compressibility": 1e-9}
    result = run(case + well("W", [99.5, 0.5], "rate = -1e-5"), set=mesh, ranks=2)
    assert allocation(result) == pytest.approx({("storage", "W"): 1e-5})
    turnover = result.history["mass"][-1] / 1e-5
    assert result.field("time_to_exit")[20:] == pytest.approx(
        turnover * np.log(100 / result.centres[20:, 0]), abs=0.01 * turnover
    )
    assert set(labels(result, "origin")) == {"storage"} and set(labels(result, "origin", 0)) == {"none"}


@pytest.mark.parametrize("scheme", ["backward-euler", "bdf2"])
def test_the_allocations_add_up_to_the_budget_through_a_restart(run, scheme):
    given = FIELDS | {"time.scheme": scheme}
    whole = run(BUSY, set=given)
    assert "porosity, which is 0.25" in whole.stdout
    rates = allocation(whole)
    for term in whole.summary["item_names"]:
        name = f"'{term}" if term.startswith("=") else term
        sums = [sum(rate for names, rate in rates.items() if names[side] == name) for side in (0, 1)]
        assert sums == pytest.approx(whole.budget["all", name][-1], rel=1e-6, abs=1e-7)
    run(BUSY, ranks=3, set=given | {"time.end": "1 day"}, output="parts")
    program("compare", whole.folder, run(BUSY, "--restart", ranks=2, set=given, output="parts").folder)


def test_a_state_from_a_checkpoint_is_traced_as_its_step_was(run):
    whole = run(BUSY, set=FIELDS, output="out")
    ages, rates = whole.field("age"), whole.rates("allocation.csv")
    for path in (whole.folder / "data").iterdir():
        path.unlink()
    again = run(BUSY, "--restart", set=FIELDS, ranks=2, output="out")
    assert len(again.times) == 1 and again.field("age") == pytest.approx(ages, rel=1e-5)
    assert {key: len(rows) for key, rows in again.rates("allocation.csv").items() if rows[-1, 1] > 1e-6} == {
        key: len(rows) for key, rows in rates.items() if rows[-1, 1] > 1e-6
    }
