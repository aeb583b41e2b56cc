import numpy as np
import pandas as pd
import pytest
from scipy import stats

import mcco


def mean_of(sample, integrand=lambda xi, v, x: xi, **keywords):
    stage = mcco.Stage(sample, integrand, **keywords)
    return mcco.estimate([stage], method="saa", trees=20_000, seed=1)


@pytest.mark.parametrize(
    "sample",
    [
        lambda xi, rng: xi + rng.normal(),
        lambda xi, rng: xi + rng.standard_normal(),
        lambda xi, rng: xi + rng.poisson(2),
        lambda xi, rng: rng.standard_normal(len(xi)) + 0.3 * rng.standard_normal(1),
        lambda xi, rng: rng.standard_normal(len(xi)) * rng.gamma(4),
        lambda xi, rng: xi + stats.norm.rvs(random_state=rng),
        lambda xi, rng: xi + rng.generator.normal(),
    ],
)
def test_a_draw_that_forgets_its_size_is_refused(sample):
    with pytest.raises(mcco.InputError, match="stage 1 shares a random number.*size"):
        mean_of(sample)


def test_a_draw_for_each_coordinate_is_not_one_for_each_row():
    with pytest.raises(mcco.InputError, match="size"):
        mean_of(lambda xi, rng: xi + rng.normal(size=3), lambda xi, v, x: xi[:, 0], state_dim=3)


def in_place(xi, rng):
    rng.standard_normal(out=xi)
    return xi + 1


def on_some_rows(xi, rng):
    chosen = rng.random(len(xi)) < 0.5
    xi[chosen] = rng.exponential(2, chosen.sum())
    return xi


@pytest.mark.parametrize(
    "sample",
    [
        lambda xi, rng: np.array([rng.normal(1) for _ in xi]),
        lambda xi, rng: np.array([2 * rng.random() for _ in xi]),
        lambda xi, rng: 2 * rng.random(len(xi), dtype=np.float32),
        lambda xi, rng: stats.gamma.rvs(1, size=len(xi), random_state=rng),
        lambda xi, rng: (
            pd.Series([0, 2]).sample(len(xi), replace=True, random_state=rng).to_numpy()
        ),
        lambda xi, rng: np.random.default_rng(rng.integers(2**63)).normal(1, size=len(xi)),
        lambda xi, rng: np.random.Generator(rng.bit_generator).normal(1, size=[len(xi)]),
        in_place,
        on_some_rows,
    ],
)
def test_sound_samplers_run_and_repeat(sample):
    result = mean_of(sample)
    assert abs(result.value - 1) < 4 * result.std_error and result.value == mean_of(sample).value


def test_masked_entries_are_refused_and_misaligned_ones_are_read():
    def normal(xi, rng):
        return rng.standard_normal(len(xi))

    def misaligned(xi, v, x):
        return np.frombuffer(b"\0" + xi.tobytes(), offset=1)

    with pytest.raises(mcco.InputError, match="integrand of stage 1 .* masked"):
        mean_of(normal, lambda xi, v, x: np.ma.log(xi))
    expected = mean_of(normal).value
    assert mean_of(normal, misaligned).value == expected
    assert mean_of(normal, lambda xi, v, x: np.ma.array(xi)).value == expected
