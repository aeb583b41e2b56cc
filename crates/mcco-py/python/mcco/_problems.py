"""Problems: lists of stages, and problem files."""

import json
from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass
from os import PathLike
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from . import _native, _toml
from ._feasible import Region
from ._native import InputError
from ._options import finite_list
from ._stages import Adapter, Stage


@dataclass(frozen=True)
class Problem:
    """A nest of stages, outermost first. A plain list of stages serves where there is no decision.

    Attributes:
        stages: The stages.
        decision: The default decision x, which also sets its dimension.
        feasible: Where `optimize` may go: a `Bounds`, a `Ball` or a `Simplex`, SciPy's `Bounds`,
            `LinearConstraint` or `NonlinearConstraint`, or a list of these. By default anywhere.
        integer: Whether the entries of the decision are whole numbers: one flag, or one for each.
        goal: "minimize" or "maximize".
        deterministic_start: Whether the first stage's sampler always returns the same state.
    """

    stages: Sequence[Stage]
    _: KW_ONLY
    decision: ArrayLike = ()
    feasible: object = None
    integer: ArrayLike = False
    goal: str = "minimize"
    deterministic_start: bool = False

    def _stated(self) -> tuple[Stage, ...]:
        return tuple(self.stages)

    def _to_native(self) -> _native.Problem:
        stages = list(self.stages)
        if not all(isinstance(stage, Stage) for stage in stages):
            raise InputError(f"stages is {stages!r}, but must be a list of mcco.Stage")
        decision = finite_list("decision", self.decision)
        region = Region(self.feasible, np.array(decision))
        adapter = Adapter(stages, region.rows)
        if self.goal not in ("minimize", "maximize"):
            raise InputError(f'goal is {self.goal!r}, but must be "minimize" or "maximize"')
        spec = {
            "stages": adapter.describe(),
            "decision": decision,
            "deterministic_start": bool(self.deterministic_start),
            "maximizes": self.goal == "maximize",
            **region.describe(self.integer),
        }
        return _native.Problem.from_stages(adapter, json.dumps(spec))


class ProblemFile:
    """A problem file that has been read. It runs wholly in native code, and can be pickled."""

    def __init__(self, text: str) -> None:
        """Reads the text of a problem file. `load` reads one from a path."""
        self._problem = _native.Problem.parse(text, "the problem")

    @property
    def kind(self) -> str:
        """The file's kind."""
        return self._problem.kind()

    def _to_native(self) -> _native.Problem:
        return self._problem

    def __repr__(self) -> str:
        return f"<ProblemFile of kind {self.kind}>"

    def __getstate__(self) -> str:
        return self._problem.bundle()

    def __setstate__(self, bundle: str) -> None:
        self._problem = _native.Problem.from_bundle(bundle)


def load(path: str | PathLike[str], *, set: Mapping[str, Any] | None = None) -> ProblemFile:
    """Reads a problem file. `set` replaces a model's parameters, or keys of another kind."""
    return as_file(_native.Problem.read(path, _toml.changes(set)))


def changed(file: ProblemFile, changes: Mapping[str, Any] | None) -> ProblemFile:
    pairs = _toml.changes(changes)
    return as_file(file._problem.with_changes(pairs)) if pairs else file


def as_file(native: _native.Problem) -> ProblemFile:
    file = ProblemFile.__new__(ProblemFile)
    file._problem = native
    return file


def example(name: str) -> ProblemFile:
    """One of the built-in problem files."""
    return ProblemFile(_native.example(name))


def example_names() -> list[str]:
    """The names of the built-in problem files."""
    return _native.example_names()


AnyProblem = Problem | ProblemFile | Sequence[Stage] | str | PathLike[str]


def as_problem(problem: AnyProblem) -> Problem | ProblemFile:
    if isinstance(problem, Problem | ProblemFile):
        return problem
    if isinstance(problem, (str, PathLike)):
        return load(problem)
    if isinstance(problem, Sequence) and not isinstance(problem, str):
        return Problem(problem)
    raise InputError(
        f"the problem is {problem!r}, but must be a list of stages, a Problem or a file"
    )
