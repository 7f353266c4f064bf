"""Files as people save them give the numbers of a clean one."""

import json

import pandas as pd
import pytest

from mixcore.data import Table
from mixcore.spec.errors import InputError
from tests.support.files import (
    CLEAN,
    FORMS,
    ROWS,
    numbers,
    read,
    workbook,
)


@pytest.mark.parametrize("form", FORMS)
def test_every_form_gives_the_clean_numbers(form):
    observations = read(FORMS[form]).observations()
    assert observations.values.tolist() == ROWS
    assert observations.columns == ("size", "wait")


@pytest.mark.parametrize(
    "content",
    [
        CLEAN.partition("\n")[2],
        "A title\n" + CLEAN.partition("\n")[2],
        pd.DataFrame(ROWS).to_csv(),
        pd.DataFrame(ROWS).to_csv(index=False),
        json.dumps(ROWS),
        json.dumps({"data": {"values": ROWS}}),
        workbook(data=ROWS),
    ],
)
def test_columns_without_names(content):
    assert numbers(content) == ROWS


@pytest.mark.parametrize(
    "content",
    [
        "1.5\n20\n3.25",
        "1.5, 20, 3.25\n",
        "1.5 20 3.25",
        "[1.5, 20, 3.25]",
        "length\n1,5\n20\n3,25\n",
        "1,5\n20\n3,25\n",
        "Fish of 2020\nlength in mm\n1.5\n\n20\n3.25\n",
        "length\nmm\n1.5\n20\n3.25\n",
        "length\n1.5 mm\n20 mm\n3.25 mm\n",
        "1.5mm\n20mm\n3.25mm\n",
        "[mm]\n1.5\n20\n3.25\n",
        '"x"\n"1" 1.5\n"2" 20\n"3" 3.25\n',
        pd.Series([1.5, 20, 3.25]).to_csv(),
    ],
)
def test_one_column(content):
    assert numbers(content) == [[1.5], [20], [3.25]]


def test_one_columns_name():
    assert read("length,\n1.5,\n2,\n").columns == ["length"]
    assert read("# Source: a survey\n1.5\n2\n").columns == ["x"]


@pytest.mark.parametrize(
    ("name", "encoding"), [("Größe", "cp1252"), ("Длина рыбы", "cp1251"), ("魚の長さです", "cp932")]
)
def test_legacy_code_pages(name, encoding):
    table = read(f"{name}\n1.5\n2\n".encode(encoding))
    assert table.observations([name]).values.tolist() == [[1.5], [2]]
    assert "set encoding" in table.reading.notes[0]


@pytest.mark.parametrize(
    ("content", "option", "readings"),
    [
        ("v\n9,172\n19,350\n", "decimal", {".": [[9172], [19350]], ",": [[9.172], [19.35]]}),
        ("v;w\n9.172;1\n", "decimal", {",": [[9172, 1]], ".": [[9.172, 1]]}),
        ("v\n850\n12.500\n", "decimal", {",": [[850], [12500]], ".": [[850], [12.5]]}),
        ("1,5\n2,7\n", "delimiter", {"none": [[1.5], [2.7]], "comma": [[1, 5], [2, 7]]}),
        ("9 172\n8 350\n", "delimiter", {"none": [[9172], [8350]], "space": [[9, 172], [8, 350]]}),
    ],
)
def test_an_ambiguous_file_names_the_option_that_settles_it(content, option, readings):
    with pytest.raises(InputError, match=f"set {option} to") as caught:
        read(content)
    assert caught.value.field == option
    for value, expected in readings.items():
        assert numbers(content, **{option: value}) == expected


def test_what_was_assumed_is_told():
    reading = read("Survey\n\n;v;w;who\n0;9.172;1,5;a\n\n1;9.350;2;b\n").reading
    assert (reading.delimiter, reading.decimal, reading.skip_rows) == ("semicolon", ",", 2)
    assert [column.kind for column in reading.columns] == ["index", "number", "number", "text"]
    for told in ("skip_rows", "Empty rows", "set off thousands", "an index"):
        assert told in " ".join(reading.notes)
    assert "set off decimals" in read("v\n9.172\n9.350\n").reading.notes[0]


def test_options_override_what_would_be_detected():
    assert numbers("2019,2020\n1.5,2\n", header=True) == [[1.5, 2]]
    assert numbers("7\n8\nv\n1\n", skip_rows=2) == [[1]]
    assert numbers(workbook(a=[[1]], b=[[2]]), sheet="B") == [[2]]
    assert read("ż\n1\n".encode("cp1250"), encoding="cp1250").columns == ["ż"]


def test_columns_are_found_in_any_letter_case_and_counted():
    table = read("Value,Times Seen\n0,5\n1,3\n2,0\n")
    observations = table.observations(count_column="times_seen")
    assert (observations.columns, observations.size) == (("Value",), 8)
    assert table.observations([" VALUE"]).columns == ("Value",)
    with pytest.raises(InputError, match="numeric columns are 'Value', 'Times Seen'"):
        table.observations(["size"])
    with pytest.raises(InputError, match="named twice"):
        table.observations(["value"], "value")


@pytest.mark.parametrize("cell", ["", "NA", "nan", "#N/A", " null ", "-"])
def test_missing_cells_are_named_or_dropped(cell):
    table = read(f"Title\na,b\n1.5,2\n\n3,{cell}\n5,6\n")
    with pytest.raises(InputError, match=r"row 2 \(line 5 of the file\) of column 'b' is missing"):
        table.observations()
    kept = table.observations(missing="drop")
    assert (kept.values.tolist(), kept.dropped) == ([[1.5, 2], [5, 6]], 1)
    assert table.observations(["a"]).size == 3


@pytest.mark.parametrize(
    "cells", [("12A", "3B"), ("1st", "2nd"), ("5 Jan", "6 Jan"), ("3 Quay St", "4 Quay St")]
)
def test_labels_that_start_with_a_number_stay_text(cells):
    assert read("label,size\n{},1.5\n{},2\n".format(*cells)).observations().columns == ("size",)


@pytest.mark.parametrize("cell", ["NaN", "NA", "-", ""])
def test_a_first_row_with_only_its_numbers_missing_is_not_the_header(cell):
    table = read(f"site,speed\nnorth,{cell}\nsouth,1.5\nnorth,2.5\n")
    assert (table.columns, table.rows) == (["site", "speed"], 3)


def test_a_header_may_hold_quantities_and_mixed_units_are_told():
    table = read("400 nm,450 nm,depth\n1.5,2,3 m\n2.5,3,40 cm\n3.5,4,5 m\n")
    assert table.observations().columns == ("400 nm", "450 nm")
    assert "'depth' mixes m and cm" in table.reading.notes[0]


def test_the_stored_form_keeps_everything():
    table = read("who,^a.*$,line_offset\nu,1.5,2\n\nv,,3\n")
    stored = Table.from_parquet(table.to_parquet())
    assert stored.reading == table.reading
    assert stored.observations(missing="drop").values.tolist() == [[1.5, 2]]
    with pytest.raises(InputError, match="line 4"):
        stored.observations()


@pytest.mark.parametrize("options", [{}, {"header": False}, {"delimiter": "comma"}])
@pytest.mark.parametrize("empty", [1, 2])
def test_quoted_empty_cells_that_open_one_column_are_missing(options, empty):
    table = read('""\n' * empty + "1.5\n2.5\n", **options)
    with pytest.raises(InputError, match=r"row 1 \(line 1 of the file\) .* is missing"):
        table.observations()
    kept = table.observations(missing="drop")
    assert (kept.values.tolist(), kept.dropped) == ([[1.5], [2.5]], empty)
    assert kept.rows.tolist() == [empty, empty + 1]


def test_a_quoted_empty_cell_can_be_the_header_or_stand_above_it():
    unnamed = read('""\n1.5\n2.5\n', header=True).observations()
    assert (unnamed.columns, unnamed.values.tolist()) == (("x",), [[1.5], [2.5]])
    table = read('""\nsize\n1.5\n2.5\n')
    assert (table.columns, table.observations().values.tolist()) == (["size"], [[1.5], [2.5]])
    assert "start on line 2" in table.reading.notes[0]
