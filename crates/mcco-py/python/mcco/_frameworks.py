"""The few array operations that a loss needs. Neither PyTorch nor JAX is imported unasked."""

import importlib
import sys
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

Indices = NDArray[np.intp]


class NumPy:
    """It takes no derivatives."""

    functions: Any = np

    def padded(self, count: int) -> int:
        """The number of rows that an array of so many is given."""
        return count

    def array(self, numbers: NDArray[Any]) -> Any:
        return numbers

    def sums(self, values: Any, groups: Indices, count: int) -> Any:
        totals = np.zeros((count, *values.shape[1:]))
        np.add.at(totals, groups, np.asarray(values))
        return totals

    def peaks(self, values: Any, groups: Indices, count: int) -> Any:
        """The largest row of each group, as a constant."""
        peaks = np.full((count, *values.shape[1:]), -np.inf)
        np.maximum.at(peaks, groups, np.asarray(values))
        return peaks


class Torch(NumPy):
    def __init__(self, like: Any) -> None:
        self.functions = sys.modules["torch"]
        self.device = getattr(like, "device", None)
        is_real = like is not None and like.is_floating_point()
        self.dtype = like.dtype if is_real else self.functions.get_default_dtype()

    def array(self, numbers: NDArray[Any]) -> Any:
        dtype = self.dtype if numbers.dtype.kind == "f" else None
        return self.functions.tensor(numbers, dtype=dtype, device=self.device)

    def sums(self, values: Any, groups: Indices, count: int) -> Any:
        return values.new_zeros((count, *values.shape[1:])).index_add(0, self.array(groups), values)

    def peaks(self, values: Any, groups: Indices, count: int) -> Any:
        places = self.array(groups).reshape(-1, *[1] * (values.ndim - 1)).expand_as(values)
        least = values.new_full((count, *values.shape[1:]), -np.inf)
        return least.scatter_reduce(0, places, values.detach(), "amax")


class Jax(NumPy):
    def __init__(self) -> None:
        self.jax = sys.modules["jax"]
        self.functions = importlib.import_module("jax.numpy")

    def padded(self, count: int) -> int:
        # Each new shape is compiled anew.
        return 1 << (count - 1).bit_length()

    def array(self, numbers: NDArray[Any]) -> Any:
        return self.functions.asarray(numbers)

    def sums(self, values: Any, groups: Indices, count: int) -> Any:
        return self.jax.ops.segment_sum(values, groups, count)

    def peaks(self, values: Any, groups: Indices, count: int) -> Any:
        return self.jax.ops.segment_max(self.jax.lax.stop_gradient(values), groups, count)


def _leaves(parameters: Any, depth: int = 8) -> Iterator[Any]:
    yield parameters
    parts = getattr(parameters, "__dict__", parameters)
    if depth and isinstance(parts, Mapping | list | tuple):
        for part in parts.values() if isinstance(parts, Mapping) else parts:
            yield from _leaves(part, depth - 1)


def framework_of(parameters: Any) -> NumPy:
    """That of the first of its arrays that is found, in a module, a container or an object."""
    torch, jax = sys.modules.get("torch"), sys.modules.get("jax")
    for leaf in _leaves(parameters):
        if torch and isinstance(leaf, torch.nn.Module):
            return Torch(next(leaf.parameters(), None))
        if torch and isinstance(leaf, torch.Tensor):
            return Torch(leaf)
        if jax and any(isinstance(own, jax.Array) for own in jax.tree_util.tree_leaves(leaf)):
            return Jax()
    return NumPy()
