"""The SPE10 cases, mostly on a few layers of the rock."""

import lzma
import shutil

import numpy as np
import pytest
from conftest import CASES
from scipy import sparse
from scipy.sparse.linalg import spsolve

FOOT, PSI, MILLIDARCY = 0.3048, 6894.757293168, 9.869233e-16
LAYERS = 2


@pytest.fixture(scope="module")
def folder(data, tmp_path_factory):
    """The cases, with their data where the manual says."""
    folder = tmp_path_factory.mktemp("spe10")
    (folder / "SPE10MODEL2_PERM.INC").write_bytes(lzma.decompress((data / "spe10/model2_perm.inc.xz").read_bytes()))
    for case in CASES.glob("spe10-*.toml"):
        shutil.copy(case, folder)
    return folder


def lowest(count):
    layers = {f"rock.permeability.{name}.layers": [86 - count, 85] for name in ["xx", "yy", "zz"]}
    return layers | {"mesh.cells": [60, 220, count]}


def test_the_rate_along_x_is_the_effective_permeability(run, folder):
    """The value is another program's, for layer 85."""
    history = run(folder / "spe10-permeability-x.toml", set=lowest(1)).history
    assert [history["inlet.rate"][0], history["outlet.rate"][0]] == pytest.approx([79.999166, -79.999166], rel=1e-5)


def test_the_whole_model_has_the_effective_permeability_of_a_two_point_code(run, folder):
    history = run(folder / "spe10-permeability-x.toml", ranks=2, set={"output.fields": []}).history
    assert history["inlet.rate"][0] == pytest.approx(68.252949, rel=1e-7)


def test_the_rate_along_z_is_the_effective_permeability(run, folder):
    result = run(folder / "spe10-permeability-z.toml", set={"mesh.cells": [3, 3, 3], "rock.permeability": "7 mD"})
    assert result.history["inlet.rate"][0] == pytest.approx(7, rel=1e-6)


def steady_rates(permeability):
    """The producers' shares of the injection, by two-point fluxes and Peaceman's index."""
    sides, cells = np.array([20, 10, 2]) * FOOT, np.arange(60 * 220 * LAYERS).reshape(LAYERS, 220, 60)
    links = []
    for axis in range(3):
        low, high = (np.delete(cells, end, 2 - axis).ravel() for end in [-1, 0])
        links.append(
            (
                low,
                high,
                2 * sides.prod() / sides[axis] ** 2 / (1 / permeability[low, axis] + 1 / permeability[high, axis]),
            )
        )
    index = 2 * np.pi * permeability[:, 0] * sides[2] / np.log(0.14036 * np.hypot(20, 10))
    links.append((cells[:, 109, 29], np.full(LAYERS, cells.size), index[cells[:, 109, 29]]))
    low, high, weights = map(np.concatenate, zip(*links, strict=True))
    matrix = sparse.csgraph.laplacian(sparse.coo_array((np.r_[weights, weights], (np.r_[low, high], np.r_[high, low]))))
    producers = cells[:, [0, 0, -1, -1], [0, -1, -1, 0]]
    held, injected = np.zeros((2, cells.size + 1))
    held[producers], injected[-1] = index[producers], 1
    return (held * spsolve((matrix + sparse.diags_array(held)).tocsc(), injected))[producers].sum(axis=0)


def test_the_five_spot_settles_to_the_rates_of_a_two_point_model(run, folder):
    changes = lowest(LAYERS) | {"mesh.size": ["1200 ft", "2200 ft", f"{2 * LAYERS} ft"], "well.I.rate": "100 bbl/day"}
    result = run(
        folder / "spe10-five-spot.toml", set=changes | {"time": {"end": "2000 day", "step": "100 day"}}, ranks=2
    )
    history = result.history
    shares = [-history[f"P{n}.rate"][-1] / history["I.rate"][-1] for n in [1, 2, 3, 4]]
    assert shares == pytest.approx(steady_rates(result.array("CellData/permeability")), rel=1e-4)
    assert history["P1.pressure"][1:] == pytest.approx(4000 * PSI)
    assert result.summary["mass_balance_error"] < 1e-7
