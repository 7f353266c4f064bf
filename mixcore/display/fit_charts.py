"""Charts of the fitted mixture over its data."""

from itertools import combinations

import numpy as np

from mixcore.display.charts import Axis, Chart, Layer, bars, whiskers
from mixcore.spec.overview import Histogram, Overview
from mixcore.spec.result import Result

MOST_PAIRED = 5
_MOST_LABELLED = 12
# The squared radius that holds 95% of a bivariate normal.
_ELLIPSE = -2 * np.log(0.05)


def density_chart(histogram: Histogram) -> Chart:
    density = histogram.density
    x, edges, log = np.array(density.x), np.array(histogram.edges), histogram.logarithmic
    # On a log axis, areas are probabilities only for the density of the logarithm.
    stretch = x if log else 1.0
    mean, lower, upper = (
        stretch * np.array(curve) for curve in (density.mean, density.lower, density.upper)
    )
    heights = np.array(histogram.shares) / np.diff(np.log(edges) if log else edges)
    layers = [bars(edges[:-1], edges[1:], heights, label="data")]
    few_counts = histogram.discrete and len(x) <= 40
    parts = histogram.components if len(histogram.components) > 1 else []
    for index, part in enumerate(parts):
        curve = stretch * np.array(part)
        label = f"component {index}" if len(parts) <= _MOST_LABELLED else ""
        if few_counts:
            below = sum(np.array(earlier) for earlier in parts[:index])
            layers.append(bars(x - 0.12, x + 0.12, below + curve, index, label, below))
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
    margin = 0.5 if histogram.discrete else 0
    ends = min(x[0] - margin, edges[0]), max(x[-1] + margin, edges[-1])
    y_label = "probability" if histogram.discrete else "density of the log" if log else "density"
    return Chart(
        f"Histogram of {histogram.column}, with the fitted density and its components",
        Axis(histogram.column, *ends, log=log, whole=histogram.discrete),
        Axis(y_label, 0, top),
        layers,
    )


def pair_charts(result: Result, overview: Overview) -> list[Chart]:
    """Each pair of the first few columns, with each component's 95% ellipse."""
    names = result.provenance.data.columns[:MOST_PAIRED]
    sample, clusters = np.array(overview.sample), np.array(overview.sample_clusters)
    angles = np.linspace(0, 2 * np.pi, 73)
    circle = np.sqrt(_ELLIPSE) * np.array([np.cos(angles), np.sin(angles)])
    charts = []
    for first, second in combinations(range(len(names)), 2):
        pair, dots, rings = [first, second], [], []
        reach = [sample[:, pair].T]
        for index, component in enumerate(result.components or []):
            own = sample[clusters == index]
            dots.append(Layer("dots", own[:, first], own[:, second], index))
            summaries = component.summaries()
            covariance = np.array(summaries["covariance"].mean)[np.ix_(pair, pair)]
            spread = np.sqrt(np.diag(covariance))
            correlation = np.clip(covariance[0, 1] / spread[0] / spread[1], -1, 1)
            root = spread[:, None] * [[1, 0], [correlation, np.sqrt(1 - correlation**2)]]
            ring = np.array(summaries["mean"].mean)[pair, None] + root @ circle
            rings.append(Layer("line", ring[0], ring[1], index, f"component {index}"))
            if len(own) > len(sample) / 10:
                reach.append(ring)
        across, up = np.hstack(reach)
        charts.append(
            Chart(
                f"{names[second]} against {names[first]}, coloured by likeliest component",
                Axis.around(names[first], across),
                Axis.around(names[second], up),
                dots + rings,
            )
        )
    return charts
