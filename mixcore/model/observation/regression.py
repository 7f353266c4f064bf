"""Inexact responses under linear regressions, as in the Tobit model. Covariates are exact."""

import math

from mixcore.kernels import operations
from mixcore.kernels.compiler import helper
from mixcore.kernels.intrinsics import matrix_in, stack_floats
from mixcore.kernels.mixture import (
    assign,
)
from mixcore.kernels.operations import CellOperations
from mixcore.kernels.streams import Stream
from mixcore.model.families.normals.multivariate_kernels import PANEL
from mixcore.model.observation.normal import draw_true, is_inexact, log_chance, true_moments
from mixcore.spec.base import Floats, Ints


@helper
def _height(theta: Floats, x: Floats, row: int) -> float:
    height = theta[0]
    for c in range(1, len(x)):
        height += theta[c] * x[c, row]
    return height


def log_cell(
    table: Ints, theta: Floats, x: Floats, cells: Floats, start: int, offset: float, out: Floats
) -> None:
    operations.log_density(table, theta, x, start, offset, out)
    sd = math.exp(-0.5 * theta[-1])
    for row in range(start, start + len(out)):
        if is_inexact(cells, row):
            out[row - start] = offset + log_chance(_height(theta, x, row), sd, cells, row)


def expect(
    table: Ints, theta: Floats, x: Floats, cells: Floats, start: int, weights: Floats, stats: Floats
) -> None:
    completed = matrix_in(stack_floats(PANEL), len(x), len(weights))
    sd, squares = math.exp(-0.5 * theta[-1]), 0.0
    for c in range(len(x)):
        assign(x[c, start : start + len(weights)], completed[c])
    for i in range(len(weights)):
        if weights[i] > 0.0 and is_inexact(cells, start + i):
            height = _height(theta, x, start + i)
            completed[0, i], variance = true_moments(height, sd, cells, start + i)
            squares += weights[i] * variance
    operations.accumulate(table, completed, 0, weights, stats)
    stats[1 + len(x)] += squares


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
    sd = math.exp(-0.5 * theta[-1])
    for row in range(len(labels)):
        if labels[row] == label and is_inexact(cells, row):
            x[0, row] = draw_true(_height(theta, x, row), sd, cells, row, stream)


OPERATIONS = CellOperations(log_cell, expect, impute)
