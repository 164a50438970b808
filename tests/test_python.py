"""The Python package drives the real program, and reads back what it wrote."""

import copy
import shutil
import subprocess
import sys
import sysconfig
import venv

import numpy as np
import pandas as pd
import polyhedra
import pytest
import xarray as xr
from conftest import BINARY, ENVIRONMENT, ROOT, Run
from test_docs import blocks

import mfmfe

CASE = {
    "title": 'A "bar" \\ of rock\x7f',
    "mesh": {"cells": np.array([4, 2]), "size": (4, np.float32(2))},
    "rock": {"conductivity": np.tile([1.0, 2, 4, 8], (2, 1))},
    "boundary": [{"name": "-in", "on": "xmin", "head": 1}, {"name": "NA", "on": "xmax", "head": 0}],
    "time": {"steady": True},
}
RATE = 1000 * 2 / (1 + 1 / 2 + 1 / 4 + 1 / 8)


@pytest.fixture(autouse=True)
def environment(monkeypatch, tmp_path):
    for name, value in (ENVIRONMENT | {"MFMFE_BINARY": str(BINARY)}).items():
        monkeypatch.setenv(name, value)
    monkeypatch.chdir(tmp_path)


def changed(**sections):
    return copy.deepcopy(CASE) | sections


def test_a_dict_with_arrays_gives_tables_and_fields():
    result = mfmfe.run(CASE, ranks=2, output="-my results")
    assert result.summary["ranks"] == 2
    assert result.history["-in.rate"].item() == pytest.approx(RATE)
    budget = result.budget.set_index("term")
    assert [budget.inflow["-in"], budget.outflow["NA"]] == pytest.approx([RATE, RATE])
    fields = mfmfe.open("-my results").fields
    assert fields["head"].dims == ("time", "cell") and fields["head"].units == "m"
    assert fields.x.values == pytest.approx([0.5, 1.5, 2.5, 3.5] * 2)
    assert fields.velocity.sel(axis="x").values == pytest.approx(RATE / 2000)
    # The case as it was run finds its arrays.
    assert mfmfe.run("-my results/case.toml", output="again").history["-in.rate"].item() == pytest.approx(RATE)


def test_units_rasters_files_and_overrides(tmp_path):
    np.savetxt("k.txt", CASE["rock"]["conductivity"].ravel())
    raster = xr.DataArray(
        [[800, 400, 200, 100]] * 2, {"y": [1.5, 0.5], "x": [3.5, 2.5, 1.5, 0.5]}, attrs={"units": "cm/s"}
    )
    in_centimetres = {"values": 100 * CASE["rock"]["conductivity"], "unit": "cm/s"}
    for field in (raster, in_centimetres, {"file": "k.txt"}):
        result = mfmfe.run(changed(rock={"conductivity": field}))
        assert result.fields["head"][0, 0] == pytest.approx(1 - RATE / 4000)
    assert [path.suffix for path in (tmp_path / "case.out/input").iterdir()] == [".toml"]

    path = mfmfe.write_case(CASE, "saved/bar.toml")
    assert "is valid" in mfmfe.check(path)
    result = mfmfe.run(path, overrides={"rock.conductivity": np.full(8, 2.0), "boundary.NA.head": "-1 m"})
    assert result.folder == tmp_path / "bar.out" and result.history["-in.rate"].item() == pytest.approx(2000)


def test_every_way_to_index_the_states_reads_what_the_file_holds():
    heads = pd.Series([1.0, 3.0], pd.Index([0, 2], name="time"), name="head")
    boundary = [{"on": "xmin", "head": {"table": heads}}]
    sections = {"initial": {"head": 0}, "time": {"end": 4, "step": 1}, "output": {"every": 1}}
    case = changed(rock={"conductivity": 1, "specific_storage": 0.01}, boundary=boundary, **sections)
    result = mfmfe.run(case)
    whole = np.array([Run(result.folder).field("head", state) for state in range(5)])
    assert whole[[2, 4], 0] == pytest.approx([1, 3], abs=0.02)
    keys = [-1, 2, slice(None), slice(1, 4, 2), slice(None, None, -1), slice(2, 2), [3, 0]]
    for time in keys:
        for cell in keys:
            assert np.array_equal(mfmfe.open(result.folder).fields["head"][time, cell], whole[time][..., cell])


@pytest.mark.parametrize("mesh", [polyhedra.voronoi(3, 2), polyhedra.voronoi(2, 3), polyhedra.pyramids(1)])
def test_the_coordinates_are_where_the_pressure_lives(mesh, tmp_path):
    boundary = [{"on": "all", "head": "x + 2 * y + 3 * z"}]
    case = changed(mesh={"file": mesh.save(tmp_path / "mesh.vtu")}, rock={"conductivity": 1}, boundary=boundary)
    fields = mfmfe.run(case).fields
    assert fields["head"][0].values == pytest.approx((fields.x + 2 * fields.y + 3 * fields.z).values, abs=1e-6)


def test_errors_and_warnings_become_those_of_python():
    with pytest.raises(mfmfe.InputError, match="conductivity") as refusal:
        mfmfe.run(changed(rock={"conductivty": 1}), ranks=2)
    assert "mpirun" not in str(refusal.value)
    with pytest.raises(mfmfe.RunError, match="converge"):
        mfmfe.run(changed(solver={"preconditioner": "jacobi", "max_linear_iterations": 1, "max_newton_iterations": 1}))
    with pytest.warns(mfmfe.CaseWarning, match="failed"):
        mfmfe.open("case.out")
    with pytest.warns(mfmfe.CaseWarning, match="unconnected"):
        mfmfe.run(changed(mesh=CASE["mesh"] | {"active": "abs(x - 1.5) > 0.1"}))
    with pytest.raises(mfmfe.ProgramNotFound, match="scripts/install.sh"):
        mfmfe.run(CASE, program="no-such-program")
    with pytest.raises(mfmfe.ProgramNotFound, match="launcher"):
        mfmfe.run(CASE, launcher="no-such-launcher")
    with pytest.raises(mfmfe.InputError, match="not a result folder"):
        mfmfe.open(".")


def test_results_that_were_replaced_or_lost_are_not_read(tmp_path):
    first = mfmfe.run(CASE).fields
    second = mfmfe.run(changed(rock={"conductivity": 1})).fields
    with pytest.raises(mfmfe.InputError, match="a later job"):
        first["head"].load()
    (tmp_path / "case.out/data/states-0.h5").unlink()
    with pytest.raises(mfmfe.InputError, match="states-0.h5 is missing"):
        second["head"].load()


def test_the_tutorial_runs_on_the_installed_wheel(tmp_path):
    """The new environment borrows only the dependencies from this one."""
    pip = [sys.executable, "-m", "pip", "--quiet", "--disable-pip-version-check"]
    shutil.copytree(ROOT / "python", tmp_path / "source")
    subprocess.run([*pip, "wheel", "--no-deps", "--no-build-isolation", "./source"], check=True)
    venv.create("fresh")
    python = tmp_path / "fresh/bin/python"
    subprocess.run([*pip, "--python", python, "install", "--no-deps", *tmp_path.glob("*.whl")], check=True)
    next(tmp_path.glob("fresh/lib/*/site-packages")).joinpath("borrowed.pth").write_text(sysconfig.get_path("purelib"))

    shown = list(blocks(ROOT / "docs/aquifer-tutorial.md"))
    code = "\n".join(text for language, text, _ in shown if language == "python") + "\nassert 'fresh' in mfmfe.__file__"
    printed = subprocess.run([python, "-I", "-c", code], stdout=subprocess.PIPE, text=True, check=True).stdout
    assert printed.split() == " ".join(text for language, text, _ in shown if language == "text").split()
    assert (tmp_path / "capture.png").stat().st_size > 10_000
