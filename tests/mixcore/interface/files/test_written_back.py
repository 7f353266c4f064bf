"""What is read and written back beside the answers is unchanged, in every format."""

import csv
import io
import json

import numpy as np
import pandas as pd
import polars as pl
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st

import mixcore
from tests.support.files import old_workbook, open_workbook, parquet, workbook

QUICK = {"components": 2, "method": {"name": "gibbs", "draws": 20}, "seed": 1}
SIZES = [1.25, 1.53, 9.19, 9.71]
CELLS = st.sampled_from(
    ["1E1", "10", "3.1", "3.10", "1.2", "007", "7", "12%", "$5", "<3", "5 m", "1e400", "a b", "é"]
) | st.from_regex(r"[1-9][0-9]{0,20}(\.[0-9]{1,2})?", fullmatch=True)


def rows_of(columns):
    return [list(columns), *map(list, zip(*columns.values(), strict=True))]


WRITERS = {
    "csv": lambda columns: pd.DataFrame(columns).to_csv(index=False).encode(),
    "json": lambda columns: json.dumps(columns).encode(),
    "xlsx": lambda columns: workbook(data=rows_of(columns)),
    "xls": lambda columns: old_workbook(rows_of(columns)),
    "ods": lambda columns: open_workbook(pd.DataFrame(columns)),
    "parquet": parquet,
}


@pytest.fixture(scope="module")
def fit():
    return mixcore.fit(pd.DataFrame({"size": SIZES}), **QUICK)


def written_back(fit, beside, folder, ending):
    fit.save_assignments(path := folder / f"out.{ending}", beside=beside)
    if ending == "parquet":
        return pl.read_parquet(path).to_dict(as_series=False)
    text = path.read_text(encoding="utf-8")
    rows = json.loads(text) if ending == "json" else list(csv.DictReader(io.StringIO(text)))
    return {name: [row[name] for row in rows] for name in rows[0]}


def is_unchanged(cell, back):
    """Text may become a number only if that prints as the text did, up to zeros that pad it."""
    if isinstance(back, str):
        return back == cell
    return isinstance(back, int | float) and "E" not in cell and back == json.loads(cell)


@pytest.mark.parametrize(
    "form",
    [
        pytest.param(form, marks=[pytest.mark.slow] * (form in ("parquet", "ods", "xls")))
        for form in WRITERS
    ],
)
@settings(max_examples=15, deadline=None, derandomize=True, database=None)
@example(cells=["1E1", "10", "7", "7"])
@example(cells=["3.1", "3.10", "1.2", "1.2"])
@given(cells=st.lists(CELLS, min_size=4, max_size=4))
def test_a_column_is_written_back_as_it_was_read(fit, tmp_path_factory, form, cells):
    content, folder = WRITERS[form]({"size": SIZES, "tag": cells}), tmp_path_factory.getbasetemp()
    for ending in ("csv", "json", "parquet"):
        back = written_back(fit, content, folder, ending)
        assert list(map(float, back["size"])) == SIZES
        if form == "csv" and ending != "csv":
            assert all(map(is_unchanged, cells, back["tag"]))
            assert len(set(back["tag"])) == len(set(cells))
        else:
            assert back["tag"] == cells


@pytest.mark.parametrize("ending", ["json", "parquet"])
def test_numbers_are_written_as_they_were_read(fit, ending, tmp_path):
    german = b"size;price\n1,25;31.693\n1,53;1.200\n9,19;-\n9,71;2.500\n"
    back = written_back(fit, german, tmp_path, ending)
    assert (back["size"], back["price"]) == (SIZES, [31693, 1200, None, 2500])


def test_jsons_own_types_are_kept(fit, tmp_path):
    columns = {"size": SIZES, "ok": [True, None, False, True], "id": [2**60 + n for n in range(4)]}
    back = written_back(fit, json.dumps(columns).encode(), tmp_path, "json")
    assert {name: back[name] for name in columns} == columns


@pytest.mark.parametrize("ending", ["csv", "json", "parquet"])
def test_no_name_is_taken_for_a_pattern(fit, ending, tmp_path):
    columns = {"^p.*$": list("abcd"), "plot": list("efgh"), "*": list("ijkl"), "^n$": [1, 2, 3, 4]}
    columns["size"] = SIZES
    for beside in (WRITERS["csv"](columns), parquet(columns), pl.DataFrame(columns)):
        back = written_back(fit, beside, tmp_path, ending)
        assert list(back)[:5] == list(columns)
        for name, cells in columns.items():
            assert np.array(back[name], str).tolist() == np.array(cells, str).tolist()
