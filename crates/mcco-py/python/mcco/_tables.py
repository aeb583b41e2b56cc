"""Tables in memory, as columns of numbers.

What is not a number becomes NaN, which is refused with its row if the column is read.
"""

import numbers
import sys
from decimal import Decimal
from typing import Any

import numpy as np

from ._native import InputError
from ._rng import Array


def columns(data: Any) -> list[tuple[str, Array]]:
    if callable(getattr(data, "items", None)):
        named = _aligned([(str(name), column) for name, column in data.items()])
        return [(name, _numbers(column)) for name, column in named]
    if hasattr(data, "__arrow_c_stream__"):
        return _from_arrow(data)
    raise InputError(
        f"data is a {type(data).__name__}, but must be a DataFrame, a dict, "
        "or a table that offers Arrow's C stream"
    )


def _aligned(named: list[tuple[str, Any]]) -> list[tuple[str, Any]]:
    """Puts the rows of pandas' Series into the order of the first one's index."""
    series = [(name, own) for name, own in named if hasattr(own, "reindex")]
    for name, own in series[1:]:
        first, index = series[0][0], series[0][1].index
        if own.index.equals(index):
            continue
        is_alike = own.index.is_unique and index.is_unique and len(own.index) == len(index)
        if not (is_alike and own.index.isin(index).all()):
            raise InputError(
                f"the Series {first} and {name} cannot be paired, since each index must have "
                "the same labels once. Join them first, or pair them by position with .to_numpy()"
            )
        if len(series) < len(named):
            raise InputError(
                f"the Series {first} and {name} have their index in different orders, "
                "so a column without an index could follow either. Make all of them Series"
            )
        named = [(key, own.reindex(index) if column is own else column) for key, column in named]
    return named


def _numbers(column: Any) -> Array:
    array = np.ma.asarray(column)
    if array.ndim != 1 or array.dtype.kind not in "biufO":
        return np.full(max(len(np.atleast_1d(array)), 1), np.nan)
    if array.dtype.kind == "O":
        return np.array([_number(item) for item in array], float)
    return np.array(np.ma.filled(array.astype(float), np.nan))


def _number(item: Any) -> float:
    is_number = item.is_finite() if isinstance(item, Decimal) else isinstance(item, numbers.Real)
    return float(item) if is_number or isinstance(item, np.bool_) else np.nan


def _from_arrow(data: Any) -> list[tuple[str, Array]]:
    import nanoarrow

    stream = nanoarrow.c_array_stream(data)
    schema = nanoarrow.Schema(stream.get_schema())
    if schema.type != nanoarrow.Type.STRUCT:
        raise InputError(f"data is a {type(data).__name__} of one column, but must be a table")
    parts: list[list[Array]] = [[np.empty(0)] for _ in range(schema.n_fields)]
    for batch in stream:
        for own, field, child in zip(parts, schema.fields, batch.children, strict=True):
            kind = field.type.name
            if kind.startswith("DECIMAL"):
                column = _decimals(child, int(kind.removeprefix("DECIMAL")) // 8, field.scale)
            elif kind.rstrip("0123456789") in (
                "BOOL",
                "INT",
                "UINT",
                "HALF_FLOAT",
                "FLOAT",
                "DOUBLE",
            ):
                column = np.array(nanoarrow.Array(child).to_pylist(), float)
            else:
                column = np.full(len(child), np.nan)
            own.append(column[batch.offset :][: len(batch)])
    return [
        (own.name, np.concatenate(part)) for own, part in zip(schema.fields, parts, strict=True)
    ]


def _decimals(array: Any, size: int, scale: int) -> Array:
    """From the buffers, since nanoarrow's own conversion ignores where a slice starts and ends."""
    flags, digits = (bytes(buffer) for buffer in array.view().buffers)

    def number(row: int) -> float:
        if flags and not flags[row // 8] >> row % 8 & 1:
            return np.nan
        whole = int.from_bytes(digits[row * size : (row + 1) * size], sys.byteorder, signed=True)
        return float(f"{whole}e{-scale}")

    return np.array([number(array.offset + row) for row in range(len(array))], float)
