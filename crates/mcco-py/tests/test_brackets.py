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
