"""Models with choices, and their policies as objects."""

import pickle
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest

import mcco

# The best trade closes half the distance to the target.
FOLLOWER = mcco.model(
    stages=[
        {
            "draw": "target = normal([1, -1], 1); held = [0, 0]",
            "minimize": {"trade": {"min": -9, "max": 9, "size": 2}},
            "update": "held = held + trade",
            "value": "sum(trade^2) + sum((held - target)^2)",
        }
    ]
)


def test_a_policy_is_called_on_arrays_and_frames_and_survives_saving(tmp_path):
    rule = mcco.policy(mcco.example("battery"), "1%").decision_rule
    assert rule.state_names(8) == ["charge", "surprise"]
    frame = pd.DataFrame(
        {"charge": [4.0, 0.0, 0.0], "surprise": [30, -40, 30], "note": list("abc")}
    )
    assert rule(frame, 8)["flow"].tolist() == [-1.5, 1.5, 0]
    grid = {"charge": np.linspace(0, 4, 5)[:, None], "surprise": np.linspace(-9, 9, 7)}
    rule.save(tmp_path / "rule.json")
    for copy in mcco.DecisionRule.load(tmp_path / "rule.json"), pickle.loads(pickle.dumps(rule)):
        assert np.array_equal(copy(grid, 12)["flow"], rule(grid, 12)["flow"])
    assert rule(grid, 12)["flow"].shape == (5, 7)

    text = (tmp_path / "rule.json").read_text()
    (tmp_path / "rule.json").write_text(text.replace("wear = 2", "wear = 3"))
    with pytest.raises(mcco.InputError, match="damaged"):
        mcco.DecisionRule.load(tmp_path / "rule.json")
    for state, stage in [({"charge": 1}, 8), ({"charge": np.nan, "surprise": 0}, 8), (frame, 1)]:
        with pytest.raises(mcco.InputError):
            rule(state, stage)


def test_vectors_lie_along_the_last_axis():
    result = mcco.policy(FOLLOWER, "0.2%")
    assert result.value == pytest.approx(2, abs=0.02)
    assert result.policy_value.value == pytest.approx(2, abs=0.02)
    state = {"target": [[2, 4], [-6, 0]], "held": [0, 1]}
    assert result.decision_rule(state, 1)["trade"] == pytest.approx(
        np.array([[1, 1.5], [-3, -0.5]]), abs=0.1
    )
    action = mcco.action(FOLLOWER, {"target": [2, 4], "held": [0, 1]})
    assert action.choice["trade"] == pytest.approx([1, 1.5], abs=0.1)


def test_paths_make_a_frame():
    paths = pd.DataFrame(mcco.simulate(mcco.example("battery"), "2%", paths=4).table())
    assert len(paths) == 4 * 25 and paths.charge.between(-1e-9, 4 + 1e-9).all()
    assert paths.groupby("path").flow.sum().abs().max() < 4 + 1e-9


def test_an_executor_gives_the_same_bits():
    with ThreadPoolExecutor(2) as pool:
        remote = mcco.estimate(mcco.example("battery"), "1%", executor=pool)
    assert remote.interval == mcco.estimate(mcco.example("battery"), "1%").interval


def test_a_model_may_go_on_for_ever_and_judge_by_a_shortfall():
    stage = {"repeat": np.inf, "draw": "cost = uniform()", "value": "cost + 0.5 * cvar(next, 0.8)"}
    result = mcco.estimate(mcco.model(stages=[stage]), "0.2%")
    assert result.status == "converged"
    assert result.value == pytest.approx(0.5 + 0.9, abs=0.012)
