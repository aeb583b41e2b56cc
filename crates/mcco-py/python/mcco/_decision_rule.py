"""The policy of a model with choices."""

from collections.abc import Mapping
from os import PathLike
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from . import _native
from ._native import InputError
from ._rng import Array


def _grouped(entries: list[str]) -> dict[str, list[int | None]]:
    """Each name with the places of its entries, where a number has the one place None."""
    names: dict[str, list[int | None]] = {}
    for entry in entries:
        name, _, place = entry.rstrip("]").partition("[")
        names.setdefault(name, []).append(int(place) if place else None)
    return names


def _numbers(name: str, values: ArrayLike) -> Array:
    try:
        numbers: Array = np.ma.filled(np.ma.asarray(values, dtype=float), np.nan)
    except (TypeError, ValueError):
        numbers = np.array(np.nan)
    if not np.isfinite(numbers).all():
        raise InputError(f"{name} is {values!r}, but must be finite numbers")
    return numbers


def _column(state: Any, name: str, place: int | None) -> Array:
    values = _numbers(name, state[name])
    if place is None:
        return values
    if values.ndim == 0 or values.shape[-1] <= place:
        raise InputError(f"{name} has the shape {values.shape}, but lacks the entry {place}")
    return values[..., place]


class DecisionRule:
    """The choice at any stage and in any state. It carries its model, and can be pickled."""

    def __init__(self, native: _native.Chooser) -> None:
        self._native = native

    @classmethod
    def load(cls, path: str | PathLike[str]) -> "DecisionRule":
        """Reads what `save` or `mcco policy --save` wrote, in this release or an earlier one."""
        return cls(_native.Chooser.load(path))

    def save(self, path: str | PathLike[str]) -> None:
        """Writes it as JSON, with a format version and a checksum."""
        self._native.save(path)

    def __getstate__(self) -> str:
        return self._native.text()

    def __setstate__(self, text: str) -> None:
        self._native = _native.Chooser(text)

    def state_names(self, stage: int) -> list[str]:
        """What the choice depends on at a stage, counted from 1."""
        if not isinstance(stage, int | np.integer) or stage < 0:
            raise InputError(f"stage is {stage!r}, but must be a whole number from 1")
        return self._native.names(int(stage))[0]

    def __call__(self, state: Mapping[str, ArrayLike], stage: int) -> dict[str, Array]:
        """Each chosen name with its values, for states given by name after the stage's draws.

        `state` may be a data frame. Its arrays broadcast, and a vector's entries lie along the
        last axis. Names that the stage does not need are passed over.
        """
        needed = _grouped(self.state_names(stage))
        if not hasattr(state, "keys") or any(name not in state for name in needed):
            raise InputError(f"state must give these names their values: {', '.join(needed)}")
        columns = [_column(state, name, place) for name in needed for place in needed[name]]
        try:
            shape = np.broadcast_shapes(*(column.shape for column in columns))
        except ValueError:
            shapes = ", ".join(str(column.shape) for column in columns)
            raise InputError(f"state has the shapes {shapes}, which must broadcast") from None
        rows = np.empty((*shape, len(columns)))
        for index, column in enumerate(columns):
            rows[..., index] = column
        entries = self._native.names(int(stage))[1]
        flat = self._native.choose(int(stage), int(np.prod(shape)), rows.ravel())
        rest, choices = flat.reshape(*shape, len(entries)), {}
        for name, places in _grouped(entries).items():
            choices[name] = rest[..., 0] if places == [None] else rest[..., : len(places)]
            rest = rest[..., len(places) :]
        return choices
