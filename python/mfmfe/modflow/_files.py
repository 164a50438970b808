"""The files of the case that is being written."""

from pathlib import Path
from typing import Any

import numpy as np

# No one edits more values than this by hand, and text is slow to read.
MOST_AS_TEXT = 50_000


def quantity(value: float, unit: str = "") -> str | float:
    text = repr(float(value) + 0.0).removesuffix(".0")
    return f"{text} {unit}" if unit else int(value) if float(value).is_integer() else float(value)


def rows(columns: list[np.ndarray], separator: str = ",") -> str:
    """At full precision."""
    return "".join(separator.join(map(repr, row)) + "\n" for row in zip(*(c.tolist() for c in columns), strict=True))


class Files:
    def __init__(self, folder: Path) -> None:
        self.folder = folder

    def write(self, name: str, text: str) -> str:
        (self.folder / name).write_text(text, encoding="utf-8")
        return name

    def field(self, name: str, values: np.ndarray, unit: str = "", width: int = 1, scale: Any = 1) -> Any:
        """A constant if it can be one, or else a file of NumPy's, or of text with `width` values in a line."""
        extras = ({"unit": unit} if unit else {}) | ({} if scale == 1 else {"scale": scale})
        if np.ptp(values) == 0:
            return quantity(values.flat[0], unit) if scale == 1 else {"formula": float(values.flat[0])} | extras
        if values.size > MOST_AS_TEXT:
            np.save(self.folder / f"{name}.npy", values.ravel())
            return {"file": f"{name}.npy"} | extras
        # Two or three columns could be taken for a table.
        columns = list(values.reshape(-1, width if width > 3 else 1).T)
        return {"file": self.write(f"{name}.txt", rows(columns, " "))} | extras
