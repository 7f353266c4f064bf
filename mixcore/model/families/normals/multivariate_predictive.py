"""The multivariate normal's posterior predictive law, a multivariate t, for collapsed moves.

law = (centre; the factor of `factor_posterior`, by columns from the last and each from the bottom;
then for a new row and for a member the log normaliser, the factor on the squared distance, and the
exponent).
"""

import math

from mixcore.kernels.compiler import helper
from mixcore.kernels.intrinsics import stack_floats
from mixcore.kernels.lanes import LANES, entry, load, load_first, multiply_add, scale, spread, store
from mixcore.kernels.tiles import TILE
from mixcore.kernels.triangles import WIDEST
from mixcore.kernels.vector_math import log_positive
from mixcore.model.families.normals.multivariate_kernels import SQUARE, columns_of, factor_posterior
from mixcore.spec.base import Floats, Ints

EXTRA = 6
"""How much longer a law is than a theta."""
_STRIP = 2 * LANES
_STRIPS = WIDEST * _STRIP


@helper
def _log_gamma_ratio(top: float, d: int) -> float:
    """Return log Gamma(top) - log Gamma(top - d / 2)."""
    if d % 2 or top > 1e10:
        return math.lgamma(top) - math.lgamma(top - 0.5 * d)
    product = 1.0
    for r in range(d // 2):
        product *= top - 1.0 - r
    return math.log(product)


def predictive(table: Ints, hyper: Floats, stats: Floats, law: Floats) -> None:
    d, count, square = columns_of(len(stats) - 1), stats[0], stack_floats(SQUARE)
    kappa, dof, place = hyper[0] + count, hyper[1] + count, d
    base = -0.5 * (factor_posterior(hyper, stats, 1.0, square) + d * math.log(math.pi))
    for r in range(d - 1, -1, -1):
        law[r] = hyper[2 + r] + (stats[1 + r] - hyper[2 + r]) * count / kappa
        for b in range(d - 1, r - 1, -1):
            law[place] = entry(square, b * WIDEST + r)
            place += 1
    new, member = law[-EXTRA:], law[-EXTRA // 2 :]
    new[1], new[2] = kappa / (kappa + 1.0), -0.5 * (dof + 1.0)
    new[0] = base + _log_gamma_ratio(-new[2], d) + 0.5 * d * math.log(new[1])
    member[0] = member[1] = member[2] = 0.0
    if count > 1.5:
        # Taking a member out shrinks the scale's determinant by a factor that its distance gives.
        member[1], member[2] = kappa / (kappa - 1.0), -0.5 * (dof - 1.0)
        member[0] = base + _log_gamma_ratio(0.5 * dof, d) - 0.5 * d * math.log(member[1])


def log_predictive(
    table: Ints, law: Floats, x: Floats, start: int, offset: float, out: Floats
) -> None:
    d, size = len(x), len(out)
    solved, squares = stack_floats(_STRIPS), stack_floats(TILE)
    # Two sets of lanes at once, so that neither's sums wait for the last addition.
    for first in range(0, size, _STRIP):
        near = far = spread(0.0)
        place, left = d, size - first
        for r in range(d - 1, -1, -1):
            values, centre = x[r], spread(entry(law, r))
            one = multiply_add(-1.0, load_first(values, start + first, left), centre)
            two = load_first(values, start + first + LANES, left - LANES)
            two = multiply_add(-1.0, two, centre)
            for b in range(d - 1, r, -1):
                one = multiply_add(-entry(law, place), load(solved, b * _STRIP), one)
                two = multiply_add(-entry(law, place), load(solved, b * _STRIP + LANES), two)
                place += 1
            over_one, over_two = scale(entry(law, place), one), scale(entry(law, place), two)
            store(solved, r * _STRIP, over_one)
            store(solved, r * _STRIP + LANES, over_two)
            near, far = multiply_add(one, over_one, near), multiply_add(two, over_two, far)
            place += 1
        store(squares, first, near)
        store(squares, first + LANES, far)
    new_base, new_factor, new_exponent = offset + law[-6], law[-5], law[-4]
    own_base, own_factor, own_exponent = offset + law[-3], law[-2], law[-1]
    for i in range(size):
        own, rest = out[i] == 1.0, 1.0 - own_factor * squares[i]
        ratio = (rest if rest > 1e-16 else 1e-16) if own else 1.0 + new_factor * squares[i]
        tail = (-own_exponent if own else new_exponent) * log_positive(ratio)
        out[i] = (own_base if own else new_base) + tail
