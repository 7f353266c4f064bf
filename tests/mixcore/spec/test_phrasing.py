"""An error names things as its reader typed them."""

import pandas as pd
import pytest

import mixcore
from mixcore.spec.phrasing import COMMAND, PYTHON

GAPS = b"a,b\n1.5,2\n3,\n4,5\n"
STRICT = {"missing": "error"}


@pytest.mark.parametrize(
    ("data", "options", "sentence"),
    [
        (GAPS, STRICT, "the file: row 2 (line 3 of the file) of column 'b' is missing"),
        (GAPS, STRICT, 'or set missing="drop"'),
        (GAPS, {"columns": "a", "family": "poisson"}, "the file: row 1 is 1.5, but must be"),
        (GAPS, {"columns": "c"}, "columns[0]: there is no column 'c'"),
        (b"v\n9,172\n9,350\n", {}, 'set read={"decimal": "."} for the first'),
        (pd.DataFrame({"a": [1, None]}), STRICT, "data[1][0]: the value in column 'a' is missing"),
        (pd.DataFrame({"a": [1, 2, "u"]}), {}, "or leave that column out with exclude"),
        (
            b"a,b,c\n1.5,2,0\n3,2,0\n",
            {"columns": [*"abc"]},
            "leave that column out with exclude, and also 'c'",
        ),
        (GAPS, {"exclude": "c"}, "exclude: there is no column 'c'"),
        (GAPS, {"exclude": "a", "columns": "b"}, "not both"),
        ([1, 2], {"prior": {"kapa": 1}}, 'prior["kapa"]: there is no such field'),
        ([1, 2], {"weights": [3, 4]}, "to weigh the rows, use counts"),
        (GAPS, {"weights": "b"}, "or count_column"),
    ],
)
def test_python_callers_hear_of_arguments(data, options, sentence):
    with pytest.raises(mixcore.InputError) as caught:
        mixcore.fit(data, **options)
    assert sentence in str(caught.value)
    assert "data." not in repr(caught.value)
    assert "model." not in repr(caught.value)


def test_programs_still_read_the_requests_field():
    with pytest.raises(mixcore.InputError) as caught:
        mixcore.fit(GAPS, **STRICT)
    assert caught.value.field == "data.dataset"


@pytest.mark.parametrize(
    ("name", "cure"),
    [("sample_weight", "counts"), ("n_components", "components"), ("sheet", "read")],
)
def test_another_librarys_argument_leads_to_ours(name, cure):
    with pytest.raises(TypeError, match=f"use {cure}"):
        mixcore.fit([1, 2], **{name: 2})


def test_a_users_own_text_is_not_reworded():
    note = "The table's column 'set header' is odd; set header, or name it in columns."
    assert COMMAND.advice(note) == (
        "The table's column 'set header' is odd; set --header, or name it in --column."
    )
    assert "'set header' is odd; set read[\"header\"]" in PYTHON.advice(note)
