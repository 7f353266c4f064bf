"""Non-reversible parallel tempering (Syed, Bouchard-Cote, Deligiannidis and Doucet, 2022).

A scan offers swaps to the even or the odd pairs of rungs, in turn, and then moves every rung.
Streams are keyed by scan and rung, and a rung depends only on its neighbours in the scan before. So
a segment of the ladder that also computes the rungs within reach of its own gives the whole
ladder's bits.
"""

from typing import NamedTuple

from mixcore.inference.chains.conditional import conditional_move
from mixcore.inference.chains.exact_replica import swap_with_replica
from mixcore.inference.chains.hyperparameters import move_shared
from mixcore.inference.chains.label_swap import relabel_move
from mixcore.inference.chains.walker import Scratch, Walker, refresh, swap
from mixcore.inference.independence.move import Proposal, independence_moves
from mixcore.kernels.compiler import helper, kernel
from mixcore.kernels.hyperparameters import update_shared
from mixcore.kernels.mixture import Mixture, Sample, assign, copy, exchange
from mixcore.kernels.sharing import Sharing, adopt
from mixcore.kernels.streams import Stream, accept, rekey
from mixcore.spec.base import Floats, Ints

RISING, FALLING = 1, 2


class Rungs(NamedTuple):
    """One entry for each rung, from the prior up, and then one for the exact replica."""

    states: Floats
    shared: Floats
    stats: Floats
    log_likelihoods: Floats
    headings: Ints
    """Which end each state touched last, for counting round trips."""
    acceptances: Ints
    counters: Floats
    """The round trips, and the replica's exact log likelihood."""


class Schedule(NamedTuple):
    """What stays the same through a round of scans."""

    powers: Floats
    widths: Ints
    """How many components each rung's move renews."""
    moves: int
    log_weights: Floats
    """Scratch with an entry for each independence proposal that the top rung makes in a scan."""
    proposal: Proposal
    relabel: bool
    replicated: bool
    start: int
    """The round's first scan."""
    thin: int
    stride: int
    """Draws are recorded every `thin` scans, and the rungs' likelihoods every `stride`."""


class Records(NamedTuple):
    states: Floats
    shared: Floats
    log_likelihoods: Floats
    excesses: Floats
    """The top rung's exact log likelihood, less the one on the coreset."""
    rungs: Floats


@helper
def _walker(rungs: Rungs, r: int) -> Walker:
    return Walker(rungs.states[r], rungs.stats[r], rungs.log_likelihoods[r : r + 1])


@helper
def reach(low: int, high: int, scan: int, last: int, size: int) -> tuple[int, int]:
    """The rungs to move in `scan` so that those from `low` to `high` are right after `last`."""
    for later in range(last, max(scan, last - size - 1), -1):
        low -= (low - 1 - later) % 2 == 0
        high += (high - 1 - later) % 2 == 0
    return max(low, 0), min(high, size)


@helper
def _offer_swaps(
    rungs: Rungs, powers: Floats, key: Stream, scan: int, low: int, high: int, stream: Stream
) -> None:
    for r in range(max(low - 1, 0), min(high, len(powers) - 1)):
        if (r - scan) % 2 == 0:
            rekey(stream, key[0], scan, len(powers) + r)
            gap = rungs.log_likelihoods[r] - rungs.log_likelihoods[r + 1]
            if accept(stream, (powers[r + 1] - powers[r]) * gap):
                swap(_walker(rungs, r), _walker(rungs, r + 1))
                exchange(rungs.shared[r], rungs.shared[r + 1])
                rungs.headings[r], rungs.headings[r + 1] = rungs.headings[r + 1], rungs.headings[r]


@kernel
def run_scans(
    mixture: Mixture,
    sharing: Sharing,
    sample: Sample,
    exact: Sample,
    schedule: Schedule,
    rungs: Rungs,
    scratch: Scratch,
    key: Stream,
    stream: Stream,
    segment: tuple[int, int, int],
    scans: tuple[int, int],
    records: Records,
) -> None:
    """Run the scans in a range, for a segment (low, high, last scan before the next exchange)."""
    size, draw, row = len(schedule.powers), 0, 0
    for scan in range(scans[0], scans[1]):
        low, high = reach(segment[0], segment[1], scan, segment[2], size)
        _offer_swaps(rungs, schedule.powers, key, scan, low, high, stream)
        for r in range(low, high):
            walker, power, width = _walker(rungs, r), schedule.powers[r], schedule.widths[r]
            rekey(stream, key[0], scan, r)
            own = Sharing(sharing.parts, sharing.constants, sharing.shape_priors, rungs.shared[r])
            adopt(own, own.shared, mixture.hyper)
            if power == 0.0 and schedule.moves:
                # The move below draws every theta from its prior, so they are integrated out here.
                update_shared(mixture, own, walker.state[:0], walker.stats[:0], stream)
            else:
                move_shared(mixture, own, sample, power, walker, scratch.trial, stream)
            for _ in range(schedule.moves if r else 1):
                moved = conditional_move(
                    mixture, sample, power, width, walker, scratch.trial, stream
                )
                rungs.acceptances[r] += moved
            if schedule.relabel:
                relabel_move(mixture, sample, power, walker, scratch.trial, stream)
        if low == 0:
            rungs.counters[0] += rungs.headings[0] == FALLING
            rungs.headings[0] = RISING
        done = scan + 1 - schedule.start
        if high == size:
            top = _walker(rungs, size - 1)
            if rungs.headings[size - 1] == RISING:
                rungs.headings[size - 1] = FALLING
            if len(schedule.log_weights):
                independence_moves(
                    mixture, sample, top, scratch, schedule.proposal, stream, schedule.log_weights
                )
                refresh(mixture, sample, top)
        if done % schedule.stride == 0:
            for r in range(segment[0], segment[1]):
                records.rungs[row, r - segment[0]] = rungs.log_likelihoods[r]
            row += 1
        if done % schedule.thin == 0:
            excess = 0.0
            if high == size and schedule.replicated:
                top, replica = _walker(rungs, size - 1), _walker(rungs, size)
                before = rungs.counters[1]
                excess = swap_with_replica(mixture, exact, top, replica, rungs.counters[1:], stream)
                if rungs.counters[1] != before:
                    exchange(rungs.shared[size - 1], rungs.shared[size])
            if segment[1] == size:
                records.excesses[draw] = excess
                copy(rungs.states[size - 1 + schedule.replicated], records.states[draw])
                assign(rungs.shared[size - 1 + schedule.replicated], records.shared[draw])
                held = rungs.counters[1] if schedule.replicated else rungs.log_likelihoods[size - 1]
                records.log_likelihoods[draw] = held
            draw += 1
