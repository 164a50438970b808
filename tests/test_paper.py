"""The paper's tables and five-spots, and its orders on the other shapes."""

import csv
import subprocess
import sys

import numpy as np
import pytest
from conftest import BINARY, CASES, ENVIRONMENT, ROOT
from PIL import Image
from test_converge import NORMS, converge, errors, rates

ORDERS = [1, 2, 1, 1]
# The paper's pressure is linear in time, so one step has the errors of all nineteen.
ONE_STEP = {"time.step": 1.9}


def published(name, cells):
    with open(CASES / "paper/published.csv", newline="") as file:
        [row] = [row for row in csv.DictReader(file) if (row["case"], int(row["cells_a_side"])) == (name, cells)]
    return [float(row[norm]) for norm in NORMS]


def finest_two(folder, name, **settings):
    """N = 128 and 256."""
    return converge(
        folder, CASES / f"paper/{name}.toml", 2, ranks=2, set=ONE_STEP | {"mesh.cells": [128, 128]} | settings
    )


def test_table_1(tmp_path):
    coarse = converge(tmp_path, CASES / "paper/smooth.toml", 3, ranks=3)
    for level, tolerance in enumerate([0.02, 0.005, 0.002]):
        assert errors(coarse, level) == pytest.approx(published("smooth", 16 << level), rel=tolerance)
    fine = finest_two(tmp_path, "smooth")
    for level in range(2):
        assert errors(fine, level) == pytest.approx(published("smooth", 128 << level), rel=0.002)


def test_table_2(tmp_path):
    found = rates(finest_two(tmp_path, "kershaw"))
    assert found[:3] == pytest.approx(ORDERS[:3], abs=0.1)
    assert 0.9 <= found[3] <= 1.15


@pytest.mark.parametrize("name, tolerance", [("random-symmetric", 0.005), ("random-nonsymmetric", 0.021)])
def test_tables_3_and_4(tmp_path, name, tolerance):
    table = finest_two(tmp_path, name)
    assert errors(table) == pytest.approx(published(name, 256), rel=tolerance)
    assert ("the symmetric rule on rough cells" in table["stdout"]) == (name == "random-symmetric")


@pytest.mark.parametrize("distortion", ["none", "smooth", "kershaw", "random"])
def test_auto_converges(tmp_path, distortion):
    table = finest_two(tmp_path, "smooth", **{"mesh.distortion": distortion, "solver.quadrature": "auto"})
    assert (rates(table) > np.array(ORDERS) - 0.1).all()


@pytest.mark.parametrize(
    "shape, distortion, rule, cells",
    [
        ("quad", "random", "auto", [32, 32]),
        ("tri", "random", "auto", [16, 16]),
        ("hex", "smooth", "symmetric", [12, 12, 12]),
        ("hex", "smooth", "auto", [12, 12, 12]),
        ("hex", "random", "auto", [8, 8, 8]),
        ("tet", "random", "auto", [6, 6, 6]),
        ("wedge", "random", "auto", [8, 8, 8]),
    ],
)
def test_orders_with_gravity_and_twofold_density(tmp_path, shape, distortion, rule, cells):
    case = CASES / ("orders/plane.toml" if len(cells) == 2 else "orders/solid.toml")
    settings = {"mesh.shape": shape, "mesh.distortion": distortion, "solver.quadrature": rule, "mesh.cells": cells}
    assert rates(converge(tmp_path, case, 2, ranks=2, set=settings)) == pytest.approx(ORDERS, abs=0.1)


@pytest.mark.parametrize("scheme, order", [("backward-euler", 1), ("bdf2", 2)])
def test_order_in_time(tmp_path, scheme, order):
    table = converge(tmp_path, CASES / "orders/time.toml", 2, "--refine", "time", ranks=2, set={"time.scheme": scheme})
    assert rates(table)[1:] == pytest.approx([order] * 3, abs=0.05)


@pytest.mark.parametrize("shape, test", [("tri", "x < 0.5"), ("quad", "x <= 0.5")])
def test_orders_across_a_jump_in_the_rock(tmp_path, shape, test):
    settings = {
        "mesh": {"cells": [16, 16], "shape": shape},
        "fluid": {"density": 1, "viscosity": 1},
        "rock.permeability": 1,
        "region": [{"where": "x > 0.5", "permeability": 100}],
        "exact.pressure": f"if({test}, 1, 0.01) * sin(3*x - 1.5) * cos(2*y)",
        "time": {"steady": True},
    }
    table = converge(tmp_path, CASES / "orders/plane.toml", 2, ranks=2, set=settings)
    assert rates(table) == pytest.approx(ORDERS, abs=0.1)


# The maximum, minimum and mean of a separate serial implementation of the paper.
@pytest.mark.parametrize(
    "name, expected", [("constant", [0.24960, -0.18628, 0.021339]), ("piecewise", [0.073329, -0.18769, 0.0065023])]
)
def test_five_spot(run, name, expected):
    result = run(CASES / f"paper/five-spot-{name}.toml", ranks=3)
    pressure = result.field("pressure")
    assert [pressure.max(), pressure.min(), pressure.mean()] == pytest.approx(expected, rel=5e-5)
    assert result.summary["status"] == "finished" and result.summary["time"] < 0.1


def test_the_script_makes_every_table_and_figure(tmp_path):
    line = [sys.executable, ROOT / "scripts/paper.py", "--levels=2", "--members=4", "--program", BINARY, "-o", tmp_path]
    subprocess.run(line, env=ENVIRONMENT, check=True, timeout=600)
    tables = (tmp_path / "tables.md").read_text(encoding="utf-8")
    assert all(f"Table {number}" in tables for number in range(1, 5)) and "nan" not in tables
    fields = [line.split("|")[3:-1] for line in tables.splitlines() if line.startswith(("| 2D", "| 3D"))]
    assert np.array(fields, dtype=float) == pytest.approx(np.ones((6, 4)), abs=0.1)
    spreads = np.array([line.split("|")[2:-1] for line in tables.splitlines() if line.startswith("| (")], dtype=float)
    # The source is above the sides' pressure of 0, the sink below it, and a variance of 3 spreads more than one of 1.
    assert (np.sign(spreads) == [1, 1, -1, 1]).all() and spreads[2:, 1::2].sum() > spreads[:2, 1::2].sum()
    for name in ("meshes", "five-spot-tensors", "five-spot-matern", "five-spot", "five-spot-spread"):
        assert np.asarray(Image.open(tmp_path / f"{name}.png").convert("L")).std() > 20
