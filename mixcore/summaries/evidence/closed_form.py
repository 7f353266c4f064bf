"""What needs no sampling under a conjugate prior: the evidence of one component, and a bound."""

import math

import numpy as np

from mixcore.kernels.mixture import Mixture, Sample
from mixcore.modes.search import classify, collect, heaviest_ties, isolating
from mixcore.partition.allocations import log_joints
from mixcore.spec.base import Floats
from mixcore.summaries.labellings import interchangeable


def one_component_evidence(mixture: Mixture, sample: Sample, stats: Floats) -> float:
    """On the kernels' scale. `stats` is scratch for the one component."""
    collect(mixture, sample, np.zeros(len(sample.counts), dtype=np.int64), stats)
    return float(log_joints(mixture, stats[None])[0])


def partition_bound(mixture: Mixture, sample: Sample, state: Floats, stats: Floats) -> float:
    """The greatest mass of a few plain partitions, each under all of its labellings.

    They are the one that `state` suggests, that with a heavily tied row set apart, and one cluster.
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
        for group in interchangeable(mixture):
            value += math.lgamma(len(group) + 1) - math.lgamma((stats[group, 0] == 0).sum() + 1)
        best = max(best, value)
    return best
