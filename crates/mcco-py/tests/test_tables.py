import pickle

import numpy as np
import pandas as pd
import pytest

import mcco

WORTH = """
[[stage]]
value = "inner[0] - max(inner[1:])"

[[stage]]
observe = { learnt = "signal" }
value = "concat(max(inner), inner)"

[[stage]]
observe = { gain = "gain" }
value = "[0, gain]"
"""


@pytest.fixture
def runs():
    signal, noise = np.random.default_rng(1).standard_normal((2, 5000))
    return pd.DataFrame({"note": "text", "signal": signal, "gain": signal + noise})


def test_a_frame_a_dict_a_file_and_a_pickle_give_one_answer(runs, tmp_path):
    runs.to_csv(tmp_path / "runs.csv")
    (tmp_path / "worth.toml").write_text('kind = "model"\ndata = "runs.csv"' + WORTH)
    model = mcco.model(WORTH, data=runs)
    arrays = mcco.model(WORTH, data={name: runs[name].to_numpy() for name in runs})
    forms = [model, arrays, tmp_path / "worth.toml", pickle.loads(pickle.dumps(model))]
    (value,) = {mcco.estimate(form).value for form in forms}
    assert abs(value - 1 / np.sqrt(2 * np.pi)) < 0.06


def test_what_is_missing_is_refused_with_its_row(runs):
    for spoilt, message in [
        (runs.assign(gain=runs.gain.mask(runs.index == 7)), "row 7.*gain"),
        (runs.assign(gain=runs.gain.astype("Float64").mask(runs.index == 8)), "row 8.*gain"),
        ({"signal": np.ma.masked_equal([1, 2], 2), "gain": [1, 2]}, "row 1.*signal"),
        ({"signal": [1, 2], "gain": [1]}, "has 1 rows"),
        (runs.rename(columns={"gain": "gains"}), "nearest is `gains`"),
        (runs.to_numpy(), "must be a DataFrame"),
    ]:
        with pytest.raises(mcco.InputError, match=message):
            mcco.model(WORTH, data=spoilt)


def test_a_logs_policy_is_a_table_with_its_labels(tmp_path):
    log = pd.DataFrame({"age": [1, 1, 2, 2], "drug": ["=a", "é"] * 2, "loss": [1, 2, 2, 1]})
    log.to_csv(tmp_path / "log.csv", encoding="cp1252", sep=";")
    keys = 'log = "log.csv"\ncontext = "age"\naction = "drug"\ncost = "loss"\npolicy_by = "age"\n'
    terms = "temperature = 1\ncontext_radius = 0.1\ncost_radius = 0\nridge = 0"
    (tmp_path / "bandit.toml").write_text('kind = "bandit"\n' + keys + terms)
    with pytest.warns(RuntimeWarning, match="windows-1252"):
        table = mcco.optimize(tmp_path / "bandit.toml").table()
    assert table == [{"age": "1", "=a": 1, "é": 0}, {"age": "2", "=a": 0, "é": 1}]
