"""Small corner-point decks for the tests, and what OPM Flow makes of them.

Run this file to print the reference values again. It needs `flow` and the `resfo` package.
"""

import subprocess
import tempfile
from pathlib import Path

import numpy as np


def keyword(name, values):
    """Six values a line, each with all its digits."""
    words = [repr(value) for value in np.ravel(values).tolist()]
    return "\n".join([name, *(" ".join(words[at : at + 6]) for at in range(0, len(words), 6)), "/\n"])


def corner_points(nx, ny, nz, scale=(1, 1, 1), mirror=False):
    """COORD and ZCORN of a unit square's pillars, which are skew, and of layers about 0.5 thick in all.

    One fault lies halfway along i, and one halfway along j. Their throws change sign, so the layers cross. The layers
    of the second quarter pinch out towards a corner, and vanish there.
    """
    x, y = np.meshgrid(np.linspace(0, 1, nx + 1), np.linspace(0, 1, ny + 1))
    ends = [x, y, 0 * x, x + 0.15 * np.sin(2 * y + x), y + 0.1 * np.cos(3 * x), 0 * x + 1]
    coord = np.stack(ends, axis=-1) * np.tile(scale, 2) * ([1, -1, 1] * 2 if mirror else 1)
    across, down = np.meshgrid(np.arange(2 * nx), np.arange(2 * ny))
    x, y = (across + 1) // 2 / nx, (down + 1) // 2 / ny
    top = 0.3 + 0.05 * np.sin(2 * x + y) + 0.25 * (y - 0.43) * (across >= nx) + 0.15 * (x - 0.71) * (down >= ny)
    thinning = np.clip(2 * (x + y) - 1.65, 0, 1)
    heights = [0.5 / nz * (thinning if nz <= 4 * k < 2 * nz else 1 + 0.2 * x) for k in range(nz)]
    surfaces = np.cumsum([top, *heights], axis=0)
    return coord, scale[2] * np.repeat(surfaces, 2, axis=0)[1:-1]


def grid(*arguments, **options):
    coord, zcorn = corner_points(*arguments, **options)
    return keyword("COORD", coord) + keyword("ZCORN", zcorn)


SIZE = (6, 6, 8)
METRES = (600, 600, 40)
K, J, I = np.indices(SIZE[::-1])
ROCK = {
    "PORO": 0.2 + 0.05 * np.sin(I + 2 * J + 3 * K),
    "NTG": 0.7 + 0.2 * np.cos(3 * I + J + K),
    "PERMX": 100 + 80 * np.sin(2 * I + J + 5 * K),
    "PERMY": 50 + 30 * np.sin(I + 3 * J + K),
    "PERMZ": 5 + 4 * np.sin(I + J + 2 * K),
    "MULTNUM": 1 + (I > 2) + 2 * (K > 4),
    "FLUXNUM": 1 + J // 2,
}
FAULTS = "FAULTS\n'F1' 3 3 1 6 1 8 X /\nF2 1 6 4 4 1 8 J- /\n'F2' 1 2 3 3 1 8 Y /\n'END' 5 5 1 2 1 3 I /\n/\n"
SMALL = "MINPV\n2500 /\nEQUALS\nMULTZ 0.5 4* 2 2 /\nMULTZ 0.1 4* 3 3 /\n/\n"

# What each deck has after its grid and rock. Options that OPM Flow has changed since 2022.10 are tested in other ways.
ENDINGS = {
    "no pinch": "",
    "pinch": "PINCH\n/\n",
    "small cells": f"PINCH\n/\n{SMALL}EQUALS\nMULTZ- 0.7 4* 5 5 /\n/\n",
    "least multiplier": "PINCH\n0.001 GAP 1* TOPBOT ALL /\n" + SMALL,
    "inactive cells": "PINCH\n/\nEQUALS\nACTNUM 0 2 4 1 3 3 4 /\nPORO 0 5 5 5 6 6 6 /\n/\n",
    "boxes": (
        "BOX\n2 3 2 4 1 2 /\nPERMX\n6*10 6*900 /\nMULTIPLY\nPERMY 3 /\nNTG 0.5 1 1 4* /\nPORO 0.5 /\n/\nMULTPV\n12*7 /\n"
        "ENDBOX\nNOECHO\nADD\nPERMZ 2 4* 7 8 /\n/\nCOPY\nPERMX PERMY 4 6 4* /\n/\nMAXVALUE\nPERMX 150 /\n/\n"
    ),
    "sides": (
        "EQUALS\nMULTX 0.3 2 3 4* /\nMULTX- 0.5 4 5 1 3 2* /\nMULTY 2 2* 3 3 2* /\nMULTY- 0 1 2 4 5 2* /\n"
        "MULTZ 0.1 4* 1 5 /\nMULTZ- 4 4* 6 7 /\n/\n"
    ),
    "faults": FAULTS + "MULTFLT\nF1 0.5 /\nF2 0.5 /\nF1 0.1 /\n'END' 0 /\n/\n",
    "faults, edited": FAULTS + "MULTFLT\nF1 0.1 /\n/\nEDIT\nMULTFLT\nF2 3 /\n/\n",
    "regions": (
        "PINCH\n/\nMULTREGT\n1 2 0.9 /\n2 1 0.1 XYZ ALL M /\n3 4 0.2 X /\n1 3 0.3 Z /\n2 4 0 XY /\n"
        "2 3 0.05 1* ALL F /\n/\n"
    ),
    "edits by region": "MULTIREG\nPERMX 3 2 M /\nPORO 0.5 3 F /\n/\nEQUALREG\nPERMZ 1 4 /\n/\nMULTREGP\n1 4 M /\n/\n",
    "edit section": (
        "PINCH\n/\nMINPV\n100 /\nEDIT\nMULTIPLY\nTRANX 0.1 3 3 4* /\nTRANY 3 2* 2 3 2* /\nTRANZ 0.2 4* 1 2 /\n"
        "PORV 10 1 1 4* /\n/\nEQUALS\nPORV 5000 6 6 6 6 1 8 /\n/\nEDITNNC\n3 1 7 4 1 8 50 /\n4 6 5 3 6 6 0 /\n/\n"
    ),
}


def deck(ending, units="METRIC", **options):
    rock = "".join(keyword(name, values) for name, values in ROCK.items())
    head = f"RUNSPEC\nDIMENS\n{' '.join(map(str, SIZE))} /\n{units}\nGRIDOPTS\nYES 4 /\n"
    return f"{head}GRID\n{grid(*SIZE, scale=METRES, **options)}{rock}{ending}"


def by_opm(text):
    """The active cells, their pore volume, and the sums of TRANX, TRANY, TRANZ and TRANNNC, in the deck's units."""
    import resfo

    more = "WATER\nREGDIMS\n4 4 1* 4 /\nFAULTDIM\n99 /\nTABDIMS\n/\nEQLDIMS\n/\nGRID\nINIT\n"
    fluid = "PROPS\nPVTW\n250 1 4e-5 0.5 0 /\nROCK\n250 5e-5 /\nDENSITY\n800 1000 1 /\n"
    start = "SOLUTION\nEQUIL\n100 250 0 0 0 0 /\nSCHEDULE\nTSTEP\n1 /\n"
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "A.DATA").write_text(text.replace("\nGRID\n", "\n" + more) + fluid + start)
        subprocess.run(["flow", "A.DATA", "--enable-dry-run=true"], cwd=folder, check=True, stdout=subprocess.DEVNULL)
        arrays = {name.strip(): values for name, values in resfo.read(Path(folder, "A.INIT"))}
    sums = [np.sum(arrays.get(name, 0), dtype=float) for name in ("PORV", "TRANX", "TRANY", "TRANZ", "TRANNNC")]
    return [len(arrays["PORO"]), *(float(f"{value:.7g}") for value in sums)]


if __name__ == "__main__":
    for name, ending in ENDINGS.items():
        print(f'"{name}": {by_opm(deck(ending))},')
