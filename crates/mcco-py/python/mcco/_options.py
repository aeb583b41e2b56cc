"""Options as users type them, in the form that the native code reads."""

import json
import math
import os
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from . import _toml
from ._native import InputError


def finite_list(name: str, values: Any) -> list[float]:
    try:
        numbers = [float(value) for value in np.ravel(values)]
    except (TypeError, ValueError):
        numbers = [math.nan]
    if not all(map(math.isfinite, numbers)):
        raise InputError(f"{name} is {values!r}, but must be finite numbers")
    return numbers


def _number(name: str, value: Any) -> float:
    if np.ndim(value) > 0:
        raise InputError(f"{name} is {value!r}, but must be one number")
    return finite_list(name, value)[0]


def _count(name: str, value: Any, most: int = 2**64 - 1) -> int:
    is_number = isinstance(value, int | float | np.integer | np.floating)
    if is_number and 0 <= value <= most and int(value) == value:
        return int(value)
    raise InputError(f"{name} is {value!r}, but must be a whole number from 0 to {most}")


def _level(name: str, value: Any) -> int | None:
    return None if value in (math.inf, "inf") else _count(name, value, 62)


def _each(convert: Callable[[str, Any], object]) -> Callable[[str, Any], object]:
    return lambda name, values: [convert(name, v) for v in np.ravel(np.array(values, dtype=object))]


def _text(_: str, value: Any) -> str:
    return str(value).lower()


def _over(name: str, listed: Any) -> object:
    pairs = list(listed.items()) if isinstance(listed, Mapping) else []
    if len(pairs) != 1 or isinstance(pairs[0][1], str) or not np.iterable(pairs[0][1]):
        allowed = "one name with a list of values, such as {'strike': [36, 40]}"
        raise InputError(f"{name} is {listed!r}, but must be {allowed}")
    key, values = pairs[0]
    return [key, [own if isinstance(own, str) else _toml.value(name, own) for own in values]]


_CONVERTERS: dict[str, Callable[[str, Any], object]] = {
    "method": _text,
    "optimizer": _text,
    "tolerance": _text,
    "rate": finite_list,
    "at": finite_list,
    "max_level": _each(_level),
    "branching": _each(_count),
    "max_degree": lambda name, value: _count(name, value, 1000),
    "fan": lambda name, value: _count(name, value, 2**16),
    "max_seconds": lambda name, value: 1e300 if value == math.inf else finite_list(name, value)[0],
    "checkpoint": lambda _, path: os.fspath(path),
    "wrt": lambda _, names: names.split(",") if isinstance(names, str) else list(map(str, names)),
    "over": _over,
    "level": _number,
    "threshold": _number,
    "independent": lambda _, flag: bool(flag),
    "paths": _count,
    **dict.fromkeys(("trees", "steps", "stage", "seed", "threads", "max_scenarios"), _count),
}


def to_json(options: Mapping[str, Any]) -> str:
    given = {name: value for name, value in options.items() if value is not None}
    return json.dumps({name: _CONVERTERS[name](name, value) for name, value in given.items()})
