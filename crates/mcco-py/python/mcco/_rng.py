"""The randomness of a sampler, and the check that its rows do not share any."""

import math
from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, DTypeLike, NDArray

from ._native import Noise

Array = NDArray[np.float64]
Shape = tuple[int, ...]

# Seeding a real one costs more than most samplers do, so that waits until a method needs it.
_UNUSED_BITS = np.random.PCG64(0)


class Rng(np.random.Generator):
    """The only source of randomness that a sampler may use.

    It is a `numpy.random.Generator`, so SciPy and pandas take it as `random_state`.
    `standard_normal` and `random` are its fastest methods. The guided estimator spreads those two
    evenly over a fan, and `normal`, `lognormal`, `uniform` and `exponential` with them.
    """

    def __init__(self, noise: Noise, rows: int = 1) -> None:
        super().__init__(_UNUSED_BITS)
        self._noise, self._rows = noise, rows
        # Whether some draw did not have the same count of numbers for every row.
        self._may_share = False

    @property
    def generator(self) -> np.random.Generator:
        """A plain generator on this stream."""
        self._may_share |= self._rows > 1
        return self._plain

    @property
    def bit_generator(self) -> np.random.BitGenerator:
        """The bits of that generator."""
        return self.generator.bit_generator

    _bit_generator = bit_generator

    @cached_property
    def _plain(self) -> np.random.Generator:
        return np.random.default_rng(self._noise.key())

    def __reduce__(self) -> Any:
        return self.generator.__reduce__()

    def standard_normal(
        self, size: Any = None, dtype: DTypeLike = np.float64, out: Any = None
    ) -> Any:
        """Standard normal numbers."""
        return self._fast("standard_normal", self._noise.normals, size, dtype, out)

    def random(self, size: Any = None, dtype: DTypeLike = np.float64, out: Any = None) -> Any:
        """Uniform numbers between 0 and 1."""
        return self._fast("random", self._noise.uniforms, size, dtype, out)

    def normal(self, loc: Any = 0.0, scale: Any = 1.0, size: Any = None) -> Any:
        """Normal numbers."""
        if not self._spreads(scale):
            return self._numpys("normal", loc, scale, size)
        return self._affine(self._noise.normals, loc, scale, size)

    def lognormal(self, mean: Any = 0.0, sigma: Any = 1.0, size: Any = None) -> Any:
        """Numbers whose logarithms are normal."""
        if not self._spreads(sigma):
            return self._numpys("lognormal", mean, sigma, size)
        return np.exp(self._affine(self._noise.normals, mean, sigma, size))

    def uniform(self, low: Any = 0.0, high: Any = 1.0, size: Any = None) -> Any:
        """Uniform numbers between `low` and `high`."""
        width = np.subtract(high, low)
        if not self._spreads(width):
            return self._numpys("uniform", low, high, size)
        return self._affine(self._noise.uniforms, low, width, size)

    def exponential(self, scale: Any = 1.0, size: Any = None) -> Any:
        """Exponential numbers with the mean `scale`."""
        if not self._spreads(scale):
            return self._numpys("exponential", scale, size)
        return self._affine(lambda count: -np.log(self._noise.uniforms(count)), 0.0, scale, size)

    def _spreads(self, scale: ArrayLike) -> bool:
        # Stored runs know a problem by NumPy's own draws, and NumPy has the words for a bad scale.
        return self._noise.is_spread() and not (np.asarray(scale) < 0).any()

    def _numpys(self, name: str, /, *arguments: Any, **keywords: Any) -> Any:
        numbers = getattr(self._plain, name)(*arguments, **keywords)
        is_even = isinstance(numbers, np.ndarray) and self._rows in numbers.shape
        self._may_share |= self._rows > 1 and not is_even
        return numbers

    def _fast(
        self, name: str, draw: Callable[[int], Array], size: Any, dtype: DTypeLike, out: Any
    ) -> Any:
        if out is not None or not (dtype is np.float64 or np.dtype(dtype) == np.float64):
            return self._numpys(name, size, dtype, out)
        return float(self._shaped(draw, ())) if size is None else self._shaped(draw, size)

    def _shaped(self, draw: Callable[[int], Array], size: int | Sequence[int]) -> Array:
        shape = (size,) if isinstance(size, int | np.integer) else tuple(size)
        if min(shape, default=0) < 0:
            raise ValueError(f"size is {size!r}, but must not be negative")
        self._may_share |= self._rows > 1 and self._rows not in shape
        return draw(math.prod(shape)).reshape(shape, order="F")

    def _affine(self, draw: Callable[[int], Array], shift: Any, scale: Any, size: Any) -> Any:
        numbers = self._shaped(draw, np.broadcast(shift, scale).shape if size is None else size)
        numbers *= np.asarray(scale)
        numbers += np.asarray(shift)
        return numbers if numbers.ndim else float(numbers)


def _forward(name: str) -> None:
    def method(self: Rng, /, *arguments: Any, **keywords: Any) -> Any:
        return self._numpys(name, *arguments, **keywords)

    method.__name__, method.__doc__ = name, getattr(np.random.Generator, name).__doc__
    setattr(Rng, name, method)


for _name in dir(np.random.Generator):
    if not _name.startswith("_") and _name not in vars(Rng):
        _forward(_name)

_CALLS, _ROWS = 24, 509
# With independent rows the statistic is a chi-square over its degrees of freedom, which exceeds
# this less than once in 10^12 times.
_SHARED = 5.0


def shares_noise(draw: Callable[[int, Rng], Array]) -> bool:
    """Whether the rows of one call move together from call to call, in level or in spread.

    `draw(rows, rng)` gives flat columns, from the same parents each time. This is Friedman's test,
    which goes by ranks and so holds for any law.
    """
    states = np.array([draw(_ROWS, Rng(Noise(call), _ROWS)) for call in range(_CALLS)])
    states = np.nan_to_num(states.reshape(_CALLS, -1, _ROWS)[:, :64], posinf=1e300, neginf=-1e300)
    for values in (states, np.abs(states - np.median(states, axis=0))):
        ranks = np.array([np.sign(call - values).sum(axis=0) for call in values])
        between, within = (ranks.sum(axis=2) ** 2).sum(axis=0), (ranks**2).sum(axis=(0, 2))
        if (between > _SHARED * within).any():
            return True
    return False
