"""Inexact values under exponential components."""

import math

from mixcore.kernels.mixture import (
    HIGH,
    LOW,
    is_missing,
    log_width,
)
from mixcore.kernels.operations import CellOperations
from mixcore.kernels.streams import Stream, uniform
from mixcore.spec.base import Floats, Ints


def log_cell(
    table: Ints, theta: Floats, x: Floats, cells: Floats, start: int, offset: float, out: Floats
) -> None:
    rate = math.exp(theta[0])
    for i in range(len(out)):
        low, high = cells[LOW, start + i], cells[HIGH, start + i]
        if is_missing(low, high):
            out[i] = offset
        elif low < high:
            out[i] = offset - rate * low + math.log(-math.expm1(-rate * (high - low)))
            out[i] -= log_width(low, high)
        else:
            out[i] = offset + theta[0] - rate * x[0, start + i]


def expect(
    table: Ints, theta: Floats, x: Floats, cells: Floats, start: int, weights: Floats, stats: Floats
) -> None:
    rate = math.exp(theta[0])
    for i in range(len(weights)):
        low = max(cells[LOW, start + i], 0.0)
        width = cells[HIGH, start + i] - low
        span = rate * width
        beyond = 0.5 * width
        if span > 1e-6:
            beyond = (1.0 - span / math.expm1(span) if span < 700.0 else 1.0) / rate
        stats[0] += weights[i]
        stats[1] += weights[i]
        stats[2] += weights[i] * (low + beyond)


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
            x[0, i] = low - math.log1p(uniform(stream) * math.expm1(-rate * (high - low))) / rate


OPERATIONS = CellOperations(log_cell, expect, impute)
