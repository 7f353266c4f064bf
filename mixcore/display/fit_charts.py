"""Charts of the fitted mixture over its data."""

from dataclasses import replace

import numpy as np

from mixcore.display.charts import Axis, Chart, Layer, bars, whiskers
from mixcore.display.regression_charts import regression_charts
from mixcore.display.wording import component_label, shown_columns
from mixcore.spec.overview import Histogram, Overview
from mixcore.spec.result import Result

_MOST_LABELLED = 12
_IMPUTED = "missing or censored, placed by the fit"


def fit_charts(result: Result, overview: Overview) -> list[Chart]:
    """A chart of a regression for each covariate, and then of the fit for each other column.

    Of a wide table, only the most telling columns are drawn.
    """
    histograms = {each.column: each for each in overview.histograms}
    shown = [histograms[name] for name in shown_columns(result) if name in histograms]
    return regression_charts(result, overview) + [density_chart(result, each) for each in shown]


def density_chart(result: Result, histogram: Histogram) -> Chart:
    density = histogram.density
    x, edges, log = np.array(density.x), np.array(histogram.edges), histogram.logarithmic
    # A discrete column's density is its shares over its step.
    step = np.diff(x).min() if histogram.column in (result.provenance.model.discrete or ()) else 1.0
    # On a log axis, areas are probabilities only for the density of the logarithm.
    stretch = x if log else step
    mean, lower, upper = (
        stretch * np.array(curve) for curve in (density.mean, density.lower, density.upper)
    )
    widths = np.diff(np.log(edges) if log else edges) / step
    heights = np.array(histogram.shares) / widths
    known = heights - np.array(histogram.imputed or 0.0) / widths
    layers = [bars(edges[:-1], edges[1:], known, label="data")]
    if histogram.imputed:
        hollow = bars(
            edges[:-1], edges[1:], np.where(heights > known, heights, np.nan), None, _IMPUTED, known
        )
        layers.append(replace(hollow, style="hollow"))
    few_counts = histogram.discrete and (len(x) <= 40 or histogram.levels)
    parts = histogram.components if len(histogram.components) > 1 else []
    for index, part in enumerate(parts):
        curve = stretch * np.array(part)
        label = component_label(result, index) if len(parts) <= _MOST_LABELLED else ""
        if few_counts:
            below = stretch * sum(np.array(earlier) for earlier in parts[:index])
            layers.append(
                bars(x - 0.12 * step, x + 0.12 * step, below + curve, index, label, below)
            )
        else:
            seen = np.convolve(curve > curve.max() / 500, np.ones(3), "same") > 0
            outline = x[seen][[0, *range(seen.sum()), -1]] if seen.any() else x[:2]
            layers.append(Layer("area", outline, np.pad(curve[seen], 1), index, label))
    if few_counts:
        layers += [whiskers(x, lower, upper), Layer("points", x, mean, label="fit, 95% interval")]
    else:
        outline = np.concatenate([lower, upper[::-1]])
        layers.append(Layer("line", x, mean, label="fit"))
        layers.append(Layer("band", np.concatenate([x, x[::-1]]), outline, label="95% band"))
    # A component on tied values is a spike, which must not flatten the rest.
    top = 1.06 * max(heights.max(), min(upper.max(), 1.8 * mean.max(), 4 * heights.max()))
    margin = 0.5 * step if histogram.discrete else 0
    ends = min(x[0] - margin, edges[0]), max(x[-1] + margin, edges[-1])
    y_label = "probability" if histogram.discrete else "density of the log" if log else "density"
    return Chart(
        f"Histogram of {histogram.column}, with the fitted density and its components",
        Axis(
            histogram.column, *ends, log=log, whole=histogram.discrete, names=histogram.levels or ()
        ),
        Axis(y_label, 0, top),
        layers,
    )
