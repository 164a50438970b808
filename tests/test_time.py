"""Time schemes, schedules, adapted steps and failed ones."""

import numpy as np
import pytest
from conftest import spread

DAY = 86400
BAR = """
    mesh = { cells = [20, 1] }
    rock = { conductivity = 1, specific_storage = 1 }
    initial = { head = "sin(pi * x)" }
    boundary = [{ name = "ends", on = ["xmin", "xmax"], head = 0 }]
    time = { end = 0.2 }
    solver = { tolerance = 1e-11 }
"""
# The sine is a mode of the discrete equations too, with this rate of decay.
DECAY = (40 * np.sin(np.pi / 40)) ** 2


def error(result):
    return np.abs(result.field("head") - np.exp(-0.2 * DECAY) * np.sin(np.pi * result.centres[:, 0])).max()


@pytest.mark.parametrize(("scheme", "order"), [("backward-euler", 1), ("bdf2", 2)])
@pytest.mark.parametrize("times", [[], [0.0313, 0.1001, 0.1002]], ids=["even", "uneven"])
def test_a_scheme_has_its_order_and_closes_the_budget(run, scheme, order, times):
    changes = {"time.scheme": scheme} | ({"output.times": times} if times else {})
    coarse, fine = (run(BAR, set=changes | {"time.step": 0.2 / steps}) for steps in [100, 400])
    assert np.log(error(coarse) / error(fine)) / np.log(4) == pytest.approx(order, abs=0.12)
    history = coarse.history
    assert spread(history["mass"] - history["mass"][0], history["ends.cumulative"]) < 1e-9
    assert history["storage_rate"][1:] == pytest.approx(-history["ends.rate"][1:], rel=1e-8)


@pytest.mark.parametrize(("scheme", "power"), [("backward-euler", 1 / 2), ("bdf2", 2 / 3)])
def test_the_error_follows_the_tolerance(run, scheme, power):
    """The tolerance bounds each step's error, so the whole error goes as a power of it."""
    loose, tight = (run(BAR, set={"time.scheme": scheme, "time.tolerance": tolerance}) for tolerance in [1e-3, 1e-5])
    assert error(loose) < 1e-2
    assert np.log(error(loose) / error(tight)) / np.log(100) == pytest.approx(power, abs=0.12)


def test_a_boundary_needs_no_value_at_time_0(run):
    changes = {"boundary": [{"name": "in", "on": "xmin", "flux": {"formula": "1 / t", "unit": "mm/s"}}]}
    assert run(BAR, set=changes | {"time.step": 0.1}).history["in.rate"][1:] == pytest.approx([10, 5])


def test_adapted_steps_start_with_step_and_keep_below_max_step(run):
    dt = run(BAR, set={"time.tolerance": 1e-2, "time.step": 1e-4, "time.max_step": 0.011}).history["dt"]
    assert dt[1] == 1e-4
    assert dt.max() == 0.011


def test_a_first_step_that_is_far_too_long_gives_way(run):
    assert error(run(BAR, set={"time.scheme": "bdf2", "time.tolerance": 1e-4, "time.step": 0.2})) < 2e-3


def test_a_tiny_first_step_does_not_hold_up_a_late_jump(run):
    time = {"end": 2e6, "step": 1e-12, "tolerance": 1e-2}
    result = run(BAR, set={"initial.head": 0, "boundary.ends.head": "if(t > 1e6, 1, 0)", "time": time}, timeout=60)
    assert result.field("head") == pytest.approx(1, abs=1e-6)


@pytest.mark.parametrize("jump", [{"table": [[0, 0], [5, 1]]}, "if(t > 5, 1, 0)"], ids=["table", "formula"])
def test_adapted_steps_resolve_a_jump_after_a_long_rest(run, jump):
    time = {"end": 5.2, "step": 1, "tolerance": 1e-4, "scheme": "bdf2"}
    result = run(BAR, set={"initial.head": 0, "boundary.ends.head": jump, "time": time})
    # By then only the first mode is left.
    expected = 1 - np.exp(-0.2 * DECAY) * np.sin(np.pi * result.centres[:, 0]) / (10 * np.sin(np.pi / 40))
    assert result.field("head") == pytest.approx(expected, abs=2e-3)
    assert result.summary["steps"] < 250


@pytest.mark.parametrize(
    ("time", "output", "expected"),
    [
        ({"end": 1, "step": 0.1}, {}, np.arange(11) / 10),
        ({"end": 0.9, "step": 0.3}, {"interval": 0.1}, np.arange(10) / 10),
        ({"end": 1, "step": 0.3333333333}, {}, [0, 1 / 3, 2 / 3, 1]),
        ({"end": 1, "step": 0.4}, {"times": [0.5, 0.8, 1]}, [0, 0.4, 0.5, 0.8, 1]),
        ({"end": 1, "step": 7}, {}, [0, 1]),
        ({"end": 70, "step": 0.07}, {"interval": 4.9}, np.arange(1001) * 0.07),
    ],
)
def test_steps_land_without_slivers(run, time, output, expected):
    history = run(BAR, set={"time": time, "output": output | {"fields": []}}).history
    assert history["time"] == pytest.approx(expected, abs=1e-9)
    assert history["time"][-1] == time["end"]


def test_times_that_differ_by_their_last_digits_are_one_landing(run):
    changes = {"boundary.ends.head": {"table": [[0, 0], ["1/3", 1]]}, "output.times": [0.3333333333, 0.9999999999]}
    result = run(BAR, set=changes | {"time": {"end": 1, "step": 0.5}})
    assert result.history["time"] == pytest.approx([0, 1 / 3, 0.5, 1], abs=1e-9)
    assert result.times == pytest.approx([0, 1 / 3, 1], abs=1e-9)
    assert result.history["ends.rate"][1] < 0 < result.history["ends.rate"][2]


SEASONS = """
    mesh = { cells = [4, 4], size = [400, 400], thickness = 10 }
    rock = { conductivity = "10 m/day", specific_storage = 1e-3 }
    initial = { head = 0 }
    boundary = [{ name = "river", on = "xmin", head = { table = "stage.csv", interpolation = "linear" } }]
    source = [{ name = "rain", recharge = { table = [[0, 2], ["10 day", 0]], unit = "mm/day", repeat = "50 day" } }]
    output = { times = [2020-02-29, 2021-07-04T12:00:00] }
    time = { start = 2020-01-01, end = 2022-01-01 }

    [[well]]
    name = "W"
    at = [250, 250]
    radius = 0.1
    rate = { table = [[2020-01-01, 0], [2020-06-01, -100], [2020-09-01, 0]], unit = "m3/day", repeat = "1 year" }
"""


@pytest.mark.parametrize("stepping", [{"step": "30 day"}, {"step": "30 day", "scheme": "bdf2"}, {"tolerance": 0.03}])
def test_steps_land_on_dated_and_repeated_schedules(run, tmp_path, stepping):
    (tmp_path / "stage.csv").write_text("date,stage (m)\n2019-12-01,0\n2020-03-15,1\n2023-01-01,-1\n")
    result = run(SEASONS, set={f"time.{key}": value for key, value in stepping.items()})
    history = result.history
    days = history["time"] / DAY
    for day in [74, 152, 244, 517.25, 609.25, *range(10, 731, 50), *range(50, 731, 50)]:
        assert np.abs(days - day).min() < 1e-9
    assert result.times / DAY == pytest.approx([0, 59, 550.5, 731])
    assert np.array_equal(history["W.rate"] < 0, (152 < days % 365.25) & (days % 365.25 <= 244))
    assert history["W.cumulative"][-1] == pytest.approx(-1e5 * 2 * 92, rel=1e-12)
    assert history["rain.cumulative"][-1] == pytest.approx(2 * 160000 * 150, rel=1e-12)
    entered = sum(history[f"{name}.cumulative"] for name in ["river", "rain", "W"])
    assert spread(entered, history["mass"] - history["mass"][0]) < 1e-7
    totals = {name: history[f"{name}.cumulative"][-1] for name in ["river", "rain", "W"]}
    assert result.summary["budget"] == pytest.approx(totals | {"storage": -entered[-1]}, rel=1e-6)


GAS = """
    mesh = { cells = [8, 8] }
    fluid = { density = 1, viscosity = 1, compressibility = 1 }
    rock = { porosity = 0.5, permeability = 10 }
    initial = { pressure = 0 }
    time = { end = 1, step = 0.15 }
"""


def test_a_failed_step_is_cut_and_tried_again(run):
    changes = {"rock.compressibility": 3, "source": [{"rate_per_volume": 30}], "solver.max_newton_iterations": 4}
    result = run(GAS, set=changes)
    history = result.history
    assert "that did not converge" in result.stdout
    assert history["dt"][1] < history["dt"].max() <= 0.15
    assert history["mean_pressure"] == pytest.approx(np.log1p(60 * history["time"]) / 4, rel=1e-7)


@pytest.mark.parametrize(
    ("sink", "where", "ranks"),
    [
        ({"source": [{"at": [0.3, 0.3], "rate": -1}]}, "cell 18", 3),
        ({"well": [{"name": "W", "at": [0.3, 0.3], "radius": 1e-3, "rate": -1}]}, 'well "W"', 1),
        ({"source": [{"rate_per_volume": -1}], "time.scheme": "bdf2", "time.tolerance": 1e-2}, "cell", 1),
    ],
)
def test_an_emptied_reservoir_says_where_and_why(run, sink, where, ranks):
    result = run(GAS, set=sink, status=1, ranks=ranks)
    assert result.stderr.count("error: ") == 1
    assert f"the density falls to zero in {where}" in result.stderr
    assert result.summary["status"] == "failed"
    # It holds enough for 0.5 s.
    assert 0.4 < result.history["time"][-1] <= 0.5
    assert result.times[-1] == result.history["time"][-1]
    assert result.history["mass"] == pytest.approx(0.5 - result.history["time"], abs=1e-7)


THIN = """
    mesh = { cells = [8, 8, 4], size = [1000, 1000, 40], distortion = "random" }
    rock = { conductivity = "1 m/day", specific_storage = 1e-4 }
    initial = { head = 40 }
    boundary = [{ on = "xmin", head = 41 }]
    time = { end = "2 day", step = "0.01 day" }
    solver.quadrature = "nonsymmetric"
"""


@pytest.mark.parametrize(("changes", "ranks"), [({}, 1), ({"time.scheme": "bdf2", "time.tolerance": 1e-3}, 3)])
def test_an_unstable_mode_ends_the_run(run, refuse, changes, ranks):
    """The non-symmetric rule has a mode here that grows e-fold in 20 minutes."""
    refuse(THIN, "unstable around cell", '"auto"', status=1, set=changes, ranks=ranks)


def test_the_last_step_is_watched_too(run, refuse):
    steps = run(THIN, status=1).summary["steps"]
    refuse(THIN, "unstable around cell", status=1, set={"time.end": steps * 0.01 * DAY})


def test_the_remedy_for_an_unstable_mode_works(run):
    assert run(THIN, set={"solver.quadrature": "auto"}).field("head") == pytest.approx(40.5, abs=0.6)


def test_a_run_stops_when_steady_but_not_before_its_last_change(run):
    changes = {
        "boundary.ends.head": {"table": [[0, 0], [10, 1]]},
        "time": {"end": 100, "step": 0.25, "stop_when_steady": 1e-6},
    }
    result = run(BAR, set=changes)
    assert 10 < result.summary["time"] < 20
    assert result.field("head") == pytest.approx(1, abs=1e-6)
