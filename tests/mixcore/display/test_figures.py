"""Numbers, axes and bins keep their meaning at any scale."""

import re

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import mixcore
from mixcore.display.charts import Axis, Chart, Layer
from mixcore.display.wording import figure, percent, with_error
from mixcore.summaries.overview import bin_edges

sizes = st.floats(1e-30, 1e30)
quick = settings(derandomize=True, max_examples=200, deadline=None, database=None)


@pytest.mark.parametrize(
    ("shown", "expected"),
    [
        (figure(21.4137, 0.26), "21.41"),
        (figure(1e9 + 5.1, 0.04), "1,000,000,005.100"),
        (figure(0.31, 80), "0.31"),
        (figure(2.14e-11, 3e-13), "2.140e-11"),
        (with_error(-226.9271, 0.027), "-226.927 ± 0.027"),
        (with_error(4.267655, 0), "4.2677"),
        (percent(0.9996), ">99.9%"),
        (percent(0.0004), "<0.1%"),
    ],
)
def test_digits_follow_the_uncertainty(shown, expected):
    assert shown == expected


@quick
@given(sizes, st.floats(1e-12, 10))
def test_rounding_loses_far_less_than_the_uncertainty(value, share):
    shown = float(figure(value, value * share).replace(",", ""))
    assert abs(shown - value) <= 0.06 * value * min(share, 1)


@quick
@given(sizes, st.floats(1e-9, 1e9), st.booleans())
def test_each_tick_stands_where_its_label_says(low, spread, log):
    axis = Axis.around("x", [low, low * (1 + spread)], log=log)
    shares, labels = zip(*axis.ticks(6), strict=True)
    values = [float(label.replace(",", "")) for label in labels]
    assert axis.share(values) == pytest.approx(shares, abs=1e-4)


def test_a_path_breaks_at_a_gap():
    chart = Chart("", Axis("x", 0, 4), Axis("y", 0, 2))
    layer = Layer("line", [0, 1, 2, 3, 4], [0, 1, np.nan, 2, 2])
    assert chart.path(layer) == "M0 2000L500 1000M1500 0L2000 0"


def test_rounded_values_get_no_false_peaks():
    values = np.arange(233) / 1000
    totals, _ = np.histogram(values, bin_edges(values, np.ones(233), -np.inf, False))
    assert len(set(totals[:-1])) == 1


GIBBS = {"name": "gibbs", "draws": 50}
PRIOR = {"kappa": 0.1, "rate": 1}
WAITS = [0.1, 0.2, 0.35, 0.5, 0.9, 1.4, 2.8, 4.1, 6.5, 11]
KINDS = {
    "constant": ([3, 3, 3], {"prior": PRIOR}, "Traces"),
    "one point": ([4.2], {"components": 1, "prior": PRIOR}, "Traces"),
    "tiny units": (np.array(WAITS) * 1e-12, {}, "Are the components distinct?"),
    "far outlier": ([0, 1, 2, 9, 10, 11, 100000], {"family": "poisson"}, "probability"),
    "waits": (WAITS, {"family": "exponential"}, "density of the log"),
    "waits with a zero": ([0, *WAITS], {"family": "exponential"}, "rate"),
    "pareto": (WAITS, {"family": "pareto", "minimum": 0.1}, "shape"),
    "collinear": ([(1, 2), (2, 4), (3, 6), (9, 18)], {}, "x2 against x1"),
    "ladder": (WAITS, {"method": {"name": "parallel_tempering", "draws": 50}}, "swap rate"),
    "estimates": (WAITS, {"estimators": ["em"]}, "Point estimates"),
    "choice": (WAITS, {"components": [1, 2], "method": "auto"}, "How many components?"),
    "strata": (WAITS, {"method": "exact"}, "Strata"),
    "infinite": (
        WAITS,
        {"components": "infinite", "method": {"name": "slice", "draws": 50}},
        "How many clusters?",
    ),
    "too short": (WAITS, {"method": {"name": "gibbs", "draws": 4}}, "do not rely on"),
}


@pytest.mark.filterwarnings("error::RuntimeWarning:mixcore.display")
@pytest.mark.parametrize("kind", KINDS)
def test_every_kind_of_fit_has_a_whole_report(kind, tmp_path):
    values, options, expected = KINDS[kind]
    fit = mixcore.fit(values, **{"components": 2, "method": GIBBS, "seed": 1} | options)
    fit.save_report(tmp_path / "report.html")
    page = (tmp_path / "report.html").read_text(encoding="utf-8").partition("<body>")[2]
    assert expected in page
    assert not re.search(r"\b(nan|inf|None)\b|src=|href=", page + str(fit))
    for histogram in fit._source.overview().histograms:
        assert sum(histogram.shares) == pytest.approx(1)
        assert np.sum(histogram.components, axis=0) == pytest.approx(histogram.density.mean)
        assert len(histogram.components) == len(fit.components)
