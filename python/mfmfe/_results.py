"""A result folder, as dicts, pandas tables and xarray fields."""

import json
import os
import re
import warnings
from functools import cached_property
from pathlib import Path
from typing import Any

import pandas as pd
import xarray as xr

from ._errors import CaseWarning, InputError
from ._fields import open_fields

FORMAT = 1
# The program puts an apostrophe before a name that a spreadsheet would take for a formula.
GUARD = re.compile(r"^'(?='*[=+\-@\t\r])")


def read_table(path: Path, names: tuple[str, ...] = ()) -> pd.DataFrame:
    """`names` are the columns of users' names, which stay text even if they read "NA" or "1"."""
    converters = {column: lambda name: GUARD.sub("", name) for column in names}
    numbers = [column for column in pd.read_csv(path, nrows=0) if column not in names]
    missing = {column: ["NaN", ""] for column in numbers}
    table = pd.read_csv(path, converters=converters, keep_default_na=False, na_values=missing)
    return table.rename(columns=lambda name: GUARD.sub("", name))


class Result:
    """The results of a run, an ensemble or a fit, in SI units. Each is read when it is first used.

    Attributes:
        folder: Where they are.
        summary: The content of `summary.json`.
        log: What the program printed, if `run` returned this.
    """

    def __init__(self, folder: Path, log: str = "") -> None:
        self.folder, self.log = folder, log
        try:
            self.summary: dict[str, Any] = json.loads((folder / "summary.json").read_text(encoding="utf-8"))
            self._mark = self._present_mark()
        except (OSError, ValueError) as error:
            raise InputError(f"{folder} is not a result folder of mfmfe-par: {error}") from None
        if self.summary.get("format", FORMAT) > FORMAT:
            raise InputError(f"{folder} has the format {self.summary['format']}; upgrade this package to read it")

    def _present_mark(self) -> int:
        """Each job writes the case anew."""
        return max((path.stat().st_mtime_ns for path in self.folder.glob("case*.toml")), default=0)

    def _file(self, name: str, remedy: str) -> Path:
        if not (self.folder / name).exists():
            raise InputError(f"{self.folder} has no {name}; {remedy}")
        if self._present_mark() != self._mark:
            raise InputError(
                f"a later job has written to {self.folder}. Open it again, or give each run an output of its own"
            )
        return self.folder / name

    @cached_property
    def history(self) -> pd.DataFrame:
        """The columns of `history.csv`, with a row for each step."""
        remedy = "see `members` and `statistics`" if "ensemble" in self.summary else "run the case again"
        return read_table(self._file("history.csv", remedy))

    @cached_property
    def members(self) -> pd.DataFrame:
        """Of an ensemble: each `member` with its `status`, its parameters and the last row of its history."""
        return read_table(self._file("members.csv", "only an ensemble has members"), ("status", "message"))

    @cached_property
    def statistics(self) -> pd.DataFrame:
        """Of an ensemble: the `mean`, `deviation`, `p10`, `p50` and `p90` of each `column` at each `time`."""
        return read_table(self._file("statistics.csv", "only an ensemble has statistics"), ("column",))

    @cached_property
    def fit(self) -> dict[str, Any]:
        """Of a fit: the content of `fit.json`."""
        return dict(json.loads(self._file("fit.json", "only a fit has it").read_text(encoding="utf-8")))

    @cached_property
    def budget(self) -> pd.DataFrame:
        """The `inflow` and `outflow` in kg/s, for each `time`, `zone` and `term`."""
        return read_table(self._file("budget.csv", "run the case again"), ("zone", "term"))

    @cached_property
    def allocation(self) -> pd.DataFrame:
        """The `rate` in kg/s `from` one term `to` another, at each `time`."""
        return read_table(self._file("allocation.csv", 'add "origin" to output.fields'), ("from", "to"))

    @cached_property
    def fields(self) -> xr.Dataset:
        """The cell arrays, over `time` and `cell`, with the coordinates `x`, `y`, `z` and `input_cell`."""
        fields = open_fields(lambda: self._file("solution.vtkhdf", "name some output.fields in the case"))
        for name in {"origin", "destination"} & set(fields):
            fields[name].attrs["names"] = self.summary["item_names"]
        return fields

    def __repr__(self) -> str:
        return f"<mfmfe.Result {self.folder}: {self.summary.get('status')}, {self.summary.get('cells')} cells>"


def open(folder: str | os.PathLike[str]) -> Result:
    """Opens the folder of a run, an ensemble or a fit. One that has not finished gives a `CaseWarning`."""
    result = Result(Path(folder).absolute())
    status = (result.fit if (result.folder / "fit.json").exists() else {}).get("status", result.summary.get("status"))
    if status != "finished":
        warnings.warn(f"the status of {folder} is {status}", CaseWarning, stacklevel=2)
    return result
