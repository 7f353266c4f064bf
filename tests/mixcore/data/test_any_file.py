"""Properties of the readers, over generated files."""

import csv
import io

import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st

from mixcore.spec.errors import InputError
from tests.support.files import (
    numbers,
    read,
)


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
