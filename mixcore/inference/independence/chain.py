"""Independence proposals, with local moves to reach whatever they cover too thinly."""

import math
from typing import NamedTuple

from mixcore.inference.chains.conditional import conditional_move
from mixcore.inference.chains.exact_replica import swap_with_replica
from mixcore.inference.chains.walker import Scratch, Walker, refresh
from mixcore.inference.independence.move import Proposal, independence_moves, log_weight
from mixcore.inference.metropolis.moves import Stepper, metropolis_move
from mixcore.kernels.compiler import kernel
from mixcore.kernels.hyperparameters import update_shared
from mixcore.kernels.mixture import Mixture, Sample, assign, copy, exchange
from mixcore.kernels.sharing import Sharing, adopt
from mixcore.kernels.streams import Stream, uniform
from mixcore.spec.base import Cube, Floats, Matrix

# With many observations the shared parameters hardly sway the rest, so they can move less often.
_SHARED_EVERY = 4


class Recipe(NamedTuple):
    proposal: Proposal
    stepper: Stepper
    lengths: Floats
    local_chance: float
    """The chance of a Langevin move before a proposal. A conditional move has a third of it."""
    replicated: bool


class IndependenceRecords(NamedTuple):
    states: Cube
    shared: Matrix
    log_likelihood: Floats
    excess: Floats
    held: Floats
    """The log importance weight of the chain's own state."""
    proposed: Floats
    """The log importance weight of the last proposal before each draw."""


@kernel
def run_independence(
    mixture: Mixture,
    sharing: Sharing,
    sample: Sample,
    exact: Sample,
    recipe: Recipe,
    walker: Walker,
    replica: Walker,
    replica_likelihood: Floats,
    replica_shared: Floats,
    scratch: Scratch,
    stream: Stream,
    thin: int,
    records: IndependenceRecords,
) -> int:
    """Make `thin` proposals for each draw, and return how many were accepted."""
    proposal, stepper, lengths, acceptances = recipe.proposal, recipe.stepper, recipe.lengths, 0
    k = len(walker.state)
    for t in range(len(records.states)):
        proposed = records.proposed[t : t + 1]
        for step in range(thin):
            if step % _SHARED_EVERY == 0:
                update_shared(mixture, sharing, walker.state, walker.stats, stream)
            if uniform(stream) < recipe.local_chance:
                # Steps of many sizes, because the curvature in the tails is not the mode's.
                scale = math.exp(-1.5 * uniform(stream))
                refresh(mixture, sample, walker)
                metropolis_move(
                    mixture, sample, 1.0, walker, scratch, stepper, lengths, scale, stream
                )
            if uniform(stream) < recipe.local_chance / 3:
                refresh(mixture, sample, walker)
                conditional_move(mixture, sample, 1.0, k, walker, scratch.trial, stream)
            acceptances += independence_moves(
                mixture, sample, walker, scratch, proposal, stream, proposed
            )
        records.held[t] = log_weight(mixture, walker, scratch, proposal)
        if recipe.replicated:
            before = replica_likelihood[0]
            records.excess[t] = swap_with_replica(
                mixture, exact, walker, replica, replica_likelihood, stream
            )
            if replica_likelihood[0] != before:
                exchange(sharing.shared, replica_shared)
                adopt(sharing, sharing.shared, mixture.hyper)
        assign(replica_shared if recipe.replicated else sharing.shared, records.shared[t])
        copy(replica.state if recipe.replicated else walker.state, records.states[t])
        records.log_likelihood[t] = (
            replica_likelihood[0] if recipe.replicated else walker.log_likelihood[0]
        )
    return acceptances
