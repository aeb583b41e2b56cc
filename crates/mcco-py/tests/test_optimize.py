from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from scipy import optimize, sparse, stats

import mcco

TARGET = np.array([3.0, 4.0])


def near(**keys):
    """F(x) is the squared distance from the target, plus 2."""
    stage = mcco.Stage(
        lambda xi, rng: rng.normal(TARGET, 1, xi.shape),
        lambda xi, inner, x: ((xi - x) ** 2).sum(axis=1),
        state_dim=2,
    )
    return mcco.Problem([stage], **{"decision": [0.0, 0.0], **keys})


def asking_price(**keys):
    stage = mcco.Stage(
        lambda xi, rng: rng.exponential(10, xi.shape), lambda worth, _, x: x[0] * (worth > x[0])
    )
    return mcco.Problem([stage], decision=[3.0], **keys)


@pytest.mark.filterwarnings("ignore:The start")
@pytest.mark.parametrize(
    ("feasible", "best", "multipliers"),
    [
        (optimize.Bounds(0, [1, 9]), [1, 4], [4]),
        (optimize.LinearConstraint([[1, 1]], ub=3), [1, 2], [4]),
        (optimize.LinearConstraint(sparse.csr_array([[1, 1]]), 9, 9), [4, 5], [-2]),
        (optimize.NonlinearConstraint(lambda x: x @ x, -np.inf, 1), [0.6, 0.8], [4]),
        (optimize.NonlinearConstraint(lambda x: x @ x, 100, 200, lambda x: 2 * x), [6, 8], [0.5]),
        ([mcco.Simplex(), optimize.Bounds(0.25, 1)], [0.25, 0.75], [6.5, 1]),
        (mcco.Ball([0, 0], 2.5), [1.5, 2], [5]),
    ],
)
def test_constraints_give_their_nearest_points_and_multipliers(feasible, best, multipliers):
    found = mcco.optimize(near(feasible=feasible), 0.005)
    assert found.status == "complete" and found.x == pytest.approx(best, abs=0.07)
    assert [own["multiplier"] for own in found.constraints] == pytest.approx(multipliers, rel=0.05)
    assert found.gap <= 0.005 and [row["name"] for row in found.table()] == ["x[0]", "x[1]"]


def test_whole_numbers_meet_their_constraint():
    found = mcco.optimize(near(integer=True, feasible=optimize.LinearConstraint([2, 3], ub=14)))
    assert (found.status, found.x.tolist(), found.gap) == ("complete", [2, 3], None)


def test_a_jump_in_python_is_optimised_by_values_and_has_no_converged_gradient():
    found = mcco.optimize(asking_price(goal="maximize"), "0.2%")
    revenue = found.x[0] * stats.expon.sf(found.x[0], scale=10)
    assert found.status == "complete" and revenue > 0.996 * 10 / np.e
    with pytest.warns(RuntimeWarning, match="moves a jump"):
        assert mcco.gradient(asking_price(), 0.01).status == "budget"
    assert mcco.gradient(near(), 0.05).status == "converged"


def test_an_executor_gives_the_same_decision():
    class Counting(ThreadPoolExecutor):
        samples = 0

        def submit(self, work, *arguments):
            self.samples += '"frozen"' in arguments[-1]
            return super().submit(work, *arguments)

    model, budget = mcco.example("nested-risk"), {"max_scenarios": 5e7}
    with Counting(2) as pool:
        remote = mcco.optimize(model, executor=pool, **budget)
    local = mcco.optimize(model, **budget)
    assert pool.samples and (*remote.x, remote.value) == (*local.x, local.value)


def test_an_exception_in_a_constraint_comes_back_as_itself():
    def failing(x):
        return x[0] if x[0] < 1 else 1 // 0

    with pytest.raises(ZeroDivisionError):
        mcco.optimize(near(feasible=optimize.NonlinearConstraint(failing, -5, 5)))


@pytest.mark.parametrize(
    ("keys", "options", "message"),
    [
        ({"feasible": optimize.LinearConstraint([1, 1, 1], 0, 1)}, {}, "must have 2 columns"),
        (
            {"feasible": [mcco.Bounds(0, 1), optimize.LinearConstraint([1, 1], 3)]},
            {},
            "no decision",
        ),
        ({"feasible": [mcco.Bounds(0, 1), mcco.Bounds(2, 3)]}, {}, "overlap"),
        ({"feasible": {"type": "eq"}}, {}, "one of SciPy's constraints"),
        ({"integer": [1, 0, 1]}, {}, "one flag or 2"),
        ({"goal": "most"}, {}, "goal is 'most'"),
        ({"integer": True}, {"steps": 10}, "would be ignored by a descent"),
        ({}, {"steps": 10, "tolerance": 0.1}, "would be ignored by a descent"),
    ],
)
def test_bad_input_is_named(keys, options, message):
    with pytest.raises(mcco.InputError, match=message):
        mcco.optimize(near(**keys), **options)
