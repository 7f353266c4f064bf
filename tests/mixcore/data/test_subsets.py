import io

import numpy as np
import polars as pl
import pytest
from openpyxl import Workbook

from mixcore import InputError
from mixcore.data import Table, read_table
from mixcore.data.levels import Coding
from mixcore.data.subsets import Subsets, seed_of


def parquet(names):
    buffer = io.BytesIO()
    pl.DataFrame({"g": names, "x": np.arange(len(names)) + 0.5}).write_parquet(buffer)
    return buffer.getvalue()


def csv(names):
    return "".join(["g,x\n", *(f"{name},{at}.5\n" for at, name in enumerate(names))]).encode()


def json_file(names):
    return pl.DataFrame({"g": names, "x": np.arange(len(names)) + 0.5}).write_json().encode()


def xlsx(names):
    book, buffer = Workbook(), io.BytesIO()
    for row in [("g", "x"), *((name, at + 0.5) for at, name in enumerate(names))]:
        book.active.append(row)
    book.save(buffer)
    return buffer.getvalue()


def split(content):
    """As the service does, after storing the data set."""
    subsets = Subsets.of(Table.from_parquet(read_table(content).to_parquet()), "g", {}, Coding())
    return subsets, subsets.observations(0, Coding()).values[:, 0].tolist()


@pytest.mark.parametrize("write", [csv, json_file, parquet, xlsx])
def test_any_format_splits_by_a_thousand_names(write):
    names = [f"gene {at:04}" for at in range(1000)]
    subsets, first = split(write(names[::-1] + names))
    assert (subsets.values, first) == (names, [999.5, 1000.5])


@pytest.mark.parametrize(
    ("names", "values"),
    [
        ([10, "", 2.5, "9.0"], [2.5, 9, 10, None]),
        ([10, 9, "NA", "9.0"], ["9", "9.0", "10", None]),
        (["7", "007", "07"], ["007", "07", "7"]),
        (["12A", "13A"], ["12A", "13A"]),
        (["1E2", "100"], ["100", "1E2"]),
        (["NA", "DE", "", "a  b", "a b"], ["DE", "NA", "a  b", "a b", None]),
        ([2**60 + 1, 2**60], [str(2**60), str(2**60 + 1)]),
    ],
)
def test_values_that_differ_as_written_are_different_subsets(names, values):
    assert split(csv(names * 2))[0].values == values


def test_long_ids_in_parquet_keep_their_digits():
    assert split(parquet([2**60 + 1, 2**60]))[0].values == [str(2**60), str(2**60 + 1)]


def test_names_that_are_too_long_are_refused_rather_than_cut_short():
    with pytest.raises(InputError, match="up to 256 characters"):
        split(parquet(["a" * 300 + "1", "a" * 300 + "2"]))


def test_a_subsets_seed_is_the_same_in_every_format_and_release():
    assert {seed_of(1, value) for value in (7, 7.0, "7", np.int8(7))} == {2231945217524977}
    assert len({seed_of(1, 7), seed_of(2, 7), seed_of(1, "07"), seed_of(1, None)}) == 4
