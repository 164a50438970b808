"""Writes TOML as the manual does, with one line for each key of a section."""

import datetime
import json
import re
from collections.abc import Mapping
from typing import Any

from ._errors import InputError


def key(name: str) -> str:
    return name if re.fullmatch(r"[A-Za-z0-9_-]+", name) else value(name)


def value(item: Any) -> str:
    if isinstance(item, bool):
        return str(item).lower()
    if isinstance(item, int | float):
        return repr(item)
    if isinstance(item, str):
        # JSON's escapes are TOML's, which needs one more.
        return json.dumps(item, ensure_ascii=False).replace("\x7f", "\\u007f")
    if isinstance(item, datetime.date):
        return item.isoformat()
    if isinstance(item, Mapping):
        return "{ " + ", ".join(f"{key(name)} = {value(entry)}" for name, entry in item.items()) + " }"
    if isinstance(item, list | tuple):
        return "[" + ", ".join(map(value, item)) + "]"
    raise InputError(f"a case cannot hold {item!r}; give a number, a text, a list, a dict or an array")


def _lines(table: Mapping[str, Any]) -> str:
    return "".join(f"{key(name)} = {value(item)}\n" for name, item in table.items())


def document(case: Mapping[str, Any]) -> str:
    plain, sections = {}, []
    for name, item in case.items():
        if isinstance(item, Mapping):
            sections.append(f"\n[{key(name)}]\n{_lines(item)}")
        elif isinstance(item, list) and all(isinstance(entry, Mapping) for entry in item):
            sections += [f"\n[[{key(name)}]]\n{_lines(entry)}" for entry in item]
        else:
            plain[name] = item
    return (_lines(plain) + "".join(sections)).lstrip("\n")
