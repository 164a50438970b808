"""Runs the real binary under the real mpirun, and reads back what it wrote."""

import csv
import json
import os
import subprocess
import sys
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import h5py
import numpy as np
import pytest

ROOT = Path(__file__).resolve().parent.parent
CASES = ROOT / "cases"
BINARY = Path(os.environ.get("MFMFE_BINARY", ROOT / "target/release/mfmfe-par")).resolve()

sys.path.insert(0, str(ROOT / "scripts"))
from random_cases import OPEN_MPI

ENVIRONMENT = os.environ | OPEN_MPI | {"OMPI_MCA_pml": "ob1"}


def command(*arguments, ranks=1):
    """The command line. One rank runs without mpirun, as a user's would."""
    launcher = ["mpirun", "-n", str(ranks)] if ranks > 1 else []
    return [*launcher, str(BINARY), *map(str, arguments)]


def program(*arguments, ranks=1, cwd=None, status=0, timeout=300, env=None):
    """Runs the program, and checks its exit status unless that is None."""
    done = subprocess.run(
        command(*arguments, ranks=ranks),
        cwd=cwd,
        env=ENVIRONMENT | (env or {}),
        stdin=subprocess.DEVNULL,
        capture_output=True,
        text=True,
        timeout=timeout,
        check=False,
    )
    assert "panicked" not in done.stderr, done.stderr
    assert status is None or done.returncode == status, f"exit {done.returncode}\n{done.stdout}\n{done.stderr}"
    return done


@dataclass
class Run:
    """A result folder, and what the run printed."""

    folder: Path
    stdout: str = ""
    stderr: str = ""

    @cached_property
    def summary(self):
        return json.loads((self.folder / "summary.json").read_text())

    @cached_property
    def history(self):
        with open(self.folder / "history.csv", newline="") as file:
            names, *rows = csv.reader(file)
        return dict(zip(names, np.array(rows, dtype=float).reshape(-1, len(names)).T, strict=True))

    def rates(self, name):
        """The rows of budget.csv or allocation.csv: for each pair of names, its time and its rates in each."""
        rows = {}
        with open(self.folder / name, newline="") as file:
            for time, first, second, *values in list(csv.reader(file))[1:]:
                rows.setdefault((first, second), []).append([float(time), *map(float, values)])
        return {names: np.array(values) for names, values in rows.items()}

    @cached_property
    def budget(self):
        """For each zone and term, the inflow and the outflow at each step."""
        return {names: rows[:, 1:] for names, rows in self.rates("budget.csv").items()}

    def array(self, name, rows=slice(None), index="solution.vtkhdf"):
        with h5py.File(self.folder / index) as file:
            return file["VTKHDF"][name][rows]

    @cached_property
    def times(self):
        return self.array("Steps/Values")

    def field(self, name, state=-1):
        """A cell array at one output time."""
        first, cells = self.array(f"Steps/CellDataOffsets/{name}")[state], self.summary["cells"]
        return self.array(f"CellData/{name}", slice(first, first + cells))

    def faces(self, state=-1):
        """Each face's two cells, and its flux at one output time."""
        cells = self.array("CellData/cells", index="faces.vtkhdf")
        return cells, self.array("CellData/flux", index="faces.vtkhdf").reshape(-1, len(cells))[state]

    @cached_property
    def centres(self):
        """The mean of each cell's vertices."""
        offsets, corners = self.array("Offsets"), self.array("Points")[self.array("Connectivity")]
        return np.add.reduceat(corners, offsets[:-1]) / np.diff(offsets)[:, None]


@pytest.fixture
def run(tmp_path):
    """run(case, *flags, ranks=1, set={key: value}): the case is a path, or text to be written into tmp_path."""
    count = iter(range(10**6))

    def run(case, *flags, ranks=1, set=None, output=None, status=0, **options):
        number = next(count)
        if isinstance(case, str):
            (tmp_path / f"case{number}.toml").write_text(case)
            case = f"case{number}.toml"
        folder = tmp_path / (output or f"run{number}.out")
        overrides = [f"--set={key}={toml(value)}" for key, value in (set or {}).items()]
        done = program(case, "-o", folder, *overrides, *flags, ranks=ranks, cwd=tmp_path, status=status, **options)
        return Run(folder, done.stdout, done.stderr)

    return run


@pytest.fixture
def refuse(run):
    """refuse(case, *words): the case ends with exit 2 and one message, which has these words."""

    def refuse(case, *words, status=2, **options):
        message = run(case, status=status, **options).stderr
        assert message.count("error: ") == 1, message
        for word in words:
            assert word in message, message
        return message

    return refuse


def toml(value):
    if isinstance(value, dict):
        return "{" + ", ".join(f"{key} = {toml(entry)}" for key, entry in value.items()) + "}"
    if isinstance(value, list | tuple | np.ndarray):
        return "[" + ", ".join(map(toml, value)) + "]"
    return json.dumps(
        value.item() if isinstance(value, np.generic) else str(value) if isinstance(value, Path) else value
    )


@pytest.fixture(scope="session")
def data():
    """The folder of public meshes and rock data."""
    if not os.environ.get("MFMFE_DATA"):
        pytest.skip("MFMFE_DATA is not set")
    return Path(os.environ["MFMFE_DATA"]).resolve()


def spread(a, b):
    """How far two fields are apart, as a share of the first one's range."""
    return np.abs(a - b).max() / np.ptp(a)
