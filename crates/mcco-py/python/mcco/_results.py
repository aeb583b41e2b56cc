"""Results. Their fields are those of the command line's JSON."""

import copy
from collections.abc import Sequence
from typing import Any

import numpy as np

from . import _native
from ._decision_rule import DecisionRule
from ._rng import Array
from ._rule import Rule

Table = list[dict[str, Any]]

_ARRAYS = {"gradient", "std_error", "std_errors", "values", "x", "x_std_error", "at"}


def _show(value: object) -> str:
    if isinstance(value, np.ndarray | tuple):
        return "[" + ", ".join(_show(item) for item in value) + "]"
    if isinstance(value, dict):
        return "{" + ", ".join(f"{key!r}: {_show(item)}" for key, item in value.items()) + "}"
    return f"{value:.6g}" if isinstance(value, float) else repr(value)


def _rows(**columns: Array) -> Table:
    return [
        dict(zip(columns, map(float, row), strict=True))
        for row in zip(*columns.values(), strict=True)
    ]


class Result:
    """What every result has. A number that is unknown, as after a single tree, is None."""

    warnings: list[str]
    _shown: tuple[str, ...] = ()

    def __init__(self, fields: dict[str, Any]) -> None:
        self._fields = fields
        for name, value in fields.items():
            if name == "values" and isinstance(self, Estimate):
                value = [Answer(own) for own in value]
            elif name in _ARRAYS and isinstance(value, list):
                value = np.array([np.inf if item is None else item for item in value], dtype=float)
            if name == "interval" and value is not None:
                value = (-np.inf, np.inf) if None in value else tuple(value)
            setattr(self, name, value)

    def to_dict(self) -> dict[str, Any]:
        """The result as plain data, exactly as `--json` prints it."""
        return copy.deepcopy(self._fields)

    def table(self) -> Table:
        """Rows that `pandas.DataFrame` accepts."""
        if "columns" in self._fields:
            columns = self._fields["columns"]
            return [dict(zip(columns, row, strict=True)) for row in self._fields["rows"]]
        return [
            {
                name: value
                for name, value in self._fields.items()
                if not isinstance(value, list | dict)
            }
        ]

    def __repr__(self) -> str:
        names = self._shown + (("warnings",) if self.warnings else ())
        fields = ", ".join(f"{name}={_show(getattr(self, name))}" for name in names)
        return f"{type(self).__name__}({fields})"


class _Sampled(Result):
    status: str
    bias: float | None
    plan: dict[str, Any]
    scenarios: int
    seconds: float
    seed: int


class Estimate(_Sampled):
    """An estimate of F(x). Check `status`: it is "budget" when a tolerance was not met.

    If there is a `bracket` that is "proven", the bias is a bound. Otherwise it is an estimate.
    After a guided run, `rule` is its fit. With choices, `policy_value` is what the policy earns.
    If the first stage's value is a vector, `values` has an answer for each entry, and the other
    fields are the first's. With `over` they are those of the first of the `rows`.
    """

    value: float
    values: "Sequence[Answer]" = ()
    columns: list[str]
    rows: list[list[Any]]
    std_error: float | None
    interval: tuple[float, float]
    bracket: dict[str, float] | None
    method: str
    trees: int
    expected_scenarios_per_tree: float | None
    guide: dict[str, Any] | None = None
    rule: Rule | None = None
    policy_value: "Answer | None" = None
    _shown: tuple[str, ...] = (
        "value",
        "std_error",
        "bias",
        "interval",
        "bracket",
        "status",
        "method",
        "scenarios",
    )

    def __init__(self, fields: dict[str, Any]) -> None:
        super().__init__(fields)
        if "policy_value" in fields:
            self.policy_value = Answer(fields["policy_value"])
        if "columns" in fields:
            self._shown = ("columns", "value", "std_error", "status")
        elif self.values:
            self._shown = ("values", "status", "method", "scenarios")

    def table(self) -> Table:
        if self.values and "columns" not in self._fields:
            return [{"entry": entry, **own.table()[0]} for entry, own in enumerate(self.values)]
        return super().table()


class Answer(Result):
    """One estimated number. For a sensitivity each field is an array, as its parameter is."""

    value: Any
    std_error: Any
    bias: Any
    interval: Any
    _shown = ("value", "std_error", "bias", "interval")

    def __init__(self, fields: dict[str, Any]) -> None:
        super().__init__(fields)
        self.warnings = []
        if isinstance(fields["value"], list):
            self.value, self.bias = np.array(fields["value"]), np.array(fields["bias"])
            ends = np.array(fields["interval"], dtype=float)
            self.interval = np.where(np.isnan(ends), [-np.inf, np.inf], ends)

    def __getitem__(self, name: str) -> Any:
        """A field by its name in the JSON."""
        return vars(self)[name]


class Sensitivities(Estimate):
    """F and its derivatives, by the names of the parameters. Its table has a row for each entry."""

    sensitivities: dict[str, Answer]
    _shown = ("value", "sensitivities", "status", "scenarios")

    def __init__(self, fields: dict[str, Any]) -> None:
        super().__init__(fields)
        found = fields.get("sensitivities", {})
        self.sensitivities = {name: Answer(own) for name, own in found.items()}

    def table(self) -> Table:
        if "columns" in self._fields:
            return super().table()
        return [
            {"name": name, "entry": entry, **row}
            for name, own in self.sensitivities.items()
            for entry, row in enumerate(
                _rows(value=own.value, std_error=own.std_error, bias=own.bias)
            )
        ]


_RISKS = ("value_at_risk", "expected_shortfall", "probability")


class Risk(_Sampled):
    """The tail of a loss. What was not asked for is None. Its table has a row for each answer."""

    value_at_risk: Answer | None
    expected_shortfall: Answer | None
    probability: Answer | None
    level: float | None
    threshold: float | None
    exceedance: list[list[float]]
    _shown = (*_RISKS, "status", "scenarios")

    def __init__(self, fields: dict[str, Any]) -> None:
        super().__init__(fields)
        for name in _RISKS:
            setattr(self, name, fields[name] and Answer(fields[name]))

    def table(self) -> Table:
        answers = ((name, getattr(self, name)) for name in _RISKS)
        return [{"name": name, **answer.table()[0]} for name, answer in answers if answer]


class Profile(_Sampled):
    """The exposure. Its table has a row for each stage."""

    columns: list[str]
    rows: list[list[Any]]
    level: float
    _shown = ("columns", "level", "status", "scenarios")


class Policy(Estimate):
    """A whole rule as `columns` and `rows`, which make its table, with the value that it earns.

    For a model with choices, `decision_rule` gives the choice in any state.
    """

    decision_rule: DecisionRule | None = None

    def __init__(self, fields: dict[str, Any]) -> None:
        rule = fields.pop("rule", None)
        super().__init__(fields)
        if rule is not None:
            self.decision_rule = DecisionRule(_native.Chooser(rule))


class Simulation(Estimate):
    """Paths of a policy. Its table has a row for each path and stage."""


class Gradient(_Sampled):
    """An estimate of the gradient. Its table has a row for each coordinate."""

    gradient: Array
    std_error: Array
    trees: int
    _shown = ("gradient", "std_error", "bias", "status", "scenarios")

    def table(self) -> Table:
        return _rows(gradient=self.gradient, std_error=self.std_error)


class Action(_Sampled):
    """The actions' values and the best action, a regulator's action, or a model's inner values.

    For a model with choices, `choice` has each chosen name with its value.
    """

    values: Array
    std_errors: Array
    best_action: int | None
    rivals: list[int]
    choice: dict[str, Any] | None = None
    _shown: tuple[str, ...] = ("values", "std_errors", "bias", "best_action", "rivals", "status")

    def __init__(self, fields: dict[str, Any]) -> None:
        super().__init__(fields)
        if self.choice is not None:
            self._shown = ("choice", "values", "std_errors", "bias", "status")

    def table(self) -> Table:
        return _rows(value=self.values, std_error=self.std_errors)


class Optimum(_Sampled):
    """The best decision, and a fresh estimate of F there. Its table has a row for each entry.

    For a bandit from a log it is the policy instead, with a row for each group. `held_out` is then
    its mean cost on rows that it has not seen.
    """

    columns: list[str] | None = None
    rows: list[list[Any]]
    x: Array
    names: list[str]
    x_std_error: Array | None
    gap: float | None
    constraints: list[dict[str, Any]]
    interval: tuple[float, float] | None
    value: float | None
    std_error: float | None
    steps: int
    held_out: Answer | None = None
    _shown = ("x", "gap", "value", "std_error", "steps", "status", "scenarios")

    def __init__(self, fields: dict[str, Any]) -> None:
        super().__init__(fields)
        if "held_out" in fields:
            self.held_out = Answer(fields["held_out"])

    def table(self) -> Table:
        if self.columns is None:
            errors = [None] * len(self.x) if self.x_std_error is None else self.x_std_error.tolist()
            entries = zip(self.names, self.x.tolist(), errors, strict=True)
            return [{"name": name, "x": x, "std_error": error} for name, x, error in entries]
        return super().table()


class Diagnosis(_Sampled):
    """What the pilot measured. Its table has a row for each stage and level, or else each rung."""

    stages: list[dict[str, Any]]
    inferred: list[str]
    rungs: list[dict[str, Any]]
    inputs: list[str]
    bottleneck: str | None
    climbs: int | None
    expected_scenarios: float
    _shown = ("bias", "expected_scenarios", "status")

    def table(self) -> Table:
        return [
            {"stage": stage["stage"], **level} for stage in self.stages for level in stage["levels"]
        ] or copy.deepcopy(self.rungs)


class BoundsReport(Result):
    """The theorems' hyperparameters. Its table has a row for each guarantee."""

    saa: dict[str, Any]
    mlmc: dict[str, Any]
    gradient: dict[str, Any] | None
    sgd: dict[str, Any] | None
    missing: list[str]
    _shown = ("saa", "mlmc", "gradient", "sgd", "missing")

    def table(self) -> Table:
        parts = {
            f"{name}.{aim}": part
            for name in ("saa", "mlmc")
            for aim, part in self._fields[name].items()
        }
        parts |= {"gradient": self.gradient, "sgd": self.sgd}
        return [{"guarantee": name, **part} for name, part in parts.items() if part is not None]
