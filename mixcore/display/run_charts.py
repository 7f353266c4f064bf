"""Charts of how a fit was reached: its draws, its ladder, and its evidence."""

from collections.abc import Mapping, Sequence

import numpy as np

from mixcore.display.charts import Axis, Chart, Layer, Style, bars, whiskers
from mixcore.display.wording import is_measured, is_wide, shown_columns
from mixcore.spec.base import Floats
from mixcore.spec.result import ChainInfo, Clusters, Result, entry_labels

_MOST_CHAINS = 8
_MOST_COMPONENTS = 12
_MOST_HYPERPARAMETERS = 6
_TRACE_POINTS = 300
_SCATTER_POINTS = 400


def trace_charts(draws: Mapping[str, Floats]) -> list[Chart]:
    """A trace chart for each label-free series, with one line for each chain."""
    charts = []
    names = [name for name, series in draws.items() if series.ndim == 2]
    # Every block has its own hyperparameters, and a wide table has thousands of blocks.
    unshown = set([name for name in names if name.startswith("prior_")][_MOST_HYPERPARAMETERS:])
    for name in (name for name in names if name not in unshown):
        series = draws[name]
        kept = np.arange(0, series.shape[1], series.shape[1] // _TRACE_POINTS + 1)
        shown, label = series[:_MOST_CHAINS, kept], name.replace("_", " ")
        layers = [Layer("thin", kept, line, n, f"chain {n}") for n, line in enumerate(shown)]
        across = Axis("draw", 0, series.shape[1], whole=True)
        up = Axis.around(label, shown, whole=bool(np.all(shown == shown.round())))
        charts.append(Chart(f"Each chain's {label} by draw", across, up, layers))
    return charts


def _locations(result: Result, draws: Mapping[str, Floats]) -> tuple[Axis, Floats, Floats]:
    """An axis for the components' first parameter, its thinned draws, and those of the weights."""
    name = next(name for name, values in draws.items() if name != "weight" and values.ndim > 2)
    values, label = draws[name], name.replace("_", " ")
    if values.ndim > 3:
        labels = entry_labels(result.entries).get(name, result.provenance.data.columns)
        # Most of a wide table's columns would show components that differ as one cloud.
        telling = shown_columns(result) if is_wide(result) else []
        at = next((labels.index(column) for column in telling if column in labels), 0)
        values, label = values[..., at], f"{label} of {labels[at]}"
    shown = min(len(result.components or []), _MOST_COMPONENTS)
    flat = [each.reshape(-1, each.shape[2])[:, :shown] for each in (values, draws["weight"])]
    values, weights = (each[:: len(each) // _SCATTER_POINTS + 1] for each in flat)
    # A nearly empty component wanders over its whole prior, and would squash the others.
    ends = np.nanquantile(values, [0.02, 0.98], axis=0)
    log = name in ("rate", "shape") and ends.min() > 0 and ends.max() > 30 * ends.min()
    reach = np.append(ends, values[weights > 0.05])
    return Axis.around(label, reach[reach > 0] if log else reach, log=log), values, weights


def location_trace(result: Result, draws: Mapping[str, Floats]) -> Chart:
    axis, values, _ = _locations(result, draws)
    chains, length = draws["weight"].shape[:2]
    steps = np.linspace(0, chains * length, len(values))
    return Chart(
        f"Each component's {axis.label} by draw",
        Axis("draw, with the chains end to end", 0, chains * length, whole=True),
        axis,
        [Layer("thin", steps, line, j, f"component {j}") for j, line in enumerate(values.T)],
    )


def weight_scatter(result: Result, draws: Mapping[str, Floats]) -> Chart:
    axis, values, weights = _locations(result, draws)
    layers = [
        Layer("dots", values[:, j], weights[:, j], j, f"component {j}")
        for j in range(values.shape[1])
    ]
    up = Axis("weight", 0, 1.06 * float(weights.max()))
    return Chart(f"Draws of each component's weight against its {axis.label}", axis, up, layers)


def ladder_chart(chains: Sequence[ChainInfo]) -> Chart | None:
    swaps = any(chain.swap_rates for chain in chains)
    layers = []
    for chain in chains[:_MOST_CHAINS]:
        if rates := chain.swap_rates if swaps else chain.rung_acceptance:
            style: Style = "line" if len(rates) > 1 else "points"
            layers.append(
                Layer(style, np.arange(len(rates)), rates, chain.chain, f"chain {chain.chain}")
            )
    if not layers:
        return None
    label = "swap rate" if swaps else "acceptance rate"
    rungs = np.concatenate([layer.x for layer in layers])
    across = Axis.around("rung, from the flattest to the posterior", rungs, whole=True)
    return Chart(f"The {label} at each rung", across, Axis(label, 0, 1.03), layers)


def labelling_chart(chains: Sequence[ChainInfo]) -> Chart | None:
    visits = [chain.labellings for chain in chains if chain.labellings]
    if not visits or visits[0].possible == 1:
        return None
    orders = {order for each in visits for order in each.shares}
    pooled = [sum(each.shares.get(order, 0) for each in visits) / len(visits) for order in orders]
    shown = int(min(visits[0].possible, 24))
    shares = (sorted(pooled, reverse=True) + [0.0] * shown)[:shown]
    ranks, even = np.arange(1, shown + 1), 1 / visits[0].possible
    return Chart(
        "The share of draws in each labelling",
        Axis(
            f"labellings, most visited first (of {visits[0].possible:,.6g})",
            0.4,
            shown + 0.6,
            whole=True,
        ),
        Axis("share of draws", 0, 1.15 * max(shares[0], even)),
        [
            bars(ranks - 0.4, ranks + 0.4, shares, 0),
            Layer("line", [0.4, shown + 0.6], [even, even], label="even share"),
        ],
    )


def chances_chart(label: str, chances: Mapping[int, float]) -> Chart:
    counts, heights = np.array(list(chances)), list(chances.values())
    return Chart(
        f"The posterior probability of each {label}",
        Axis.around(label, [counts.min() - 0.1, counts.max() + 0.1], whole=True),
        Axis("probability", 0, 1.08 * max(heights)),
        [bars(counts - 0.4, counts + 0.4, heights, 0)],
    )


def cluster_charts(clusters: Clusters) -> list[Chart]:
    chances = {int(count): chance for count, chance in clusters.probabilities.items()}
    running = clusters.running_mean
    return [
        chances_chart("number of clusters", chances),
        Chart(
            "The running mean of the number of clusters",
            Axis("percent of the run", 0, 100),
            Axis.around("running mean of the number of clusters", running),
            [Layer("line", np.linspace(0, 100, len(running) + 1)[1:], running, 0)],
        ),
    ]


def evidence_charts(result: Result) -> list[Chart]:
    """The chance of each number of components, and the evidences that could be measured."""
    candidates = sorted(result.comparison or [], key=lambda each: each.components)
    label = "number of components"
    chances = chances_chart(label, {each.components: each.probability for each in candidates})
    measured = [each for each in candidates if is_measured(each.log_evidence)]
    if len(measured) < 2:
        return [chances]
    counts = [each.components for each in measured]
    values = np.array([each.log_evidence.value for each in measured])
    reach = 2 * np.array([each.log_evidence.se for each in measured])
    return [
        chances,
        Chart(
            f"The log evidence of each {label}, with two standard errors",
            Axis.around(label, counts, whole=True),
            Axis.around("log evidence", [values - reach, values + reach]),
            [
                Layer("line", counts, values, 0),
                whiskers(counts, values - reach, values + reach),
                Layer("points", counts, values, 0),
            ],
        ),
    ]


def strata_chart(result: Result) -> Chart:
    chances = {rank: each.probability for rank, each in enumerate((result.strata or [])[:20], 1)}
    return chances_chart("stratum, heaviest first", chances)
