"""The standard normal law cut to an interval: its mass, its moments, and draws from it."""

import math

from mixcore.kernels.compiler import helper
from mixcore.kernels.streams import Stream, normal, uniform
from mixcore.kernels.vector_math import LOG_2PI

# Below this width, times the density's slope, a difference of two tails loses more than a series.
_NARROW = 0.01
# Past this many standard deviations erfc nears underflow, and the tail is all but exponential.
_FAR = 30.0


@helper
def cut_normal(low: float, high: float) -> tuple[float, float, float]:
    """The log of the mass between the bounds, and the mean and variance there."""
    sign = 1.0 if low + high >= 0.0 else -1.0
    a, b = (low, high) if sign > 0.0 else (-high, -low)
    width, middle = b - a, 0.5 * (a + b)
    if width * (1.0 + middle) < _NARROW:
        variance = width * width / 12.0
        exponent = middle * middle + LOG_2PI - variance * (middle * middle - 1.0)
        return math.log(width) - 0.5 * exponent, sign * middle * (1.0 - variance), variance
    if a < _FAR:
        mass = 0.5 * (math.erfc(a / math.sqrt(2.0)) - math.erfc(b / math.sqrt(2.0)))
        at_a = math.exp(-0.5 * (a * a + LOG_2PI)) / mass
        at_b = math.exp(-0.5 * (b * b + LOG_2PI)) / mass
        mean = at_a - at_b
        return math.log(mass), sign * mean, max(1.0 + a * at_a - b * at_b - mean * mean, 0.0)
    rate = a + (1.0 - 2.0 / (a * a)) / a
    kept = -math.expm1(-width * middle - math.log(b / a))
    log_mass = math.log(kept / rate) - 0.5 * (a * a + LOG_2PI)
    mean = a + 1.0 / rate - width / math.expm1(min(rate * width, 700.0))
    return log_mass, sign * mean, min(1.0 / (rate * rate), width * width / 12.0)


@helper
def _draw_standard(a: float, b: float, stream: Stream) -> float:
    """A standard normal draw within [a, b], for a + b >= 0, by rejection (Robert, 1995)."""
    peak = max(a, 0.0)
    if (b - peak) * (b + peak) < 4.0:
        while True:
            z, mark = a + (b - a) * uniform(stream), uniform(stream)
            drop = 0.5 * (z - peak) * (z + peak)
            if mark < 1.0 - drop or mark < math.exp(-drop):
                return z
    while a < 0.3:
        z = normal(stream) if a < 0.0 else abs(normal(stream))
        if a <= z <= b:
            return z
    rate = 0.5 * (a + math.sqrt(a * a + 4.0))
    while True:
        wait = -math.log(uniform(stream))
        if a + wait / rate <= b and uniform(stream) < math.exp(-0.5 * ((wait - 1.0) / rate) ** 2):
            return a + wait / rate


@helper
def draw_cut_normal(mean: float, sd: float, low: float, high: float, stream: Stream) -> float:
    a, b = (low - mean) / sd, (high - mean) / sd
    z = 0.0
    if a < b and b > -1e100 and a < 1e100:
        z = _draw_standard(a, b, stream) if a + b >= 0.0 else -_draw_standard(-b, -a, stream)
    return min(max(mean + sd * z, low), high)
