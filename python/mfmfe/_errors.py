"""What the package raises."""


class Error(Exception):
    """The base of this package's exceptions."""


class InputError(Error, ValueError):
    """The case, a file that it names, a result folder or a MODFLOW model cannot be used."""


class RunError(Error, RuntimeError):
    """The run failed, or the launcher could not start it."""


class ProgramNotFound(Error, FileNotFoundError):
    """The program or its launcher is not installed."""


class CaseWarning(UserWarning):
    """Something to know before trusting a run's results."""
