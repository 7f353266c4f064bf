import subprocess
import sys
from decimal import Decimal

import numpy as np
import pandas as pd
import polars as pl
import pytest

from mixcore.data import from_values
from mixcore.spec.errors import InputError


@pytest.mark.parametrize(
    "values",
    [
        [1, 2.0, 3],
        (1, Decimal(2), np.float32(3)),
        range(1, 4),
        (value for value in (1, 2, 3)),
        [[1], [2], [3]],
        np.array([1, 2, 3], dtype=np.uint8),
        pd.Series([1, 2, 3], dtype="Int64"),
        pl.Series([1, 2, 3]),
    ],
)
def test_one_column_in_any_container(values):
    observations = from_values(values)
    assert observations.values.tolist() == [[1.0], [2.0], [3.0]]
    assert observations.columns == ("x",)


@pytest.mark.parametrize("frame", [pd.DataFrame, pl.DataFrame])
def test_frames_keep_their_names_and_drop_their_nulls(frame):
    observations = from_values(frame({"a": [1, None, 3], "b": [4, 5, 6]}), [2, 1, 0], "drop")
    assert observations.columns == ("a", "b")
    assert observations.values.tolist() == [[1, 4], [3, 6]]
    assert (observations.size, observations.dropped) == (2, 1)
    assert observations.position(1) == "data.values[2]"


def test_the_callers_array_is_not_shared():
    values = np.array([1.0, 2.0])
    assert not np.shares_memory(from_values(values).values, values)


@pytest.mark.parametrize(
    ("values", "counts", "field", "cause"),
    [
        ([1, float("nan")], None, "data.values[1]", "missing"),
        ([[1, 2], [None, 3]], None, "data.values[1][0]", "missing"),
        (np.ma.array([1, 2], mask=[0, 1]), None, "data.values[1]", "missing"),
        (pd.Series([1, pd.NA], dtype=object), None, "data.values[1]", "missing"),
        ([1, 2, float("inf")], None, "data.values[2]", "infinite"),
        ([1, 10**999], None, "data.values[1]", "too large"),
        ([[1, 2], [3]], None, "data.values[1]", "row of 2"),
        ([[1, 2], 3], None, "data.values[1]", "row of 2"),
        ([1, [2]], None, "data.values[1]", "expected a number"),
        ([1, "2"], None, "data.values[1]", "expected a number"),
        (np.array([1j]), None, "data.values[0]", "expected a number"),
        (np.array([1], dtype="m8[M]"), None, "data.values[0]", "expected a number"),
        (pl.DataFrame({"a": [1], "b": ["u"]}), None, "data.values[0][1]", "column 'b'"),
        ([], None, "data.values", "no values"),
        ([[], []], None, "data.values", "no values"),
        (4.2, None, "data.values", "expected numbers"),
        (np.zeros((2, 2, 2)), None, "data.values", "dimensions"),
        (np.zeros((2, 2001)), None, "data.values", "at most 2000"),
        ([1, 2], [1], "data.counts", "1 counts for 2 rows"),
        ([1, 2], [1, 2.5], "data.counts[1]", "whole number"),
        ([1, 2], [-1, 2], "data.counts[0]", "0 or more"),
        ([1, 2], [1, None], "data.counts[1]", "missing"),
        ([1, 2], [0, 0], "data.counts", "every count is 0"),
        ([1, 2], [1e308, 1e308], "data.counts", "add up"),
    ],
)
def test_bad_input_is_named(values, counts, field, cause):
    with pytest.raises(InputError, match=cause) as caught:
        from_values(values, counts)
    assert caught.value.field == field


def test_dropping_neither_hides_infinity_nor_leaves_nothing():
    with pytest.raises(InputError, match="infinite"):
        from_values([None, float("inf"), 1], missing="drop")
    with pytest.raises(InputError, match="nothing is left"):
        from_values([None], missing="drop")


def test_importing_loads_no_frame_library():
    code = "import sys, mixcore.data; print({'pandas', 'polars', 'numba'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True) == "set()\n"
