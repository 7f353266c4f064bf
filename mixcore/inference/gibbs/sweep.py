"""The data-augmentation Gibbs sampler (Diebolt and Robert, 1994).

Allocations are drawn, summed into sufficient statistics and dropped.
"""

from typing import NamedTuple

import numpy as np

from mixcore.inference.chains.imputation import impute_rows
from mixcore.inference.chains.nonconjugate import Members, new_members, renew
from mixcore.kernels import operations
from mixcore.kernels.compiler import helper, kernel
from mixcore.kernels.conditionals import draw_weights
from mixcore.kernels.hyperparameters import update_shared
from mixcore.kernels.mixture import Mixture, Sample, allocate, assign, copy, exchange
from mixcore.kernels.sharing import Sharing
from mixcore.kernels.streams import Stream, accept, below
from mixcore.model.blocks import Blocks
from mixcore.spec.base import Floats, Ints


class Allocation(NamedTuple):
    """Scratch for one sweep. Labels and shares are kept only if the rows must be read again."""

    stats: Floats
    labels: Ints
    shares: Floats
    members: Members


def new_allocation(blocks: Blocks, sample: Sample, components: int) -> Allocation:
    kept = len(sample.cells) > 0 or not blocks.sufficient
    return Allocation(
        np.zeros((components, blocks.sizes.stats)),
        np.zeros(sample.singles * kept, dtype=np.int64),
        np.zeros((components * kept, len(sample.counts) - sample.singles)),
        new_members(sample, blocks.sufficient),
    )


@helper
def _swap_labels(mixture: Mixture, stats: Floats, state: Floats, stream: Stream) -> None:
    """Offer two components each other's rows, parameters and (unless fixed) weights.

    Under distinct priors the labellings differ in mass, and sweeps alone never leave one.
    """
    a, b = below(stream, len(state)), below(stream, len(state))
    table, hyper, none = mixture.table, mixture.hyper, state[0, :0]
    carried = stats if mixture.fixed_weights else state
    log_ratio = (mixture.weights[a] - mixture.weights[b]) * (carried[b, 0] - carried[a, 0])
    for own, other in ((a, b), (b, a)):
        log_ratio += operations.log_prior(table, hyper[own], state[other, 1:], none)
        log_ratio -= operations.log_prior(table, hyper[own], state[own, 1:], none)
    if accept(stream, log_ratio):
        first = 1 if mixture.fixed_weights else 0
        exchange(state[a, first:], state[b, first:])
        exchange(stats[a], stats[b])


@kernel
def run_gibbs(
    mixture: Mixture,
    sharing: Sharing,
    sample: Sample,
    state: Floats,
    scratch: Allocation,
    stream: Stream,
    thin: int,
    states: Floats,
    stats: Floats,
    shared: Floats,
    log_likelihoods: Floats,
) -> None:
    """Sweep `thin` times for each draw. Record the state, its likelihood and its allocations."""
    spare, labels, shares, members = scratch
    for t in range(len(states)):
        for sweep in range(thin):
            kept = sweep == thin - 1
            log_likelihoods[t] = allocate(
                mixture, sample, state, spare, labels, shares, kept, stream
            )
            impute_rows(mixture.table, sample, labels, state, spare, stream)
            if kept:
                copy(state, states[t])
                copy(spare, stats[t])
                assign(sharing.shared, shared[t])
            draw_weights(mixture, spare, 1.0, state, stream)
            for j in range(len(state)):
                table, hyper, theta = mixture.table, mixture.hyper[j], state[j, 1:]
                renew(table, hyper, sample, labels, shares, j, spare[j], theta, members, stream)
            if len(mixture.free) and not mixture.exchangeable:
                _swap_labels(mixture, spare, state, stream)
            update_shared(mixture, sharing, state, spare, stream)
