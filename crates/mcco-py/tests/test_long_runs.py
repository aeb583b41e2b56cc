import dataclasses
import functools
import json
import os
import signal
import subprocess
import sys
import threading
import time
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

import mcco

pytestmark = pytest.mark.filterwarnings("ignore::RuntimeWarning")

PLAN = {"method": "saa", "trees": 1000}
STRIKE = 4


def normal(xi, rng):
    return rng.standard_normal(len(xi))


def call(xi, v, x, strike):
    return np.maximum(xi - strike, 0)


@dataclasses.dataclass
class Call:
    strike: float

    def pay(self, xi, v, x):
        return call(xi, v, x, self.strike)


def by_closure(strike):
    return lambda xi, v, x: call(xi, v, x, strike)


def by_container(strike):
    terms = {"strikes": [np.array([strike])]}
    return lambda xi, v, x: call(xi, v, x, terms["strikes"][0])


def by_global(strike):
    globals()["STRIKE"] = strike
    return lambda xi, v, x: call(xi, v, x, STRIKE)


@pytest.mark.parametrize(
    "make",
    [
        by_closure,
        by_container,
        by_global,
        lambda strike: Call(strike).pay,
        lambda strike: functools.partial(call, strike=strike),
        lambda strike: eval(f"lambda xi, v, x: np.maximum(xi - {strike}, 0)"),
    ],
)
def test_a_checkpoint_sees_an_edit_that_its_paths_do_not(make, tmp_path):
    def run(strike):
        return mcco.estimate(
            [mcco.Stage(normal, make(strike))], checkpoint=tmp_path / "run", **PLAN
        )

    assert run(4).value == run(4).value
    with pytest.raises(mcco.InputError, match="code of a stage"):
        run(5)


def test_a_checkpoint_opens_in_another_process(tmp_path):
    script = """
import mcco, numpy as np, pandas as pd, scipy.stats as st
law, table, names = st.norm(1, 2), pd.DataFrame({"a": [1.0, 2.0]}), {"p", "q", "r"}
stage = mcco.Stage(lambda xi, rng: law.rvs(len(xi), random_state=rng),
                   lambda xi, v, x: xi * table["a"].sum() * len(names))
print(mcco.estimate([stage], method="saa", trees=100, checkpoint="run").value)
"""
    runs = [subprocess.check_output([sys.executable, "-c", script], cwd=tmp_path) for _ in "12"]
    assert runs[0] == runs[1]


def test_a_label_names_the_problem_and_excuses_state(tmp_path):
    calls = []

    def counted(xi, rng):
        calls.append(len(xi))
        return normal(xi, rng)

    def run(label):
        stages = [mcco.Stage(counted, lambda xi, v, x: xi)]
        return mcco.estimate(stages, checkpoint=tmp_path / "run", label=label, **PLAN)

    assert run("March").value == run("March").value
    with pytest.raises(mcco.InputError, match="another problem"):
        run("April")


@pytest.mark.usefixtures("default_signals")
@pytest.mark.parametrize("on_executor", [False, True])
@pytest.mark.parametrize("stop", [None, signal.SIGINT, signal.SIGTERM, signal.SIGHUP])
def test_a_signal_in_a_stage_or_a_wait_keeps_the_result(stop, on_executor, tmp_path):
    due, sent = time.time() + 0.4, tmp_path / "sent"

    def integrand(xi, v, x):
        if time.time() > due and not sent.exists():
            sent.touch()
            if stop is None:
                raise KeyboardInterrupt
            os.kill(os.getpid(), stop)
        return xi

    with ThreadPoolExecutor(1) as pool, pytest.raises(mcco.Interrupted) as caught:
        mcco.estimate(
            [mcco.Stage(normal, integrand)],
            method="saa",
            trees=1e11,
            max_seconds=8,
            checkpoint=tmp_path / "run",
            executor=pool if on_executor else None,
        )
    result, saved = caught.value.result, json.loads((tmp_path / "run").read_text())
    assert result.status == "interrupted" and caught.value.signal == (stop or signal.SIGINT)
    assert saved["content"]["spent"]["scenarios"] == result.trees > 0
    assert signal.getsignal(signal.SIGTERM) == signal.SIG_DFL


def test_action_and_optimize_take_checkpoints(tmp_path):
    for command, arguments, keywords, field in [
        (mcco.action, (mcco.example("lqr"), [1, 0]), {}, "values"),
        (mcco.optimize, (mcco.example("nested-risk"),), {"max_scenarios": 1e6}, "x"),
    ]:
        path = tmp_path / field
        first, again = (command(*arguments, checkpoint=path, **keywords) for _ in "12")
        assert path.exists() and (getattr(first, field) == getattr(again, field)).all()


def test_reading_a_file_counts_towards_the_time(tmp_path):
    os.mkfifo(path := tmp_path / "slow.toml")
    threading.Timer(0.5, path.write_text, ['kind = "sine-chain"']).start()
    assert mcco.estimate(path).seconds > 0.4
