"""Which packages and options are converted. Any other is refused.

FloPy passes over a keyword that it does not know, so the name files and the options are screened here, as text.
"""

from collections import Counter
from dataclasses import dataclass
from pathlib import Path

from .._errors import InputError
from ._text import block

# These only choose what MODFLOW prints, saves or calls things.
OF_OUTPUT = {
    *("PRINT_INPUT", "PRINT_FLOWS", "SAVE_FLOWS", "SAVE_SPECIFIC_DISCHARGE", "SAVE_SATURATION", "LIST", "OBS6"),
    *("NOGRB", "GRB6", "CRS", "NCF6", "EXPORT_ARRAY_ASCII", "EXPORT_ARRAY_NETCDF", "NETCDF_MESH2D"),
    *("NETCDF_STRUCTURED", "BOUNDNAMES", "AUTO_FLOW_REDUCE_CSV", "START_DATE_TIME"),
    # Without the package MVR, which is refused, this moves nothing.
    "MOVER",
}
OF_GRIDS = {"LENGTH_UNITS", "XORIGIN", "YORIGIN", "ANGROT"}
OF_STRESSES = {"AUXILIARY", "AUXMULTNAME", "TS6"}
OF_AREAS = {*OF_STRESSES, "READASARRAYS", "FIXED_CELL", "TAS6"}
# These choose a discretisation, and the program has its own.
APPROXIMATED = {
    "ALTERNATIVE_CELL_AVERAGING": "conductances between cells are harmonic means",
    "VARIABLECV": "the vertical conductance is that of full cells, as in the Newton formulation",
    "PERCHED": "the flow into a partly dry cell from above follows its head, as in the Newton formulation",
    "REWET": "cells dry and wet again without leaving the system, as in the Newton formulation",
    "HIGHEST_CELL_SATURATION": "the saturation of a face is that of the cell upstream",
    "ATS6": "the program adapts the time steps by its own estimate of their error",
}
OPTIONS = {
    "GWF": {"NEWTON"},
    "TDIS": {"TIME_UNITS", "ATS6"},
    "DIS": OF_GRIDS,
    "DISV": OF_GRIDS,
    "NPF": {"XT3D", "THICKSTRT", "K22OVERK", "K33OVERK", *APPROXIMATED},
    "STO": {"STORAGECOEFFICIENT", "SS_CONFINED_ONLY"},
    "IC": set(),
    "HFB": set(),
    "CHD": OF_STRESSES,
    "WEL": {*OF_STRESSES, "AUTO_FLOW_REDUCE"},
    "RIV": OF_STRESSES,
    "DRN": OF_STRESSES,
    "GHB": OF_STRESSES,
    "RCH": OF_AREAS,
    "EVT": {*OF_AREAS, "SURF_RATE_SPECIFIED"},
}
WITHOUT_EFFECT = {"OC", "OBS"}


@dataclass(frozen=True)
class Entry:
    """A file of the simulation."""

    kind: str
    file: str
    # As in MODFLOW's budget, in lower case.
    name: str
    # The words after each keyword of its options.
    options: dict[str, list[str]]


@dataclass(frozen=True)
class Contents:
    model: Entry
    tdis: Entry
    packages: list[Entry]
    notes: list[str]


def _entry(folder: Path, kind: str, file: str, name: str) -> Entry:
    options = {words[0].upper(): words[1:] for words in block(folder, file, "OPTIONS")}
    return Entry(kind, file, name.lower(), options)


def _files(folder: Path, file: str, name: str) -> list[tuple[str, str, list[str]]]:
    """The type, the file and any further words of each line of a name file's block."""
    lines = list(block(folder, file, name))
    if short := [words for words in lines if len(words) < 2]:
        raise InputError(f"{file}: {short[0][0]} in the block {name} names no file")
    return [(words[0].upper().removesuffix("6"), words[1], words[2:]) for words in lines]


def _flow_model(folder: Path, wanted: str | None, notes: list[str]) -> Entry:
    for kind, file, _ in _files(folder, "mfsim.nam", "EXCHANGES"):
        if kind.startswith("GWF6-") != (kind in ("GWF6-GWT", "GWF6-GWE", "GWF6-PRT")) or kind.endswith("-GWF"):
            raise InputError(f"mfsim.nam: the exchange {kind}6 ({file}) is not converted. Join the models into one")
    models = [(kind, file, "".join(rest[:1]).lower()) for kind, file, rest in _files(folder, "mfsim.nam", "MODELS")]
    flows = [model for model in models if model[0] == "GWF" and (wanted is None or wanted.lower() == model[2])]
    if len(flows) != 1:
        known = ", ".join(f"{name} ({kind}6)" for kind, _, name in models) or "none"
        raise InputError(f"mfsim.nam: choose one flow model (GWF6) with --model. The models are: {known}")
    notes += [f"The {kind}6 model {name} is left out." for kind, file, name in models if file != flows[0][1]]
    return _entry(folder, *flows[0])


def screen(folder: Path, model_name: str | None) -> Contents:
    """Lists a simulation's files, or refuses all that cannot be converted, in one message."""
    notes: list[str] = []
    model = _flow_model(folder, model_name, notes)
    timing = _files(folder, "mfsim.nam", "TIMING")
    if not timing:
        raise InputError("mfsim.nam: the block TIMING names no TDIS6 file")
    tdis = _entry(folder, "TDIS", timing[0][1], "tdis")
    packages, refused, counts = [], [], Counter[str]()
    for kind, file, rest in _files(folder, model.file, "PACKAGES"):
        counts[kind] += 1
        if kind in OPTIONS:
            packages.append(_entry(folder, kind, file, rest[0] if rest else f"{kind}-{counts[kind]}"))
        elif kind not in WITHOUT_EFFECT:
            refused.append(f"the package {kind}6 ({file})")
    for entry in (model, tdis, *packages):
        for option in entry.options:
            if option not in OPTIONS[entry.kind] | OF_OUTPUT:
                refused.append(f"the option {option} of {entry.kind} ({entry.file})")
            elif option in APPROXIMATED:
                notes.append(f"{option} in {entry.file} is approximated: {APPROXIMATED[option]}.")
    if refused:
        raise InputError(
            f"{model.file}: cannot convert {', '.join(refused)}. Without that the flow could differ, so replace or "
            f"remove it in the model first. The packages that are converted are {', '.join(list(OPTIONS)[2:])}"
        )
    return Contents(model, tdis, packages, notes)
