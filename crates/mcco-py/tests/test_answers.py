import pickle
from concurrent.futures import ProcessPoolExecutor

import numpy as np
import pytest

import mcco


def test_sensitivities_are_arrays_and_the_same_on_workers():
    option = mcco.example("max-call-2")
    result = mcco.sensitivity(option, "2%", wrt=["spot", "strike"])
    assert result.sensitivities["spot"].value == pytest.approx([0.3344] * 2, rel=0.1)
    assert result.sensitivities["spot"].interval.shape == (2, 2) and len(result.table()) == 3
    with ProcessPoolExecutor(2) as pool:
        remote = mcco.sensitivity(option, "2%", wrt="spot,strike", executor=pool)
    assert remote.to_dict()["sensitivities"] == result.to_dict()["sensitivities"]


def test_risk_takes_python_stages_and_is_the_same_on_workers():
    def walk(xi, rng):
        return xi + rng.standard_normal(xi.shape)

    loss = [mcco.Stage(walk, lambda xi, inner, x: inner), mcco.Stage(walk, lambda xi, i, x: xi)]
    result = mcco.risk(loss, 0.02, level=0.975)
    assert abs(result.value_at_risk.value - 1.959964) < 0.08 and result.probability is None
    assert abs(result.expected_shortfall.value - 2.337803) < 0.08 and len(result.table()) == 2
    with ProcessPoolExecutor(2) as pool:
        assert mcco.risk(loss, 0.02, level=0.975, executor=pool).table() == result.table()
    assert pickle.loads(pickle.dumps(result)).table() == result.table()


def test_a_rule_is_called_on_arrays_and_survives_pickling():
    put = mcco.example("put-fifty-dates")
    policy = mcco.policy(put)
    rule, prices = pickle.loads(pickle.dumps(policy.rule)), np.linspace(30, 40, 5000)
    exercise, wait = rule(prices, stage=26).T
    assert np.array_equal(rule(prices, 26), policy.rule(prices, 26))
    assert prices[exercise > wait].max() == pytest.approx(
        policy.table()[24]["exercise_to"], rel=0.01
    )
    assert wait[-1] == pytest.approx(mcco.action(put, 40, 0.002, stage=26).values[1], abs=0.02)
    for bad in [lambda: rule(prices, 52), lambda: rule([[1, 2]], 2), lambda: rule([np.nan], 2)]:
        with pytest.raises(mcco.InputError):
            bad()


def test_the_rule_of_python_stages_pickles_without_them():
    stage = mcco.Stage(
        lambda xi, rng: rng.random(xi.shape),
        lambda xi, inner, x: xi if inner is None else np.maximum(xi, inner),
    )
    result = mcco.estimate([stage] * 3, 0.002, method="guided")
    assert pickle.loads(pickle.dumps(result)).rule([0.2, 0.9], stage=2) == pytest.approx(
        0.5, abs=0.02
    )


def test_a_ladder_a_profile_and_a_gamma_are_the_same_on_workers():
    put, few = mcco.example("american-put"), {"dates": 4}
    runs = [
        lambda **more: mcco.estimate(put, 0.005, set=few, over={"strike": [36, 44]}, **more),
        lambda **more: mcco.profile(put, "2%", set=few, **more),
        lambda **more: mcco.sensitivity(put, "3%", set=few, wrt="spot:spot", **more),
    ]
    with ProcessPoolExecutor(2) as pool:
        ladder, profile, gamma = tables = [run().table() for run in runs]
        assert [run(executor=pool).table() for run in runs] == tables
    assert [row["strike"] for row in ladder] == [36, 44] and ladder[0]["value"] < ladder[1]["value"]
    assert len(profile) == 5 and profile[1]["mean"] > profile[4]["mean"] > 0
    assert 0.03 < gamma[0]["value"] < 0.1


def test_a_vector_has_an_answer_for_each_entry():
    result = mcco.estimate(mcco.model(stages=[{"draw": "u = uniform()", "value": "[u, u^2]"}]))
    assert [own.value for own in result.values] == pytest.approx([1 / 2, 1 / 3], rel=0.02)
