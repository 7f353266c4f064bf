"""The data's histograms, and the components to draw over them."""

from collections.abc import Iterable

import numpy as np
from scipy.special import softmax

from mixcore.data import Observations
from mixcore.data.grids import find_steps, tally
from mixcore.data.levels import MISSING, decoded
from mixcore.data.observations import Record
from mixcore.kernels.streams import new_stream
from mixcore.model.families.base import weighted_quantile
from mixcore.model.observation.point_masses import divide
from mixcore.spec.base import Array, Floats
from mixcore.spec.overview import Histogram, Overview
from mixcore.spec.result import Density, Result
from mixcore.summaries.clusters import group_states
from mixcore.summaries.components import INTERVAL
from mixcore.summaries.curves import Curves, curves_of
from mixcore.summaries.density import (
    thinned,
)
from mixcore.summaries.posterior import Posterior
from mixcore.summaries.predictive.imputation import completed

_FEWEST_BINS = 30
_MOST_BINS = 90
_MOST_ROWS = 200_000
_SAMPLE_ROWS = 600
_IMPUTED_COPIES = 40_000
# Both of those are whole rows, so a wide table gets fewer: as many as have these many cells.
_SAMPLE_CELLS, _IMPUTED_CELLS = 200_000, 2_000_000
_CURVE_DRAWS = 1000
_GRID_POINTS = 201
# A transformed column whose values span this ratio is drawn on a log axis.
_LOG_AXIS_RATIO = 100


def overview(observations: Observations, posterior: Posterior, result: Result) -> Overview:
    """The data's histograms with the fitted curves, and a sample of rows with their clusters.

    Observations at point masses are left out, so a histogram's shares add up to the rest.
    """
    blocks, regular = posterior.blocks, divide(observations, posterior.blocks).regular
    weights = (
        np.ones(len(regular.values)) if regular.counts is None else regular.counts.astype(float)
    )
    records, weights = regular.records[weights > 0], weights[weights > 0]
    rng, whole = np.random.default_rng(0), ~Record.of(records, blocks.columns).bounded.any(axis=1)
    sample = records[whole, : blocks.columns] if blocks.columns > 1 else np.empty((0, 1))
    if len(sample) > (most := min(_SAMPLE_ROWS, _SAMPLE_CELLS // blocks.columns)):
        sample = sample[rng.choice(len(sample), most, p=weights[whole] / weights[whole].sum())]
    # A row with inexact values is cut into copies, each with a value of its own.
    total = min(_IMPUTED_COPIES, _IMPUTED_CELLS // blocks.columns)
    copies = np.where(whole, 1, np.ceil(total * weights / weights.sum())).astype(int)
    records, weights = np.repeat(records, copies, axis=0), np.repeat(weights / copies, copies)
    record = Record.of(records, blocks.columns)
    drawn = completed(blocks, posterior.states, records, new_stream("overview"))
    absent = (blocks.schema.kinds == "level") & (record.values == MISSING)
    record = record._replace(
        values=blocks.schema.wrapped(np.where(record.bounded | absent, drawn, record.values)),
        upper=np.where(absent, np.inf, record.upper),
    )
    densities = result.marginals or ([result.density] if result.density else [])
    draws = thinned(posterior.weighted(posterior.parameters), _CURVE_DRAWS)
    histograms = [
        _histogram(record, weights, posterior, curves, density)
        for curves, density in curves_of(densities, blocks, draws, posterior.covariates)
    ]
    clusters = (
        np.argmax(
            posterior.predict(decoded(sample, blocks.names, blocks.model.levels)).membership, axis=1
        )
        if len(sample)
        else sample[:, 0]
    )
    return Overview(
        histograms=histograms, sample=sample.tolist(), sample_clusters=clusters.tolist()
    )


def _own_bins(record: Record, edges: Floats, discrete: bool) -> Floats | None:
    """The data's own bounds as edges, if they are a frequency table's. Open ends keep `edges`."""
    lower, upper = record.lower - discrete / 2, record.upper + discrete / 2
    marks = np.unique(np.r_[lower, upper].clip(edges[0], edges[-1]))
    spans = np.searchsorted(marks, upper.clip(max=edges[-1])) - np.searchsorted(marks, lower)
    table = len(marks) <= _MOST_BINS and (spans == 1).all() and record.bounded.any()
    return marks if table else None


def _histogram(
    rows: Record, weights: Floats, posterior: Posterior, curves: Curves, density: Density
) -> Histogram:
    """Values on a point of their column are left out, as its curves leave out their share."""
    name, schema = posterior.columns[curves.column], curves.blocks.schema
    kept = ~np.isin(
        rows.values[:, curves.column], (posterior.model.column_points or {}).get(name, [])
    )
    record = Record._make(part[kept, curves.column] for part in rows)
    weights, regular = (
        weights[kept],
        weights[kept].sum() / weights.sum() * posterior.mean_shares[-1],
    )
    least, whole = schema.least[0], bool(schema.whole[0])
    # Far out, a few imputed values would stretch the axis and show nothing.
    values, imputed = record.values, record.bounded
    low, high = (weighted_quantile(values, weights, share) for share in (0.002, 0.998))
    values = np.where(imputed, values.clip(low, high).clip(record.lower, record.upper), values)
    states, grid = curves.states, np.array(density.x)
    scaled, known = schema.transform(values[:, None])[:, 0], ~imputed
    logarithmic, levels = bool(schema.logarithmic[0]), (posterior.model.levels or {}).get(name)
    waiting = least == 0 and schema.most[0] == np.inf
    bent = name in (posterior.model.transforms or {})
    spread_out = bent and values.max() > _LOG_AXIS_RATIO * values.min()
    few = schema.kinds[0] == "few"
    if levels:
        edges: Floats = np.arange(len(levels) + 1.0) - 0.5
    elif few:
        # Each value has a bin of one step. Rounding must leave no sliver between two of them.
        step = np.diff(grid).min()
        edges = np.sort(np.r_[grid - step / 2, grid + step / 2])
        edges = edges[np.diff(edges, prepend=-np.inf) > 1e-6 * step]
    elif (waiting or spread_out) and not (logarithmic or whole) and values.min() > 0:
        # Such values crowd near 0; on a log scale each component is a hump of its own.
        scaled, logarithmic = np.log(values), True
        edges = np.exp(bin_edges(scaled, weights, -np.inf, False))
        grid = np.geomspace(edges[0] / 1.5, edges[-1] * 1.5, _GRID_POINTS)
        heights = np.exp(curves.logs(states, grid))
        lower, upper = np.quantile(heights, INTERVAL, axis=0).tolist()
        x, mean = grid.tolist(), heights.mean(axis=0).tolist()
        density = Density(x=x, mean=mean, lower=lower, upper=upper, column=density.column)
    elif bent:
        edges = bin_edges(values, weights, least, whole, known)
        # The curve's long tails would leave the data a sliver of the chart.
        near = np.abs(grid - (edges[0] + edges[-1]) / 2) < 0.65 * np.ptp(edges)
        curve = density.model_dump(include={"x", "mean", "lower", "upper"})
        cut = {part: np.array(own)[near].tolist() for part, own in curve.items()}
        grid, density = grid[near], density.model_copy(update=cut)
    else:
        edges = schema.untransform(bin_edges(scaled, weights, least, whole, known)[:, None])[:, 0]
    if not levels and (bins := _own_bins(record, edges, whole)) is not None:
        edges, imputed = bins, np.isinf(record.lower) | np.isinf(record.upper)
    # Clipped, because the outer edges may have lost a last digit on the way back from the log.
    values, weights = values.clip(edges[0], edges[-1]), weights / weights.sum()
    totals, guessed = (
        np.histogram(values, edges, weights=own * regular)[0].tolist()
        for own in (weights, weights * imputed)
    )
    parts: Iterable[Floats] = np.split(states, states.shape[1], axis=1)
    if posterior.groups is not None:
        of_atom = thinned(posterior.groups.of_atom, _CURVE_DRAWS)
        parts = group_states(states, posterior.groups._replace(of_atom=of_atom))
    # As shares, so that the parts add up to the density although they rest on fewer draws.
    logs = np.array([curves.log_mean(part, grid) for part in parts])
    shares = softmax(np.maximum(logs, -1e300), axis=0)
    return Histogram(
        column=name,
        edges=edges.tolist(),
        shares=totals,
        imputed=guessed if imputed.any() else None,
        logarithmic=logarithmic,
        discrete=whole or bool(few),
        levels=levels,
        density=density,
        components=(shares * density.mean).tolist(),
    )


def bin_edges(
    values: Floats, weights: Floats, least: float, discrete: bool, known: Array | None = None
) -> Floats:
    """A histogram's edges, finer than the usual rules give, since those assume a single mode.

    The values that are `known`, by default all, decide whether there is a grid.
    """
    measured = values if known is None else np.where(known, values, np.nan)
    low, high, size = float(values.min()), float(values.max()), float(weights.sum())
    if low == high:
        half = 0.5 if discrete else abs(low) / 100 or 0.5
        return np.array([low - half, low + half])
    stride = len(values) // _MOST_ROWS + 1
    values, weights = values[::stride], weights[::stride]
    quartiles = [weighted_quantile(values, weights, share) for share in (0.25, 0.75)]
    width = min((high - low) / (2.5 * size**0.5), 2 * np.ptp(quartiles) / size ** (1 / 3) or np.inf)
    width = float(np.clip(width, (high - low) / _MOST_BINS, (high - low) / _FEWEST_BINS))
    # Even without ties, a grid would put more values in some bins than in others.
    levels, ties = tally(measured[::stride], weights)
    step = 1.0 if discrete else len(ties) and find_steps(levels[:, None], ties + 1)[0]
    if step:
        # A bin must hold a whole number of a rounded column's values, or it shows false peaks.
        width = step * max(1, round(width / step))
        low = low if discrete else levels[0] - step * np.ceil((levels[0] - low) / step - 0.5)
        start = low - step / 2 if discrete else max(low - step / 2, least)
        return np.unique(start + width * np.arange((high - start) // width + 2))
    return np.unique(np.linspace(low, high, round((high - low) / width) + 1))
