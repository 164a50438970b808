"""Conditions in cells and on inner faces, against closed forms."""

import meshio
import numpy as np
import pytest
from conftest import spread
from scipy.optimize import brentq

DAY = 86400
# A transmissivity of 100 m2/day, in a strip that is 50 m wide.
STRIP = """
mesh = { cells = [10, 1], size = [1000, 50], thickness = 10 }
rock.conductivity = "10 m/day"
time.steady = true
"""
# Its heads are all but level, so the rates of its conditions add up to nothing.
TANK = """
mesh = { cells = [4, 3, 2], size = [400, 300, 20] }
rock.conductivity = "1e9 m/day"
time.steady = true
"""
RAIN = {"name": "rain", "recharge": "1 mm/day"}


def rate(result, name):
    """In m3/day."""
    return result.history[f"{name}.rate"][-1] * DAY / 1000


@pytest.mark.parametrize("ranks", [1, 3])
def test_fixed_heads_hold_a_mound_and_take_its_recharge(run, ranks):
    fixed = {"name": "fixed", "where": "abs(x - 500) > 400", "head": "20 + x / 450"}
    result = run(STRIP, set={"source": [RAIN, {"at": [30, 30], "head": 99}, fixed]}, ranks=ranks)
    x = result.centres[:, 0]
    assert result.field("head") == pytest.approx(20 + x / 450 + 1e-3 / 200 * (x - 50) * (950 - x), abs=1e-7)
    assert rate(result, "fixed") == pytest.approx(-50)
    assert result.summary["mass_balance_error"] < 1e-8


@pytest.mark.parametrize(
    ("sources", "head"),
    [
        ([{"at": [50, 50, 5], "head": 30, "conductance": "60 m2/day"}], 32),
        ([{"where": "z > 10", "head": 25, "bottom": 25, "conductance": "10 m2/day"}], 26),
        ([{"along": [[0, 100], [300, 100], [400, 100]], "head": 30, "conductance": "0.1 m/day"}], 33),
        ([{"along": [[-400, -300], [400, 300], [400, 0]], "head": 30, "conductance": "0.05 m/day"}], 33),
        ([{"evaporation": "4 mm/day", "surface": 30, "depth": 2}], 28.5),
        # The river gives 10 m3/day from above its bottom, and the evaporation takes 60 in full.
        (
            [
                {"at": [50, 50, 5], "head": 50, "bottom": 49, "conductance": "10 m2/day"},
                {"evaporation": "0.5 mm/day", "surface": 21, "depth": 1},
                {"at": [50, 50, 5], "head": 22, "bottom": 22, "conductance": "35 m2/day"},
            ],
            24,
        ),
    ],
)
def test_conditions_add_up_to_balance_the_recharge(run, sources, head):
    result = run(TANK, set={"source": [RAIN, *sources]}, ranks=2)
    assert rate(result, "rain") == pytest.approx(120)
    assert result.field("head") == pytest.approx(head, abs=1e-5)
    assert result.summary["mass_balance_error"] < 1e-7


def test_recharge_enters_the_highest_active_cells_that_a_mask_takes(run, tmp_path):
    np.savetxt(tmp_path / "mask.txt", np.tile([1, 1, 1, 0], 6))
    settings = {
        "mesh.active": "z < 10 or x > 100",
        "rock.conductivity": "1 m/day",
        "source": [RAIN | {"where": {"file": "mask.txt"}}, {"name": "out", "at": [350, 50, 5], "head": 30}],
        "zone": [{"name": "low", "where": "z < 10"}, {"name": "high", "where": "z > 10"}],
        "output.fields": ["origin", "flux"],
    }
    result = run(TANK, set=settings, ranks=2)
    inflows = [result.budget[zone, "rain"][-1, 0] * DAY / 1000 for zone in ("low", "high")]
    assert inflows == pytest.approx([30, 60])
    assert result.budget["low", "out"][-1] * DAY / 1000 == pytest.approx([0, 90])
    assert result.rates("allocation.csv")["rain", "out"][-1, 1] * DAY / 1000 == pytest.approx(90)


def test_a_list_changes_its_cells_in_time_and_across_a_restart(run, tmp_path):
    (tmp_path / "fixed.csv").write_text("time (day),cell,head (m)\n0,0,10\n0,9,19\n2,0,10\n2,4,2\n")
    (tmp_path / "wells.csv").write_text("time (day),cell,rate (m3/day)\n1,7,30\n1,7,20\n3,,\n")
    settings = {
        "rock.specific_storage": 0,
        "initial.head": 10,
        "time": {"end": "4 day", "step": "10 day"},
        "output.every": 1,
        "source": [{"name": name, "list": f"{name}.csv"} for name in ("fixed", "wells")],
    }
    run(STRIP, set=settings | {"time.end": "2 day"}, output="out")
    result = run(STRIP, "--restart", set=settings, output="out", ranks=3)
    assert result.times / DAY == pytest.approx([0, 1, 2, 3, 4])
    # 50 m3/day need 1 m of head from one cell to the next.
    cell = np.arange(10)
    assert result.field("head", 1) == pytest.approx(10 + cell)
    assert result.field("head", 2) == pytest.approx(10 + cell + np.minimum(2 * cell, 7 * (9 - cell)) / 9)
    assert result.field("head", 3) == pytest.approx(np.interp(cell, [0, 4, 7], [10, 2, 5]))
    assert result.field("head", 4) == pytest.approx(np.interp(cell, [0, 4], [10, 2]))
    assert result.summary["mass_balance_error"] < 1e-8


def test_a_conductance_fills_a_tank_by_its_recursion(run):
    settings = {
        "rock.specific_storage": 1e-4,
        "initial.head": 30,
        "time": {"end": "4 day", "step": "1 day"},
        "source": [{"where": "x < 100", "head": {"table": [[0, 40], ["3 day", 20]]}, "conductance": "40 m2/day"}],
    }
    # The storage is 240 m2, and so is the conductance over a day: each step halves the difference.
    assert run(TANK, set=settings).field("head") == pytest.approx((38.75 + 20) / 2, abs=1e-5)


def write_river(path, shape, n=10):
    """A strip of 1000 m by 100 m, with `n` cells along it and a line of inner faces at x = 400."""
    x, y = np.meshgrid(np.linspace(0, 1000, n + 1), [0, 40, 100], indexing="ij")
    quads = np.array([[3 * i + j, 3 * i + j + 3, 3 * i + j + 4, 3 * i + j + 1] for i in range(n) for j in range(2)])
    line = 6 * n // 5 + np.array([[0, 1], [1, 2]])
    cells = quads if shape == "quad" else np.vstack([quads[:, :3], quads[:, [0, 2, 3]]])
    tags = {"gmsh:physical": [[1, 1], [2] * len(cells)], "gmsh:geometrical": [[1, 1], [2] * len(cells)]}
    mesh = meshio.Mesh(np.c_[x.ravel(), y.ravel(), 0 * x.ravel()], [("line", line), (shape, cells)])
    mesh.cell_data = tags
    meshio.write(path, mesh, "gmsh22", binary=False)


@pytest.mark.parametrize(
    ("shape", "leak", "at_river"),
    [
        ("triangle", {}, 22),
        ("quad", {}, 22),
        # The two sides have conductances of 25 and 50/3 m2/day, and the bed one of 25/3.
        ("quad", {"leakance": f"{1 / 120} 1/day"}, 12),
        ("quad", {"leakance": f"{1 / 120} 1/day", "bottom": 17}, 11),
    ],
)
def test_a_river_on_inner_faces(run, tmp_path, shape, leak, at_river):
    write_river(tmp_path / "river.msh", shape)
    settings = {
        "mesh": {"file": "river.msh", "thickness": 10},
        "boundary": [
            {"name": "ends", "on": ["xmin", "xmax"], "head": 10},
            {"name": "river", "on": 1, "head": 22} | leak,
        ],
        "output.fields": ["head", "flux", "origin"],
    }
    one, many = (run(STRIP, set=settings, ranks=ranks) for ranks in (1, 4))
    assert one.field("head") == pytest.approx(np.interp(one.centres[:, 0], [0, 400, 1000], [10, at_river, 10]))
    assert spread(one.field("head"), many.field("head")) < 1e-6
    assert rate(many, "river") == pytest.approx((at_river - 10) * 125 / 3)
    assert many.rates("allocation.csv")["river", "ends"][-1, 1] * DAY / 1000 == pytest.approx(rate(many, "river"))


UNCONFINED = {
    "mesh": {"file": "river.msh", "thickness": 50},
    "rock.water_table": True,
}


@pytest.mark.parametrize(
    ("shape", "ends", "river", "leakance", "bottom"),
    [
        ("quad", (10, 10), 22, 0.01, None),
        ("quad", (25, 15), 12, 0.03, None),
        ("triangle", (25, 15), 12, 0.03, None),
        ("quad", (25, 8), 15, 1000, None),
        ("quad", (10, 10), 22, 0.01, 19),
    ],
    ids=["loses", "gains", "gains on triangles", "is all but fixed", "is perched"],
)
def test_a_leak_on_inner_faces_under_a_water_table(run, tmp_path, shape, ends, river, leakance, bottom):
    # Dupuit's h² is straight on each side. The faces leak as high as the water stands upstream.
    def leaked(head):
        return leakance * max(head, river) * (river - max(head, bottom or 0))

    at_river = brentq(lambda h: leaked(h) - 5 * (h**2 - ends[0] ** 2) / 400 - 5 * (h**2 - ends[1] ** 2) / 600, 1, 30)
    write_river(tmp_path / "river.msh", shape, 200)
    leak = {"name": "river", "on": 1, "head": river, "leakance": f"{leakance} 1/day"}
    sides = [{"on": "xmin", "head": ends[0]}, {"on": "xmax", "head": ends[1]}]
    settings = UNCONFINED | {"boundary": [*sides, leak | ({"bottom": bottom} if bottom else {})]}
    one, many = (run(STRIP, set=settings, ranks=ranks) for ranks in (1, 4))
    squares = np.interp(one.centres[:, 0], [0, 400, 1000], np.square([ends[0], at_river, ends[1]]))
    assert one.field("head") == pytest.approx(np.sqrt(squares), rel=0.003)
    assert rate(one, "river") == pytest.approx(100 * leaked(at_river), rel=0.01)
    assert spread(one.field("head"), many.field("head")) < 1e-6
    assert one.summary["newton_iterations"] <= 12 and one.summary["mass_balance_error"] < 1e-7


def test_a_leak_at_the_foot_of_a_dry_cliff_leaves_the_water_at_rest(run, tmp_path):
    write_river(tmp_path / "river.msh", "quad")
    leak = {"name": "river", "on": 1, "head": 12, "leakance": "1 1/day"}
    settings = {"rock.cell_bottom": "30 * (x > 400)", "boundary": [{"on": "xmin", "head": 12}, leak]}
    result = run(STRIP, set=UNCONFINED | settings)
    assert result.field("head") == pytest.approx(np.where(result.centres[:, 0] > 400, 30, 12), abs=1e-5)
    assert rate(result, "river") == pytest.approx(0, abs=1e-4)


def test_a_confined_head_below_its_floor_gets_a_warning(run):
    well = {"at": [250, 150, 15], "rate": "-2000 m3/day"}
    settings = {"rock.conductivity": "1 m/day", "boundary": [{"on": "xmin", "head": 18}], "source": [well]}
    (warning,) = run(TANK, set=settings, ranks=2).summary["warnings"]
    assert "rock.water_table" in warning and "(250, 150, 15)" in warning
    # Drawdowns are no elevations.
    assert run(TANK, set=settings | {"boundary.1.head": 0}).summary["warnings"] == []


@pytest.mark.parametrize(
    ("source", "words"),
    [
        ({"along": [[500, 0], [600, 10]], "head": 1}, "must pass over the mesh"),
        ({"where": "z < 10", "recharge": "1 mm/day"}, "highest cell"),
        ({"where": "z < 10", "head": 1, "conductance": "x - 100"}, "conductance is negative"),
        ({"where": "z < 10", "head": 1, "bottom": 0}, "add `conductance`"),
        ({"list": "far.csv"}, "far.csv: line 3: the mesh has no active cell 24"),
    ],
)
def test_refusals(refuse, tmp_path, source, words):
    (tmp_path / "far.csv").write_text("cell,head\n23,1\n24,1\n")
    refuse(TANK, "source", words, set={"source": [source]}, ranks=2)


def test_more_than_a_river_can_give_is_refused(refuse):
    river = {"at": [50, 50, 5], "head": 50, "bottom": 49, "conductance": "10 m2/day"}
    refuse(TANK, "no solution", "`bottom`", set={"source": [river, {"at": [350, 50, 5], "rate": "-11 m3/day"}]})
