import pickle
from concurrent.futures import ProcessPoolExecutor

import numpy as np
import pytest

import mcco

BEST_OF = """
[parameters]
spread = [1, 1]

[[stage]]
draw = "z = normal(0, spread)"
value = "max(inner)"

[[stage]]
draw = "y = z + normal()"
value = "y"
"""
TWICE = '[functions]\n"twice(a)" = "2 * a"'


def best_of(spread):
    return np.hypot(*spread) / np.sqrt(2 * np.pi)


def test_text_dicts_and_set_state_the_same_model():
    spread = np.array([3.0, 4.0])
    stages = [
        {"draw": "z = normal(0, spread)", "value": "max(inner)"},
        {"draw": "y = z + normal()", "value": "y"},
    ]
    results = [
        mcco.estimate(mcco.model(BEST_OF, parameters={"spread": spread}), 0.002),
        mcco.estimate(mcco.model(BEST_OF), 0.002, set={"spread": spread}),
        mcco.estimate(mcco.model(parameters={"spread": spread}, stages=stages), 0.002),
        mcco.estimate(mcco.model({"parameters": {"spread": (3, 4)}, "stage": stages}), 0.002),
    ]
    assert len({result.value for result in results}) == 1
    assert results[0].bracket and abs(results[0].value - best_of(spread)) < 0.008


def test_a_name_in_a_draw_is_not_taken_for_the_key_kind():
    model = mcco.model(
        '[[stage]]\ndraw = """\nkind = uniform()\n"""\nvalue = "twice(kind)"\n' + TWICE
    )
    assert abs(mcco.estimate(model, 0.002).value - 1) < 0.008


def test_functions_and_blocks_may_be_dicts():
    block = {"repeat": 3, "stages": [{"value": "twice(inner)"}, {"value": "inner + 1"}]}
    assert mcco.estimate(mcco.model(functions={"twice(a)": "2 * a"}, stages=[block])).value == 14


def test_a_changed_model_travels_to_workers():
    model = pickle.loads(pickle.dumps(mcco.model(BEST_OF, parameters={"spread": [2, 1]})))
    with ProcessPoolExecutor(2) as pool:
        assert mcco.estimate(model, 0.002, executor=pool).value == mcco.estimate(model, 0.002).value


def test_set_changes_a_file_of_another_kind(tmp_path):
    path = tmp_path / "put.toml"
    path.write_text(
        'kind = "bermudan"\npayoff = "put"\nspot = 36\nstrike = 40\nrate = 0\n'
        "volatility = 0.2\ndates = [1]"
    )
    certain = {"volatility": 0, "strike": np.float64(50)}
    assert mcco.estimate(path, set=certain).value == pytest.approx(14)
    assert mcco.estimate(mcco.load(path, set=certain)).value == pytest.approx(14)


def test_diagnose_says_what_was_inferred():
    assert mcco.diagnose(mcco.model(BEST_OF)).inferred[-1] == "bracket: proven"


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: mcco.model(BEST_OF.replace("z + n", "zz + n")), r"line 10, column 13.*`z`\?"),
        (lambda: mcco.model(BEST_OF, parameters={"sprad": 1}), "Did you mean `spread`"),
        (lambda: mcco.model(BEST_OF, parameters={"spread": [1, np.nan]}), "nan"),
        (lambda: mcco.model(parameters={"a": None}, stages=[]), "a is None"),
        (lambda: mcco.model(BEST_OF, terminal=1), "terminal was given"),
    ],
)
def test_bad_models_are_refused_by_name(make, message):
    with pytest.raises(mcco.InputError, match=message):
        make()
