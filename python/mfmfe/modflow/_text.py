"""The outline of MODFLOW's input files: their blocks and keywords. FloPy reads the values."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path

from .._errors import InputError


@dataclass
class PeriodBlock:
    # The number of its lines.
    lines: int = 0
    # The words after each that begins a line, in lower case.
    keywords: dict[str, list[str]] = field(default_factory=dict)


def lines_of(folder: Path, file: str) -> Iterator[list[str]]:
    try:
        with open(folder / file.replace("\\", "/"), encoding="utf-8-sig", errors="replace") as lines:
            for line in lines:
                words = [word.strip("'\"") for word in re.findall(r"'[^']*'|\"[^\"]*\"|[^\s,]+", line)]
                comment = next((at for at, word in enumerate(words) if word.startswith(("#", "!", "//"))), None)
                yield from [words[:comment]] if words[:comment] else []
    except OSError as error:
        raise InputError(
            f"{folder / file}: {error.strerror}. Give the folder of a whole MODFLOW 6 simulation"
        ) from None


def block(folder: Path, file: str, name: str) -> Iterator[list[str]]:
    is_inside = False
    for words in lines_of(folder, file):
        first = words[0].upper()
        if first == "BEGIN":
            is_inside = words[1:2] != [] and words[1].upper() == name
            if name == "OPTIONS" and not is_inside:
                return
        elif is_inside and first == "END":
            return
        elif is_inside and first == "OPEN/CLOSE" and len(words) > 1:
            yield from lines_of(folder, words[1])
        elif is_inside:
            yield words


def period_blocks(folder: Path, file: str) -> dict[int, PeriodBlock]:
    """By their periods, from 0."""
    blocks, inside = dict[int, PeriodBlock](), None
    for words in lines_of(folder, file):
        first = words[0].lower()
        if first in ("begin", "end"):
            is_period = first == "begin" and len(words) > 2 and words[1].lower() == "period" and words[2].isdigit()
            inside = blocks.setdefault(int(words[2]) - 1, PeriodBlock()) if is_period else None
        elif inside is not None:
            inside.lines += 1
            if first[:1].isalpha():
                inside.keywords[first] = words[1:]
    return blocks
