"""Inexact values under normal components whose columns are independent."""

import math

from mixcore.kernels.compiler import helper
from mixcore.kernels.mixture import (
    CELL,
    ERROR,
    HIGH,
    LOW,
    is_missing,
    log_width,
)
from mixcore.kernels.operations import CellOperations
from mixcore.kernels.streams import Stream, normal
from mixcore.kernels.vector_math import LOG_2PI
from mixcore.model.observation.truncated_normal import cut_normal, draw_cut_normal
from mixcore.spec.base import Floats, Ints


@helper
def is_inexact(cell: Floats, row: int) -> bool:
    """`cell` is one column's rows of `Sample.cells`, here and below."""
    return cell[LOW, row] < cell[HIGH, row] or cell[ERROR, row] > 0.0


@helper
def log_chance(mean: float, sd: float, cell: Floats, row: int) -> float:
    """An inexact cell's log mass over its width, or the log density of its measurement."""
    low, high, error = cell[LOW, row], cell[HIGH, row], cell[ERROR, row]
    if error > 0.0:
        spread = math.hypot(sd, error)
        return -0.5 * (((low - mean) / spread) ** 2 + LOG_2PI) - math.log(spread)
    if is_missing(low, high):
        return 0.0
    a, b = (low - mean) / sd, (high - mean) / sd
    # Far from a narrow component, the bounds can round to the same score.
    return cut_normal(a, b)[0] - log_width(low, high) if a < b else -0.5 * a * a


@helper
def true_moments(mean: float, sd: float, cell: Floats, row: int) -> tuple[float, float]:
    """The mean and variance of the value behind an inexact cell."""
    low, high, error = cell[LOW, row], cell[HIGH, row], cell[ERROR, row]
    if error > 0.0:
        trust = 1.0 / (1.0 + (error / sd) ** 2)
        return low + (mean - low) / (1.0 + (sd / error) ** 2), trust * error * error
    if is_missing(low, high):
        return mean, sd * sd
    _, shift, left = cut_normal((low - mean) / sd, (high - mean) / sd)
    return min(max(mean + shift * sd, low), high), min(left * sd * sd, 0.25 * (high - low) ** 2)


@helper
def draw_true(mean: float, sd: float, cell: Floats, row: int, stream: Stream) -> float:
    """A draw of the value behind an inexact cell."""
    if cell[ERROR, row] > 0.0:
        centre, variance = true_moments(mean, sd, cell, row)
        return centre + math.sqrt(variance) * normal(stream)
    return draw_cut_normal(mean, sd, cell[LOW, row], cell[HIGH, row], stream)


def log_cell(
    table: Ints, theta: Floats, x: Floats, cells: Floats, start: int, offset: float, out: Floats
) -> None:
    d = len(x)
    for i in range(len(out)):
        out[i] = offset
    for c in range(d):
        cell, mean, sd = cells[CELL * c :], theta[c], math.exp(-0.5 * theta[d + c])
        base, last, value = 0.5 * (theta[d + c] - LOG_2PI), (math.nan, 0.0, 0.0), 0.0
        for row in range(start, start + len(out)):
            if not is_inexact(cell, row):
                out[row - start] += base - 0.5 * ((x[c, row] - mean) / sd) ** 2
                continue
            # Rows are in order, so the copies of a censored value come together.
            own = cell[LOW, row], cell[HIGH, row], cell[ERROR, row]
            if own != last:
                last, value = own, log_chance(mean, sd, cell, row)
            out[row - start] += value


def expect(
    table: Ints, theta: Floats, x: Floats, cells: Floats, start: int, weights: Floats, stats: Floats
) -> None:
    d, count = len(x), stats[0]
    for c in range(d):
        cell, sd, count = cells[CELL * c :], math.exp(-0.5 * theta[d + c]), stats[0]
        for i in range(len(weights)):
            if weights[i] > 0.0:
                mean, variance = x[c, start + i], 0.0
                if is_inexact(cell, start + i):
                    mean, variance = true_moments(theta[c], sd, cell, start + i)
                gap, share = mean - stats[1 + c], weights[i] / (count + weights[i])
                stats[1 + c] += gap * share
                stats[1 + d + c] += weights[i] * variance + gap * gap * share * count
                count += weights[i]
    stats[0] = count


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
    d = len(x)
    for c in range(d):
        cell, sd = cells[CELL * c :], math.exp(-0.5 * theta[d + c])
        for row in range(len(labels)):
            if labels[row] == label and is_inexact(cell, row):
                x[c, row] = draw_true(theta[c], sd, cell, row, stream)


OPERATIONS = CellOperations(log_cell, expect, impute)
