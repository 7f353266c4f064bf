"""Which columns a request gets, short of fitting them."""

import numpy as np
import pandas as pd
import polars as pl
import pytest

from mixcore import InputError
from mixcore.data.levels import Coding
from mixcore.data.values import new_rows
from mixcore.interface import arguments
from mixcore.interface.preparing import prepare
from tests.support.saved_table import LEFT_OUT, MEASURED, saved_table

TABLE = saved_table()
NUMBERS = TABLE.select_dtypes("number")


def csv(frame, **options):
    return frame.to_csv(**{"index": False} | options).encode()


def prepared(data, **options):
    settings = arguments.settings_of(options)
    source = arguments.source_of(data, options, Coding.of(settings.model))
    resolved, observations = prepare(settings, source.observe, options.get("missing"))
    return resolved.model, observations


def columns(data, **options):
    return list(prepared(data, **options)[1].columns)


def reasons(model):
    return {own.column: own.reason for own in model.left_out or []}


@pytest.mark.parametrize("family", [None, "auto"])
def test_a_frame_and_its_files_get_one_model_which_replays(family):
    model, observations = prepared(TABLE, family=family)
    with_row_names = csv(TABLE.set_axis(TABLE.index + 0.25), index=True, na_rep="NA")
    for data in (csv(TABLE), with_row_names, pl.read_csv(csv(TABLE))):
        assert prepared(data, family=family)[0] == model
        again, same = prepared(data, model=model)
        assert (again, same.columns) == (model, observations.columns)


def test_by_default_the_measurements_are_fitted_and_the_rest_describe_them():
    model, observations = prepared(TABLE)
    assert (list(observations.columns), reasons(model)) == (MEASURED, LEFT_OUT)
    assert {"year", "site kind", "total", "sex"} < {*observations.others.names}
    assert "animal_id" not in observations.others.names


def test_auto_fits_each_column_by_its_kind():
    model, _ = prepared(TABLE, family="auto")
    assert (model.family, model.families) == (
        None,
        dict.fromkeys(["head", "body", "age"], "multivariate_normal")
        | dict.fromkeys(["site kind", "sex", "tame"], "categorical")
        | {"eggs": "poisson"},
    )
    rows = TABLE[["head", "site kind", "eggs"]].to_numpy().tolist()
    kinds = {"x1": "normal", "x2": "categorical", "x3": "poisson"}
    assert prepared(rows, family="auto")[0].families == kinds


@pytest.mark.parametrize("data", [TABLE, csv(TABLE)], ids=["frame", "file"])
def test_naming_a_column_fits_it_and_excluding_one_names_no_other(data):
    model, _ = prepared(data, columns=["year", "site kind"])
    assert (model.families, model.left_out) == (
        {"year": "normal", "site kind": "categorical"},
        None,
    )
    assert "year" in columns(data, families={"year": "categorical"})
    assert columns(data, exclude="age") == ["head", "body", "eggs"]


def test_an_array_loses_only_what_carries_nothing():
    model, _ = prepared(NUMBERS.to_numpy())
    assert reasons(model) == {"x5": "determined", "x9": "constant"}


def test_rows_with_a_count_of_0_do_not_make_a_column_vary():
    frame, counts = TABLE[["head"]].assign(legs=[3] + [4] * 79), [0] + [1] * 79
    for data in (frame, frame.to_numpy()):
        assert len(columns(data, counts=counts)) == 1


def test_a_name_that_cannot_be_stored_is_mended():
    model, _ = prepared(TABLE[["head"]].assign(**{"a\0b\ud800": 1}))
    assert reasons(model) == {"a b ": "constant"}


def test_a_prior_or_a_list_keeps_the_columns_that_it_was_written_for():
    few = TABLE[["year", "head", "body"]]
    for width in (3, 2):
        for options in (
            {"resolution": [0] * width},
            {"limits": {"lower": [None] * width}},
            {"errors": [0.1] * width},
            {"errors": np.full((len(few), width), 0.1)},
            {"points": [[0] * width]},
            {"noise": True, "noise_range": {"lower": [0] * width, "upper": [3000] * width}},
            {"prior": {"scale": np.eye(width)}},
        ):
            assert columns(few, **options) == list(few)[-width:], options
    assert columns(few, prior={"kappa": 1}) == columns(few, model={"left_out": []}) == list(few)
    assert columns(few[["year", "head"]], errors=np.full(len(few), 0.1)) == ["head"]
    assert columns(few[["year", "head"]], covariance="diagonal") == ["head"]


def test_something_is_always_left_to_fit():
    assert columns(TABLE[["year", "site kind"]]) == ["year"]
    assert columns(TABLE[["animal_id", "year", "study"]]) == ["year"]
    words = TABLE[["name", "site kind", "tame"]]
    for data in (words, csv(words, index=True)):
        model, observations = prepared(data)
        assert (model.family, observations.columns) == ("categorical", ("site kind", "tame"))


def test_every_fault_is_listed_with_its_remedies():
    frame = TABLE[["head", "body", "age"]].astype(object)
    frame.loc[3, "head"], frame.loc[7, "body"], frame.loc[9, "age"] = "lost", "12..5", np.inf
    for data in (frame, csv(frame), frame.astype({"head": str})):
        with pytest.raises(InputError) as caught:
            prepared(data)
        for words in ("'head' holds 'lost'", "'body' holds '12..5'", "infinite", "empty the cell"):
            assert words in caught.value.message
        assert "leave that column out, or give it the family categorical" in caught.value.message
    with pytest.raises(InputError, match=r"no column 'a'.*no column 'b'"):
        prepared(csv(frame), columns=["a", "b"])


def test_a_frames_marks_for_missing_cells_are_read_as_a_files_are():
    frame = TABLE[["head", "age"]].astype(str)
    frame.loc[3] = "?"
    np.testing.assert_array_equal(prepared(frame)[1].records, prepared(csv(frame))[1].records)


def test_a_few_levels_with_a_word_among_them_are_categories_unless_numbers_are_asked_for():
    frame = TABLE[["head"]].assign(cylinders=["4", "6", "4", "8", "rotary"] * 16)
    for data in (frame, csv(frame)):
        assert reasons(prepared(data)[0]) == {"cylinders": "mixed"}
        assert prepared(data, family="auto")[0].families["cylinders"] == "categorical"
        with pytest.raises(InputError, match="holds 'rotary'"):
            prepared(data, columns=list(frame))


def test_a_gap_that_cannot_be_modelled_is_named():
    gappy = csv(TABLE[["head", "body"]])
    with pytest.raises(InputError, match=r"row 3 \(line 4 .*'body' is missing.*exact cannot serve"):
        prepared(gappy, method="exact", components=1)
    with pytest.raises(InputError, match=r"row 3 .*'body' is missing; fill it in, or set"):
        prepared(gappy, covariates="body")
    with pytest.raises(InputError, match="exact cannot serve noise"):
        prepared(gappy, method="exact", components=1, noise=True)


def test_new_rows_may_still_have_the_columns_that_were_left_out():
    def rows(values, data):
        model, observations = prepared(data)
        return new_rows(values, model, observations.columns).points.records

    expected = rows(TABLE[MEASURED], TABLE)
    arrays = [frame.to_numpy() for frame in (TABLE, NUMBERS, TABLE[MEASURED])]
    for values in (TABLE, *arrays, arrays[1].tolist(), pd.DataFrame(arrays[1])):
        np.testing.assert_array_equal(rows(values, TABLE), expected)
    fewer = np.delete(arrays[1], [4, 8], axis=1)
    for values in (arrays[1], NUMBERS):
        np.testing.assert_array_equal(rows(values, arrays[1]), rows(fewer, arrays[1]))
    with pytest.raises(InputError, match="must have 4 numbers"):
        rows(arrays[1][:, :5], TABLE)
