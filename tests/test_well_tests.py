"""Well tests: storage in the bore against Papadopulos and Cooper's closed form, and observations on wells."""

import numpy as np
import pytest
from conftest import CASES, program
from scipy.special import kv

DAY = 86400
AQUIFER = """
    rock = { conductivity = "10 m/day", specific_storage = "1e-5 1/m" }
    initial = { head = 5 }
    well = [{ name = "W", at = [0, 0], radius = 0.1, casing_radius = 0.3, rate = "-500 m3/day" }]
    time = { end = "1 day", step = "0.1 s", scheme = "bdf2", tolerance = 1e-4 }
    [mesh]
    cells = [61, 61]
    size = [2, 2]
    origin = [-1, -1]
    map = ["3 * sinh(7.5 * x)", "3 * sinh(7.5 * y)"]
    thickness = 10
"""
SMALL = {"mesh.cells": [15, 15], "time": {"end": "2 h", "step": "5 min", "scheme": "bdf2"}}
LAYERED = {"mesh": {"cells": [7, 7, 3], "size": [70, 70, 9], "origin": [-35, -35, 0]}, "time": SMALL["time"]}


def inverse_laplace(transform, times):
    """By Talbot's contour, in the fixed form of Abate and Valkó."""
    angles, scale = np.pi * np.arange(1, 24) / 24, 48 / (5 * times[:, None])
    cotangents = 1 / np.tan(angles)
    nodes = scale * np.r_[1, angles * (cotangents + 1j)]
    weights = np.r_[0.5, 1 + 1j * (angles + (angles * cotangents - 1) * cotangents)]
    return (scale / 24 * np.exp(nodes * times[:, None]) * transform(nodes) * weights).real.sum(axis=1)


def papadopulos_cooper(times, skin=0, distance=None):
    """The drawdown of AQUIFER in its well, or at a distance from it."""
    rate, transmissivity, storativity, casing = 500 / DAY, 100 / DAY, 1e-4, np.pi * 0.3**2

    def transform(s):
        x = 0.1 * np.sqrt(s * storativity / transmissivity)
        in_well = kv(0, x) + skin * x * kv(1, x)
        shape = in_well if distance is None else kv(0, x * distance / 0.1)
        return rate * shape / (s * (2 * np.pi * transmissivity * x * kv(1, x) + casing * s * in_well))

    return inverse_laplace(transform, times)


@pytest.mark.parametrize("skin", [0, 5])
def test_a_well_with_storage_follows_papadopulos_and_cooper(run, skin):
    history = run(AQUIFER, set={"well.W.skin": skin, "probe": [{"name": "P", "at": [20, 0]}]}).history
    times = history["time"][1:]
    error = np.abs((5 - history["W.head"][1:]) / papadopulos_cooper(times, skin) - 1).max()
    print(f"largest error {error:.2%}")
    assert error < 0.01
    late = times > 300
    beside = papadopulos_cooper(times[late], skin, distance=20)
    np.testing.assert_allclose(5 - history["P.head"][1:][late], beside, rtol=0.01)


def test_recovery_is_the_difference_of_two_drawdowns(run):
    rate = {"table": [[0, -500], ["1 h", 0]], "unit": "m3/day"}
    history = run(AQUIFER, set={"well.W.rate": rate, "time.end": "2 h"}).history
    after = history["time"] > 3600
    times = history["time"][after]
    expected = papadopulos_cooper(times) - papadopulos_cooper(times - 3600)
    np.testing.assert_allclose(5 - history["W.head"][after], expected, rtol=0.01)
    assert not history["W.rate"][after].any() and (history["W.sandface_rate"][after] < 0).all()


def test_the_derivative_doubles_beside_a_sealing_barrier(run):
    """The barrier is on a line of the grid, and acts as an image of the well."""
    away = 3 * np.sinh(7.5 * 37 / 61)
    barrier = {"along": [[away, -5e3], [away, 5e3]], "multiplier": 0}
    history = run(AQUIFER, set={"barrier": [barrier], "well.W.casing_radius": 0.01}).history
    times = history["time"][1:]
    slopes = -np.gradient(history["W.head"][1:], np.log(times)) / (500 / (4 * np.pi * 100))
    early, late = np.interp([200, 0.9 * DAY], times, slopes)
    print(f"the derivative over that of radial flow is {early:.3f}, and then {late:.3f}")
    assert (early, late) == (pytest.approx(1, abs=0.02), pytest.approx(2, abs=0.04))
    with_image = 1 + np.exp(-(away**2) * 1e-4 / (100 / DAY * times))
    np.testing.assert_allclose(slopes[times > 200][:-1], with_image[times > 200][:-1], rtol=0.02)


@pytest.mark.parametrize("scheme", ["backward-euler", "bdf2"])
def test_the_budget_counts_the_bore_through_a_limit_and_a_restart(run, scheme):
    changes = LAYERED | {"time.scheme": scheme, "well.W.head": 0.5, "boundary": [{"on": "xmin", "head": 5}]}
    changes["output.times"] = ["10 min"]
    whole = run(AQUIFER, set=changes)
    history = whole.history
    at_limit = np.isclose(history["W.head"], 0.5)
    assert 1 < at_limit.argmax() < 20 and at_limit[-1]
    # Once the level stands, the bore gives nothing.
    settled = np.r_[False, at_limit[:-1]]
    np.testing.assert_allclose(history["W.rate"][settled], history["W.sandface_rate"][settled], rtol=1e-9)
    in_rock = 1000 * 1e-5 * 70 * 70 * 9 * (5 - history["mean_head"])
    in_bore = 1000 * np.pi * 0.3**2 * (5 - history["W.head"])
    np.testing.assert_allclose(history["storage_cumulative"], in_rock + in_bore, atol=1e-5)
    np.testing.assert_allclose(history["mass"][0] - history["mass"], in_rock + in_bore, atol=1e-5)
    assert whole.summary["mass_balance_error"] < 1e-8
    for term, column in [("W", "W.rate"), ("storage", "storage_rate")]:
        np.testing.assert_allclose(whole.budget["all", term] @ [1, -1], history[column], atol=1e-9)

    run(AQUIFER, set=changes | {"time.end": "10 min"}, ranks=3, output="parts")
    parts = run(AQUIFER, "--restart", set=changes, ranks=2, output="parts")
    program("compare", whole.folder, parts.folder, "--tolerance", 1e-6)


def test_a_bore_alone_can_feed_a_well_in_rigid_rock(run):
    history = run(AQUIFER, set=LAYERED | {"rock.specific_storage": 0}).history
    np.testing.assert_allclose(5 - history["W.head"], 500 / DAY * history["time"] / (np.pi * 0.3**2), rtol=1e-7)


def test_a_steady_start_stays_steady(run):
    changes = SMALL | {"initial": {"steady": True}, "boundary": [{"on": "all", "head": 5}]}
    heads = run(AQUIFER, set=changes).history["W.head"]
    assert heads[0] < 0 and np.ptp(heads) < 1e-6


def test_a_well_that_is_not_open_stores_nothing(run):
    result = run(AQUIFER, set=SMALL | {"well.W.open": [[0, "30 min"], ["1 h", "2 h"]]})
    history = result.history
    shut = (history["time"] > 1800) & (history["time"] <= 3600)
    assert not history["W.sandface_rate"][shut].any() and "give it a rate of 0" in result.stdout
    assert result.summary["mass_balance_error"] < 1e-8


def test_observations_on_a_well_have_a_misfit_that_a_restart_keeps(run, tmp_path):
    times = np.array([600.0, 1800, 5400])
    heads = np.interp(times, *(run(AQUIFER, set=SMALL).history[name] for name in ("time", "W.head")))
    np.savetxt(tmp_path / "well.csv", np.c_[times, 5 - heads + [0.1, -0.2, 0.2]], delimiter=",")
    observed = SMALL | {"well.W.observations": {"file": "well.csv", "time_unit": "s", "unit": "m", "kind": "drawdown"}}
    for earlier in (observed, SMALL):
        run(AQUIFER, set=earlier | {"time.end": "1 h"}, output="out")
        result = run(AQUIFER, "--restart", set=observed, output="out")
        assert result.summary["misfit"] == {"W": pytest.approx(0.03**0.5, rel=1e-5)}
        assert "0.173 m at W" in result.stdout
        np.testing.assert_allclose(np.array(result.summary["observations"]["W"])[:, 1], heads - [0.1, -0.2, 0.2])


def test_refusals(refuse):
    refuse(AQUIFER, "well.W.storage", "`casing_radius`", set={"well.W.storage": "0.01 bbl/psi"})
    refuse(AQUIFER, "well.W.casing_radius", "0 or more", set={"well.W.casing_radius": -1})
    refuse(AQUIFER, '"W" is too wide', "larger cells", set={"well.W.skin": -3})
    refuse(CASES / "well-test.toml", "well.W1.casing_radius", "`storage`", set={"well.W1.casing_radius": 0.1})
    refuse(CASES / "well-test.toml", "well.W1.storage", "bbl/psi", set={"well.W1.storage": "0.01 1/psi"})
