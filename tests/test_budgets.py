"""budget.csv and zones: inflow and outflow apart, against closed forms and against the history."""

import shutil

import numpy as np
import pytest
from conftest import ROOT, program

DAY = 86400

THROUGH_FLOW = """
    mesh = { cells = [20, 20], size = [1000, 1000], thickness = 20 }
    rock.conductivity = "10 m/day"
    boundary = [{ name = "chd", on = ["xmin", "xmax"], head = "20 - 0.01*x" }]
    time.steady = true
"""

# Two layers at different heads, an idle well through both, a river, and recharge that changes its sign.
BUSY = """
    mesh = { cells = [6, 5, 4], size = [600, 500, 40], distortion = "random" }
    rock = { conductivity = "5 m/day", anisotropy = [1, 1, 0.001], specific_storage = 1e-4 }
    initial.head = 50
    output.every = 2
    time = { end = "2 day", step = "0.5 day" }
    boundary = [
        { name = "=low, west", on = "xmin", where = "z < 20", head = 52 },
        { name = "river", on = "top", where = "x > 400", head = 49, leakance = "0.01 1/day", bottom = 48.5 },
        { on = "ymax", flux = { formula = "x - 250", unit = "mm/year" } },
    ]
    well = [
        { name = "idle", at = [150, 250], radius = 0.1, rate = 0 },
        { name = "pump", at = [450, 150], radius = 0.1, rate = "-100 m3/day" },
    ]
    zone = [{ name = "upper", where = "z > 20" }, { name = "east", where = "x > 400" }]
    [[source]]
    name = "storage"
    where = "z > 30"
    rate_per_volume = { formula = "1e-9 * (y - 200) * (1 + t / 1e5)", unit = "kg/m3/s" }
"""


def assert_closed(result):
    budget, history = result.budget, result.history
    scale = max(rates.max() for rates in budget.values())
    assert min(rates.min() for rates in budget.values()) >= 0
    zones = {zone for zone, _ in budget}
    for zone in zones:
        net = sum(rates[:, 0] - rates[:, 1] for (own, _), rates in budget.items() if own == zone)
        assert np.abs(net).max() < 1e-7 * scale, zone
    for (zone, term), rates in budget.items():
        if term in zones:
            assert np.array_equal(rates, budget[term, zone][:, ::-1])
        elif zone == "all":
            parts = sum(budget.get((part, term), 0) for part in zones - {"all"})
            np.testing.assert_allclose(parts, rates, rtol=0, atol=1e-12 * scale)
            column = f"{term}.rate" if f"{term}.rate" in history else f"{term.strip('()')}_rate"
            np.testing.assert_allclose(rates[:, 0] - rates[:, 1], history[column], rtol=0, atol=1e-10 * scale)


def test_a_through_flow_shows_in_and_out(run):
    result = run(THROUGH_FLOW)
    assert set(result.budget) == {("all", "chd"), ("all", "storage")}
    assert result.budget["all", "chd"][0] == pytest.approx([2000 * 1000 / DAY] * 2, rel=1e-8)


def test_zones_have_their_share_of_a_uniform_flow(run):
    zones = [{"name": "west", "where": "x < 600"}, {"name": "south", "where": "y < 250"}]
    result, rate = run(THROUGH_FLOW, ranks=3, set={"zone": zones}), 2000 * 1000 / DAY
    expected = {
        ("west", "chd"): [0.75, 0],
        ("west", "rest"): [0, 0.75],
        ("west", "south"): [0, 0],
        ("south", "chd"): [0.25, 0.25],
        ("rest", "chd"): [0, 0.75],
    }
    for key, shares in expected.items():
        assert result.budget[key][0] / rate == pytest.approx(shares, abs=1e-7), key
    assert [result.history[f"{zone}.mean_head"][0] for zone in ("west", "south")] == pytest.approx([17, 15])
    assert result.history["west.mass"][0] == pytest.approx(600 * 750 * 20 * 0.25 * 1000)
    assert_closed(result)


@pytest.mark.parametrize("scheme", ["backward-euler", "bdf2"])
def test_each_zone_closes_on_any_ranks_and_through_a_restart(run, scheme):
    whole = run(BUSY, set={"time.scheme": scheme})
    assert_closed(whole)
    assert whole.budget["all", "idle"][-1].min() > 0.01, "the idle well joins the two layers"
    run(BUSY, ranks=5, set={"time.scheme": scheme, "time.end": "1 day"}, output="parts")
    parts = run(BUSY, "--restart", ranks=2, set={"time.scheme": scheme}, output="parts")
    assert_closed(parts)
    program("compare", whole.folder, parts.folder)
    totals = {
        (entry["zone"], entry["term"]): entry["inflow"] - entry["outflow"] for entry in parts.summary["exchanges"]
    }
    assert totals["all", "river"] == pytest.approx(whole.history["river.cumulative"][-1], rel=1e-6)
    lost = -np.diff(whole.history["east.mass"][[0, -1]])[0]
    assert totals["east", "(storage)"] == pytest.approx(lost, rel=1e-6)


def test_compare_sees_a_changed_budget_and_excuses_a_missing_one(run, tmp_path):
    first = run(THROUGH_FLOW).folder
    second = shutil.copytree(first, tmp_path / "copy")
    (second / "budget.csv").write_text("time,zone,term,inflow,outflow\n0,all,chd,0,0\n0,all,storage,0,0\n")
    assert "budget.csv" in program("compare", first, second, status=1).stdout
    (second / "budget.csv").unlink()
    program("compare", first, second)


def test_a_run_of_the_release_gets_a_budget_from_its_checkpoint_on(run, tmp_path):
    shutil.copytree(ROOT / "tests/stored/format-1", tmp_path / "old")
    result = run(ROOT / "tests/stored/depletion.toml", "--restart", output="old")
    totals = {entry["term"]: entry["inflow"] - entry["outflow"] for entry in result.summary["exchanges"]}
    assert totals["producer"] == pytest.approx(result.summary["budget"]["producer"], rel=1e-12)
    rates = result.budget["all", "producer"]
    assert 0 < len(rates) < len(result.history["time"])
    assert rates[:, 0] - rates[:, 1] == pytest.approx(result.history["producer.rate"][-len(rates) :])


@pytest.mark.parametrize(
    ("zones", "words"),
    [
        ([{"name": "a", "where": "x < 0"}], "selects no active cell"),
        ([{"name": "a", "where": "x < 100"}, {"name": "b", "where": "x < 200"}], "later zones take all"),
        ([{"name": "all", "where": "x < 100"}], "choose another name"),
        ([{"name": "chd", "where": "x < 100"}], "is a name already"),
        ([{"name": "a", "on": "FIPNUM=2"}], "no group of cells"),
        ([{"name": "a"}], "say where it applies"),
    ],
)
def test_a_bad_zone_is_refused(refuse, zones, words):
    refuse(THROUGH_FLOW, words, set={"zone": zones})


def test_a_budget_of_the_users_is_not_replaced(refuse, tmp_path):
    (tmp_path / "out").mkdir()
    (tmp_path / "out/budget.csv").write_text("item,cost\n")
    refuse(THROUGH_FLOW, "budget.csv was not written by mfmfe-par", output="out")
