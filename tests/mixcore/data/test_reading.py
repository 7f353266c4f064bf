"""Files as people save them give the numbers of a clean one, or a refusal that names the cause."""

import csv
import gzip
import io
import json
import zipfile
from decimal import Decimal

import numpy as np
import openpyxl
import pandas as pd
import polars as pl
import pytest
import xlwt
from hypothesis import given, settings
from hypothesis import strategies as st

from mixcore.data import Table, read_table
from mixcore.spec.errors import InputError, TooLargeError
from mixcore.spec.tables import ReadLimits, ReadOptions

ROWS = [[1234.5, 7.0], [-0.25, 80.0], [3.0, 9.0]]
CLEAN = "size,wait\n1234.5,7\n-0.25,80\n3,9\n"
FRAME = pd.DataFrame(ROWS, columns=["size", "wait"])


def _steady_id(value):
    """Packed files hold the time, and every test process must collect the same names."""
    return "bytes" if isinstance(value, bytes) else repr(value)[:30]


def read(content, **options):
    content = content.encode() if isinstance(content, str) else content
    return read_table(content, ReadOptions(**options))


def numbers(content, **options):
    return read(content, **options).observations().values.tolist()


def workbook(**sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    buffer = io.BytesIO()
    book.save(buffer)
    return buffer.getvalue()


def old_workbook(rows):
    book, buffer = xlwt.Workbook(), io.BytesIO()
    book.add_sheet("about").write(0, 0, "Read me")
    sheet = book.add_sheet("data")
    for down, row in enumerate(rows):
        for across, cell in enumerate(row):
            sheet.write(down, across, cell)
    book.save(buffer)
    return buffer.getvalue()


def open_workbook(frame):
    buffer = io.BytesIO()
    frame.to_excel(buffer, engine="odf", index=False)
    return buffer.getvalue()


def parquet(columns):
    buffer = io.BytesIO()
    pl.DataFrame(columns).write_parquet(buffer)
    return buffer.getvalue()


FORMS = {
    "clean": CLEAN,
    "no last line end": CLEAN.strip(),
    **{
        encoding: CLEAN.encode(encoding)
        for encoding in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32")
    },
    "windows line ends": CLEAN.replace("\n", "\r\n") + "\x1a",
    "old mac line ends": CLEAN.replace("\n", "\r"),
    "gzip": gzip.compress(CLEAN.encode()),
    "tabs": CLEAN.replace(",", "\t"),
    "pipes": CLEAN.replace(",", " | "),
    "aligned": "  size  wait\n1234.5     7\n -0.25    80  \n     3\t9\n",
    "aligned with decimal commas": "size wait\n1234,5 7\n-0,25 80\n3 9\n",
    "decimal commas": "size;wait\n1234,5;7\n-0,25;80\n3;9\n",
    "quoted decimal commas": 'size,wait\n"1234,5",7\n"-0,25",80\n3,9\n',
    "declared delimiter": "sep=;\n" + CLEAN.replace(",", ";"),
    "thousands with commas": CLEAN.replace("1234.5", '"1,234.5"'),
    "thousands with points": "size;wait\n1.234,5;7\n-0,25;80\n3;9\n",
    "thousands with spaces": "size;wait\n1\u202f234,5;7\n\u22120,25;80\n3;9\n",
    "thousands with apostrophes": CLEAN.replace("1234", "1\u2019234"),
    "currency": 'size,wait\n"$1,234.50",7\n-$0.25,80\n$3.00,9\n',
    "brackets for negatives": CLEAN.replace("-0.25", "(0.25)"),
    "trailing minus": CLEAN.replace("-0.25", "0.25-"),
    "exponents": "size,wait\n1.2345E+03,+7\n-.25,8e1\n3.,9\n",
    "quotes and spaces": '"size" , "wait"\n "1,234.5" , "7"\n-0.25 ,"80" \n3,\u00a09\n',
    "title": "Survey of 2020, part 2\n\n" + CLEAN,
    "padded title": "Survey,\n,\n" + CLEAN,
    "preamble": "Site,North\nYear,2020\n\n" + CLEAN,
    "units": CLEAN.replace("wait\n", "wait\n(mm),(s)\n"),
    "comments": "# made in 2020\n" + CLEAN.replace("80\n", "80\n# checked, twice, here\n"),
    "numpy": "# size wait\n1.2345e+03 7.0e+00\n-2.5e-01 8.0e+01\n3.0e+00 9.0e+00\n",
    "footer": CLEAN + "\nSource: a survey\nAll rights reserved\n",
    "total": "site,size,wait\na,1234.5,7\nb,-0.25,80\nc,3,9\nTotal,1237.25,96\n",
    "empty rows": "\n" + CLEAN.replace("\n", "\n\n,\n"),
    "trailing delimiters": CLEAN.replace("\n", ",\n"),
    "trailing delimiters below the header": "size,wait\n1234.5,7,\n-0.25,80,\n3,9,\n",
    "pandas index": FRAME.to_csv(),
    "pandas index twice": pd.read_csv(io.StringIO(FRAME.to_csv())).to_csv(),
    "R write.csv": '"","size","wait"\n"1",1234.5,7\n"2",-0.25,80\n"5",3,9\n',
    "R write.table": '"size" "wait"\n"1" 1234.5 7\n"2" -0.25 80\n"3" 3 9\n',
    "text beside": 'who,size,day,wait\n"A, b",1234.5,2020-01-02,7\nC d,-0.25,1/2/20,80\n,3,,9\n',
    "a cell of two lines": 'size,wait,note\n1234.5,7,"one\ntwo"\n-0.25,80,a\n3,9,b\n',
    "many lines": 'note,size,wait\n"a\n1;2\n\n# b\n",1234.5,7\n"c\nd\ne",-0.25,80\n"\n\n",3,9\n',
    "a last cell like a footer": 'size,wait,note\n1234.5,7,a\n-0.25,80,b\n3,9,"c\n\nd"\n',
    "semicolons in text": "note,size,wait\na;1,1234.5,7\n2;b,-0.25,80\n3;4;c,3,9\n",
    "text that starts like a comment": "at,size,wait\na,1234.5,7\n# 5 Quay,-0.25,80\nc,3,9\n",
    "wrapped header": 'Survey,,\n,,\n"field\nnote",size,"wait\n"\na,1234.5,7\nb,-0.25,80\nc,3,9\n',
    "bare units": CLEAN.replace("wait\n", "wait\n\u00b5mol/L,min\n"),
    "unknown units": "at,size,wait\n,NTU,ticks\na,1234.5,7\nb,-0.25,80\nc,3,9\n",
    "units in every cell": "size,wait\n1234.5 m,7s\n-0.25 m,80s\n\n3 m,9s\n",
    "German units": "size;wait\n1.234,5 \u00b0C;7 Tage\n-0,25 \u00b0C;80 Tage\n3 \u00b0C;9 Tage\n",
    "code fence": f"```csv\n{CLEAN}```\n",
    "code fence in prose": f"Here are 3 rows:\n\n```\n{CLEAN}```\nThat is 1 table, 2 columns.\n",
    "code fence in a cell": 'size,wait,note\n1234.5,7,"a\n```\nb\n```\n"\n-0.25,80,c\n3,9,d\n',
    "json in a code fence": f"```json\n{FRAME.to_json(orient='records')}\n```",
    "stray NULs": "size,wait,note\n1234.5\0,7,a\0\n-0.25,80,\0b\n3,9,c\n",
    "xls": old_workbook([["Survey"], [], ["size", "wait"], *ROWS]),
    "ods": open_workbook(FRAME),
    "stray quotes": 'size,note,wait\n1234.5,5" pipe,7\n-0.25,6" pipe,80\n3,b,9\n',
    **{
        f"json {orient}": FRAME.to_json(orient=orient)
        for orient in ("records", "columns", "split", "index")
    },
    "json lines": FRAME.to_json(orient="records", lines=True),
    "json columns": json.dumps(FRAME.to_dict("list")),
    "json rows": json.dumps([["size", "wait"], *ROWS]),
    "json wrapped": json.dumps({"title": "a", "rows": FRAME.to_dict("records")}),
    "parquet": parquet({"who": list("abc"), **FRAME.to_dict("list")}),
    "xlsx": workbook(data=[["size", "wait"], *ROWS]),
    "xlsx as typed": workbook(
        about=[["Read me"]],
        data=[["Survey"], [], [None, "size", "wait"], [None, "1,234.5", 7], []]
        + [[None, *row] for row in ROWS[1:]],
    ),
}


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
    for told in ("skip_rows", "Empty rows", "set off thousands", "an index", "'who'"):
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
    ("content", "cause"),
    [
        ("", "no column of numbers"),
        ("a,b\n", "no column of numbers"),
        ("a,b\nu,v\n", "no column of numbers"),
        ("a,b\n1.5,2\n3,4O\n5,6\n", "row 2 .* of column 'b' holds '4O'"),
        ("a,b\n1.5,2O\n3,4\n5,6\n", "row 1 .* of column 'b' holds '2O'"),
        ("a\n1.5\n2.5\nabc\n", "holds 'abc'"),
        ("a\nabout 2\n2.5\n3\n", "row 1 .* holds 'about 2'"),
        ("about 1.5\n2.5\n3\n", "row 1 .* holds 'about 1.5'"),
        ("a;b\n1.5;1\n2.5;1\n3,5;1\n", "holds '3,5'"),
        ("a\nNA\n1\n2\n", "row 1 .* is missing"),
        ("NA\n1\n2\n", "row 1 .* is missing"),
        ('a\n1\n""\n2\n', "row 2 .* is missing"),
        ("a,b\n1.5,2\n3\n4,5\n", "row 2 .* 'b' is missing"),
        ("a\n1\n1e999\n", "too large"),
        ("a\n$1\n€2\n", "mixes"),
        ("a,b\n1.5,2\n3,4,5\n6,7\n", "line 3 has more"),
        ('a,b\n1.5,2\n3,"4\n5,6\n', "quote on line 3"),
        ("[1, 2,\n oops]", "line 2"),
        ("// a comment\n[1, 2]", "JSON is not valid at line 1"),
        ('[{"\u8868": 1}]'.encode("cp932"), "or set encoding"),
        ("[1, null]", "row 2 of column 'x' is missing"),
        ("[[1, 2], [3]]", "row 2"),
        ('{"a": [1, 2], "b": [3]}', "one length"),
        ('{"a": [1], "a": [3]}', "twice"),
        ("[" * 100_000, "nested"),
        (b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR" + bytes(range(256)), "not a table"),
        (b"\xd0\xcf\x11\xe0", "save it as"),
        (b"\xd0\xcf\x11\xe0" + "EncryptedPackage".encode("utf-16-le"), "has a password"),
        (FORMS["ods"][:-50], "damaged"),
        (b"PARE\0\0PARE", "encrypted"),
        ("a,b\n1.5,2\n3\0005,4\n5,6\n", "row 2 .* of column 'a' holds"),
        ("a\n1.5 m\n20 cm\n", "column 'a' mixes m and cm"),
        ("a,b\n1.5,2\n3,4k\n5,6\n", "holds '4k'"),
        ('a,b\n"u\nv\nw",2\nx,\n', r"row 2 \(line 5 of the file\)"),
        ('a,b\n"u\nv",2\nw,3\n"x,4\n', "quote on line 5"),
        (FORMS["xlsx"][:-50], "damaged"),
        (FORMS["parquet"][:-50], "damaged"),
        (FORMS["gzip"][:-9], "damaged"),
    ],
    ids=_steady_id,
)
def test_faults_are_named(content, cause):
    with pytest.raises(InputError, match=cause):
        numbers(content)


def test_a_parquet_page_of_negative_length_does_not_end_the_process():
    content = parquet({"a": np.arange(30) % 3})
    thirty_values, minus_54_values = b"\x2c\x15\x3c", b"\x2c\x15\x6b"
    assert thirty_values in content
    with pytest.raises(InputError, match="damaged"):
        read(content.replace(thirty_values, minus_54_values, 1))


def test_a_parquet_column_in_an_unsupported_encoding_is_named_and_the_others_are_read():
    content = parquet({"price": [Decimal("1.5"), Decimal("2.5")], "size": [3.5, 4.5]})
    plain, byte_stream_split = b"\x2c\x15\x04\x15\x00", b"\x2c\x15\x04\x15\x12"
    assert plain in content
    table = read(content.replace(plain, byte_stream_split, 1))
    assert table.observations().values.tolist() == [[3.5], [4.5]]
    assert "'price' uses a feature of Parquet" in table.reading.notes[0]
    with pytest.raises(InputError, match="ByteStreamSplit"):
        table.observations(["price"])


def test_a_parquet_type_from_the_future_is_not_called_damage():
    content = parquet({"place": ["a", "b"], "size": [3.5, 4.5]})
    string_type, type_number_99 = b"\x4c\x1c\x00\x00", b"\x4c\x0c\xc6\x01\x00\x00"
    assert string_type in content
    length = (int.from_bytes(content[-8:-4], "little") + 2).to_bytes(4, "little")
    with pytest.raises(InputError, match="logical type that is newer"):
        read(content.replace(string_type, type_number_99, 1)[:-8] + length + b"PAR1")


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


def far_corner():
    book = openpyxl.Workbook()
    book.active["A1"] = book.active["XFD1048576"] = 1
    buffer = io.BytesIO()
    book.save(buffer)
    return buffer.getvalue()


def repeated_cells():
    """An ods file of a few kilobytes that stands for ten million cells."""
    buffer = io.BytesIO()
    with (
        zipfile.ZipFile(io.BytesIO(FORMS["ods"])) as source,
        zipfile.ZipFile(buffer, "w") as archive,
    ):
        for name in source.namelist():
            content = source.read(name)
            for part, axis in ((b"row", b"rows"), (b"cell", b"columns")):
                tag = b"<table:table-" + part
                content = content.replace(tag, b'%b table:number-%b-repeated="1200"' % (tag, axis))
            archive.writestr(name, content)
    return buffer.getvalue()


def padded_workbook():
    buffer = io.BytesIO(FORMS["xlsx"])
    with zipfile.ZipFile(buffer, "a", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("xl/padding.xml", " " * 200_000)
    return buffer.getvalue()


@pytest.mark.parametrize(
    ("content", "limit"),
    [
        (b"1\n" * 60_000, "100,000 bytes"),
        (gzip.compress(b"1\n" * 60_000), "unpacked"),
        (padded_workbook(), "unpacked"),
        (workbook(data=[["long" * 1000, 1]] * 100), "unpacked"),
        (far_corner(), "cells"),
        (repeated_cells(), "cells"),
        (old_workbook([[1]] * 1001), "1,000 rows"),
        (b"1\n" * 1001, "1,000 rows"),
        (json.dumps([1] * 1001).encode(), "1,000 rows"),
        (workbook(data=[[1]] * 1001), "1,000 rows"),
        (parquet({"a": np.zeros(1001)}), "1,000 rows"),
        (parquet({f"c{index}": np.zeros(1000) for index in range(26)}), "25,000 cells"),
    ],
    ids=_steady_id,
)
def test_limits(content, limit):
    with pytest.raises(TooLargeError, match=limit):
        read_table(content, limits=ReadLimits(max_bytes=100_000, max_rows=1000))


def test_a_table_at_the_limit_is_read():
    assert read_table(b"v\n" + b"1\n" * 1000, limits=ReadLimits(max_rows=1000)).rows == 1000


def test_the_stored_form_keeps_everything():
    table = read("who,^a.*$,line_offset\nu,1.5,2\n\nv,,3\n")
    stored = Table.from_parquet(table.to_parquet())
    assert stored.reading == table.reading
    assert stored.observations(missing="drop").values.tolist() == [[1.5, 2]]
    with pytest.raises(InputError, match="line 4"):
        stored.observations()


@settings(derandomize=True, max_examples=60, deadline=None, database=None)
@given(
    st.lists(st.tuples(*[st.floats(allow_nan=False, allow_infinity=False)] * 2), min_size=1),
    st.sampled_from([(",", "."), ("\t", "."), (";", ","), (" ", "."), ("\t", ",")]),
)
def test_any_floats_come_back_exactly(rows, marks):
    delimiter, decimal = marks
    lines = [delimiter.join(repr(cell).replace(".", decimal) for cell in row) for row in rows]
    content = "\n".join([f"a{delimiter}b", *lines])
    assert numbers(content, decimal=decimal) == [list(row) for row in rows]


TEXT = st.lists(
    st.sampled_from([*",;|\t \"\n\r#\\'=\0a7", "\r\n", "# ", "1,5", "2.5", "```", "NA"])
    | st.characters(codec="utf-8"),
    max_size=8,
).map("".join)


@st.composite
def written_tables(draw):
    """A header, at least two columns and one of them numbers, as `csv.writer` writes them."""
    kinds = draw(
        st.permutations(
            ["number", *draw(st.lists(st.sampled_from(["number", "text"]), min_size=1, max_size=3))]
        )
    )
    number = st.floats(allow_nan=False, allow_infinity=False) | st.integers(-(10**6), 10**6)
    cells = st.tuples(*(number if kind == "number" else TEXT for kind in kinds))
    rows = draw(st.lists(cells, min_size=1, max_size=6))
    names = [
        f"{kind}{draw(st.sampled_from(['_', ' ', chr(10), ', ']))}{letter}"
        for kind, letter in zip(kinds, "abcd", strict=False)
    ]
    buffer = io.StringIO()
    csv.writer(
        buffer,
        delimiter=draw(st.sampled_from(",;\t|")),
        quoting=draw(st.sampled_from([csv.QUOTE_MINIMAL, csv.QUOTE_ALL, csv.QUOTE_NONNUMERIC])),
    ).writerows([names, *rows])
    columns = zip(names, kinds, zip(*rows, strict=True), strict=True)
    return buffer.getvalue(), {
        " ".join(name.split()): list(cells) for name, kind, cells in columns if kind == "number"
    }


@settings(derandomize=True, max_examples=80, deadline=None, database=None)
@given(written_tables())
def test_whatever_pythons_csv_writes_is_read_back(written):
    content, columns = written
    # Only 1.234 needs the mark: beside a text such as "1,5", it could be a thousand.
    table = read(content, decimal=".")
    assert {name: table.numbers[name].tolist() for name in columns} == columns
    assert table.observations(list(columns)).size == table.rows


@settings(derandomize=True, max_examples=300, deadline=None, database=None)
@given(st.text('0123456789,,;.\t\n\n\n "-e#[]{}:aé', max_size=40).map(str.encode) | st.binary())
def test_any_bytes_give_finite_numbers_or_a_refusal(content):
    try:
        values = numbers(content)
    except InputError as error:
        refusal = error.message
    else:
        refusal = None
        assert np.isfinite(values).all()
    assert refusal != ""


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
