"""A proposal for bridge sampling, made of the parameters' laws given drawn allocations.

It follows Fruehwirth-Schnatter (2004), and needs no dense matrix, so it serves many columns. Half
of it takes every component from one allocation, and half each from its own: the first keeps the
correlations of a few overlapping components, and the second the spread of many.

It describes one labelling, and the posterior has them all. Summing over labellings costs too much,
so the target is extended by a random one, which is drawn to suit the proposal.
"""

import math
from typing import NamedTuple

from mixcore.kernels import operations
from mixcore.kernels.compiler import helper, kernel
from mixcore.kernels.conditionals import draw_weights, log_weights_marginal
from mixcore.kernels.mixture import Mixture, Sample, evaluate, exchange
from mixcore.kernels.sharing import Sharing, adopt
from mixcore.kernels.streams import Stream, below, uniform
from mixcore.spec.base import Cube, Floats, Ints, Matrix

# Allocations that judge which label suits a component, and rounds that balance their verdicts.
_JUDGES = 6
_BALANCING_ROUNDS = 6
# A component that suits a label this much worse than another, in logs, gets no second opinion.
_HOPELESS = 100.0


class Guides(NamedTuple):
    allocations: Cube
    """Drawn allocations' statistics, under common labels: (allocation, component, statistic)."""
    sets: Ints
    """For each component, the first member of its exchangeable set."""
    terms: Matrix
    """Scratch: (2, allocation), for at least two allocations."""
    affinity: Matrix
    """Scratch: (label, component), and one row more."""


@helper
def _draw_state(mixture: Mixture, allocations: Floats, state: Floats, stream: Stream) -> None:
    together, stats = uniform(stream) < 0.5, allocations[below(stream, len(allocations))]
    draw_weights(mixture, stats, 1.0, state, stream)
    for j in range(len(state)):
        own = stats if together else allocations[below(stream, len(allocations))]
        operations.propose(mixture.table, mixture.hyper[j], own[j], 1.0, state[j, 1:], stream)


@helper
def _log_mean(logs: Floats) -> float:
    top, total = -1e300, 0.0
    for value in logs:
        top = max(top, value)
    for value in logs:
        total += math.exp(value - top)
    return top + math.log(total / len(logs))


@helper
def _log_density_over_prior(
    mixture: Mixture, allocations: Floats, state: Floats, terms: Floats
) -> float:
    table, joint, own = mixture.table, terms[0], terms[1]
    for m in range(len(allocations)):
        joint[m] = -log_weights_marginal(mixture, allocations[m], 1.0)
        for j in range(len(state)):
            joint[m] += allocations[m, j, 0] * state[j, 0]
    apart = _log_mean(joint)
    for j in range(len(state)):
        hyper, theta = mixture.hyper[j], state[j, 1:]
        for m in range(len(allocations)):
            own[m] = operations.log_likelihood(table, allocations[m, j], 1.0, theta, theta[:0])
            own[m] -= operations.log_marginal(table, hyper, allocations[m, j], 1.0, theta)
            joint[m] += own[m]
        apart += _log_mean(own)
    own[0], own[1] = _log_mean(joint), apart
    return _log_mean(own[:2])


@helper
def _suitability(mixture: Mixture, stats: Floats, label: int, component: Floats) -> float:
    """The log density of a component under one label's law, over its prior."""
    own, theta, total = stats[label], component[1:], 0.0
    value = operations.log_likelihood(mixture.table, own, 1.0, theta, theta[:0])
    value -= operations.log_marginal(mixture.table, mixture.hyper[label], own, 1.0, theta)
    if not mixture.fixed_weights:
        for j in range(len(stats)):
            total += stats[j, 0] + mixture.weights[j]
        # A weight times that total is nearly a gamma variable, which needs no other weight.
        value += own[0] * (component[0] + math.log(total)) - total * math.exp(component[0])
        value -= math.lgamma(own[0] + mixture.weights[label])
    return value if value > -1e12 else -1e12


@helper
def _fill_affinity(mixture: Mixture, guides: Guides, state: Floats) -> None:
    """The log of how well each label suits each component, balanced by Sinkhorn's iteration."""
    allocations, affinity, k = guides.allocations, guides.affinity, len(state)
    judges, own = min(len(allocations), _JUDGES), guides.terms[0]
    for j in range(k):
        best = -math.inf
        for c in range(k):
            affinity[j, c] = -math.inf
            if guides.sets[j] == guides.sets[c]:
                affinity[j, c] = _suitability(mixture, allocations[0], j, state[c])
                best = max(best, affinity[j, c])
        for c in range(k):
            if affinity[j, c] > best - _HOPELESS:
                own[0] = affinity[j, c]
                for m in range(1, judges):
                    stats = allocations[m * len(allocations) // judges]
                    own[m] = _suitability(mixture, stats, j, state[c])
                affinity[j, c] = _log_mean(own[:judges])
    for _ in range(_BALANCING_ROUNDS):
        for c in range(k):
            for j in range(k):
                affinity[k, j] = affinity[j, c]
            shift = _log_mean(affinity[k])
            for j in range(k):
                affinity[j, c] -= shift
        for j in range(k):
            shift = _log_mean(affinity[j])
            for c in range(k):
                affinity[j, c] -= shift


@helper
def _log_labelling(
    mixture: Mixture, guides: Guides, state: Floats, draw: bool, stream: Stream
) -> float:
    """The log chance that labels given out in turn are the state's own, which `draw` first sets."""
    affinity, k, value = guides.affinity, len(state), 0.0
    _fill_affinity(mixture, guides, state)
    for j in range(k - 1):
        log_total = _log_mean(affinity[j, j:]) + math.log(k - j)
        if draw:
            chosen, mark = j, uniform(stream)
            for c in range(j, k):
                chosen = c if mark > 0.0 and affinity[j, c] > -math.inf else chosen
                mark -= math.exp(affinity[j, c] - log_total)
            exchange(state[j], state[chosen])
            for row in range(k):
                affinity[row, j], affinity[row, chosen] = affinity[row, chosen], affinity[row, j]
        value += affinity[j, j] - log_total
    return value


@kernel
def log_weight(
    mixture: Mixture, guides: Guides, state: Matrix, fresh: bool, stream: Stream
) -> float:
    """Return the log of a state's prior over its proposal, without the k! of its labellings.

    A `fresh` state is first drawn. Any other is relabelled in place.
    """
    if fresh:
        _draw_state(mixture, guides.allocations, state, stream)
    value = 0.0
    if len(state) > 1 and len(mixture.free):
        value = _log_labelling(mixture, guides, state, not fresh, stream)
    return value - _log_density_over_prior(mixture, guides.allocations, state, guides.terms)


@kernel
def add_log_weights(
    mixture: Mixture,
    sharing: Sharing,
    sample: Sample,
    guides: Guides,
    states: Cube,
    shared: Cube,
    spare: Matrix,
    log_weights: Matrix,
    stream: Stream,
) -> None:
    """For each state, weigh a fresh proposal and then the state, which is relabelled in place.

    `shared` and `log_weights` have those two sides as their second axis. A state's own likelihood,
    and all that depends on the shared parameters alone, are left to the caller.
    """
    for t in range(len(states)):
        for side in range(2):
            state = states[t] if side else spare
            adopt(sharing, shared[t, side], mixture.hyper)
            log_weights[t, side] += log_weight(mixture, guides, state, side == 0, stream)
            if side == 0:
                log_weights[t, side] += evaluate(mixture, sample, state, spare[:0])
