"""Tempered transitions (Neal, 1996): down through flatter likelihoods, back up, one decision."""

from typing import NamedTuple

from mixcore.inference.chains.conditional import conditional_move
from mixcore.inference.chains.hyperparameters import move_shared
from mixcore.inference.chains.label_swap import relabel_move
from mixcore.inference.chains.walker import Scratch, Walker, assign, settle
from mixcore.inference.metropolis.moves import Stepper, metropolis_move, tuned
from mixcore.kernels.compiler import helper, kernel
from mixcore.kernels.mixture import Mixture, Sample, copy
from mixcore.kernels.mixture import assign as copy_vector
from mixcore.kernels.sharing import Sharing
from mixcore.kernels.streams import Stream
from mixcore.spec.base import Floats, Ints


class Levels(NamedTuple):
    """Level 0 is the posterior itself, and the last is the flattest."""

    powers: Floats
    moves: Ints
    """How many moves a visit to each level makes."""
    conditional: bool
    """Whether levels use conditional moves, rather than the stepper's."""
    stepper: Stepper
    lengths: Floats
    scales: Floats
    acceptances: Ints


@helper
def _visit(
    mixture: Mixture,
    sample: Sample,
    levels: Levels,
    level: int,
    walker: Walker,
    scratch: Scratch,
    gain: float,
    stream: Stream,
) -> None:
    power, stepper, lengths = levels.powers[level], levels.stepper, levels.lengths[level]
    k = len(walker.state)
    for _ in range(levels.moves[level]):
        if levels.conditional:
            accepted = conditional_move(mixture, sample, power, k, walker, scratch.trial, stream)
        else:
            scale = levels.scales[level]
            accepted = metropolis_move(
                mixture, sample, power, walker, scratch, stepper, lengths, scale, stream
            )
            levels.scales[level] = tuned(stepper, scale, accepted, gain)
        levels.acceptances[level] += accepted


@kernel
def run_transitions(
    mixture: Mixture,
    sharing: Sharing,
    sample: Sample,
    levels: Levels,
    walker: Walker,
    traveller: Walker,
    scratch: Scratch,
    gain: float,
    relabel: bool,
    stream: Stream,
    thin: int,
    states: Floats,
    shared: Floats,
    log_likelihoods: Floats,
    log_ratios: Floats,
) -> int:
    """Each iteration is a transition, then the local moves. Return the transitions accepted."""
    powers, flattest, acceptances = levels.powers, len(levels.powers) - 1, 0
    for t in range(len(states)):
        for _ in range(thin):
            assign(walker, traveller)
            log_ratio, previous = 0.0, 0
            for leg in range(1, 2 * flattest + 1):
                level = flattest - abs(flattest - leg)
                log_ratio += (powers[level] - powers[previous]) * traveller.log_likelihood[0]
                if level == 0:
                    acceptances += settle(walker, traveller, log_ratio, stream)
                mover = traveller if level else walker
                _visit(mixture, sample, levels, level, mover, scratch, gain, stream)
                previous = level
            log_ratios[t] = log_ratio
            if relabel:
                relabel_move(mixture, sample, 1.0, walker, scratch.trial, stream)
            # What is shared stays put through a transition, and then moves as the rest has.
            for _ in range(max(levels.moves[0], 1) if len(sharing.parts) else 0):
                move_shared(mixture, sharing, sample, 1.0, walker, scratch.trial, stream)
        copy(walker.state, states[t])
        copy_vector(sharing.shared, shared[t])
        log_likelihoods[t] = walker.log_likelihood[0]
    return acceptances
