"""Clusters' leading principal components, and the factors that they suggest."""

from typing import NamedTuple

import numpy as np

from mixcore.model.families.factors.estimates import EVEN_WEIGHTS, ColumnPriors, Estimates
from mixcore.spec.base import Floats

# Leading axes are found by so many power steps, with so many spare axes to hasten them.
POWER_STEPS, SPARE_AXES = 3, 3


class Cluster(NamedTuple):
    rows: Floats
    weights: Floats
    sums: Floats
    squares: Floats

    def times(self, factor: float) -> "Cluster":
        return Cluster(self.rows, *(factor * part for part in self[1:]))

    @property
    def scatter(self) -> Floats:
        return np.maximum(self.squares - self.sums**2 / self.weights.sum(), 0.0)


def leading_axes(clusters: list[Cluster], units: Floats, count: int) -> tuple[Floats, Floats]:
    """The largest sums of squares within some clusters, and their axes, of the rows over `units`.

    This is randomised subspace iteration (Halko, Martinsson and Tropp, 2011).
    """
    axes = np.random.default_rng(0).standard_normal(
        (min(count + SPARE_AXES, len(units)), len(units))
    )
    for _ in range(POWER_STEPS):
        scaled, images = np.linalg.qr(axes.T)[0] / units[:, None], 0.0
        for rows, weights, sums, _ in clusters:
            scores = rows @ scaled - sums @ scaled / weights.sum()
            images = images + (scores.T * weights) @ rows
        axes = images / units
    _, squares, axes = np.linalg.svd(axes, full_matrices=False)
    return squares[:count], axes[:count]


def _principal_factors(
    variances: Floats, axes: Floats, sizes: Floats, total: float
) -> tuple[float, Floats, float]:
    """A rough log evidence, the loadings and the noise's variance (Tipping and Bishop, 1999).

    Each set of rows has its leading `variances` and `axes`. All the variances add up to `total`.
    """
    _, q, d = axes.shape
    level = max(total - sizes @ variances.sum(axis=1) / sizes.sum(), 1e-6 * total) / (d - q)
    variances = np.maximum(variances, 1.1 * level)
    loadings = np.sqrt(variances - level)[..., None] * axes
    squares = np.square(loadings).mean(axis=0).sum(axis=0) / max(q, 1)
    cost = q * (1 + np.log1p(sizes[:, None] * squares / level)).sum()
    volume = sizes @ (np.log(variances).sum(axis=1) + (d - q) * np.log(level))
    return -(volume + cost) / 2, loadings, level


def first_estimates(
    clusters: list[Cluster],
    priors: ColumnPriors,
    separate: bool,
    factors: range,
    near: Estimates | None,
) -> Estimates:
    """Those of probabilistic principal components, in units of the noise of some `near` by.

    The number of factors is the likeliest of `factors` by a rough reckoning. They have no offsets.
    """
    sizes = np.array([own.weights.sum() for own in clusters])
    scatters = np.array([own.scatter for own in clusters]) + 2 * priors.rates / len(sizes)
    # Rows are weighted so that a loose cluster's noise does not pass for factors.
    widths = (1 + (scatters / scatters.sum(axis=0)).mean(axis=1) * sizes.sum()) / np.maximum(
        sizes, 1.0
    )
    multipliers = widths.min() / widths
    within = multipliers @ scatters / sizes.sum()
    noise = np.minimum(1 / near.precisions, within) if near else within
    evened = [own.times(factor) for own, factor in zip(clusters, multipliers, strict=True)]
    sets, counts = (
        ([[own] for own in evened], sizes) if separate else ([evened], sizes.sum(keepdims=True))
    )
    squares, axes = np.empty((len(sets), 0)), np.empty((len(sets), 0, len(noise)))
    if factors[-1]:
        found = (leading_axes(own, np.sqrt(noise), factors[-1]) for own in sets)
        squares, axes = map(np.array, zip(*found, strict=True))
    total, variances = float((within / noise).sum()), squares / counts[:, None]
    ways = (_principal_factors(variances[:, :q], axes[:, :q], counts, total) for q in factors)
    _, loadings, level = max(ways, key=lambda way: way[0])
    loadings = loadings * np.sqrt(noise / (multipliers[:, None, None] if separate else 1.0))
    precisions = 1 / np.minimum(level * noise, within) if loadings.size else 1 / within
    weights = near.weights if near else EVEN_WEIGHTS
    averages = np.array([own.sums for own in clusters]) / sizes[:, None]
    loading_spreads = 0 * loadings @ loadings.mT
    # The strengths are those of the columns that the factors bear on, however few they are.
    borne = np.square(loadings).sum(axis=(0, 1)) / priors.units + 1e-100
    columns, q = borne.sum() ** 2 / (borne @ borne), loadings.shape[1]
    strengths = (np.eye(q) + loadings / priors.units @ loadings.mT) / (q + 1 + columns)
    return Estimates(
        averages,
        np.empty(0),
        loadings,
        precisions,
        multipliers,
        weights,
        loading_spreads,
        strengths,
    )
