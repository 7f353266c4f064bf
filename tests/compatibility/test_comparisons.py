"""The comparisons must see each kind of break, and let additions pass."""

import numpy as np
import pytest

from tests.compatibility.openapi import breaking_changes
from tests.compatibility.release import Release
from tests.compatibility.shapes import (
    ROUNDING,
    abridged,
    changed_shapes,
    changed_values,
    shapes_of,
    sketched,
)

REPLY = {"seed": 1, "se": None, "notes": ["a"], "parts": [{"x": [0.5] * 50}]}


@pytest.mark.parametrize(
    ("change", "shape_breaks", "value_breaks"),
    [
        ({"added": 1}, False, False),
        ({"se": 0.1}, False, True),
        ({"notes": []}, False, True),
        ({"parts": [{"x": [0.5] * 49 + [0.6]}]}, False, True),
        ({"seed": 1.0}, True, True),
        ({"seed": None}, True, True),
        ({"parts": [{}]}, True, True),
    ],
)
def test_a_changed_reply_is_judged_by_shape_and_by_value(change, shape_breaks, value_breaks):
    replies = REPLY, REPLY | change
    assert any(changed_shapes(*(shapes_of([("a", each)]) for each in replies))) == shape_breaks
    assert any(changed_values(*map(abridged, replies))) == value_breaks


DRAWS = np.linspace([-1, 1e-3], [2, 1e40], 500)


@pytest.mark.parametrize(
    ("draws", "breaks"),
    [
        (DRAWS * (1 + 1e-12), False),
        (DRAWS[:, ::-1], True),
        (DRAWS[[1, 0, *range(2, 500)]], True),
        (DRAWS.reshape(2, 500), True),
        (np.where(DRAWS == -1, -1.001, DRAWS), True),
        (np.where(DRAWS == -1, np.nan, DRAWS), True),
    ],
    ids=["rounded", "columns swapped", "rows swapped", "reshaped", "one moved", "one lost"],
)
def test_a_sketch_forgives_rounding_and_nothing_else(draws, breaks):
    assert any(changed_values(sketched(DRAWS), sketched(draws), tolerance=ROUNDING)) == breaks


@pytest.mark.parametrize(
    ("schema", "edit", "verdict"),
    [
        ("Gibbs", lambda s: s["properties"].update(new={"type": "string"}), None),
        ("Prior", lambda s: s["properties"]["kind"]["enum"].append("new"), None),
        ("Gibbs", lambda s: s["properties"].pop("chains"), "(gibbs).chains has gone"),
        ("Gibbs", lambda s: s["properties"]["chains"].update(maximum=8), "no longer takes"),
        ("Prior", lambda s: s["properties"]["kind"]["enum"].pop(), "no longer takes"),
        ("JobRequest", lambda s: s["required"].append("seed"), "seed is now required"),
        ("Job", lambda s: s["required"].remove("progress"), "progress may now be absent"),
        ("Evidence", lambda s: s["properties"].pop("se"), "log_evidence.se has gone"),
        ("Evidence", lambda s: s["properties"]["se"].update(type="string"), "was number"),
    ],
)
def test_a_changed_openapi_document_is_judged(schema, edit, verdict):
    released, edited = (Release("2ca0cd8").read("openapi.json") for _ in range(2))
    edit(edited["components"]["schemas"][schema])
    breaks = breaking_changes(released, edited)
    assert any(verdict in each for each in breaks) if verdict else breaks == []
