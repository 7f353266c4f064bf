"""Default priors for normal components, scaled to the data."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from mixcore.data.grids import tally
from mixcore.model.families.normals.cluster_scale import cluster_variances
from mixcore.spec.base import Floats

TYPICAL_SHARE = 0.5
"""The prior mean of a component's variance over the whole sample's. Much less invents clusters in
small samples of many columns.
"""
ONE_COLUMN_SHAPE = 0.2
"""The shape of the gamma hyperprior on a shared scale: vague, to reach narrow components."""
# A mean's prior is at least ten times as wide as its component. Narrower admits tiny components.
_MOST_KAPPA = 0.01
_TRIAL_LINES, _LINE_ROWS = 200, 500


def moments(transformed: Floats, counts: Floats) -> tuple[Floats, Floats]:
    offsets = transformed - transformed[0]
    mean = counts @ offsets / counts.sum()
    offsets -= mean
    return transformed[0] + mean, counts @ np.square(offsets, out=offsets) / counts.sum()


def collinear(values: Floats, counts: Floats, names: Sequence[str]) -> str:
    """The quoted names of the columns that are linear functions of one another, if any are."""
    mean, variance = moments(values, counts)
    if len(values) <= len(names) or not variance.all():
        return ""
    scores = (values - mean) * np.sqrt(counts[:, None] / (variance * counts.sum()))
    sizes, directions = np.linalg.eigh(scores.T @ scores)
    tied = np.abs(directions[:, sizes < 1e-12]).sum(axis=1) > 1e-4
    return ", ".join(repr(name) for name, bound in zip(names, tied, strict=True) if bound)


def data_scaled_prior(transformed: Floats, counts: Floats) -> dict[str, Floats]:
    """A weak conjugate prior for each column; only its centre if some column is constant."""
    mean, variance = moments(transformed, counts)
    prior = {"mean": mean, "shape": np.ones_like(mean)}
    if variance.all():
        narrowest, typical = cluster_variances(transformed, counts, variance)
        prior |= {"rate": narrowest / 10, "kappa": narrowest / variance / 100}
        # The variance's tail must reach the wide clusters, or each would be cut into narrow ones.
        prior["shape"] = np.clip(np.log(10) / np.log(typical / prior["rate"]), 0.25, 1.0)
    return prior


class Scales(NamedTuple):
    """What the learning prior takes from the data. Arrays have an entry for each column."""

    variance: Floats
    kappa: float
    least: Floats
    """The least that the inverse Wishart's scale may be."""


def measure_scales(transformed: Floats, counts: Floats, widths: Floats) -> Scales:
    """The scales that the learning prior takes from data known only to within `widths`."""
    variance = moments(transformed, counts)[1]
    narrowest, _ = cluster_variances(transformed, counts, variance)
    # A mean's prior is in units of its own component's width, and must reach across the data.
    kappa = min(_MOST_KAPPA, float(1 / np.mean(variance / narrowest)))
    least = least_scales(transformed, counts, widths)
    return Scales(variance, kappa, np.maximum(least, 1e-6 * narrowest))


def least_scales(transformed: Floats, counts: Floats, widths: Floats) -> Floats:
    """For each column, the sum of squares that its ties or its vague values call for in a prior."""
    ties = [_tie_floor(column, counts) if len(counts) > 2 else 0.0 for column in transformed.T]
    # Inexact values cannot show a component narrower than their bounds, so the prior sets a floor.
    return np.where(widths > 0, (widths / 2) ** 2, ties)


def _tie_floor(column: Floats, counts: Floats) -> float:
    """The sum of squares at which a spike on the commonest value is no denser than its grid allows.

    Below it, tied values that count as exact would gain without limit from a component on each.
    """
    values, ties = tally(column, counts)
    return float(ties.max() * np.diff(values).min() ** 2 / (2 * np.pi))


def likeness_prior(columns: int) -> dict[str, float]:
    """The gamma prior on the degrees of freedom beyond the least that are proper."""
    return {"shape": 2.0, "rate": 2 / (3 * (columns + 1))}


def precision_prior(
    linked: Floats, counts: Floats, least: float, unit: float = 1.0
) -> dict[str, float]:
    """The gamma prior on one column's precision over `unit`, with a rate of at least `least`."""
    prior = data_scaled_prior(linked, counts)
    if "rate" not in prior:
        return {}
    return {"shape": float(prior["shape"][0]), "rate": max(unit * float(prior["rate"][0]), least)}


def least_rate(column: Floats, counts: Floats, variance: Callable[[Floats], Floats]) -> float:
    """The least gamma rate that keeps a component from becoming a spike on tied values.

    `variance` gives a component's variance from its mean, at a concentration of 1.
    """
    values, ties = tally(column, counts)
    if len(values) < 3:
        return 0.0
    squares = np.square(np.minimum(np.diff(values).min() / np.sqrt(variance(values)), 1.0))
    return float(((ties - 1) * squares).max() / (4 * np.pi))


def precision_hyperpriors(scales: Scales, unit: float = 1.0) -> dict[str, dict[str, float]]:
    """The hyperpriors on the rate and shape of the prior for one column's precision over `unit`."""
    # A gamma law's shape and rate are half the one-column Wishart's dof and scale.
    likeness, typical = likeness_prior(1), unit * TYPICAL_SHARE * float(scales.variance[0])
    rate_prior = {"shape": ONE_COLUMN_SHAPE, "rate": ONE_COLUMN_SHAPE / typical}
    return {
        "rate_prior": rate_prior | {"least": unit * float(scales.least[0]) / 2},
        "shape_prior": likeness | {"rate": 2 * likeness["rate"]},
    }


def _tightest_line(scores: Floats, counts: Floats) -> float:
    """The residual variance about the line, through a few rows, that is nearest a quarter of all.

    This is the least quantile of squares (Rousseeuw, 1984). The response is the first column.
    """
    size, d = int(min(counts.sum(), _LINE_ROWS)), scores.shape[1]
    rows = scores[np.searchsorted(np.cumsum(counts), (np.arange(size) + 0.5) * counts.sum() / size)]
    if size < 4 * (d + 2):
        return 1.0
    design = np.column_stack([np.ones(size), rows[:, 1:]])
    picks = np.random.default_rng(0).random((_TRIAL_LINES, size)).argsort(axis=1)[:, :d]
    lines = (np.linalg.pinv(design[picks], rtol=1e-9) @ rows[picks, :1])[..., 0]
    squares = np.sort(np.square(lines @ design.T - rows[:, 0]), axis=1)
    # If that line holds half of the rows, its median square is 0.45 of its variance.
    return float(np.clip(squares[:, d + size // 4].min() / 0.45, 1e-10, 1.0))


def regression_prior(rows: Floats, counts: Floats, blur: float | None) -> dict[str, Any]:
    """A regression's default prior, in which a line may be as steep as the data's spreads allow.

    Given `blur`, which is how vaguely the response is known, it is the default with hyperpriors.
    """
    mean, variance = moments(rows, counts)
    prior: dict[str, Any] = {"centre": mean[1:].tolist(), "shape": 1.0}
    prior["mean"] = (mean * np.eye(len(mean))[0]).tolist()
    if not variance.all():
        return prior
    share = _tightest_line((rows - mean) / np.sqrt(variance), counts)
    kappa, narrowest = min(_MOST_KAPPA, share), share * float(variance[0])
    ties = _tie_floor(rows[:, 0], counts) if len(counts) > 2 else 0.0
    prior |= {
        "kappa": (kappa * np.r_[1.0, variance[1:]]).tolist(),
        "rate": max(narrowest / 10, ties / 2),
    }
    prior["shape"] = float(np.clip(np.log(10) / np.log(10 / share), 0.25, 1.0))
    if blur is None:
        return prior
    least = max((blur / 2) ** 2 or ties, 1e-6 * narrowest)
    return prior | precision_hyperpriors(Scales(variance, kappa, np.array([least])))
