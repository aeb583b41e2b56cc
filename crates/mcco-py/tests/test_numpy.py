"""Random formulas that are also NumPy: each gives NumPy's answer or is refused."""

import os
import random

import numpy as np
import pytest
from scipy import special, stats

import mcco

SHAPES = {
    "a": (),
    "u": (1,),
    "v": (2,),
    "x": (3,),
    "C": (2, 1),
    "R": (1, 3),
    "M": (2, 3),
    "Q": (3, 3),
}
FUNCTIONS = [
    *["exp", "log", "log1p", "expm1", "sqrt", "abs", "sin", "cos", "tanh", "floor", "ceil"],
    *["round", "sign", "square", "transpose", "sum", "mean", "prod", "max", "min", "argmax"],
    *["argmin", "cumsum", "cumprod", "sort", "flip", "diff"],
]
SIGNS = "+ - * / // % ** @ < <= > >= == != + - *"
INDICES = "$ $,$ :,$ $,: $: :$ ::-1 $:$ ::2 None :,None [$] [$,$]"
OTHERS = (
    "maximum minimum dot outer where clip interp concatenate linspace zeros ones full arange array"
)
NUMPY = {name: getattr(np, name) for name in FUNCTIONS + OTHERS.split()} | {
    "lgamma": special.gammaln,
    "normal_pdf": stats.norm.pdf,
    "normal_cdf": special.ndtr,
    "normal_quantile": special.ndtri,
    "cholesky": np.linalg.cholesky,
}
FORMS = [
    *(f"{name}(#)" for name in [*FUNCTIONS, "lgamma", "normal_pdf", "len"]),
    *(f"{name}(#, axis=$)" for name in FUNCTIONS[FUNCTIONS.index("sum") :]),
    *(f"(# {sign} #)" for sign in SIGNS.split()),
    *(f"{name}(#, #)" for name in ["maximum", "minimum", "dot", "outer"]),
    *(f"#[{index}]" for index in INDICES.split()),
    *["#[:, [$, $]]", "#[[$, $], [$, $]]", "#[$:, :$]", "#[# > #]", "#[:, # < #]", "#[argmax(#)]"],
    *["(-#)", "(-# ** 2)", "#.T", "round(#, $)", "diff(#, 2)", "sum(#, $)", "array([#, #])"],
    *["where(# > #, #, #)", "clip(#, #, #)", "interp(#, [-1, 0.5, 2], #)", "(# + [[1], [2]])"],
    *["concatenate([#, #])", "concatenate((#, #), axis=$)", "linspace(#, #, 3)", "(# + arange(3))"],
    *["full((2, 3), #)", "(ones([2, 1]) * #)", "(zeros(3) - #)", "cholesky(Q @ Q.T + 1)[$]"],
    "normal_quantile(normal_cdf(tanh(#)))",
]


def random_formula(rng, depth):
    if depth == 0:
        return rng.choice([*SHAPES, "x", "M", "(2)", "(0.5)"])
    parts = {
        "#": lambda: random_formula(rng, rng.randrange(depth)),
        "$": lambda: rng.randint(-2, 2),
    }
    return "".join(str(parts[sign]()) if sign in parts else sign for sign in rng.choice(FORMS))


class Numbers(np.ndarray):
    """Comparisons count as 0 and 1, which is one of the manual's departures from NumPy."""

    def __array_ufunc__(self, ufunc, method, *inputs, **keys):
        inputs = [np.asarray(own) for own in inputs]
        if method == "__call__" and all(own.dtype == bool for own in inputs):
            raise TypeError("arithmetic on truths")
        result = np.asarray(getattr(ufunc, method)(*inputs, **keys))
        if not np.isfinite(result).all():
            raise FloatingPointError
        return result.view(Numbers)

    def __getitem__(self, index):
        parts = index if isinstance(index, tuple) else (index,)
        if any(np.ndim(own) == 0 and np.asarray(own).dtype == bool for own in parts):
            raise TypeError("a single comparison indexes as 0 or 1")
        return np.asarray(np.asarray(self)[index]).view(Numbers)


def numpys_digest(formula, values, wobble):
    """One number from the shape and the entries. `wobble` stands for another rounding."""

    def shaken(name):
        def call(*arguments, **keys):
            plain = [np.asarray(own) if isinstance(own, Numbers) else own for own in arguments]
            result = np.asarray(NUMPY[name](*plain, **keys))
            if result.dtype == np.float16 or (name == "dot" and result.dtype == bool):
                raise TypeError("arithmetic on truths")
            if not np.isfinite(result).all() or (name == "diff" and result.dtype == bool):
                raise FloatingPointError
            if result.dtype == float:
                result = np.where(result * 1024 % 1 == 0, result, result * (1 + wobble))
            return result.view(Numbers)

        return call

    names = {name: shaken(name) for name in NUMPY} | {
        name: np.asarray(own).view(Numbers) for name, own in values.items()
    }
    result = np.atleast_1d(np.asarray(eval(formula, names))).astype(float, casting="safe")
    if result.ndim > 2 or not np.abs(result).max(initial=0) < 1e6:
        raise ValueError("beyond the limits")
    flat = np.append(result, 1)
    return flat @ np.cos(np.arange(flat.size)) + 10 * len(result) + 100 * len(result.T)


DIGEST = "flat = concat(r, [1]); flat @ cos(arange(len(flat))) + 10 * len(r) + 100 * len(r.T)"


def valid_cases(rng, outcomes):
    """Formulas, equally likely values of the names, and NumPy's mean, if rounding spares it."""
    numbers = np.random.default_rng(rng.randrange(2**32))
    while True:
        formula = random_formula(rng, rng.randint(1, 4))
        values = [
            {name: numbers.integers(-8, 17, shape) / 4 for name, shape in SHAPES.items()}
            for _ in range(outcomes)
        ]
        try:
            with np.errstate(all="ignore"):
                means = [
                    np.mean([numpys_digest(formula, own, wobble) for own in values])
                    for wobble in [0, -1e-13, 1e-13]
                ]
        except (ArithmeticError, AttributeError, IndexError, TypeError, ValueError):
            continue
        if np.ptp(means) < 1e-8:
            yield formula, values, means[0]


def model_of(formula, values):
    stage = {"value": f"r = {formula}\n{DIGEST}"}
    if len(values) == 1:
        return mcco.model(parameters=values[0], stages=[stage])
    lines = [f"{name} = where(coin, {name}0, {name}1)" for name in SHAPES]
    parameters = {f"{name}{k}": own[name] for k, own in enumerate(values) for name in SHAPES}
    stage["draw"] = "\n".join(["coin = bernoulli(0.5)", *lines])
    return mcco.model(parameters=parameters, stages=[stage])


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("outcomes", [1, 2], ids=["constant", "drawn"])
def test_a_formula_has_numpys_answer_or_is_refused(outcomes):
    rng = random.Random(int(os.environ.get("MCCO_TEST_SEED", 1)) * 2 + outcomes)
    count, refused, different = 2500, [], []
    cases = valid_cases(rng, outcomes)
    for formula, values, expected in (next(cases) for _ in range(count)):
        try:
            found = mcco.estimate(model_of(formula, values), threads=1).value
        except (mcco.InputError, mcco.NumericalError) as refusal:
            refused.append((formula, str(refusal)))
            continue
        if found != pytest.approx(expected, rel=1e-8, abs=1e-6):
            different.append((formula, found, expected))
    print(f"{len(refused) / count:.1%} of {count} formulas were refused", *refused, sep="\n")
    assert not different
    assert len(refused) < 0.05 * count
