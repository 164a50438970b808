"""What the tests of restarts share: a case, faults from faults.c, and what must hold after them."""

import functools
import re
import subprocess
import tempfile
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
from conftest import ROOT, Run, program

CASE = ROOT / "tests/stored/depletion.toml"
EFFORT = ("newton_iterations", "linear_iterations", "mass_balance_error")


@functools.cache
def library(name="faults"):
    """Builds faults.c or site.c, into a folder that lasts as long as this process."""
    folder = tempfile.TemporaryDirectory()
    path = Path(folder.name) / f"{name}.so"
    subprocess.run(["cc", "-shared", "-fPIC", "-o", path, ROOT / f"tests/{name}.c", "-ldl", "-lrt"], check=True)
    return path, folder


def fault(folder, **settings):
    """The environment for a fault in a run that writes `folder`."""
    named = {f"FAULT_{name.upper()}": str(value) for name, value in settings.items()}
    return {"LD_PRELOAD": str(library()[0]), "FAULT_FOLDER": str(folder.resolve()), **named}


def simulate(folder, *flags, **options):
    done = program(CASE, "-o", folder, "--threads", 1, *flags, **{"env": fault(folder)} | options)
    return Run(folder, done.stdout, done.stderr)


def calls(folder, *flags, ranks=1, rank=0):
    """Runs the case, and lists the calls by which one rank changes its folder, such as "rename checkpoint.h5"."""
    log = folder.with_suffix(".log")
    simulate(folder, *flags, ranks=ranks, env=fault(folder, log=log, rank=rank))
    # Each draft has a number of its own.
    return re.sub(r"\.[0-9a-f]{16}(?=\.mfmfe-par)", "", log.read_text()).splitlines()


def contents(folder):
    return {path.relative_to(folder): path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def assert_states_agree(run, unbroken):
    """Each state that the run lists is the unbroken run's. Returns how many there are."""
    if not (run.folder / "solution.vtkhdf").exists():
        return 0
    np.testing.assert_allclose(run.times, unbroken.times[: len(run.times)], rtol=1e-6)
    for name in ("CellData/pressure", "CellData/velocity"):
        found, expected = run.array(name), unbroken.array(name)
        assert len(found) == len(run.times) * unbroken.summary["cells"]
        assert np.abs(found - expected[: len(found)]).max() <= 1e-6 * np.ptp(expected), (run.folder, name)
    return len(run.times)


def xdmf_times(folder):
    return [float(time.get("Value")) for time in ElementTree.parse(folder / "solution.xdmf").iter("Time")]


def assert_same_run(run, unbroken):
    """The same results, with no row or output time missing or doubled, and no litter."""
    assert run.summary["status"] == "finished"
    assert assert_states_agree(run, unbroken) == len(unbroken.times)
    assert xdmf_times(run.folder) == list(run.times)
    assert list(run.history) == list(unbroken.history)
    assert list(run.history["step"]) == list(unbroken.history["step"])
    for name, expected in unbroken.history.items():
        if name not in EFFORT:
            scale = np.ptp(expected) if name.endswith(("pressure", "mass")) else np.abs(expected).max()
            assert np.abs(run.history[name] - expected).max() <= 1e-6 * scale, (run.folder, name)
    assert list(run.budget) == list(unbroken.budget)
    found, expected = (np.array(list(one.budget.values())) for one in (run, unbroken))
    np.testing.assert_allclose(found, expected, rtol=0, atol=1e-6 * expected.max())
    assert abs(run.summary["mass_balance_error"]) < 1e-7
    assert run.summary["linear_iterations"] == run.history["linear_iterations"].sum()
    np.testing.assert_allclose(run.summary["misfit"]["gauge"], unbroken.summary["misfit"]["gauge"], rtol=1e-5)
    assert contents(run.folder).keys() == contents(unbroken.folder).keys()
