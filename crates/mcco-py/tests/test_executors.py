import dataclasses
import multiprocessing
import os
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor

import pytest
from distributed import Client, LocalCluster

import mcco

PLAN = {"method": "mlmc", "trees": 1e5, "rate": 0.6, "max_level": 8}

pytestmark = pytest.mark.filterwarnings("ignore::RuntimeWarning")


def timeless(result):
    return {**result.to_dict(), "seconds": None}


@pytest.fixture(scope="module")
def cluster():
    local = LocalCluster(
        n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None
    )
    with local, Client(local) as client:
        yield client


@pytest.fixture(scope="module")
def processes():
    with ProcessPoolExecutor(2, mp_context=multiprocessing.get_context("spawn")) as pool:
        yield pool


@pytest.mark.parametrize("name", ["processes", "cluster"])
def test_executors_give_the_local_bits(name, request, sine_chain):
    executor = request.getfixturevalue(name)
    runs = [
        (mcco.estimate, mcco.example("basket-put"), PLAN),
        (mcco.estimate, sine_chain, PLAN),
        (mcco.estimate, sine_chain, {"tolerance": 0.003}),
        (mcco.estimate, mcco.example("max-call-2"), {"tolerance": 0.1}),
        (mcco.estimate, mcco.example("put-fifty-dates"), {"tolerance": 0.002}),
        (mcco.gradient, mcco.example("nested-risk"), {"tolerance": 0.01}),
    ]
    for command, problem, options in runs:
        remote = command(problem, executor=executor, **options)
        assert remote.status in ("complete", "converged")
        assert timeless(remote) == timeless(command(problem, **options))


def test_a_worker_killed_in_mid_run_changes_nothing(cluster, sine_chain, tmp_path):
    marker, client_pid, sample = tmp_path / "killed", os.getpid(), sine_chain[2].sample

    def sample_or_die(xi, rng):
        if os.getpid() != client_pid and len(xi) > 1000 and not marker.exists():
            marker.touch()
            os.kill(os.getpid(), 9)
        return sample(xi, rng)

    sine_chain[2] = dataclasses.replace(sine_chain[2], sample=sample_or_die)
    remote = mcco.estimate(sine_chain, executor=cluster, **PLAN)
    assert marker.exists()
    assert timeless(remote) == timeless(mcco.estimate(sine_chain, **PLAN))


def test_a_workers_exception_comes_back(processes):
    stage = mcco.Stage(lambda xi, rng: {}["absent"], lambda xi, v, x: xi)
    with pytest.raises(KeyError, match="absent"):
        mcco.estimate([stage], method="saa", trees=100, executor=processes)


@pytest.mark.parametrize("budget", [{"max_scenarios": 1e6}, {"max_seconds": 0.5}])
def test_budgets_hold_on_an_executor(budget):
    with ThreadPoolExecutor(2) as threads:
        result = mcco.estimate(
            mcco.example("sine-chain"), executor=threads, **{**PLAN, "trees": 1e11}, **budget
        )
    assert result.status == "budget" and result.scenarios <= budget.get("max_scenarios", 1e11)
