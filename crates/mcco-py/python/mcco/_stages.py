"""Stages written as NumPy functions, and the checks on what they return."""

import math
from collections.abc import Callable, Sequence
from dataclasses import KW_ONLY, dataclass

import numpy as np
from numpy.typing import ArrayLike

from ._native import InputError, Noise
from ._rng import Array, Rng, Shape, shares_noise

Function = Callable[[Array, Array, Array], ArrayLike]


@dataclass(frozen=True)
class Stage:
    """One stage of a nest. Its functions take and return arrays with one row for each of n nodes.

    Attributes:
        sample: `sample(parents, rng)` draws a state for each parent. The first stage gets zeros in
            the shape of its own states.
        integrand: `integrand(states, inner, x)` is f_t. The last stage gets zeros as `inner`.
        jacobian: Its derivative in `inner`, from the same arguments. The shape is that of the value
            followed by the inner value's dimension. Finite differences stand in without it.
        decision_jacobian: Likewise in the decision x, with a last axis of the length of x.
        state_dim: States have the shape (n, state_dim), or (n,) if this is None.
        value_dim: Values have the shape (n, value_dim), or (n,) if this is None.
        smooth: Whether the integrand is smooth in `inner`, which selects the paper's default rate.
        plain_mean: Whether it is defined only on plain averages of the next stage, like a log.
        log_mean_exp: Whether the next stage returns logarithms, so that `inner` is the log of the
            mean of their exponentials. It cannot underflow.
        convex: Whether it is convex in `inner`. If all stages are, or all are concave, and all are
            nondecreasing, the estimate gets a proven bracket. A false claim is refused.
        concave: Whether it is concave in `inner`. A linear integrand is both.
        nondecreasing: Whether it never falls as an entry of `inner` rises.
    """

    sample: Callable[[Array, Rng], ArrayLike]
    integrand: Function
    jacobian: Function | None = None
    _: KW_ONLY
    decision_jacobian: Function | None = None
    state_dim: int | None = None
    value_dim: int | None = None
    smooth: bool = False
    plain_mean: bool = False
    log_mean_exp: bool = False
    convex: bool = False
    concave: bool = False
    nondecreasing: bool = False

    def __post_init__(self) -> None:
        for name in ("sample", "integrand", "jacobian", "decision_jacobian"):
            function = getattr(self, name)
            if not (callable(function) or (function is None and "jacobian" in name)):
                raise InputError(f"{name} is {function!r}, but must be a function")
        for name in ("state_dim", "value_dim"):
            dim = getattr(self, name)
            if not (dim is None or (isinstance(dim, int | np.integer) and dim > 0)):
                raise InputError(f"{name} is {dim!r}, but must be None or a whole number above 0")


def _axis(dim: int | None) -> Shape:
    return () if dim is None else (int(dim),)


class Adapter:
    """Between the engine's flat columns and the users' arrays."""

    def __init__(
        self, stages: Sequence[Stage], constraints: Callable[[Array], Array] | None = None
    ) -> None:
        self.stages, self.constraints = stages, constraints
        self.states = [_axis(stage.state_dim) for stage in stages]
        self.values = [_axis(stage.value_dim) for stage in stages] + [()]
        self._independent: set[int] = set()

    def describe(self) -> list[dict[str, object]]:
        return [
            {
                "state_dim": math.prod(state),
                "value_dim": math.prod(value),
                "smooth": bool(stage.smooth),
                "plain_mean": bool(stage.plain_mean),
                "log_mean_exp": bool(stage.log_mean_exp),
                "convex": bool(stage.convex),
                "concave": bool(stage.concave),
                "nondecreasing": bool(stage.nondecreasing),
                "jacobian": stage.jacobian is not None,
                "decision_jacobian": stage.decision_jacobian is not None,
            }
            for stage, state, value in zip(self.stages, self.states, self.values, strict=False)
        ]

    def sample(self, stage: int, rows: int, parents: Array, noise: Noise) -> Array:
        parents = _unflatten(parents, (rows, *self.states[max(stage - 1, 0)]))
        sampler, rng = self.stages[stage].sample, Rng(noise, rows)
        is_checked = id(sampler) in self._independent
        # A sampler may change its argument, which the check still needs.
        drawn = sampler(parents if is_checked else parents.copy("F"), rng)
        states = _flatten(drawn, (rows, *self.states[stage]), "sample", stage)
        if rng._may_share and not is_checked:
            self._check_independence(stage, parents)
        return states

    def _check_independence(self, stage: int, parents: Array) -> None:
        sampler = self.stages[stage].sample

        def draw(rows: int, rng: Rng) -> Array:
            states = sampler(parents[np.arange(rows) % len(parents)], rng)
            return _flatten(states, (rows, *self.states[stage]), "sample", stage)

        if shares_noise(draw):
            raise InputError(
                f"sample of stage {stage + 1} shares a random number among its rows, but each "
                "needs its own. Give every draw a size, as in rng.normal(size=len(parents))"
            )
        self._independent.add(id(sampler))

    def integrand(self, stage: int, rows: int, states: Array, inner: Array, x: Array) -> Array:
        return self._call("integrand", (), stage, rows, states, inner, x)

    def jacobian(self, stage: int, rows: int, states: Array, inner: Array, x: Array) -> Array:
        return self._call("jacobian", self.values[stage + 1], stage, rows, states, inner, x)

    def decision_jacobian(
        self, stage: int, rows: int, states: Array, inner: Array, x: Array
    ) -> Array:
        return self._call("decision_jacobian", x.shape, stage, rows, states, inner, x)

    def _call(
        self,
        name: str,
        last_axis: Shape,
        stage: int,
        rows: int,
        states: Array,
        inner: Array,
        x: Array,
    ) -> Array:
        states = _unflatten(states, (rows, *self.states[stage]))
        inner = _unflatten(inner, (rows, *self.values[stage + 1]))
        result = getattr(self.stages[stage], name)(states, inner, x)
        return _flatten(result, (rows, *self.values[stage], *last_axis), name, stage)


def _unflatten(columns: Array, shape: Shape) -> Array:
    return columns.reshape(shape, order="F") if columns.size else np.zeros(shape, order="F")


def _flatten(result: ArrayLike, shape: Shape, name: str, stage: int) -> Array:
    if isinstance(result, np.ma.MaskedArray) and np.ma.is_masked(result):
        raise InputError(
            f"{name} of stage {stage + 1} returned an array with {np.sum(result.mask)} masked "
            "entries, but every entry needs a value. Say which with its method filled"
        )
    array = np.asarray(result)
    if array.shape != shape or array.dtype.kind not in "fiub":
        raise InputError(
            f"{name} of stage {stage + 1} returned {array.dtype} values of shape {array.shape}, "
            f"but must return real numbers of shape {shape}"
        )
    flat = array.astype(np.float64, copy=False).reshape(shape[0], -1).ravel(order="F")
    # A view of a byte buffer or of a packed record may be misaligned, which Rust cannot read.
    return flat if flat.flags.aligned else flat.copy()
