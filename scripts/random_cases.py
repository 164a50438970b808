#!/usr/bin/env python3
"""Runs seeded random cases that mix the program's features, and checks that each ends well and has one answer.

    scripts/random_cases.py --seeds 0:1000

Each case runs on one rank, on several, at a tighter tolerance and, if it is transient, with a restart. Each seed that
fails is printed with its message, and its case file is kept. The exit status is 1 if any failed.
"""

import argparse
import csv
import json
import math
import os
import random
import shutil
import subprocess
import sys
import tempfile
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import h5py
import numpy as np

ROOT = Path(__file__).resolve().parent.parent
# Two runs agree if they differ by no more than this share of a quantity's range.
AGREEMENT = 1e-4
# Where all comes to rest, a range is only noise. So none counts as less than this share of what drives the case.
LEAST_RANGE = 1e-3
TIGHTER = "solver.tolerance=1e-11"
GRAVITY = 9.80665
# Many ranks on few cores, perhaps as root, for Open MPI 4 and 5.
OPEN_MPI = {
    "OMPI_ALLOW_RUN_AS_ROOT": "1",
    "OMPI_ALLOW_RUN_AS_ROOT_CONFIRM": "1",
    "OMPI_MCA_rmaps_base_oversubscribe": "1",
    "PRTE_MCA_rmaps_default_mapping_policy": ":oversubscribe",
    "OMPI_MCA_hwloc_base_binding_policy": "none",
    "PRTE_MCA_hwloc_default_binding_policy": "none",
    "OMPI_MCA_mpi_yield_when_idle": "1",
    "OMPI_MCA_odls_base_sigkill_timeout": "0",
}
ENVIRONMENT = OPEN_MPI | dict(os.environ)

Table = dict[str, Any]


def toml(value: Any) -> str:
    if isinstance(value, dict):
        return "{ " + ", ".join(f"{key} = {toml(entry)}" for key, entry in value.items()) + " }"
    return "[" + ", ".join(map(toml, value)) + "]" if isinstance(value, list) else json.dumps(value)


class RandomCase:
    """A case that has a solution: whatever takes fluid out has a limit, and whatever is forced in has a way out."""

    def __init__(self, seed: int) -> None:
        self.chance = chance = random.Random(seed)
        self.dimension = chance.choice([2, 3])
        self.in_heads = chance.random() < 0.25
        self.has_gravity = not self.in_heads and chance.random() < 0.4
        self.is_steady = chance.random() < 0.4
        self.is_cut = chance.random() < 0.25
        self.contrast = 10.0 ** chance.choice([0, 0, 0, 2, 4, 6, 8, 9, 10, 10])
        self.ranks = chance.choice([2, 3, 3, 4])
        self.is_closed = not self.is_cut and chance.random() < 0.3

        self.cells = [chance.randint(6, 16), chance.randint(2, 16)]
        if self.dimension == 3:
            self.cells = [chance.randint(6, 8), chance.randint(2, 6), chance.randint(1, 5)]
        self.cells = [count * 2 for count in self.cells] if chance.random() < 0.2 else self.cells
        width, aspect = self.between(1, 50), chance.choice([1, 1, 3, 10, 30, 100])
        widths = [width * chance.uniform(0.8, 1) for _ in self.cells[1:]] + [width / aspect]
        self.size = [count * width for count, width in zip(self.cells, widths, strict=True)]
        self.origin = chance.choice([[0.0] * 3, [0.0] * 3, [5e5, 4e6, -2000.0]])[-self.dimension :]

        self.density = 1000.0 if self.in_heads else chance.choice([700.0, 850.0, 1000.0])
        self.viscosity = 1e-3 if self.in_heads else self.between(3e-4, 3e-2)
        self.permeability, self.porosity = self.between(1e-16, 1e-11), chance.uniform(0.05, 0.35)
        self.datum = self.between(1e5, 1e6) if self.in_heads else chance.choice([1e5, 2e7, 2e7])
        # The pressure differences that drive the flow, and about the mass rate that they give.
        self.drive = self.datum * self.between(1e-3, 0.25)
        area = math.prod(self.size[1:])
        self.rate = self.density * self.permeability / self.viscosity * area * self.drive / self.size[0]
        largest_pressure_difference = self.drive + self.has_gravity * self.density * GRAVITY * self.size[-1]
        self.compressibility = min(self.between(1e-10, 1e-5), 0.3 / largest_pressure_difference)

        parts = {"mesh": self.mesh(), **self.materials(), "initial": self.initial(), "boundary": self.boundaries()}
        parts |= {"source": self.sources(), "well": self.wells(), "probe": [{"name": "probe", "at": self.point()}]}
        parts |= {"time": self.time(), "output": {"fields": ["pressure"]}}
        self.text = f'title = "Random case {seed}"\n'
        self.text += "".join(f"{name} = {toml(part)}\n" for name, part in parts.items() if part)

    def between(self, low: float, high: float) -> float:
        """Evenly in the logarithm."""
        return low * (high / low) ** self.chance.random()

    def share(self, axis: int) -> str:
        """A formula for a coordinate, from 0 to 1 across the box."""
        return f"(({'xyz'[axis]} - ({self.origin[axis]})) / {self.size[axis]})"

    def noise(self) -> str:
        """A formula between -1 and 1 that jumps from cell to cell."""
        terms = (f"{self.chance.randint(500, 1500)} * {self.share(axis)}" for axis in range(self.dimension))
        return f"sin({' + '.join(terms)})"

    def point(self) -> list[float]:
        """Near one end of the box, clear of the cells that may be left out in its middle."""
        shares = [self.chance.choice([0.02, 0.86]) + 0.12 * self.chance.random()]
        shares += [self.chance.uniform(0.15, 0.85) for _ in self.size[1:]]
        return [low + share * size for low, share, size in zip(self.origin, shares, self.size, strict=True)]

    def level(self, drives: float) -> Table:
        """A pressure or a head, so many times the drive above the datum."""
        pressure = self.datum + drives * self.drive
        return {"head": pressure / (self.density * GRAVITY)} if self.in_heads else {"pressure": pressure}

    def mesh(self) -> Table:
        chance = self.chance
        mesh: Table = {"cells": self.cells, "size": self.size, "origin": self.origin}
        mesh["shape"] = chance.choice(["quad", "tri"] if self.dimension == 2 else ["hex", "hex", "tet", "wedge"])
        mesh["distortion"] = chance.choice(["none", "none", "smooth", "kershaw", "random"])
        if mesh["distortion"] == "random":
            mesh["seed"] = chance.randrange(1000)
        if self.is_cut:
            mesh["active"] = f"abs({self.share(0)} - 0.5) > 0.12" + chance.choice(["", f" or {self.noise()} > 0.2"])
        return mesh

    def anisotropy(self) -> list[Any]:
        """Principal values up to 1000 apart, along the axes or tilted."""
        ratio = self.chance.choice([3, 10, 100, 1000])
        values = [1.0, 1 / self.between(1, ratio), 1 / ratio]
        del values[1 : 4 - self.dimension]
        if self.chance.random() < 0.3:
            return values
        axes, _ = np.linalg.qr([[self.chance.gauss(0, 1) for _ in values] for _ in values])
        tensor = axes @ np.diag(values) @ axes.T
        return (tensor / 2 + tensor.T / 2).round(10).tolist()

    def materials(self) -> Table:
        chance, weight = self.chance, self.density * GRAVITY
        key, value = "permeability", self.permeability
        if self.in_heads:
            key, value = "conductivity", self.permeability * weight / self.viscosity
        rock: Table = {"porosity": self.porosity, key: value}
        if chance.random() < 0.3:
            field = {"median": value, "variance": chance.uniform(0.5, 4), "range": [size / 4 for size in self.size]}
            rock[key] = {"lognormal": field | {"seed": chance.randrange(1000)}}
        if chance.random() < 0.5:
            rock["anisotropy"] = self.anisotropy()
        waves = " * ".join(f"sin(9 * {self.share(axis)})" for axis in range(self.dimension))
        seals = [f"0.25 < {self.share(0)} < 0.75", f"{waves} < 0", f"{self.noise()} > 0"]
        seals += [f"0.3 < {self.share(self.dimension - 1)} < 0.7"] * (self.cells[-1] >= 3)
        regions = [{"where": chance.choice(seals), key: value / self.contrast}] * (self.contrast > 1)
        if self.in_heads:
            return {
                "rock": rock | {"specific_storage": self.porosity * self.compressibility * weight},
                "region": regions,
            }

        fluid: Table = {"density": self.density, "viscosity": self.viscosity, "reference_pressure": self.datum}
        if chance.random() < 0.8 or self.is_closed:
            fluid["compressibility"] = self.compressibility
        if chance.random() < 0.3:
            rock["compressibility"] = self.compressibility / 2
        if self.has_gravity:
            fluid["gravity"] = [0] * (self.dimension - 1) + [-GRAVITY]
        return {"fluid": fluid, "rock": rock, "region": regions}

    def initial(self) -> Table:
        initial = self.level(0)
        if self.has_gravity:
            top = [low + size for low, size in zip(self.origin, self.size, strict=True)]
            initial = {"hydrostatic": initial | {"at": top}}
        may_be_steady = not self.is_steady and not self.is_closed
        return initial | ({"steady": True} if may_be_steady and self.chance.random() < 0.2 else {})

    def river(self, drives: float) -> Table:
        """A leaky side at this level, with a bed that the water table may fall below."""
        conductivity = self.permeability * self.density * GRAVITY / self.viscosity
        river = self.level(drives) | {"leakance": conductivity / self.size[0] * self.between(0.01, 100)}
        if self.chance.random() < 0.7:
            pressure = self.datum + (drives - self.chance.uniform(0.05, 1)) * self.drive
            elevation = self.origin[-1] if self.has_gravity else 0
            river["bottom"] = elevation + pressure / (self.density * GRAVITY)
        return river

    def boundaries(self) -> list[Table]:
        """Unless the model is closed, the side at xmin holds a pressure or is a river, and so may be others."""
        if self.is_closed:
            return []
        chance, boundaries = self.chance, []
        for side in ["xmin", *chance.choice([[], ["xmax"], ["xmax"], ["ymax"], ["xmax", "top"]])]:
            drives = chance.uniform(-1, 1)
            condition = self.river(drives) if chance.random() < 0.4 else self.level(drives)
            if self.has_gravity and chance.random() < 0.3:
                condition = {"pressure": "hydrostatic"}
            boundaries.append({"name": side, "on": side} | condition)
        return boundaries

    def sources(self) -> list[Table]:
        if self.is_cut or self.is_closed or self.contrast > 1 or self.chance.random() < 0.5:
            return []
        return [{"name": "source", "at": self.point(), "rate": f"{self.rate * self.between(1e-4, 1e-2)} kg/s"}]

    def wells(self) -> list[Table]:
        chance, wells = self.chance, []
        narrowest = min(size / count for size, count in zip(self.size[:2], self.cells[:2], strict=True))
        for number in range(chance.choice([2, 3, 4] if self.is_closed else [0, 1, 1, 2, 2, 3, 4])):
            sign = chance.choice([-1, -1, 1])
            well = {"name": f"W{number}", "radius": narrowest * 0.002} | self.level(sign * chance.uniform(0.1, 1.5))
            start = self.point()
            if self.dimension == 3 and chance.random() < 0.3:
                well["path"] = [start, [start[0], *self.point()[1:]]]
            else:
                well["at"] = start[:2]
            # A closed model has a steady state only if something holds its pressure.
            if chance.random() < 0.75 and not (self.is_closed and self.is_steady and number == 0):
                well["rate"] = f"{sign * self.rate * self.between(0.01, 10)} kg/s"
            wells.append(well)
        return wells

    def time(self) -> Table:
        if self.is_steady:
            return {"steady": True}
        diffusivity = self.permeability / (self.viscosity * self.porosity * self.compressibility)
        end = self.size[0] ** 2 / diffusivity * self.between(1e-2, 1e2)
        steps = {"tolerance": 1e-2} if self.chance.random() < 0.25 else {"step": end / self.chance.randint(3, 12)}
        return {"end": end, "scheme": self.chance.choice(["backward-euler", "bdf2"])} | steps


@dataclass
class Failure(Exception):
    kind: str
    message: str


@dataclass
class Answer:
    """At the end of a run."""

    pressures: np.ndarray
    rates: np.ndarray


def run(program: Path, folder: Path, name: str, *flags: str, ranks: int = 1) -> Answer:
    """Runs the folder's case into its sub-folder `name`."""
    launcher = ["mpirun", "-n", str(ranks)] if ranks > 1 else []
    line = ["timeout", "120", *launcher, str(program), "case.toml", "-o", name, "-q", "--threads", "1", *flags]
    done = subprocess.run(
        line, cwd=folder, env=ENVIRONMENT, stdin=subprocess.DEVNULL, capture_output=True, text=True, check=False
    )
    if done.returncode:
        errors = [line for line in done.stderr.splitlines() if line.startswith("error: ")]
        outcome = {1: "fails" if errors else "crashes", 2: "is refused", 124: "hangs"}.get(done.returncode, "crashes")
        raise Failure(f"the {name} run {outcome}", errors[0] if errors else done.stderr.strip()[:500])
    with h5py.File(folder / name / "solution.vtkhdf") as file:
        pressures = file["VTKHDF/CellData/pressure"][-file["VTKHDF/NumberOfCells"][0] :]
    with open(folder / name / "history.csv", newline="") as history:
        *_, last = csv.DictReader(history)
    return Answer(pressures, np.array([float(value) for column, value in last.items() if column.endswith(".rate")]))


def require_agreement(case: RandomCase, name: str, first: Answer, other: Answer) -> None:
    pressure_range = max(np.ptp(first.pressures), LEAST_RANGE * case.drive)
    rate_range = max(np.abs(first.rates).max(), LEAST_RANGE * case.rate)
    shares = {
        "pressures": np.abs(other.pressures - first.pressures).max() / pressure_range,
        "rates": np.abs(other.rates - first.rates).max() / rate_range,
    }
    for quantity, share in shares.items():
        if not share <= AGREEMENT:
            raise Failure(f"the {name} run differs", f"its {quantity} by {share:.2g} of their range")


def check(program: Path, seed: int, kept: Path) -> Failure | None:
    case = RandomCase(seed)
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        (folder / "case.toml").write_text(case.text)
        try:
            first = run(program, folder, "serial")
            require_agreement(case, "parallel", first, run(program, folder, "parallel", ranks=case.ranks))
            require_agreement(case, "tighter", first, run(program, folder, "tighter", "--set", TIGHTER))
            if not case.is_steady:
                # Each job with no time takes one step.
                for _ in range(1 + seed % 2):
                    run(program, folder, "restarted", "--restart", "--max-time", "0 s")
                require_agreement(case, "restarted", first, run(program, folder, "restarted", "--restart", ranks=2))
        except Failure as failure:
            kept.mkdir(parents=True, exist_ok=True)
            shutil.copy(folder / "case.toml", kept / f"{seed}.toml")
            print(f"seed {seed}: {failure.kind} ({case.ranks} ranks in parallel): {failure.message}", flush=True)
            return failure
    return None


def seeds(text: str) -> range:
    first, _, end = text.partition(":")
    return range(int(first), int(end) if end else int(first) + 1)


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    default_program = os.environ.get("MFMFE_BINARY", ROOT / "target/release/mfmfe-par")
    parser.add_argument("--seeds", type=seeds, default="0:100", metavar="A:B", help="from A up to B, but not B; or one")
    parser.add_argument("--program", type=Path, default=default_program, help="default: $MFMFE_BINARY, or the build")
    parser.add_argument("--keep", type=Path, default="target/random-cases", metavar="DIR", help="for cases that fail")
    parser.add_argument("--jobs", type=int, default=1, metavar="N", help="cases at a time")
    parser.add_argument("--print", action="store_true", help="print the cases, and run none")
    options = parser.parse_args()
    if options.print:
        print("\n".join(RandomCase(seed).text for seed in options.seeds))
        return 0
    with ThreadPoolExecutor(options.jobs) as pool:
        outcomes = pool.map(lambda seed: check(options.program.resolve(), seed, options.keep), options.seeds)
        kinds = Counter(failure.kind for failure in outcomes if failure)
    print(f"{kinds.total()} of {len(options.seeds)} cases failed." + f" They are in {options.keep}." * bool(kinds))
    for kind, count in kinds.most_common():
        print(f"{count:6}  {kind}")
    return int(bool(kinds))


if __name__ == "__main__":
    sys.exit(main())
