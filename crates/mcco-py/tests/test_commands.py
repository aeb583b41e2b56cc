import dataclasses
import json
import math
import pathlib
import pickle
import re
import signal
import subprocess
import sys
import threading
import time
import traceback

import numpy as np
import pandas as pd
import pytest

import mcco

ROOT = pathlib.Path(__file__).parents[3]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
PAGES += sorted((ROOT / "compat").glob("*/docs/*.md"))


def walk(xi, rng):
    return xi + rng.normal(size=xi.shape)


@pytest.mark.parametrize(
    "page",
    [page for page in PAGES if "```python" in page.read_text("utf-8")],
    ids=lambda page: str(page.relative_to(ROOT)),
)
def test_the_docs_snippets_run(page, tmp_path):
    script = tmp_path / "snippets.py"
    script.write_text(
        "\n".join(re.findall(r"```python\n(.*?)```", page.read_text("utf-8"), re.S)), "utf-8"
    )
    assert subprocess.run([sys.executable, script], cwd=tmp_path, timeout=120).returncode == 0


@pytest.mark.parametrize("method", ["auto", "guided"])
def test_the_sine_chain_meets_its_tolerance(sine_chain, method):
    result = mcco.estimate(sine_chain, 0.003, method=method)
    assert result.status == "converged" and abs(result.value - math.exp(-0.5)) < 0.012
    assert repr(result).startswith("Estimate(value=0.")
    assert json.loads(json.dumps(result.to_dict()))["value"] == result.value
    assert pd.DataFrame(result.table())["value"][0] == result.value


def vector_problem(with_jacobians):
    """F(x) = E |E[A x + xi_2 | xi_1]|^2 = |A x|^2 + 2, through an inner value of length 2."""
    a = np.array([[1.0, 2.0, 0.0], [0.0, 1.0, -1.0]])
    outer = mcco.Stage(walk, lambda xi, v, x: (v**2).sum(axis=1), state_dim=2)
    inner = mcco.Stage(walk, lambda xi, v, x: xi + a @ x, state_dim=2, value_dim=2)
    if with_jacobians:
        outer = dataclasses.replace(outer, jacobian=lambda xi, v, x: 2 * v)
        inner = dataclasses.replace(
            inner, decision_jacobian=lambda xi, v, x: np.broadcast_to(a, (len(xi), 2, 3))
        )
    return mcco.Problem([outer, inner], decision=[1, 0, 1], feasible=mcco.Bounds([1, 0, 0], 2))


@pytest.mark.parametrize("with_jacobians", [False, True])
def test_gradients_match_their_closed_form(with_jacobians):
    result = mcco.gradient(vector_problem(with_jacobians), 0.02)
    assert np.abs(result.gradient - [2, 2, 2]).max() < 0.08
    assert list(pd.DataFrame(result.table()).columns) == ["gradient", "std_error"]


def test_optimize_respects_its_box():
    result = mcco.optimize(vector_problem(True), max_scenarios=2e6, steps=200)
    assert np.abs(result.x - [1, 0, 0]).max() < 0.05
    assert abs(result.value - 3) < 4 * result.std_error + 0.05


def test_files_serve_every_command(tmp_path):
    path = tmp_path / "chain.toml"
    path.write_text('kind = "sine-chain"')
    fixed = mcco.estimate(path, method="mlmc", trees=1e4, rate=[0.74, 0.6], max_level=math.inf)
    assert fixed.expected_scenarios_per_tree == pytest.approx(4.625)
    assert {"stage", "level", "variance"} <= set(
        pd.DataFrame(mcco.diagnose(mcco.load(path)).table())
    )
    assert mcco.action(pickle.loads(pickle.dumps(mcco.example("inventory"))), 2).best_action == 1
    assert mcco.bounds(mcco.example("constants-smooth"), 0.05).saa["mse"]["branching"] == [
        858,
        29,
        29,
    ]
    report = mcco.bounds({"lipschitz": np.ones(2), "sigma": [1, 2]}, epsilon=0.1)
    assert pd.DataFrame(report.table())["branching"][0] == [230, 800]


def test_a_missed_tolerance_warns(sine_chain):
    with pytest.warns(RuntimeWarning) as caught:
        assert mcco.estimate(sine_chain, 1e-6, max_scenarios=1000).status == "budget"
    assert any("was not met" in str(warning.message) for warning in caught)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"tolerance": -1}, "tolerance is -1"),
        ({"method": "saa", "trees": 1.5}, "trees is 1.5"),
        ({"method": "mlmc", "rate": math.nan}, "rate is nan"),
        ({"method": "magic"}, "auto, mlmc, coupled, saa or guided"),
        ({"branching": 4}, "branching would be ignored by method auto"),
        ({"executor": 3}, "executor is 3"),
    ],
)
def test_bad_options_are_named(sine_chain, options, message):
    with pytest.raises(mcco.InputError, match=message):
        mcco.estimate(sine_chain, **options)


def test_bad_arrays_name_their_stage(sine_chain):
    def run(integrand):
        sine_chain[1] = dataclasses.replace(sine_chain[1], integrand=integrand)
        mcco.estimate(sine_chain, method="saa", trees=1, branching=[5, 2])

    with pytest.raises(mcco.InputError, match=r"stage 2 .* shape \(5, 1\), .* shape \(5,\)"):
        run(lambda xi, v, x: xi[:, None])
    with pytest.raises(mcco.NumericalError, match="stage 2 gave NaN"):
        run(lambda xi, v, x: xi * np.nan)


@pytest.mark.parametrize("threads", [1, 3])
def test_an_exception_keeps_its_type_and_traceback(threads):
    def broken_sampler(xi, rng):
        raise KeyError("mine")

    with pytest.raises(KeyError, match="mine") as caught:
        mcco.estimate([mcco.Stage(broken_sampler, lambda xi, v, x: xi)], threads=threads)
    assert traceback.extract_tb(caught.tb)[-1].name == "broken_sampler"


def test_what_a_callback_keeps_stays_valid():
    kept = []

    def sample(xi, rng):
        kept.append((xi, xi.copy(), rng))
        return xi + rng.random(len(xi))

    mcco.estimate([mcco.Stage(sample, lambda xi, v, x: xi + v)] * 2, 0.01)
    assert all((array == copy).all() and 0 < rng.random(1)[0] < 1 for array, copy, rng in kept)


@pytest.mark.usefixtures("default_signals")
def test_native_code_releases_the_gil_and_ctrl_c_returns_what_there_is(capsys):
    def press_ctrl_c():
        time.sleep(1)
        signal.raise_signal(signal.SIGINT)

    threading.Thread(target=press_ctrl_c).start()
    with pytest.raises(mcco.Interrupted) as caught:
        mcco.estimate(
            mcco.example("sine-chain"), method="mlmc", trees=1e11, max_seconds=60, progress=True
        )
    assert caught.value.result.status == "interrupted" and caught.value.result.trees > 0
    assert "sampling" in capsys.readouterr().err
