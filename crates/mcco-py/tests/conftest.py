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
