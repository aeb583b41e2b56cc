"""Tables in memory, as columns of numbers.

What is not a number becomes NaN, which is refused with its row if the column is read.
"""

import numbers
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
    batches = list(stream)

    def column(index: int, kind: str) -> Array:
        if not kind.startswith(("BOOL", "INT", "UINT", "FLOAT", "DOUBLE", "HALF", "DECIMAL")):
            return np.full(sum(len(batch) for batch in batches), np.nan)
        parts = (nanoarrow.Array(batch.child(index)).to_pylist() for batch in batches)
        return np.concatenate([np.empty(0), *(np.array(part, float) for part in parts)])

    kinds = (field.type.name.replace("INTERVAL", "") for field in schema.fields)
    return [(schema.field(at).name, column(at, kind)) for at, kind in enumerate(kinds)]
