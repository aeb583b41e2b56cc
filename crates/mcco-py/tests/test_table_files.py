"""Workbooks, Parquet files and text, as the real libraries write them."""

import datetime
import json
import subprocess
import sys
import zipfile
from decimal import Decimal

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

import mcco

STAGES = [{"observe": {"x": ["size", "cured"]}, "value": "sum(x)"}]


def read(path):
    model = mcco.model(data=str(path), stages=STAGES)
    (table,) = json.loads(model.__getstate__())["tables"].values()
    return [column["numbers"] for column in table["columns"]]


def patients(seed=0):
    rng = np.random.default_rng(seed)
    rows = rng.integers(5, 60)
    return pd.DataFrame(
        {
            "note": rng.choice(["a", 'b, "c"', "d\ne; f", "Total"], rows),
            "size": np.round(rng.normal(1, 3, rows) * 10.0 ** rng.integers(-1, 7), 5),
            "cured": rng.random(rows) < 0.5,
        }
    )


def with_numpy(frame, path, **options):
    np.savetxt(path, frame[["size", "cured"]].to_numpy(float), **options)


WRITERS = {
    "pandas.csv": pd.DataFrame.to_csv,
    "german.csv": lambda frame, path: frame.to_csv(path, sep=";", decimal=",", index=False),
    "spaces.txt": lambda frame, path: frame.to_csv(path, sep=" "),
    "numpy.txt": lambda frame, path: with_numpy(frame, path, header="size cured"),
    "numpy.csv": lambda frame, path: with_numpy(frame, path, header="size,cured", delimiter=","),
    "wide.txt": lambda frame, path: with_numpy(frame, path, header="size cured", fmt="%18.5f"),
    "book.xlsx": lambda frame, path: frame.to_excel(path, startrow=3, startcol=2),
    "snappy.parquet": lambda frame, path: frame.to_parquet(path, row_group_size=7),
    "gzip.parquet": lambda frame, path: frame.to_parquet(path, compression="gzip"),
    "polars.parquet": lambda frame, path: pl.from_pandas(frame).write_parquet(path),
}


@pytest.mark.parametrize("name", WRITERS)
def test_random_tables_read_back(name, tmp_path):
    for frame in map(patients, range(12)):
        WRITERS[name](frame, tmp_path / name)
        assert read(tmp_path / name) == [frame["size"].tolist(), frame["cured"].tolist()]


def test_a_sheet_is_found_or_named(tmp_path):
    path, first, second = tmp_path / "runs.xlsx", patients(1), patients(2)
    with pd.ExcelWriter(path) as book:
        pd.DataFrame({"size": [1]}).to_excel(book, sheet_name="Inputs")
        first.to_excel(book, sheet_name="PSA")
    assert read(path)[0] == first["size"].tolist()
    with pd.ExcelWriter(path, mode="a") as book:
        second.to_excel(book, sheet_name="PSA #2")
        total = pd.DataFrame([{"size": first["size"].sum(), "cured": first["cured"].sum()}])
        pd.concat([first, total]).to_excel(book, sheet_name="Summed")
        first.assign(size=first["size"].mask(first.index == 2)).to_excel(book, sheet_name="Gap")
    assert read(f"{path}#psa #2")[0] == second["size"].tolist()
    for sheet, message in [
        ("", "`PSA` and `PSA #2` both"),
        ("#Input", "Did you mean `Inputs`"),
        ("#Inputs", "cured is missing"),
        ("#Summed", f"line {len(first) + 2}: .*totals"),
        ("#Gap", "line 4: .*size is missing"),
    ]:
        with pytest.raises(mcco.InputError, match=message):
            read(f"{path}{sheet}")


def test_parquet_has_decimals_and_refuses_what_is_no_number(tmp_path):
    def with_sizes(sizes):
        pq.write_table(pa.table({"size": sizes, "cured": [1, 0]}), tmp_path / "t.parquet")
        return read(tmp_path / "t.parquet")[0]

    assert with_sizes([Decimal("-1656.85"), Decimal("0.1")]) == [-1656.85, 0.1]
    assert with_sizes(pa.array([4e9, 1], pa.uint32())) == [4e9, 1]
    for sizes, message in [
        ([1.0, None], "row 1.*size is missing"),
        ([np.nan, 1], "row 0.*finite"),
        (["1", "big"], "`big`"),
        ([datetime.date(2020, 1, 1)] * 2, "holds times"),
    ]:
        with pytest.raises(mcco.InputError, match=message):
            with_sizes(sizes)


CAPPED = """
import resource, sys, mcco
with open("/proc/self/statm") as sizes:
    cap = int(sizes.read().split()[0]) * resource.getpagesize() + 400_000_000
resource.setrlimit(resource.RLIMIT_AS, (cap, cap))
for path in sys.argv[1:]:
    try:
        mcco.model(data=path, stages=[{"observe": {"x": "size"}, "value": "x"}])
        print("read")
    except mcco.InputError as error:
        print(str(error).replace("\\n", " "))
"""


def under_a_cap(paths):
    return subprocess.check_output([sys.executable, "-c", CAPPED, *paths], text=True).split("\n")


@pytest.mark.skipif(sys.platform != "linux", reason="it caps memory as Linux does")
def test_damaged_files_and_bombs_are_refused_under_a_cap_on_memory(tmp_path):
    rng, damaged = np.random.default_rng(0), []
    for name in ["book.xlsx", "snappy.parquet", "polars.parquet"]:
        WRITERS[name](patients(), tmp_path / name)
        whole = np.frombuffer((tmp_path / name).read_bytes(), np.uint8)
        for number in range(60):
            spoilt = whole[: len(whole) * (number + 1) // 11 if number < 10 else None].copy()
            spoilt[rng.integers(4, len(spoilt), 3)] = rng.integers(0, 256, 3)
            damaged.append(tmp_path / f"{number}-{name}")
            damaged[-1].write_bytes(spoilt.tobytes())
    answers = under_a_cap(damaged)
    assert all("damaged" in answers[first + cut] for first in (0, 60, 120) for cut in range(10))

    bombs = [tmp_path / name for name in ("bomb.xlsx", "rows.parquet", "page.parquet")]
    with (
        zipfile.ZipFile(bombs[0], "w", zipfile.ZIP_DEFLATED, compresslevel=1) as book,
        book.open("xl/sharedStrings.xml", "w") as part,
    ):
        for _ in range(500):
            part.write(b" " * 1_000_000)
    zeros = pa.table({"size": np.zeros(5_000_000, bool)})
    with pq.ParquetWriter(bombs[1], zeros.schema, compression="zstd") as writer:
        for _ in range(41):
            writer.write_table(zeros)
    page = pa.table({"size": ["1" * 300_000_000]})
    pq.write_table(page, bombs[2], compression="zstd", write_statistics=False)
    limits = ["unpacks to too much", "200,000,000 cells", "over 256 MB"]
    assert all(limit in answer for limit, answer in zip(limits, under_a_cap(bombs), strict=False))
