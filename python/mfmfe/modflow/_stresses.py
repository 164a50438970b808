"""CHD, WEL, RCH, RIV, DRN, GHB and EVT, as the rows of a source's `list` at each time."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from ._grid import Grid
from ._model import Package, number
from ._series import Series, read_series
from ._timing import Period

# For each package, the columns of its list and the input that each comes from.
COLUMNS = {
    "CHD": {"head": "head"},
    "WEL": {"rate": "q"},
    "RCH": {"recharge": "recharge"},
    "RIV": {"head": "stage", "conductance": "cond", "bottom": "rbot"},
    "DRN": {"head": "elev", "conductance": "cond", "bottom": "elev"},
    "GHB": {"head": "bhead", "conductance": "cond"},
    "EVT": {"evaporation": "rate", "surface": "surface", "depth": "depth"},
}
# What AUXMULTNAME multiplies.
MULTIPLIED = {"CHD": "head", "WEL": "q", "RCH": "recharge", "RIV": "cond", "DRN": "cond", "GHB": "cond", "EVT": "rate"}
# Evaporation that ends at once ends over this depth.
LEAST_DEPTH = 1e-4

# The column `cell`, and those of `COLUMNS`.
Rows = dict[str, np.ndarray]


class Column:
    """One input of a period. Any of its values may be given by a series."""

    def __init__(self, values: np.ndarray, links: list[tuple[Any, Series]]) -> None:
        self.values, self.links = values, links

    def over(self, start: float, end: float) -> np.ndarray:
        values = self.values.copy()
        for rows, series in self.links:
            values[rows] = series.over(start, end)
        return values


class Stress:
    def __init__(self, package: Package, grid: Grid) -> None:
        self.package, self.grid, self.kind = package, grid, package.entry.kind
        self.series = read_series(package)
        self.multiplier = package.option("AUXMULTNAME").lower()
        self.auxiliaries = [name.lower() for name in package.entry.options.get("AUXILIARY", [])]
        if self.multiplier and self.multiplier not in self.auxiliaries:
            raise package.error(f"AUXMULTNAME is {self.multiplier}, which AUXILIARY does not list")
        self.inputs = list(dict.fromkeys(COLUMNS[self.kind].values()))
        self.segments = 1
        if self.kind == "EVT" and not package.has("READASARRAYS"):
            self.segments = package.data.nseg.get_data() or 1
            self.inputs += [f"{name}{n}" for name in ("pxdp", "petm") for n in range(1, self.segments)]
            self.inputs += ["petm0"] * package.has("SURF_RATE_SPECIFIED")
            if package.has("SURF_RATE_SPECIFIED") and self.segments == 1:
                raise package.error("SURF_RATE_SPECIFIED with one segment is not converted. Fold PETM0 into the rate")

    def _series(self, name: str) -> Series:
        if name.lower() not in self.series:
            raise self.package.error(f'"{name}" is neither a number nor the name of a series of this package')
        return self.series[name.lower()]

    def _column(self, entries: np.ndarray) -> Column:
        if entries.dtype.kind in "iuf":
            return Column(entries.astype(float), [])
        words, places = np.unique(entries.astype(str), return_inverse=True)
        values, links = np.zeros(len(words)), []
        for at, word in enumerate(words.tolist()):
            try:
                values[at] = number(word)
            except ValueError:
                links.append((np.flatnonzero(places == at), self._series(word.strip("'\""))))
        return Column(values[places], links)

    def _read_list(self, period: int) -> tuple[np.ndarray, dict[str, Column]]:
        table = self.package.rows(period)
        if table is None:
            return np.zeros(0, int), {}
        cells = self.grid.numbers(table["cellid"], self.package)
        for cell in cells[~self.grid.active.flat[cells]][:1]:
            raise self.package.error(f"period {period + 1} lists cell {self.grid.describe(cell)}, which is not active")
        columns = {name: self._column(table[name]) for name in self.inputs}
        if self.multiplier:
            # By its place, as it may have the name of an input.
            place = 1 + len(self.inputs) + self.auxiliaries.index(self.multiplier)
            columns["multiplier"] = self._column(table[table.dtype.names[place]])
        return cells, columns

    def _array(self, period: int, name: str) -> Column:
        """One that the period's block names."""
        package, count = self.package, self.grid.plan.count
        keywords = package.periods[period].keywords
        if [word.upper() for word in keywords[name][:1]] == ["TIMEARRAYSERIES"]:
            return Column(np.zeros(count), [(slice(None), self._series("".join(keywords[name][1:2])))])
        if name in self.auxiliaries:
            # FloPy reads them by their order, and loses them if one is left out.
            if [word for word in keywords if word in self.auxiliaries] != self.auxiliaries:
                raise package.error(f"give period {period + 1} an array for each AUXILIARY variable, in their order")
            values = package.data.aux.get_data(period, apply_mult=True)
            values = np.reshape(values, (len(self.auxiliaries), -1))[self.auxiliaries.index(name)]
        else:
            values = getattr(package.data, name).get_data(period, apply_mult=True)
        if values is None or np.size(values) != count:
            raise package.error(f"FloPy cannot read {name.upper()} of period {period + 1}; check that block")
        return Column(np.ravel(values).astype(float), [])

    def _read_arrays(
        self, period: int, cells: np.ndarray, columns: dict[str, Column]
    ) -> tuple[np.ndarray, dict[str, Column]]:
        """An array that a period does not give keeps its values."""
        count, given = self.grid.plan.count, self.package.periods[period].keywords
        names = {name: name for name in self.inputs} | ({"multiplier": self.multiplier} if self.multiplier else {})
        if not columns:
            cells, columns = np.arange(count), {key: Column(np.zeros(count), []) for key in names}
        if (layers := f"i{self.kind.lower()}") in given:
            cells = self._array(period, layers).values.astype(int) * count + np.arange(count)
            if cells.min() < 0 or cells.max() >= self.grid.size:
                raise self.package.error(f"I{self.kind} of period {period + 1} names a layer that the grid lacks")
        for name in (name for key, name in names.items() if columns[key].links and name not in given):
            raise self.package.error(f"period {period + 1} ends the array series of {name.upper()}; give it there too")
        return cells, columns | {key: self._array(period, name) for key, name in names.items() if name in given}

    def _rows(self, cells: np.ndarray, values: dict[str, np.ndarray]) -> Rows:
        if not values:
            return {"cell": cells} | {name: np.zeros(0) for name in COLUMNS[self.kind]}
        kept = self.grid.active.flat[cells]
        cells, values = cells[kept], {name: column[kept] for name, column in values.items()}
        values[MULTIPLIED[self.kind]] *= values.get("multiplier", 1)
        for name, column in values.items():
            for cell in cells[~np.isfinite(column)][:1]:
                raise self.package.error(
                    f"{name.upper()} of cell {self.grid.describe(cell)} is missing or not a number"
                )
        if self.kind == "EVT":
            return self._ramps(cells, values)
        return {"cell": cells} | {name: values[source] for name, source in COLUMNS[self.kind].items()}

    def _ramps(self, cells: np.ndarray, values: dict[str, np.ndarray]) -> Rows:
        """A curve of several segments is a sum of ramps, each of which falls to zero across one segment."""
        zero, one, inner = np.zeros(len(cells)), np.ones(len(cells)), range(1, self.segments)
        depths = np.array([zero, *(values[f"pxdp{n}"] for n in inner), one]) * np.maximum(values["depth"], 0)
        rates = np.array([values.get("petm0", one), *(values[f"petm{n}"] for n in inner), zero]) * values["rate"]
        ramps = {
            "cell": np.tile(cells, (self.segments, 1)),
            "evaporation": rates[:-1] - rates[1:],
            "surface": values["surface"] - depths[:-1],
            "depth": np.maximum(np.diff(depths, axis=0), LEAST_DEPTH),
        }
        return {name: column.T.ravel() for name, column in ramps.items()}

    def states(self, periods: list[Period]) -> Iterator[tuple[int, int, Rows]]:
        """The period, the step and the rows: at the start of each period, and at each step if a series is in use."""
        cells, columns, blocks = np.zeros(0, int), dict[str, Column](), self.package.periods
        for index, period in enumerate(periods):
            if index in blocks:
                is_arrays = self.package.has("READASARRAYS")
                cells, columns = self._read_arrays(index, cells, columns) if is_arrays else self._read_list(index)
            times = period.times()
            for step in range(period.steps if any(column.links for column in columns.values()) else 1):
                values = {name: column.over(times[step], times[step + 1]) for name, column in columns.items()}
                yield index, step, self._rows(cells, values)
