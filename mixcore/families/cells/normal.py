"""Cells under normal components whose columns are independent."""

import math

from mixcore.families.cells.truncated_normal import cut_normal, draw_cut_normal
from mixcore.kernels.mixture import log_width
from mixcore.kernels.operations import CellOperations
from mixcore.kernels.streams import Stream
from mixcore.kernels.vector_math import LOG_2PI
from mixcore.spec.base import Floats, Ints


def log_cell(
    theta: Floats, x: Floats, cells: Floats, start: int, offset: float, out: Floats
) -> None:
    d = len(x)
    for i in range(len(out)):
        out[i] = offset
    for c in range(d):
        root = math.exp(0.5 * theta[d + c])
        for i in range(len(out)):
            low, high = cells[c, start + i], cells[d + c, start + i]
            a, b = root * (low - theta[c]), root * (high - theta[c])
            if a < b:
                out[i] += cut_normal(a, b)[0] - log_width(low, high)
            else:
                out[i] += 0.5 * (theta[d + c] - LOG_2PI - a * a)


def expect(
    theta: Floats, x: Floats, cells: Floats, start: int, weights: Floats, stats: Floats
) -> None:
    d, count = len(x), stats[0]
    for c in range(d):
        root, count = math.exp(0.5 * theta[d + c]), stats[0]
        for i in range(len(weights)):
            if weights[i] > 0.0:
                low, high = cells[c, start + i], cells[d + c, start + i]
                a, b, mean, variance = root * (low - theta[c]), root * (high - theta[c]), low, 0.0
                if a < b:
                    _, mean, variance = cut_normal(a, b)
                    mean = min(max(theta[c] + mean / root, low), high)
                    variance = min(variance / (root * root), 0.25 * (high - low) ** 2)
                gap, share = mean - stats[1 + c], weights[i] / (count + weights[i])
                stats[1 + c] += gap * share
                stats[1 + d + c] += weights[i] * variance + gap * gap * share * count
                count += weights[i]
    stats[0] = count


def impute(
    theta: Floats, x: Floats, cells: Floats, labels: Ints, label: int, stream: Stream
) -> None:
    d = len(x)
    for c in range(d):
        sd = math.exp(-0.5 * theta[d + c])
        for i in range(len(labels)):
            if labels[i] == label and cells[c, i] < cells[d + c, i]:
                x[c, i] = draw_cut_normal(theta[c], sd, cells[c, i], cells[d + c, i], stream)


OPERATIONS = CellOperations(log_cell, expect, impute)
