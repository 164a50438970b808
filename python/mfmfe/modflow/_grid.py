"""MODFLOW's stepped cells, and the continuous layers that stand for them."""

from typing import Any

import numpy as np

from ._files import Files
from ._model import Model, Package
from ._plan import Plan

# Relative to the elevation, the least thickness that the program does not take for a pinch-out.
THINNEST = 1e-6


class Grid:
    """Arrays have a row for each layer, and a column for each cell of the plan.

    Attributes:
        top, bottom: MODFLOW's elevations.
        active: Where IDOMAIN is positive.
        conduits: The pass-through cells that stay in the mesh, to join the cells above and below them.
        surfaces: The elevations at the plan's vertices.
        thickness: The mean thickness of each cell between those surfaces.
    """

    def __init__(self, model: Model, files: Files) -> None:
        self.model, self.files, self.plan = model, files, Plan(model)
        package = model.grid
        self.shape = (package.data.nlay.get_data(), self.plan.count)
        self.size = self.shape[0] * self.shape[1]
        self.domain = package.array("idomain", self.size, 1).reshape(self.shape)
        self.active = self.domain > 0
        if not self.active.any():
            raise package.error("IDOMAIN leaves no cell active")
        self.bottom = package.array("botm", self.size).reshape(self.shape)
        self.top = np.vstack([package.array("top", self.plan.count), self.bottom[:-1]])
        self.require(self.top > self.bottom, package, "its top is not above its bottom")
        if not self.plan.is_box:
            self.plan.refuse_loose_vertices(self.active.sum(axis=0) > 0)

        passing = self._passing()
        pinched = np.array([self._pinched(layer, cells) for layer, cells in enumerate(passing)])
        self.conduits = passing & ~pinched
        self.surfaces = self._surfaces(pinched)
        self.thickness = np.array([self.plan.mean(across) for across in -np.diff(self.surfaces, axis=0)])
        levels = np.array([self.plan.mean(surface) for surface in self.surfaces])
        misses = np.maximum(abs(levels[:-1] - self.top), abs(levels[1:] - self.bottom))[self.active]
        self.is_stepped = bool((misses > 1e-9 * (self.top - self.bottom)[self.active]).any())
        if self.is_stepped:
            model.notes.append(
                f"The stepped layers are made continuous, which moves a cell's top or bottom by up to {misses.max():.3g} "
                f"{model.length}. The scales in [rock] give each cell the transmissivity, the leakance and the storage "
                "that it has in MODFLOW."
            )
        if self.conduits.any():
            model.notes.append(
                f"Of the pass-through cells, {self.conduits.sum()} cannot pinch out without parting their neighbours. "
                "They stay in the mesh, store nothing and conduct only vertically."
            )

    def describe(self, cell: int) -> str:
        """As MODFLOW's input names it."""
        return str(tuple(int(index) + 1 for index in np.unravel_index(cell, (self.shape[0], *self.plan.shape))))

    def require(self, holds: np.ndarray, package: Package, fault: str) -> None:
        for cell in np.flatnonzero(self.active & ~holds)[:1]:
            raise package.error(
                f"cell {self.describe(cell)} is active, but {fault}. Correct that, or set its IDOMAIN to 0"
            )

    def numbers(self, identifiers: Any, package: Package) -> np.ndarray:
        """From FloPy's layer, row and column, or layer and cell, to `input_cell`."""
        shape = (self.shape[0], *self.plan.shape)
        try:
            indices = np.array(list(identifiers), int).reshape(-1, len(shape))
            return np.asarray(np.ravel_multi_index(tuple(indices.T), shape))
        except (ValueError, TypeError):
            raise package.error(f"a cell lies outside the grid, whose size is {shape}") from None

    def read(self, package: Package, name: str, default: Any = None) -> np.ndarray:
        values = package.array(name, self.size, default).reshape(self.shape)
        self.require(np.isfinite(values), package, f"its {name.upper()} is not a number")
        return values

    def field(self, name: str, values: np.ndarray, unit: str = "", scale: Any = 1) -> Any:
        """Cells that are left out may hold anything, so they get the value of one that is not."""
        kept = self.active | self.conduits
        return self.files.field(name, np.where(kept, values, values[kept][0]), unit, self._width(), scale)

    def _width(self, extra: int = 0) -> int:
        return self.plan.shape[1] + extra if self.plan.is_box else 1

    def mesh_keys(self) -> dict[str, Any]:
        names = ["top", *(f"bottom_{layer + 1}" for layer in range(self.shape[0]))]
        surfaces = zip(names, self.surfaces, strict=True)
        keys = self.plan.mesh_keys(self.files)
        keys["surfaces"] = [self.files.field(name, z, self.model.length, self._width(1)) for name, z in surfaces]
        kept = self.active | self.conduits
        return (
            keys if kept.all() else keys | {"active": self.files.field("active", kept.astype(int), "", self._width())}
        )

    def _passing(self) -> np.ndarray:
        """The pass-through cells that lie between two active ones."""

        def is_under_active(domain: np.ndarray) -> np.ndarray:
            under = np.zeros(domain.shape, bool)
            for layer in range(1, len(domain)):
                under[layer] = (domain[layer] < 0) & ((domain[layer - 1] > 0) | under[layer - 1])
            return under

        return is_under_active(self.domain) & is_under_active(self.domain[::-1])[::-1]

    def _vertices_of(self, cells: np.ndarray) -> np.ndarray:
        return np.bincount(self.plan.vertex, cells[self.plan.cell], len(self.plan.points)) > 0

    def _pinched(self, layer: int, passing: np.ndarray) -> np.ndarray:
        """The pass-through cells whose corners can all lose their thickness, with no other cell or link losing all."""
        if not passing.any():
            return passing
        plan, is_active = self.plan, self.active[layer]
        is_flat = self._vertices_of(passing)[plan.vertex]
        is_link = (plan.across >= 0) & is_active[plan.cell] & is_active[plan.cell[plan.across]]
        vanishes = (plan.sum_around(is_flat.astype(int)) == plan.sizes) & ~passing
        is_needed = np.zeros(len(plan.points), bool)
        is_needed[plan.vertex[(is_link & is_flat & is_flat[plan.following]) | vanishes[plan.cell]]] = True
        return passing & (plan.sum_around(is_needed[plan.vertex].astype(int)) == 0)

    def _surfaces(self, pinched: np.ndarray) -> np.ndarray:
        """At each vertex, the mean over the active cells around it, and then moved apart so that none cross."""
        plan, count = self.plan, len(self.plan.points)
        none = np.zeros((1, plan.count), bool)
        is_meant = np.vstack([self.active, none]) | np.vstack([none, self.active])
        surfaces, is_known = np.zeros((2, len(is_meant), count))
        for level, elevations in enumerate(np.vstack([self.top[:1], self.bottom])):
            meant = is_meant[level]
            # As a difference from one of its values, a level surface stays exactly so.
            datum = (
                elevations[meant][0] if meant.any() else surfaces[level - 1, 0] if level else self.top[self.active][0]
            )
            is_known[level] = np.bincount(plan.vertex, meant[plan.cell], count)
            sums = np.bincount(plan.vertex, np.where(meant, elevations - datum, 0)[plan.cell], count)
            surfaces[level] = datum + sums / np.maximum(is_known[level], 1)

        thickness = np.where(self.active, self.top - self.bottom, np.inf)
        least = np.full((self.shape[0], count), np.inf)
        for layer, of_cells in enumerate(thickness):
            np.minimum.at(least[layer], plan.vertex, 0.1 * of_cells[plan.cell])
        least[np.isinf(least)] = least.min()
        least = np.maximum(least, THINNEST * max(1, abs(surfaces).max()))
        for layer in reversed(range(self.shape[0])):
            raised = np.maximum(surfaces[layer], surfaces[layer + 1] + least[layer])
            surfaces[layer] = np.where(is_known[: layer + 1].any(axis=0), surfaces[layer], raised)
        for layer in range(self.shape[0]):
            lowered = np.minimum(surfaces[layer + 1], surfaces[layer] - least[layer])
            surfaces[layer + 1] = np.where(self._vertices_of(pinched[layer]), surfaces[layer], lowered)
        return surfaces
