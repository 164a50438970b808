"""What changes the conductance between two cells: HFB, and the centres that a DISV grid gives its cells."""

from typing import Any

import numpy as np

from ._aquifer import Aquifer
from ._files import rows
from ._grid import Grid
from ._model import Model, Package, number
from ._plan import Plan, cross

# A conductance that is off by less than this share is left as it is.
NEGLIGIBLE = 2e-4


def _walls(package: Package, grid: Grid, period: int) -> list[tuple[int, int, float]]:
    table = package.rows(period) if period in package.periods else None
    if table is None:
        return []
    ends = np.sort([grid.numbers(table[name], package) for name in ("cellid1", "cellid2")], axis=0)
    walls = zip(*ends.tolist(), map(number, table["hydchr"]), strict=True)
    return sorted(wall for wall in walls if grid.active.flat[wall[0]] and grid.active.flat[wall[1]])


def of_walls(model: Model, grid: Grid, period_count: int) -> list[dict[str, Any]]:
    """A positive HYDCHR is a leakance, and any other is minus a multiplier."""
    entries = []
    for package in model.of_kind("HFB"):
        walls = _walls(package, grid, 0)
        for period in sorted(set(package.periods) & set(range(1, period_count))):
            if _walls(package, grid, period) != walls:
                raise package.error(
                    f"the barriers of HFB change in period {period + 1}, which is not converted. Split the simulation there"
                )
        lines = [f"{a},{b},{k!r},\n" if k > 0 else f"{a},{b},,{abs(k)!r}\n" for a, b, k in walls]
        if lines:
            text = f"cell,neighbour,leakance (1/{model.time}),multiplier\n" + "".join(lines)
            entries.append({"name": package.entry.name, "list": grid.files.write("hfb.barriers.csv", text)})
    return entries


def _own_centres(plan: Plan) -> np.ndarray:
    """The program's: the mean of the corners of a triangle or a convex quadrilateral, or else the centroid."""
    edges = plan.points[plan.vertex[plan.following]] - plan.points[plan.vertex]
    lengths = np.hypot(*edges.T)
    turns = cross(edges, edges[plan.following]) / (lengths * lengths[plan.following])
    is_plain = (plan.sizes <= 4) & (abs(plan.sum_around(np.sign(turns) * (abs(turns) > 1e-10))) == plan.sizes)
    return np.where(is_plain[:, None], plan.corner_means, np.transpose([plan.mean(along) for along in plan.points.T]))


def of_centres(model: Model, grid: Grid, aquifer: Aquifer) -> list[dict[str, Any]]:
    """Multipliers that give two-point fluxes MODFLOW's distances, where its centres are not the program's."""
    plan = grid.plan
    edges = np.flatnonzero(plan.across > np.arange(len(plan.across)))
    sides, starts = plan.cell[[edges, plan.across[edges]]], plan.points[plan.vertex[edges]]
    if np.unique(np.sort(sides, axis=0), axis=1).shape != sides.shape:
        model.notes.append("Some cells share several edges. Water crosses all of them, and in MODFLOW only one.")
    along = plan.points[plan.vertex[plan.following[edges]]] - starts
    along /= np.hypot(*along.T)[:, None]
    ours, theirs = (abs(cross(along, centres[sides] - starts)) for centres in (_own_centres(plan), plan.centres))
    text = ""
    for layer, is_active in enumerate(grid.active):
        joined = is_active[sides].all(axis=0)
        normals = along[joined, ::-1] * [1, -1]
        transmissivities = np.array([aquifer.transmissivity(layer, cells, normals) for cells in sides[:, joined]])
        own, given = ((distances[:, joined] / transmissivities).sum(axis=0) for distances in (ours, theirs))
        multipliers = own / np.maximum(given, 1e-9 * own)
        is_off = abs(multipliers - 1) > NEGLIGIBLE
        pairs, first = np.unique(np.sort(sides[:, joined][:, is_off], axis=0), axis=1, return_index=True)
        text += rows([*(pairs + layer * plan.count), multipliers[is_off][first]])
    if not text:
        return []
    model.notes.append(
        "The centres in CELL2D are not those of the cells. The barrier of centres.barriers.csv gives the two-point "
        "fluxes MODFLOW's distances. Remove it if you change to multipoint fluxes."
    )
    return [{"list": grid.files.write("centres.barriers.csv", "cell,neighbour,multiplier\n" + text)}]
