"""faces.vtkhdf, as VTK reads it: the polygons close their cells, and the fluxes balance them."""

import shutil
import signal

import decks
import h5py
import numpy as np
import pytest
from conftest import Run, program
from faults import calls, fault, simulate
from test_faults import SHORT, for_each
from test_output import vtk_states
from test_polyhedra import MESHES, TENSORS
from vtkmodules.util.numpy_support import vtk_to_numpy

TRACED = ["age", "time_to_exit", "origin", "destination"]
SHAPES = {"quad": 2, "tri": 2, "hex": 3, "tet": 3, "wedge": 3}
KINDS = [*SHAPES, *MESHES, "deck", "mirrored deck"]
ROCK = """
    fluid = { density = 1, viscosity = 1 }
    rock.porosity = 0.2
    output = { every = 1, fields = ["pressure", "flux"] }
"""


def settings(kind, tmp_path):
    """A mesh of about unit size, and a full tensor."""
    if kind in SHAPES:
        dimension, mesh = SHAPES[kind], {"cells": [4, 3, 3][: SHAPES[kind]], "shape": kind, "distortion": "random"}
    elif kind in MESHES:
        dimension, mesh = MESHES[kind][0], {"file": MESHES[kind][1]().save(tmp_path / "mesh.vtu")}
    else:
        grid = decks.grid(4, 4, 4, mirror=kind != "deck")
        (tmp_path / "A.GRDECL").write_text(f"SPECGRID\n4 4 4 1 F /\n{grid}")
        return {"mesh.file": "A.GRDECL", "rock.permeability": TENSORS[3], "rock.axes": "global"}
    return {"mesh": mesh, "rock.permeability": TENSORS[dimension]}


def area_vectors(grid):
    """Of each line or polygon, by the right-hand rule."""
    corners = vtk_to_numpy(grid.GetPoints().GetData())[vtk_to_numpy(grid.GetCells().GetConnectivityArray())]
    rings = np.split(corners, vtk_to_numpy(grid.GetCells().GetOffsetsArray())[1:-1])
    if grid.GetCellType(0) == 3:
        return np.array([np.cross(end - start, [0, 0, 1]) for start, end in rings])
    return np.array([np.cross(ring, np.roll(ring, -1, axis=0)).sum(axis=0) / 2 for ring in rings])


def net_outflow(cells, values, count):
    """Sums over each cell's faces."""
    sums = np.zeros((count + 1, *values.shape[1:]))
    np.add.at(sums, cells[:, 0], values)
    np.subtract.at(sums, cells[:, 1], values)
    return sums[:-1]


@pytest.mark.parametrize("kind", KINDS)
def test_a_uniform_flow_crosses_each_polygon_by_its_area(run, tmp_path, kind):
    given = settings(kind, tmp_path)
    result = run(ROCK + 'time.steady = true\nexact.pressure = "x + 2*y"', set=given)
    [(_, grid, arrays, _)] = vtk_states(result.folder, "faces.vtkhdf")
    areas, cells = area_vectors(grid), arrays["cells"]
    velocity = -np.array([6, 7, 1.25 if result.summary["dimension"] == 3 else 0])
    # The tops and bottoms of a deck's cells are drawn without the kinks at which other edges cross theirs.
    tolerance = 1e-2 if "deck" in kind else 1e-7
    exact = np.abs(arrays["flux"] - areas @ velocity) < 1e-6 * np.abs(arrays["flux"]).max()
    assert exact.mean() > 0.7
    assert np.abs(arrays["flux"] - areas @ velocity).max() < tolerance * np.abs(arrays["flux"]).max()
    assert np.abs(net_outflow(cells, areas, result.summary["cells"])).max() < tolerance * np.abs(areas).max()
    assert np.all((cells[:, 0] < cells[:, 1]) | (cells[:, 1] == -1)) and cells[:, 0].min() == 0


@pytest.mark.parametrize("kind", KINDS)
def test_the_fluxes_balance_storage_and_sources_on_one_rank_and_five(run, tmp_path, kind):
    case = (
        ROCK.replace("viscosity = 1", "viscosity = 1, compressibility = 0.1, reference_pressure = 0")
        + """
        initial.pressure = 0
        time = { end = 0.002, step = 0.001 }
        source = [{ rate_per_volume = 3, where = "x < 9" }]
        boundary = [{ on = "all", where = "x < 0.2", pressure = "1 + y" }, { on = "all", where = "x > 0.8", flux = -2 }]
        """
    )
    given = settings(kind, tmp_path) | {"solver.flux": "two-point" if kind == "mirrored deck" else "multipoint"}
    one, five = (run(case, set=given, ranks=ranks) for ranks in (1, 5))
    for name in ("Points", "Connectivity", "Offsets", "Types", "CellData/cells"):
        assert np.array_equal(*(result.array(name, index="faces.vtkhdf") for result in (one, five))), name
    program("compare", one.folder, five.folder)
    # With a unit source and every outer face open, the steady outflow of each cell is its volume.
    steady = 'time.steady = true\nsolver.tolerance = 1e-12\nboundary = [{ on = "all", pressure = 0 }]\n'
    unit = run(ROCK + steady + 'source = [{ rate_per_volume = 1, where = "x < 9" }]', set=given)
    volumes = net_outflow(*unit.faces(), unit.summary["cells"])
    assert volumes.min() > 0 and volumes.sum() == pytest.approx(unit.summary["volume"], rel=1e-10)
    for result in (one, five):
        densities = [np.exp(0.1 * result.field("pressure", state)) for state in (1, 2)]
        gain = 0.2 * volumes * (densities[1] - densities[0]) / 0.001
        cells, fluxes = result.faces()
        imbalance = net_outflow(cells, fluxes, len(volumes)) + gain - 3 * volumes
        assert np.abs(imbalance).max() < 1e-7 * np.abs(fluxes).max()
        outer = -fluxes[cells[:, 1] < 0]
        assert result.budget["all", "unnamed"][-1] == pytest.approx(
            [outer[outer > 0].sum() + 3 * volumes.sum(), -outer[outer < 0].sum()]
        )


def test_the_worst_cell_of_a_large_mesh_balances_at_each_time(run):
    case = """
        mesh = { cells = [30, 30, 30], size = [1000, 1000, 100] }
        rock.conductivity.lognormal = { median = 1e-4, variance = 0.01, range = 200, seed = 1 }
        rock.specific_storage = 1e-4
        initial.head = 20
        boundary = [{ on = "xmin", head = 25 }, { on = "xmax", head = 18 }]
        time = { end = "4 day", step = "1 day" }
        output = { every = 1, fields = ["head", "flux"] }
    """
    result, capacity = run(case), 1000 * 1e-4 * 1e8 / 30**3
    states = [
        (time, arrays["cells"].copy(), arrays["flux"].copy())
        for time, _, arrays, _ in vtk_states(result.folder, "faces.vtkhdf")
    ]
    assert [time for time, _, _ in states] == list(86400.0 * np.arange(5))
    for state, (_, cells, fluxes) in list(enumerate(states))[1:]:
        gain = capacity * (result.field("head", state) - result.field("head", state - 1)) / 86400
        assert np.abs(net_outflow(cells, fluxes, 30**3) + gain).max() < 1e-7 * np.abs(fluxes).max()


def test_ranks_without_cells_write_no_faces(run):
    case = ROCK + 'mesh.cells = [2, 1]\nrock.permeability = 1\ntime.steady = true\nexact.pressure = "-x"'
    result = run(case, ranks=4, set={"output.fields": ["flux", *TRACED]})
    cells, fluxes = result.faces()
    assert len(cells) == 7 and fluxes[cells[:, 1] == 1] == pytest.approx([1])
    assert result.field("age") == pytest.approx([0.1, 0.2])


def test_compare_sees_a_changed_flux_age_or_label(run, tmp_path):
    case = ROCK + 'mesh.cells = [4, 3]\nrock.permeability = 1\ntime.steady = true\nexact.pressure = "-x"'
    first = run(case, set={"output.fields": ["flux", *TRACED]}).folder
    for name in ["flux", *TRACED]:
        second = shutil.copytree(first, tmp_path / name)
        with h5py.File(second / "data/states-0.h5", "r+") as file:
            file[name][5] += 1 if name in ("origin", "destination") else 1e-4
        assert f"{name}: differs" in program("compare", first, second, status=1).stdout
    assert (
        "flux: only the first"
        in program("compare", first, run(case, set={"output.fields": TRACED}).folder, status=1).stdout
    )


def test_a_kill_at_any_write_of_the_new_files_loses_nothing(tmp_path):
    flags = (*SHORT, "--set", f"output.fields={['pressure', 'flux', *TRACED]}")
    listed, unbroken = calls(tmp_path / "whole", *flags), Run(tmp_path / "whole")

    def kill_and_restart(at):
        folder = tmp_path / str(at)
        killed = simulate(folder, *flags, env=fault(folder, at=at, signal=int(signal.SIGKILL)), status=-signal.SIGKILL)
        if (folder / "faces.vtkhdf").exists():
            found, expected = (one.array("CellData/flux", index="faces.vtkhdf") for one in (killed, unbroken))
            assert len(found) and np.array_equal(found, expected[: len(found)])
        restarted = simulate(folder, *flags, "--restart")
        program("compare", unbroken.folder, folder)
        for name in ("budget.csv", "allocation.csv"):
            assert {key: len(rows) for key, rows in restarted.rates(name).items()} == {
                key: len(rows) for key, rows in unbroken.rates(name).items()
            }

    new = [call for call in set(listed) if any(name in call for name in ("faces", "budget", "allocation"))]
    ends = {at for call in new for at in (listed.index(call), len(listed) - 1 - listed[::-1].index(call))}
    for_each(kill_and_restart, sorted(ends))


def test_files_of_the_users_stay_and_those_of_an_earlier_run_go(run, refuse, tmp_path):
    case = ROCK + 'mesh.cells = [2, 2]\nrock.permeability = 1\ntime.steady = true\nexact.pressure = "-x"'
    run(case, set={"output.fields": ["flux", "origin"]}, output="out")
    run(case, set={"output.fields": ["pressure"]}, output="out")
    assert not [path for name in ("faces*", "allocation*") for path in (tmp_path / "out").rglob(name)]
    (tmp_path / "out/allocation.csv").write_text("mine")
    run(case, output="out")
    refuse(case, "allocation.csv was not written by", set={"output.fields": ["origin"]}, output="out")
    assert (tmp_path / "out/allocation.csv").read_text() == "mine" and (tmp_path / "out/faces.vtkhdf").exists()
