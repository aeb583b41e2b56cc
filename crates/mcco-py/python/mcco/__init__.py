"""Estimate and minimise nests of conditional expectations.

State a problem as a `model` of formulas or a list of `Stage`, or `load` a problem file. Then call
`estimate`, `gradient`, `optimize`, `sensitivity`, `risk`, `profile`, `action`, `policy`,
`simulate`, `diagnose` or `bounds`. For a training loop in PyTorch or JAX there is `loss`.
"""

from ._commands import (
    Interrupted,
    action,
    bounds,
    diagnose,
    estimate,
    gradient,
    optimize,
    policy,
    profile,
    risk,
    sensitivity,
    simulate,
)
from ._decision_rule import DecisionRule
from ._feasible import Ball, Bounds, Simplex
from ._loss import loss
from ._model import model
from ._native import VERSION, InputError, NumericalError, StoppedError
from ._problems import Problem, ProblemFile, example, example_names, load
from ._results import (
    Action,
    Answer,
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
from ._rng import Rng
from ._rule import Rule
from ._stages import Stage

__version__ = VERSION

__all__ = [
    "Action",
    "Ball",
    "Bounds",
    "BoundsReport",
    "Diagnosis",
    "Estimate",
    "Gradient",
    "InputError",
    "Interrupted",
    "NumericalError",
    "Optimum",
    "Problem",
    "ProblemFile",
    "Result",
    "Rng",
    "Simplex",
    "Stage",
    "StoppedError",
    "action",
    "bounds",
    "diagnose",
    "estimate",
    "example",
    "example_names",
    "gradient",
    "load",
    "loss",
    "model",
    "optimize",
    "policy",
    "risk",
    "sensitivity",
    "Answer",
    "Policy",
    "Risk",
    "Rule",
    "Sensitivities",
    "DecisionRule",
    "Simulation",
    "simulate",
    "Profile",
    "profile",
]
