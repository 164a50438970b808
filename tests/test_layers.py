"""Rock that follows its layers, barriers on inner faces, and two-point fluxes, against resistances in series."""

import numpy as np
import pytest
from conftest import ROOT, spread

DIPPING = ROOT / "tests/hard/dipping-layer.toml"

# Each metre of this bar has a resistance of 1, and 12 Pa drive the flow.
BAR = """
    mesh = { cells = [6, 3, 2], size = [6, 1, 1] }
    fluid = { density = 1, viscosity = 1 }
    rock = { porosity = 0.2, permeability = 1 }
    boundary = [{ name = "in", on = "xmin", pressure = 12 }, { on = "xmax", pressure = 0 }]
    time.steady = true
"""
ACROSS = [[3, -1], [3, 2]]


def rate(result, name="in"):
    return result.history[f"{name}.rate"][-1]


def test_anisotropy_follows_a_dipping_layer_on_request_and_warns_otherwise(run):
    along = run(DIPPING, set={"rock.axes": "layers"})
    assert rate(along, "inlet") == pytest.approx(1.0, rel=0.015) and along.summary["warnings"] == []
    level = run(DIPPING)
    (warning,) = level.summary["warnings"]
    assert 'rock.axes = "layers"' in warning and rate(level, "inlet") == pytest.approx(0.255, rel=0.01)
    assert run(DIPPING, set={"mesh.map": ["x", "y", "z - 0.01 * x"]}).summary["warnings"] == []


@pytest.mark.parametrize("shape", ["quad", "hex", "wedge"])
def test_a_turned_bar_has_the_permeability_along_its_layer(run, shape):
    flat = shape == "quad"
    turned = ["0.8*x + 0.6*y", "0.8*y - 0.6*x"] if flat else ["0.8*x + 0.6*z", "y", "0.8*z - 0.6*x"]
    along = "0.8*x - 0.6*" + ("y" if flat else "z")
    changes = {
        "mesh": {"cells": [6, 2] if flat else [6, 2, 2], "size": [6, 1] if flat else [6, 1, 1], "map": turned},
        "mesh.shape": shape,
        "rock": {"porosity": 0.2, "permeability": [3, 0.01] if flat else [3, 2, 0.01], "axes": "layers"},
        "rock.net_to_gross": 0.5,
        "boundary": [
            {"name": "in", "where": f"{along} < 1e-6", "pressure": 12},
            {"where": f"{along} > 5.999", "pressure": 0},
        ],
    }
    result = run(BAR, set=changes, ranks=2)
    assert rate(result) == pytest.approx(0.5 * 3 * 2, rel=1e-7)
    assert result.summary["pore_volume"] == pytest.approx(0.5 * 0.2 * 6)


def test_the_net_share_leaves_the_flow_across_the_layers_alone(run, refuse):
    upwards = [{"name": "in", "on": "zmin", "pressure": 12}, {"on": "zmax", "pressure": 0}]
    assert rate(run(BAR, set={"rock.net_to_gross": 0.25, "boundary": upwards})) == pytest.approx(72)
    refuse(BAR, "net_to_gross", "from 0 to 1", set={"rock.net_to_gross": "x"})


def test_layer_axes_are_refused_on_tetrahedra(refuse):
    refuse(BAR, "rock.axes", "tetrahedron", '"global"', set={"mesh.shape": "tet", "rock.axes": "layers"})


@pytest.mark.parametrize("flux", ["multipoint", "two-point"])
@pytest.mark.parametrize("multiplier", [0.01, 1, 4])
def test_a_multiplier_scales_the_transmissibility_of_its_faces(run, flux, multiplier):
    barrier = {"name": "F", "along": ACROSS, "multiplier": multiplier}
    result = run(BAR, set={"barrier": [barrier], "solver.flux": flux}, ranks=2)
    assert rate(result) == pytest.approx(12 / (5 + 1 / multiplier), rel=1e-7)
    assert rate(result, "F") == pytest.approx(rate(result), rel=1e-7)


@pytest.mark.parametrize(
    "mesh",
    [
        {"shape": "tet"},
        {"shape": "wedge"},
        {"cells": [6, 3], "size": [6, 1], "shape": "tri"},
        # The plane x = 3 stays, while the cells on one or both sides become general.
        {
            "cells": [6, 3, 8],
            "map": ["x", "y", "z + 0.11 * sin(8*pi*z + 1.5) * sin(pi*z)^2 * cos(3*pi*y) * (x > 3.5) * cos(pi*x) / 3"],
        },
        {"cells": [6, 4, 8], "map": ["x + 0.45 * sin(pi*y) * cos(8*pi*z) * (abs(abs(x - 3) - 1) < 0.1)", "y", "z"]},
    ],
)
def test_a_leakance_is_a_resistance_in_series_on_any_cells(run, mesh):
    sides = [{"name": "west", "where": "x < 3", "porosity": 0.3}, {"name": "east", "where": "x > 3", "porosity": 0.1}]
    barrier = {"name": "F", "between": ["east", "west"], "leakance": 9.80665 / 10}
    changes = {f"mesh.{key}": value for key, value in mesh.items()} | {"region": sides, "barrier": [barrier]}
    result = run(BAR, set=changes, ranks=3)
    assert rate(result) == pytest.approx(12 / 16, rel=1e-6)
    assert rate(result, "F") == pytest.approx(-12 / 16, rel=1e-6)


def test_barriers_on_one_face_add_and_one_of_zero_parts_the_mesh(run, refuse):
    both = [{"along": ACROSS, "multiplier": 0.5}, {"along": ACROSS, "leakance": 9.80665 / 5}]
    assert rate(run(BAR, set={"barrier": both})) == pytest.approx(1)
    # A line through the centres of cells leaves no gap.
    sealed = {
        "barrier": [{"along": [[1.5, -1 / 6], [5.5, 7 / 6]], "multiplier": 0}],
        "rock.anisotropy": [[2, 1, 0], [1, 2, 0], [0, 0, 1]],
    }
    result = run(BAR, set=sealed, ranks=2)
    assert set(np.round(result.field("pressure"), 6)) == {0, 12}
    closed_off = {"boundary": [{"on": "xmin", "pressure": 12}, {"on": "xmax", "rate": -1}]}
    refuse(BAR, "cut-off part", set=sealed | closed_off)


def test_a_barrier_on_a_group_of_faces_counts_its_rate_towards_greater_x(run, tmp_path):
    nodes = "".join(f"{1 + i + 3 * j} {3 * i} {j} 0\n" for j in (0, 1) for i in (0, 1, 2))
    elements = "1 1 2 1 1 2 5\n2 3 2 2 1 1 2 5 4\n3 3 2 2 1 2 3 6 5\n"
    (tmp_path / "fault.msh").write_text(
        f'$MeshFormat\n2.2 0 8\n$EndMeshFormat\n$PhysicalNames\n1\n1 1 "fault"\n$EndPhysicalNames\n'
        f"$Nodes\n6\n{nodes}$EndNodes\n$Elements\n3\n{elements}$EndElements\n"
    )
    changes = {
        "mesh": {"file": "fault.msh", "refine": 1},
        "barrier": [{"name": "F", "on": "fault", "leakance": 9.80665 / 6}],
    }
    assert rate(run(BAR, set=changes, ranks=2), "F") == pytest.approx(1)


@pytest.mark.parametrize(
    ("barrier", "words"),
    [
        ({"along": [[30, 0], [30, 1]], "multiplier": 0.1}, ["selects no inner face", "metres"]),
        ({"along": ACROSS}, ["multiplier", "leakance"]),
        ({"multiplier": 0.1}, ["say where"]),
        ({"along": ACROSS, "multiplier": -1}, ["multiplier"]),
        ({"on": "F1", "multiplier": 0.1}, ["no group of faces"]),
        ({"between": ["sand", "shale"], "multiplier": 0.1}, ["no group of cells"]),
    ],
)
def test_a_barrier_that_cannot_be_placed_is_refused(refuse, barrier, words):
    refuse(BAR, *words, set={"barrier": [barrier]})


def test_two_point_fluxes_are_the_method_on_bricks_and_eclipses_formula_on_sheared_cells(run):
    rough = {
        "rock.permeability": {"lognormal": {"median": 1, "variance": 2, "range": 1}},
        "fluid.gravity": [0, 0, -1],
        "well": [{"name": "W", "at": [2.5, 0.5], "radius": 1e-3, "rate": -1}],
    }
    multipoint, two_point = (run(BAR, set=rough | {"solver.flux": flux}) for flux in ("multipoint", "two-point"))
    assert spread(multipoint.field("pressure"), two_point.field("pressure")) < 1e-7
    assert spread(multipoint.field("velocity"), two_point.field("velocity")) < 1e-6
    # Each half of a cell has A·d / |d|² = 0.5 / (0.5² + 0.25²).
    sheared = run(BAR, set={"mesh.map": ["x", "y", "z + 0.5*x"], "solver.flux": "two-point"})
    assert rate(sheared) == pytest.approx(12 * 1.6 / 12, rel=1e-7)
