"""What a checkpoint makes of the user's modules and of libraries, in fresh processes."""

import os
import subprocess
import sys

import pytest

RUN = """
import importlib, numpy as np, mcco

def pay(xi, v, x):
    {body}

stage = mcco.Stage(lambda xi, rng: rng.standard_normal(len(xi)), pay)
try:
    mcco.estimate([stage], method="saa", trees=100, checkpoint="run")
except mcco.InputError as error:
    print(error)
"""
# No path reaches these strikes, so only the code can show the edit.
TERMS = "def pay(xi):\n    return xi + (xi[:] > {})\n"


def run(folder, body, **env):
    command = [sys.executable, "-B", "-W", "ignore", "-c", RUN.format(body=body)]
    return subprocess.check_output(command, cwd=folder, text=True, env={**os.environ, **env})


@pytest.mark.parametrize(
    "body",
    [
        "import desk.terms; return desk.terms.pay(xi)",
        "from desk import front; return front.pay(xi)",
        "return getattr(importlib.import_module('desk.terms'), 'pay')(xi)",
    ],
)
def test_an_edit_is_seen_wherever_its_module_is_imported(body, tmp_path):
    (desk := tmp_path / "desk").mkdir()
    (desk / "front.py").write_text("def pay(xi):\n    from .terms import pay\n    return pay(xi)")
    (desk / "terms.py").write_text(TERMS.format(20))
    assert run(tmp_path, body) == run(tmp_path, body) == ""
    (desk / "terms.py").write_text(TERMS.format(21))
    assert "code of a stage" in run(tmp_path, body)


def test_a_library_counts_by_its_name_wherever_it_lies(tmp_path):
    (record := tmp_path / "libs" / "pricing-1.0.dist-info").mkdir(parents=True)
    (record / "RECORD").write_text("pricing.py,,\n")
    volatile = "import os\nSALT = os.urandom(8)\ndef pay(xi):\n    return xi * len(SALT)\n"
    (tmp_path / "libs" / "pricing.py").write_text(volatile)
    body = "import pricing; return pricing.pay(xi)"
    assert [run(tmp_path, body, PYTHONPATH="libs") for _ in "12"] == ["", ""]
    (record / "RECORD").unlink()
    assert "code of a stage" in run(tmp_path, body, PYTHONPATH="libs")


@pytest.mark.skipif(not hasattr(os, "fork"), reason="it needs fork")
def test_a_worker_that_was_forked_during_a_run_has_the_usual_handlers():
    script = """
import multiprocessing, os, signal, mcco
from concurrent.futures import ProcessPoolExecutor
signal.signal(signal.SIGTERM, signal.SIG_DFL)
pool = ProcessPoolExecutor(1, mp_context=multiprocessing.get_context("fork"))
mcco.estimate(mcco.example("sine-chain"), method="mlmc", trees=1e4, executor=pool)
print(pool.submit(signal.getsignal, signal.SIGTERM).result() == signal.SIG_DFL)
pool.shutdown()
"""
    assert subprocess.check_output([sys.executable, "-c", script], text=True) == "True\n"
