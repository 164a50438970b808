"""Water and two wells in a public corner-point model, for OPM Flow and for mfmfe-par."""

import os
import re
import tarfile
from dataclasses import dataclass
from pathlib import Path

# Its own defaults otherwise.
FLOW_OPTIONS = ["--enable-adaptive-time-stepping=false", "--threads-per-process=1"]


@dataclass(frozen=True)
class Model:
    deck: str
    cells: tuple[int, int, int]
    datum: float  # depth in m of 250 bar, and of the wells' pressures
    injector: tuple[int, int]
    rate: float  # m3/day
    producer: tuple[int, int]  # held at 240 bar


MODELS = {
    "reek": Model("reek/model/2_R001_REEK-0.DATA", (40, 64, 14), 1600, (15, 36), 2000, (29, 28)),
    "norne": Model("norne/NORNE_ATW2013.DATA", (46, 112, 22), 2600, (26, 44), 2000, (14, 34)),
}


def water_deck(model: Model, work: Path) -> str:
    """The model's own GRID and EDIT sections, with water alone and two wells."""
    source = work / model.deck
    grid = re.split(r"(?m)^(?:GRID|PROPS)\s*$", re.sub(r"--.*", "", source.read_text("latin-1")))[1]
    grid = re.sub(
        r"(INCLUDE|IMPORT)\s+'?([^'\s]+)'?\s*/",
        lambda found: f"{found[1]}\n '{os.path.relpath(source.parent / found[2], work)}' /",
        grid,
    )
    nx, ny, nz = model.cells
    return f"""RUNSPEC
DIMENS\n {nx} {ny} {nz} /
WATER
METRIC
GRIDOPTS\n 'YES' 0 /
REGDIMS\n 22 3 1* 20 /
FAULTDIM\n 10000 /
TABDIMS\n/
EQLDIMS\n/
WELLDIMS\n 2 {nz} 1 2 /
START\n 1 JAN 2020 /
UNIFOUT
GRID
{grid}
PROPS
PVTW\n 250 1 4e-5 0.5 0 /
ROCK\n 250 5e-5 /
DENSITY\n 800 1000 1 /
SOLUTION
EQUIL\n {model.datum} 250 0 0 0 0 /
SUMMARY
WBHP\n/
WWPR\n/
SCHEDULE
WELSPECS
 INJ G {model.injector[0]} {model.injector[1]} {model.datum} WATER /
 PROD G {model.producer[0]} {model.producer[1]} {model.datum} WATER /
/
COMPDAT
 INJ 2* 1 {nz} OPEN 2* 0.2 /
 PROD 2* 1 {nz} OPEN 2* 0.2 /
/
WCONINJE\n INJ WATER OPEN RATE {model.rate} 1* 2000 /\n/
WCONPROD\n PROD OPEN BHP 5* 240 /\n/
TSTEP\n 10*10 /
END
"""


def case(model: Model) -> str:
    """The same problem, which reads the model's deck as it was published."""

    def well(name: str, column: tuple[int, int], control: str) -> str:
        cells = [[*column, 1, model.cells[2]]]
        return f'[[well]]\nname = "{name}"\ncells = {cells}\nradius = 0.1\nreference_z = {-model.datum}\n{control}\n'

    return (
        f"""mesh = {{ file = "{model.deck}" }}
fluid = {{ density = 1000, viscosity = "0.5 cP", compressibility = "4e-5 1/bar", reference_pressure = "250 bar", gravity = [0, 0, -9.80665] }}
rock = {{ compressibility = "5e-5 1/bar" }}
initial = {{ hydrostatic = {{ pressure = "250 bar", at = [0, 0, {-model.datum}] }} }}
time = {{ end = "100 day", step = "10 day" }}
"""
        + well("INJ", model.injector, f'rate = "{model.rate} m3/day"')
        + well("PROD", model.producer, 'pressure = "240 bar"')
    )


def write(name: str, archives: Path, work: Path) -> None:
    """Unpacks a model, and writes WATER.DATA and water.toml beside it."""
    with tarfile.open(archives / f"{name}.tar.xz") as archive:
        archive.extractall(work, filter="data")
    (work / "WATER.DATA").write_text(water_deck(MODELS[name], work), "latin-1")
    (work / "water.toml").write_text(case(MODELS[name]))
