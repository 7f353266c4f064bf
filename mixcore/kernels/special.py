"""Special functions of positive numbers, by recurrence and asymptotic series.

The series are those of Abramowitz and Stegun (1964), chapters 6 and 9.
"""

import math

from mixcore.kernels.compiler import helper, inlined
from mixcore.kernels.vector_math import LOG_2PI, log_positive

# Past this, Bessel functions' asymptotic series have terms below the rounding error.
_LARGE = 20.0


@inlined
def log_gamma(z: float) -> float:
    """log Gamma(z) to about 1e-13, for loops that `math.lgamma` would stop from vectorising."""
    w = z + 8.0
    t = 1.0 / (w * w)
    series = 1.0 / 12.0 - t * (1.0 / 360.0 - t * (1.0 / 1260.0 - t * (1.0 / 1680.0 - t / 1188.0)))
    rising = z * (z + 1.0) * (z + 2.0) * (z + 3.0) * (z + 4.0) * (z + 5.0) * (z + 6.0) * (z + 7.0)
    return (w - 0.5) * log_positive(w) - w + 0.5 * LOG_2PI + series / w - log_positive(rising)


@inlined
def digamma(z: float) -> float:
    w = z + 8.0
    t = 1.0 / (w * w)
    series = 1.0 / 12.0 - t * (1.0 / 120.0 - t * (1.0 / 252.0 - t * (1.0 / 240.0 - t / 132.0)))
    # The eight reciprocals from z to z + 7, taken in pairs.
    ends = z * (z + 7.0)
    pairs = 1.0 / ends + 1.0 / (ends + 6.0) + 1.0 / (ends + 10.0) + 1.0 / (ends + 12.0)
    return log_positive(w) - 0.5 / w - t * series - (2.0 * z + 7.0) * pairs


@helper
def scaled_trigamma(z: float) -> float:
    """z * z * trigamma(z) - z, which falls from 1 to a half and loses no digits on the way."""
    total, w = 0.0, z
    while w < 8.0:
        total += (z / w) ** 2
        w += 1.0
    t = 1.0 / (w * w)
    series = 0.5 + (1.0 / 6.0 - t * (1.0 / 30.0 - t * (1.0 / 42.0 - t / 30.0))) / w
    return total + z * (z - w) / w + z * z * t * series


@helper
def bessel(z: float) -> tuple[float, float]:
    """log I0(z) - z and 1 - I1(z) / I0(z), for z of 0 or more."""
    term, zeroth, gap, k = 1.0, 1.0, 0.0, 1.0
    if z < _LARGE:
        first = 1.0
        while term > 1e-17 * zeroth:
            term *= 0.25 * z * z / (k * k)
            zeroth += term
            k += 1.0
            first += term / k
        return math.log(zeroth) - z, 1.0 - 0.5 * z * first / zeroth
    while term * z > 1e-16 and k < 2.0 * _LARGE:
        term *= (2.0 * k - 1.0) ** 2 / (8.0 * k * z)
        zeroth += term
        gap += term * 4.0 * k / (2.0 * k - 1.0)
        k += 1.0
    return math.log(zeroth) - 0.5 * (LOG_2PI + math.log(z)), gap / zeroth


@helper
def log_expit(z: float) -> float:
    """The log of the probability whose log odds are z."""
    return min(z, 0.0) - math.log1p(math.exp(-abs(z)))
