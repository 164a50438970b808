"""TDIS, and which periods STO makes steady."""

from dataclasses import dataclass
from itertools import takewhile
from typing import Any

import numpy as np

from ._files import quantity
from ._model import Model, number

SECONDS = {"s": 1, "min": 60, "h": 3600, "day": 86_400, "year": 31_557_600}
# In seconds: 30 million years, after which any aquifer is steady.
SETTLING = 1e15


@dataclass(frozen=True)
class Period:
    start: float
    length: float
    steps: int
    growth: float
    is_steady: bool

    def times(self) -> np.ndarray:
        """Its start, and the end of each step."""
        counts = np.arange(self.steps + 1)
        reach = counts if self.growth == 1 else np.expm1(np.log(self.growth) * counts)
        return self.start + self.length * (reach / reach[-1])


def read_periods(model: Model) -> list[Period]:
    storage = model.of_kind("STO")
    periods, start, is_steady, is_marked = list[Period](), 0.0, not storage, False
    table = model.tdis.data.perioddata.get_data().tolist()[: model.tdis.data.nper.get_data()]
    for index, row in enumerate(table):
        for sto in storage:
            # A period is transient until STO says otherwise.
            said = sto.periods[index].keywords if index in sto.periods else {}
            is_marked |= "transient" in said
            is_steady = "steady-state" in said or (is_steady and "transient" not in said)
            if is_steady and periods and not periods[-1].is_steady and (is_marked or index < len(table) - 1):
                raise sto.error(
                    f"period {index + 1} is STEADY-STATE after a TRANSIENT one, which is not converted. End the "
                    "simulation before it, or make it a long transient period"
                )
        length, steps, growth = number(row[0]), int(row[1]), number(row[2])
        if not (length >= 0 and (length > 0 or is_steady) and steps > 0 and growth > 0):
            raise model.tdis.error(f"period {index + 1} needs a positive PERLEN, NSTP and TSMULT")
        periods.append(Period(start, length, steps, growth, is_steady))
        start += length
    return periods


def leading_steady(periods: list[Period]) -> list[Period]:
    return list(takewhile(lambda period: period.is_steady, periods))


class Schedule:
    """The periods that the run goes through, on the clock of the case.

    That is MODFLOW's clock where it can be. A steady first period sets the initial state, which then lasts through it.
    """

    def __init__(self, model: Model, periods: list[Period], changes_while_steady: bool) -> None:
        self.model, self.periods = model, periods
        steady = len(leading_steady(periods))
        self.has_storage = steady < len(periods)
        self.is_steady = not self.has_storage and not changes_while_steady
        self.starts_steady = steady > 0
        # The number of periods that are left out.
        self.skipped = steady if self.has_storage and changes_while_steady else 0
        if self.skipped:
            model.notes.append(
                f"Only the last steady state bears on the transient periods, so the run starts from it. Time 0 is "
                f"MODFLOW's {quantity(periods[steady].start, model.time)}, and the earlier states are left out."
            )
        # A steady period of no length needs one here, if it is to have a state of its own.
        self.lengths = [period.length or float(not self.has_storage) for period in periods]
        self.settles = self.has_storage and periods[-1].is_steady
        if self.settles:
            self.lengths[-1] = SETTLING / SECONDS[model.time]
            model.notes.append(
                f"Period {len(periods)} is STEADY-STATE after transient ones. It is run for {SETTLING:g} s, so that "
                "it ends in that state. Its times and its cumulative totals are not MODFLOW's."
            )
        self.starts = np.r_[0, np.cumsum(self.lengths)] - sum(self.lengths[: self.skipped])
        if not self.is_steady and not self.has_storage and not all(period.length for period in periods):
            model.notes.append(f"Each steady period of no length is given that of 1 {model.time}.")

    def time(self, index: int, step: int) -> float:
        """When the values of a step begin. The steady state takes those at time 0, or the last before it."""
        period = self.periods[index]
        if index < self.skipped or self.lengths[index] == 0:
            return -1.0
        return float(self.starts[index] + (period.times()[step] - period.start if step else 0))

    def keys(self) -> dict[str, Any]:
        """The sections `[time]` and `[output]`."""
        if self.is_steady:
            return {"time": {"steady": True}}
        run = [index for index in range(self.skipped, len(self.periods)) if self.lengths[index]]
        unit, periods = self.model.time, []
        for index in run:
            period = self.periods[index]
            growth = [period.growth] if period.growth != 1 and period.steps > 1 else []
            periods.append([quantity(self.lengths[index], unit), period.steps, *growth])
        if self.settles:
            periods[-1][1:] = [10, 10]
        adapted = {"tolerance": 1e-4} if self.model.tdis.has("ATS6") and self.has_storage else {}
        times = [quantity(self.starts[index + 1], unit) for index in run]
        return {"time": {"periods": periods} | adapted, "output": {"times": times}}
