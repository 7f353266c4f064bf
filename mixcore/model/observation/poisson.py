"""Counts that are known only to lie between two whole numbers, both included."""

import math

import numpy as np

from mixcore.kernels.compiler import helper
from mixcore.kernels.mixture import log_width
from mixcore.kernels.operations import CellOperations
from mixcore.kernels.streams import Stream, uniform
from mixcore.spec.base import Floats, Ints

_NEGLIGIBLE = 1e-16
# The family takes counts up to 1e10. Rates far beyond them come only from a prior's tail.
_MOST_RATE = 1e11


@helper
def _walk(rate: float, low: float, high: float, mark: float) -> tuple[float, float, float]:
    """Add up the masses within the bounds, as shares of the greatest, until they pass `mark`.

    Return that sum, the sum of masses times counts, and the count that it stopped at.
    """
    peak = min(max(np.floor(rate), low), high)
    total, moment, count = 1.0, peak, peak
    for step in (-1.0, 1.0):
        at, mass = peak, 1.0
        while low <= at + step <= high and mass > _NEGLIGIBLE and total < mark:
            mass *= at / rate if step < 0.0 else rate / (at + 1.0)
            at = count = at + step
            total, moment = total + mass, moment + mass * at
    return total, moment, count


@helper
def _holds_all(rate: float, low: float, high: float) -> bool:
    """Whether nothing worth adding lies outside the bounds, which spares a long walk."""
    reach = 9.0 * math.sqrt(rate) + 40.0
    return (low == 0.0 or low < rate - reach) and high > rate + reach


def log_cell(
    table: Ints, theta: Floats, x: Floats, cells: Floats, start: int, offset: float, out: Floats
) -> None:
    """Write each cell's log probability, leaving out the factorial only for an exact count."""
    rate = math.exp(theta[0])
    for i in range(len(out)):
        low, high = cells[0, start + i], cells[1, start + i]
        out[i] = offset + theta[0] * x[0, start + i] - rate
        if low < high:
            out[i], peak = offset - log_width(low, high), min(max(np.floor(rate), low), high)
            if not _holds_all(rate, low, high):
                out[i] += math.log(_walk(rate, low, high, math.inf)[0])
                out[i] += theta[0] * peak - rate - math.lgamma(peak + 1.0)


def expect(
    table: Ints, theta: Floats, x: Floats, cells: Floats, start: int, weights: Floats, stats: Floats
) -> None:
    rate = math.exp(theta[0])
    for i in range(len(weights)):
        low, high, mean = cells[0, start + i], cells[1, start + i], x[0, start + i]
        if low < high and weights[i] > 0.0:
            mean = rate
            if not _holds_all(rate, low, high):
                total, moment, _ = _walk(rate, low, high, math.inf)
                mean = moment / total
        stats[0] += weights[i]
        stats[1] += weights[i] * mean
        stats[2] += weights[i]


def impute(
    table: Ints,
    theta: Floats,
    x: Floats,
    cells: Floats,
    collapsed: Floats,
    labels: Ints,
    label: int,
    stream: Stream,
) -> None:
    rate = min(math.exp(theta[0]), _MOST_RATE)
    for i in range(len(labels)):
        low, high = cells[0, i], cells[1, i]
        if labels[i] == label and low < high:
            mark = uniform(stream) * _walk(rate, low, high, math.inf)[0]
            x[0, i] = _walk(rate, low, high, mark)[2]


OPERATIONS = CellOperations(log_cell, expect, impute)
