"""Hands tasks to a `concurrent.futures.Executor` or a Dask client, which schedules and retries."""

import functools
import itertools
import os
import threading
import time
import uuid
from concurrent.futures import Future, wait
from typing import Any

import cloudpickle

from . import _native
from ._identity import Identity
from ._problems import Problem, ProblemFile

_PICKLING = threading.Lock()


def _pickle(problem: Problem | ProblemFile) -> tuple[bytes, str | None]:
    """The problem's bytes, and the digest that workers must find if they import any of its code."""
    if isinstance(problem, ProblemFile):
        return cloudpickle.dumps(problem), None
    # A function of a module would go by its name, and a worker may hold an older one of that name.
    with _PICKLING:
        registered = cloudpickle.list_registry_pickle_by_value()
        identity = Identity(problem._stated())
        added = [module for module in identity.modules if module.__name__ not in registered]
        try:
            for module in added:
                cloudpickle.register_pickle_by_value(module)
            if not identity.has_imports:
                return cloudpickle.dumps(problem), None
        except (TypeError, cloudpickle.pickle.PicklingError):
            pass
        finally:
            for module in added:
                cloudpickle.unregister_pickle_by_value(module)
    return cloudpickle.dumps(problem), Identity(problem._stated(), with_state=False).digest


@functools.lru_cache(maxsize=4)
def _unpickle(problem: bytes, digest: str | None, run: str) -> _native.Problem:
    """`run` keeps one run from meeting the problem of another."""
    restored = cloudpickle.loads(problem)
    if digest is not None and digest != Identity(restored._stated(), with_state=False).digest:
        raise _native.InputError(
            "a worker has another version of a module that the stages use. Restart the workers"
        )
    native: _native.Problem = restored._to_native()
    return native


def _work(problem: tuple[bytes, str | None, str], command: str, options: str, task: str) -> str:
    return _unpickle(*problem).work(command, options, task)


def _fetch(future: Any) -> Future[str]:
    """Waits on a thread of its own, since Dask cancels a fetch that outlasts a timeout."""
    fetched: Future[str] = Future()

    def relay() -> None:
        try:
            fetched.set_result(future.result())
        except BaseException as error:
            fetched.set_exception(error)

    threading.Thread(target=relay, daemon=True).start()
    return fetched


class Tasks:
    """The tasks of one run. Only the problem, the plan, the fit and small summaries travel."""

    def __init__(
        self, executor: Any, problem: Problem | ProblemFile, command: str, options: str
    ) -> None:
        if not callable(getattr(executor, "submit", None)):
            raise _native.InputError(
                f"executor is {executor!r}, but must be an Executor or a Dask Client"
            )
        self._executor, self._is_dask = executor, hasattr(executor, "nthreads")
        self._arguments = ((*_pickle(problem), uuid.uuid4().hex), command, options)
        self._futures: dict[int, Any] = {}
        self._fetches: dict[int, Future[str]] = {}
        self._tickets = itertools.count()
        self._workers = getattr(executor, "_max_workers", None) or os.cpu_count() or 1
        self._next_count = 0.0

    def workers(self) -> int:
        # A cluster may grow or shrink during a run.
        if self._is_dask and time.monotonic() >= self._next_count:
            self._workers = sum(self._executor.nthreads().values())
            self._next_count = time.monotonic() + 0.5
        return self._workers

    def submit(self, task: str) -> int:
        ticket, keywords = next(self._tickets), {"pure": False} if self._is_dask else {}
        self._futures[ticket] = self._executor.submit(_work, *self._arguments, task, **keywords)
        return ticket

    def wait(self, ticket: int) -> str | None:
        if ticket not in self._fetches:
            self._fetches[ticket] = _fetch(self._futures[ticket])
        if not wait([self._fetches[ticket]], timeout=0.1).done:
            return None
        del self._futures[ticket]
        return self._fetches.pop(ticket).result()

    def cancel(self) -> None:
        self._fetches.clear()
        while self._futures:
            self._futures.popitem()[1].cancel()
