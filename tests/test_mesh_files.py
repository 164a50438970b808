"""Meshes as Gmsh, VTK and meshio save them, and public ones."""

import gzip
import json
import math
import re
import shutil
import subprocess

import h5py
import meshio
import numpy as np
import pytest
from conftest import program
from vtkmodules import (
    vtkCommonCore,
    vtkCommonDataModel,
    vtkFiltersCore,
    vtkFiltersParallel,
    vtkIOHDF,
    vtkIOParallelXML,
    vtkIOXML,
)
from vtkmodules.util.numpy_support import numpy_to_vtk

FLUID = """
fluid = { density = 1, viscosity = 1 }
time.steady = true
solver.tolerance = 1e-12
"""

# Two unit blocks in a row, of permeability 1 and 4, under a pressure difference of 1.
BLOCKS = (
    FLUID
    + """
rock = { porosity = 0.2, permeability = 1 }
region = [{ on = "east block", permeability = 4 }]
boundary = [{ name = "in", on = "inlet", pressure = 1 }, { on = 12, pressure = 0 }]
"""
)
PLAIN = FLUID + "rock = { porosity = 0.2, permeability = 1 }\n"
LINEAR = PLAIN + 'exact.pressure = "1 + x + 2*y + 3*z"\n'


def assert_blocks(result, cells=None):
    """In series the blocks carry 1 / (1/1 + 1/4), and the pressure is linear in each."""
    x = result.centres[:, 0]
    assert result.summary["volume"] == pytest.approx(2)
    assert result.history["in.rate"][-1] == pytest.approx(0.8, rel=1e-9)
    assert result.field("pressure") == pytest.approx(np.where(x < 1, 1 - 0.8 * x, 0.2 * (2 - x)), abs=1e-9)
    assert cells is None or result.summary["cells"] == cells


def geometry(shape):
    """The blocks for Gmsh. In a mixed mesh the east one has quadrilaterals or hexahedra. Each cell is in two groups."""
    text = """
    Point(1) = {0, 0, 5}; Point(2) = {1, 0, 5}; Point(3) = {2, 0, 5};
    Point(4) = {0, 1, 5}; Point(5) = {1, 1, 5}; Point(6) = {2, 1, 5}; Point(7) = {9, 9, 9};
    Line(1) = {1, 2}; Line(2) = {2, 3}; Line(3) = {4, 5}; Line(4) = {5, 6};
    Line(5) = {1, 4}; Line(6) = {2, 5}; Line(7) = {3, 6};
    Curve Loop(1) = {1, 6, -3, -5}; Plane Surface(1) = {1};
    Curve Loop(2) = {6, 4, -7, -2}; Plane Surface(2) = {2};  // clockwise
    Transfinite Curve{1:7} = 3; Periodic Curve{7} = {5} Translate{2, 0, 0};
    Physical Point("far") = {7};
    """
    if shape.startswith("mixed"):
        text += "Transfinite Surface{2}; Recombine Surface{2};\n"
    if shape in ("triangles", "mixed 2D"):
        cells, facets = "Surface", "Curve"
    else:
        cells, facets = "Volume", "Surface"
        text += f"Extrude{{0, 0, 1}}{{Surface{{1, 2}}; Layers{{2}}; {'Recombine;' * (shape == 'mixed 3D')}}}\n"
    return f"""{text}
    Physical {cells}("all cells", 1) = {{1, 2}}; Physical {cells}("east block", 2) = {{2}};
    Physical {facets}("inlet", 1) = {facets} In BoundingBox{{-0.1, -1, 0, 0.1, 2, 7}};
    Physical {facets}(12) = {facets} In BoundingBox{{1.9, -1, 0, 2.1, 2, 7}};
    Physical {facets}("both ends", 13) = {{Physical {facets}{{1, 12}}}};
    """


@pytest.fixture
def gmsh(tmp_path):
    """gmsh(geometry, options): the path of the mesh."""
    if not shutil.which("gmsh"):
        pytest.skip("gmsh is not installed")

    def gmsh(text, options=""):
        (tmp_path / "mesh.geo").write_text(text)
        arguments = ["gmsh", "-v", "1", "-3", "mesh.geo", "-o", "mesh.msh", *options.split()]
        subprocess.run(arguments, cwd=tmp_path, check=True, stdin=subprocess.DEVNULL)
        return tmp_path / "mesh.msh"

    return gmsh


@pytest.mark.parametrize(
    ("shape", "options", "ranks"),
    [
        ("triangles", "-format msh22", 1),
        ("mixed 2D", "-format msh22 -bin -order 2", 3),
        ("tetrahedra", "-format msh22 -save_parametric", 1),
        ("mixed 3D", "-format msh22 -bin -save_parametric -part 3 -part_ghosts", 1),
        ("mixed 3D", "-format msh40", 1),
        ("mixed 2D", "-format msh40 -save_all -save_parametric -part 3", 1),
        ("triangles", "-format msh41 -save_all -save_parametric -order 4", 1),
        ("tetrahedra", "-format msh41 -bin -save_all -save_parametric -order 2", 1),
        ("mixed 2D", "-format msh41 -part 3 -part_ghosts", 1),
        ("mixed 3D", "-format msh41 -bin -part 4 -part_ghosts -save_all", 3),
        ("tetrahedra", "-format msh41 -part 2 -part_no_topo", 1),
        ("mixed 3D", "-format msh41 -bin -order 3", 1),
    ],
)
def test_gmsh_save_options(run, gmsh, shape, options, ranks):
    result = run(BLOCKS, set={"mesh.file": gmsh(geometry(shape), options)}, ranks=ranks)
    assert_blocks(result)
    assert ("corners of higher-order cells" in result.stdout) == ("-order" in options)


@pytest.mark.parametrize(("shape", "order"), [("mixed 2D", 5), ("tetrahedra", 3), ("tetrahedra", 5), ("mixed 3D", 4)])
def test_incomplete_higher_order_cells(run, gmsh, shape, order):
    mesh = gmsh(geometry(shape) + "Mesh.SecondOrderIncomplete = 1;\n", f"-bin -order {order}")
    assert_blocks(run(BLOCKS, set={"mesh.file": mesh}))


@pytest.mark.parametrize("options", ["-format msh22", "-bin -order 2", "-order 3"])
def test_pyramids_between_quadrilaterals_and_tetrahedra(run, gmsh, options):
    text = 'SetFactory("OpenCASCADE"); Box(1) = {0, 0, 0, 1, 1, 1}; Transfinite Curve{:} = 3;'
    result = run(LINEAR, set={"mesh.file": gmsh(text + "Transfinite Surface{1}; Recombine Surface{1};\n", options)})
    assert list(result.array("Types")).count(14) == 4 and result.summary["volume"] == pytest.approx(1)
    assert result.summary["errors"]["pressure_centre"] < 1e-9


def test_children_inherit_groups(run, gmsh):
    mesh = gmsh(geometry("mixed 3D"))
    cells = sum(len(block) for block in meshio.read(mesh).cells if block.dim == 3)
    assert_blocks(run(BLOCKS, set={"mesh.file": mesh, "mesh.refine": 1}, ranks=3), 8 * cells)


def test_regions_that_cover_the_mesh_need_no_rock(run, refuse, gmsh):
    west, east = {"where": "x < 1", "permeability": 1}, {"on": "east block", "permeability": 4}
    settings = {"mesh.file": gmsh(geometry("mixed 2D")), "rock": {"porosity": 0.2}, "region": [west, east]}
    assert_blocks(run(BLOCKS, set=settings, ranks=3))
    refuse(BLOCKS, "`permeability` is missing", "No region selects cell", set=settings | {"region": [east]}, ranks=3)
    refuse(BLOCKS, "region.1", "`porosity` is missing", set=settings | {"rock": {}})

    aquifer = """
    mesh = { cells = [4, 2], size = [2, 1] }
    region = [{ where = "x < 1", conductivity = 1 }, { where = "x > 1", conductivity = 4 }]
    boundary = [{ name = "in", on = "xmin", head = 1 }, { on = "xmax", head = 0 }]
    time.steady = true
    """
    assert run(aquifer).history["in.rate"][-1] == pytest.approx(1000 * 0.8)


def test_unit_and_thickness(run, gmsh):
    settings = {"mesh.file": gmsh(geometry("triangles")), "mesh.unit": "ft", "mesh.thickness": 7}
    result = run(BLOCKS, set=settings)
    assert result.summary["volume"] == pytest.approx(2 * 0.3048**2 * 7)
    assert result.history["in.rate"][-1] == pytest.approx(0.8 * 7)


def test_a_mesh_from_windows_and_a_compressed_one(run, gmsh):
    mesh = gmsh(geometry("mixed 2D"))
    text = mesh.read_text().replace("0 ", "0\t").replace("\n", "\r\n\r\n").replace("Nodes", "NODES")
    mesh.write_bytes(gzip.compress(("\ufeffThe blocks\r\n" + text).encode()))
    assert_blocks(run(BLOCKS, set={"mesh.file": mesh}))


def test_converge_on_a_file(gmsh, tmp_path):
    """The pressure converges at first order, and at second order at the centres."""
    gmsh(geometry("mixed 2D"))
    (tmp_path / "case.toml").write_text(PLAIN + 'mesh.file = "mesh.msh"\nexact.pressure = "sin(x) * exp(y / 2)"')
    program("converge", "case.toml", "--levels", 4, cwd=tmp_path)
    table = np.genfromtxt(tmp_path / "case.out/converge.csv", delimiter=",", names=True)
    rates = [np.log2(table[name][-2] / table[name][-1]) for name in ("pressure", "pressure_centre")]
    assert rates == pytest.approx([1, 2], abs=0.1)


def test_check_lists_the_groups(gmsh, tmp_path):
    gmsh(geometry("mixed 2D"), "-format msh22")
    (tmp_path / "case.toml").write_text(BLOCKS + 'mesh.file = "mesh.msh"')
    said = program("check", tmp_path / "case.toml").stdout
    assert re.search(r"east block.*: 4 cells", said) and re.search(r"both ends.*: 4 outer faces", said), said


@pytest.mark.parametrize(
    ("text", "options", "words"),
    [
        (geometry("triangles"), "-format msh1", ["format 1", "-format msh41"]),
        ('SetFactory("OpenCASCADE"); Sphere(1) = {0, 0, 0, 1}; Physical Surface(1) = {1};', "", ["curved surface"]),
        ("Point(1) = {0, 0, 0}; Extrude{1, 0, 0}{Point{1};}", "", ["no 2D or 3D cells"]),
        (
            (
                'SetFactory("OpenCASCADE"); Rectangle(1) = {0, 0, 0, 1, 1}; Rectangle(2) = {1, 0, 0, 1, 1};'
                "Transfinite Curve{2} = 3; Transfinite Curve{8} = 4;"
            ),
            "",
            ["conform", "cell "],
        ),
    ],
    ids=["format 1", "sphere", "line", "unjoined"],
)
def test_meshes_that_cannot_be_used(refuse, gmsh, text, options, words):
    refuse(LINEAR, "mesh.msh", *words, set={"mesh.file": gmsh(text + "\n", options)})


def test_one_part_of_a_split_mesh_is_refused(refuse, gmsh):
    for version in ("msh22", "msh41"):
        mesh = gmsh(geometry("triangles"), f"-format {version} -part 2 -part_split")
        refuse(BLOCKS, "one partition", set={"mesh.file": mesh.with_name("mesh_2.msh")})


def test_cut_files_and_unknown_groups_are_refused(refuse, gmsh):
    mesh = gmsh(geometry("tetrahedra"), "-bin")
    refuse(BLOCKS.replace('"inlet"', '"inflow"'), "inflow", "inlet", "both ends", set={"mesh.file": mesh})
    refuse(BLOCKS.replace("east block", "west block"), "west block", "east block", set={"mesh.file": mesh})
    refuse(BLOCKS + 'probe = [{ name = "p", at = [1, 0.5, 9] }]', "outside", set={"mesh.file": mesh})
    mesh.write_bytes(mesh.read_bytes()[:-2000])
    refuse(BLOCKS, "mesh.msh", "cut short", set={"mesh.file": mesh}, ranks=3)


def strip(count):
    """The points and quadrilaterals of a row of unit squares."""
    points = np.array([[x, y, 0.0] for x in range(count + 1) for y in (0, 1)])
    return points, np.array([[2 * i, 2 * i + 2, 2 * i + 3, 2 * i + 1] for i in range(count)])


def test_a_tangled_cell_on_one_rank_is_named(refuse, tmp_path):
    points, cells = strip(9)
    points[-1] = [8.5, -0.5, 0]
    meshio.write_points_cells(tmp_path / "strip.vtu", points, [("quad", cells)])
    refuse(LINEAR, "strip.vtu", "1 cell is tangled: cell 8 at (8.", set={"mesh.file": "strip.vtu"}, ranks=3)


def test_a_part_that_no_boundary_reaches(run, tmp_path):
    points, cells = strip(6)
    meshio.write_points_cells(tmp_path / "strip.vtu", points, [("quad", np.delete(cells, 3, axis=0))])
    result = run(PLAIN + 'boundary = [{ on = "xmin", pressure = 5 }]', set={"mesh.file": "strip.vtu"}, ranks=2)
    assert result.field("pressure")[:3] == pytest.approx(5)
    assert "no pressure boundary reaches" in result.stdout


# For VTK files: the permeability is an array, and the ends are planes.
ARRAYS = (
    FLUID
    + """
rock = { porosity = 0.2, permeability = { name = "k" } }
boundary = [{ name = "in", on = "xmin", pressure = 1 }, { on = "xmax", pressure = 0 }]
"""
)


def voxels(flat=False, fine=1):
    """The blocks as 4 by 3 by 2 voxels or 4 by 3 pixels, or `fine` times as many each way, with the arrays k and zone."""
    points = (4 * fine + 1, 3 * fine + 1, 1 if flat else 2 * fine + 1)
    image = vtkCommonDataModel.vtkImageData(dimensions=points, spacing=np.array([0.5, 1 / 3, 0.5]) / fine)
    east = np.arange(image.GetNumberOfCells()) % (4 * fine) >= 2 * fine
    for name, values in {"k": np.where(east, 4, 1).astype("f4"), "zone": np.where(east, -7, 3).astype("i2")}.items():
        array = numpy_to_vtk(values, deep=True)
        array.SetName(name)
        image.GetCellData().AddArray(array)
    append = vtkFiltersCore.vtkAppendFilter(input_data=image, output_points_precision=1)
    append.Update()
    return append.GetOutput()


@pytest.mark.parametrize(
    "settings",
    [
        "DataModeToAscii",
        "DataModeToBinary CompressorTypeToNone",
        "DataModeToBinary CompressorTypeToZLib HeaderTypeToUInt64",
        "DataModeToAppended CompressorTypeToNone ByteOrderToBigEndian",
        "DataModeToAppended CompressorTypeToLZ4 IdTypeToInt32",
        "DataModeToAppended CompressorTypeToLZMA raw",
        "DataModeToAppended CompressorTypeToZLib ByteOrderToBigEndian raw",
        "DataModeToAppended CompressorTypeToNone HeaderTypeToUInt64 raw",
    ],
)
def test_vtu_encodings(run, tmp_path, settings):
    grid = voxels(flat="ZLib" in settings)
    writer = vtkIOXML.vtkXMLUnstructuredGridWriter(input_data=grid, file_name=str(tmp_path / "a.vtu"), block_size=64)
    for setting in settings.split():
        writer.EncodeAppendedDataOff() if setting == "raw" else getattr(writer, f"Set{setting}")()
    assert writer.Write()
    assert_blocks(run(ARRAYS, set={"mesh.file": "a.vtu"}), grid.GetNumberOfCells())


@pytest.mark.parametrize("name", ["pieces.vtu", "pieces.pvtu", "pieces.vtkhdf"])
def test_pieces_with_ghost_cells(run, tmp_path, name):
    if name.endswith("hdf"):
        write_hdf(tmp_path / name, voxels(), 3)
    else:
        pieces = vtkFiltersParallel.vtkExtractUnstructuredGridPiece(input_data=voxels())
        writer = vtkIOXML.vtkXMLUnstructuredGridWriter()
        if name.endswith("pvtu"):
            writer = vtkIOParallelXML.vtkXMLPUnstructuredGridWriter(end_piece=2)
        writer.SetNumberOfPieces(3)
        writer.SetGhostLevel(1)
        writer.SetInputConnection(pieces.GetOutputPort())
        writer.SetFileName(str(tmp_path / name))
        assert writer.Write()
    result = run(ARRAYS, set={"mesh.file": name}, ranks=2)
    assert_blocks(result, 24)
    assert "joined the nodes" in result.stdout


def write_hdf(path, grid, parts):
    pieces, whole = vtkFiltersParallel.vtkExtractUnstructuredGridPiece(input_data=grid), grid
    if parts > 1:
        whole = vtkCommonDataModel.vtkPartitionedDataSet()
        for piece in range(parts):
            pieces.UpdatePiece(piece, parts, 0)
            whole.SetPartition(piece, vtkCommonDataModel.vtkUnstructuredGrid())
            whole.GetPartition(piece).DeepCopy(pieces.GetOutput())
    writer = vtkIOHDF.vtkHDFWriter(file_name=str(path))
    writer.SetInputData(whole)
    assert writer.Write()


@pytest.mark.parametrize("parts", [1, 4])
def test_each_rank_reads_its_part_of_a_large_vtkhdf_mesh(run, refuse, tmp_path, parts):
    grid = voxels(fine=4)
    # Each rank meets other groups, and in another order.
    floor = numpy_to_vtk((9 - np.arange(1536) // 200).astype("i4"), deep=True)
    floor.SetName("floor")
    grid.GetCellData().AddArray(floor)
    write_hdf(tmp_path / "a.vtkhdf", grid, parts)
    settings = {"mesh.file": "a.vtkhdf", "zone": [{"name": "low", "on": "floor=3"}]}
    by_group = settings | {"rock.permeability": 1, "region": [{"on": "zone=-7", "permeability": 4}]}
    for result in (run(ARRAYS, set=changes, ranks=3) for changes in (settings, by_group)):
        assert_blocks(result, 1536)
        assert result.history["low.mass"][-1] == pytest.approx(0.2 * 2 * 200 / 1536)
    with h5py.File(tmp_path / "a.vtkhdf", "r+") as file:
        file["VTKHDF/Connectivity"][-1] = 10**6
    refuse(ARRAYS, "a.vtkhdf", "cell 1535 uses point 1000000", set=settings, ranks=3)


def test_each_rank_reads_its_polygons(run, tmp_path):
    """They are rectangles with a node in the middle of the top and of the bottom."""
    nx, ny = 40, 40
    grid = vtkCommonDataModel.vtkUnstructuredGrid()
    x, y = np.meshgrid(np.linspace(0, 2, 2 * nx + 1), np.linspace(0, 1, ny + 1))
    grid.points = vtkCommonCore.vtkPoints(data=numpy_to_vtk(np.column_stack([x.ravel(), y.ravel(), 0 * x.ravel()]), deep=True))
    for first in (j * (2 * nx + 1) + 2 * i for j in range(ny) for i in range(nx)):
        grid.InsertNextCell(7, 6, [first + step for step in (0, 1, 2, 2 * nx + 3, 2 * nx + 2, 2 * nx + 1)])
    write_hdf(tmp_path / "a.vtkhdf", grid, 1)
    result = run(LINEAR, set={"mesh.file": "a.vtkhdf"}, ranks=3)
    assert result.summary["volume"] == pytest.approx(2) and result.summary["errors"]["pressure_centre"] < 1e-9


def test_a_mesh_beyond_the_memory_is_refused_before_it_is_read(refuse, tmp_path):
    """Compressed, a file of this length could hold so many cells."""
    path = tmp_path / "a.vtu"
    assert vtkIOXML.vtkXMLUnstructuredGridWriter(input_data=voxels(), file_name=str(path)).Write()
    path.write_text(path.read_text().replace('Cells="24"', 'Cells="90000000000"') + " " * 12_000_000)
    refuse(ARRAYS, "a.vtu", "GB of memory", set={"mesh.file": path}, ranks=2)


def test_integer_arrays_are_groups(run, tmp_path):
    assert vtkIOXML.vtkXMLUnstructuredGridWriter(input_data=voxels(), file_name=str(tmp_path / "a.vtu")).Write()
    for group in ("3", '"zone=3"'):
        case = ARRAYS + f"region = [{{ on = {group}, permeability = 1 }}]"
        assert_blocks(run(case, set={"mesh.file": "a.vtu", "rock.permeability": 4}))


def test_whole_numbers_stored_as_floats_are_groups(run, refuse, tmp_path):
    points, cells = strip(2)
    data = {"zone": [np.array([1.0, 2.0])], "share": [np.array([1.0, 2.5])]}
    meshio.write_points_cells(tmp_path / "a.vtu", points, [("quad", cells)], cell_data=data)
    settings = {"mesh.file": "a.vtu", "rock.permeability": 1}
    for group in ("zone=2", 2):
        assert_blocks(run(ARRAYS, set=settings | {"region": [{"on": group, "permeability": 4}]}))
    refuse(ARRAYS, "no group", set=settings | {"region": [{"on": "share=1", "permeability": 4}]})


def test_a_transient_file_without_offsets_of_its_arrays_gives_its_last_state(run, tmp_path):
    """Each state has its own cells, and the array then follows those."""
    points, cells = strip(2)
    with h5py.File(tmp_path / "a.vtkhdf", "w") as file:
        grid = file.create_group("VTKHDF")
        grid.attrs.update(Type=np.bytes_("UnstructuredGrid"), Version=[2, 0])
        grid.update(NumberOfPoints=[6, 6], NumberOfCells=[2, 2], NumberOfConnectivityIds=[8, 8], Types=[9] * 4)
        grid.update(Points=np.tile(points, (2, 1)), Connectivity=np.tile(cells.ravel(), 2), Offsets=[0, 4, 8] * 2)
        grid["CellData/k"] = [7.0, 7.0, 1.0, 4.0]
        steps = grid.create_group("Steps")
        steps.attrs["NSteps"] = 2
        steps.update(Values=[0.0, 1.0], PartOffsets=[0, 1], NumberOfParts=[1, 1], PointOffsets=[0, 6])
        steps.update(CellOffsets=[0, 2], ConnectivityIdOffsets=[0, 8])
    assert_blocks(run(ARRAYS, set={"mesh.file": "a.vtkhdf"}))


@pytest.mark.parametrize(("name", "writer"), [("a.vtu", "vtu"), ("a.msh", "gmsh22")])
def test_a_mesh_that_meshio_converted(run, gmsh, tmp_path, name, writer):
    """It keeps the boundary's facets among the cells, and gives them values too."""
    mesh = meshio.read(
        gmsh(
            geometry("mixed 3D").replace('Physical Volume("all cells", 1) = {1, 2}', "Physical Volume(5) = {1}"),
            "-order 2",
        )
    )
    east = [mesh.points[block.data].mean(axis=1)[:, 0] > 1 for block in mesh.cells]
    data = {key: mesh.cell_data[key] for key in ("gmsh:physical", "gmsh:geometrical")}
    data["k"] = [np.outer(np.where(cells, 4.0, 1.0), np.eye(3).ravel()) for cells in east]
    meshio.write(tmp_path / name, meshio.Mesh(mesh.points, mesh.cells, cell_data=data), writer)
    case = ARRAYS.replace('"xmin"', "1").replace('"xmax"', "12")
    assert_blocks(run(case, set={"mesh.file": name}, ranks=2))


def test_a_solution_is_a_mesh_with_arrays(run, gmsh):
    first = run(BLOCKS, set={"mesh.file": gmsh(geometry("mixed 3D")), "mesh.refine": 1}, ranks=2)
    settings = {"mesh.file": first.folder / "solution.vtkhdf", "rock.permeability.name": "permeability"}
    assert_blocks(run(ARRAYS, set=settings, ranks=3), first.summary["cells"])


def test_public_meshes(run, refuse, data):
    words = {"format 1": "format 1", "a curved surface": "curved surface"}
    for name, expected in json.loads((data / "expected.json").read_text()).items():
        settings = {"mesh.file": data / name}
        if expected.get("refuse") in words:
            refuse(LINEAR, name, words[expected["refuse"]], set=settings, ranks=3)
            continue
        summary = run(LINEAR, set=settings, ranks=3).summary
        assert (summary["dimension"], summary["cells"]) == (expected["dimension"], expected["cells"]), name
        assert summary["volume"] == pytest.approx(expected["volume"], rel=1e-9), name
        assert summary["errors"]["pressure_centre"] < 1e-8, name


def volumes(result, dimension):
    """Of cells of one shape. Two Gauss points a direction are exact for a quadrilateral or hexahedron."""
    corners = result.array("Points")[result.array("Connectivity").reshape(result.summary["cells"], -1), :dimension]
    if corners.shape[1] == dimension + 1:
        return np.linalg.det(corners[:, 1:] - corners[:, :1]) / math.factorial(dimension)
    signs = np.array([(x, y, z) for z in (-1, 1) for x, y in [(-1, -1), (1, -1), (1, 1), (-1, 1)]])
    signs = signs[: 2**dimension, :dimension]
    factors = (1 + signs[:, None] * signs / np.sqrt(3)) / 2
    slopes = factors.prod(axis=2, keepdims=True) / factors * signs / 2
    return np.linalg.det(np.einsum("gvi,cvj->cgij", slopes, corners)).sum(axis=1)


FVCA = {
    2: ({"xx": 1.5, "yy": 1.5, "xy": 0.5}, "16 * x * (1 - x) * y * (1 - y)"),
    3: ({"xx": 1, "yy": 1, "zz": 1, "xy": 0.5, "yz": 0.5}, "1 + sin(pi*x) * sin(pi*(y + 1/2)) * sin(pi*(z + 1/3))"),
}


@pytest.mark.parametrize(
    ("name", "dimension", "errors"),
    [
        ("mesh1_3", 2, [2.8825e-3, 2.8825e-3]),
        ("mesh4_1_2", 2, [1.9163e-2, 6.7947e-3]),
        ("tet.1", 3, [9.1202e-3, 9.1202e-3]),
        ("dkershaw08", 3, [8.0199e-2, 7.3615e-2]),
        ("RandMesh8", 3, [6.8657e-3, 6.6580e-3]),
    ],
)
def test_fvca_benchmarks(run, data, name, dimension, errors):
    """FVCA5 test 1.1 and FVCA6 test 1: the relative error at the centres, against an independent implementation."""
    tensor, pressure = FVCA[dimension]
    for rule, expected in zip(("symmetric", "nonsymmetric"), errors, strict=True):
        settings = {"mesh.file": data / f"fvca/{name}.msh", "rock.permeability": tensor, "solver.quadrature": rule}
        result = run(PLAIN, set=settings | {"exact.pressure": pressure})
        x, y, z = result.centres.T
        exact = 16 * x * (1 - x) * y * (1 - y)
        if dimension == 3:
            exact = 1 + np.sin(np.pi * x) * np.sin(np.pi * (y + 1 / 2)) * np.sin(np.pi * (z + 1 / 3))
        norm = np.sqrt(volumes(result, dimension) @ exact**2)
        assert result.summary["errors"]["pressure_centre"] / norm == pytest.approx(expected, rel=1e-4)
