"""Feasible sets and constraints. SciPy's are known by their attributes, so SciPy is not needed."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ._native import InputError
from ._options import finite_list
from ._rng import Array

_MOST_CONSTRAINTS = 1000


@dataclass(frozen=True)
class Bounds:
    """A box. Each side is one number for all coordinates or one each, and may be infinite."""

    lower: ArrayLike = -np.inf
    upper: ArrayLike = np.inf


@dataclass(frozen=True)
class Ball:
    """A Euclidean ball."""

    center: ArrayLike
    radius: float


@dataclass(frozen=True)
class Simplex:
    """Weights that are not negative and sum to 1."""


def _dense(matrix: Any) -> Array:
    return np.atleast_2d(
        np.asarray(matrix.toarray() if hasattr(matrix, "toarray") else matrix, float)
    )


def _limits(name: str, lower: ArrayLike, upper: ArrayLike, count: int) -> Array:
    """A row for each, with its two sides."""
    try:
        sides = [np.broadcast_to(np.ravel(np.asarray(own, float)), count) for own in (lower, upper)]
    except (TypeError, ValueError):
        allowed = f"one number or {count}"
        raise InputError(
            f"{name} has the sides {lower!r} and {upper!r}, but each must be {allowed}"
        ) from None
    if not np.all((sides[0] <= sides[1]) & (sides[0] < np.inf) & (sides[1] > -np.inf)):
        allowed = "in increasing order, around a finite number"
        raise InputError(
            f"{name} is not a valid set: the sides {lower!r} and {upper!r} must be {allowed}"
        )
    return np.column_stack(sides)


def _open(limits: Array) -> list[list[float | None]]:
    return [[side if np.isfinite(side) else None for side in pair] for pair in limits.tolist()]


class Region:
    """All that `feasible` asks of decisions that are like `start`."""

    def __init__(self, feasible: object, start: Array) -> None:
        self.start = start
        self.box = _limits("feasible", -np.inf, np.inf, len(start))
        self.set: object = None
        self.constraints: list[tuple[str, list[float | None]]] = []
        self.functions: list[tuple[str, int, Callable[[Array], Any], Any]] = []
        parts = list(feasible) if isinstance(feasible, list | tuple) else [feasible]
        for index, part in enumerate(parts):
            self._add(
                "feasible" if len(parts) == 1 else f"feasible[{index}]", part, len(parts) == 1
            )
        if np.isfinite(self.box).any():
            self.set = {"bounds": _open(self.box)}

    def _add(self, name: str, part: Any, is_alone: bool) -> None:
        if isinstance(part, Bounds):
            self._narrow(name, part.lower, part.upper)
        elif isinstance(part, Ball):
            center, radius = (
                finite_list("center", part.center),
                finite_list("radius", part.radius)[0],
            )
            if is_alone:
                self.set = {"ball": [center, radius]}
            else:
                self._constrain(name, lambda x: np.linalg.norm(x - center), None, -np.inf, radius)
        elif isinstance(part, Simplex) and is_alone:
            self.set = "simplex"
        elif isinstance(part, Simplex):
            self._narrow(name, 0, np.inf)
            self._constrain(name, np.sum, np.ones_like, 1, 1)
        elif hasattr(part, "A") and hasattr(part, "lb"):
            matrix = _dense(part.A)
            if matrix.shape[1:] != self.start.shape:
                allowed = f"{len(self.start)} columns, one for each entry of the decision"
                raise InputError(
                    f"{name} has a matrix of shape {matrix.shape}, but must have {allowed}"
                )
            self._constrain(name, lambda x: matrix @ x, lambda x: matrix, part.lb, part.ub)
        elif hasattr(part, "fun") and hasattr(part, "lb"):
            self._constrain(name, part.fun, part.jac, part.lb, part.ub)
        elif hasattr(part, "lb"):
            self._narrow(name, part.lb, part.ub)
        elif part is not None:
            allowed = "Bounds, Ball, Simplex, one of SciPy's constraints, a list of those, or None"
            raise InputError(f"{name} is {part!r}, but must be {allowed}")

    def _narrow(self, name: str, lower: ArrayLike, upper: ArrayLike) -> None:
        own = _limits(name, lower, upper, len(self.start))
        lower, upper = np.maximum(own, self.box)[:, 0], np.minimum(own, self.box)[:, 1]
        self.box = _limits("the overlap of the bounds", lower, upper, len(self.start))

    def _constrain(
        self, name: str, function: Callable[[Array], Any], slopes: Any, lower: Any, upper: Any
    ) -> None:
        with np.errstate(all="ignore"):
            count = np.size(function(np.clip(self.start, *self.box.T)))
        if (total := len(self.constraints) + count) > _MOST_CONSTRAINTS:
            raise InputError(f"feasible has {total} constraints, but at most 1,000 are allowed")
        for entry, sides in enumerate(_open(_limits(name, lower, upper, count))):
            self.constraints.append((name if count == 1 else f"{name}[{entry}]", sides))
        self.functions.append((name, count, function, slopes))

    def describe(self, integer: ArrayLike) -> dict[str, object]:
        flags = np.asarray(integer)
        if flags.shape not in ((), self.start.shape) or not np.isin(flags, (0, 1)).all():
            raise InputError(f"integer is {integer!r}, but must be one flag or {len(self.start)}")
        whole = np.flatnonzero(np.broadcast_to(flags, self.start.shape)).tolist()
        return {"set": self.set, "constraints": self.constraints, "whole": whole}

    def rows(self, x: Array) -> Array:
        """Each constraint's value and then its slopes, one after another."""
        rows = []
        with np.errstate(all="ignore"):
            for name, count, function, slopes in self.functions:
                values = np.ravel(function(x.copy()))
                jacobian = (
                    _dense(slopes(x.copy())) if callable(slopes) else self._differences(function, x)
                )
                if values.shape != (count,) or jacobian.shape != (count, len(x)):
                    found = f"values of shape {values.shape} and slopes of shape {jacobian.shape}"
                    raise InputError(
                        f"{name} gave {found}, but must give {(count,)} and {(count, len(x))}"
                    )
                rows.append(np.column_stack([values, jacobian]).ravel())
        return np.concatenate(rows, dtype=float)

    def _differences(self, function: Callable[[Array], Any], x: Array) -> Array:
        def slope(index: int) -> Array:
            # An entry at 0 has no size of its own, and a step that is lost in rounding must grow.
            step = 1e-6 * (abs(x[index]) or abs(self.start[index]) or 1.0)
            for _ in range(4):
                ends = np.array([x, x])
                ends[:, index] = np.clip(x[index] + np.array([-step, step]), *self.box[index])
                low, high = (np.ravel(function(end.copy())).astype(float) for end in ends)
                if not np.all(np.abs(high - low) <= 1e-10 * np.abs(high)):
                    break
                step *= 100
            return np.asarray((high - low) / (np.ptp(ends[:, index]) or 1.0))

        return np.column_stack([slope(index) for index in range(len(x))])
