"""Assignments beside the input's own columns."""

import csv
import io
import json

import pandas as pd
import polars as pl
import pytest

import mixcore

QUICK = {"components": 2, "method": {"name": "gibbs", "draws": 20}, "seed": 1}
FORMULAS = ['=HYPERLINK("a","b")', "+1+1", "-2+3", "@SUM(A1)", " =1", "\t7"]
FRAME = pd.DataFrame(
    {
        "tag": ["007", "008", "009", "010", "011", "012", "013"],
        "serial": [9007199254740993 + 2 * n for n in range(7)],
        "=note": [*FORMULAS, 'two\n"lines", é'],
        "cluster": list("abcdefg"),
        "size": [-1.25, -1.53, None, -1.97, 9.19, 9.71, 10.67],
    }
)
CLUSTERS = [0, 0, None, 0, 1, 1, 1]


@pytest.fixture(scope="module")
def fit():
    return mixcore.fit(FRAME, columns="size", missing="drop", **QUICK)


def inputs():
    typed, parquet = pl.DataFrame(FRAME.to_dict("list")).fill_nan(None), io.BytesIO()
    typed.write_parquet(parquet)
    return {
        "csv": b"A title\n\n" + FRAME.to_csv(index=False).encode() + b"\nSource: a survey\n",
        "json": FRAME.to_json(orient="records").encode(),
        "parquet": parquet.getvalue(),
        "pandas": FRAME,
        "pandas with an index": FRAME.set_index("tag"),
        "polars": typed,
    }


@pytest.mark.parametrize("kind", inputs())
def test_ids_stay_with_their_rows_and_text_stays_text(fit, kind, tmp_path):
    beside = inputs()[kind]
    for ending in ("csv", "parquet", "json"):
        fit.save_assignments(tmp_path / f"out.{ending}", beside=beside)
    with (tmp_path / "out.csv").open(encoding="utf-8", newline="") as file:
        rows = list(csv.DictReader(file))
    text = {name: [row[name] for row in rows] for name in rows[0]}
    assert list(text)[:6] == ["tag", "serial", "'=note", "cluster", "size", "mixcore_cluster"]
    assert text["'=note"] == [*("'" + cell for cell in FORMULAS), FRAME["=note"][6]]
    assert (text["tag"], text["size"][0]) == (FRAME["tag"].tolist(), "-1.25")
    assert text["serial"] == FRAME["serial"].astype(str).tolist()
    assert text["mixcore_cluster"] == ["0", "0", "", "0", "1", "1", "1"]

    typed = pl.read_parquet(tmp_path / "out.parquet")
    assert json.loads((tmp_path / "out.json").read_bytes()) == typed.to_dicts()
    for name in ("tag", "serial", "=note", "cluster"):
        assert typed[name].to_list() == FRAME[name].tolist()
    assert (typed["mixcore_cluster"].to_list(), typed["size"][0]) == (CLUSTERS, -1.25)
    shares = [row[1] for row in fit.assignments().membership]
    assert typed["membership[1]"].drop_nulls().to_list() == shares


def test_a_workbooks_cells_are_copied(fit, tmp_path):
    FRAME[["tag", "size"]].to_excel(tmp_path / "in.xlsx", index=False)
    fit.save_assignments(tmp_path / "out.csv", beside=tmp_path / "in.xlsx")
    assert (tmp_path / "out.csv").read_text().splitlines()[1].startswith("007,-1.25,0,")


@pytest.mark.parametrize(
    ("beside", "cause"),
    [
        (FRAME[:5], "it has 5 rows, and the fitted data had 7"),
        (FRAME[::-1], "'size' is not the one that was fitted"),
        ([1, 2], "expected the file or the frame"),
    ],
)
def test_another_table_is_refused(fit, beside, cause, tmp_path):
    with pytest.raises(mixcore.InputError, match=cause):
        fit.save_assignments(tmp_path / "out.csv", beside=beside)


def test_the_input_is_never_overwritten(fit, tmp_path):
    FRAME.to_csv(tmp_path / "in.csv")
    with pytest.raises(mixcore.InputError, match="it is the input"):
        fit.save_assignments(tmp_path / "in.csv", beside=tmp_path / "in.csv")
