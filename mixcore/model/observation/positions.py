"""Positions in compiled code: the scale on which a one-column family's cells are integrated.

`mixcore.model.supports` is the Python half. Measurements with errors are on the scale of the data:
that of the standardised values or, under a logarithmic transform, exp(log unit * those).
"""

import math

from mixcore.kernels import operations
from mixcore.kernels.compiler import helper
from mixcore.kernels.intrinsics import float_from_bits
from mixcore.kernels.mixture import (
    OPEN,
)
from mixcore.kernels.operations import LOG_UNIT, SUPPORT
from mixcore.kernels.special import log_expit, log_gamma
from mixcore.kernels.vector_math import LOG_2PI
from mixcore.model.supports import BY_ANGLE, BY_COUNT, BY_LOG, BY_LOGIT, BY_SUCCESSES, ON_HALF_LINE
from mixcore.spec.base import Floats, Ints

# Past this, floats do not tell neighbouring whole numbers apart for long.
_LARGEST_WHOLE = 1e15


@helper
def is_whole(table: Ints) -> bool:
    return table[SUPPORT] == BY_COUNT or table[SUPPORT] == BY_SUCCESSES


@helper
def ends_of(table: Ints, given: float, mode: float) -> tuple[float, float]:
    """The least and the greatest position. A circle is cut open opposite the density's mode."""
    support = table[SUPPORT]
    if support == BY_ANGLE:
        return mode - math.pi, mode + math.pi
    if is_whole(table):
        return 0.0, given if support == BY_SUCCESSES else _LARGEST_WHOLE
    return 0.0 if support == ON_HALF_LINE else -OPEN, OPEN


@helper
def fill_features(table: Ints, positions: Floats, given: float, x: Floats, start: int) -> None:
    """Write the columns of x that stand for some positions."""
    support, first, last = table[SUPPORT], x[0, start:], x[-1, start:]
    for i, position in enumerate(positions):
        last[i] = given
        first[i] = position
        if support == BY_LOG:
            last[i] = math.exp(min(position, 230.0))
        elif support == BY_LOGIT:
            first[i] = log_expit(position)
            last[i] = first[i] - position
        elif support == BY_ANGLE:
            first[i], last[i] = math.cos(position), math.sin(position)


@helper
def fill_log_densities(
    table: Ints, theta: Floats, given: float, positions: Floats, x: Floats, out: Floats
) -> None:
    """Write the whole log density of each position, and leave their features in x."""
    support, logs = table[SUPPORT], out[: len(positions)]
    fill_features(table, positions, given, x, 0)
    operations.log_density(table, theta, x, 0, -LOG_2PI if support == BY_ANGLE else 0.0, logs)
    if is_whole(table):
        each = math.log(given) if support == BY_COUNT else 0.0
        for i, count in enumerate(positions):
            logs[i] += each * count - log_gamma(count + 1.0)
    if support == BY_SUCCESSES:
        orders = log_gamma(given + 1.0)
        for i, count in enumerate(positions):
            logs[i] += orders - log_gamma(given - count + 1.0)


@helper
def measurement_at(table: Ints, position: float) -> float:
    """What an exact measurement of the value at a position would read."""
    value, log_unit = position, float_from_bits(table[LOG_UNIT])
    if table[SUPPORT] == BY_LOG:
        value = math.exp(min(position, 230.0))
    elif table[SUPPORT] == BY_LOGIT:
        value = math.exp(log_expit(position))
    return math.exp(min(log_unit * value, 230.0)) if log_unit else value


@helper
def position_of(table: Ints, measurement: float) -> float:
    """The inverse of `measurement_at`, or NaN where no position reads so."""
    log_unit = float_from_bits(table[LOG_UNIT])
    value = math.log(measurement) / log_unit if log_unit else measurement
    if table[SUPPORT] == BY_LOG:
        return math.log(value)
    return math.log(value / (1.0 - value)) if table[SUPPORT] == BY_LOGIT else value
