import pickle
from decimal import Decimal

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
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


def mean_product(data):
    stage = {"observe": {"a": "a", "b": "b"}, "value": "a * b"}
    return mcco.estimate(mcco.model(data=data, stages=[stage])).value


def test_series_are_paired_by_their_index():
    s = pd.Series(range(40))
    assert mean_product({"a": s, "b": s[::-1]}) == pytest.approx((s * s).mean())
    for data in [
        {"a": s, "b": s.set_axis(range(1, 41))},
        {"a": s, "b": s.set_axis([0] * 40)},
        {"a": s, "b": s[::-1], "c": s.to_numpy()},
    ]:
        with pytest.raises(mcco.InputError, match="index"):
            mean_product(data)


def test_decimals_and_any_arrow_stream_are_read():
    data = {"a": [Decimal(k) / 4 for k in range(40)], "b": [k % 2 == 0 for k in range(40)]}
    more = {**data, "note": ["x"] * 40, "list": [[1]] * 40, "nothing": [None] * 40}
    table = pa.table(more)
    frames = [data, pd.DataFrame(data), pl.DataFrame(more), table.to_reader(max_chunksize=7)]
    assert [mean_product(frame) for frame in frames] == pytest.approx([2.375] * 4)
    assert mean_product(table.slice(2)) == pytest.approx(2.5)
    with pytest.raises(mcco.InputError, match="row 3.* a is missing"):
        mean_product(pl.DataFrame({"a": [1, 2, 3, None], "b": [1.0] * 4}))
    with pytest.raises(mcco.InputError, match="row 1.* a is missing"):
        mean_product(pa.table({"a": [None, Decimal(1), None], "b": [1, 2, 3]}).slice(1))
