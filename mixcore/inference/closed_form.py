"""What needs no sampling under a conjugate prior: an allocation's mass, and evidences."""

import math

import numpy as np

from mixcore.inference.search.neighbours import heaviest_ties, isolating
from mixcore.kernels import operations
from mixcore.kernels.compiler import kernel
from mixcore.kernels.conditionals import log_weights_marginal
from mixcore.kernels.em import classify, collect
from mixcore.kernels.mixture import Mixture, Sample
from mixcore.spec.base import Floats
from mixcore.summaries.labellings import interchangeable


@kernel
def _fill_log_joints(mixture: Mixture, stats: Floats, out: Floats) -> None:
    for t in range(len(stats)):
        out[t] = log_weights_marginal(mixture, stats[t], 1.0)
        for j in range(stats.shape[1]):
            own = stats[t, j]
            out[t] += operations.log_marginal(mixture.table, mixture.hyper[j], own, 1.0, out[:0])


def log_joints(mixture: Mixture, stats: Floats) -> Floats:
    """The log of p(data, z) for one labelled z with each of these statistics."""
    out = np.empty(len(stats))
    _fill_log_joints(mixture, np.ascontiguousarray(stats), out)
    return out


def one_component_evidence(mixture: Mixture, sample: Sample, stats: Floats) -> float:
    """Return the log evidence of one component, on the kernels' scale. `stats` is scratch."""
    collect(mixture, sample, np.zeros(len(sample.counts), dtype=np.int64), stats)
    return float(log_joints(mixture, stats[None])[0])


def partition_bound(mixture: Mixture, sample: Sample, state: Floats, stats: Floats) -> float:
    """Return a lower bound on the log evidence: the greatest mass of a few plain partitions.

    Each counts under all of its labellings. They are the one that `state` suggests, that with a
    heavily tied row set apart, and one cluster.
    """
    labels = np.zeros(len(sample.counts), dtype=np.int64)
    candidates, best = [labels.copy(), labels], -math.inf
    classify(mixture, sample, state, labels)
    if len(state) > 1:
        rows = heaviest_ties(sample)
        candidates += [
            isolating(mixture, sample, state, row, j) for row in rows for j in range(len(state))
        ]
    for candidate in candidates:
        collect(mixture, sample, candidate, stats)
        value = float(log_joints(mixture, stats[None])[0])
        for own in interchangeable(mixture):
            value += math.lgamma(len(own) + 1) - math.lgamma((stats[own, 0] == 0).sum() + 1)
        best = max(best, value)
    return best
