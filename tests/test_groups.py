"""The field `groups`: the mesh's own groups in the solution."""

import meshio
import numpy as np
import pytest
from conftest import program
from vtkmodules.util.numpy_support import vtk_to_numpy
from vtkmodules.vtkIOHDF import vtkHDFReader

CASE = """
    fluid = { density = 1, viscosity = 1, compressibility = 1e-3 }
    rock = { porosity = 0.2, permeability = 1 }
    initial.pressure = 0
    time = { end = 1, step = 1 }
    output.fields = ["pressure", "groups"]
"""
# Three squares in a row. The middle one is in both groups.
GMSH = """$MeshFormat\n2.2 0 8\n$EndMeshFormat
$PhysicalNames\n2\n2 5 "all <sand>"\n2 7 "lens"\n$EndPhysicalNames
$Nodes\n8\n1 0 0 0\n2 1 0 0\n3 2 0 0\n4 3 0 0\n5 0 1 0\n6 1 1 0\n7 2 1 0\n8 3 1 0\n$EndNodes
$Elements\n4\n1 3 2 5 1 1 2 6 5\n2 3 2 5 2 2 3 7 6\n3 3 2 7 2 2 3 7 6\n4 3 2 5 3 3 4 8 7\n$EndElements
"""


def by_vtk(result):
    reader = vtkHDFReader()
    reader.SetFileName(str(result.folder / "solution.vtkhdf"))
    reader.UpdateInformation()
    reader.SetStep(len(result.times) - 1)
    reader.Update()
    data = reader.GetOutput().GetCellData()
    return {data.GetArrayName(n): vtk_to_numpy(data.GetArray(n)).tolist() for n in range(data.GetNumberOfArrays())}


def test_the_physical_groups_of_gmsh_survive_refinement_and_a_restart(run, refuse, tmp_path):
    (tmp_path / "row.msh").write_text(GMSH)
    mesh = {"mesh": {"file": "row.msh", "refine": 1}}
    run(CASE, set=mesh, ranks=2, output="out")
    result = run(CASE, "--restart", set=mesh | {"time.end": 2}, output="out")
    arrays = by_vtk(result)
    assert arrays["groups"] == [5] * 4 + [7] * 4 + [5] * 4 and arrays["in_all__sand_"] == [1] * 12
    assert result.summary["group_names"] == {"5": "all <sand>", "7": "lens"}
    with meshio.xdmf.TimeSeriesReader(result.folder / "solution.xdmf") as reader:
        reader.read_points_cells()
        assert reader.read_data(2)[2]["groups"][0].tolist() == arrays["groups"]
    program("compare", result.folder, result.folder)
    without = mesh | {"time.end": 3, "output.fields": ["pressure"]}
    assert "groups" in run(CASE, "--restart", set=without, output="out", status=2).stderr
    assert "groups" not in by_vtk(run(CASE, set=without))
    refuse(CASE, '"pressure"', set=mesh | {"output.fields": ["groups"]})


def test_the_region_arrays_of_a_deck(run):
    deck = "DIMENS\n2 1 2 /\nDX\n4*1 /\nDY\n4*1 /\nDZ\n4*1 /\nTOPS\n2*0 /\nACTNUM\n1 0 1 1 /\n"
    arrays = by_vtk(run(CASE, set={"mesh.deck": deck + "EQLNUM\n4*3 /\nFIPNUM\n4 5 6 4 /\n"}, ranks=2))
    found = [arrays[name] for name in ("groups", "FIPNUM", "EQLNUM", "layer")]
    assert found == [[4, 6, 4], [4, 6, 4], [3, 3, 3], [1, 2, 2]]


@pytest.mark.parametrize("name", ["facies", "head"])
def test_an_array_of_a_vtk_file_keeps_its_name_unless_that_is_ours(run, tmp_path, name):
    points = [[x, y, 0] for y in (0, 1) for x in (0, 1, 2)]
    mesh = meshio.Mesh(points, [("quad", [[0, 1, 4, 3], [1, 2, 5, 4]])], cell_data={name: [np.array([9, -4])]})
    mesh.write(tmp_path / "two.vtu")
    arrays = by_vtk(run(CASE, set={"mesh.file": "two.vtu"}))
    assert arrays["groups"] == arrays[name.replace("head", "mesh_head")] == [9, -4]


def test_a_box_has_none(run):
    result = run(CASE, set={"mesh.cells": [2, 1]})
    assert by_vtk(result)["groups"] == [-1, -1] and "a box has no groups" in result.stdout
