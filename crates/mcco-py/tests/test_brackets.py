import dataclasses

import numpy as np
import pytest

import mcco


def best_of(draws, sample=lambda xi, rng: rng.random(len(xi)), **shape):
    return [mcco.Stage(sample, lambda xi, later, x: np.maximum(xi, later), **shape)] * draws


def moser(draws):
    return 0.0 if draws == 0 else (1 + moser(draws - 1) ** 2) / 2


def test_declared_stages_get_a_bracket_and_others_an_estimate():
    proven = mcco.estimate(best_of(20, convex=True, nondecreasing=True), 2e-4)
    bracket = proven.bracket
    assert bracket["lower"] - 4 * bracket["lower_std_error"] <= moser(20)
    assert bracket["upper"] + 4 * bracket["upper_std_error"] >= moser(20)
    estimated = mcco.estimate(best_of(20), 2e-4)
    assert estimated.bracket is None and abs(estimated.value - moser(20)) < 8e-4
    assert proven.status == estimated.status == "converged"


def test_a_false_declaration_is_refused():
    with pytest.raises(mcco.InputError, match="stage 4 is declared concave, but"):
        mcco.estimate(best_of(5, concave=True, nondecreasing=True))


@pytest.mark.parametrize(
    ("sample", "mean"),
    [
        (lambda xi, rng: rng.normal(xi + 1, 2), 1),
        (lambda xi, rng: rng.lognormal(0, 0.5, size=xi.shape), np.exp(0.125)),
        (lambda xi, rng: rng.uniform(1, 4, len(xi)) ** 2, 7),
        (lambda xi, rng: rng.exponential(xi + 3), 3),
        (lambda xi, rng: np.array([rng.normal() * rng.uniform() + 1 for _ in xi]), 1),
    ],
)
def test_fans_spread_numpys_draws_and_keep_their_law(sample, mean):
    def run(fan):
        stage = mcco.Stage(sample, lambda xi, v, x: xi)
        return mcco.estimate([stage], method="guided", trees=512, fan=fan)

    fanned = run(64)
    assert abs(fanned.value - mean) < 4 * fanned.std_error + 1e-12
    assert fanned.std_error < run(1).std_error / 16


def test_diagnose_tabulates_the_rungs_of_a_long_problem():
    stages = [dataclasses.replace(stage, convex=True) for stage in best_of(12)]
    rows = mcco.diagnose(stages, 1e-4).table()
    assert sum(row["chosen"] for row in rows) == 1 and not any(row["proven"] for row in rows)


def test_a_swing_option_without_jacobians_is_guided():
    dt = 1 / 30

    def grow(price, rng):
        return price * rng.lognormal(0.04 * dt, 0.2 * dt**0.5, len(price))

    def swing(price, inner, x):
        wait = np.exp(-0.06 * dt) * inner.reshape(len(price), -1) * np.ones(5)
        return np.maximum(wait, (40 - price)[:, None] + np.pad(wait[:, :-1], ((0, 0), (1, 0))))

    today = mcco.Stage(lambda zeros, rng: zeros + 36, lambda s, v, x: np.exp(-0.06 * dt) * v[:, -1])
    result = mcco.estimate([today] + [mcco.Stage(grow, swing, value_dim=5)] * 30, 0.05)
    assert result.status == "converged" and abs(result.value - 21.98085) < 0.2


def test_a_log_mean_exp_stage_takes_logarithms_of_any_size():
    def walk(xi, rng):
        return xi + rng.standard_normal(len(xi))

    # log E exp(Z + Z' - 10000 | Z) = Z + 1/2 - 10000.
    outer = mcco.Stage(walk, lambda z, log_mean, x: log_mean - z + 10000, log_mean_exp=True)
    result = mcco.estimate([outer, mcco.Stage(walk, lambda total, _, x: total - 10000)], 0.005)
    assert result.status == "converged" and abs(result.value - 0.5) < 0.02
