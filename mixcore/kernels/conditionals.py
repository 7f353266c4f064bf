"""The whole mixture's prior, and its conditional law given the components' statistics."""

import math

from mixcore.kernels import operations
from mixcore.kernels.compiler import helper, kernel
from mixcore.kernels.mixture import Mixture
from mixcore.kernels.streams import Stream, log_gamma_variate
from mixcore.spec.base import Floats


@helper
def normalise_weights(state: Floats) -> float:
    """Make the weights sum to 1, and return the log of their old sum."""
    top = -math.inf
    for j in range(len(state)):
        top = max(top, state[j, 0])
    total = 0.0
    for j in range(len(state)):
        total += math.exp(state[j, 0] - top)
    log_total = math.log(total)
    for j in range(len(state)):
        state[j, 0] = (state[j, 0] - top) - log_total
    return top + log_total


@helper
def draw_weights(
    mixture: Mixture, stats: Floats, power: float, state: Floats, stream: Stream
) -> None:
    if mixture.fixed_weights:
        for j in range(len(state)):
            state[j, 0] = mixture.weights[j]
        return
    for j in range(len(state)):
        state[j, 0] = log_gamma_variate(stream, mixture.weights[j] + power * stats[j, 0])
    normalise_weights(state)


@kernel
def propose_state(
    mixture: Mixture, stats: Floats, power: float, state: Floats, stream: Stream
) -> None:
    """Draw a fresh state given the statistics. At power 0 this is an exact draw from the prior."""
    draw_weights(mixture, stats, power, state, stream)
    for j in range(len(state)):
        operations.propose(mixture.table, mixture.hyper[j], stats[j], power, state[j, 1:], stream)


@helper
def log_weights_marginal(mixture: Mixture, stats: Floats, power: float) -> float:
    """The log prior probability of one allocation with these counts."""
    value = concentration = count = 0.0
    for j in range(len(stats)):
        weight, size = mixture.weights[j], power * stats[j, 0]
        if mixture.fixed_weights:
            value += size * weight
        else:
            value += math.lgamma(weight + size) - math.lgamma(weight)
            concentration += weight
            count += size
    if not mixture.fixed_weights:
        value += math.lgamma(concentration) - math.lgamma(concentration + count)
    return value


@kernel
def log_proposal_over_prior(mixture: Mixture, stats: Floats, power: float, state: Floats) -> float:
    """The log density of `propose_state` at `state`, less the log prior there."""
    table = mixture.table
    value = -log_weights_marginal(mixture, stats, power)
    for j in range(len(state)):
        theta = state[j, 1:]
        value += power * stats[j, 0] * state[j, 0]
        value += operations.log_likelihood(table, stats[j], power, theta, theta[:0])
        value -= operations.log_marginal(table, mixture.hyper[j], stats[j], power, theta)
    return value


@kernel
def log_prior(mixture: Mixture, state: Floats) -> float:
    """The log prior density of the thetas and of the weights' log ratios to any one of them."""
    value = concentration = 0.0
    for j in range(len(state)):
        theta = state[j, 1:]
        value += operations.log_prior(mixture.table, mixture.hyper[j], theta, theta[:0])
        if not mixture.fixed_weights:
            value += mixture.weights[j] * state[j, 0] - math.lgamma(mixture.weights[j])
            concentration += mixture.weights[j]
    return value if mixture.fixed_weights else value + math.lgamma(concentration)


@kernel
def maximise_state(mixture: Mixture, stats: Floats, state: Floats) -> None:
    """EM's M-step, for the posterior density in unconstrained coordinates."""
    for j in range(len(state)):
        weight = mixture.weights[j]
        state[j, 0] = weight if mixture.fixed_weights else math.log(weight + stats[j, 0])
        operations.maximise(mixture.table, mixture.hyper[j], stats[j], state[j, 1:])
    if not mixture.fixed_weights:
        normalise_weights(state)
