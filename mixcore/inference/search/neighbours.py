"""The clusterings next to a mode: with one cluster dissolved, or with one split in two."""

import math
from collections.abc import Iterator

import numpy as np

from mixcore.inference.search.ascent import Ascent
from mixcore.inference.search.cuts import standardised
from mixcore.inference.search.mode import PLAINLY, Mode
from mixcore.kernels.conditionals import log_proposal_over_prior
from mixcore.kernels.em import classify, collect
from mixcore.kernels.mixture import Mixture, Sample, evaluate
from mixcore.kernels.samples import outstanding_rows, part_of
from mixcore.kernels.tiles import TILE
from mixcore.model.families.normals.cluster_scale import widest_cut
from mixcore.spec.base import Array, Floats, Ints

_SPIKES = 3
# The steps of EM by which a split is judged. More find splits of clusters that overlap.
_SPLIT_STEPS = 6
# A cluster's axes are found from this many of its rows at most.
_AXIS_ROWS = 200


def dissolved(mixture: Mixture, sample: Sample, state: Floats, stats: Floats) -> Iterator[Floats]:
    """Yield the statistics that are expected without each occupied cluster in turn."""
    for j in np.flatnonzero(stats[:, 0] >= 0.5):
        fewer, expected = state.copy(), np.empty_like(stats)
        fewer[j, 0] = -math.inf
        evaluate(mixture, sample, fewer, expected)
        yield expected


def divided(ascent: Ascent, mode: Mode, labels: Ints, most: int) -> list[Floats]:
    """Return the statistics after each of the best few splits, and after all that seem to pay.

    Each split is judged by a few steps of EM on its own cluster's rows.
    """
    sample, splits = ascent.sample, []
    mixture, ties = ascent.under(mode.shared, len(mode.state)), heaviest_ties(sample)
    for j in np.flatnonzero(np.bincount(labels) > 1).tolist():
        members = part_of(sample, np.flatnonzero(labels == j))
        whole, _ = _judged(ascent, mixture, j, members, np.zeros(len(members.counts), dtype=bool))
        sides = [*_sides(members.x[: ascent.features].T), *(_at(members, row) for row in ties)]
        for side in {(side ^ side[0]).tobytes(): side ^ side[0] for side in sides}.values():
            if side.any():
                bound, pair = _judged(ascent, mixture, j, members, side)
                splits += [(bound - whole, j, pair)] * math.isfinite(bound - whole)
    splits.sort(key=lambda split: -split[0])
    paying = {j: pair for gain, j, pair in splits[::-1] if gain > PLAINLY}
    chosen = [{j: pair} for _, j, pair in splits[:most]] + [paying] * (len(paying) > 1)
    return [np.vstack([np.delete(mode.stats, [*own], axis=0), *own.values()]) for own in chosen]


def _judged(
    ascent: Ascent, mixture: Mixture, j: int, members: Sample, side: Array
) -> tuple[float, Floats]:
    """Fit some rows by one or two components with j's prior. Return the bound and statistics."""
    own = [j] * (1 + bool(side.any()))
    weights = np.ones(len(own)) if mixture.fixed_weights else mixture.weights[own]
    mixture = mixture._replace(
        hyper=mixture.hyper[own],
        weights=weights,
        fixed_weights=False,
        rows=np.empty((len(own), TILE)),
    )
    stats = np.empty((len(own), ascent.blocks.sizes.stats))
    collect(mixture, members, side.astype(np.int64), stats)
    state, log_likelihood = ascent.run_em(mixture, members, stats, _SPLIT_STEPS)
    return log_likelihood - log_proposal_over_prior(mixture, stats, 1.0, state), stats


def _sides(rows: Floats) -> list[Array]:
    """Ways to part a cluster's rows.

    They are across its longest axis, its flattest and its best column; its core from the rest; and
    its farthest rows from the rest.
    """
    rows = standardised(rows)
    _, spreads, axes = np.linalg.svd(rows[:: len(rows) // _AXIS_ROWS + 1], full_matrices=False)
    kept = np.flatnonzero(spreads > 1e-6 * spreads[0])
    if not len(kept):
        return []
    scores = rows @ (axes[kept].T / spreads[kept])
    distances = np.square(scores).sum(axis=1)
    from_farthest = np.square(scores - scores[distances.argmax()]).sum(axis=1)
    return [
        scores[:, 0] > 0,
        scores[:, -1] > 0,
        widest_cut(rows),
        distances > np.median(distances),
        from_farthest < distances,
    ]


def _at(sample: Sample, row: Floats) -> Array:
    return np.asarray((np.abs(sample.x.T - row) <= 1e-12 * (1 + np.abs(row))).all(axis=1))


def heaviest_ties(sample: Sample) -> Floats:
    """A few rows that are tied far more often than most. A narrow spike may sit on each."""
    rows = outstanding_rows(sample.counts)
    return sample.x.T[rows[:_SPIKES]]


def isolating(mixture: Mixture, sample: Sample, state: Floats, row: Floats, freed: int) -> Ints:
    """The rows' likeliest components, but with one component given to one row alone."""
    labels, state = np.zeros(len(sample.counts), dtype=np.int64), state.copy()
    state[freed, 0] = -math.inf
    classify(mixture, sample, state, labels)
    labels[_at(sample, row)] = freed
    return labels
