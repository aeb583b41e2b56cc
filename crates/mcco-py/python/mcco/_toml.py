"""Python's data as the TOML of a problem file."""

import json
import os
from collections.abc import Mapping
from typing import Any

import numpy as np

from ._native import InputError


def _quoted(text: str) -> str:
    return json.dumps(text, ensure_ascii=False).replace("\x7f", "\\u007f")


def value(name: str, given: Any) -> str:
    """One value on one line. `name` is for the error."""
    if isinstance(given, np.ma.MaskedArray) and given.mask.any():
        raise InputError(f"{name} has masked entries, but every entry must be given")
    if hasattr(given, "__array__"):
        given = np.asarray(given).tolist()
    match given:
        case bool():
            return str(given).lower()
        case int() | float():
            return repr(given)
        case str() | os.PathLike():
            return _quoted(os.fspath(given))
        case Mapping():
            return "{ " + ", ".join(_entries(given)) + " }"
        case list() | tuple() | range():
            return "[" + ", ".join(value(name, item) for item in given) + "]"
    raise InputError(f"{name} is {given!r}, but must be a number, an array, text or a dict")


def _entries(table: Mapping[Any, Any]) -> list[str]:
    return [f"{_quoted(str(key))} = {value(str(key), item)}" for key, item in table.items()]


def document(table: Mapping[str, Any]) -> str:
    return "\n".join(_entries(table))


def changes(given: Mapping[str, Any] | None) -> list[tuple[str, str]]:
    if not isinstance(given, Mapping | None):
        raise InputError(f"set is {given!r}, but must be a dict of names and values")
    return [(str(name), value(name, item)) for name, item in (given or {}).items()]
