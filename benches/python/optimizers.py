"""`optimize` beside SciPy with gradients by hand. `cargo xtask bench` reads the JSON it prints.

SciPy gets the sample on which its value has the same tolerance, and must draw it too.
"""

import json
import time
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import optimize

import mcco

Array = NDArray[np.float64]
# The loss on each row of a sample, and its mean gradient
Loss = Callable[[Array, Array], tuple[Array, Array]]
TOLERANCE = 0.001
SEEDS = range(7)
COST, PRICE = np.array([2.0, 5, 3]), np.array([5.0, 9, 8])


def newsvendor(x: Array, demand: Array) -> tuple[Array, Array]:
    return 2 * x - 5 * np.minimum(x, demand), 2 - 5 * np.mean(demand > x, keepdims=True)


def budget(x: Array, demand: Array) -> tuple[Array, Array]:
    return COST @ x - PRICE @ np.minimum(x[:, None], demand), COST - PRICE * (
        demand > x[:, None]
    ).mean(1)


def shortfall(x: Array, gains: Array) -> tuple[Array, Array]:
    excess = -x[:3] @ gains - x[3]
    tail = (excess > 0) / 0.05
    return x[3] + tail * excess, np.append(-gains @ tail / len(tail), 1 - tail.mean())


def gains(rng: np.random.Generator, count: int) -> Array:
    root = np.linalg.cholesky([[100, 20, 10], [20, 225, 120], [10, 120, 625]])
    return np.asarray(np.array([[4], [7], [11]]) + root @ rng.standard_normal((3, count)))


def compare(
    name: str, draw: Callable[[np.random.Generator, int], Array], loss: Loss, **search: Any
) -> list[object]:
    def ours(seed: int) -> mcco.Optimum:
        folder = "crates/mcco-apps/problems" if name == "budget" else "benches/problems/decisions"
        path = f"{folder}/{name}.toml"
        return mcco.optimize(path, f"{TOLERANCE:%}", seed=seed, threads=1)

    losses, _ = loss(ours(0).x, draw(np.random.default_rng(0), 100_000))
    count = int(np.var(losses) / (TOLERANCE * np.mean(losses)) ** 2)

    def theirs(seed: int) -> object:
        sample = draw(np.random.default_rng(seed), count)

        def mean(x: Array) -> tuple[float, Array]:
            values, gradient = loss(x, sample)
            return float(values.mean()), gradient

        # It may stop once a step gains a hundredth of the tolerance.
        gain = TOLERANCE / 100 * (abs(np.mean(losses)) if search["method"] == "SLSQP" else 1)
        return optimize.minimize(mean, jac=True, options={"ftol": gain}, **search)

    def seconds(run: Callable[[int], object], seed: int) -> float:
        started = time.perf_counter()
        run(seed)
        return time.perf_counter() - started

    times = np.median([[seconds(ours, seed), seconds(theirs, seed)] for seed in SEEDS], axis=0)
    return [name, search["method"], count, *times.tolist()]


if __name__ == "__main__":
    rows = [
        compare(
            "newsvendor",
            lambda rng, count: rng.normal(100, 20, count),
            newsvendor,
            x0=[50],
            method="L-BFGS-B",
            bounds=[(0, 1e6)],
        ),
        compare(
            "budget",
            lambda rng, count: rng.normal([[100], [60], [40]], [[20], [15], [12]], (3, count)),
            budget,
            x0=[10, 10, 10],
            method="SLSQP",
            bounds=[(0, None)] * 3,
            constraints=optimize.LinearConstraint(COST, ub=500),
        ),
        compare(
            "least-shortfall",
            gains,
            shortfall,
            x0=[0.2, 0.3, 0.5, 0],
            method="SLSQP",
            bounds=[(0, None)] * 3 + [(None, None)],
            constraints=optimize.LinearConstraint([1, 1, 1, 0], 1, 1),
        ),
    ]
    print(json.dumps(rows))
