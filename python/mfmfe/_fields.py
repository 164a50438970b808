"""A solution file as an xarray Dataset, which reads only what is asked of it."""

from collections.abc import Callable
from functools import cache, partial
from pathlib import Path
from typing import Any

import h5py
import numpy as np
import xarray as xr
from xarray.backends import BackendArray, BackendEntrypoint
from xarray.core import indexing

from ._centres import centres
from ._errors import InputError

UNITS = {"pressure": "Pa", "head": "m", "velocity": "m/s", "permeability": "m2", "age": "s", "time_to_exit": "s"}
UNITS |= {f"{level}_{end}": UNITS[level] for level in ("pressure", "head") for end in ("mean", "deviation")}
COMPONENTS = {3: ("axis", ["x", "y", "z"]), 6: ("component", ["xx", "yy", "zz", "xy", "yz", "xz"])}
COORDINATES = ("input_cell", "i", "j", "k")
# The arrays that are the same at all times.
ONCE = (*COORDINATES, "permeability", "porosity", "rank")

Key = tuple[int | slice, ...]


class LazyArray(BackendArray):
    def __init__(self, shape: tuple[int, ...], dtype: np.dtype, read: Callable[[Key], np.ndarray]) -> None:
        self.shape, self.dtype, self.read = shape, dtype, read  # type: ignore[misc]

    def __getitem__(self, key: indexing.ExplicitIndexer) -> Any:
        return indexing.explicit_indexing_adapter(key, self.shape, indexing.IndexingSupport.BASIC, self.read)


def _variable(dimensions: list[str], array: LazyArray, unit: str | None) -> xr.Variable:
    return xr.Variable(dimensions, indexing.LazilyIndexedArray(array), {"units": unit} if unit else {})


def _open(path: Path) -> h5py.File:
    """HDF5 would read the values of a missing data file as zeros."""
    try:
        file = h5py.File(path, "r")
    except OSError as error:
        raise InputError(f"{path} cannot be read: {error}") from None
    arrays = [array for array in file["VTKHDF/CellData"].values() if array.is_virtual]
    for name in {source.file_name for array in arrays for source in array.virtual_sources()} - {"."}:
        if not (path.parent / name).exists():
            file.close()
            raise InputError(f"{path.parent / name} is missing; copy the result folder with all of its data/")
    return file


def _read_once(locate: Callable[[], Path], name: str, key: Key) -> np.ndarray:
    with _open(locate()) as file:
        return np.asarray(file["VTKHDF/CellData"][name][key])


def _read_states(locate: Callable[[], Path], name: str, starts: np.ndarray, cells: int, key: Key) -> np.ndarray:
    """The file holds the states one after another, each from its start."""
    chosen = range(cells)[key[1]]

    def rows(start: int) -> int | slice:
        if isinstance(chosen, int):
            return start + chosen
        return slice(start + chosen.start, start + max(chosen.start, chosen.stop), chosen.step)

    with _open(locate()) as file:
        array, wanted = file["VTKHDF/CellData"][name], starts[key[0]]
        states = [array[(rows(start), *key[2:])] for start in np.atleast_1d(wanted).tolist() or [0]]
    return np.asarray(states[0]) if np.ndim(wanted) == 0 else np.stack(states)[: len(wanted)]


class Solution(BackendEntrypoint):
    def open_dataset(self, filename_or_obj: Any, *, drop_variables: Any = None, locate: Any = None) -> xr.Dataset:
        variables: dict[str, Any] = {}
        with _open(filename_or_obj) as file:
            grid = file["VTKHDF"]
            times, cells = grid["Steps/Values"][:], int(grid["NumberOfCells"][0])
            coordinates: dict[str, Any] = {"time": ("time", times, {"units": "s"})}
            for name, array in grid["CellData"].items():
                dimensions, shape = ["cell"], (cells, *array.shape[1:])
                if array.ndim > 1:
                    dimension, labels = COMPONENTS[array.shape[1]]
                    dimensions, coordinates[dimension] = ["cell", dimension], labels
                read = partial(_read_once, locate, name)
                starts = grid["Steps/CellDataOffsets"].get(name)
                if starts is not None and name not in ONCE and array.shape[0] == cells * len(times):
                    dimensions, shape = ["time", *dimensions], (len(times), *shape)
                    read = partial(_read_states, locate, name, starts[:], cells)
                variable = _variable(dimensions, LazyArray(shape, array.dtype, read), UNITS.get(name))
                (coordinates if name in COORDINATES else variables)[name] = variable

        @cache
        def all_centres() -> np.ndarray:
            with _open(locate()) as file:
                return centres(file["VTKHDF"])

        def read_centres(axis: int, key: Key) -> np.ndarray:
            return np.asarray(all_centres()[:, axis][key])

        for axis, name in enumerate("xyz"):
            coordinates[name] = _variable(
                ["cell"], LazyArray((cells,), np.dtype(float), partial(read_centres, axis)), "m"
            )
        return xr.Dataset(variables, coordinates)


def open_fields(locate: Callable[[], Path]) -> xr.Dataset:
    """`locate` gives the file's path before each read, and raises an error if it has been replaced."""
    return xr.open_dataset(locate(), engine=Solution, locate=locate)
