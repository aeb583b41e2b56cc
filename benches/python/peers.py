"""The measurements that need Python. `cargo xtask bench` runs this, and reads the JSON it prints.

The one argument is the path of the `mcco` program.
"""

import json
import math
import random
import subprocess
import sys
import time
import warnings
from collections.abc import Callable
from concurrent.futures import Executor, Future
from typing import Any

import numpy as np
import QuantLib as ql
from distributed import Client, LocalCluster
from numpy.typing import NDArray

import mcco

Array = NDArray[np.float64]
PLAN: dict[str, Any] = {"method": "mlmc", "rate": 0.59, "max_level": 9}
DISCOUNT = math.exp(-0.05)


def least_seconds(work: Callable[[], object], repeats: int = 3) -> float:
    def once() -> float:
        start = time.perf_counter()
        work()
        return time.perf_counter() - start

    return min(once() for _ in range(repeats))


def grow(prices: Array, rng: Any) -> Array:
    grown: Array = prices * np.exp(0.03 + 0.2 * rng.standard_normal(prices.shape))
    return grown


def exercise(prices: Array, inner: Array, x: Array) -> Array:
    value: Array = np.maximum(np.maximum(100 - prices.mean(axis=1), 0), DISCOUNT * inner)
    return value


STAGES = [mcco.Stage(lambda zeros, rng: zeros + 100, exercise, state_dim=5)]
STAGES += [mcco.Stage(grow, exercise, state_dim=5)] * 3


def recursive(trees: int) -> float:
    """The paper's estimator, calling the same functions once per node."""
    rng, nothing = np.random.default_rng(0), np.zeros(1)
    weights = [0.41**level for level in range(10)]

    def value(stage: int, prices: Array) -> Array:
        if stage == 3:
            return exercise(prices, nothing, nothing)
        level = random.choices(range(10), weights)[0]
        children = [value(stage + 1, grow(prices, rng)) for _ in range(2**level)]

        def at_mean(values: list[Array]) -> Array:
            return exercise(prices, sum(values[1:], values[0]) / len(values), nothing)

        coarse = (at_mean(children[::2]) + at_mean(children[1::2])) / 2 if level else nothing
        return (at_mean(children) - coarse) * (sum(weights) / weights[level])

    random.seed(0)
    return sum(float(value(0, np.full((1, 5), 100.0))[0]) for _ in range(trees)) / trees


def quantlib() -> dict[str, float]:
    today, days = ql.Date(1, 1, 2025), ql.Actual365Fixed()
    ql.Settings.instance().evaluationDate = today
    process = ql.BlackScholesProcess(
        ql.QuoteHandle(ql.SimpleQuote(100.0)),
        ql.YieldTermStructureHandle(ql.FlatForward(today, 0.05, days)),
        ql.BlackVolTermStructureHandle(ql.BlackConstantVol(today, ql.NullCalendar(), 0.2, days)),
    )
    basket = ql.StochasticProcessArray([process] * 5, np.eye(5).tolist())
    payoff = ql.AverageBasketPayoff(ql.PlainVanillaPayoff(ql.Option.Put, 100.0), 5)
    option = ql.BasketOption(payoff, ql.BermudanExercise([today + 365 * k for k in (1, 2, 3)]))
    option.setPricingEngine(
        ql.MCAmericanBasketEngine(
            basket,
            "pseudorandom",
            timeSteps=3,
            antitheticVariate=True,
            requiredTolerance=0.002,
            seed=1,
            nCalibrationSamples=50_000,
        )
    )
    return {"seconds": least_seconds(option.NPV, 1), "value": option.NPV()}


class Recorder(Executor):
    """Runs tasks at once, and keeps them."""

    def __init__(self) -> None:
        self.calls: list[tuple[Any, ...]] = []

    def submit(self, function: Any, /, *arguments: Any, **_: Any) -> Future[Any]:
        self.calls.append((function, *arguments))
        future: Future[Any] = Future()
        future.set_result(function(*arguments))
        return future


def shard_overhead() -> dict[str, float]:
    """A task of one tree is all overhead: alone for its round trip, and in bulk for its rate."""
    recorder = Recorder()
    mcco.estimate(mcco.example("basket-put"), trees=1, executor=recorder, **PLAN)
    call = recorder.calls[0]
    local: Any = LocalCluster
    connect: Any = Client
    cluster = local(n_workers=1, threads_per_worker=1, host="127.0.0.1", dashboard_address=None)
    with cluster, connect(cluster) as client:
        alone = least_seconds(
            lambda: [client.submit(*call, pure=False).result() for _ in range(50)]
        )
        bulk = least_seconds(
            lambda: [f.result() for f in [client.submit(*call, pure=False) for _ in range(300)]]
        )
    return {"round_trip": alone / 50, "per_task": bulk / 300, "bytes": len(call[0](*call[1:]))}


def main(program: str) -> None:
    warnings.simplefilter("ignore", RuntimeWarning)
    path = "crates/mcco-apps/problems/basket-put.toml"
    line = f"estimate {path} --method mlmc --rate 0.59 --max-level 9 --trees 2e6 --threads 1"
    in_turn = [
        (
            least_seconds(lambda: mcco.estimate(path, trees=2e6, threads=1, **PLAN), 1),
            least_seconds(lambda: subprocess.check_output([program, *line.split()]), 1),
        )
        for _ in range(4)
    ]
    figures = {
        "recursive_per_tree": least_seconds(lambda: recursive(4000), 2) / 4000,
        "callbacks_per_tree": least_seconds(lambda: mcco.estimate(STAGES, trees=3e5, **PLAN)) / 3e5,
        "built_in": min(python for python, _ in in_turn),
        "command_line": min(command for _, command in in_turn),
        "quantlib": quantlib(),
        "shard": shard_overhead(),
    }
    print(json.dumps(figures))


if __name__ == "__main__":
    main(sys.argv[1])
