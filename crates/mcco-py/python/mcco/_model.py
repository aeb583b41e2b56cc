"""Models from text, dicts and tables in memory."""

from collections.abc import Mapping
from os import PathLike
from typing import Any

from . import _native, _toml
from ._native import InputError
from ._problems import ProblemFile, as_file, changed
from ._tables import columns


def model(source: str | Mapping[str, Any] | None = None, /, **keys: Any) -> ProblemFile:
    """A nest of formulas, which runs in native code on every core.

    Args:
        source: The text of a model file, in which `kind` may be left out, or its keys as a dict.
        **keys: More keys: `parameters`, `functions`, `decision`, `goal`, `subject_to`, `terminal`,
            `data`, and `stages`, a list of dicts. Values may be NumPy arrays, and `data` a path, a
            dict of arrays, or a frame of pandas, polars or any library that offers Arrow's C
            stream. With text, `parameters` and a table in memory replace its own.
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
    return as_file(_native.Problem.with_data(text, columns(data), _toml.changes(changes)))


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
