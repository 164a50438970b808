"""A generated regional aquifer with a water table, rivers and wells, as a MODFLOW 6 simulation and as its conversion.

It is 32 km wide, with ten rolling layers of which two are aquitards. A steady period is followed by a year of pumping.
To write the two models alone: PYTHONPATH=python python scripts/benchmark/regional.py FOLDER [COLUMNS]
"""

import sys
from pathlib import Path

import flopy
import numpy as np
from scipy.ndimage import gaussian_filter

import mfmfe.modflow

# Metres and days.
WIDTH = 32_000.0
# For each layer from the top: its share of the depth, its median conductivity, and whether it may hold the water table.
LAYERS = [(0.1, 8, 1), (0.1, 12, 1), (0.1, 10, 1), (0.05, 0.02, 0), (0.12, 15, 0)]
LAYERS += [(0.12, 20, 0), (0.05, 0.01, 0), (0.12, 6, 0), (0.12, 10, 0), (0.12, 4, 0)]
WELLS, STEPS = 200, 4


def write_modflow(folder: Path, columns: int, seed: int) -> None:
    random, side = np.random.default_rng(seed), WIDTH / columns
    x, y = np.meshgrid(*[(np.arange(columns) + 0.5) / columns] * 2)

    def noise(length: float) -> np.ndarray:
        field = gaussian_filter(random.normal(size=x.shape), length / side, mode="wrap")
        return (field - field.mean()) / field.std()

    # Five rivers wind from east to west, each in its valley.
    courses = [(n + 0.5) / 5 + 0.03 * np.sin(2 * np.pi * (3 * x + random.random())) for n in range(5)]
    to_river = np.min([abs(y - course) for course in courses], axis=0)
    stage = 40 + 40 * x
    top = stage + 2 + 250 * to_river * (1 + 0.15 * noise(1500))
    base = -120 + 30 * x + 10 * noise(4000)
    shares, conductivities, converts = np.transpose(LAYERS)
    bottoms = top - np.cumsum(shares)[:, None, None] * (top - base)
    k = np.array([median * np.exp(noise(600)) for median in conductivities])

    simulation = flopy.mf6.MFSimulation(sim_ws=folder, verbosity_level=0)
    flopy.mf6.ModflowTdis(simulation, time_units="days", nper=2, perioddata=[(1, 1, 1), (365, STEPS, 1.5)])
    flopy.mf6.ModflowIms(
        simulation,
        print_option="summary",
        outer_dvclose=1e-4,
        outer_maximum=200,
        inner_dvclose=1e-5,
        inner_maximum=100,
        rcloserecord=1e-1,
        linear_acceleration="bicgstab",
        relaxation_factor=0.97,
    )
    model = flopy.mf6.ModflowGwf(simulation, modelname="regional", newtonoptions="under_relaxation")
    size = {"nlay": len(LAYERS), "nrow": columns, "ncol": columns, "delr": side, "delc": side}
    grid = flopy.mf6.ModflowGwfdis(model, length_units="meters", nogrb=True, top=top, botm=bottoms, **size)
    start = flopy.mf6.ModflowGwfic(model, strt=np.broadcast_to(top, k.shape))
    kinds = converts.astype(int).tolist()
    rock = flopy.mf6.ModflowGwfnpf(model, icelltype=kinds, k=k, k33overk=True, k33=0.1)
    flopy.mf6.ModflowGwfsto(model, iconvert=kinds, ss=1e-5, sy=0.15, steady_state={0: True}, transient={1: True})
    flopy.mf6.ModflowGwfrcha(model, pname="recharge", recharge=4e-4)
    reaches = zip(*np.nonzero(to_river <= 0.6 / columns), strict=True)
    rivers = [((0, i, j), stage[i, j], 10 * side, stage[i, j] - 2) for i, j in reaches]
    flopy.mf6.ModflowGwfriv(model, pname="rivers", stress_period_data=rivers)
    screens = zip(random.choice([2, 4, 5, 8], WELLS), *random.integers(columns, size=(2, WELLS)), strict=True)
    wells = [(cell, -random.uniform(200, 1500)) for cell in screens]
    flopy.mf6.ModflowGwfwel(model, pname="wells", auto_flow_reduce=0.1, stress_period_data={1: wells})
    flopy.mf6.ModflowGwfoc(model, head_filerecord="regional.hds", saverecord=[("head", "last")])
    for name, array in (("top", grid.top), ("botm", grid.botm), ("strt", start.strt), ("k", rock.k)):
        array.store_as_external_file(f"{name}.bin", binary=True)
    simulation.write_simulation(silent=True)


def write(folder: Path, columns: int, seed: int = 1) -> Path:
    """Writes the simulation into `folder`/mf6, and returns the path of the case that is converted from it."""
    write_modflow(folder / "mf6", columns, seed)
    return mfmfe.modflow.convert(folder / "mf6", folder / "case", overwrite=True).case


def last_heads(folder: Path) -> np.ndarray:
    return flopy.utils.HeadFile(folder / "mf6/regional.hds").get_data().ravel()


if __name__ == "__main__":
    print(write(Path(sys.argv[1]), int(sys.argv[2]) if sys.argv[2:] else 317))
