"""Charts of a mixture of regressions over its data."""

import numpy as np

from mixcore.display.charts import Axis, Chart, Layer
from mixcore.display.wording import component_label
from mixcore.spec.overview import Overview
from mixcore.spec.result import Result, entry_labels


def regression_charts(result: Result, overview: Overview) -> list[Chart]:
    """The response against each covariate, with each line and two standard deviations about it.

    Each row is moved along its own line to where the other covariates have their means.
    """
    labels, components = entry_labels(result.entries), result.components or []
    if "slope" not in labels or not overview.sample:
        return []
    (response,), names = labels["intercept"], labels["slope"]
    lines = [each.summaries() for each in components if each.kind == "regular"]
    slopes = np.array([line["slope"].mean for line in lines])
    # Beside other blocks, these parameters run over several columns.
    intercepts, variances = (
        [np.ravel(line[name].mean)[labels[name].index(response)] for line in lines]
        for name in ("intercept", "variance")
    )
    places = [result.provenance.data.columns.index(name) for name in (response, *names)]
    sample, clusters = np.array(overview.sample)[:, places], np.array(overview.sample_clusters)
    centre = sample[:, 1:].mean(axis=0)
    # Noise is on no line, so it stays where it is.
    effects = np.vstack([slopes, 0 * centre])[clusters] * (sample[:, 1:] - centre)
    label = response + ", with the other covariates at their means" * (len(names) > 1)
    charts = []
    for column, name in enumerate(names):
        x, y = sample[:, 1 + column], sample[:, 0] - effects.sum(axis=1) + effects[:, column]
        ends, layers = np.array([x.min(), x.max()]), []
        for index, (intercept, own) in enumerate(zip(intercepts, slopes, strict=True)):
            line = intercept + own @ centre + own[column] * (ends - centre[column])
            reach = 2 * np.sqrt(variances[index])
            outline = np.r_[line - reach, line[::-1] + reach]
            layers.append(Layer("band", np.r_[ends, ends[::-1]], outline, index))
            layers.append(Layer("line", ends, line, index, component_label(result, index)))
        for index in range(len(components)):
            key = component_label(result, index) * (index >= len(lines))
            layers.append(Layer("dots", x[clusters == index], y[clusters == index], index, key))
        description = f"{response} against {name}, with each component's line"
        charts.append(Chart(description, Axis.around(name, x), Axis.around(label, y), layers))
    return charts
