"""The commands. Their options have the names of the command line's."""

import json
import sys
import warnings
from collections.abc import Mapping
from os import PathLike
from typing import Any, TypeVar

from numpy.typing import ArrayLike
from tqdm.auto import tqdm

from . import _options
from ._executors import Tasks
from ._native import InputError
from ._problems import AnyProblem, Problem, ProblemFile, as_problem
from ._results import Action, BoundsReport, Diagnosis, Estimate, Gradient, Optimum, Result

R = TypeVar("R", bound=Result)
Path = str | PathLike[str]


class Interrupted(KeyboardInterrupt):
    """Ctrl-C during a run. `result` holds what the run had by then, if anything."""

    def __init__(self, result: Result | None = None) -> None:
        super().__init__()
        self.result = result


class _ProgressBar:
    """Appears after half a second: by default only in a terminal or a notebook."""

    def __init__(self, wanted: bool | None) -> None:
        if wanted is None:
            wanted = "ipykernel" in sys.modules or (sys.stderr is not None and sys.stderr.isatty())
        layout = "{desc} {bar} {percentage:3.0f}% {elapsed}"
        self.bar = (
            tqdm(total=1.0, bar_format=layout, delay=0.5, leave=False, miniters=0)
            if wanted
            else None
        )

    def __call__(self, phase: str, scenarios: int, fraction: float | None) -> None:
        if self.bar is not None:
            self.bar.set_description_str(f"{phase}, {scenarios:.2g} scenarios", refresh=False)
            self.bar.update((fraction or 0.0) - self.bar.n)

    def close(self) -> None:
        if self.bar is not None:
            self.bar.close()


def _run(command: str, result_type: type[R], arguments: Mapping[str, Any]) -> R:
    options = dict(arguments)
    problem = as_problem(options.pop("problem"))
    executor, progress = options.pop("executor", None), options.pop("progress")
    state = _options.finite_list("state", options.pop("state", ()))
    if isinstance(problem, Problem) and options["threads"] is None:
        # Python functions hold the GIL, so more threads would only queue for it.
        options["threads"] = 1
    native, encoded = problem._to_native(), _options.to_json(options)
    tasks = None if executor is None else Tasks(executor, problem, command, encoded)
    bar = _ProgressBar(progress)
    try:
        fields, raised = native.run(
            command, encoded, state, bar, (tasks, tasks.workers) if tasks else None
        )
    except KeyboardInterrupt as interrupt:
        fields, raised = None, interrupt
    finally:
        bar.close()
    result = None if fields is None else result_type(json.loads(fields))
    if isinstance(raised, KeyboardInterrupt):
        raise Interrupted(result)
    if raised is not None:
        raise raised
    assert result is not None
    for message in result.warnings:
        warnings.warn(message, RuntimeWarning, stacklevel=3)
    return result


def estimate(
    problem: AnyProblem,
    tolerance: float | str | None = None,
    *,
    method: str | None = None,
    trees: float | None = None,
    rate: ArrayLike | None = None,
    max_level: ArrayLike | None = None,
    branching: ArrayLike | None = None,
    fan: int | None = None,
    max_degree: int | None = None,
    at: ArrayLike | None = None,
    seed: int | None = None,
    threads: int | None = None,
    max_seconds: float | None = None,
    max_scenarios: float | None = None,
    checkpoint: Path | None = None,
    executor: Any = None,
    progress: bool | None = None,
) -> Estimate:
    """Estimates F(x). An option that the method would ignore is an error.

    Args:
        problem: A list of stages, a `Problem`, a `ProblemFile` or the path of one.
        tolerance: The target root mean squared error, bias included: 0.002 or "0.1%". The default
            is "0.5%".
        method: "auto" (the default), "mlmc" (the paper's), "coupled", "saa" or "guided".
        trees: Runs a fixed plan of this many trees, in place of a tolerance.
        rate: The level rates. In this list and the next two, one value serves all stages.
        max_level: The truncation points, where `math.inf` is none.
        branching: The children of a node for "saa", or the base sizes for "coupled".
        fan: The children that a guided path draws at each node. By default it is chosen.
        max_degree: Makes the guided estimator fit polynomials alone, of at most this degree.
        at: The decision x.
        seed: 0 by default. One seed gives one answer, for any threads or executor.
        threads: All cores for a problem file, and 1 for Python stages, by default.
        max_seconds: The time budget. A run to a tolerance has 60 seconds by default.
        max_scenarios: The scenario budget, pilot included.
        checkpoint: A file in which progress is saved, and from which it continues.
        executor: A `concurrent.futures.Executor` or a Dask `Client`, which draws the main run.
        progress: Whether to show a progress bar. By default, in a terminal or a notebook.

    Raises:
        InputError: A file, an option or the shape of an array was refused.
        NumericalError: A stage gave a number that is not finite.
        StoppedError: A budget ran out before any tree finished.
        Interrupted: Ctrl-C was pressed.
    """
    return _run("estimate", Estimate, locals())


def gradient(
    problem: AnyProblem,
    tolerance: float | str | None = None,
    *,
    method: str | None = None,
    trees: float | None = None,
    rate: ArrayLike | None = None,
    max_level: ArrayLike | None = None,
    branching: ArrayLike | None = None,
    fan: int | None = None,
    max_degree: int | None = None,
    independent: bool = False,
    at: ArrayLike | None = None,
    seed: int | None = None,
    threads: int | None = None,
    max_seconds: float | None = None,
    max_scenarios: float | None = None,
    checkpoint: Path | None = None,
    executor: Any = None,
    progress: bool | None = None,
) -> Gradient:
    """Estimates the gradient of F, to a tolerance on its Euclidean norm.

    With `independent`, inner values and inner gradients come from separate children. The other
    options are those of `estimate`.
    """
    return _run("gradient", Gradient, locals())


def optimize(
    problem: AnyProblem,
    *,
    optimizer: str | None = None,
    steps: int | None = None,
    method: str | None = None,
    trees: float | None = None,
    rate: ArrayLike | None = None,
    max_level: ArrayLike | None = None,
    branching: ArrayLike | None = None,
    fan: int | None = None,
    max_degree: int | None = None,
    at: ArrayLike | None = None,
    seed: int | None = None,
    threads: int | None = None,
    max_seconds: float | None = None,
    max_scenarios: float | None = None,
    progress: bool | None = None,
) -> Optimum:
    """Minimises F from `at`, with "adam" or "sgd".

    The budget, 1e8 scenarios by default, is divided among the `steps`, 1000 by default. The other
    options are those of `estimate`, and `trees` is the number for each step.
    """
    return _run("optimize", Optimum, locals())


def diagnose(
    problem: AnyProblem,
    tolerance: float | str | None = None,
    *,
    method: str | None = None,
    rate: ArrayLike | None = None,
    max_level: ArrayLike | None = None,
    branching: ArrayLike | None = None,
    fan: int | None = None,
    max_degree: int | None = None,
    at: ArrayLike | None = None,
    seed: int | None = None,
    threads: int | None = None,
    max_seconds: float | None = None,
    max_scenarios: float | None = None,
    progress: bool | None = None,
) -> Diagnosis:
    """Shows what tuning finds: the fits and fans tried, and the levels of nested sampling."""
    return _run("diagnose", Diagnosis, locals())


def action(
    problem: ProblemFile | Path,
    state: ArrayLike,
    tolerance: float | str | None = None,
    *,
    method: str | None = None,
    trees: float | None = None,
    rate: ArrayLike | None = None,
    max_level: ArrayLike | None = None,
    branching: ArrayLike | None = None,
    fan: int | None = None,
    max_degree: int | None = None,
    seed: int | None = None,
    threads: int | None = None,
    max_seconds: float | None = None,
    max_scenarios: float | None = None,
    progress: bool | None = None,
) -> Action:
    """The first action of an `lqr` file at a state, or of a `control` file after an outcome."""
    return _run("action", Action, locals())


def bounds(
    constants: ProblemFile | Path | Mapping[str, Any], epsilon: float, beta: float = 0.05
) -> BoundsReport:
    """The theorems' hyperparameters, for a `constants` file or a mapping with its keys."""
    if isinstance(constants, Mapping):
        fields = {"kind": "constants", **constants}.items()
        lines = (
            f"{json.dumps(key)} = {json.dumps(value, default=_as_list)}" for key, value in fields
        )
        constants = ProblemFile("\n".join(lines))
    report = as_problem(constants)._to_native().bounds(epsilon, beta)
    return BoundsReport(json.loads(report))


def _as_list(value: Any) -> Any:
    if not hasattr(value, "tolist"):
        raise InputError(f"a constant is {value!r}, but must be a number or a list of them")
    return value.tolist()
