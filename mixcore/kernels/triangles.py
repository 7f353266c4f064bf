"""Small symmetric and lower triangular matrices, packed row by row."""

import math

from mixcore.kernels.compiler import helper
from mixcore.spec.base import Floats
from mixcore.spec.model import MAX_COLUMNS

TRIANGLE = MAX_COLUMNS * (MAX_COLUMNS + 1) // 2


@helper
def at(row: int, column: int) -> int:
    return row * (row + 1) // 2 + column


@helper
def cholesky(matrix: Floats, d: int) -> None:
    """Replace a symmetric matrix by the lower triangular R for which it is RR'."""
    for r in range(d):
        for c in range(r + 1):
            entry = matrix[at(r, c)]
            least = 1e-15 * entry
            for b in range(c):
                entry -= matrix[at(r, b)] * matrix[at(c, b)]
            matrix[at(r, c)] = entry / matrix[at(c, c)] if c < r else math.sqrt(max(entry, least))


@helper
def reverse_cholesky(matrix: Floats, d: int) -> None:
    """Replace a symmetric matrix by the lower triangular L for which it is L'L."""
    for r in range(d - 1, -1, -1):
        for c in range(r, -1, -1):
            entry = matrix[at(r, c)]
            least = 1e-15 * entry
            for b in range(r + 1, d):
                entry -= matrix[at(b, r)] * matrix[at(b, c)]
            matrix[at(r, c)] = entry / matrix[at(r, r)] if c < r else math.sqrt(max(entry, least))


@helper
def solve(lower: Floats, target: Floats, d: int) -> None:
    """Multiply a lower triangular `target` on the left by the inverse of `lower`."""
    for r in range(d):
        for c in range(r + 1):
            entry = target[at(r, c)]
            for b in range(c, r):
                entry -= lower[at(r, b)] * target[at(b, c)]
            target[at(r, c)] = entry / lower[at(r, r)]


@helper
def multiply(lower: Floats, target: Floats, d: int) -> None:
    """Multiply a lower triangular `target` on the left by `lower`."""
    for r in range(d - 1, -1, -1):
        for c in range(r + 1):
            entry = 0.0
            for b in range(c, r + 1):
                entry += lower[at(r, b)] * target[at(b, c)]
            target[at(r, c)] = entry


@helper
def invert(lower: Floats, inverse: Floats, d: int) -> None:
    for r in range(d):
        for c in range(r + 1):
            inverse[at(r, c)] = 1.0 if c == r else 0.0
    solve(lower, inverse, d)


@helper
def add_square(lower: Floats, logged: bool, factor: float, total: Floats, d: int) -> None:
    """Add `factor` times L'L. With `logged`, the diagonal of L is given in logs."""
    for r in range(d):
        last = math.exp(lower[at(r, r)]) if logged else lower[at(r, r)]
        for b in range(r + 1):
            entry = factor * (last if b == r else lower[at(r, b)])
            for c in range(b + 1):
                total[at(b, c)] += entry * (last if c == r else lower[at(r, c)])
