"""The command `python -m mfmfe.modflow`."""

import argparse
import sys

from .._errors import InputError
from ._convert import convert


def main() -> int:
    parser = argparse.ArgumentParser(
        "python -m mfmfe.modflow", description="Convert a MODFLOW 6 flow model into a case."
    )
    parser.add_argument("simulation", metavar="SIMULATION_FOLDER", help="the folder that holds mfsim.nam")
    parser.add_argument("case", metavar="CASE_FOLDER", help="where to write case.toml and its files")
    parser.add_argument("--model", metavar="NAME", help="the flow model, if the simulation has several")
    parser.add_argument("--overwrite", action="store_true", help="replace files in CASE_FOLDER that differ")
    arguments = parser.parse_args()
    try:
        done = convert(arguments.simulation, arguments.case, model=arguments.model, overwrite=arguments.overwrite)
    except (InputError, OSError) as error:
        print(f"error: {error}", file=sys.stderr)
        return 2 if isinstance(error, InputError) else 1
    for note in done.notes:
        print(f"note: {note}")
    print(f"Wrote {done.case}")
    return 0


if __name__ == "__main__":
    sys.exit(main())
