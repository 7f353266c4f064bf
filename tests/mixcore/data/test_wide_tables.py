"""Choosing among more columns than there are rows, where chance meets every pattern."""

import numpy as np
import pandas as pd
import pytest

import mixcore
from mixcore.data.levels import Coding
from mixcore.interface.arguments import source_of
from mixcore.spec.lists import in_brief
from mixcore.spec.model import ModelSpec

KINDS = {
    "ratings": lambda rng: rng.integers(1, 4, (24, 400)),
    "flags": lambda rng: rng.integers(2, size=(10, 400)),
    "rare counts": lambda rng: rng.poisson(0.1, (40, 90)),
    "counts near 2000": lambda rng: rng.normal(2000, 12, (20, 100)).round(),
}


def frame_of(values):
    return pd.DataFrame(values).add_prefix("gene_")


def left_out(frame):
    choice = source_of(frame, {}, Coding.of(ModelSpec())).observe("model").choice
    return {own.column: own.reason for own in choice.left_out if own.reason != "constant"}


@pytest.mark.parametrize("kind", KINDS)
def test_chance_leaves_out_no_column(kind):
    assert left_out(frame_of(KINDS[kind](np.random.default_rng(1)))) == {}


def test_true_ids_labels_years_and_copies_still_go():
    values, rows = np.random.default_rng(0).normal(size=(24, 200)), np.arange(24)
    frame = frame_of(values).assign(a=rows, b=rows % 3 + 1, year=1990 + rows // 5, c=values[:, 7])
    assert left_out(frame) == {"a": "id", "b": "label", "year": "year", "c": "determined"}


def test_a_far_too_wide_frame_is_refused_unread(monkeypatch):
    monkeypatch.delattr("mixcore.interface.arguments.table_of_frame")
    with pytest.raises(mixcore.InputError, match="5,000 columns and a fit takes at most 2000"):
        mixcore.fit(frame_of(np.zeros((3, 5000))))


def test_an_error_names_only_a_few_of_many_columns():
    with pytest.raises(mixcore.InputError, match=r"'gene_9' and 990 more\]$"):
        mixcore.fit(frame_of(np.zeros((3, 1000))), columns=["other"])


def test_lists_in_brief():
    lists = [in_brief("abcd"[:count], 3) for count in range(5)]
    assert lists == ["", "a", "a and b", "a, b and c", "a, b, c and 1 more"]


@pytest.mark.slow
def test_years_that_are_fitted_on_request_get_one_warning():
    rng = np.random.default_rng(1)
    years = {name: rng.integers(1990, 2020, 40) for name in ("year", "birth_year")}
    frame = pd.DataFrame(years | {"height": rng.normal(size=40)})
    fit = mixcore.fit(frame, columns=list(frame), components=1, seed=1, progress=False)
    (warning,) = (own for own in fit.diagnostics.warnings if "looks like" in own)
    assert "'year' looks like" in warning
    assert warning.endswith("The same goes for 'birth_year'.")
