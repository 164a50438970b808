"""Pyramids, polygons, polyhedra, pinched cells and hanging nodes, from the file to the results."""

import json
import re

import h5py
import numpy as np
import polyhedra
import pytest
from conftest import program, spread
from polyhedra import HEXAHEDRON, POLYGON, POLYHEDRON, QUADRILATERAL, Mesh, lattice, pinched, prisms, tree, voronoi
from test_wells import ROTATED, UNIT, radial
from vtkmodules import vtkCommonDataModel, vtkFiltersVerdict, vtkIOHDF, vtkIOXdmf2
from vtkmodules.util.numpy_support import vtk_to_numpy

STEADY = """
fluid = { density = 1, viscosity = 1 }
rock = { porosity = 0.2, permeability = 1 }
time.steady = true
solver.tolerance = 1e-12
"""
TENSORS = {2: {"xx": 4, "yy": 3, "xy": 1}, 3: {"xx": 4, "yy": 3, "zz": 2, "xy": 1, "yz": 0.5, "xz": 0.25}}
THROUGH = STEADY + 'boundary = [{ name = "in", on = "xmin", pressure = 1 }, { on = "xmax", pressure = 0 }]\n'

MESHES = {
    "polygons": (2, lambda: voronoi(6, 2)),
    "quadtree": (2, lambda: tree(4, 2)),
    "polyhedra": (3, lambda: voronoi(3, 3)),
    "prisms": (3, lambda: prisms(voronoi(4, 2), [0, lambda x, y: 0.4 + 0.2 * x * y, 1])),
    "prisms on a quadtree": (3, lambda: prisms(tree(4, 2), [0, lambda x, y: 0.4 + 0.2 * np.sin(3 * x + y), 1], False)),
    "octree": (3, lambda: tree(4, 3)),
    "pyramids": (3, lambda: polyhedra.pyramids(2)),
    "flat tetrahedra": (3, lambda: polyhedra.delaunay(3)),
    "pinched wedges": (3, lambda: pinched(5)),
    "pinched hexahedra": (3, lambda: pinched(5, HEXAHEDRON, shared=False)),
}


def linear(run, mesh, dimension, **options):
    """With a full tensor. The pressure and the fluxes are exact."""
    settings = {"mesh.file": mesh, "rock.permeability": TENSORS[dimension], "exact.pressure": "1 + x + 2*y + 3*z"}
    result = run(STEADY, set=settings | options.pop("set", {}), **options)
    errors = result.summary["errors"]
    assert errors["pressure_centre"] < 1e-8 and errors["velocity"] < 1e-6, (mesh, errors)
    return result


def assert_water_stays_at_rest(run, mesh, dimension):
    case = """
    rock = { conductivity = "1 m/day", specific_storage = 1e-5 }
    boundary = [{ on = "xmin", head = 20 }]
    initial.head = 20
    time = { end = "1 day", step = "1 day" }
    """
    result = run(case, set={"mesh.file": mesh} | ({"fluid.gravity": [0, -9.81]} if dimension == 2 else {}), ranks=2)
    assert result.field("head") == pytest.approx(20, abs=1e-8)
    assert np.abs(result.field("velocity")).max() < 1e-8 / 86400


@pytest.mark.parametrize("name", MESHES)
def test_a_linear_pressure_is_exact_in_cells_and_at_probes(run, tmp_path, name):
    dimension, make = MESHES[name]
    points = np.array([[0.31, 0.52, 0.49], [0.25, 0.5, 0.5], [1, 1, 1]])[:, :dimension]
    probes = [{"name": f"p{number}", "at": at} for number, at in enumerate(points)]
    result = linear(run, make().save(tmp_path / "mesh.vtu"), dimension, ranks=3, set={"probe": probes})
    assert result.summary["volume"] == pytest.approx(1, rel=1e-12)
    read = [result.history[f"{probe['name']}.pressure"][-1] for probe in probes]
    assert read == pytest.approx(1 + points @ [1, 2, 3][:dimension], abs=1e-8)


def test_water_stays_at_rest_in_a_pinched_layer(run, tmp_path):
    assert_water_stays_at_rest(run, pinched(5).save(tmp_path / "mesh.vtu"), 3)


@pytest.mark.parametrize(
    "name",
    [
        "polyhedra/dune_hybrid-testgrid-3d.msh",
        "polyhedra/fvca5_mesh3_1.vtu",
        "polyhedra/fvca5_mesh7.vtu",
        "polyhedra/geos_box_hybrid_mesh.vtu",
        "polyhedra/geos_pebi3d_with_properties.vtu",
        "gmsh/petsc_pyr_tet.msh",
    ],
)
def test_public_meshes(run, data, name):
    known = json.loads((data / "expected.json").read_text())
    expected = known.get(name) or json.loads((data / "polyhedra/expected.json").read_text())[name.split("/")[1]]
    for ranks in (1, 5):
        summary = linear(run, data / name, expected["dimension"], ranks=ranks).summary
        assert (summary["cells"], summary["volume"]) == (expected["cells"], pytest.approx(expected["volume"], rel=1e-5))
    assert_water_stays_at_rest(run, data / name, expected["dimension"])


@pytest.mark.parametrize(
    ("make", "dimension", "count"),
    [
        (voronoi, 2, 16),
        (voronoi, 3, 5),
        (tree, 2, 16),
        (tree, 3, 8),
        (lambda count, _: polyhedra.pyramids(count), 3, 4),
    ],
    ids=["polygons", "polyhedra", "quadtree", "octree", "pyramids"],
)
def test_the_pressure_converges_at_second_order(run, tmp_path, make, dimension, count):
    settings = {"rock.permeability": TENSORS[dimension], "exact.pressure": "sin(3*x + 2*y + z) + cos(2*y - x - 2*z)"}
    meshes = [make(cells, dimension).save(tmp_path / f"{cells}.vtu") for cells in (count, 2 * count)]
    coarse, fine = (run(STEADY, set=settings | {"mesh.file": mesh}).summary["errors"] for mesh in meshes)
    assert np.log2(coarse["pressure_centre"] / fine["pressure_centre"]) > 1.8
    assert np.log2(coarse["pressure"] / fine["pressure"]) > 0.9
    assert np.log2(coarse["velocity"] / fine["velocity"]) > 0.8


def test_each_layout_of_polyhedra_gives_the_same_result(run, refuse, tmp_path):
    """The last cell, a pyramid on top, has no faces in the file."""
    mesh = prisms(voronoi(3, 2), [0, 0.5, 1])
    side = mesh.cells[-1][1][2]
    mesh.cells.append((polyhedra.PYRAMID, mesh.nodes(np.array([mesh.points[node] for node in side]) + [0, 0, 5])))
    mesh.cells[-1][1].extend(mesh.nodes([(0.5, 0.5, 9)]))
    parts = vtkCommonDataModel.vtkPartitionedDataSet()
    for number, cells in enumerate([mesh.cells[:7], mesh.cells[7:]]):
        parts.SetPartition(number, Mesh(mesh.points, cells).grid())
    assert vtkIOHDF.vtkHDFWriter(input_data=parts, file_name=str(tmp_path / "parts.vtkhdf")).Write()
    first = linear(run, mesh.save(tmp_path / "new.vtu"), 3)
    for path in [mesh.save_as_before_vtk_9_4(tmp_path / "old.vtu"), mesh.save(tmp_path / "a.vtkhdf"), "parts.vtkhdf"]:
        program("compare", first.folder, linear(run, path, 3, ranks=2).folder)

    # VTK then writes no counts of faces for the first part, and nothing says which part they are missing for.
    parts.SetPartition(0, lattice(1, 3).grid())
    assert vtkIOHDF.vtkHDFWriter(input_data=parts, file_name=str(tmp_path / "some.vtkhdf")).Write()
    refuse(THROUGH, "some.vtkhdf", "only some", ".vtu", set={"mesh.file": "some.vtkhdf"})


def test_polyhedra_with_points_of_their_own_become_bricks(run, tmp_path):
    """As FloPy exports a grid. Unused points do not keep the others from being joined."""
    mesh = prisms(lattice(3, 2), [0, 0.5, 1], shared=False)
    mesh.nodes([(7, 7, 7), (0, 0, 0)], shared=False)
    result = run(THROUGH, set={"mesh.file": mesh.save(tmp_path / "mesh.vtu")}, ranks=2)
    assert result.history["in.rate"][-1] == pytest.approx(1, rel=1e-10)
    assert set(result.array("Types")) == {HEXAHEDRON} and result.summary["general_cells"] == 0


def test_prisms_on_pentagons_and_hexagons_by_their_own_types(run, tmp_path):
    mesh = prisms(voronoi(4, 2), [0, 1])
    mesh.cells = [
        ({5: 15, 6: 16}[len(f[0])], f[0] + f[1]) if len(f[0]) in (5, 6) else (kind, f) for kind, f in mesh.cells
    ]
    assert {15, 16} < {kind for kind, _ in mesh.cells}
    assert linear(run, mesh.save(tmp_path / "mesh.vtu"), 3).summary["volume"] == pytest.approx(1)


@pytest.mark.parametrize("left_out", [{}, {"mesh.active": {"name": "ACT"}}], ids=["unasked", "inactive"])
def test_fluid_crosses_a_layer_of_no_thickness(run, tmp_path, left_out):
    mesh, plan = Mesh(), lattice(2, 2)
    surfaces = [mesh.nodes([(x, y, z) for x, y, _ in plan.points], shared=False) for z in (0, 1, 1, 1, 2)]
    mesh.cells = [
        (HEXAHEDRON, [s[node] for s in surfaces[k : k + 2] for node in ring])
        for k in range(4)
        for _, ring in plan.cells
    ]
    path = mesh.save(tmp_path / "mesh.vtu", ACT=np.repeat([1, 0, 0, 1], 4))
    result = run(THROUGH.replace('"x', '"z'), set={"mesh.file": path} | left_out, ranks=3)
    assert result.history["in.rate"][-1] == pytest.approx(0.5, rel=1e-10)
    assert list(result.field("input_cell")) == [0, 1, 2, 3, 12, 13, 14, 15]
    assert "left out 8 cells of no volume" in result.stdout


def test_a_box_may_be_pinched_by_its_map(run):
    mesh = {"cells": [4, 4], "map": ["x", "y * max(0, 2 * x - 1) + 0 * y"]}
    result = run(STEADY, set={"mesh": mesh, "exact.pressure": "x + 2*y"}, ranks=2)
    assert (result.summary["cells"], result.summary["volume"]) == (8, pytest.approx(0.25))
    assert result.summary["errors"]["pressure_centre"] < 1e-9


def test_tangled_cells_are_counted_unless_they_are_left_out(run, refuse, tmp_path):
    mesh = lattice(4, 2)
    for cell in (2, 3, 5, 9):
        a, b, c, d = mesh.cells[cell][1]
        mesh.cells[cell] = (QUADRILATERAL, [a, b, d, c])
    settings = {"mesh.file": mesh.save(tmp_path / "mesh.vtu", ACT=[int(k not in (2, 3, 5, 9)) for k in range(16)])}
    words = ["mesh.vtu", "4 cells are tangled", "cell 2 at (0.125, 0.625)", "cell 5 at", "and 1 more"]
    refuse(THROUGH, *words, set=settings, ranks=3)
    assert run(THROUGH, set=settings | {"mesh.active": {"name": "ACT"}}).summary["volume"] == pytest.approx(0.75)


def test_faulty_polyhedra_and_refining_are_refused(refuse, tmp_path):
    mesh = prisms(voronoi(3, 2), [0, 1])
    path = mesh.save_as_before_vtk_9_4(tmp_path / "mesh.vtu")
    refuse(THROUGH, "is a polyhedron", "mesh.refine = 0", set={"mesh.file": path, "mesh.refine": 1})
    mesh.cells[4][1].pop()
    refuse(THROUGH, "1 cell is open: cell 4", set={"mesh.file": mesh.save_as_before_vtk_9_4(path)}, ranks=2)
    mesh.cells[4][1][0][0] = 999
    refuse(THROUGH, "cell 4", "point 999", set={"mesh.file": mesh.save_as_before_vtk_9_4(path)})


def test_a_flat_pyramid_on_a_trapezoid(run, tmp_path):
    mesh, base = Mesh(), [(0, 0), (1, 0), (0.9, 1), (0.7, 1)]
    top = mesh.nodes([(*at, 0) for at in base])
    mesh.cells = [
        (HEXAHEDRON, mesh.nodes([(*at, z) for z in pair for at in base])) for pair in [(-1, -0.01), (-0.01, 0)]
    ]
    mesh.cells.append((polyhedra.PYRAMID, top + mesh.nodes([(0.6, 0.4, 0.003)])))
    result = linear(run, mesh.save(tmp_path / "mesh.vtu"), 3, ranks=3)
    assert result.summary["volume"] == pytest.approx(0.6 * 1.001)


def test_cells_that_are_not_convex(run, tmp_path):
    """A square in the notch of a polygon, with which it shares three edges; and the prisms on the two."""
    plan = Mesh()
    notch = [(0.8, 1), (0.8, 0.2), (0.2, 0.2), (0.2, 1)]
    plan.cells = [(POLYGON, plan.nodes([(0, 0), (1, 0), (1, 1), *notch, (0, 1)])), (POLYGON, plan.nodes(notch))]
    for dimension, mesh in [(2, plan), (3, prisms(plan, [0, 0.5, 1]))]:
        probe = [{"name": "p", "at": [0.9, 0.9, 0.3][:dimension]}]
        result = linear(run, mesh.save(tmp_path / "mesh.vtu"), dimension, set={"probe": probe})
        assert result.history["p.pressure"][-1] == pytest.approx(3.7 + 0.9 * (dimension - 2))


def test_groups_of_faces_on_polygons(run, tmp_path):
    mesh = prisms(voronoi(3, 2), [0, 1])
    count = len(mesh.cells)
    mesh.cells += [(POLYGON, faces[end]) for end in (0, 1) for _, faces in mesh.cells[:count]]
    path = mesh.save(tmp_path / "mesh.vtu", part=np.repeat([1, 2, 3], count))
    case = THROUGH.replace('"xmin"', '"part=2"').replace('"xmax"', '"part=3"')
    assert run(case, set={"mesh.file": path}, ranks=2).history["in.rate"][-1] == pytest.approx(1, rel=1e-9)


def test_a_barrier_on_the_fine_faces_of_a_joint_closes_it(run, tmp_path):
    mesh = tree(2, 2, lambda centre: centre[0] > 0.5)
    count = len(mesh.cells)
    mesh.cells += [(3, mesh.nodes([(0.5, y), (0.5, y + 0.25)])) for y in np.arange(4) / 4]
    path = mesh.save(tmp_path / "mesh.vtu", part=np.repeat([1, 2], [count, 4]))
    settings = {"mesh.file": path, "barrier": [{"on": "part=2", "multiplier": 0}]}
    assert run(THROUGH, set=settings, ranks=2).history["in.rate"][-1] == pytest.approx(0, abs=1e-10)


def test_anisotropy_follows_layers_of_prisms_on_polygons(run, tmp_path):
    """The layer rises by 3 in 4."""
    mesh = prisms(voronoi(4, 2), [lambda x, y, z=z: z + 0.75 * x for z in (0, 0.05, 0.1)])
    settings = {"mesh.file": mesh.save(tmp_path / "mesh.vtu"), "rock.axes": "layers", "rock.permeability": [1, 1, 0.01]}
    along, across = np.array([0.8, 0, 0.6]), np.array([-0.6, 0, 0.8])
    tensor = np.outer(along, along) + np.diag([0, 1, 0]) + 0.01 * np.outer(across, across)
    written = run(THROUGH, set=settings).field("permeability")
    assert np.allclose(written, tensor[[0, 1, 2, 0, 1, 0], [0, 1, 2, 1, 2, 2]], atol=1e-12)


@pytest.mark.parametrize(
    ("make", "dimension"),
    [
        (lambda: voronoi(24, 2), 2),
        (lambda: tree(16, 2, lambda centre: centre[0] > 0.5), 2),
        (lambda: prisms(voronoi(16, 2), [0, 0.5, 1]), 3),
        (lambda: pinched(16), 3),
    ],
    ids=["polygons", "quadtree", "prisms", "pinched"],
)
def test_a_well_has_the_pressure_of_radial_flow(run, tmp_path, make, dimension):
    at = [0.49, 0.52] if dimension == 2 else [0.49, 0.8]
    changes, expected, conductance = radial(
        {"file": make().save(tmp_path / "mesh.vtu")}, at, ROTATED[:dimension, :dimension]
    )
    skin = (run(UNIT, set=changes, ranks=2).history["W.pressure"][0] - expected) * conductance
    assert abs(skin) < 0.03


def vtk_volumes(reader, path):
    reader.SetFileName(str(path))
    reader.Update()
    sizes = vtkFiltersVerdict.vtkCellSizeFilter(input_data=reader.GetOutputDataObject(0))
    sizes.Update()
    data = sizes.GetOutput().GetCellData()
    return vtk_to_numpy(data.GetArray("Area")) + vtk_to_numpy(data.GetArray("Volume")), vtk_to_numpy(
        data.GetArray("pressure")
    )


@pytest.mark.parametrize("name", ["polygons", "polyhedra", "pyramids", "octree"])
def test_results_are_read_back_compared_reported_and_restarted(run, tmp_path, name):
    case = THROUGH.replace("time.steady = true", "time = { end = 4, step = 1 }\ninitial.pressure = 0")
    case = case.replace("viscosity = 1", "viscosity = 1, compressibility = 1e-2").replace(
        "permeability = 1", "permeability = 1e-3"
    )
    settings = {"mesh.file": MESHES[name][1]().save(tmp_path / "mesh.vtu")}
    whole = run(case, set=settings)
    run(case, set=settings | {"time.end": 2, "output.checkpoint_every": 1}, ranks=2, output="parts")
    parts = run(case, "--restart", set=settings, ranks=3, output="parts")
    assert spread(whole.field("pressure"), parts.field("pressure")) < 1e-8

    again = run(case, set={"mesh.file": whole.folder / "solution.vtkhdf"}, ranks=2)
    program("compare", whole.folder, again.folder)
    program("report", parts.folder)
    assert (parts.folder / "report.html").read_text().count("data:image/png") >= 1

    volumes, pressure = vtk_volumes(vtkIOHDF.vtkHDFReader(), again.folder / "solution.vtkhdf")
    assert (
        volumes.min() > 0 and volumes.sum() == pytest.approx(1) and list(pressure) == list(again.field("pressure", 0))
    )
    if name != "polyhedra":
        assert vtk_volumes(vtkIOXdmf2.vtkXdmfReader(), again.folder / "solution.xdmf")[0] == pytest.approx(volumes)


def test_xdmf_lists_the_faces_of_polyhedra(run, tmp_path):
    """The reader of XDMF 2 has no polyhedra, so the list is held against VTKHDF's arrays."""
    result = run(THROUGH, set={"mesh.file": voronoi(2, 3).save(tmp_path / "mesh.vtu")}, ranks=3)
    faces = np.split(result.array("FaceConnectivity"), result.array("FaceOffsets")[1:-1])
    cells = np.split(result.array("PolyhedronToFaces"), result.array("PolyhedronOffsets")[1:-1])
    expected = [entry for cell in cells for entry in [16, *polyhedra.face_stream([faces[face] for face in cell])]]
    with h5py.File(result.folder / "data/mesh.h5") as file:
        assert list(file["xdmf_cells"]) == expected and set(file["Types"]) == {POLYHEDRON}


def test_check_describes_general_cells(tmp_path):
    polyhedra.pyramids(2).save(tmp_path / "mesh.vtu")
    (tmp_path / "case.toml").write_text(THROUGH + 'mesh.file = "mesh.vtu"')
    said = program("check", tmp_path / "case.toml", ranks=2).stdout
    assert "48 of shape pyramid" in said and re.search(r"volumes from 0.02083 to 0.02083", said), said
