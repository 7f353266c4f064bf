"""Levels, subsets' names and columns' names that can be spelt in more than one way."""

import datetime as dt
import json
import unicodedata

import numpy as np
import polars as pl
import pytest

from mixcore.data import Table, from_values, read_table
from mixcore.data.levels import Coding, decoded
from mixcore.data.subsets import Subsets
from mixcore.data.values import fitted_columns
from mixcore.spec.errors import InputError
from tests.support.files import parquet, read, workbook

COMPOSED, DECOMPOSED = (unicodedata.normalize(form, "café") for form in ("NFC", "NFD"))
WRITERS = {
    "csv": lambda cells: "".join(["g,x\n", *(f"{cell},0.5\n" for cell in cells)]).encode(),
    "json": lambda cells: json.dumps([{"g": cell, "x": 0.5} for cell in cells]).encode(),
    "parquet": lambda cells: parquet({"g": cells, "x": [0.5] * len(cells)}),
    "xlsx": lambda cells: workbook(data=[["g", "x"], *([cell, 0.5] for cell in cells)]),
}


def stored(cells, form="csv"):
    return Table.from_parquet(read_table(WRITERS[form](cells)).to_parquet())


def coded(table, known=None):
    coding = Coding(families={"g": "categorical"}, levels={"g": known} if known else {})
    found = table.observations(["g"], coding=coding)
    return found.levels["g"], found.values[:, 0].tolist()


def names(table):
    return Subsets.of(table, "g", {}, Coding()).values


@pytest.mark.parametrize(
    "levels", [["3.1", "3.10"], ["1.0", "2.0"], ["9007199254740992", "9007199254740993"]]
)
def test_levels_that_spell_numbers_are_decoded_to_themselves(levels):
    rows = decoded(np.array([[0.0], [1.0]]), ["x"], {"x": levels})
    again = from_values(rows, coding=Coding(family="categorical", levels={"x": levels}))
    assert again.values[:, 0].tolist() == [0, 1]


@pytest.mark.parametrize("form", WRITERS)
def test_two_spellings_of_a_number_stay_apart(form):
    table = stored(["3.1", "3.10", "3.2"] * 2, form)
    assert coded(table) == (["3.1", "3.10", "3.2"], [0, 1, 2] * 2)
    assert names(table) == ["3.1", "3.10", "3.2"]
    assert form == "parquet" or "'3.1' and '3.10'" in table.reading.notes[0]


def test_such_a_column_is_still_numbers_when_it_is_fitted_as_numbers():
    assert stored(["3.1", "3.10"]).observations(["g"]).values.tolist() == [[3.1], [3.1]]


def test_one_spelling_is_its_number_unless_the_model_has_that_spelling():
    table = stored(["3.10", "4.0"])
    assert (coded(table), names(table)) == ((["3.1", "4"], [0, 1]), [3.1, 4])
    assert coded(table, ["3.1", "3.10", "4"])[1] == [1, 2]
    assert coded(stored(["2", "1"]), ["1.0", "2.0"])[1] == [1, 0]


@pytest.mark.parametrize("form", WRITERS)
def test_an_accent_is_the_same_in_either_encoding(form):
    table = stored([COMPOSED, DECOMPOSED, "tea"] * 2, form)
    assert coded(table) == ([COMPOSED, "tea"], [0, 0, 1] * 2)
    assert names(table) == [COMPOSED, "tea"]


def test_what_earlier_fits_made_of_accents_still_holds():
    assert names(stored([DECOMPOSED, "tea"])) == [DECOMPOSED, "tea"]
    assert coded(stored([COMPOSED, DECOMPOSED]), [DECOMPOSED, COMPOSED])[1] == [1, 0]


@pytest.mark.parametrize("units", ["-,-", ",-", "\u2013,\u2014", "---,:---:"])
def test_a_row_of_dashes_under_the_header_is_units(units):
    table = read(f"site,size\n{units}\na,1.5\nb,2.5\n")
    assert table.observations().values.tolist() == [[1.5], [2.5]]
    assert "Line 2 was taken for units" in table.reading.notes[0]


@pytest.mark.parametrize("text", ["a,b\n-,-\n1.5,2\n-,-\n", "site,b\nu,-\nv,2\nw,3\n"])
def test_dashes_that_stand_for_missing_cells_are_kept(text):
    assert read(text).rows == 3


@pytest.mark.parametrize(
    "times",
    [
        [dt.date(2020, 1, 2), dt.date(2020, 1, 3)],
        [dt.datetime(2020, 1, 2, 3), dt.datetime(2020, 1, 2, 3, 0, 0, 500)],
        [dt.datetime(2020, 1, day, tzinfo=dt.UTC) for day in (1, 2)],
        [dt.time(3), dt.time(4)],
        [dt.timedelta(1), dt.timedelta(2)],
    ],
)
def test_parquets_dates_name_subsets_as_a_frames_do(times):
    assert names(stored([*times, None, *times], "parquet")) == [*map(str, times), None]


def test_only_a_data_set_that_lost_its_text_is_to_be_uploaded_again():
    table = stored([f"{'a' * 300}{at}" for at in range(500)])
    for use in (coded, names):
        with pytest.raises(InputError, match="different values") as refusal:
            use(table)
        assert "upload" not in refusal.value.message
        with pytest.raises(InputError, match="upload the file again"):
            use(Table(table.reading, table.numbers, lost_text=True))


def test_a_long_name_is_kept_and_one_that_was_cut_is_still_found():
    first, second = ("q" * 250 + end for end in "12")
    assert read(parquet({first: [1.5], second: [2.5]})).columns == [first, second]
    frame = pl.DataFrame({"b": [1], first: [2]})
    assert fitted_columns(frame, [first[:200], "b"]).columns == [first, "b"]
