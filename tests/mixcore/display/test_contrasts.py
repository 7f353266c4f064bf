"""The report's account of what tells the components apart."""

import re
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import mixcore
from mixcore.display.contrasts import Contrasts

GROUPS = np.tile([0, 1], 200)
NOISE = np.random.default_rng(0).normal(size=(400, 6))
FRAME = pd.DataFrame(NOISE + np.outer(GROUPS, [1, 0, 0, 0, 2, 3]), columns=[*"abcde", "<b>f"])
FRAME["b"] *= 1e6


@pytest.fixture(scope="module")
def fit():
    return mixcore.fit(FRAME, components=2, method={"target_ess": 200}, seed=1)


@pytest.fixture(scope="module")
def contrasts(fit):
    return Contrasts(fit.result, FRAME.to_numpy(), np.array(fit.predict(FRAME).membership))


def test_the_telling_columns_come_first_whatever_their_units(contrasts, fit):
    first, second, third, *_ = contrasts.profile()
    assert [row.column for row in (first, second, third)] == ["<b>f", "e", "a"]
    column, shares = FRAME["<b>f"].to_numpy(), np.array(fit.predict(FRAME).membership)
    between = shares.mean(axis=0) @ (column @ shares / shares.sum(axis=0) - column.mean()) ** 2
    assert first.explained == pytest.approx(between / column.var(), abs=0.03)
    assert first.bars[0] < 0 < first.bars[1]
    assert contrasts.pair_charts()[0].description.startswith("e against <b>f")


def test_the_best_view_parts_the_groups_and_rings_the_points_between(contrasts, fit):
    rings, left, right, *_ = contrasts.best_view().layers
    # The groups are the root of 1 + 4 + 9 standard deviations apart; no column has over 3.
    assert np.mean(right.x) - np.mean(left.x) == pytest.approx(np.sqrt(14), abs=0.3)
    assert len(rings.x) == (np.max(fit.predict(FRAME).membership, axis=1) < 0.8).sum() > 0
    assert np.mean(left.x) < min(rings.x) <= max(rings.x) < np.mean(right.x)


def test_a_point_component_is_inside_the_charts():
    rows = np.r_[np.zeros((30, 3)), NOISE[:40, :3] + 20]
    fit = mixcore.fit(rows, components=1, method="exact", points=[[0, 0, 0]])
    contrasts = Contrasts(fit.result, rows[30:], np.array(fit.predict(rows[30:]).membership))
    for chart in (contrasts.best_view(), *contrasts.pair_charts()):
        point = chart.layers[-1]
        assert point.style == "points"
        assert 0 < chart.x.share(point.x)[0] < 1
        assert 0 < chart.y.share(point.y)[0] < 1


def test_the_page_has_them_and_a_columns_name_stays_text(fit, contrasts, tmp_path):
    fit.save_report(tmp_path / "report.html")
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert f"{contrasts.uncertain.sum()} of the 400 shown" in page
    assert '<th scope="row">&lt;b&gt;f</th>' in page
    assert "<b>" not in page


def test_a_page_compares_the_groups_or_without_their_profile_the_components(fit, tmp_path):
    earlier = replace(fit, result=fit.result.model_copy(update={"profile": None}))
    for each, shown in ((fit, ["groups"]), (earlier, ["components"])):
        each.save_report(tmp_path / "report.html")
        page = (tmp_path / "report.html").read_text(encoding="utf-8")
        assert re.findall(r"What tells the (\w+) apart", page) == shown
