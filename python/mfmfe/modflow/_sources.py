"""A `[[source]]` and a file for each package of stresses."""

import re
from collections.abc import Iterator
from typing import Any

import numpy as np

from ._files import rows as text_of
from ._grid import Grid
from ._model import Model, number
from ._stresses import COLUMNS, Rows, Stress
from ._timing import Period, Schedule, leading_steady

UNITS = {"rate": "{L}3/{T}", "conductance": "{L}2/{T}", "recharge": "{L}/{T}", "evaporation": "{L}/{T}"}


class Sources:
    def __init__(self, model: Model, grid: Grid, periods: list[Period]) -> None:
        self.model, self.grid, self.periods = model, grid, periods
        self.stresses = [Stress(package, grid) for package in model.of_kind(*COLUMNS)]
        if model.tdis.has("ATS6") and any(stress.series for stress in self.stresses):
            raise model.tdis.error("ATS6 together with time series is not converted. Remove it, and give NSTP instead")
        # The cells whose head is given, in each period.
        self.fixed = [np.zeros(0, int) for _ in periods]
        self.heads_vary = False
        for stress in (stress for stress in self.stresses if stress.kind == "CHD"):
            self.heads_vary |= sum(1 for _ in self._changes(stress, periods)) > 1
            for index, step, rows in stress.states(periods):
                self.fixed[index] = np.r_[self.fixed[index], rows["cell"]] if step == 0 else self.fixed[index]

    def _changes(self, stress: Stress, periods: list[Period]) -> Iterator[tuple[int, int, Rows]]:
        """The states that differ from the one before. In MODFLOW, nothing else acts on a cell of given head."""
        last = None
        for index, step, rows in stress.states(periods):
            if stress.kind != "CHD":
                is_free = ~np.isin(rows["cell"], self.fixed[index])
                rows = {name: column[is_free] for name, column in rows.items()}
            if last is None or not all(np.array_equal(rows[name], last[name]) for name in rows):
                yield index, step, rows
            last = rows

    def change_while_steady(self) -> bool:
        steady = leading_steady(self.periods)
        changes = (change for stress in self.stresses for change in self._changes(stress, steady))
        return sum(period.steps for period in steady) > 1 and any(index or step for index, step, _ in changes)

    def without_storage(self) -> np.ndarray:
        """MODFLOW's cells of given head store nothing. That matters only to the budget, and only if the heads vary."""
        if not self.heads_vary:
            return np.zeros(self.grid.shape, bool)
        transient = [cells for cells, period in zip(self.fixed, self.periods, strict=True) if not period.is_steady]
        counts = np.zeros(self.grid.size, int)
        for cells in transient:
            counts[cells] += 1
        if ((counts > 0) & (counts < len(transient))).any():
            self.model.notes.append(
                "Some cells have a given head in only some periods. They keep their storage then, which changes no "
                "head, but moves some water in the budget between CHD and storage."
            )
        return ((counts == len(transient)) & (counts > 0)).reshape(self.grid.shape)

    def _write(self, stress: Stress, schedule: Schedule, file_name: str) -> None:
        units = {"L": self.model.length, "T": self.model.time}
        headings = ["cell", *(f"{name} ({UNITS.get(name, '{L}').format(**units)})" for name in COLUMNS[stress.kind])]
        timed = ((schedule.time(index, step), rows) for index, step, rows in self._changes(stress, self.periods))
        with open(self.grid.files.folder / file_name, "w", encoding="utf-8") as file:

            def add(time: float, rows: Rows) -> None:
                empty = f"{time!r}{',' * len(headings)}\n"
                file.write(text_of([np.full(len(rows["cell"]), time), *rows.values()]) or empty)

            heading = ",".join([f"time ({self.model.time})", *headings]) + "\n"
            held = next(timed)
            for time, rows in timed:
                # Of several states with one time, the last holds.
                if time > held[0]:
                    file.write("" if file.tell() else heading)
                    add(*held)
                held = time, rows
            if file.tell():
                add(*held)
            else:
                file.write(",".join(headings) + "\n" + text_of(list(held[1].values())))

    def entries(self, schedule: Schedule) -> list[dict[str, Any]]:
        entries: list[dict[str, Any]] = []
        for stress in self.stresses:
            package = stress.package
            file_name = re.sub(r"[^a-z0-9_-]", "_", package.entry.name) + ".csv"
            if (self.grid.files.folder / file_name).exists():
                file_name = f"{len(entries) + 1}.{file_name}"
            if not any(len(rows["cell"]) for _, _, rows in self._changes(stress, self.periods)):
                self.model.notes.append(f"{package.entry.file} acts on no cell, and is left out.")
                continue
            self._write(stress, schedule, file_name)
            entries.append({"name": package.entry.name, "list": file_name})
            if stress.kind == "WEL":
                share = number(package.option("AUTO_FLOW_REDUCE", "0"))
                entries[-1]["easing"] = (min(share, 1) if share > 0 else 0.1) if package.has("AUTO_FLOW_REDUCE") else 0
        return entries
