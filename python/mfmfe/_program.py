"""Starts the program, and turns its failures into exceptions."""

import os
import re
import shlex
import shutil
import subprocess
import tempfile
import warnings
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from . import _toml
from ._case import Store, plain, text_of
from ._errors import CaseWarning, InputError, ProgramNotFound, RunError
from ._results import Result

AnyPath = str | os.PathLike[str]
Case = AnyPath | Mapping[str, Any]


def _command(program: AnyPath | None, ranks: int, launcher: str | Sequence[str] | None) -> list[str]:
    name = os.fspath(program or os.environ.get("MFMFE_BINARY") or "mfmfe-par")
    found = shutil.which(name)
    if found is None:
        raise ProgramNotFound(
            f'the program "{name}" was not found, and this package only drives it. To install it, run '
            "scripts/install.sh in a checkout of mfmfe-par, and put ~/.local/bin on PATH. If it is elsewhere, give its "
            "path in the environment variable MFMFE_BINARY or as program="
        )
    if ranks < 1:
        raise InputError(f"ranks is {ranks}; give 1 or more")
    if launcher is None and ranks == 1:
        return [found]
    words = shlex.split(launcher) if isinstance(launcher, str) else list(launcher or ["mpirun"])
    if not words or shutil.which(words[0]) is None:
        raise ProgramNotFound(
            f'the launcher "{shlex.join(words[:1])}" was not found. Install the MPI that the program was built with, '
            'or name another launcher, as in launcher="srun -n {ranks}"'
        )
    if not any("{ranks}" in word for word in words):
        words += ["-n", "{ranks}"]
    return [*(word.replace("{ranks}", str(ranks)) for word in words), found]


def _case_arguments(case: Case, overrides: Mapping[str, Any] | None, store: Store) -> list[str]:
    if isinstance(case, Mapping):
        case = store.folder / store.add("case", ".toml", text_of(case, store).encode())
    arguments = [str(Path(case).absolute())]
    for key, item in (overrides or {}).items():
        item = None if item is None else _from_anywhere(plain(item, key.rpartition(".")[2], store), store)
        arguments.append(f"--set={key}={'' if item is None else _toml.value(item)}")
    return arguments


def _from_anywhere(item: Any, store: Store) -> Any:
    """Makes the paths of stored files absolute, as the case file may be in another folder."""
    if isinstance(item, dict):
        return {key: _from_anywhere(entry, store) for key, entry in item.items()}
    if isinstance(item, list):
        return [_from_anywhere(entry, store) for entry in item]
    return str(store.folder / item) if isinstance(item, str) and item in store.names else item


def _execute(command: list[str], shows_log: bool) -> str:
    """Returns what the program printed."""
    log = []
    with tempfile.TemporaryFile("w+", encoding="utf-8", errors="replace") as errors:
        options: dict[str, Any] = {"stdin": subprocess.DEVNULL, "stdout": subprocess.PIPE, "stderr": errors}
        with subprocess.Popen(command, encoding="utf-8", errors="replace", **options) as process:
            try:
                for line in process.stdout or ():
                    log.append(line)
                    if shows_log:
                        print(line, end="", flush=True)
            except BaseException:
                # A notebook's interrupt reaches only Python. On this signal the run saves a checkpoint and ends.
                process.terminate()
                process.communicate()
                raise
        errors.seek(0)
        said = errors.read().strip()
    if process.returncode == 0:
        return "".join(log)
    # Open MPI adds its own remarks, between lines of dashes.
    own = re.search(r"^error: (.*?)(?=^-{20,}|\Z)", said, re.MULTILINE | re.DOTALL)
    if own is None:
        raise RunError(f"{shlex.join(command)} ended with status {process.returncode}:\n{said}")
    raise (InputError if process.returncode == 2 else RunError)(own[1].strip())


def run(
    case: Case,
    *,
    ranks: int = 1,
    output: AnyPath | None = None,
    overrides: Mapping[str, Any] | None = None,
    threads: int | None = None,
    restart: bool = False,
    overwrite: bool = False,
    max_time: str | float | None = None,
    log: bool = False,
    launcher: str | Sequence[str] | None = None,
    program: AnyPath | None = None,
) -> Result:
    """Runs a case, and opens its results. Each of the run's warnings is issued as a `CaseWarning`.

    Args:
        case: The path of a case file, or a dict of the same sections, in which a FIELD may be an array.
        ranks: The number of MPI ranks.
        output: The result folder. The default is `<case name>.out`, or `case.out` for a dict.
        overrides: Keys to change, as in `{"well.P1.skin": 2}`. `None` removes a key.
        threads, restart, overwrite, max_time: As the program's options of these names.
        log: Whether to print the log while the run goes on.
        launcher: As in `"srun -n {ranks}"`. The default is `mpirun`, or none for one rank.
        program: The path of mfmfe-par. The default is `$MFMFE_BINARY`, or else the one on PATH.

    Raises:
        InputError: The program refused the case.
        RunError: The run failed.
        ProgramNotFound: The program or the launcher is not installed.
    """
    command = _command(program, ranks, launcher)
    folder = Path(output or ("case" if isinstance(case, Mapping) else Path(case).stem) + ".out").absolute()
    store = Store(folder / "input")
    command += [*_case_arguments(case, overrides, store), f"--output={folder}"]
    command += [
        f"--{name}={given}" for name, given in (("threads", threads), ("max-time", max_time)) if given is not None
    ]
    command += [f"--{name}" for name, given in (("restart", restart), ("overwrite", overwrite)) if given]
    printed = _execute(command, log)
    result = Result(folder, printed)
    if not restart:
        store.remove_all_but((folder / "case.toml").read_text(encoding="utf-8"))
    if not restart and result.summary["ranks"] != ranks:
        raise RunError(
            f"the run had {result.summary['ranks']} ranks instead of {ranks}. Name the launcher of the MPI that the "
            "program was built with"
        )
    stopped = [f"the run stopped early: {result.summary.get('message')}"] * (result.summary["status"] == "stopped")
    for warning in [*result.summary.get("warnings", ()), *stopped]:
        warnings.warn(warning, CaseWarning, stacklevel=2)
    return result


def check(
    case: Case,
    *,
    ranks: int = 1,
    overrides: Mapping[str, Any] | None = None,
    launcher: str | Sequence[str] | None = None,
    program: AnyPath | None = None,
) -> str:
    """Validates a case without solving it, and returns the program's description. The arguments are those of `run`."""
    command = _command(program, ranks, launcher)
    # Ranks on other nodes may not see this one's temporary folder.
    with tempfile.TemporaryDirectory(dir=Path.cwd() if len(command) > 1 else None) as folder:
        return _execute([*command, "check", *_case_arguments(case, overrides, Store(Path(folder)))], False)
