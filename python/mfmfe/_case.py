"""From a case as a dict to a case file, with its arrays in files beside it."""

import hashlib
import io
import os
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import h5py
import numpy as np
import pandas as pd
import xarray as xr

from . import _toml
from ._errors import InputError

# Keys whose arrays are lists in the case file. Under any other key, an array is a FIELD.
LISTS = {
    *("cells", "size", "origin", "spacing", "map", "divisions", "gravity", "anisotropy", "range", "layers"),
    *("on", "between", "at", "along", "path", "paths", "open", "table", "periods", "times", "fields"),
}
# Keys whose text is the path of a file.
PATHS = {"file", "table", "observations", "list"}
STORED_NAME = re.compile(r".+-[0-9a-f]{16}\.(npy|h5|csv|toml)")


class Store:
    """Files that are named after their content, so that a new case never changes those of an earlier run."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self.names: set[str] = set()

    def add(self, stem: str, suffix: str, content: bytes) -> str:
        name = f"{re.sub('[^A-Za-z0-9_]', '_', stem)}-{hashlib.sha256(content).hexdigest()[:16]}{suffix}"
        self.folder.mkdir(parents=True, exist_ok=True)
        (self.folder / name).write_bytes(content)
        self.names.add(name)
        return name

    def remove_all_but(self, case_as_run: str) -> None:
        """Removes the files of earlier runs, unless this run's case names them."""
        for path in self.folder.glob("*"):
            if STORED_NAME.fullmatch(path.name) and path.name not in self.names and path.name not in case_as_run:
                path.unlink()


def _numbers(array: Any, key: str) -> np.ndarray:
    """A masked value becomes NaN, which the program takes for none."""
    array = np.ma.asarray(array)
    if array.dtype.kind not in "biuf":
        raise InputError(f"{key}: an array of {array.dtype} is no field; give an array of numbers")
    return np.ascontiguousarray(array.astype(float).filled(np.nan))


def _raster(array: xr.DataArray, key: str) -> bytes:
    """As netCDF-4, whose coordinates the program samples by position."""
    content = io.BytesIO()
    with h5py.File(content, "w") as file:
        values = file.create_dataset("values", data=_numbers(array.values, key))
        for axis, name in enumerate(map(str, array.dims)):
            scale = file.create_dataset(name, data=_numbers(array[name].values, key))
            scale.make_scale(name)
            values.dims[axis].attach_scale(scale)
            scale.attrs.update({"units": array[name].attrs["units"]} if "units" in array[name].attrs else {})
    return content.getvalue()


def _field(array: Any, key: str, store: Store) -> dict[str, Any]:
    field: dict[str, Any] = {}
    if isinstance(array, xr.DataArray):
        array = array.squeeze()
        field |= {"unit": array.attrs["units"]} if array.attrs.get("units") not in (None, "", "1") else {}
        placed = [name for name in array.dims if name in array.coords and name != "cell"]
        if placed and not set(array.dims) == set(placed) <= {"x", "y", "z"}:
            raise InputError(
                f"{key}: the array has the dimensions {array.dims}. Name them x, y and z to sample it by position, "
                "or pass its .values to read it in the order of the cells"
            )
        if placed:
            return {"file": store.add(key, ".h5", _raster(array, key)), "name": "values"} | field
        array = array.values
    content = io.BytesIO()
    np.save(content, _numbers(array, key))
    return {"file": store.add(key, ".npy", content.getvalue())} | field


def _is_array(item: Any) -> bool:
    return isinstance(item, np.ndarray | xr.DataArray | pd.Series | pd.Index)


def plain(item: Any, key: str, store: Store, is_list: bool = False) -> Any:
    """The value of a key, in the types of TOML. Its paths are absolute, or lead from the store's folder."""
    name = key.lower()
    is_list = is_list or name in LISTS
    if isinstance(item, pd.Series | pd.DataFrame) and name in PATHS:
        return store.add(key, ".csv", item.to_csv(index=isinstance(item, pd.Series) or name != "list").encode())
    if isinstance(item, os.PathLike) or (isinstance(item, str) and name in PATHS):
        return str(Path(item).absolute())
    if isinstance(item, Mapping):
        given = {str(own): entry for own, entry in item.items() if entry is not None}
        array = next((given.pop(own) for own in ("values", "file") if _is_array(given.get(own))), None)
        table = {} if array is None else _field(array, key, store)
        if name == "select":
            # Its keys are the user's own headings.
            return {own: plain(entry, "on", store) for own, entry in given.items()}
        return table | {own: plain(entry, own, store, is_list) for own, entry in given.items()}
    if isinstance(item, np.datetime64):
        return pd.Timestamp(item).to_pydatetime()
    if isinstance(item, np.generic) or (_is_array(item) and item.ndim == 0):
        return item.item()
    if _is_array(item) and not is_list and name != "surfaces":
        return _field(item, key, store)
    if _is_array(item) or isinstance(item, list | tuple | range):
        return [plain(entry, "surface" if name == "surfaces" else key, store, is_list) for entry in item]
    return item


def text_of(case: Mapping[str, Any], store: Store) -> str:
    return _toml.document(plain(case, "case", store))


def write_case(case: Mapping[str, Any], path: str | os.PathLike[str]) -> Path:
    """Saves a dict as a case file, with its arrays beside it, as for a run on a cluster. Returns the path."""
    path = Path(path)
    text = text_of(case, Store(path.parent))
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text(text, encoding="utf-8")
    return path
