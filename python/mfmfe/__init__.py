"""Runs the flow simulator mfmfe-par, and reads its results. `mfmfe.modflow` converts MODFLOW 6 models.

result = mfmfe.run(case, ranks=4, output="out")
result.history["W1.head"], result.fields["head"]
"""

from ._case import write_case
from ._errors import CaseWarning, Error, InputError, ProgramNotFound, RunError
from ._program import check, run
from ._results import Result, open

__all__ = [
    "CaseWarning",
    "Error",
    "InputError",
    "ProgramNotFound",
    "Result",
    "RunError",
    "check",
    "open",
    "run",
    "write_case",
]
