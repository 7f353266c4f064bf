"""How often a chain makes each move on the partition, and what that costs."""

import numpy as np

from mixcore.inference.partitions.moves import Mix, can_stretch, can_sweep
from mixcore.kernels.mixture import Sample
from mixcore.model.blocks import Blocks
from mixcore.runtime.problem import Problem

# The passes of EM that a split costs, in a family that has no sufficient statistics.
_EM_PASSES = 30
# An iteration's splits get at most this nominal time or, on a large table, this share of a sweep.
_SPLITS_SECONDS, _SPLITS_SHARE = 0.005, 0.25


def stretches_for(blocks: Blocks, sample: Sample, clusters: int) -> float:
    """Return the stretch moves in a round: two for each cluster and column, if any can serve.

    In a finely rounded column they are refused at once, and so cost little.
    """
    return 2.0 * clusters * len(sample.places) * can_stretch(blocks, sample)


def mix_for(blocks: Blocks, sample: Sample, clusters: int) -> Mix:
    """Rates that share the time about evenly among the moves that can help."""
    rows, sweeps = len(sample.counts), 0.0
    if can_sweep(blocks, sample):
        # A sweep costs ten vectorised ones, and pays only with few rows to a parameter.
        sweeps = min((4 * clusters * blocks.sizes.theta / rows) ** 3, 1.0)
    # A split costs by the size of its clusters, so the more there are, the more can be tried.
    return Mix(sweeps, float(np.clip(600 / rows, 0.25, 3.0)) + clusters**2 / 40, 0.0)


def mix_seconds(blocks: Blocks, sample: Sample, clusters: int, mix: Mix) -> float:
    """The nominal cost of one round."""
    costs, counted = blocks.costs, len(sample.counts) - sample.singles
    members = sample.singles / max(clusters, 1.5)
    batches = 2.5 * np.log(2 + sample.counts[sample.singles :].sum() + members)
    split = costs.densities(4 * members) + costs.steps(
        (2 + len(sample.x) / 3) * members + 4 * counted * batches
    )
    split += costs.updates(batches + clusters / 2)
    split += costs.likelihoods(12 * counted) * (costs.hidden > 0)
    split += (
        _EM_PASSES * (costs.densities(members + counted) + costs.updates(1)) * costs.nonconjugate
    )
    sweep = costs.densities(4 * clusters * sample.singles) + costs.steps(clusters * sample.singles)
    return mix.sweeps * sweep + (mix.splits + 0.5 * mix.merge_splits) * split


def rates_for(problem: Problem, clusters: int, unknown: bool, warming: bool) -> Mix:
    """Return the rates of a finite mixture's moves.

    Where the number of components is given, only merge-splits can carry a chain between modes.
    """
    blocks, sample = problem.blocks, problem.partitioned
    mix = mix_for(blocks, sample, clusters)
    gibbs = iteration_seconds(problem, clusters, mix._replace(splits=0.0), True)
    each = mix_seconds(blocks, sample, clusters, Mix(0.0, 1.0, 0.0))
    if unknown or warming:
        tries = min(mix.splits, max(_SPLITS_SECONDS, _SPLITS_SHARE * gibbs) / each)
        return mix._replace(splits=tries, merge_splits=0.0 if unknown else tries)
    tries = min(mix.splits, 2 * _SPLITS_SHARE * gibbs / each)
    return mix._replace(splits=tries / 4, merge_splits=tries)


def iteration_seconds(problem: Problem, clusters: int, mix: Mix, allocates: bool) -> float:
    """The nominal cost of one iteration of a finite mixture's chain."""
    sample = problem.partitioned
    costs, counted = problem.blocks.costs, len(sample.counts) - sample.singles
    allocation = clusters * (costs.densities(2 * sample.singles) + costs.steps(8 * counted))
    allocation += clusters * costs.allocations(sample.singles)
    updates = costs.updates(clusters) + costs.imputations(sample.singles)
    updates += costs.likelihoods(12 * clusters * counted) * problem.inexact
    updates += costs.moves(sample.singles + clusters * counted) + problem.shared_seconds(clusters)
    stretches = stretches_for(problem.blocks, sample, clusters)
    updates += costs.steps(1200 + stretches * sample.singles / 8)
    return allocation * allocates + updates + mix_seconds(problem.blocks, sample, clusters, mix)
