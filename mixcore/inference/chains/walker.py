"""The position that Metropolis-Hastings moves share, and their common acceptance step."""

import math
from typing import NamedTuple

import numpy as np

from mixcore.kernels.compiler import helper, kernel
from mixcore.kernels.mixture import Mixture, Sample, copy, dimension, evaluate, exchange
from mixcore.kernels.streams import Stream, accept
from mixcore.spec.base import Floats, Ints, Matrix


class Walker(NamedTuple):
    state: Matrix
    stats: Matrix
    """The expected statistics at `state`."""
    log_likelihood: Floats
    """The log likelihood at `state`, in an array of one so that kernels can write it."""


class Scratch(NamedTuple):
    trial: Walker
    order: Ints
    gradient: Matrix
    """The gradient by component, shaped like a state."""
    vectors: Matrix
    """Four rows of coordinates."""


def new_walker(state: Floats, stats: Floats) -> Walker:
    return Walker(state, stats, np.zeros(1))


def new_scratch(mixture: Mixture, state: Floats, stats: Floats) -> Scratch:
    trial = new_walker(np.zeros_like(state), np.zeros_like(stats))
    order, vectors = np.arange(len(state)), np.zeros((4, dimension(mixture)))
    return Scratch(trial, order, np.zeros_like(state), vectors)


@kernel
def measure(mixture: Mixture, sample: Sample, walker: Walker) -> float:
    """Update the walker's statistics and log likelihood for its state, and return the latter."""
    walker.log_likelihood[0] = evaluate(mixture, sample, walker.state, walker.stats)
    return walker.log_likelihood[0]


@helper
def measure_likelihood(mixture: Mixture, sample: Sample, walker: Walker) -> float:
    """Update and return the walker's log likelihood alone, and mark its statistics as stale."""
    walker.log_likelihood[0] = evaluate(mixture, sample, walker.state, walker.stats[:0])
    walker.stats[0, 0] = math.nan
    return walker.log_likelihood[0]


@helper
def refresh(mixture: Mixture, sample: Sample, walker: Walker) -> None:
    if math.isnan(walker.stats[0, 0]):
        evaluate(mixture, sample, walker.state, walker.stats)


@helper
def assign(source: Walker, target: Walker) -> None:
    copy(source.state, target.state)
    copy(source.stats, target.stats)
    target.log_likelihood[0] = source.log_likelihood[0]


@helper
def swap(first: Walker, second: Walker) -> None:
    for j in range(len(first.state)):
        exchange(first.state[j], second.state[j])
        exchange(first.stats[j], second.stats[j])
    exchange(first.log_likelihood, second.log_likelihood)


@helper
def settle(walker: Walker, trial: Walker, log_ratio: float, stream: Stream) -> bool:
    """Accept or reject the trial by Metropolis-Hastings, and return whether the walker moved."""
    accepted = accept(stream, log_ratio)
    if accepted:
        assign(trial, walker)
    return accepted
