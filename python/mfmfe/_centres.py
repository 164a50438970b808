"""Where each cell's pressure lives: at the mean of its corners, or at the centroid of a cell of another shape."""

import h5py
import numpy as np

POLYGON, PYRAMID, POLYHEDRON = 7, 14, 42
PYRAMID_FACES = [[0, 3, 2, 1], [0, 1, 4], [1, 2, 4], [2, 3, 4], [3, 0, 4]]


def _means(points: np.ndarray, nodes: np.ndarray, offsets: np.ndarray) -> np.ndarray:
    return np.stack([np.add.reduceat(along[nodes], offsets[:-1]) / np.diff(offsets) for along in points.T], axis=1)


def _edges(nodes: np.ndarray, offsets: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """For each node of some rings, its ring and the node that follows it."""
    following = np.arange(1, len(nodes) + 1)
    following[offsets[1:] - 1] = offsets[:-1]
    return np.repeat(np.arange(len(offsets) - 1), np.diff(offsets)), nodes[following]


def _shift(centres: np.ndarray, cells: np.ndarray, weights: np.ndarray, arms: np.ndarray) -> None:
    """Moves each centre by the weighted mean of its arms."""
    totals = np.bincount(cells, weights, len(centres))
    for axis in range(3):
        centres[:, axis] += np.bincount(cells, weights * arms[:, axis], len(centres)) / np.where(totals, totals, 1)


def _to_centroids(
    centres: np.ndarray, points: np.ndarray, cells: np.ndarray, nodes: np.ndarray, offsets: np.ndarray
) -> None:
    """From a tetrahedron on each edge of each face. `cells` has each face's cell."""
    face, following = _edges(nodes, offsets)
    a, b, c = (
        at - centres[cells[face]] for at in (points[nodes], points[following], _means(points, nodes, offsets)[face])
    )
    _shift(centres, cells[face], np.einsum("ij,ij->i", np.cross(a, b), c), (a + b + c) / 4)


def centres(grid: h5py.Group) -> np.ndarray:
    points, nodes, offsets, types = (grid[name][:] for name in ("Points", "Connectivity", "Offsets", "Types"))
    found = _means(points, nodes, offsets)
    if POLYGON in types:
        cell, following = _edges(nodes, offsets)
        a, b = points[nodes] - found[cell], points[following] - found[cell]
        _shift(found, cell, np.cross(a, b)[:, 2] * (types[cell] == POLYGON), (a + b) / 3)
    if PYRAMID in types:
        cells = np.flatnonzero(types == PYRAMID)
        rings = nodes[offsets[cells, None] + np.concatenate(PYRAMID_FACES)].ravel()
        sizes = np.tile([len(face) for face in PYRAMID_FACES], len(cells))
        _to_centroids(found, points, np.repeat(cells, 5), rings, np.r_[0, np.cumsum(sizes)])
    if POLYHEDRON in types:
        # Each cell lists its own faces, in the order of the cells.
        cells = np.repeat(np.arange(len(types)), np.diff(grid["PolyhedronOffsets"][:]))
        _to_centroids(found, points, cells, grid["FaceConnectivity"][:], grid["FaceOffsets"][:])
    return found
