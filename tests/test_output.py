"""Other programs read the right field at each time."""

import shutil

import meshio
import numpy as np
import pytest
from conftest import Run, program
from faults import CASE, assert_same_run, calls, fault, simulate, xdmf_times
from vtkmodules.util.numpy_support import vtk_to_numpy
from vtkmodules.vtkCommonExecutionModel import vtkStreamingDemandDrivenPipeline
from vtkmodules.vtkFiltersVerdict import vtkCellSizeFilter
from vtkmodules.vtkIOHDF import vtkHDFReader
from vtkmodules.vtkIOXdmf2 import vtkXdmfReader

# Incompressible, so that the pressure at each time is the boundary's linear one.
PRESSURE = "(1 + t) * (x + 2*y) + t"
LINEAR = f"""
[fluid]
density = 1
viscosity = 2

[rock]
porosity = "0.1 + 0.1 * x"

[initial]
pressure = "{PRESSURE}"

[[boundary]]
name = "all, \\"round\\""
on = "all"
pressure = "{PRESSURE}"

[time]
end = 2
step = 0.25

[output]
every = 1
"""
TIMES = np.arange(9) * 0.25


def linear(run, shape, **options):
    flat = shape in ("quad", "tri")
    tensor = {"xx": 4, "yy": 3, "xy": 1} | ({} if flat else {"zz": 2, "yz": 0.5, "xz": 0.25})
    mesh = {"cells": [4, 3] if flat else [4, 3, 2], "shape": shape, "distortion": "random"}
    return run(LINEAR, set={"mesh": mesh, "rock.permeability": tensor} | options.pop("set", {}), **options)


def assert_state(arrays, centres, time, flat):
    x, y, _ = centres.T
    np.testing.assert_allclose(arrays["pressure"], (1 + time) * (x + 2 * y) + time, atol=1e-6)
    np.testing.assert_allclose(arrays["porosity"], 0.1 + 0.1 * x)
    assert np.allclose(arrays["permeability"][:, [0, 1, 3]], [4, 3, 1])
    assert flat or np.allclose(arrays["permeability"][:, [2, 4, 5]], [2, 0.5, 0.25])
    assert np.allclose(arrays["velocity"], -(1 + time) / 2 * np.array([6, 7, 0 if flat else 1.25]), atol=1e-4)


def vtk_states(folder, index="solution.vtkhdf"):
    reader = vtkXdmfReader() if index.endswith("xdmf") else vtkHDFReader()
    reader.SetFileName(str(folder / index))
    reader.UpdateInformation()
    # VTK takes a single state for a grid without time.
    for time in reader.GetOutputInformation(0).Get(vtkStreamingDemandDrivenPipeline.TIME_STEPS()) or [0]:
        reader.UpdateTimeStep(time)
        grid = reader.GetOutputDataObject(0)
        data, cells = grid.GetCellData(), grid.GetCells()
        arrays = {data.GetArrayName(i): vtk_to_numpy(data.GetArray(i)) for i in range(data.GetNumberOfArrays())}
        corners = vtk_to_numpy(grid.GetPoints().GetData())[vtk_to_numpy(cells.GetConnectivityArray())]
        offsets = vtk_to_numpy(cells.GetOffsetsArray())
        yield time, grid, arrays, np.add.reduceat(corners, offsets[:-1]) / np.diff(offsets)[:, None]


def meshio_states(folder):
    with meshio.xdmf.TimeSeriesReader(folder / "solution.xdmf") as reader:
        points, blocks = reader.read_points_cells()
        centres = np.concatenate([points[block.data].mean(axis=1) for block in blocks])
        for step in range(reader.num_steps):
            time, _, arrays = reader.read_data(step)
            yield time, {name: np.concatenate(parts) for name, parts in arrays.items()}, centres


@pytest.mark.parametrize(("shape", "ranks"), [("quad", 1), ("tri", 2), ("hex", 7), ("tet", 1), ("wedge", 3)])
def test_vtk_and_meshio_show_each_state_after_the_folder_has_moved(run, tmp_path, shape, ranks):
    folder = linear(run, shape, ranks=ranks, output="at 12:30, 100% & more").folder.rename(tmp_path / "moved")
    flat, times = shape in ("quad", "tri"), []
    for time, grid, arrays, centres in vtk_states(folder):
        times.append(time)
        assert_state(arrays, centres, time, flat)
        assert list(arrays["input_cell"]) == list(range(len(centres)))
        assert set(arrays["rank"]) <= set(range(ranks)) and (ranks == 1 or len(set(arrays["rank"])) > 1)
        sizes = vtkCellSizeFilter()
        sizes.SetInputData(grid)
        sizes.Update()
        sizes = vtk_to_numpy(sizes.GetOutput().GetCellData().GetArray("Area" if flat else "Volume"))
        assert sizes.min() > 0 and sizes.sum() == pytest.approx(1, rel=0.03)
    assert times == list(TIMES)
    states = list(meshio_states(folder))
    assert [time for time, _, _ in states] == times
    for time, arrays, centres in states:
        assert_state(arrays, centres, time, flat)


@pytest.mark.parametrize("shape", ["tri", "hex"])
def test_the_xdmf_reader_of_vtk_shows_each_state(run, shape):
    states = list(vtk_states(linear(run, shape).folder, "solution.xdmf"))
    assert [time for time, *_ in states] == list(TIMES)
    for time, _, arrays, centres in states:
        assert arrays["permeability"].shape == (len(centres), 6)
        assert_state(arrays, centres, time, flat=shape == "tri")


def test_a_mixed_mesh_with_fewer_cells_than_ranks(run, tmp_path):
    points = [[0, 0, 0], [1, 0, 0], [1, 1, 0], [0, 1, 0], [2, 0.5, 0], [-1, 0.5, 0]]
    cells = [("triangle", [[1, 4, 2]]), ("quad", [[0, 1, 2, 3]]), ("triangle", [[0, 3, 5]])]
    meshio.write(tmp_path / "mixed.vtu", meshio.Mesh(np.array(points) + [1, 0, 0], cells))
    folder = linear(run, "quad", ranks=4, set={"mesh": {"file": "mixed.vtu"}}).folder
    for time, *_, arrays, centres in [*vtk_states(folder), *meshio_states(folder)]:
        np.testing.assert_allclose(centres[:, 0], [7 / 3, 1.5, 2 / 3])
        assert_state(arrays, centres, time, flat=True)


def test_the_mesh_is_written_alike_on_any_number_of_ranks(run):
    options = {"mesh.refine": 1, "mesh.active": "if(x < 0.3 and y < 0.4, 0, 1)", "time.end": 0.25}
    one, five = (linear(run, "hex", ranks=ranks, set=options) for ranks in (1, 5))
    for name in ("Points", "Connectivity", "Offsets", "Types", "CellData/input_cell", "CellData/permeability"):
        assert np.array_equal(one.array(name), five.array(name)), name
    assert list(one.field("input_cell")) == [cell for cell in range(24) if cell % 12 for _ in range(8)]
    assert {one.array(name).dtype for name in ("Points", "CellData/pressure", "CellData/permeability")} == {
        np.dtype("f8")
    }


def test_many_outputs_lie_in_few_files(run):
    result = linear(run, "quad", set={"time.step": 2 / 300})
    assert len(list((result.folder / "data").iterdir())) <= 9
    assert xdmf_times(result.folder) == list(result.times) == list(result.history["time"])
    for time, _, arrays, centres in vtk_states(result.folder):
        assert_state(arrays, centres, time, flat=True)
    assert len(result.times) == 301


def test_a_steady_run_has_one_state_and_one_row(run):
    result = linear(run, "quad", ranks=2, set={"time": {"steady": True}, "output": {}})
    [(time, _, arrays, centres)] = vtk_states(result.folder)
    assert_state(arrays, centres, time, flat=True)
    assert len(result.history["step"]) == 1 and 'all, "round".rate' in result.history


def test_only_the_chosen_fields_are_written(run):
    _, _, arrays, _ = next(vtk_states(linear(run, "quad", set={"output.fields": ["velocity"]}).folder))
    assert set(arrays) == {"velocity", "permeability", "porosity", "input_cell", "rank"}
    folder = linear(run, "quad", set={"output.fields": []}).folder
    assert {path.name for path in folder.iterdir()} == {
        *("budget.csv", "case.toml", "checkpoint.h5", "history.csv", "summary.json")
    }


def test_the_case_as_run_gives_the_run_again(run):
    first = run(CASE, set={"well.producer.rate": "-3 kg/s"})
    again = run(first.folder / "case.toml")
    assert again.history["producer.rate"][1] == pytest.approx(-3)
    assert np.array_equal(first.field("pressure"), again.field("pressure"))
    assert first.summary["misfit"] == again.summary["misfit"]


def test_no_heading_is_a_formula_and_such_names_still_work(run, tmp_path):
    names = ["=1+1", "@SUM(1)", "-1+1", "+1", "'=1+1"]
    probes = {"probe": [{"name": name, "at": [0.1 + 0.2 * place, 0.5]} for place, name in enumerate(names)]}
    whole, half = linear(run, "quad", set=probes), linear(run, "quad", set=probes | {"time.end": 1})
    assert {f"'{name}.pressure" for name in names} <= set(whole.history)
    assert not [name for name in whole.history if name[0] in "=+-@"]

    # As version 0.1 wrote it.
    earlier = shutil.copytree(half.folder, tmp_path / "earlier")
    (earlier / "history.csv").write_text((earlier / "history.csv").read_text().replace(",'", ","))
    for folder in (half.folder, earlier):
        run(whole.folder / "case.toml", "--restart", output=folder.name)
        program("compare", whole.folder, folder)
        assert (folder / "history.csv").read_text().split("\n")[0].count(",'") == len(names)
    program("report", earlier)
    assert all(f"<td>{name}</td>" in (earlier / "report.html").read_text() for name in names)


def test_a_history_that_is_removed_during_the_run_is_written_anew(tmp_path):
    listed, folder = calls(tmp_path / "whole"), tmp_path / "out"
    result = simulate(folder, env=fault(folder, at=len(listed) // 2, remove=folder / "history.csv"))
    assert_same_run(result, Run(tmp_path / "whole"))


@pytest.mark.parametrize("name", ["data/mesh.h5", "data/states-0.h5"])
def test_a_run_whose_earlier_outputs_are_removed_fails(tmp_path, name):
    listed, folder = calls(tmp_path / "whole"), tmp_path / "out"
    result = simulate(
        folder, env=fault(folder, at=listed.index("write data/states-1.h5"), remove=folder / name), status=1
    )
    assert f"{name}: it was removed during the run" in result.stderr and result.summary["status"] == "failed"


def test_the_manual_names_every_key_and_column(run):
    result, manual = run(CASE), (CASE.parents[2] / "docs/output.md").read_text()
    keys = [
        *result.summary,
        *(key for part in ("seconds", "traffic", "peak_memory_bytes") for key in result.summary[part]),
    ]
    columns = ["<name>." + name.split(".")[1] if "." in name else name for name in result.history]
    assert [name for name in keys + columns if f"`{name}`" not in manual] == []
