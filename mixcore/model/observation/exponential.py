"""Inexact values under exponential components."""

import math

from mixcore.kernels.mixture import log_width
from mixcore.kernels.operations import CellOperations
from mixcore.kernels.streams import Stream, uniform
from mixcore.spec.base import Floats, Ints


def log_cell(
    table: Ints, theta: Floats, x: Floats, cells: Floats, start: int, offset: float, out: Floats
) -> None:
    rate = math.exp(theta[0])
    for i in range(len(out)):
        low, high = cells[0, start + i], cells[1, start + i]
        out[i] = offset - rate * low
        if low < high:
            out[i] += math.log(-math.expm1(-rate * (high - low))) - log_width(low, high)
        else:
            out[i] += theta[0]


def expect(
    table: Ints, theta: Floats, x: Floats, cells: Floats, start: int, weights: Floats, stats: Floats
) -> None:
    rate = math.exp(theta[0])
    for i in range(len(weights)):
        low, width = cells[0, start + i], cells[1, start + i] - cells[0, start + i]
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
        if labels[i] == label and cells[0, i] < cells[1, i]:
            outside = math.expm1(-rate * (cells[1, i] - cells[0, i]))
            x[0, i] = cells[0, i] - math.log1p(uniform(stream) * outside) / rate


OPERATIONS = CellOperations(log_cell, expect, impute)
