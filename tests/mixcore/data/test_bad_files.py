"""Files that are damaged or too large get a refusal that names the cause."""

import gzip
import io
import json
import zipfile
from decimal import Decimal

import numpy as np
import openpyxl
import pytest

from mixcore.data import read_table
from mixcore.spec.errors import InputError, TooLargeError
from mixcore.spec.tables import ReadLimits
from tests.support.files import (
    FORMS,
    numbers,
    old_workbook,
    parquet,
    read,
    steady_id,
    workbook,
)


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("", "it is empty"),
        ("a,b\n", r"header \['a', 'b'\] and no rows"),
        ("size\n", "and no rows"),
        ('{"a": [], "b": []}', "and no rows"),
        (workbook(data=[["a", "b"]]), "and no rows"),
        (parquet({"a": np.zeros(0)}), "and no rows"),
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
    ids=steady_id,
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
    ids=steady_id,
)
def test_limits(content, limit):
    with pytest.raises(TooLargeError, match=limit):
        read_table(content, limits=ReadLimits(max_bytes=100_000, max_rows=1000))


def test_a_table_at_the_limit_is_read():
    assert read_table(b"v\n" + b"1\n" * 1000, limits=ReadLimits(max_rows=1000)).rows == 1000
