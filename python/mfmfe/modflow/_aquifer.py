"""NPF, STO and IC, as `[rock]` and `[initial]`."""

from typing import Any

import numpy as np

from ._grid import Grid
from ._model import Model

COMPONENTS = {"xx": (0, 0), "yy": (1, 1), "zz": (2, 2), "xy": (0, 1), "yz": (1, 2), "xz": (0, 2)}
# A pass-through cell conducts this much better than its column across the layers, and worse along them.
CONTRAST = 1e4


def _rotation(first: np.ndarray, second: np.ndarray, third: np.ndarray) -> np.ndarray:
    """Its columns are the axes of K, K22 and K33, as in MODFLOW's XT3D."""
    (s1, s2, s3), (c1, c2, c3) = np.sin([first, second, third]), np.cos([first, second, third])
    return np.array(
        [
            [c1 * c2, c1 * s2 * s3 - s1 * c3, -c1 * s2 * c3 - s1 * s3],
            [s1 * c2, s1 * s2 * s3 + c1 * c3, -s1 * s2 * c3 + c1 * s3],
            [s2, -c2 * s3, c2 * c3],
        ]
    )


class Aquifer:
    """Attributes:
    principal, angles: K, K22 and K33, and the three angles in radians.
    thickness: That which MODFLOW's conductances take for a full cell.
    """

    def __init__(self, model: Model, grid: Grid) -> None:
        self.model, self.grid, self.npf = model, grid, model.need("NPF")
        npf = self.npf
        self.start = grid.read(model.need("IC"), "strt")
        k = grid.read(npf, "k")
        self.principal = np.array([k, k, k])
        for axis, name in ((1, "k22"), (2, "k33")):
            if npf.gives(name):
                self.principal[axis] = grid.read(npf, name) * (k if npf.has(f"{name.upper()}OVERK") else 1)
        grid.require(self.principal.min(axis=0) > 0, npf, "its K, K22 or K33 is not positive")
        self.principal[:, ~grid.active] = 1
        self.angles = np.radians([np.where(grid.active, grid.read(npf, f"angle{n}", 0), 0) for n in (1, 2, 3)])
        if npf.has("XT3D") and grid.shape[0] == 1:
            self.angles[1:] = 0
        elif not npf.has("XT3D") and not npf.gives("k22"):
            # The angles then act only on the vertical flow.
            self.principal[2], self.angles[:] = self._along(np.array([0, 0, 1])[:, None, None]), 0

        kinds = grid.read(npf, "icelltype", 0)
        is_held = (kinds < 0) & npf.has("THICKSTRT")
        self.converts = (kinds != 0) & ~is_held & grid.active
        self.thickness = np.where(is_held, np.minimum(self.start, grid.top), grid.top) - grid.bottom
        grid.require(self.thickness > 0, npf, "with THICKSTRT its STRT must be above its bottom")
        if self.converts.any() and "NEWTON" not in model.entry.options:
            model.notes.append(
                "The water table follows MODFLOW's Newton formulation, which this model does not use: the saturated "
                "thickness is taken upstream, and a dry cell stays in the system, with its wells and its recharge."
            )

    def _along(self, direction: np.ndarray, cells: Any = Ellipsis) -> np.ndarray:
        """MODFLOW's conductivity in a direction: the inverse of the resistivity along it."""
        angles, principal = (np.array([part[cells] for part in parts]) for parts in (self.angles, self.principal))
        cosines = (_rotation(*angles) * direction[:, None]).sum(axis=0)
        return 1 / (cosines**2 / principal).sum(axis=0)

    def transmissivity(self, layer: int, cells: np.ndarray, normals: np.ndarray) -> np.ndarray:
        direction = np.array([*normals.T, np.zeros(len(cells))])
        return self._along(direction, (layer, cells)) * self.thickness[layer, cells]

    def _tensor(self) -> dict[str, np.ndarray]:
        """The components that are not zero everywhere, in the axes of the map."""
        if not self.angles[1:].any() and (self.principal[0] == self.principal[1]).all():
            return dict(zip(COMPONENTS, self.principal, strict=False))
        axes = _rotation(self.angles[0] + self.grid.plan.angle, *self.angles[1:])
        tensor = {name: (axes[i] * self.principal * axes[j]).sum(axis=0) for name, (i, j) in COMPONENTS.items()}
        round_off = 1e-14 * self.principal.max(axis=0)
        return {name: k for name, k in tensor.items() if name[0] == name[1] or (abs(k) > round_off).any()}

    def _ratio(self, thickness: np.ndarray) -> np.ndarray:
        """Of a thickness to that of the mesh's cell."""
        ratio = np.divide(thickness, self.grid.thickness, out=np.ones(self.grid.shape), where=self.grid.active)
        return np.where(abs(ratio - 1) < 1e-9, 1, ratio)

    def _conductivity(self) -> dict[str, Any]:
        grid, tensor, ratio = self.grid, self._tensor(), self._ratio(self.thickness)
        if grid.conduits.any():
            leakance = np.where(grid.active, tensor["zz"] / np.where(grid.active, self.thickness, 1), 0).max(axis=0)
            across = CONTRAST * leakance * np.maximum(grid.thickness, 1e-3 * grid.thickness.max(axis=0))
            along = np.where(grid.active, np.minimum(tensor["xx"], tensor["yy"]), np.inf).min(axis=0) / CONTRAST**2
            of_conduits = {"xx": along, "yy": along, "zz": across}
            tensor = {name: np.where(grid.conduits, of_conduits.get(name, 0), k) for name, k in tensor.items()}
        along, across = grid.field("scale_along", ratio), grid.field("scale_across", 1 / ratio)
        scales = {"xx": along, "yy": along, "xy": along, "zz": across}
        unit = f"{self.model.length}/{self.model.time}"
        # Equal components share a file.
        first = {
            name: next(other for other in tensor if np.array_equal(tensor[other], k)) for name, k in tensor.items()
        }
        return {name: grid.field(f"k_{first[name]}", k, unit, scales.get(name, 1)) for name, k in tensor.items()}

    def _storage(self, is_fixed: np.ndarray) -> tuple[dict[str, Any], np.ndarray]:
        """The keys, and where the storage is that of a water table."""
        grid, sto = self.grid, self.model.need("STO")
        thickness, stores = np.where(grid.active, grid.top - grid.bottom, 1), grid.active & ~is_fixed
        converts = (grid.read(sto, "iconvert", 0) != 0) & grid.active
        elastic = grid.read(sto, "ss", 0) / (thickness if sto.has("STORAGECOEFFICIENT") else 1)
        drained = grid.read(sto, "sy", 0)
        grid.require((elastic >= 0) & ((drained >= 0) | ~converts), sto, "its SS or SY is negative")
        scale = grid.field("scale_storage", self._ratio(thickness))
        keys = {"specific_storage": grid.field("ss", np.where(stores, elastic, 0), f"1/{self.model.length}", scale)}
        if converts.any():
            keys["specific_yield"] = grid.field(
                "sy", np.where(stores, np.where(converts, drained, drained[converts][0]), 0)
            )
            if sto.has("SS_CONFINED_ONLY"):
                keys["storage_when_full"] = True
        return keys, converts

    def rock_keys(self, has_storage: bool, is_fixed: np.ndarray) -> dict[str, Any]:
        """`is_fixed` marks the cells that store nothing, because their head is given."""
        grid, keys = self.grid, dict[str, Any](conductivity=self._conductivity())
        storage, converts = self._storage(is_fixed) if has_storage else ({}, self.converts)
        keys |= storage
        if (converts | self.converts).any():
            keys["water_table"] = self._flag("water_table", self.converts)
        if (converts != self.converts).any():
            keys["unconfined_storage"] = self._flag("unconfined_storage", converts)
        if grid.is_stepped and (converts | self.converts).any():
            bottom = np.where(grid.conduits, np.minimum(grid.bottom, grid.top - 1), grid.bottom)
            keys["cell_top"] = grid.field("cell_top", grid.top, self.model.length)
            keys["cell_bottom"] = grid.field("cell_bottom", bottom, self.model.length)
        return keys

    def _flag(self, name: str, values: np.ndarray) -> Any:
        field = self.grid.field(name, values.astype(int))
        return field if isinstance(field, dict) else bool(field)

    def initial_head(self) -> Any:
        start = np.where(self.grid.active, self.start, self.start[self.grid.active][0])
        return self.grid.field("start", start, self.model.length)
