"""The map view of a DIS or DISV grid, in MODFLOW's order of cells."""

import math
from functools import cached_property
from typing import Any

import numpy as np

from ._files import Files, quantity, rows
from ._model import Model, number

VTU = """<VTKFile type="UnstructuredGrid" version="1.0">
<UnstructuredGrid><Piece NumberOfPoints="{}" NumberOfCells="{}">
<Points><DataArray type="Float64" NumberOfComponents="3" format="ascii">
{}</DataArray></Points>
<Cells><DataArray type="Int64" Name="connectivity" format="ascii">
{}</DataArray><DataArray type="Int64" Name="offsets" format="ascii">
{}</DataArray><DataArray type="UInt8" Name="types" format="ascii">
{}</DataArray></Cells>
</Piece></UnstructuredGrid>
</VTKFile>
"""


def cross(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    return a[..., 0] * b[..., 1] - a[..., 1] * b[..., 0]


class Plan:
    """Each cell is a run of corners, clockwise. A corner also stands for the edge from it to the next.

    Attributes:
        points: The vertices, in the model's own axes and unit.
        vertex, cell, following: For each corner its vertex, its cell, and the next corner of that cell.
        centres: MODFLOW's, for a DISV grid.
        shape: The rows and columns of a DIS grid, or the cells of a DISV one.
    """

    def __init__(self, model: Model) -> None:
        self.model, package = model, model.grid
        self.origin = np.array([number(package.option(name, "0")) for name in ("XORIGIN", "YORIGIN")])
        self.angle = math.radians(number(package.option("ANGROT", "0")))
        self.is_box = package.entry.kind == "DIS"
        sizes = self._read_rows() if self.is_box else self._read_polygons()
        self.count, self.ends = len(sizes), np.cumsum(sizes)
        self.cell = np.repeat(np.arange(self.count), sizes)
        self.following = np.arange(1, len(self.vertex) + 1)
        self.following[self.ends - 1] = self.ends - sizes
        self.sizes = sizes

    def _read_rows(self) -> np.ndarray:
        package = self.model.grid
        ny, nx = package.data.nrow.get_data(), package.data.ncol.get_data()
        self.shape: tuple[int, ...] = (ny, nx)
        self.widths = [package.array("delr", nx), package.array("delc", ny)]
        x, y = (np.r_[0, np.cumsum(widths)] for widths in self.widths)
        self.points = np.stack(np.meshgrid(x, y[-1] - y), axis=-1).reshape(-1, 2)
        first = (np.arange(ny)[:, None] * (nx + 1) + np.arange(nx)).reshape(-1, 1)
        self.vertex = (first + [0, 1, nx + 2, nx + 1]).ravel()
        return np.full(nx * ny, 4)

    def _read_polygons(self) -> np.ndarray:
        package = self.model.grid
        vertices, cells = package.data.vertices.get_data(), sorted(package.data.cell2d.get_data().tolist())
        self.shape = (package.data.ncpl.get_data(),)
        if [cell[0] for cell in cells] != list(range(self.shape[0])):
            raise package.error("CELL2D must list each cell from 1 to NCPL once")
        rings = [[int(vertex) for vertex in cell[4 : 4 + cell[3]]] for cell in cells]
        # A ring may end with its first vertex.
        rings = [[vertex for at, vertex in enumerate(ring) if vertex != ring[at - 1]] for ring in rings]
        positions = {int(vertex[0]): (number(vertex[1]), number(vertex[2])) for vertex in vertices.tolist()}
        for cell, ring in enumerate(rings):
            if len(ring) < 3 or not all(vertex in positions for vertex in ring):
                raise package.error(f"cell {cell + 1} of CELL2D needs at least three vertices, all in VERTICES")
        used, self.vertex = np.unique(np.concatenate(rings), return_inverse=True)
        self.points = np.array([positions[vertex] for vertex in used.tolist()])
        self.centres = np.array([[number(cell[1]), number(cell[2])] for cell in cells])
        return np.array([len(ring) for ring in rings])

    def sum_around(self, at_corners: np.ndarray) -> np.ndarray:
        return np.add.reduceat(at_corners, self.ends - self.sizes)

    @cached_property
    def corner_means(self) -> np.ndarray:
        return self.sum_around(self.points[self.vertex]) / self.sizes[:, None]

    @cached_property
    def fan(self) -> np.ndarray:
        """The share of its cell's area in the triangle between each edge and the mean of the corners."""
        arms = self.points[self.vertex] - self.corner_means[self.cell]
        areas = cross(arms[self.following], arms)
        return areas / self.sum_around(areas)[self.cell]

    def mean(self, at_vertices: np.ndarray) -> np.ndarray:
        """Over each cell, of what is linear on the triangles of its fan."""
        corners = at_vertices[self.vertex]
        middle = self.sum_around(corners) / self.sizes
        return middle + self.sum_around(self.fan * (corners + corners[self.following] - 2 * middle[self.cell])) / 3

    @cached_property
    def across(self) -> np.ndarray:
        """For each edge, the same edge of the neighbouring cell, or -1."""
        ends = np.sort([self.vertex, self.vertex[self.following]], axis=0)
        keys = ends[0] * len(self.points) + ends[1]
        order = np.argsort(keys, kind="stable")
        first = np.flatnonzero(np.diff(keys[order]) == 0)
        across = np.full(len(keys), -1)
        across[order[first]], across[order[first + 1]] = order[first + 1], order[first]
        return across

    def refuse_loose_vertices(self, is_used: np.ndarray) -> None:
        """MODFLOW joins only cells that share an edge, and the program would join these too."""
        outer = np.flatnonzero((self.across < 0) & is_used[self.cell])
        order = outer[np.argsort(self.points[self.vertex[outer], 0])]
        places = self.points[self.vertex[order]]
        for edge in outer:
            start, end = self.points[self.vertex[[edge, self.following[edge]]]]
            square = (end - start) @ (end - start)
            reach = np.sort([start[0], end[0]]) + 1e-4 * math.sqrt(square) * np.array([-1, 1])
            near = slice(*np.searchsorted(places[:, 0], reach))
            along, off = (
                (places[near] - start) @ (end - start) / square,
                cross(end - start, places[near] - start) / square,
            )
            for other in self.cell[order[near][(abs(along - 0.5) < 0.4999) & (abs(off) < 1e-4)]][:1]:
                raise self.model.grid.error(
                    f"a vertex of cell {other + 1} lies on an edge of cell {self.cell[edge] + 1}, which does not list "
                    "it, so MODFLOW lets nothing pass there. Add the vertex to that cell in CELL2D"
                )

    def mesh_keys(self, files: Files) -> dict[str, Any]:
        cos, sin = (round(function(self.angle), 15) for function in (math.cos, math.sin))
        unit = self.model.length
        if not self.is_box:
            points = self.origin + self.points @ np.array([[cos, sin], [-sin, cos]])
            types = np.select([self.sizes == 3, self.sizes == 4], [5, 9], 7)
            arrays = [[*points.T, np.zeros(len(points))], [self.vertex], [self.ends], [types]]
            text = VTU.format(len(points), self.count, *(rows(columns, " ") for columns in arrays))
            return {"file": files.write("plan.vtu", text), "unit": unit}
        keys: dict[str, Any] = {"cells": list(self.shape[::-1])}
        if all(np.ptp(widths) == 0 for widths in self.widths):
            keys["size"] = [quantity(widths[0] * len(widths), unit) for widths in self.widths]
        else:
            listed = [[quantity(width, "" if unit == "m" else unit) for width in widths] for widths in self.widths]
            keys["spacing"] = dict(zip("xy", listed, strict=True))
        # The first row is at the top of the map, so the box is mirrored about its upper left corner.
        x, y = (self.origin + self.points[0, 1] * np.array([-sin, cos])) * self.model.metres
        keys["map"] = [_linear(x, cos, sin), _linear(y, sin, -cos)]
        return keys


def _linear(constant: float, of_x: float, of_y: float) -> str:
    terms = [f"{factor!r} * {name}" for factor, name in ((of_x, "x"), (of_y, "y")) if factor]
    text = " + ".join([str(quantity(constant))] * bool(constant) + terms)
    return f" {text}".replace("+ -", "- ").replace(" 1.0 * ", " ").strip()
