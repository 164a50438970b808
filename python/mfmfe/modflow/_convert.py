"""From a simulation's folder to a case's."""

import filecmp
import os
import shutil
import tempfile
import textwrap
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from flopy.mf6.mfbase import FlopyException, MFDataException

from .. import _toml
from .._errors import InputError
from . import _barriers
from ._aquifer import Aquifer
from ._files import Files
from ._grid import Grid
from ._model import Model
from ._sources import Sources
from ._timing import Schedule, read_periods

PREFACE = "Converted from MODFLOW 6. The files count cells from 0, so each is MODFLOW's cell number less one."


@dataclass(frozen=True)
class Conversion:
    """The case file that was written, and what it assumes or approximates."""

    case: Path
    notes: list[str]


def _case(model: Model, files: Files) -> dict[str, Any]:
    grid, periods = Grid(model, files), read_periods(model)
    aquifer, sources = Aquifer(model, grid), Sources(model, grid, periods)
    schedule = Schedule(model, periods, sources.change_while_steady())
    rock = aquifer.rock_keys(schedule.has_storage, sources.without_storage())
    if not schedule.has_storage and not schedule.is_steady:
        # Without storage, each step ends in a steady state.
        rock |= {"specific_storage": 0} | ({"specific_yield": 0} if "water_table" in rock else {})
    starts_steady = {"steady": True} if schedule.starts_steady and not schedule.is_steady else {}
    barriers, is_two_point = _barriers.of_walls(model, grid, len(periods)), not aquifer.npf.has("XT3D")
    if is_two_point and not grid.plan.is_box:
        barriers += _barriers.of_centres(model, grid, aquifer)
    if not is_two_point:
        model.notes.append(
            "XT3D is replaced by the program's own multipoint fluxes. Under a strong anisotropy that is not along the "
            "grid, the two schemes can differ by a few percent of the range of the heads."
        )
    return {
        "title": model.entry.name,
        "mesh": grid.mesh_keys(),
        "rock": rock,
        "initial": {"head": aquifer.initial_head()} | starts_steady,
        "source": sources.entries(schedule),
        "barrier": barriers,
        **schedule.keys(),
        "solver": {"flux": "two-point" if is_two_point else "multipoint"},
    }


def _comment(text: str) -> str:
    return textwrap.fill(" ".join(text.split()), 120, initial_indent="# ", subsequent_indent="#   ") + "\n"


def convert(
    simulation: str | os.PathLike[str],
    folder: str | os.PathLike[str],
    *,
    model: str | None = None,
    overwrite: bool = False,
) -> Conversion:
    """Writes `case.toml` and its files into `folder`, from the folder that holds `mfsim.nam`.

    Args:
        model: The name of the flow model, if the simulation has several.
        overwrite: Whether to replace files of `folder` that differ, and may have been edited.

    Raises:
        InputError: The model has something that changes the flow and is not converted. Nothing is written.
    """
    simulation, folder = Path(simulation), Path(folder)
    read = Model(simulation.parent if simulation.name == "mfsim.nam" else simulation, model)
    with tempfile.TemporaryDirectory() as draft:
        files = Files(Path(draft))
        try:
            case = _case(read, files)
        except (FlopyException, MFDataException) as error:
            # FloPy reads an external file only when its values are asked for.
            raise InputError(f"{simulation}: FloPy cannot read the model: {' '.join(str(error).split())}") from error
        files.write("case.toml", "".join(map(_comment, [PREFACE, *read.notes])) + "\n" + _toml.document(case))
        # The case comes last, so that it never names a file that is not there.
        written = sorted(Path(draft).iterdir(), key=lambda path: path.name == "case.toml")
        for path in written:
            if not overwrite and (folder / path.name).exists() and not filecmp.cmp(path, folder / path.name, False):
                raise InputError(f"{folder / path.name} exists and differs. Name another folder, or add --overwrite")
        folder.mkdir(parents=True, exist_ok=True)
        for path in written:
            shutil.copyfile(path, folder / path.name)
    return Conversion(folder / "case.toml", read.notes)
