"""Small symmetric and lower triangular matrices, packed row by row."""

import math

from mixcore.kernels.compiler import helper
from mixcore.kernels.intrinsics import stack_floats
from mixcore.kernels.lanes import LANES, entry, load_first, multiply_add, spread, store
from mixcore.spec.base import Floats
from mixcore.spec.model import MAX_COLUMNS

TRIANGLE = MAX_COLUMNS * (MAX_COLUMNS + 1) // 2
WIDEST = -(-MAX_COLUMNS // LANES) * LANES
"""The longest row, in whole lanes."""


@helper
def at(row: int, column: int) -> int:
    return (row * (row + 1) >> 1) + column


@helper
def combine_rows(
    lower: Floats, factors: Floats, first: int, end: int, width: int, out: Floats
) -> None:
    """Write the sum of rows `first` to `end` of a triangle, each times its entry of `factors`.

    It finds the first `width` columns, and `out` must have room for them in whole lanes.
    """
    for left in range(0, width, LANES):
        total, top = spread(0.0), max(first, left)
        start = at(top, left)
        for b in range(top, end):
            total = multiply_add(entry(factors, b), load_first(lower, start, b + 1 - left), total)
            start += b + 1
        store(out, left, total)


@helper
def cholesky(matrix: Floats, d: int) -> None:
    """Replace a symmetric matrix by the lower triangular R for which it is RR'."""
    # The entries of a column do not wait for each other, as those of a row would.
    for c in range(d):
        own, inverse = at(c, 0), 1.0
        for r in range(c, d):
            row = at(r, 0)
            value = whole = entry(matrix, row + c)
            for b in range(c):
                value -= entry(matrix, row + b) * entry(matrix, own + b)
            if r == c:
                value = math.sqrt(max(value, 1e-15 * whole))
            matrix[row + c] = value * inverse
            if r == c:
                inverse = 1.0 / value


@helper
def reverse_cholesky(matrix: Floats, d: int) -> None:
    """Replace a symmetric matrix by the lower triangular L for which it is L'L."""
    factors, sums = stack_floats(WIDEST), stack_floats(WIDEST)
    for r in range(d - 1, -1, -1):
        for b in range(r + 1, d):
            factors[b] = entry(matrix, at(b, r))
        combine_rows(matrix, factors, r + 1, d, r + 1, sums)
        row = matrix[at(r, 0) :]
        row[r] = math.sqrt(max(row[r] - sums[r], 1e-15 * row[r]))
        inverse = 1.0 / row[r]
        for c in range(r):
            row[c] = (row[c] - sums[c]) * inverse


@helper
def solve(lower: Floats, target: Floats, d: int) -> None:
    """Multiply a lower triangular `target` on the left by the inverse of `lower`."""
    sums = stack_floats(WIDEST)
    for r in range(d):
        combine_rows(target, lower[at(r, 0) :], 0, r, r + 1, sums)
        row, inverse = target[at(r, 0) :], 1.0 / lower[at(r, r)]
        for c in range(r + 1):
            row[c] = (row[c] - sums[c]) * inverse


@helper
def multiply(lower: Floats, target: Floats, d: int) -> None:
    """Multiply a lower triangular `target` on the left by `lower`."""
    sums = stack_floats(WIDEST)
    for r in range(d - 1, -1, -1):
        combine_rows(target, lower[at(r, 0) :], 0, r + 1, r + 1, sums)
        row = target[at(r, 0) :]
        for c in range(r + 1):
            row[c] = sums[c]


@helper
def invert(lower: Floats, inverse: Floats, d: int) -> None:
    for r in range(d):
        for c in range(r + 1):
            inverse[at(r, c)] = 1.0 if c == r else 0.0
    solve(lower, inverse, d)


@helper
def add_square(lower: Floats, logged: bool, factor: float, total: Floats, d: int) -> None:
    """Add `factor` times L'L. With `logged`, the diagonal of L is given in logs."""
    plain, factors, sums = stack_floats(TRIANGLE), stack_floats(WIDEST), stack_floats(WIDEST)
    for i in range(at(d, 0)):
        plain[i] = lower[i]
    for r in range(d if logged else 0):
        plain[at(r, r)] = math.exp(lower[at(r, r)])
    for r in range(d):
        for b in range(r, d):
            factors[b] = entry(plain, at(b, r))
        combine_rows(plain, factors, r, d, r + 1, sums)
        row = total[at(r, 0) :]
        for c in range(r + 1):
            row[c] += factor * sums[c]
