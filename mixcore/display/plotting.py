"""Charts in matplotlib."""

from collections.abc import Sequence
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import PolyCollection
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from mixcore.display.charts import PALETTE, Chart

_STYLES: dict[str, dict[str, Any]] = {
    "bars": {"alpha": 0.16, "linewidth": 0},
    "hollow": {"linewidth": 0.6, "linestyle": "--", "facecolor": "none"},
    "band": {"alpha": 0.6, "linewidth": 0.7, "linestyle": ":", "facecolor": "none"},
    "area": {"alpha": 0.4, "linewidth": 0},
    "line": {"linewidth": 1.6},
    "thin": {"linewidth": 0.6},
    "dots": {"linestyle": "none", "marker": ".", "alpha": 0.6},
    "points": {"linestyle": "none", "marker": "o"},
    "rings": {"linestyle": "none", "marker": "o", "fillstyle": "none"},
}
_LEGEND: dict[str, Any] = {"frameon": False, "fontsize": "small"}
_MOST_ACROSS = 3


def figure_of(charts: Sequence[Chart]) -> Figure:
    across = min(len(charts), _MOST_ACROSS)
    down = -(-len(charts) // across)
    size = (8.5, 3.2) if len(charts) == 1 else (4 * across + 1.5, 3.4 * down)
    figure = plt.figure(figsize=size, layout="constrained")
    for index, chart in enumerate(charts):
        draw(chart, figure.add_subplot(down, across, index + 1), legend=False)
    keys = figure.axes[0].get_legend_handles_labels()
    figure.legend(*keys, loc="outside right center", **_LEGEND)
    return figure


def draw(chart: Chart, axes: Axes, legend: bool = True) -> Figure:
    for layer in chart.layers:
        colour = plt.rcParams["text.color"]
        if layer.colour is not None:
            colour = PALETTE[layer.colour % len(PALETTE)]
        x, y = np.asarray(layer.x), np.asarray(layer.y)
        look = {"color": colour, "label": layer.label, **_STYLES[layer.style]}
        if layer.style == "bars" and layer.colour is not None:
            look["alpha"] = 0.85
        if layer.style in ("bars", "hollow", "band", "area"):
            pieces = np.split(np.column_stack([x, y]), np.flatnonzero(np.isnan(y)))
            outlines = [piece[~np.isnan(piece[:, 1])] for piece in pieces]
            axes.add_collection(PolyCollection([each for each in outlines if len(each)], **look))
        else:
            axes.plot(x, y, **look)
    axes.set_xscale("log" if chart.x.log else "linear")
    axes.set(xlim=(chart.x.low, chart.x.high), ylim=(chart.y.low, chart.y.high))
    if chart.x.names:
        shares, labels = zip(*chart.x.ticks(11), strict=True)
        places = chart.x.low + np.array(shares) * (chart.x.high - chart.x.low)
        axes.set_xticks(places, labels, parse_math=False, usetex=False)
    elif chart.x.whole:
        axes.xaxis.set_major_locator(MaxNLocator(integer=True))
    # A column's name is plain text, whatever dollar signs it has.
    axes.set_xlabel(chart.x.label, parse_math=False, usetex=False)
    axes.set_ylabel(chart.y.label, parse_math=False, usetex=False)
    axes.spines[["top", "right"]].set_visible(False)
    if legend:
        axes.legend(**_LEGEND)
    figure = axes.get_figure(root=True)
    assert figure is not None
    return figure
