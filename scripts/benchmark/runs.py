"""Runs each program on a problem, and measures it."""

import json
import os
import re
import shutil
import statistics
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import h5py
import numpy as np
import problem
import resfo
import scipy.io
import scipy.sparse
from problem import Problem

HERE = Path(__file__).resolve().parent
ENVIRONMENT = os.environ | {
    "OMP_NUM_THREADS": "1",
    "OMPI_ALLOW_RUN_AS_ROOT": "1",
    "OMPI_ALLOW_RUN_AS_ROOT_CONFIRM": "1",
    "OMPI_MCA_rmaps_base_oversubscribe": "1",
    "PRTE_MCA_rmaps_default_mapping_policy": ":oversubscribe",
}
FLOW_OPTIONS = [
    f"--linear-solver={HERE / 'flow_amg.json'}",
    "--enable-gravity=false",
    "--threads-per-process=1",
    "--enable-adaptive-time-stepping=false",
    "--ecl-output-double-precision=true",
    "--newton-min-iterations=0",
    "--tolerance-cnv=1e-2",
    "--tolerance-cnv-relaxed=1e-2",
    "--tolerance-mb=1e-10",
    "--matrix-add-well-contributions=true",
]


@dataclass
class Measured:
    seconds: float
    peak_bytes: float
    said: str
    # The change in pressure over the run.
    answer: np.ndarray = field(default_factory=lambda: np.zeros(0))
    summary: dict[str, Any] = field(default_factory=dict)
    heads: np.ndarray = field(default_factory=lambda: np.zeros(0))


def measure(command: list[Any], folder: Path) -> Measured:
    """The wall time and the peak memory of a whole process."""
    os.sync()
    start = time.perf_counter()
    words = ["/usr/bin/time", "-f", "%M", *map(str, command)]
    done = subprocess.run(words, cwd=folder, env=ENVIRONMENT, text=True, capture_output=True, check=False)
    if done.returncode:
        sys.exit(f"{command[0]} failed:\n{done.stdout[-2000:]}{done.stderr[-2000:]}")
    return Measured(time.perf_counter() - start, 1024 * float(done.stderr.split()[-1]), done.stdout)


def ours(program: Path, case: Path, *flags: str, ranks: int = 1, threads: int = 1, repeats: int = 1) -> Measured:
    """The median of `repeats` runs, each into an empty folder."""
    launcher, output, runs = ["mpirun", "-n", ranks] if ranks > 1 else [], case.parent / "ours.out", []
    for _ in range(repeats):
        shutil.rmtree(output, ignore_errors=True)
        run = measure([*launcher, program, case, "--threads", threads, "-o", output, *flags], case.parent)
        run.summary = json.loads((output / "summary.json").read_text())
        with h5py.File(output / "solution.vtkhdf") as file:
            run.answer = file["VTKHDF/CellData/pressure"][-run.summary["cells"] :] - problem.P0
            if "head" in file["VTKHDF/CellData"]:
                run.heads = file["VTKHDF/CellData/head"][-run.summary["cells"] :]
        runs.append(run)
    shutil.rmtree(output)
    return sorted(runs, key=lambda run: run.seconds)[repeats // 2]


def two_at_once(program: Path, case: Path, repeats: int) -> float:
    """The median seconds of two separate serial runs side by side. They share only the machine."""

    def run(name: str) -> float:
        seconds = measure([program, case, "--threads", 1, "-o", name], case.parent).seconds
        shutil.rmtree(case.parent / name)
        return seconds

    with ThreadPoolExecutor(2) as pool:
        return statistics.median(max(pool.map(run, ["first.out", "second.out"])) for _ in range(repeats))


def loop(program: Path, case: Path, members: int, work: Path) -> float:
    """The seconds of an ensemble's members as separate serial runs, two at a time."""
    script = 'seq 0 "$2" | xargs -P 2 -I @@ "$0" "$1" --member @@ --threads 1 --quiet -o loop/@@'
    seconds = measure(["sh", "-c", script, program, case, members - 1], work).seconds
    shutil.rmtree(work / "loop")
    return seconds


def ensemble(program: Path, case: Path, members: int, work: Path) -> Measured:
    """On two ranks, of which the larger one's memory counts."""
    output = work / "ours.ensemble"
    run = measure(["mpirun", "-n", 2, program, "ensemble", case, "--members", members, "-o", output], work)
    run.peak_bytes = json.loads((output / "summary.json").read_text())["peak_memory_bytes"]["max"]
    shutil.rmtree(output)
    return run


def modflow(program: Path, p: Problem, kind: str, work: Path) -> Measured:
    problem.write_mf6(p, work / "mf6", xt3d=kind == "full")
    run = measure([program], work / "mf6")
    layers = np.fromfile(work / "mf6/m.hds", [("header", "V52"), ("head", "<f8", (p.ny, p.nx))])
    run.answer = problem.RHO_G * layers["head"][::-1, ::-1].ravel()
    return run


def flow(program: Path, p: Problem, work: Path) -> Measured:
    problem.write_opm(p, work / "opm")
    run = measure([program, "BOX.DATA", *FLOW_OPTIONS], work / "opm")
    fields = [values for name, values in resfo.read(work / "opm/BOX.UNRST") if name.strip() == "PRESSURE"]
    run.answer = problem.BAR * np.asarray(fields[-1], float) - problem.P0
    return run


def hypre(program: Path, p: Problem, kind: str, work: Path) -> Measured:
    """Counts only hypre's set-up and its ten warm-started solves: no reading, assembly or output."""
    scipy.io.mmwrite(work / "b.mtx", p.q.reshape(-1, 1))
    scipy.io.mmwrite(work / "a.mtx", scipy.sparse.tril(p.matrix(kind)), symmetry="symmetric")
    settings = f"theta=0.5,agg=1,steps={problem.STEPS},mass={float(p.mass)!r},out=x.mtx"
    run = measure([program, "a.mtx", "b.mtx", settings], work)
    run.seconds = sum(map(float, re.findall(r"setup=(\S+) solve=(\S+)", run.said)[0]))
    run.answer = scipy.io.mmread(work / "x.mtx").ravel()
    return run


def triad(program: Path) -> float:
    """Bytes a second on one thread."""
    return 1e9 * float(re.findall(r"triad=(\S+)", measure([program], HERE).said)[0])
