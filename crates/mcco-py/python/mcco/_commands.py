"""The commands. Their options have the names of the command line's."""

import json
import signal
import time
import warnings
from collections.abc import Iterable, Mapping, Sequence
from os import PathLike
from typing import Any, TypeVar

from numpy.typing import ArrayLike

from . import _native, _options, _toml
from ._executors import Tasks
from ._identity import code_digests
from ._native import InputError
from ._problems import AnyProblem, Problem, ProblemFile, as_file, as_problem, changed
from ._results import (
    Action,
    BoundsReport,
    Diagnosis,
    Estimate,
    Gradient,
    Optimum,
    Policy,
    Profile,
    Result,
    Risk,
    Sensitivities,
    Simulation,
)
from ._rule import Rule
from ._watch import Watch

R = TypeVar("R", bound=Result)
Path = str | PathLike[str]


class Interrupted(KeyboardInterrupt):
    """Ctrl-C, SIGTERM or SIGHUP during a run.

    Attributes:
        result: What the run had by then, if anything.
        signal: The signal's number.
    """

    def __init__(self, result: Result | None = None, signal: int = signal.SIGINT) -> None:
        super().__init__(*([] if result is None else [result]))
        self.result, self.signal = result, signal


def _call(
    command: str, arguments: dict[str, Any], watch: Watch, read: list[Problem | ProblemFile]
) -> tuple[str | None, BaseException | None]:
    """The result's JSON and what ended the run. The problem goes on `read` once it is known."""
    started, problem = time.perf_counter(), arguments.pop("problem")
    executor, label = arguments.pop("executor", None), arguments.pop("label", None)
    state, named = arguments.pop("state", ()), None
    if isinstance(state, Mapping):
        named = [(name, _options.finite_list(name, own)) for name, own in state.items()]
        state = ()
    state = _options.finite_list("state", state)
    changes = arguments.pop("set")
    if isinstance(problem, str | PathLike):
        pairs, options = _toml.changes(changes), _options.to_json(arguments)
        problem = as_file(_native.Problem.read_within(problem, pairs, options, watch))
    elif isinstance(problem, ProblemFile):
        problem = changed(problem, changes)
    elif changes:
        raise InputError("set would be ignored by Python stages. It is for problem files")
    problem, code = as_problem(problem), None
    read.append(problem)
    native = problem._to_native()
    if isinstance(problem, Problem):
        # Python functions hold the GIL, so more threads would only queue for it.
        arguments["threads"] = 1 if arguments["threads"] is None else arguments["threads"]
        if arguments.get("checkpoint") is not None:
            code = code_digests(problem._stated(), with_state=label is None)
    options = _options.to_json(arguments)
    tasks = None if executor is None else Tasks(executor, problem, command, options)
    seconds, label = time.perf_counter() - started, "" if label is None else f"label {label}"
    context = {"state": state, "named": named, "label": label, "code": code, "seconds": seconds}
    return native.run(command, options, json.dumps(context), watch, tasks)


def _run(command: str, result_type: type[R], arguments: Mapping[str, Any]) -> R:
    options = dict(arguments)
    read: list[Problem | ProblemFile] = []
    with Watch(options.pop("progress")) as watch:
        try:
            fields, raised = _call(command, options, watch, read)
        except KeyboardInterrupt as interrupt:
            fields, raised = None, interrupt
    result = None if fields is None else result_type(json.loads(fields))
    if isinstance(result, Estimate) and result.guide is not None:
        result.rule = Rule(result.guide, read[0] if isinstance(read[0], ProblemFile) else None)
    is_interrupted = getattr(result, "status", None) == "interrupted" and raised is None
    if is_interrupted or watch.caught or isinstance(raised, KeyboardInterrupt):
        raise Interrupted(result, watch.caught or signal.SIGINT)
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
    over: Mapping[str, Iterable[Any]] | None = None,
    set: Mapping[str, Any] | None = None,
    seed: int | None = None,
    threads: int | None = None,
    max_seconds: float | None = None,
    max_scenarios: float | None = None,
    checkpoint: Path | None = None,
    label: str | None = None,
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
        over: One parameter with a list of values, such as `{"strike": [36, 40]}`. The result's
            table then has a row for each, on common noise.
        set: New values for a model's parameters, or for keys of another kind of file.
        seed: 0 by default. One seed gives one answer, for any threads or executor.
        threads: All cores for a problem file, and 1 for Python stages, by default.
        max_seconds: The time budget. A run to a tolerance has 60 seconds by default.
        max_scenarios: The scenario budget, pilot included.
        checkpoint: A file in which progress is saved, and from which it continues.
        label: Names the problem in its checkpoint. Stages are also known by their code and the
            values that it uses. With a label, lists, dicts and other mutable objects are left out.
        executor: A `concurrent.futures.Executor` or a Dask `Client`, which draws the main run.
        progress: Whether to show a progress bar. By default, in a terminal or a notebook.

    Raises:
        InputError: A file, an option or the shape of an array was refused.
        NumericalError: A stage gave a number that is not finite.
        StoppedError: A budget ran out before any tree finished.
        Interrupted: Ctrl-C, SIGTERM or SIGHUP arrived.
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
    set: Mapping[str, Any] | None = None,
    seed: int | None = None,
    threads: int | None = None,
    max_seconds: float | None = None,
    max_scenarios: float | None = None,
    checkpoint: Path | None = None,
    label: str | None = None,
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
    tolerance: float | str | None = None,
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
    set: Mapping[str, Any] | None = None,
    seed: int | None = None,
    threads: int | None = None,
    max_seconds: float | None = None,
    max_scenarios: float | None = None,
    checkpoint: Path | None = None,
    label: str | None = None,
    executor: Any = None,
    progress: bool | None = None,
) -> Optimum:
    """Finds the best feasible decision near `at`, and its value.

    It goes on until the value is known to the tolerance, and is within that of the best nearby.
    With a budget and no tolerance it does as well as the budget allows.

    An `optimizer`, "adam" or "sgd", a number of `steps`, or the `trees` of each step, asks for a
    descent that spends a budget instead. The other options are those of `estimate`.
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
    set: Mapping[str, Any] | None = None,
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
    state: ArrayLike | Mapping[str, ArrayLike] = (),
    tolerance: float | str | None = None,
    *,
    stage: int | None = None,
    at: ArrayLike | None = None,
    method: str | None = None,
    trees: float | None = None,
    rate: ArrayLike | None = None,
    max_level: ArrayLike | None = None,
    branching: ArrayLike | None = None,
    fan: int | None = None,
    max_degree: int | None = None,
    set: Mapping[str, Any] | None = None,
    seed: int | None = None,
    threads: int | None = None,
    max_seconds: float | None = None,
    max_scenarios: float | None = None,
    checkpoint: Path | None = None,
    label: str | None = None,
    progress: bool | None = None,
) -> Action:
    """The best action in a state, at a `stage` counted from 1. See `mcco action`.

    For a model, `state` may give names their values after the stage's draws.
    """
    return _run("action", Action, locals())


def sensitivity(
    problem: ProblemFile | Path,
    tolerance: float | str | None = None,
    *,
    wrt: str | Sequence[str] | None = None,
    method: str | None = None,
    trees: float | None = None,
    fan: int | None = None,
    max_degree: int | None = None,
    at: ArrayLike | None = None,
    over: Mapping[str, Iterable[Any]] | None = None,
    set: Mapping[str, Any] | None = None,
    seed: int | None = None,
    threads: int | None = None,
    max_seconds: float | None = None,
    max_scenarios: float | None = None,
    checkpoint: Path | None = None,
    label: str | None = None,
    executor: Any = None,
    progress: bool | None = None,
) -> Sensitivities:
    """Estimates F and its derivatives in the parameters `wrt` of an option or a model, or in all.

    A name such as "spot:spot" is a second derivative. The tolerance applies to F and to each name.
    The other options are those of `estimate`.
    """
    return _run("sensitivity", Sensitivities, locals())


def risk(
    problem: AnyProblem,
    tolerance: float | str | None = None,
    *,
    level: float | None = None,
    threshold: float | None = None,
    method: str | None = None,
    trees: float | None = None,
    max_degree: int | None = None,
    at: ArrayLike | None = None,
    set: Mapping[str, Any] | None = None,
    seed: int | None = None,
    threads: int | None = None,
    max_seconds: float | None = None,
    max_scenarios: float | None = None,
    checkpoint: Path | None = None,
    label: str | None = None,
    executor: Any = None,
    progress: bool | None = None,
) -> Risk:
    """Estimates the tail of the loss, which is the first stage's value given its state.

    A `level` gives the value at risk and the expected shortfall, and a `threshold` the probability
    of exceeding it. With neither, the level is 0.99. The other options are those of `estimate`.
    """
    return _run("risk", Risk, locals())


def profile(
    problem: AnyProblem,
    tolerance: float | str | None = None,
    *,
    level: float | None = None,
    method: str | None = None,
    trees: float | None = None,
    fan: int | None = None,
    max_degree: int | None = None,
    at: ArrayLike | None = None,
    set: Mapping[str, Any] | None = None,
    seed: int | None = None,
    threads: int | None = None,
    max_seconds: float | None = None,
    max_scenarios: float | None = None,
    checkpoint: Path | None = None,
    label: str | None = None,
    executor: Any = None,
    progress: bool | None = None,
) -> Profile:
    """Estimates the exposure at each stage: what is still held, in today's money.

    Its quantile is at the `level`, 0.95 by default. The tolerance applies to each figure, and a
    relative one is a share of the largest. The other options are those of `estimate`.
    """
    return _run("profile", Profile, locals())


def policy(
    problem: AnyProblem,
    tolerance: float | str | None = None,
    *,
    method: str | None = None,
    trees: float | None = None,
    fan: int | None = None,
    max_degree: int | None = None,
    at: ArrayLike | None = None,
    set: Mapping[str, Any] | None = None,
    seed: int | None = None,
    threads: int | None = None,
    max_seconds: float | None = None,
    max_scenarios: float | None = None,
    checkpoint: Path | None = None,
    label: str | None = None,
    progress: bool | None = None,
) -> Policy:
    """Fits the whole rule. The tolerance is that of its value, and "0.1%" by default."""
    return _run("policy", Policy, locals())


def simulate(
    problem: ProblemFile | Path,
    tolerance: float | str | None = None,
    *,
    paths: int | None = None,
    trees: float | None = None,
    fan: int | None = None,
    at: ArrayLike | None = None,
    set: Mapping[str, Any] | None = None,
    seed: int | None = None,
    threads: int | None = None,
    max_seconds: float | None = None,
    max_scenarios: float | None = None,
    checkpoint: Path | None = None,
    label: str | None = None,
    progress: bool | None = None,
) -> Simulation:
    """Fits the policy of a model with choices, and follows it on fresh `paths`, 10 by default."""
    return _run("simulate", Simulation, locals())


def bounds(
    constants: ProblemFile | Path | Mapping[str, Any], epsilon: float, beta: float = 0.05
) -> BoundsReport:
    """The theorems' hyperparameters, for a `constants` file or a mapping with its keys."""
    if isinstance(constants, Mapping):
        constants = ProblemFile(_toml.document({"kind": "constants", **constants}))
    report = as_problem(constants)._to_native().bounds(epsilon, beta)
    return BoundsReport(json.loads(report))
