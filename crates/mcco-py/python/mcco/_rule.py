"""A result's fitted rule."""

import json
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from . import _native
from ._native import InputError
from ._problems import ProblemFile
from ._rng import Array

_CHUNK = 4096


class Rule:
    """The fit of a guided run, as a function of states. It can be pickled."""

    def __init__(self, guide: dict[str, Any], file: ProblemFile | None) -> None:
        self._guide, self._file = guide, file

    @cached_property
    def _fit(self) -> _native.Fit:
        return _native.Fit(json.dumps(self._guide))

    def __getstate__(self) -> dict[str, Any]:
        return {"_guide": self._guide, "_file": self._file}

    def __call__(self, states: ArrayLike, stage: int = 1) -> Array:
        """The fitted inner values at a stage, counted from 1, with a row for each state.

        For an option a row holds the values of exercising and of waiting, in that date's money.
        States have the shape (n, dim), or (n,) if dim is 1, and so do the values.
        """
        fits = self._guide["stages"]
        last = len(fits) + (self._file is not None and self._file.kind == "bermudan")
        if stage not in range(1, last + 1):
            raise InputError(f"stage is {stage!r}, but must be from 1 to {last}")
        dim = fits[min(int(stage), len(fits)) - 1]["state_dim"]
        given: Array = np.ma.filled(np.ma.asarray(states, dtype=float), np.nan)
        rows = given.reshape(-1, 1) if dim == 1 and given.ndim < 2 else np.atleast_2d(given)
        if rows.shape[1:] != (dim,) or len(rows) == 0 or not np.isfinite(rows).all():
            raise InputError(
                f"states has the shape {given.shape}, but must be finite, of the shape (n, {dim})"
            )
        native = None if self._file is None else self._file._to_native()
        parts = []
        for part in np.split(rows, range(_CHUNK, len(rows), _CHUNK)):
            flat = self._fit.values(native, int(stage) - 1, len(part), part.flatten(order="F"))
            parts.append(flat.reshape(-1, len(part)).T)
        values = np.concatenate(parts)
        return values[:, 0] if values.shape[1] == 1 else values
