"""Rock properties from text, NumPy, HDF5 and Eclipse files, and public data sets."""

import lzma

import h5py
import numpy as np
import pytest

MILLIDARCY = 9.869232667160130e-16

BOX = """
mesh.cells = [4, 3, 2]
fluid = { density = 1, viscosity = 1 }
rock = { porosity = 0.2, permeability = 1 }
time.steady = true
solver.tolerance = 1e-10
boundary = [{ name = "in", on = "xmin", pressure = 1 }, { on = "xmax", pressure = 0 }]
"""

# Indexed [z, y, x], with z up.
K = 1.0 + np.random.default_rng(4).permutation(24).reshape(2, 3, 4)


def words(values):
    return " ".join(map(str, np.ravel(values)))


def permeability(result):
    return result.field("permeability")[:, 0]


def write_hdf5(path):
    with h5py.File(path, "w") as file:
        file.create_dataset("rock/Kx", data=K.astype("f4"), chunks=(1, 2, 2), compression="gzip", shuffle=True)
        file["rock/porosity"] = K / 100


def write_table(path):
    rows = "".join(f'"sand, fine";{cell};{value}\r\n' for cell, value in enumerate(K.ravel()))
    path.write_bytes(f"\ufeffCore samples\r\n\r\nrock;cell;K (m2)\r\n{rows}".encode())


@pytest.mark.parametrize(
    ("name", "write", "keys"),
    [
        ("k.txt", lambda path: np.savetxt(path, K.ravel(), header="k"), {}),
        ("k.csv", lambda path: np.savetxt(path, K.reshape(6, 4), delimiter=","), {}),
        ("k.txt.gz", lambda path: np.savetxt(path, K.ravel()), {}),
        ("k.csv", write_table, {"column": "k"}),
        ("k.csv", write_table, {"column": 3}),
        ("k.npy", lambda path: np.save(path, K.ravel().astype(">i2")), {}),
        ("k.npy", lambda path: np.save(path, K.astype("f2")), {}),
        ("k.npy", lambda path: np.save(path, np.asfortranarray(K)), {}),
        ("k.npy", lambda path: np.save(path, K.T), {}),
        ("k.npy", lambda path: np.save(path, np.stack([-K, K], axis=-1)), {"component": 2}),
        ("k.h5", write_hdf5, {"name": "/rock/Kx"}),
        ("k.h5", write_hdf5, {"name": "kx"}),
        ("k.inc", lambda path: path.write_text(f"PERMX\n{words(K[::-1])} /\n"), {"unit": "m2"}),
    ],
)
def test_each_cell_gets_its_own_value(run, tmp_path, name, write, keys):
    write(tmp_path / name)
    result = run(BOX, set={"rock.permeability": {"file": name} | keys})
    x, y, z = (result.centres * [4, 3, 2]).astype(int).T
    assert (permeability(result) == K[z, y, x]).all()


def test_simplices_and_children_share_their_box_cell(run, tmp_path):
    np.save(tmp_path / "k.npy", K)
    result = run(BOX, set={"rock.permeability": {"file": "k.npy"}, "mesh.shape": "tet", "mesh.refine": 1}, ranks=3)
    x, y, z = (result.centres * [4, 3, 2]).astype(int).T
    assert result.summary["cells"] == 24 * 6 * 8 and (permeability(result) == K[z, y, x]).all()


def test_tensors(run, refuse, tmp_path):
    tensors = K[..., None, None] * np.array([[4, 1, 0.25], [1, 3, 0.5], [0.25, 0.5, 2]])
    np.save(tmp_path / "k.npy", tensors)
    result = run(BOX, set={"rock.permeability": {"file": "k.npy"}}, ranks=2)
    assert (result.field("permeability") == np.outer(K, [4, 3, 2, 1, 0.5, 0.25])).all()
    tensors[1, 2, 3] = [[1, 2, 0], [2, 1, 0], [0, 0, 1]]
    np.save(tmp_path / "k.npy", tensors)
    refuse(BOX, "cell 23 at (0.875", "positive definite", set={"rock.permeability": {"file": "k.npy"}}, ranks=3)


def test_plane_tensors(run, tmp_path):
    np.save(tmp_path / "k.npy", K[0, ..., None, None] * np.array([[4, 1], [1, 3]]))
    result = run(BOX, set={"mesh.cells": [4, 3], "rock.permeability": {"file": "k.npy"}})
    assert (result.field("permeability")[:, [0, 1, 3]] == np.outer(K[0], [4, 3, 1])).all()


def test_a_deck_with_includes_edits_and_dead_cells(run, tmp_path):
    """Its layers 2 and 3 are the box. One cell has no pores, one no permeability, and a layer is sealed vertically."""
    k, porosity = K.copy(), np.full(K.shape, 0.25)
    k[0, 1, 1] = porosity[1, 2, 2] = 0
    (tmp_path / "include").mkdir()
    (tmp_path / "include/perm.inc").write_text(f"PERMX -- in mD\n12*1.0D3\n{words(k[::-1])}\n/\n")
    (tmp_path / "MODEL.DATA").write_text(
        "RUNSPEC\nTITLE\nPERMX 1 / test\nDIMENS\n4 3 3 /\nGRID\nINCLUDE\n'include/perm.inc' /\n"
        f"PORO\n12*0.1 {words(porosity[::-1])} /\nCOPY\n PERMX PERMY /\n PERMX PERMZ /\n/\n"
        "MULTIPLY\n PERMZ 0.1 /\n PERMZ 0 4* 2 2 /\n/\nEQUALS\n NTG 1 /\n/\n"
    )

    def keyword(name):
        return {"file": "MODEL.DATA", "name": name, "layers": [2, 3]}

    tensor = {"xx": keyword("PERMX"), "yy": keyword("PERMY"), "zz": keyword("PERMZ")}
    result = run(BOX, set={"rock.permeability": tensor, "rock.porosity": keyword("PORO")}, ranks=3)
    kept = np.flatnonzero(k * porosity)
    assert (result.field("input_cell") == kept).all()
    found, lower = result.field("permeability") / MILLIDARCY, kept < 12
    assert found[:, 0] == pytest.approx(k.ravel()[kept]) and found[:, 1] == pytest.approx(found[:, 0])
    assert found[lower, 2] == pytest.approx(0.1 * found[lower, 0])
    assert ((found[~lower, 2] > 0) & (found[~lower, 2] < 1e-5 * found[~lower, 0])).all()
    for said in ("1 cell with zero porosity", "1 cell with no permeability", "in 11 cells"):
        assert said in result.stdout, result.stdout


@pytest.mark.parametrize(
    ("key", "content", "keys", "said"),
    [
        ("permeability", words(K.ravel()[1:]), {}, ["k.txt", "23 values", "24 cells"]),
        ("permeability", words(K).replace(".", ","), {}, ["k.txt", "line 1", "decimal comma"]),
        ("permeability", "1\n" * 23 + "inf\n", {}, ["k.txt", "line 24", "cell 23 at (0.875", "not finite"]),
        ("permeability", "1\n" * 23 + "1e999\n", {}, ["k.txt", "line 24", "not finite"]),
        ("porosity", "phi\n" + "0.2\n" * 23 + "nan\n", {"column": "phi"}, ["line 25", "cell 23 at", "not finite"]),
        ("permeability", "k (D)\n" + "1\n" * 24, {"unit": "mD"}, ["header", 'Write unit = "D"']),
        ("permeability", "k (D)\n" + "1\n" * 24, {"scale": 1e-15}, ["header", 'add unit = "D"']),
        ("permeability", "k (m/day)\n" + "1\n" * 24, {}, ["m/day", "this takes a permeability"]),
        ("permeability", "k (dragons)\n" + "1\n" * 24, {}, ["unknown unit `dragons`"]),
        ("permeability", "k x 1e15\n" + "1\n" * 24, {}, ["multiplier"]),
        ("permeability", "1\n" * 23 + "-1\n", {}, ["cell 23 at (0.875"]),
        ("porosity", "0.2\n" * 23 + "20\n", {}, ["porosity", "cell 23 at (0.875"]),
        ("permeability", "k,phi\n" + "1.5,0.2\n" * 12, {}, ["12 rows", "phi", "24 cells"]),
        ("permeability", "k, mD\n" + "10,5\n" * 24, {"unit": "mD"}, ["decimal comma"]),
        ("permeability", "k, mD\n" + "10,5\n" * 24, {"column": "k"}, ["decimal comma"]),
        ("permeability", "k, mD\n" + "10,5\n" * 24, {"column": 1}, ["decimal comma"]),
        ("permeability", "PERMX\n24*1 /\nMULTIPLY\n'PERM*' 3 /\n/\n", {}, ["line 4", "PERM*"]),
        ("permeability", words(K), {"unit": "psi"}, ["psi", "permeability"]),
        ("permeability", "PERMX\n24*1 /\nMAXVALUE\nPERMX 3 /\n/\n", {}, ["k.txt", "line 4", "MAXVALUE"]),
        ("permeability", "PERMX\n24*1 /\nPORO\n24*1 /\n", {"name": "PERMZ"}, ["PERMZ", "PERMX", "PORO"]),
    ],
    ids=lambda value: value[-1] if isinstance(value, list) else "",
)
def test_bad_values_are_refused(refuse, tmp_path, key, content, keys, said):
    (tmp_path / "k.txt").write_text(content)
    refuse(BOX, *said, set={f"rock.{key}": {"file": "k.txt"} | keys}, ranks=3)


def test_cells_that_are_left_out_need_no_value(run, refuse, tmp_path):
    masked = np.where(np.arange(3)[:, None] < 2, K, np.nan)
    np.save(tmp_path / "k.npy", masked)
    np.savetxt(tmp_path / "k.txt", masked.ravel())
    for name, settings in ("k.npy", {"mesh.active": "y < 0.6"}), ("k.txt", {"rock.porosity": "if(y < 0.6, 0.2, 0)"}):
        result = run(BOX, set=settings | {"rock.permeability": {"file": name}}, ranks=3)
        assert (permeability(result) == K[:, :2].ravel()).all()
    refuse(BOX, "k.npy", "cell 8 at (0.125, 0.83", "not finite", set={"rock.permeability": {"file": "k.npy"}}, ranks=3)


@pytest.mark.parametrize(
    ("header", "row", "keys"),
    [
        ("k (mD)", "{}", {}),
        ("k (mD)", "{}", {"unit": "mD"}),
        ("k (mD)", "{}", {"scale": MILLIDARCY}),
        ("k (mD)", "{}", {"scale": "1 mD"}),
        ("# permeability (mD)", "{}", {}),
        ("k_mD", "{}", {}),
        ("Permeability (layer 1), mean = 1e1", "{}", {"unit": "mD"}),
        ("k, mD", "{}", {}),
        ("k (1e-3 D)", "{}", {}),
        ("INTERNAL FACTOR 0.001", "{}", {"unit": "D"}),
        ("x,k\nm,mD", "0.5,{}", {"column": "k"}),
        ("x,k\n(m),(mD)", "0.5,{}", {"column": 2}),
    ],
)
def test_a_stated_unit_or_factor_is_applied_once(run, tmp_path, header, row, keys):
    (tmp_path / "k.txt").write_text("\n".join([header, *map(row.format, K.ravel())]))
    result = run(BOX, set={"rock.permeability": {"file": "k.txt"} | keys})
    assert permeability(result) / MILLIDARCY == pytest.approx(K.ravel())
    assert "24 values from 1 to 24" in result.stdout and result.summary["warnings"] == []


def test_a_porosity_in_percent(run, tmp_path):
    (tmp_path / "k.txt").write_text("k (mD),phi [%]\n" + "100,0.5\n" * 24)
    assert run(BOX, set={"rock.porosity": {"file": "k.txt", "column": 2}}).field("porosity") == pytest.approx(0.005)


def test_a_packed_array_is_unpacked(run, refuse, tmp_path):
    with h5py.File(tmp_path / "k.h5", "w") as file:
        file.create_dataset("k", data=K.astype("i2")).attrs.update(scale_factor=0.01, _FillValue=24)
    settings = {"rock.permeability": {"file": "k.h5"}}
    refuse(BOX, f"no value for cell {K.argmax()} ", set=settings)
    np.save(tmp_path / "mask.npy", K < 24)
    result = run(BOX, set=settings | {"mesh.active": {"file": "mask.npy"}})
    assert permeability(result) == pytest.approx(0.01 * K[K < 24])


def test_a_deck_s_modifiers_are_noted(run, tmp_path):
    (tmp_path / "k.inc").write_text("PERMX\n24*1 /\nACTNUM\n23*1 0 /\nMULTIPLY\n'MULT*' 2 /\n/\n")
    assert "it has ACTNUM" in run(BOX, set={"rock.permeability": {"file": "k.inc", "name": "PERMX"}}).stdout


def test_error_norms_take_a_permeability_from_a_file(run, refuse, tmp_path):
    """Layers along the flow, so that the linear pressure is exact."""
    np.save(tmp_path / "k.npy", np.broadcast_to(K[..., :1], K.shape))
    changes = {"rock.permeability": {"file": "k.npy"}, "exact.pressure": "1 - x"}
    refuse(BOX, "derive the source", set=changes)
    errors = run(BOX, set=changes | {"source": [{"rate_per_volume": 0}]}, ranks=3).summary["errors"]
    assert max(errors["pressure_centre"], errors["velocity"], errors["velocity_face"]) < 1e-8


def test_arrays_that_cannot_be_used(refuse, tmp_path):
    np.save(tmp_path / "k.npy", K.T.copy())
    refuse(BOX, "[z, y, x]", "transpose", set={"rock.permeability": {"file": "k.npy"}})
    with h5py.File(tmp_path / "k.h5", "w") as file:
        file.create_dataset("k", shape=(10**6, 10**6), dtype="f8", chunks=(10, 10))
        file.create_dataset("packed", data=np.ones(24), compression="lzf")
    refuse(BOX, "k.h5", "24 cells", set={"rock.permeability": {"file": "k.h5", "name": "k"}})
    plugins = {"HDF5_PLUGIN_PATH": str(tmp_path)}
    refuse(BOX, "k.h5", "gzip", set={"rock.permeability": {"file": "k.h5", "name": "packed"}}, env=plugins)


def test_a_solution_is_an_initial_pressure(run, refuse):
    """Four steps from the end of four others are eight steps, also where cells are left out."""
    case = BOX.replace("time.steady = true", "time = { end = 0.04, step = 0.01 }\ninitial.pressure = 0")
    settings = {"fluid.compressibility": 0.5, "mesh.active": "if(y < 0.6 or x < 0.5, 1, 0)"}
    first, whole = run(case, set=settings, ranks=2), run(case, set=settings | {"time.end": 0.08})
    start = {"initial.pressure": {"file": first.folder / "solution.vtkhdf", "name": "pressure"}}
    second = run(case, set=settings | start, ranks=3)
    assert second.field("pressure", 0) == pytest.approx(first.field("pressure"), abs=1e-14)
    assert second.field("pressure") == pytest.approx(whole.field("pressure"), abs=1e-8)
    refuse(case, "initial.pressure", "cell 10 ", set=settings | start | {"mesh.active": 1})

    unnamed = {"file": first.folder / "solution.vtkhdf"}
    refuse(case, "say which", "permeability", set=settings | {"rock.permeability": unnamed})
    refuse(case, "is in Pa", set=settings | {"rock.permeability": unnamed | {"name": "pressure"}})


@pytest.mark.parametrize(("shape", "cells"), [("hex", [4, 3, 2]), ("tri", [4, 3])])
def test_a_refined_solution_goes_back_on_its_mesh(run, refuse, shape, cells):
    """A linear pressure and a permeability come back in the right children, and are inherited by theirs."""
    case = BOX.replace("time.steady = true", "time = { end = 1, step = 1 }\ninitial.pressure = 0")
    mesh = {"mesh": {"cells": cells, "shape": shape, "active": "y < 0.66 or x < 0.5", "refine": 1}}
    linear = {"rock.permeability": "1 + x + 2*y", "boundary": [{"on": "all", "pressure": "2*x - y"}]}
    first = run(BOX, set=mesh | linear, ranks=2)
    solution = {"file": first.folder / "solution.vtkhdf"}
    start = {"initial.pressure": solution, "rock.permeability": solution | {"name": "permeability"}}
    start["fluid.compressibility"] = 0.1
    x, y, _ = first.centres.T
    for refine in (1, 2):
        result = run(case, set=mesh | start | {"mesh.refine": refine}, ranks=3)
        children = 2 ** (len(cells) * (refine - 1))
        assert result.field("pressure", 0) == pytest.approx(np.repeat(first.field("pressure"), children), abs=1e-14)
        assert permeability(result) == pytest.approx(np.repeat(1 + x + 2 * y, children))
    refuse(case, "refined", "refine = 1", set=mesh | start | {"mesh.cells": np.multiply(cells, 2), "mesh.refine": 0})


@pytest.mark.parametrize(
    ("name", "cells", "layers", "axis", "expected"),
    [
        ("PERM_SPE10MODEL1.INC", [100, 1, 20], None, 0, 119.645626),
        ("PERM_SPE10MODEL1.INC", [100, 1, 20], None, 2, 2.850008),
        ("model2_perm.inc.xz", [60, 220, 1], [85, 85], 0, 79.999166),
        ("model2_perm.inc.xz", [60, 220, 85], None, 2, 0.04434413),
    ],
)
def test_spe10_effective_permeability(run, data, tmp_path, name, cells, layers, axis, expected):
    """In mD, against two-point fluxes in another program, to which the method reduces on these boxes."""
    path = data / "spe10" / name
    if path.suffix == ".xz":
        path = tmp_path / "perm.inc"
        path.write_bytes(lzma.decompress((data / "spe10" / name).read_bytes()))
    size = np.multiply(cells, [25, 25, 2.5] if "MODEL1" in name else [20, 10, 2]) * 0.3048
    keys = {"file": path} | ({"layers": layers} if layers else {})
    tensor = {2 * letter: keys | {"name": f"PERM{letter.upper()}"} for letter in "xyz"}
    case = BOX.replace('"xm', f'"{"xyz"[axis]}m')
    settings = {"mesh.cells": cells, "mesh.size": size, "rock.permeability": tensor, "output.fields": []}
    rate = run(case, set=settings, ranks=2).history["in.rate"][-1]
    assert rate * size[axis] ** 2 / size.prod() / MILLIDARCY == pytest.approx(expected, rel=1e-5)


def test_spe9_mean_permeability(run, data):
    settings = {
        "mesh.cells": [24, 25, 15],
        "rock.permeability": {"file": data / "eclipse/PERMVALUES.DATA", "name": "PERMX"},
    }
    assert permeability(run(BOX, set=settings)).mean() / MILLIDARCY == pytest.approx(108.0824, abs=5e-5)


def test_reek_mean_porosity(run, data):
    """The mean is over all cells. Those without pores are left out of the run."""
    settings = {"mesh.cells": [40, 64, 14], "rock.porosity": {"file": data / "eclipse/reek_sim_poro.grdecl.xz"}}
    result = run(BOX, set=settings, ranks=2)
    assert result.field("porosity").sum() / (40 * 64 * 14) == pytest.approx(0.1677309, abs=5e-8)
    assert "with zero porosity" in result.stdout
