"""QuantEcon's DiscreteDP on `lost-sales`. `cargo xtask bench` reads the JSON that it prints."""

import json
import time
import warnings

import numpy as np
from quantecon.markov import DiscreteDP, backward_induction
from scipy import sparse, stats

# Stock beyond the last level is thrown away, which a good policy never needs.
LEVELS, ORDERS, DAYS, RATE, LOST = 40, 16, 20, 5, 9
DELAYS = (2, 3, 4, 5)


def solve(delay: int) -> float:
    """The least cost. A state is the stock on offer and the later orders, the newest highest."""
    demands = np.arange(20)
    chances = stats.poisson.pmf(demands, RATE)
    chances /= chances.sum()
    pipelines = ORDERS ** (delay - 2)
    states, orders = np.divmod(np.arange(LEVELS * pipelines * ORDERS, dtype=np.int32), ORDERS)
    pipeline, offered = np.divmod(states, LEVELS)
    later, arriving = np.divmod(pipeline + orders * pipelines, ORDERS)
    surplus = np.arange(LEVELS, dtype=np.int32)[:, None] - demands.astype(np.int32)
    costs = np.maximum(surplus, -LOST * surplus) @ chances
    stocks = np.minimum(np.maximum(surplus, 0)[offered] + arriving[:, None], LEVELS - 1)
    targets = (stocks + LEVELS * later[:, None]).ravel()
    starts = np.arange(len(states) + 1) * len(demands)
    moves = sparse.csr_matrix((np.tile(chances, len(states)), targets, starts))
    problem = DiscreteDP(-costs[offered], moves, 1, states, orders)
    start = RATE + LEVELS * sum(RATE * ORDERS**place for place in range(delay - 2))
    # What arrives on the first days was ordered before the start.
    first = start * ORDERS + RATE
    later_days = backward_induction(problem, DAYS - 1)[0][0]
    return float(costs[offered[first]] - (moves[first] @ later_days)[0])


def timed(delay: int) -> tuple[int, float, float]:
    started = time.perf_counter()
    return delay, solve(delay), time.perf_counter() - started


if __name__ == "__main__":
    warnings.filterwarnings("ignore", "infinite horizon")
    solve(2)
    print(json.dumps([timed(delay) for delay in DELAYS]))
