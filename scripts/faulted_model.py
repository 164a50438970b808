#!/usr/bin/env python3
"""Writes a faulted corner-point model of any size, and a case with two wells in it.

The model is a dome with skew pillars. Its faults change their throw along their length, so that layers cross, and
every fifth layer pinches out. It is written a layer at a time, so it needs little memory.

    scripts/faulted_model.py FOLDER 320 320 50
    mpirun -n 16 mfmfe-par FOLDER/faulted.toml
"""

import argparse
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from itertools import chain
from pathlib import Path
from typing import BinaryIO

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]

WIDTH = 50.0  # of a cell, in m
THICKNESS = 2.0  # of a layer that does not thin, in m
DEPTH = 2000.0  # of the dome's crest, in m
FAULT_SPACING = 25  # in cells
VALUES_IN_RECORD = 1000


@dataclass(frozen=True)
class Model:
    nx: int
    ny: int
    nz: int

    def pillars(self) -> Array:
        x, y = np.meshgrid(WIDTH * np.arange(self.nx + 1), WIDTH * np.arange(self.ny + 1))
        top, lean = np.full_like(x, DEPTH), 10 * np.sin(x / 700 + y / 900)
        return np.stack([x, y, top, x + lean, y - 0.5 * lean, top + 100], axis=-1)

    def surfaces(self) -> Iterator[Array]:
        """The top and the bottom of each layer, at the four corners of each cell."""
        across, down = np.meshgrid(np.arange(2 * self.nx), np.arange(2 * self.ny))
        x, y = WIDTH * ((across + 1) // 2), WIDTH * ((down + 1) // 2)
        depth = DEPTH + 80 * ((x / x.max() - 0.5) ** 2 + (y / y.max() - 0.5) ** 2)
        depth += 5 * (across // 2 // FAULT_SPACING % 2) * np.sin(y / 400)
        depth += 3 * (down // 2 // FAULT_SPACING % 2) * np.cos(x / 500)
        for layer in range(self.nz):
            yield depth
            swell = np.sin(x / 600 + layer) * np.cos(y / 800)
            depth = depth + THICKNESS * (np.clip(1 + 2 * swell, 0, 1) if layer % 5 == 2 else 1 + 0.3 * swell)
            yield depth

    def permeabilities(self) -> Iterator[Array]:
        """Of each layer, in mD."""
        i, j = np.meshgrid(np.arange(self.nx), np.arange(self.ny))
        for layer in range(self.nz):
            yield 100 * np.exp(np.sin(1.7 * layer) + np.sin(i / 7 + layer) * np.cos(j / 5))

    def deck(self) -> str:
        faults = [f"'X{i}' {i} {i} 1 {self.ny} 1 {self.nz} X /" for i in range(FAULT_SPACING, self.nx, FAULT_SPACING)]
        faults += [f"'Y{j}' 1 {self.nx} {j} {j} 1 {self.nz} Y /" for j in range(FAULT_SPACING, self.ny, FAULT_SPACING)]
        lines = ["RUNSPEC", "DIMENS", f"{self.nx} {self.ny} {self.nz} /", "METRIC", "GRID", "PINCH", "/"]
        lines += ["IMPORT", "'FAULTED.GRID' /", "EQUALS", "PORO 0.2 /", "/"]
        lines += ["COPY", "PERMX PERMY /", "PERMX PERMZ /", "/", "MULTIPLY", "PERMZ 0.1 /", "/"]
        if faults:
            lines += ["FAULTS", *faults, "/", "MULTFLT", "'*' 0.1 /", "/"]
        return "\n".join(lines) + "\n"

    def case(self) -> str:
        return f"""mesh.file = "FAULTED.DATA"
fluid = {{ density = 1000, viscosity = "0.5 cP" }}
time.steady = true

[[well]]
name = "injector"
cells = [[1, 1, 1, {self.nz}]]
radius = 0.1
rate = "1000 m3/day"

[[well]]
name = "producer"
cells = [[{self.nx}, {self.ny}, 1, {self.nz}]]
radius = 0.1
pressure = "200 bar"
"""


def write_array(file: BinaryIO, name: str, count: int, parts: Iterable[Array]) -> None:
    """In Eclipse's binary form, in single precision."""

    def record(data: bytes) -> None:
        length = len(data).to_bytes(4, "big")
        file.write(length + data + length)

    record(name.ljust(8).encode() + count.to_bytes(4, "big") + b"REAL")
    rest = np.empty(0)
    for part in chain(parts, [None]):
        values = rest if part is None else np.concatenate([rest, part.ravel()])
        end = len(values) if part is None else len(values) - len(values) % VALUES_IN_RECORD
        for start in range(0, end, VALUES_IN_RECORD):
            record(values[start : start + VALUES_IN_RECORD].astype(">f4").tobytes())
        rest = values[end:]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("folder", type=Path)
    parser.add_argument("cells", type=int, nargs=3, metavar="N", help="the cells along i, j and k")
    arguments = parser.parse_args()
    model, folder = Model(*arguments.cells), arguments.folder
    cells = model.nx * model.ny * model.nz
    folder.mkdir(parents=True, exist_ok=True)
    with open(folder / "FAULTED.GRID", "wb") as file:
        write_array(file, "COORD", model.pillars().size, [model.pillars()])
        write_array(file, "ZCORN", 8 * cells, model.surfaces())
        write_array(file, "PERMX", cells, model.permeabilities())
    (folder / "FAULTED.DATA").write_text(model.deck())
    (folder / "faulted.toml").write_text(model.case())


if __name__ == "__main__":
    main()
