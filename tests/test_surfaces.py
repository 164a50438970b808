"""Layers between surfaces, over a plan of any cells."""

import meshio
import numpy as np
import polyhedra
import pytest
from conftest import spread
from vtkmodules.util.numpy_support import vtk_to_numpy
from vtkmodules.vtkFiltersVerdict import vtkCellSizeFilter
from vtkmodules.vtkIOHDF import vtkHDFReader

CASE = """
[mesh]
cells = [4, 3]
surfaces = ["1 + 0.1 * x", "0.5 - 0.2 * y", 0]
divisions = [1, 2]

[rock]
conductivity = 1

[[boundary]]
on = "all"
head = "x + 2 * y - 3 * z"

[time]
steady = true
"""
PLANS = {
    "quadrilaterals": {},
    "mirrored": {"mesh.map": ["x", "1 - y"]},
    "triangles": {"mesh.shape": "tri"},
    "voronoi": lambda: polyhedra.voronoi(4, 2),
    "quadtree": lambda: polyhedra.tree(4, 2),
}


def plan(name, folder):
    """The overrides for a plan of the unit square."""
    if not callable(PLANS[name]):
        return PLANS[name]
    PLANS[name]().save(folder / "plan.vtu")
    return {"mesh": {"file": "plan.vtu", "surfaces": ["1 + 0.1 * x", "0.5 - 0.2 * y", 0], "divisions": [1, 2]}}


def raster(path, values, low, size):
    rows = "\n".join(" ".join(map(str, row)) for row in values[::-1])
    path.write_text(
        f"ncols {values.shape[1]}\nnrows {len(values)}\nxllcorner {low}\nyllcorner {low}\ncellsize {size}\n"
        f"NODATA_value -9999\n{rows}\n"
    )
    return {"file": path.name}


@pytest.mark.parametrize("name", PLANS)
def test_a_linear_head_is_exact_in_the_volume_between_the_surfaces(run, tmp_path, name):
    result = run(CASE, set=plan(name, tmp_path), ranks=3)
    assert result.summary["volume"] == pytest.approx(1.05, rel=1e-12)
    assert np.array_equal(result.field("input_cell"), np.arange(result.summary["cells"]))
    assert np.abs(result.field("velocity") - [-1, -2, 3]).max() < 1e-5
    elevations = result.centres[:, 2].reshape(3, -1)
    assert (np.diff(elevations, axis=0) < 0).all()

    reader, sizes = vtkHDFReader(file_name=str(result.folder / "solution.vtkhdf")), vtkCellSizeFilter()
    volumes = vtk_to_numpy((reader >> sizes)().GetCellData().GetArray("Volume")).reshape(3, -1)
    assert volumes.sum(axis=1) == pytest.approx([0.65, 0.2, 0.2], rel=1e-6)


@pytest.mark.parametrize("name", ["quadrilaterals", "triangles", "voronoi"])
def test_water_crosses_where_a_layer_pinches_out(run, tmp_path, name):
    settings = plan(name, tmp_path) | {"mesh.surfaces": [1, "0.5 + max(0, 0.5 - x)/2", 0.5, 0], "mesh.divisions": 1}
    one, three = (run(CASE, set=settings, ranks=ranks) for ranks in (1, 3))
    assert "of no volume" in one.stdout and one.summary["volume"] == pytest.approx(1)
    assert np.abs(one.field("velocity") - [-1, -2, 3]).max() < 1e-5
    assert spread(one.field("head"), three.field("head")) < 1e-6


def test_groups_and_arrays_of_the_plan_go_through_all_layers(run, tmp_path):
    points = [(x, y, 0) for y in (0, 1) for x in (0, 1, 2)]
    cells = [("quad", [[0, 1, 4, 3], [1, 2, 5, 4]]), ("line", [[0, 3], [2, 5]])]
    data = {"zone": [[1, 2], [3, 4]], "k": [[1.5, 4.5], [0.5, 0.5]]}
    meshio.write(tmp_path / "plan.vtu", meshio.Mesh(points, cells, cell_data=data))
    case = """
        mesh = { file = "plan.vtu", surfaces = [3, 1, 0], divisions = [2, 1] }
        rock.conductivity = { name = "k" }
        region = [{ on = "layer=2", conductivity = { name = "k", scale = 10 } }]
        boundary = [{ name = "in", on = "zone=3", head = 1 }, { on = "zone=4", head = 0 }]
        zone = [{ name = "east", on = "zone=2" }]
        time.steady = true
    """
    result = run(case, ranks=2)
    assert result.history["in.rate"] == pytest.approx(1000 * (2 + 10) / (1 / 1.5 + 1 / 4.5))
    assert result.history["east.mass"] == pytest.approx(3 * 0.25 * 1000)


def test_a_file_may_have_a_value_for_each_cell_or_for_each_column(run, tmp_path):
    values = np.random.default_rng(1).uniform(0.1, 0.3, (3, 3, 4))
    for name, array in (("cells", values), ("columns", values[0])):
        np.save(tmp_path / f"{name}.npy", array)
        result = run(CASE, set={"rock.porosity": {"file": f"{name}.npy"}}, ranks=2)
        assert np.array_equal(result.field("porosity"), np.broadcast_to(array, values.shape).ravel())


def test_surfaces_from_rasters_and_arrays(run, tmp_path):
    def plane(x, y):
        return 2 + 0.3 * x - 0.4 * y

    np.save(tmp_path / "vertices.npy", plane(*np.meshgrid(np.linspace(0, 1, 5), np.linspace(0, 1, 4))))
    np.save(tmp_path / "cells.npy", np.tile([0.0, 0.2, 0.4, 0.6], (3, 1)))
    pixels = -0.15 + 0.3 * np.arange(5)
    top = raster(tmp_path / "top.asc", 1 + plane(*np.meshgrid(pixels, pixels)), -0.3, 0.3)
    result = run(CASE, set={"mesh.surfaces": [top, {"file": "vertices.npy"}, {"file": "cells.npy"}]}, ranks=2)
    x, y, z = result.array("Points").reshape(5 - 1, -1, 3).transpose(2, 0, 1)
    assert z[:2] == pytest.approx(plane(x[:2], y[:2]) + [[1], [0]])
    assert z[3] == pytest.approx(np.tile([0, 0.1, 0.3, 0.5, 0.6], 4))


def test_only_active_cells_need_sound_surfaces(run, refuse, tmp_path):
    half = raster(tmp_path / "half.asc", np.array([[2, 2, -9999, -9999]] * 4), 0, 0.25)
    for top, words in (
        (half, "surface 1 has no value at (0.75, 0)"),
        ("1.2 - x", "surface 2 is at 0.5 m at (0.75, 0)"),
    ):
        surfaces = {"mesh.surfaces": [top, 0.5, 0]}
        refuse(CASE, "mesh.surfaces", words, "mesh.active", set=surfaces, ranks=2)
        assert run(CASE, set=surfaces | {"mesh.active": "x < 0.5"}, ranks=2).summary["cells"] == 18


def test_a_well_counts_its_layers_from_the_top(run):
    well = {"name": "W", "cells": [2, 2, 1, 1], "radius": 0.001, "rate": "1 m3/s"}
    heads = run(CASE, set={"well": [well], "boundary.1.head": 0}).field("head")
    assert heads.argmax() == 5


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"mesh.cells": [2, 2, 2]}, "layers need a 2D plan"),
        ({"mesh.surfaces": [1]}, "at least two elevations"),
        ({"mesh.divisions": [1, 2, 3]}, "for each layer, 2 in all"),
        ({"mesh.thickness": 2}, "the `surfaces` give the thickness"),
        ({"mesh.surfaces": [0, 1, 2]}, "from the top down"),
        ({"mesh.surfaces": [1, 1, 1]}, "no cell has any volume"),
        ({"mesh.size": [1, 1, 1]}, "the plan is 2D"),
        ({"probe": [{"name": "P", "at": [0.5, 0.5]}]}, "the mesh is 3D"),
    ],
)
def test_refusals(refuse, settings, words):
    refuse(CASE, words, set=settings)


def test_periods_set_the_steps(run, refuse):
    settings = {"time": {"periods": [[7, 3, 2], ["1 min", 2]]}, "rock.specific_storage": 1, "initial.head": 0}
    assert run(CASE, set=settings).history["time"] == pytest.approx([0, 1, 3, 7, 37, 67])
    assert run(CASE, set=settings | {"time.end": 5}).history["time"] == pytest.approx([0, 1, 3, 5])
    refuse(CASE, "after the last of the `periods`", set=settings | {"time.end": 68})


def test_a_barrier_from_a_list_of_cells(run, refuse, tmp_path):
    case = """
        mesh = { cells = [4, 1], size = [4, 1], surfaces = [2, 0] }
        rock.conductivity = 1
        boundary = [{ on = "xmin", head = 1 }, { on = "xmax", head = 0 }]
        barrier = [{ name = "walls", list = "walls.csv" }]
        time.steady = true
    """
    header = "cell,neighbour,leakance (1/min),multiplier\n"
    (tmp_path / "walls.csv").write_text(header + "0,1,6,\n2,3,,0.2\n")
    for flux in ("multipoint", "two-point"):
        result = run(case, set={"solver.flux": flux}, ranks=2)
        assert result.history["walls.rate"] == pytest.approx(2 * 2000 / (4 + 10 + 4))
    for rows, words in (
        ("0,2,1,\n", "share no face"),
        ("0,1,1,\n1,0,2,\n", "each pair once"),
        ("0,1,-1,\n", "0 or more"),
    ):
        (tmp_path / "walls.csv").write_text(header + rows)
        refuse(case, words)
