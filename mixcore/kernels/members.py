"""The non-conjugate update of a cluster's theta, from its members rather than statistics.

Some families need it, as do inexact values that stay integrated out. The members
are so many `copies` of each of the leading rows of `x`.
"""

import math

from mixcore.kernels import operations
from mixcore.kernels.compiler import helper
from mixcore.kernels.intrinsics import stack_floats
from mixcore.kernels.mixture import assign, erase
from mixcore.kernels.operations import MOST_ENTRIES
from mixcore.kernels.streams import Stream, accept, uniform
from mixcore.kernels.tiles import TILE
from mixcore.spec.base import Floats, Ints

# EM for a proposal stops at steps of about a tenth of a posterior standard deviation.
_LEAST_GAIN, _MOST_STEPS = 0.005, 40
_MOVES = 4


@helper
def _log_likelihood(table: Ints, x: Floats, cells: Floats, copies: Floats, theta: Floats) -> float:
    logs, value = stack_floats(TILE), 0.0
    for start in range(0, len(copies), TILE):
        size = min(TILE, len(copies) - start)
        operations.fill_log_likelihoods(table, theta, x, cells, start, 0.0, logs[:size])
        for i in range(size):
            value += copies[start + i] * logs[i] if copies[start + i] else 0.0
    return value


@helper
def _expect(
    table: Ints, x: Floats, cells: Floats, copies: Floats, theta: Floats, stats: Floats
) -> None:
    erase(stats)
    for start in range(0, len(copies), TILE):
        own = copies[start : start + TILE]
        operations.add_expected_cells(table, theta, x, cells, start, own, stats)


@helper
def _log_prior_over_proposal(
    table: Ints, hyper: Floats, stats: Floats, power: float, theta: Floats
) -> float:
    value = operations.log_marginal(table, hyper, stats, power, theta)
    return value - operations.log_likelihood(table, stats, power, theta, theta[:0])


def weigh(
    table: Ints,
    hyper: Floats,
    x: Floats,
    cells: Floats,
    copies: Floats,
    stats: Floats,
    theta: Floats,
    draw: bool,
    stream: Stream,
) -> float:
    """Return the log of prior times likelihood over proposal, for a cluster's theta.

    With `draw`, that theta is first proposed.

    The proposal is the family's own at the fixed point of EM, which starts from `stats`. It is
    widened, since the members say less than complete data would.
    """
    expected, mode = (
        stack_floats(MOST_ENTRIES)[: len(stats)],
        stack_floats(MOST_ENTRIES)[: len(theta)],
    )
    assign(stats, expected)
    operations.maximise(table, hyper, expected, mode)
    for _ in range(_MOST_STEPS):
        _expect(table, x, cells, copies, mode, expected)
        gain = -operations.log_likelihood(table, expected, 1.0, mode, mode[:0])
        gain -= operations.log_prior(table, hyper, mode, mode[:0])
        operations.maximise(table, hyper, expected, mode)
        gain += operations.log_likelihood(table, expected, 1.0, mode, mode[:0])
        if not gain + operations.log_prior(table, hyper, mode, mode[:0]) > _LEAST_GAIN:
            break
    power = len(theta) / (len(theta) + 1.0)
    if draw:
        operations.propose(table, hyper, expected, power, theta, stream)
    value = _log_prior_over_proposal(table, hyper, expected, power, theta)
    return value + _log_likelihood(table, x, cells, copies, theta)


def move_by_proposals(
    table: Ints,
    hyper: Floats,
    x: Floats,
    cells: Floats,
    copies: Floats,
    stats: Floats,
    theta: Floats,
    stream: Stream,
) -> None:
    """Move a cluster's theta by proposals from its law given the statistics that it expects."""
    here, there = stack_floats(MOST_ENTRIES)[: len(stats)], stack_floats(MOST_ENTRIES)[: len(stats)]
    trial, held = (
        stack_floats(MOST_ENTRIES)[: len(theta)],
        _log_likelihood(table, x, cells, copies, theta),
    )
    _expect(table, x, cells, copies, theta, here)
    for move in range(_MOVES):
        # Low powers take long steps, for a component so narrow that inexact values hardly fix it.
        reach = 1.0 if move else 1.0 + math.log(max(stats[0], 1.0))
        power = math.exp(-uniform(stream) * reach)
        operations.propose(table, hyper, here, power, trial, stream)
        _expect(table, x, cells, copies, trial, there)
        offered = _log_likelihood(table, x, cells, copies, trial)
        log_ratio = offered + _log_prior_over_proposal(table, hyper, here, power, trial)
        log_ratio -= held + _log_prior_over_proposal(table, hyper, there, power, theta)
        if accept(stream, log_ratio):
            assign(trial, theta)
            assign(there, here)
            held = offered
