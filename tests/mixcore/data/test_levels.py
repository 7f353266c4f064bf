"""Categorical columns, from every kind of source."""

import io

import numpy as np
import pandas as pd
import polars as pl
import pytest

from mixcore.data import Table, from_values, read_table
from mixcore.data.levels import Coding, decoded
from mixcore.spec.errors import InputError

EVERYTHING = Coding(family="categorical")
TABLE = pd.DataFrame(
    {
        "rating": ["good", "poor", "good", None, "good", "poor", "average", "good"],
        "plan": ["none", "gold, yearly", "none", "none", "é=1+1", "none", "none", "none"],
        "children": ["0", "1", ">2", "1", "0", "0", "1", ">2"],
        "member": [True, False, True, True, False, True, True, False],
    }
)


def _written(write):
    buffer = io.BytesIO()
    write(buffer)
    return buffer.getvalue()


FILES = {
    "csv": lambda table: table.to_csv(index=False).encode(),
    "semicolons": lambda table: table.to_csv(index=False, sep=";").encode("utf-16"),
    "json": lambda table: table.to_json(orient="records").encode(),
    "parquet": lambda table: _written(
        pl.DataFrame(table.astype(object).where(table.notna(), None).to_dict("list")).write_parquet
    ),
    "xlsx": lambda table: _written(lambda buffer: table.to_excel(buffer, index=False)),
}


@pytest.mark.parametrize("columns", [["rating", "plan"], list(TABLE)])
@pytest.mark.parametrize("form", FILES)
def test_a_file_gives_the_codes_of_its_frame_and_keeps_them_when_stored(form, columns):
    expected = from_values(TABLE[columns], missing="model", coding=EVERYTHING)
    table = read_table(FILES[form](TABLE[columns]))
    for each in (table, Table.from_parquet(table.to_parquet())):
        found = each.observations(missing="model", coding=EVERYTHING)
        assert found.levels == expected.levels
        assert (found.values == expected.values).all()
    assert expected.levels["rating"] == ["average", "good", "poor"]
    assert expected.values[:4, 0].tolist() == [1, 2, 1, -1]


def test_text_is_fitted_only_when_asked_for_and_ids_never_are():
    table = read_table(
        TABLE[["rating"]]
        .assign(size=range(10, 90, 10), name=list("abcdefgh"))
        .to_csv(index=False)
        .encode()
    )
    assert table.observations().columns == ("size",)
    assert table.observations(missing="drop", coding=EVERYTHING).columns == ("rating", "size")
    named = table.observations(missing="drop", coding=Coding(families={"Rating": "categorical"}))
    assert (named.columns, list(named.levels), named.dropped) == (("rating", "size"), ["rating"], 1)
    with pytest.raises(InputError, match="family categorical"):
        read_table(FILES["csv"](TABLE[["rating", "plan"]])).observations()


def test_numbers_are_levels_in_their_own_order_and_come_back_as_numbers():
    rng = np.random.default_rng(0)
    for _ in range(20):
        values = rng.choice([-1, 0.5, 2, 10, 1e21, np.nan], (12, 2))
        for given in (values, values.tolist(), pl.DataFrame(values, ["x1", "x2"])):
            found = from_values(given, missing="model", coding=EVERYTHING)
            np.testing.assert_array_equal(
                decoded(found.values, found.columns, found.levels), values
            )
            assert found.levels["x1"] == sorted(found.levels["x1"], key=float)
