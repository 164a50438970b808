"""Time series and time-array series. MODFLOW gives a step their mean over it, or with LINEAREND their value at its end."""

from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np

from ._model import Package, number


@dataclass(frozen=True)
class Series:
    package: Package
    name: str
    method: str
    times: np.ndarray
    # Numbers or arrays, one for each time.
    values: np.ndarray

    def _at(self, time: float) -> Any:
        last = int(np.clip(np.searchsorted(self.times, time, "right") - 1, 0, len(self.times) - 1))
        if self.method == "stepwise" or last == len(self.times) - 1:
            return self.values[last]
        share = (time - self.times[last]) / (self.times[last + 1] - self.times[last])
        return self.values[last] + share * (self.values[last + 1] - self.values[last])

    def over(self, start: float, end: float) -> Any:
        slack = 1e-12 * end
        if start < self.times[0] - slack or (end > self.times[-1] + slack and self.method != "stepwise"):
            raise self.package.error(f"the series {self.name} does not cover the times {start} to {end}; extend it")
        if self.method == "linearend" or start == end:
            return self._at(end)
        inner = self.times[
            np.searchsorted(self.times, start + slack, "right") : np.searchsorted(self.times, end - slack)
        ]
        if len(inner) == 0:
            return self._at((start + end) / 2)
        knots = np.r_[start, inner, end]
        return sum((b - a) * self._at((a + b) / 2) for a, b in pairwise(knots)) / (end - start)


def _words(file: Any, *records: str) -> list[str]:
    """Those of the first of these records that a file has."""
    for record in records:
        data = getattr(file, record).get_data() if hasattr(file, record) else None
        if data is not None:
            words = [str(word).lower() for word in data.tolist()[0] if word is not None]
            return words[: next((at for at, word in enumerate(words) if word.startswith(("#", "!"))), None)]
    return []


def read_series(package: Package) -> dict[str, Series]:
    """By their names, in lower case."""
    found = {}
    files = [file for file in package.data.parent.packagelist if file.parent_file is package.data]
    for file in (file for file in files if file.package_type in ("ts", "tas")):
        names = _words(file, "time_series_namerecord")
        methods = _words(file, "interpolation_methodrecord", "interpolation_methodrecord_single")
        factors = _words(file, "sfacrecord", "sfacrecord_single") or ["1"]
        if file.package_type == "ts":
            table = np.array(
                [[number(word) for word in row[: 1 + len(names)]] for row in file.timeseries.get_data().tolist()]
            )
            times, columns = table[:, 0], list(table[:, 1:].T)
        else:
            keys = sorted(file.tas_array.get_active_key_dict())
            arrays = np.broadcast_arrays(*(np.ravel(file.tas_array.get_data(key, apply_mult=True)) for key in keys))
            times, columns = np.array(keys, float), [np.array(arrays, float)]
        if not set(methods) <= {"stepwise", "linear", "linearend"} or not methods or (np.diff(times) <= 0).any():
            raise package.error(f"{file.filename} needs a METHOD for each series, and times that increase")
        for at, (name, values) in enumerate(zip(names, columns, strict=False)):
            method, factor = (words[min(at, len(words) - 1)] for words in (methods, factors))
            found[name] = Series(package, name, method, times, number(factor) * values)
    return found
