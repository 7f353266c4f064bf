"""Branch-free exp and log. The C library's are calls, which stop a loop from vectorising."""

import numpy as np

from mixcore.kernels.compiler import inlined
from mixcore.kernels.intrinsics import bits_from_float, float_from_bits

LOG_2 = 0.6931471805599453
LOG_2PI = 1.8378770664093453

# Further down, products with the result could go subnormal, which is slow on many CPUs.
_NEGLIGIBLE = -200.0
# Adding 1.5 * 2**52 puts an integer in the low bits; AVX2 has no conversion to int64.
_LOW_BITS = 6755399441055744.0
_ROOT_HALF_BITS = 0x3FE6A09E667F3BCD


@inlined
def exp_nonpositive(x: float) -> float:
    """exp(x) for x <= 0, to about 1e-14. It is exactly 0 below -200, and for NaN."""
    bounded = x if x > _NEGLIGIBLE else _NEGLIGIBLE
    halvings = np.rint(bounded * (1.0 / LOG_2))
    r = bounded - halvings * LOG_2
    bits = bits_from_float(halvings + _LOW_BITS)
    series = 1.0 / 3628800.0 + r * (1.0 / 39916800.0)
    series = 1.0 / 5040.0 + r * (1.0 / 40320.0 + r * (1.0 / 362880.0 + r * series))
    series = 1.0 / 24.0 + r * (1.0 / 120.0 + r * (1.0 / 720.0 + r * series))
    series = 1.0 + r * (1.0 + r * (0.5 + r * (1.0 / 6.0 + r * series)))
    value = float_from_bits(bits_from_float(series) + (bits << 52))
    return value if x > _NEGLIGIBLE else 0.0


@inlined
def rough_exp(x: float) -> float:
    """exp(x) for -700 < x <= 0, to 3e-9, in half the steps."""
    halvings = np.rint(x * (1.0 / LOG_2))
    r = x - halvings * LOG_2
    # The polynomial that meets exp at seven Chebyshev points.
    series = 0.041666352896198126 + r * (0.008375126398416404 + r * 0.001394110846934711)
    series = 0.5000000047117972 + r * (0.16666415514649002 + r * series)
    series = 1.0 + r * (1.0000000377162153 + r * series)
    return float_from_bits(bits_from_float(series) + (bits_from_float(halvings + _LOW_BITS) << 52))


@inlined
def log_positive(x: float) -> float:
    """log(x) for a positive x that is neither infinite nor subnormal, to about 1e-15."""
    bits = bits_from_float(x)
    exponent = (bits - _ROOT_HALF_BITS) >> 52
    mantissa = float_from_bits(bits - (exponent << 52))
    s = (mantissa - 1.0) / (mantissa + 1.0)
    z = s * s
    series = 1.0 / 11.0 + z * (1.0 / 13.0 + z * (1.0 / 15.0 + z * (1.0 / 17.0)))
    series = 1.0 + z * (1.0 / 3.0 + z * (0.2 + z * (1.0 / 7.0 + z * (1.0 / 9.0 + z * series))))
    return 2.0 * s * series + LOG_2 * float(np.int32(exponent))
