import signal

import numpy as np
import pytest

import mcco


@pytest.fixture
def sine_chain():
    def walk(xi, rng):
        return xi + rng.standard_normal(xi.shape)

    return [
        mcco.Stage(lambda xi, rng: walk(xi + np.pi / 2, rng), lambda xi, v, x: np.sin(xi + v)),
        mcco.Stage(walk, lambda xi, v, x: np.sin(xi - v)),
        mcco.Stage(walk, lambda xi, v, x: xi),
    ]


@pytest.fixture
def default_signals():
    """A background job starts with SIGINT ignored, and one under nohup with SIGHUP."""
    wanted = {signal.SIGINT: signal.default_int_handler, signal.SIGHUP: signal.SIG_DFL}
    before = {number: signal.signal(number, handler) for number, handler in wanted.items()}
    yield
    for number, handler in before.items():
        signal.signal(number, handler)
