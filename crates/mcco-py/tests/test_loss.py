"""PyTorch and JAX are tested where they are installed, as by `cargo xtask repro frameworks`."""

import runpy
from pathlib import Path

import numpy as np
import pytest

import mcco

SEEDS = range(200)


def walk(xi, rng):
    return xi + rng.standard_normal(xi.shape)


def misfit():
    """F(x) = (x − 2)², and one inner sample adds x²."""
    return [
        mcco.Stage(walk, lambda xi, inner, x: (inner - 2 * xi) ** 2),
        mcco.Stage(walk, lambda xi, inner, x: x[0] * xi),
    ]


def deep(xp):
    """With a vector, a log-mean-exp and three stages. F(x) = x₀² + x₁²/2 + 1."""
    return [
        mcco.Stage(walk, lambda xi, inner, x: inner[:, 0] ** 2 + inner[:, 1] - x[1] * xi + 1),
        mcco.Stage(
            lambda xi, rng: xi + 0 * rng.random(xi.shape),
            lambda xi, inner, x: xp.stack([x[0] * xi, inner], 1),
            value_dim=2,
            log_mean_exp=True,
        ),
        mcco.Stage(walk, lambda xi, inner, x: x[1] * xi),
    ]


def assert_mean(values, expected):
    values = np.array(values, float)
    assert np.all(abs(values.mean(0) - expected) < 4 * values.std(0) / np.sqrt(len(values)))


@pytest.mark.parametrize("method", ["coupled", "mlmc"])
def test_the_loss_has_no_bias_where_one_inner_sample_has(method):
    x = np.array([1.5])
    loss, plug_in = (mcco.loss(misfit(), 500, method=method, max_level=own) for own in (14, 0))
    assert_mean([loss(x, seed=seed) for seed in SEEDS], 0.25)
    assert_mean([plug_in(x, seed=seed) for seed in SEEDS], 0.25 + 2.25)
    assert loss(x, seed=1) == loss(x, seed=1) != loss(x, seed=2)


def test_a_truncated_loss_has_the_bias_of_its_largest_node():
    loss = mcco.loss(misfit(), 500, max_level=2, branching=3)
    assert_mean([loss([1.5], seed=seed) for seed in SEEDS], 0.25 + 2.25 / 12)


def test_three_stages_with_vectors_and_logarithms():
    assert_mean([mcco.loss(deep(np))([0.7, 0.8], seed=seed) for seed in SEEDS], 1.81)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: mcco.loss([]), "list of mcco.Stage"),
        (lambda: mcco.loss(misfit(), 0), "trees is 0"),
        (lambda: mcco.loss(misfit(), rate=0.4, max_level=np.inf), "between 0.5 and 1"),
        (lambda: mcco.loss(misfit(), rate=[0.6, 0.6]), "one for each of the 1 stages"),
        (lambda: mcco.loss(misfit())([1.0], seed=-1), "seed is -1"),
        (
            lambda: mcco.loss(misfit())([np.ones((2, 1))], seed=0),
            "stage 2 returned values of shape",
        ),
        (lambda: mcco.loss(misfit(), rate=0.01, max_level=40)([1.0], seed=0), "Lower trees"),
    ],
)
def test_bad_input_is_named(call, message):
    with pytest.raises(mcco.InputError, match=message):
        call()


def differences(seed):
    loss, x = mcco.loss(deep(np)), np.array([0.7, 0.8])
    return [(loss(x + h, seed=seed) - loss(x - h, seed=seed)) / 2e-5 for h in 1e-5 * np.eye(2)]


def test_torch_differentiates_the_same_forest():
    torch = pytest.importorskip("torch")
    for seed in range(5):
        x = torch.tensor([0.7, 0.8], dtype=torch.float64, requires_grad=True)
        mcco.loss(deep(torch))(x, seed=seed).backward()
        assert x.grad.numpy() == pytest.approx(differences(seed), rel=1e-6)


def test_the_example_finds_the_true_slope_and_the_plug_in_loss_half_of_it(capsys):
    pytest.importorskip("torch")
    runpy.run_path(str(Path(__file__).parents[1] / "examples/instruments.py"), run_name="__main__")
    slopes = [float(line.split()[1]) for line in capsys.readouterr().out.splitlines()]
    assert slopes == pytest.approx([1, 2], abs=0.15)


def test_jax_differentiates_the_same_forest_in_a_few_shapes():
    jax = pytest.importorskip("jax")
    for seed in range(3):
        gradient = jax.grad(mcco.loss(deep(jax.numpy)))({0: 0.7, 1: 0.8}, seed=seed)
        assert [gradient[0], gradient[1]] == pytest.approx(differences(seed), rel=1e-3)
    shapes = set()
    noting = mcco.Stage(walk, lambda xi, inner, x: shapes.add(xi.shape) or x[0] * xi)
    slope = jax.grad(mcco.loss([misfit()[0], noting]))
    assert_mean([slope(jax.numpy.array([1.5]), seed=seed) for seed in SEEDS], -1)
    assert len(shapes) <= 4
