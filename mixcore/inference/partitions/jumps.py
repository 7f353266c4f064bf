"""Jumps between modes that a chain's other moves seldom cross.

Each chain's latest draws describe a *region*. A jump is a Metropolis-Hastings step between two
regions drawn at random (after Tjelmeland and Hegstad, 2001). It shifts the shared parameters by the
difference of their means, and draws the components from the proposal that measures the evidence.
So chains weigh their modes rightly wherever each mode's evidence could be measured.
"""

import math

import numpy as np

from mixcore.kernels.mixture import evaluate
from mixcore.kernels.streams import Stream, generator
from mixcore.model.priors.hyperprior import priors_given
from mixcore.runtime.packets import Packet
from mixcore.runtime.problem import Problem
from mixcore.spec.base import Floats
from mixcore.summaries.evidence.conditional_proposal import Guides, log_weight
from mixcore.summaries.relabel import permuted, relabelling

# The allocations that describe a region. More are accepted more often, and cost more.
_ALLOCATIONS = 16


def regions_of(problem: Problem, records: Packet) -> list[Packet]:
    """Each chain's region: some `allocations` under common labels, and the mean of `shared`."""
    regions = []
    for chain, components in enumerate(records["components"]):
        late = np.arange(len(components)) >= len(components) // 2
        k = np.bincount(components[late]).argmax()
        draws = np.flatnonzero(late & (components == k))
        picks = draws[np.arange(_ALLOCATIONS) * len(draws) // _ALLOCATIONS]
        own = {name: records[name][chain, picks] for name in records}
        order = relabelling(
            problem.blocks, own["states"][:, :k], own["log_likelihood"], [np.arange(k)]
        )
        shared = records["shared"][chain, draws].mean(axis=0)
        regions.append({"allocations": permuted(own["stats"][:, :k], order), "shared": shared})
    return regions


def jump_seconds(problem: Problem, k: int) -> float:
    costs = problem.blocks.costs
    passes = 2 * costs.sweep(k, len(problem.data.distinct.counts))
    return passes + costs.updates(3 * k * (_ALLOCATIONS + k)) + costs.steps(10_000)


def jump(problem: Problem, chain: Packet, log_prior: Floats) -> bool:
    """Offer a chain a state in one of its `regions`, and return whether it moved to another."""
    regions, state, stream = chain["regions"], chain["state"].copy(), chain["stream"]
    sizes, rng = [region["allocations"].shape[1] for region in regions], generator(stream)
    if len(state) not in sizes:
        return False
    here = np.flatnonzero(np.equal(sizes, len(state)))
    origin, target = regions[here[rng.integers(len(here))]], regions[rng.integers(len(regions))]
    k = target["allocations"].shape[1]
    offered, shared = (
        np.empty((k, state.shape[1])),
        chain["shared"] + target["shared"] - origin["shared"],
    )
    log_ratio = log_prior[k] - log_prior[len(state)] + math.log(len(here) / sizes.count(k))
    log_ratio += _weigh(problem, target, offered, shared, True, stream)
    log_ratio -= _weigh(problem, origin, state, chain["shared"], False, stream)
    if accepted := bool(math.log(rng.random()) < log_ratio):
        chain.update(state=offered, shared=shared)
    return accepted and origin is not target


def _weigh(
    problem: Problem, region: Packet, state: Floats, shared: Floats, fresh: bool, stream: Stream
) -> float:
    """Return the log of a state's posterior density over its proposal. A `fresh` one is drawn."""
    k, allocations = len(state), region["allocations"]
    mixture = problem.start_with(k)[0]
    mixture.hyper[:], value = priors_given(problem.sharing, mixture.hyper[0], shared)
    scratch = np.empty((2, len(allocations))), np.empty((k + 1, k))
    value += log_weight(
        mixture, Guides(allocations, np.zeros(k, dtype=np.int64), *scratch), state, fresh, stream
    )
    return float(
        value + evaluate(mixture, problem.data.distinct, state, state[:0]) + math.lgamma(k + 1)
    )
