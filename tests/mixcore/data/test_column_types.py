"""Booleans, durations, times, declared levels, intervals and errors, from memory and from files."""

import io
from datetime import time, timedelta

import numpy as np
import pandas as pd
import polars as pl
import pytest

from mixcore import InputError
from mixcore.data import Table, from_values, read_table
from mixcore.data.levels import DISCRETE_FAMILIES, Coding
from mixcore.data.observations import Record, measured

CELLS = {
    "ok": [True, None, False],
    "wait": [timedelta(minutes=1.5), None, timedelta(days=1)],
    "at": [time(6), None, time(23, 30)],
}
NUMBERS = [[1, 90, 6], [np.nan] * 3, [0, 86_400, 23.5]]


def stored(frame):
    """A polars frame as the service keeps it after an upload of Parquet."""
    buffer = io.BytesIO()
    frame.write_parquet(buffer)
    return Table.from_parquet(read_table(buffer.getvalue()).to_parquet())


def numbers(observations):
    return measured(observations.records, len(observations.columns))


@pytest.mark.parametrize(
    "values",
    [pd.DataFrame(CELLS), pl.DataFrame(CELLS), [*zip(*CELLS.values(), strict=True)]],
    ids=["pandas", "polars", "lists"],
)
def test_booleans_durations_and_times_are_numbers(values):
    np.testing.assert_array_equal(numbers(from_values(values, missing="model")), NUMBERS)


def test_numpy_has_booleans_and_durations_too():
    assert from_values(np.array([True, False])).values.tolist() == [[1], [0]]
    assert from_values(np.array([1500], "m8[ms]")).values.tolist() == [[1.5]]


def test_a_file_gives_them_only_when_they_are_named():
    table = stored(pl.DataFrame(CELLS | {"x": [1.5, 2, 3]}))
    assert table.observations().columns == ("x",)
    np.testing.assert_array_equal(numbers(table.observations([*CELLS], missing="model")), NUMBERS)
    text = read_table(b"y,ok\n1.5,TRUE\n2.5,false\n").observations(covariates=["ok"])
    assert (text.columns, text.values[:, 1].tolist()) == (("y", "ok"), [1, 0])


@pytest.mark.parametrize(
    ("angles", "given", "period"), [(["at"], None, 24), (["at"], 1, 1), (["at", "x"], None, 360)]
)
def test_a_day_is_one_period(angles, given, period):
    frame = pl.DataFrame({"at": [time(6)], "x": [90.0]})
    coding = Coding(families=dict.fromkeys(angles, "von_mises"), period=given)
    for found in (
        from_values(frame, coding=coding),
        stored(frame).observations(["at", "x"], coding=coding),
    ):
        assert (found.period, found.values.tolist()) == (period, [[period / 4, 90]])


def test_a_covariate_keeps_the_order_of_the_declared_levels_that_occur():
    size = pl.Series(
        ["large", "small", "medium"], dtype=pl.Enum(["tiny", "small", "medium", "large"])
    )
    frame = pl.DataFrame({"y": [1.5, 2.5, None], "size": size})
    for found in (
        from_values(frame["y"], missing="drop", covariates=frame["size"]),
        stored(frame).observations(missing="drop", covariates=["size"]),
    ):
        assert found.columns == ("y", "size=large")
        assert found.values.tolist() == [[1.5, 1], [2.5, 0]]


@pytest.mark.parametrize("errors", [0.3, [0.3], [0.3, None, 0], [[0.3]] * 4, [0.3] * 4])
def test_errors_go_to_the_continuous_columns(errors):
    coding = Coding(families={"y2": "poisson", "y3": "categorical"})
    found = from_values([[1.5, 2, "a"]] * 4, errors=errors, covariates=range(4), coding=coding)
    assert Record.of(found.records, 4).errors.tolist() == [[0.3, 0, 0, 0]] * 4


def test_the_list_of_discrete_families_is_true():
    from mixcore.model.families import FAMILIES

    def is_discrete(name, kind):
        return name == "categorical" or getattr(kind.support, "kind", "real") != "real"

    found = {name for name, own in FAMILIES.items() if is_discrete(name, next(iter(own.values())))}
    assert found == set(DISCRETE_FAMILIES)


def test_intervals_stand_beside_other_columns():
    content = b"from,w,to,dose\n1,5.5,2,7\n3,6.5,,8\n"
    frame, pairs = pl.read_csv(content), {"age": ["from", "to"]}
    for found in (
        from_values(frame.drop("dose"), intervals=pairs, covariates=frame["dose"]),
        read_table(content).observations(["age", "w"], intervals=pairs, covariates=["dose"]),
    ):
        record = Record.of(found.records, 3)
        assert found.columns == ("age", "w", "dose")
        assert record.lower.tolist() == [[1, 5.5, 7], [3, 6.5, 8]]
        assert record.upper.tolist() == [[2, 5.5, 7], [np.inf, 6.5, 8]]
    assert from_values([[1, 2]], intervals=True, covariates=[3]).columns == ("y", "x")
    with pytest.raises(InputError, match="'until' must be a fitted column"):
        from_values(frame, intervals={"age": ["from", "until"]})


def test_a_wide_parquet_file_is_read_in_batches():
    frame = pl.DataFrame(
        {f"^{at}$": [at + 0.0, at + 0.5] if at % 2 else [f"a{at}", "b"] for at in range(90)}
    )
    table = stored(frame)
    assert (table.numbers["^89$"].tolist(), table.labels["^88$"].cells()) == (
        [89, 89.5],
        ["a88", "b"],
    )
