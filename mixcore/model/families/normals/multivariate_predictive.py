"""The multivariate normal's posterior predictive law, a multivariate t, for collapsed moves.

law = (centre, Cholesky factor of the posterior scale, then for a new row and for a member the
log normaliser, the factor on the squared distance, and the exponent).
"""

import math

from mixcore.kernels.intrinsics import stack_floats
from mixcore.kernels.tiles import TILE
from mixcore.kernels.triangles import at
from mixcore.kernels.vector_math import log_positive
from mixcore.model.families.normals.multivariate_kernels import (
    PANEL,
    PITCH,
    columns_of,
    posterior_root,
)
from mixcore.spec.base import Floats, Ints

EXTRA = 6
"""How much longer a law is than a theta."""


def predictive(table: Ints, hyper: Floats, stats: Floats, law: Floats) -> None:
    d, count = columns_of(len(stats) - 1), stats[0]
    kappa, dof = hyper[0] + count, hyper[1] + count
    base = -0.5 * (posterior_root(hyper, stats, 1.0, law[d:]) + d * math.log(math.pi))
    for r in range(d):
        law[r] = hyper[2 + r] + (stats[1 + r] - hyper[2 + r]) * count / kappa
    new, member = law[-EXTRA:], law[-EXTRA // 2 :]
    new[1], new[2] = kappa / (kappa + 1.0), -0.5 * (dof + 1.0)
    new[0] = base + math.lgamma(-new[2]) - math.lgamma(0.5 * (dof + 1.0 - d))
    new[0] += 0.5 * d * math.log(new[1])
    member[0] = member[1] = member[2] = 0.0
    if count > 1.5:
        # Taking a member out shrinks the scale's determinant by a factor that its distance gives.
        member[1], member[2] = kappa / (kappa - 1.0), -0.5 * (dof - 1.0)
        member[0] = base + math.lgamma(0.5 * dof) - math.lgamma(0.5 * (dof - d))
        member[0] -= 0.5 * d * math.log(member[1])


def log_predictive(
    table: Ints, law: Floats, x: Floats, start: int, offset: float, out: Floats
) -> None:
    d, size = len(x), len(out)
    root, panel, squares = law[d:], stack_floats(PANEL), stack_floats(TILE)
    for i in range(size):
        squares[i] = 0.0
    for r in range(d):
        values, white, centre = x[r, start:], panel[r * PITCH :], law[r]
        for i in range(size):
            white[i] = values[i] - centre
        for c in range(r):
            entry, earlier = root[at(r, c)], panel[c * PITCH :]
            for i in range(size):
                white[i] -= entry * earlier[i]
        inverse = 1.0 / root[at(r, r)]
        for i in range(size):
            white[i] *= inverse
            squares[i] += white[i] * white[i]
    new_base, new_factor, new_exponent = offset + law[-6], law[-5], law[-4]
    own_base, own_factor, own_exponent = offset + law[-3], law[-2], law[-1]
    for i in range(size):
        own, left = out[i] == 1.0, 1.0 - own_factor * squares[i]
        ratio = 1.0 / (left if left > 1e-16 else 1e-16) if own else 1.0 + new_factor * squares[i]
        tail = (own_exponent if own else new_exponent) * log_positive(ratio)
        out[i] = (own_base if own else new_base) + tail
