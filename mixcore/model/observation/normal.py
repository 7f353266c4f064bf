"""Inexact values under normal components whose columns are independent."""

import math

from mixcore.kernels.compiler import helper
from mixcore.kernels.mixture import log_width
from mixcore.kernels.operations import CellOperations
from mixcore.kernels.streams import Stream, normal
from mixcore.kernels.vector_math import LOG_2PI
from mixcore.model.observation.truncated_normal import cut_normal, draw_cut_normal
from mixcore.spec.base import Floats, Ints


def log_cell(
    table: Ints, theta: Floats, x: Floats, cells: Floats, start: int, offset: float, out: Floats
) -> None:
    d = len(x)
    for i in range(len(out)):
        out[i] = offset
    for c in range(d):
        root, base = math.exp(0.5 * theta[d + c]), 0.5 * (theta[d + c] - LOG_2PI)
        last_a = last_b = log_mass = 0.0
        for i in range(len(out)):
            low, high = cells[c, start + i], cells[d + c, start + i]
            a, b = root * (low - theta[c]), root * (high - theta[c])
            if cells[2 * d + c, start + i] > 0.0:
                inflation = 1.0 + (root * cells[2 * d + c, start + i]) ** 2
                out[i] += base - 0.5 * (math.log(inflation) + a * a / inflation)
            elif a < b:
                # Rows are in order, so the copies of a censored value come together.
                if a != last_a or b != last_b:
                    last_a, last_b, log_mass = a, b, cut_normal(a, b)[0] - log_width(low, high)
                out[i] += log_mass
            else:
                out[i] += base - 0.5 * (root * (x[c, start + i] - theta[c])) ** 2


@helper
def _given_error(mean: float, sd: float, measured: float, error: float) -> tuple[float, float]:
    """The mean and variance of the true value, given a measurement with a normal error."""
    trust = 1.0 / (1.0 + (error / sd) ** 2)
    return measured + (mean - measured) / (1.0 + (sd / error) ** 2), trust * error * error


def expect(
    table: Ints, theta: Floats, x: Floats, cells: Floats, start: int, weights: Floats, stats: Floats
) -> None:
    d, count = len(x), stats[0]
    for c in range(d):
        sd, count = math.exp(-0.5 * theta[d + c]), stats[0]
        for i in range(len(weights)):
            if weights[i] > 0.0:
                low, high = cells[c, start + i], cells[d + c, start + i]
                a, b = (low - theta[c]) / sd, (high - theta[c]) / sd
                mean, variance = x[c, start + i], 0.0
                if cells[2 * d + c, start + i] > 0.0:
                    mean, variance = _given_error(theta[c], sd, low, cells[2 * d + c, start + i])
                elif a < b:
                    _, mean, variance = cut_normal(a, b)
                    mean = min(max(theta[c] + mean * sd, low), high)
                    variance = min(variance * sd * sd, 0.25 * (high - low) ** 2)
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
        sd = math.exp(-0.5 * theta[d + c])
        for i in range(len(labels)):
            if labels[i] == label and cells[2 * d + c, i] > 0.0:
                mean, variance = _given_error(theta[c], sd, cells[c, i], cells[2 * d + c, i])
                x[c, i] = mean + math.sqrt(variance) * normal(stream)
            elif labels[i] == label and cells[c, i] < cells[d + c, i]:
                x[c, i] = draw_cut_normal(theta[c], sd, cells[c, i], cells[d + c, i], stream)


OPERATIONS = CellOperations(log_cell, expect, impute)
