import dataclasses
import importlib
import multiprocessing
import os
import threading
import time
from concurrent.futures import Future, ProcessPoolExecutor, ThreadPoolExecutor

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


@pytest.mark.parametrize("options", [PLAN, {"method": "guided", "tolerance": 3e-5}])
def test_a_worker_that_dies_and_one_that_joins_change_nothing(
    cluster, sine_chain, tmp_path, options
):
    marker, client_pid, sample = tmp_path / "killed", os.getpid(), sine_chain[2].sample

    def sample_or_die(xi, rng):
        if os.getpid() != client_pid and len(xi) > 100 and not marker.exists():
            marker.touch()
            os.kill(os.getpid(), 9)
        if os.getpid() != client_pid and not (tmp_path / "joined").exists():
            time.sleep(0.01)
        return sample(xi, rng)

    def join():
        cluster.cluster.scale(3)
        cluster.wait_for_workers(3)
        (tmp_path / "joined").touch()

    sine_chain[2] = dataclasses.replace(sine_chain[2], sample=sample_or_die)
    (joining := threading.Thread(target=join)).start()
    remote = mcco.estimate(sine_chain, executor=cluster, **options)
    joining.join()
    cluster.cluster.scale(2)
    assert marker.exists()
    assert timeless(remote) == timeless(mcco.estimate(sine_chain, **options))


@pytest.mark.parametrize("lock", ["", "import threading; LOCK = threading.Lock()"])
def test_workers_never_run_the_stages_of_an_older_module(lock, tmp_path, monkeypatch):
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr("sys.dont_write_bytecode", True)
    name = f"edited{len(lock)}"

    def run(value, pool):
        source = f"LOCK = None\n{lock}\ndef pay(xi, v, x): return xi + {value} + 0 * bool(LOCK)"
        (tmp_path / f"{name}.py").write_text(source)
        importlib.invalidate_caches()
        module = importlib.reload(importlib.import_module(name))
        stage = mcco.Stage(lambda xi, rng: xi, module.pay)
        return mcco.estimate([stage], method="saa", trees=100, executor=pool).value

    with ProcessPoolExecutor(1, mp_context=multiprocessing.get_context("spawn")) as pool:
        assert run(1, pool) == 1
        if lock:
            with pytest.raises(mcco.InputError, match="Restart the workers"):
                run(2, pool)
        else:
            assert run(2, pool) == 2


class SlowAnswer(str):
    """Takes longer to arrive than the client waits at a time."""

    def __reduce__(self):
        time.sleep(0.3)
        return str, (str(self),)


def test_a_slow_answer_from_dask_arrives(cluster):
    class SlowLink:
        nthreads = cluster.nthreads

        def submit(self, work, *arguments, **keywords):
            return cluster.submit(lambda *given: SlowAnswer(work(*given)), *arguments, **keywords)

    plan = {**PLAN, "trees": 3, "max_seconds": 30}
    assert mcco.estimate(mcco.example("sine-chain"), executor=SlowLink(), **plan).trees == 3
    assert cluster.submit(abs, -1).result() == 1


def test_a_cluster_that_starts_empty_is_filled_as_it_grows():
    class Growing:
        def __init__(self):
            self.started, self.waiting = time.monotonic(), []

        def nthreads(self):
            return {} if time.monotonic() < self.started + 0.2 else {"worker": 8}

        def submit(self, *call, pure):
            self.waiting.append((future := Future(), call))
            # Nothing runs until there is work for every thread.
            if len(self.waiting) >= 8:
                for waiting, (work, *arguments) in self.waiting:
                    if not waiting.done():
                        waiting.set_result(work(*arguments))
            return future

    result = mcco.estimate(mcco.example("sine-chain"), executor=Growing(), max_seconds=30, **PLAN)
    assert result.status == "complete"


def test_workers_hand_in_what_they_have_at_the_deadline():
    def slow(xi, rng):
        time.sleep(0.002)
        return rng.standard_normal(len(xi))

    with ThreadPoolExecutor(2) as threads:
        stages = [mcco.Stage(slow, lambda xi, v, x: xi)]
        result = mcco.estimate(stages, method="saa", trees=1e11, max_seconds=2, executor=threads)
    assert result.status == "budget" and result.trees > 0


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
