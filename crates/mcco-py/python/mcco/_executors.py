"""Hands tasks to a `concurrent.futures.Executor` or a Dask client, which schedules and retries."""

import functools
import itertools
import os
from typing import Any

import cloudpickle

from . import _native
from ._problems import Problem, ProblemFile


@functools.lru_cache(maxsize=4)
def _unpickle(problem: bytes) -> _native.Problem:
    restored: Problem | ProblemFile = cloudpickle.loads(problem)
    return restored._to_native()


def _work(problem: bytes, command: str, options: str, task: str) -> str:
    return _unpickle(problem).work(command, options, task)


class Tasks:
    """The tasks of one run. Only the problem, the plan and summaries of a few kilobytes travel."""

    def __init__(
        self, executor: Any, problem: Problem | ProblemFile, command: str, options: str
    ) -> None:
        if not callable(getattr(executor, "submit", None)):
            raise _native.InputError(
                f"executor is {executor!r}, but must be an Executor or a Dask Client"
            )
        # Unlike pickle, cloudpickle can send lambdas and functions from a notebook.
        self._arguments = (cloudpickle.dumps(problem), command, options)
        self._futures: dict[int, Any] = {}
        self._tickets = itertools.count()
        if hasattr(executor, "nthreads"):
            self._submit = functools.partial(executor.submit, pure=False)
            self.workers = max(sum(executor.nthreads().values()), 1)
        else:
            self._submit = functools.partial(executor.submit)
            self.workers = getattr(executor, "_max_workers", None) or os.cpu_count() or 1

    def submit(self, task: str) -> int:
        ticket = next(self._tickets)
        self._futures[ticket] = self._submit(_work, *self._arguments, task)
        return ticket

    def wait(self, ticket: int) -> str | None:
        future = self._futures[ticket]
        try:
            answer: str = future.result(timeout=0.1)
        except Exception as error:
            # Each library has its own class for running out of time, and a task may raise one too.
            if type(error).__name__ != "TimeoutError":
                raise
            if not future.done() or future.exception() is None:
                return None
            raise future.exception() from None
        del self._futures[ticket]
        return answer

    def cancel(self) -> None:
        while self._futures:
            self._futures.popitem()[1].cancel()
