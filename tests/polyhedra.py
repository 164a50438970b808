"""Meshes of the unit square or cube whose cells have any number of faces, and how VTK saves them."""

import itertools
from dataclasses import dataclass, field

import numpy as np
from scipy.spatial import Delaunay, Voronoi
from vtkmodules import vtkCommonCore, vtkCommonDataModel, vtkIOHDF, vtkIOXML
from vtkmodules.util.numpy_support import numpy_to_vtk

POLYGON, QUADRILATERAL, TETRAHEDRON, HEXAHEDRON, WEDGE, PYRAMID, POLYHEDRON = 7, 9, 10, 12, 13, 14, 42
CORNERS = np.array([(x, y, z) for z in (0, 1) for x, y in [(0, 0), (1, 0), (1, 1), (0, 1)]])
SIDES = [[0, 3, 2, 1], [4, 5, 6, 7], [0, 1, 5, 4], [1, 2, 6, 5], [2, 3, 7, 6], [3, 0, 4, 7]]


@dataclass
class Mesh:
    """Each cell is its VTK type and its nodes, or for a polyhedron the nodes of each face."""

    points: list = field(default_factory=list)
    cells: list = field(default_factory=list)
    known: dict = field(default_factory=dict)

    def nodes(self, positions, shared=True):
        """One node for each position, or else new ones."""
        nodes = []
        for position in positions:
            position = (*position, 0)[:3]
            key = tuple(round(float(x), 10) for x in position) if shared else len(self.points)
            nodes.append(self.known.setdefault(key, len(self.points)))
            if nodes[-1] == len(self.points):
                self.points.append(position)
        return nodes

    def grid(self, **arrays):
        points = vtkCommonCore.vtkPoints()
        points.SetData(numpy_to_vtk(np.array(self.points, dtype=float), deep=True))
        grid = vtkCommonDataModel.vtkUnstructuredGrid()
        grid.SetPoints(points)
        for kind, nodes in self.cells:
            ids = vtkCommonCore.vtkIdList()
            for entry in face_stream(nodes) if kind == POLYHEDRON else nodes:
                ids.InsertNextId(entry)
            grid.InsertNextCell(kind, ids)
        for name, values in arrays.items():
            array = numpy_to_vtk(np.array(values), deep=True)
            array.SetName(name)
            grid.GetCellData().AddArray(array)
        return grid

    def save(self, path, **arrays):
        writer = vtkIOHDF.vtkHDFWriter() if path.suffix == ".vtkhdf" else vtkIOXML.vtkXMLUnstructuredGridWriter()
        writer.SetInputData(self.grid(**arrays))
        writer.SetFileName(str(path))
        assert writer.Write()
        return path

    def save_as_before_vtk_9_4(self, path):
        nodes = [sorted(set(itertools.chain(*cell))) if kind == POLYHEDRON else cell for kind, cell in self.cells]
        streams = [face_stream(cell) if kind == POLYHEDRON else [] for kind, cell in self.cells]
        ends = np.cumsum([len(stream) for stream in streams])
        arrays = {
            "connectivity": itertools.chain(*nodes),
            "offsets": np.cumsum([len(cell) for cell in nodes]),
            "types": [kind for kind, _ in self.cells],
            "faces": itertools.chain(*streams),
            "faceoffsets": [end if stream else -1 for end, stream in zip(ends, streams, strict=True)],
        }
        cells = "".join(
            f'<DataArray type="Int64" Name="{name}">{" ".join(map(str, values))}</DataArray>\n'
            for name, values in arrays.items()
        )
        path.write_text(f"""<VTKFile type="UnstructuredGrid" version="0.1"><UnstructuredGrid>
            <Piece NumberOfPoints="{len(self.points)}" NumberOfCells="{len(self.cells)}"><Points>
            <DataArray type="Float64" NumberOfComponents="3">{" ".join(map(str, np.ravel(self.points)))}</DataArray>
            </Points><Cells>{cells}</Cells></Piece></UnstructuredGrid></VTKFile>""")
        return path


def face_stream(faces):
    return [len(faces), *(entry for face in faces for entry in (len(face), *face))]


def voronoi(count, dimension):
    """The cells about a lattice of seeds that are moved at random. A polyhedron's faces run either way round."""
    lattice = np.array(list(itertools.product(range(count), repeat=dimension)))
    seeds = (lattice + np.random.default_rng(1).uniform(0.2, 0.8, lattice.shape)) / count
    images = [
        np.where(np.arange(dimension) == axis, 2 * at - seeds, seeds) for axis in range(dimension) for at in (0, 1)
    ]
    diagram, mesh, faces = Voronoi(np.concatenate([seeds, *images])), Mesh(), [[] for _ in seeds]

    def ring(corners, axes):
        offsets = (corners - corners.mean(axis=0)) @ axes.T
        return mesh.nodes(corners[np.argsort(np.arctan2(offsets[:, 1], offsets[:, 0]))])

    if dimension == 2:
        regions = [diagram.regions[region] for region in diagram.point_region[: len(seeds)]]
        mesh.cells = [(POLYGON, ring(diagram.vertices[region], np.eye(2))) for region in regions]
        return mesh
    for pair, corners in zip(diagram.ridge_points, diagram.ridge_vertices, strict=True):
        for seed in pair[pair < len(seeds)]:
            plane = np.linalg.svd(np.diff(diagram.points[pair], axis=0))[2][1:]
            faces[seed].append(ring(diagram.vertices[corners], plane))
    mesh.cells = [(POLYHEDRON, cell) for cell in faces]
    return mesh


def prisms(plan, levels, shared=True):
    """Layers of polyhedra on a plan of polygons. Each level is a height, or a function of x and y."""
    mesh = Mesh()
    for pair in itertools.pairwise(levels):
        for _, ring in plan.cells:
            corners = [plan.points[node][:2] for node in ring]
            low, high = (mesh.nodes([(*at, z(*at) if callable(z) else z) for at in corners], shared) for z in pair)
            sides = [[low[k - 1], low[k], high[k], high[k - 1]] for k in range(len(ring))]
            mesh.cells.append((POLYHEDRON, [low, high, *sides]))
    return mesh


def tree(count, dimension, is_split=lambda centre: np.abs(centre - 0.5).max() < 0.25):
    """Squares or cubes, of which some are split once and leave hanging nodes."""
    mesh, corners = Mesh(), CORNERS[: 2**dimension, :dimension]
    for low in np.array(list(itertools.product(range(count), repeat=dimension))):
        blocks = (
            [low + (corner + corners) / 2 for corner in corners] if is_split((low + 0.5) / count) else [low + corners]
        )
        mesh.cells += [(QUADRILATERAL if dimension == 2 else HEXAHEDRON, mesh.nodes(block / count)) for block in blocks]
    return mesh


def lattice(count, dimension):
    return tree(count, dimension, lambda _: False)


def pyramids(count):
    """Six in each cube."""
    mesh = lattice(count, 3)
    cubes, mesh.cells = mesh.cells, []
    for _, cube in cubes:
        apex = mesh.nodes([np.mean([mesh.points[node] for node in cube], axis=0)])
        mesh.cells += [(PYRAMID, [cube[k] for k in side] + apex) for side in SIDES]
    return mesh


def delaunay(count):
    """Tetrahedra on a lattice of points. Some are flat, with four corners of one square."""
    mesh = lattice(count, 3)
    mesh.cells = [(TETRAHEDRON, list(nodes)) for nodes in Delaunay(mesh.points).simplices]
    return mesh


def pinched(count, kind=WEDGE, shared=True):
    """Three layers, of which the middle one is a lens. Beyond it, its cells are flat."""

    def half(x, y):
        return max(0, 0.2 - 1.5 * ((x - 0.5) ** 2 + (y - 0.45) ** 2))

    mesh, plan = Mesh(), lattice(count, 2)
    levels = [lambda x, y: 0, lambda x, y: 0.5 - half(x, y), lambda x, y: 0.5 + half(x, y), lambda x, y: 1]
    surfaces = [mesh.nodes([(x, y, level(x, y)) for x, y, _ in plan.points], shared) for level in levels]
    for low, high in itertools.pairwise(surfaces):
        for _, (a, b, c, d) in plan.cells:
            for base in [[a, b, c], [a, c, d]] if kind == WEDGE else [[a, b, c, d]]:
                mesh.cells.append((kind, [surface[node] for surface in (low, high) for node in base]))
    return mesh
