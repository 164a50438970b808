"""Files that say where their values belong: rasters, netCDF, and tables with coordinates or cell numbers."""

import h5py
import numpy as np
import pytest

PLAN = """
mesh = { cells = [3, 2], size = [30, 20] }
fluid = { density = 1, viscosity = 1 }
rock = { porosity = 0.2, permeability = { file = "k" } }
boundary = [{ on = "xmin", pressure = 1 }]
time.steady = true
"""
BLOCK = {"mesh.cells": [2, 2, 2], "mesh.size": [20, 20, 2]}
GRID = "ncols 3\nnrows 2\nxllcorner 0\nyllcorner 0\ncellsize 10\nNODATA_value -9999\n4 5 6\n1 2 3\n"
K = np.arange(1.0, 7).reshape(2, 3)


def permeability(result):
    return result.field("permeability")[:, 0]


def write_netcdf(path, values, axes, **attributes):
    """As the netCDF library stores a variable. `axes` has each dimension's name, coordinates and unit."""
    with h5py.File(path, "w") as file:
        array = file.create_dataset("k", data=values)
        array.attrs.update(attributes)
        for dimension, (name, coordinates, unit) in zip(array.dims, axes, strict=True):
            file[name] = np.array(coordinates, dtype=float)
            file[name].make_scale(name)
            file[name].attrs["units"] = unit
            dimension.attach_scale(file[name])


X, Y = ("x", [5, 15, 25], "m"), ("y", [5, 15], "m")


@pytest.mark.parametrize(
    "write",
    [
        lambda path: path.write_text(GRID),
        lambda path: path.write_text(GRID.replace("llcorner 0", "llcenter 5").upper().replace("\n", "\r\n")),
        lambda path: path.write_text("north: 20\nsouth: 0\neast: 30\nwest: 0\nrows: 2\ncols: 3\n4 5 6\n1 2 3"),
        lambda path: write_netcdf(path, K, [Y, X]),
        lambda path: write_netcdf(path, K[::-1], [("y", [0.015, 0.005], "km"), X]),
        lambda path: write_netcdf(path, K.T[None], [("time", [0], "days"), X, Y]),
        lambda path: write_netcdf(path, (2 * K - 2).astype("i2"), [Y, X], scale_factor=0.5, add_offset=1.0),
    ],
    ids=["ESRI", "ESRI by centres", "GRASS", "netCDF", "north first in km", "x first", "packed"],
)
def test_a_raster_is_sampled_by_position(run, tmp_path, write):
    write(tmp_path / "k")
    assert (permeability(run(PLAN)) == K.ravel()).all()
    other = {"mesh": {"cells": [3, 2, 2], "size": [21, 13, 5], "origin": [6, 2, -9], "shape": "tet", "refine": 1}}
    result = run(PLAN, set=other, ranks=2)
    x, y, _ = (result.centres + 1e-9).T // 10
    assert (permeability(result) == 1 + x + 3 * y).all()


def test_a_raster_must_have_a_value_for_each_active_cell(run, refuse, tmp_path):
    (tmp_path / "k").write_text(GRID.replace("5 6", "5 -9999"))
    refuse(PLAN, "no value for cell 5 at (25, 15)", ranks=2)
    masked = {"mesh.active": {"file": "k"}}
    result = run(PLAN, set=masked, ranks=2)
    assert (permeability(result) == [1, 2, 3, 4, 5]).all() and result.summary["warnings"] == []
    for settings in {}, masked:
        refuse(PLAN, "cell 0 at (-5, 5) lies outside", "x from 0 to 30 m", set=settings | {"mesh.origin": [-10, 0]})


def test_the_unit_of_a_netcdf_variable(run, refuse, tmp_path):
    case = PLAN.replace("permeability", "conductivity").replace("pressure", "head").replace("fluid", "# fluid")
    for unit in np.bytes_("m/day"), "m d-1":
        write_netcdf(tmp_path / "k", K, [Y, X], units=unit)
        result = run(case)
        assert permeability(result) * 9806.65 / 1e-3 * 86400 == pytest.approx(K.ravel())
    assert "6 values from 1 to 6 m d-1" in result.stdout
    refuse(case, '"m d-1"', '"ft/day"', set={"rock.conductivity.unit": "ft/day"})
    refuse(PLAN, '"m d-1"', "a permeability")


def test_coordinates_in_degrees(run, refuse, tmp_path):
    write_netcdf(tmp_path / "k", K, [("lat", [52, 52.1], "degrees_north"), ("lon", [4, 4.1, 4.2], "degrees_east")])
    refuse(PLAN, "degrees", "by_position = false")
    assert (permeability(run(PLAN, set={"rock.permeability.by_position": False})) == K.ravel()).all()


def table(heading, row, order):
    """The cells of a box of 2 by 2 by 2, whose permeabilities are 1 to 8."""
    cells = [(cell % 2, cell // 2 % 2, cell // 4, cell) for cell in order]
    return f"{heading},perm\n" + "".join(",".join(map(str, [*row(*cell), cell[3] + 1])) + "\n" for cell in cells)


def centre(i, j, k, _):
    return 5 + 10 * i, 5 + 10 * j, 0.5 + k


def far_away(i, j, k, _):
    return 5e5 + 33 * i, 4e6 + 33 * j, -100 + 3 * k


Z_FASTEST = [0, 4, 2, 6, 1, 5, 3, 7]


@pytest.mark.parametrize(
    ("content", "shape"),
    [
        (table("X,Y,Z", centre, Z_FASTEST), "hex"),
        (table("X,Y,Z", centre, Z_FASTEST), "tet"),
        (table("x_ft,y_ft,z_ft", lambda *cell: np.divide(centre(*cell), 0.3048), Z_FASTEST), "hex"),
        (table("cell_id", lambda *cell: [cell[3] + 1], Z_FASTEST), "hex"),
        (table("easting,northing,elevation", far_away, range(8)), "hex"),
        (table("layer,row,col", lambda i, j, k, _: [2 - k, 2 - j, i + 1], range(8)), "hex"),
    ],
    ids=["coordinates", "simplices", "feet", "numbers", "another origin", "MODFLOW's indices"],
)
def test_columns_of_positions_place_the_values(run, tmp_path, content, shape):
    (tmp_path / "k").write_text(content)
    result = run(PLAN, set=BLOCK | {"mesh.shape": shape, "rock.permeability.column": "perm"}, ranks=3)
    assert (permeability(result) == np.repeat(np.arange(1, 9), 6 if shape == "tet" else 1)).all()
    assert result.summary["warnings"] == []


@pytest.mark.parametrize(
    ("content", "said"),
    [
        (table("x,y,z", far_away, Z_FASTEST), 'by its "x", row 2 is not at cell 1'),
        (table("x,y,z", centre, [0, 0, 2, 6, 1, 5, 3, 7]), "two rows belong to one cell"),
        (table("i,j,k", lambda i, j, k, _: [i, j, k], Z_FASTEST), "not in the order of the box"),
        (table("layer,row,col", lambda i, j, k, _: [k + 1, j + 1, i + 1], range(8)), "layers count from the top"),
        (table("id", lambda *cell: [cell[3]], Z_FASTEST), 'head it "cell"'),
    ],
    ids=lambda value: "" if "\n" in value else value,
)
def test_positions_that_contradict_the_rows_are_refused(run, refuse, tmp_path, content, said):
    (tmp_path / "k").write_text(content)
    settings = BLOCK | {"rock.permeability.column": "perm"}
    refuse(PLAN, said, set=settings, ranks=3)
    result = run(PLAN, set=settings | {"rock.permeability.by_position": False})
    assert list(permeability(result)) == [int(row.split(",")[-1]) for row in content.split()[1:]]


def test_gslib(run, refuse, tmp_path):
    (tmp_path / "k").write_text("sgsim realisation\n1\nperm\n1\n2\n3\n4\n5\n6\n")
    assert (permeability(run(PLAN)) == K.ravel()).all()
    (tmp_path / "k").write_text("2 variables\n2 3 2 1\nporosity\nperm\n" + "".join(f"0.2 {k}\n" for k in K.ravel()))
    refuse(PLAN, "say which column", '"porosity", "perm"')
    assert (permeability(run(PLAN, set={"rock.permeability.column": "perm"})) == K.ravel()).all()
    refuse(PLAN, "a grid of [3, 2, 1]", set={"rock.permeability.column": "perm", "mesh.cells": [2, 3]})


def test_marks_for_no_value_in_an_array(run, tmp_path):
    (tmp_path / "k").write_text("1 2 3 4 5 6")
    (tmp_path / "p").write_text("1 1 1 1 1 1e30")
    start = {"initial.pressure": {"file": "p"}}
    (warning,) = run(PLAN, set=start, ranks=2).summary["warnings"]
    assert "cell 5 at (25, 15) has 1e30" in warning
    assert run(PLAN, set=start | {"mesh.active": "x < 20"}).summary["warnings"] == []
    assert "mark for none" in run(PLAN, set={"initial.pressure": 1e30}).summary["warnings"][0]
