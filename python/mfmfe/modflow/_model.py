"""A MODFLOW model as FloPy has read it, with its units."""

import contextlib
import io
import warnings
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import flopy
import numpy as np

from .._errors import InputError
from ._support import Entry, screen
from ._text import PeriodBlock, period_blocks

LENGTHS = {"METERS": ("m", 1.0), "FEET": ("ft", 0.3048), "CENTIMETERS": ("cm", 0.01)}
TIMES = {"SECONDS": "s", "MINUTES": "min", "HOURS": "h", "DAYS": "day", "YEARS": "year"}


def number(text: Any) -> float:
    """Fortran writes exponents with a D too."""
    return float(str(text).lower().replace("d", "e"))


@dataclass(frozen=True)
class Package:
    entry: Entry
    data: Any
    periods: dict[int, PeriodBlock]

    def has(self, option: str) -> bool:
        return option in self.entry.options

    def option(self, name: str, default: str = "") -> str:
        return (self.entry.options.get(name) or [default])[0]

    def error(self, message: str) -> InputError:
        return InputError(f"{self.entry.file}: {message}")

    def array(self, name: str, size: int, default: Any = None) -> np.ndarray:
        """An array of GRIDDATA, flat and with its factor applied."""
        values = getattr(self.data, name).array if self.gives(name) else default
        if values is None:
            raise self.error(f"{name.upper()} is missing; add it")
        values = np.asarray(values, float).ravel()
        if values.size != size and self.gives(name):
            raise self.error(f"{name.upper()} has {values.size} values instead of {size}")
        return np.broadcast_to(values, size).copy()

    def gives(self, name: str) -> bool:
        return bool(getattr(self.data, name).has_data())

    def rows(self, period: int) -> Any:
        """The list of a period's block, or `None` if it has no rows."""
        table, block = self.data.stress_period_data.get_data(period), self.periods[period]
        count = 0 if table is None else len(table)
        if count != block.lines and "open/close" not in block.keywords:
            raise self.error(f"FloPy read {count} of the {block.lines} rows of period {period + 1}; check that block")
        return table if count else None


class Model:
    def __init__(self, folder: Path, name: str | None) -> None:
        contents = screen(folder, name)
        self.entry, self.notes = contents.model, contents.notes
        try:
            with contextlib.redirect_stdout(io.StringIO()), warnings.catch_warnings():
                warnings.simplefilter("ignore")
                # Through pandas, FloPy drops a whole list whose rows end in a number that MODFLOW ignores.
                simulation = flopy.mf6.MFSimulation.load(sim_ws=folder, verbosity_level=0, use_pandas=False)
        except Exception as error:
            raise InputError(f"{folder}: FloPy cannot read the simulation: {' '.join(str(error).split())}") from error
        read = simulation.get_model(self.entry.name).packagelist
        self.tdis = Package(contents.tdis, simulation.tdis, {})
        self.packages = [Package(entry, _find(read, entry), _periods(folder, entry)) for entry in contents.packages]
        self.grid = self.need("DIS", "DISV")

        length, time = self.grid.option("LENGTH_UNITS").upper(), self.tdis.option("TIME_UNITS").upper()
        self.length, self.metres = LENGTHS.get(length, LENGTHS["METERS"])
        self.time = TIMES.get(time, "s")
        if length not in LENGTHS:
            self.notes.append("The model has no LENGTH_UNITS, so its lengths are taken for metres.")
        if time not in TIMES:
            self.notes.append("The model has no TIME_UNITS, so its times are taken for seconds.")

    def of_kind(self, *kinds: str) -> list[Package]:
        return [package for package in self.packages if package.entry.kind in kinds]

    def need(self, *kinds: str) -> Package:
        found = self.of_kind(*kinds)
        if len(found) != 1:
            raise InputError(
                f"{self.entry.file}: the model needs one package {' or '.join(kinds)}, and has {len(found)}"
            )
        return found[0]


def _find(packages: list[Any], entry: Entry) -> Any:
    def parts(file: str) -> tuple[str, ...]:
        return Path(file.replace("\\", "/")).parts

    for package in packages:
        if parts(package.filename) == parts(entry.file) and package.parent_file is None:
            return package
    raise InputError(f"{entry.file}: FloPy did not read this file. Check it, and upgrade FloPy")


def _periods(folder: Path, entry: Entry) -> dict[int, PeriodBlock]:
    return {} if entry.kind in ("DIS", "DISV", "NPF", "IC") else period_blocks(folder, entry.file)
