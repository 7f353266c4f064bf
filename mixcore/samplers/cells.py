"""Gibbs samplers for values that are known only to lie in cells.

Single rows keep an imputed value in the chain's own copy of the sample (Tanner and Wong, 1987), so
every move sees complete data. Counted rows have too many copies for that. Their values stay
integrated out, and a cluster's theta moves by Metropolis-Hastings, at a cost by cells.
"""

import math

from mixcore.kernels import operations
from mixcore.kernels.blocks import BLOCK
from mixcore.kernels.compiler import helper
from mixcore.kernels.intrinsics import stack_floats
from mixcore.kernels.mixture import Sample, assign, erase
from mixcore.kernels.streams import Stream, accept, uniform
from mixcore.kernels.triangles import TRIANGLE
from mixcore.spec.base import Floats, Ints
from mixcore.spec.model import MAX_COLUMNS

_ROOM = 1 + MAX_COLUMNS + TRIANGLE
# EM for a proposal stops at steps of about a tenth of a posterior standard deviation.
_LEAST_GAIN, _MOST_STEPS = 0.005, 40
_MOVES = 4


@helper
def add_up(table: Ints, sample: Sample, labels: Ints, label: int, stats: Floats) -> None:
    """The statistics of the single rows with one label."""
    weights = stack_floats(BLOCK)
    erase(stats)
    for start in range(0, len(labels), BLOCK):
        size = min(BLOCK, len(labels) - start)
        for i in range(size):
            weights[i] = 1.0 if labels[start + i] == label else 0.0
        operations.accumulate(table, sample.x, start, weights[:size], stats)


@helper
def impute_rows(
    table: Ints, sample: Sample, labels: Ints, state: Floats, stats: Floats, stream: Stream
) -> None:
    """Draw the single rows' hidden values given their components, and add them up again."""
    if not (len(sample.cells) and sample.singles):
        return
    for j in range(len(state)):
        theta = state[j, 1:]
        operations.impute(table, theta, sample.x, sample.cells, sample.collapsed, labels, j, stream)
        add_up(table, sample, labels, j, stats[j])


@helper
def integrated(sample: Sample) -> bool:
    """Whether the rows' values are integrated out, so that `stats` are not sufficient."""
    return len(sample.cells) > 0 and sample.singles == 0


@helper
def _log_likelihood(table: Ints, sample: Sample, copies: Floats, theta: Floats) -> float:
    logs, value = stack_floats(BLOCK), 0.0
    for start in range(0, len(copies), BLOCK):
        size = min(BLOCK, len(copies) - start)
        operations.log_cell(table, theta, sample.x, sample.cells, start, 0.0, logs[:size])
        for i in range(size):
            value += copies[start + i] * logs[i] if copies[start + i] else 0.0
    return value


@helper
def _expect(table: Ints, sample: Sample, copies: Floats, theta: Floats, stats: Floats) -> None:
    erase(stats)
    operations.expect(table, theta, sample.x, sample.cells, 0, copies, stats)


@helper
def _log_prior_over_proposal(
    table: Ints, hyper: Floats, stats: Floats, power: float, theta: Floats
) -> float:
    value = operations.log_marginal(table, hyper, stats, power, theta)
    return value - operations.log_likelihood(table, stats, power, theta, theta[:0])


@helper
def log_cluster_weight(
    table: Ints,
    hyper: Floats,
    sample: Sample,
    copies: Floats,
    stats: Floats,
    theta: Floats,
    draw: bool,
    stream: Stream,
) -> float:
    """Prior times likelihood over proposal for a cluster's theta, which `draw` first proposes.

    The proposal is the conjugate law at the fixed point of EM, which starts from `stats`. It is
    widened, since cells say less than exact values would.
    """
    expected, mode = stack_floats(_ROOM)[: len(stats)], stack_floats(_ROOM)[: len(theta)]
    assign(stats, expected)
    operations.maximise(table, hyper, expected, mode)
    for _ in range(_MOST_STEPS):
        _expect(table, sample, copies, mode, expected)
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
    return value + _log_likelihood(table, sample, copies, theta)


@helper
def move_in_cells(
    table: Ints,
    hyper: Floats,
    sample: Sample,
    copies: Floats,
    stats: Floats,
    theta: Floats,
    stream: Stream,
) -> None:
    """Move a cluster's theta by proposals from its law given the statistics that it expects."""
    here, there = stack_floats(_ROOM)[: len(stats)], stack_floats(_ROOM)[: len(stats)]
    trial, held = stack_floats(_ROOM)[: len(theta)], _log_likelihood(table, sample, copies, theta)
    _expect(table, sample, copies, theta, here)
    for move in range(_MOVES):
        # Low powers take long steps, for a component so narrow that its cells hardly fix it.
        power = math.exp(-uniform(stream) * (1.0 if move else 1.0 + math.log(stats[0])))
        operations.propose(table, hyper, here, power, trial, stream)
        _expect(table, sample, copies, trial, there)
        offered = _log_likelihood(table, sample, copies, trial)
        log_ratio = offered + _log_prior_over_proposal(table, hyper, here, power, trial)
        log_ratio -= held + _log_prior_over_proposal(table, hyper, there, power, theta)
        if accept(stream, log_ratio):
            assign(trial, theta)
            assign(there, here)
            held = offered
