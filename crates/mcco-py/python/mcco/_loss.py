"""A nest as a loss that PyTorch or JAX differentiates."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ._frameworks import Indices, NumPy, framework_of
from ._native import InputError, Noise, NumericalError
from ._rng import Array
from ._stages import Adapter, Stage

_RATE = 0.625
_MAX_LEVEL = 10
# A stage that may not have levels has this many children.
_PLAIN_CHILDREN = 32
_MOST_NODES = 10**8


@dataclass(frozen=True)
class _Blocks:
    """The blocks of children at whose means a stage's integrand is taken."""

    # For each block
    nodes: Indices
    weights: Array
    sizes: Indices
    # For each place of a child in a block
    children: Indices
    owners: Indices


@dataclass(frozen=True)
class _Rule:
    base: int
    chances: Array
    is_coupled: bool

    def draw(self, count: int, noise: Noise) -> Indices:
        """A level for each node."""
        return np.searchsorted(np.cumsum(self.chances[:-1]), noise.uniforms(count))

    def blocks(self, levels: Indices) -> _Blocks:
        """Each level's difference is its blocks' mean, less that of their halves."""
        reach = np.cumsum(self.chances[::-1])[::-1]

        def factor(level: int) -> Array:
            is_used = levels >= level if self.is_coupled else levels == level
            chances = reach if self.is_coupled else self.chances
            return np.asarray(is_used / chances[min(level, len(chances) - 1)])

        counts = self.base << levels
        firsts, parts = np.cumsum(counts) - counts, []
        for level in range(levels.max() + 1):
            weights = (factor(level) - factor(level + 1)) * (levels >= level)
            each = np.where(weights != 0, 1 << np.maximum(levels - level, 0), 0)
            nodes, size = np.repeat(np.arange(len(levels)), each), self.base << level
            starts = firsts[nodes] + size * _within(each)
            parts.append((nodes, weights[nodes] / each[nodes], np.full(len(nodes), size), starts))
        nodes, weights, sizes, starts = map(np.concatenate, zip(*parts, strict=True))
        owners = np.repeat(np.arange(len(sizes)), sizes)
        return _Blocks(nodes, weights, sizes, starts[owners] + _within(sizes), owners)


def _within(counts: Indices) -> Indices:
    """0, 1, … for each of some runs of these lengths."""
    return np.arange(counts.sum()) - np.repeat(np.cumsum(counts) - counts, counts)


def _each(name: str, given: ArrayLike | None, defaults: Sequence[float]) -> list[float]:
    try:
        values = np.asarray(defaults if given is None else given, float)
        return [float(own) for own in np.broadcast_to(values, len(defaults))]
    except (TypeError, ValueError):
        allowed = f"one number, or one for each of the {len(defaults)} stages but the last"
        raise InputError(f"{name} is {given!r}, but must be {allowed}") from None


def _whole(name: str, number: Any, least: int, most: int) -> int:
    is_number = isinstance(number, int | float | np.integer | np.floating)
    if not (is_number and least <= number <= most and number == int(number)):
        raise InputError(f"{name} is {number!r}, but must be a whole number from {least} to {most}")
    return int(number)


def _rule(rate: float, max_level: float, base: float, is_coupled: bool) -> _Rule:
    least = 0.5 if max_level == math.inf else 0
    if not least < rate < 1:
        raise InputError(f"rate is {rate}, but must be strictly between {least} and 1")
    top = 40 if max_level == math.inf else _whole("max_level", max_level, 0, 40)
    weights = (1 - rate) ** np.arange(top + 1)
    return _Rule(_whole("branching", base, 1, 2**20), weights / weights.sum(), is_coupled)


def loss(
    stages: Sequence[Stage],
    trees: int = 256,
    *,
    method: str = "coupled",
    rate: ArrayLike | None = None,
    max_level: ArrayLike | None = None,
    branching: ArrayLike | None = None,
) -> Callable[..., Any]:
    """The multilevel estimate of F, as a function `loss(parameters, seed=…)` for a training loop.

    Samplers are in NumPy. Integrands are in PyTorch or JAX, whichever `parameters` holds, and get
    it as their `x`. Each seed gives another forest, so pass the number of the step.

    Args:
        stages: The stages, outermost first. Their Jacobians are not used.
        trees: The size of a batch.
        method: "coupled", or the paper's "mlmc", which is noisier but takes fewer rows.
        rate: The level rates, 0.625 by default. Here and below, one value serves all stages.
        max_level: The truncation points, 10 by default. The bias is that of `branching` times
            2^max_level children, and `math.inf` leaves none.
        branching: The children at level 0, 1 by default. After a stage that needs a `plain_mean`,
            the default is 32 and no other level.
    """
    if not (
        isinstance(stages, Sequence) and stages and all(isinstance(own, Stage) for own in stages)
    ):
        raise InputError(f"stages is {stages!r}, but must be a list of mcco.Stage")
    if method not in ("coupled", "mlmc"):
        raise InputError(f'method is {method!r}, but must be "coupled" or "mlmc"')
    count, adapter = _whole("trees", trees, 1, _MOST_NODES), Adapter(list(stages))
    is_plain = [False, *(stage.plain_mean for stage in stages)][: len(stages) - 1]
    terms = zip(
        _each("rate", rate, [_RATE for _ in is_plain]),
        _each("max_level", max_level, [0 if own else _MAX_LEVEL for own in is_plain]),
        _each("branching", branching, [_PLAIN_CHILDREN if own else 1 for own in is_plain]),
        strict=True,
    )
    rules = [_rule(*own, method == "coupled") for own in terms]

    def estimate(parameters: Any, *, seed: int) -> Any:
        seed = seed.item() if hasattr(seed, "item") else seed
        forest = _grow(adapter, rules, count, Noise(_whole("seed", seed, 0, 2**64 - 1)))
        return _Evaluation(adapter, framework_of(parameters), parameters).mean(*forest)

    if stages[0].value_dim is not None:
        raise InputError("the first stage has a value_dim, but a loss must be one number")
    return estimate


def _grow(
    adapter: Adapter, rules: Sequence[_Rule], trees: int, noise: Noise
) -> tuple[list[Array], list[_Blocks]]:
    """The states of each stage, and the blocks of each but the last."""
    parents, states, blocks = np.zeros((trees, 0)), [], []
    for stage, shape in enumerate(adapter.states):
        drawn = adapter.sample(stage, len(parents), parents.ravel("F"), noise)
        if not np.isfinite(drawn).all():
            raise NumericalError(f"sample of stage {stage + 1} gave a number that is not finite")
        states.append(drawn.reshape((len(parents), *shape), order="F"))
        for rule in rules[stage : stage + 1]:
            levels = rule.draw(len(parents), noise)
            if (children := (rule.base * 2.0**levels).sum()) > _MOST_NODES:
                advice = "Lower trees, max_level or branching, or raise rate"
                raise InputError(f"stage {stage + 2} would have {children:.1e} nodes. {advice}")
            blocks.append(rule.blocks(levels))
            parents = np.repeat(states[-1], rule.base << levels, axis=0)
    return states, blocks


class _Evaluation:
    """The way up a forest. Rows of padding copy the first, so they are valid, and weigh nothing."""

    def __init__(self, adapter: Adapter, framework: NumPy, parameters: Any) -> None:
        self.adapter, self.framework, self.parameters = adapter, framework, parameters

    def mean(self, states: Sequence[Array], blocks: Sequence[_Blocks]) -> Any:
        leaves = self._pad(np.arange(len(states[-1])))
        inner = self.framework.array(np.zeros(len(leaves)))
        values = self._integrand(len(blocks), states[-1][leaves], inner)
        for stage, own in reversed(list(enumerate(blocks))):
            inner = self._summaries(values, own, self.adapter.stages[stage].log_mean_exp)
            values = self._integrand(stage, states[stage][self._pad(own.nodes)], inner)
            values = self._sums(values, own.weights, own.nodes, len(states[stage]))
        trees = len(states[0])
        return self._sums(values, np.full(trees, 1 / trees), np.zeros(trees, np.intp), 1)[0]

    def _pad(self, entries: NDArray[Any], filler: float | None = None) -> NDArray[Any]:
        extra = self.framework.padded(len(entries)) - len(entries)
        return np.append(entries, np.full(extra, entries[0] if filler is None else filler))

    def _take(self, values: Any, rows: Indices) -> Any:
        return values[self.framework.array(self._pad(rows))]

    def _sums(self, values: Any, weights: Array, groups: Indices, count: int) -> Any:
        column = self._pad(weights, 0.0).reshape(-1, *[1] * (values.ndim - 1))
        weighted = values * self.framework.array(column)
        return self.framework.sums(weighted, self._pad(groups), self.framework.padded(count))

    def _summaries(self, values: Any, blocks: _Blocks, are_logarithms: bool) -> Any:
        count, shares = len(blocks.sizes), 1 / blocks.sizes[blocks.owners]
        members, rows = self._take(values, blocks.children), np.arange(count)
        if not are_logarithms:
            return self._take(self._sums(members, shares, blocks.owners, count), rows)
        functions, owners = self.framework.functions, self._pad(blocks.owners)
        peaks = self.framework.peaks(members, owners, self.framework.padded(count))
        scaled = functions.exp(members - self._take(peaks, blocks.owners))
        means = self._take(self._sums(scaled, shares, blocks.owners, count), rows)
        return functions.log(means) + self._take(peaks, rows)

    def _integrand(self, stage: int, states: Array, inner: Any) -> Any:
        integrand = self.adapter.stages[stage].integrand
        values: Any = integrand(self.framework.array(states), inner, self.parameters)
        wanted, found = (len(states), *self.adapter.values[stage]), tuple(np.shape(values))
        if found != wanted:
            raise InputError(
                f"integrand of stage {stage + 1} returned values of shape {found}, "
                f"but must return the shape {wanted}"
            )
        return values
