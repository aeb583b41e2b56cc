"""What a release stored from Python. Every later version must open it, so never edit the files."""

import importlib
import pickle
import shutil
import sys
from pathlib import Path

import pytest

import mcco

FORMAT_2 = Path(__file__).parent / "fixtures" / "format-2"
FORMAT_3 = FORMAT_2.with_name("format-3")


def test_a_pickled_rule_and_model_open():
    rule, model = pickle.loads((FORMAT_2 / "rule-and-model.pickle").read_bytes())
    # With one uniform draw to come, waiting is worth a half, and with two, five eighths.
    assert rule([0.3], stage=2) == pytest.approx(0.5, abs=0.01)
    assert rule([0.3], stage=1) == pytest.approx(0.625, abs=0.01)
    assert mcco.estimate(model, 0.001).value == pytest.approx(89 / 128, abs=0.004)


@pytest.mark.skipif(sys.version_info[:2] != (3, 11), reason="it holds a digest of compiled code")
def test_a_checkpoint_of_python_stages_opens_whole_and_goes_on(tmp_path, monkeypatch):
    monkeypatch.syspath_prepend(FORMAT_2)
    stages = importlib.import_module("offers").STAGES
    path = shutil.copy(FORMAT_2 / "offers-checkpoint.json", tmp_path)
    plan = {"method": "guided", "trees": 20_000, "checkpoint": path}
    with pytest.warns(RuntimeWarning):
        held = mcco.estimate(stages, **plan, max_scenarios=1)
    assert (held.trees, held.value) == (15360, pytest.approx(0.7416791735, abs=1e-9))
    finished = mcco.estimate(stages, **plan)
    assert finished.status == "complete" and finished.trees > held.trees
    assert finished.value == pytest.approx((1 + (89 / 128) ** 2) / 2, abs=0.002)


def test_a_saved_policy_opens_and_chooses():
    rule = mcco.DecisionRule.load(FORMAT_3 / "battery-rule.json")
    # In the last hour the price is 50 + surprise, and the best sale is 0.85 * price / 4.
    assert rule({"charge": 4.0, "surprise": -46.0}, 25)["flow"] == pytest.approx(-0.85, abs=0.01)
    # An hour earlier the fit decides: buy at 26.12, sell at a mean of 34, and pay the wear twice.
    best = (0.85 * 34 - 26.12) / 8
    assert rule({"charge": 0.0, "surprise": -20.0}, 24)["flow"] == pytest.approx(best, abs=0.05)
