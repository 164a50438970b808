"""Runs a simulation in MODFLOW 6 and its conversion in the program, and measures how far they are apart."""

import os
import re
import shutil
import subprocess
import warnings
from dataclasses import dataclass

import flopy
import numpy as np
import pytest
from conftest import BINARY

import mfmfe
import mfmfe.modflow

MF6 = shutil.which(os.environ.get("MFMFE_MF6", "mf6"))
needs_modflow = pytest.mark.skipif(MF6 is None, reason="MODFLOW 6 is not installed")
METRES = {"feet": 0.3048, "centimeters": 0.01}
SECONDS = {"minutes": 60, "hours": 3600, "days": 86_400, "years": 31_557_600}


@dataclass
class Misses:
    """The worst over the ends of the periods."""

    # The root mean square, as a share of the range.
    head: float
    # Of any package's net flow, as a share of the total.
    flow: float
    result: mfmfe.Result
    notes: list


def prepare(folder):
    """Asks MODFLOW for its heads and budgets, for Newton's method under a water table, and for a tight solution."""
    simulation = flopy.mf6.MFSimulation.load(sim_ws=folder, verbosity_level=0)
    model = simulation.get_model()

    def rewrite(name, change):
        (folder / name).write_text(change((folder / name).read_text(errors="replace")))

    saved = "BEGIN OPTIONS\nHEAD FILEOUT beside.hds\nBUDGETCSV FILEOUT beside.csv\nEND OPTIONS\n"
    rewrite(model.oc.filename, lambda _: saved + "BEGIN PERIOD 1\nSAVE HEAD LAST\nEND PERIOD\n")
    if model.npf.icelltype.array.any() and not model.npf.thickstrt.get_data():
        rewrite(model.npf.filename, lambda text: re.sub(r"(?im)^\s*(perched|variablecv|rewet)\b.*", "", text))
        if model.name_file.newtonoptions.get_data() is None:
            rewrite(model.name_file.filename, lambda text: re.sub(r"(?i)(begin options.*)", r"\1\nNEWTON", text))
            rewrite(simulation.name_file.solutiongroup.get_data(0)[0][1], lambda _: SOLVER)
    return METRES.get(str(model.dis.length_units.get_data()).lower(), 1), SECONDS.get(
        str(simulation.tdis.time_units.get_data()).lower(), 1
    )


SOLVER = """
BEGIN OPTIONS
COMPLEXITY MODERATE
END OPTIONS
BEGIN NONLINEAR
OUTER_DVCLOSE 1e-7
OUTER_MAXIMUM 500
END NONLINEAR
BEGIN LINEAR
INNER_DVCLOSE 1e-9
INNER_RCLOSE 1e-6
END LINEAR
"""


def compare(folder, case_folder, **options):
    """Changes the simulation in `folder`, once it has been converted as it stands."""
    conversion = mfmfe.modflow.convert(folder, case_folder)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        result = mfmfe.run(conversion.case, output=case_folder / "out", program=BINARY, **options)
        metres, seconds = prepare(folder)
    done = subprocess.run([MF6], cwd=folder, capture_output=True, text=True, check=False)
    assert "Normal termination" in done.stdout, done.stdout

    with flopy.utils.HeadFile(folder / "beside.hds", precision="double") as file:
        times, heads = np.array(file.get_times()), file.get_alldata(nodata=None)
    table = np.genfromtxt(folder / "beside.csv", delimiter=",", dtype=str)
    headings, budget = table[0], table[1:].astype(float)
    own_times = result.fields.time.values
    head_misses, flow_misses = [], []
    # The last states belong together. So do the earlier ones that are at the same time.
    for time, theirs in zip(times, heads, strict=True):
        state = -1 if time == times[-1] else np.abs(own_times - time * seconds).argmin()
        if state != -1 and len(own_times) > 1 and not np.isclose(own_times[state], time * seconds):
            continue
        theirs = theirs.ravel()[result.fields.input_cell.values]
        is_active = np.abs(theirs) < 1e29
        ours, theirs = result.fields["head"][state].values[is_active] / metres, theirs[is_active]
        head_misses.append(np.sqrt(np.mean((ours - theirs) ** 2)) / np.ptp(theirs))

        row = dict(zip(headings, budget[np.isclose(budget[:, 0], time)][-1], strict=True))
        net = {}
        for heading, rate in row.items():
            if term := re.fullmatch(r"(.*)\((.*)\)_(IN|OUT)", heading):
                name = "storage" if term[1].startswith("STO") else term[2].lower()
                net[name] = net.get(name, 0) + (rate if term[3] == "IN" else -rate)
        step = result.history.iloc[np.abs(result.history["time"] - own_times[state]).argmin()]
        for name, rate in net.items():
            ours = step.get("storage_rate" if name == "storage" else f"{name}.rate", 0) / 1000 * seconds / metres**3
            flow_misses.append(abs(ours - rate) / row["TOTAL_IN"])
    return Misses(max(head_misses), max(flow_misses), result, conversion.notes)
