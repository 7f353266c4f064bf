"""A chain of jumps, with local moves to reach whatever the proposal covers too thinly."""

import math
from typing import NamedTuple

from mixcore.kernels.compiler import kernel
from mixcore.kernels.mixture import Mixture, Sample, copy
from mixcore.kernels.streams import Stream, uniform
from mixcore.samplers.conditional import conditional_move
from mixcore.samplers.crown import offer_crown
from mixcore.samplers.jump import Proposal, jump_moves, log_weight
from mixcore.samplers.metropolis import Stepper, metropolis_move
from mixcore.samplers.walker import Scratch, Walker
from mixcore.spec.base import Floats


class Recipe(NamedTuple):
    proposal: Proposal
    stepper: Stepper
    lengths: Floats
    local_chance: float
    """The chance of a Langevin move before a jump. A conditional move has a third of it."""
    crowned: bool


class JumpRecords(NamedTuple):
    states: Floats
    log_likelihood: Floats
    excess: Floats
    held: Floats
    """The log importance weight of the chain's own state."""
    proposed: Floats
    """That of its last proposal."""


@kernel
def run_jumps(
    mixture: Mixture,
    sample: Sample,
    exact: Sample,
    recipe: Recipe,
    walker: Walker,
    crown: Walker,
    crown_likelihood: Floats,
    scratch: Scratch,
    stream: Stream,
    thin: int,
    records: JumpRecords,
) -> int:
    """Make `thin` jumps for each draw, and return how many were accepted."""
    proposal, stepper, lengths, acceptances = recipe.proposal, recipe.stepper, recipe.lengths, 0
    k = len(walker.state)
    for t in range(len(records.states)):
        proposed = records.proposed[t : t + 1]
        for _ in range(thin):
            if uniform(stream) < recipe.local_chance:
                # Steps of many sizes, because the curvature in the tails is not the mode's.
                scale = math.exp(-1.5 * uniform(stream))
                metropolis_move(
                    mixture, sample, 1.0, walker, scratch, stepper, lengths, scale, stream
                )
            if uniform(stream) < recipe.local_chance / 3:
                conditional_move(mixture, sample, 1.0, k, walker, scratch.trial, stream)
            acceptances += jump_moves(mixture, sample, walker, scratch, proposal, stream, proposed)
        records.held[t] = log_weight(mixture, walker, scratch, proposal)
        if recipe.crowned:
            records.excess[t] = offer_crown(mixture, exact, walker, crown, crown_likelihood, stream)
        copy(crown.state if recipe.crowned else walker.state, records.states[t])
        records.log_likelihood[t] = (
            crown_likelihood[0] if recipe.crowned else walker.log_likelihood[0]
        )
    return acceptances
