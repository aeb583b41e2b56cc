"""Models from text, dicts and tables in memory."""

from collections.abc import Mapping
from os import PathLike
from typing import Any

import numpy as np

from . import _native, _toml
from ._native import InputError
from ._problems import ProblemFile, as_file, changed
from ._rng import Array


def model(source: str | Mapping[str, Any] | None = None, /, **keys: Any) -> ProblemFile:
    """A nest of formulas, which runs in native code on every core.

    Args:
        source: The text of a model file, in which `kind` may be left out, or its keys as a dict.
        **keys: More keys: `parameters`, `functions`, `decision`, `goal`, `subject_to`, `terminal`,
            `data`, and `stages`, a list of dicts. Values may be NumPy arrays, and `data` a path, a
            DataFrame or a dict of arrays. With text, `parameters` and a table in memory replace
            its own.
    """
    if not isinstance(source, str | Mapping | None) or str(source).endswith(".toml"):
        raise InputError(f"the model is {source!r}, but must be text or a dict. `load` reads files")
    given = dict(keys) if isinstance(source, str) else {"kind": "model", **(source or {}), **keys}
    data = None if isinstance(given.get("data"), str | PathLike) else given.pop("data", None)
    if isinstance(source, str):
        text, changes = _with_kind(source), given.pop("parameters", None)
        if given:
            raise InputError(f"{min(given)} was given with the text of a model, but belongs in it")
    else:
        text = _toml.document(_as_in_files(given))
        changes = None
    if data is None:
        return changed(ProblemFile(text), changes)
    return as_file(_native.Problem.with_data(text, _columns(data), _toml.changes(changes)))


def _as_in_files(keys: Mapping[str, Any]) -> dict[str, Any]:
    """The same keys, with `stage` for `stages` here and in every block."""
    named = {"stage" if key == "stages" else key: value for key, value in keys.items()}
    if isinstance(stages := named.get("stage"), list | tuple):
        named["stage"] = [_as_in_files(own) if isinstance(own, Mapping) else own for own in stages]
    return named


def _with_kind(text: str) -> str:
    if _native.has_kind(text):
        return text
    # Taking the place of an empty first line keeps the numbers of the others.
    return 'kind = "model"\n' + text.removeprefix("\n")


def _columns(data: Any) -> list[tuple[str, Array]]:
    if not callable(getattr(data, "items", None)):
        raise InputError(f"data is a {type(data).__name__}, but must be a DataFrame or a dict")
    return [(str(name), _numbers(column)) for name, column in data.items()]


def _numbers(column: Any) -> Array:
    """What is not a number becomes NaN, which is refused with its row if the column is read."""
    array = np.ma.asarray(column)
    if array.ndim != 1 or array.dtype.kind not in "biufO":
        return np.full(max(len(np.atleast_1d(array)), 1), np.nan)
    if array.dtype.kind == "O":
        kinds = (int, float, np.integer, np.floating, np.bool_)
        return np.array([item if isinstance(item, kinds) else np.nan for item in array], float)
    return np.array(np.ma.filled(array.astype(float), np.nan))
