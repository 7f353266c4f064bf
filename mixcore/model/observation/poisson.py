"""Counts that are known only to lie between two whole numbers, both included."""

import math

import numpy as np

from mixcore.kernels import operations
from mixcore.kernels.compiler import helper
from mixcore.kernels.mixture import (
    HIGH,
    LOW,
    log_width,
)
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
    return (low <= 0.0 or low < rate - reach) and high > rate + reach


@helper
def _exposure(x: Floats, row: int) -> float:
    return x[1, row] if len(x) > 1 else 1.0


def log_cell(
    table: Ints, theta: Floats, x: Floats, cells: Floats, start: int, offset: float, out: Floats
) -> None:
    """The log mass of each count's bounds. An exact count lacks the terms of its base."""
    operations.log_density(table, theta, x, start, offset, out)
    rate = math.exp(theta[0])
    for i in range(len(out)):
        low, high = cells[LOW, start + i], cells[HIGH, start + i]
        if low < high:
            out[i], mean = offset - log_width(low, high), rate * _exposure(x, start + i)
            if not _holds_all(mean, low, high):
                peak = min(max(np.floor(mean), low), high)
                out[i] += math.log(_walk(mean, low, high, math.inf)[0])
                out[i] += math.log(mean) * peak - mean - math.lgamma(peak + 1.0)


def expect(
    table: Ints, theta: Floats, x: Floats, cells: Floats, start: int, weights: Floats, stats: Floats
) -> None:
    rate = math.exp(theta[0])
    for i in range(len(weights)):
        low, high, mean = cells[LOW, start + i], cells[HIGH, start + i], x[0, start + i]
        exposure = _exposure(x, start + i)
        if low < high and weights[i] > 0.0:
            mean = rate * exposure
            if not _holds_all(mean, low, high):
                total, moment, _ = _walk(mean, low, high, math.inf)
                mean = moment / total
        stats[0] += weights[i]
        stats[1] += weights[i] * mean
        stats[2] += weights[i] * exposure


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
    rate = math.exp(theta[0])
    for i in range(len(labels)):
        low, high = max(cells[LOW, i], 0.0), cells[HIGH, i]
        if labels[i] == label and low < high:
            mean = min(rate * _exposure(x, i), _MOST_RATE)
            mark = uniform(stream) * _walk(mean, low, high, math.inf)[0]
            x[0, i] = _walk(mean, low, high, mark)[2]


OPERATIONS = CellOperations(log_cell, expect, impute)
