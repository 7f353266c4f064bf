"""Products of loadings, and the small matrices that result. Triangles are packed by rows."""

import math

from mixcore.kernels.compiler import helper
from mixcore.kernels.intrinsics import stack_floats
from mixcore.kernels.lanes import LANES, load, load_first, multiply_add, spread, store
from mixcore.kernels.mixture import clear
from mixcore.kernels.triangles import at
from mixcore.spec.base import Floats, Matrix
from mixcore.spec.model import MAX_FACTORS, MAX_TABLE_COLUMNS

_PANEL = 64
_PANEL_SIZE = _PANEL * MAX_FACTORS
_JACOBI_SWEEPS = 30


@helper
def dot(first: Floats, second: Floats) -> float:
    """The sum of products over the length of `first`."""
    size, start, total = len(first), 0, 0.0
    even, odd, sums = spread(0.0), spread(0.0), stack_floats(LANES)
    while start + 2 * LANES <= size:
        even = multiply_add(load(first, start), load(second, start), even)
        odd = multiply_add(load(first, start + LANES), load(second, start + LANES), odd)
        start += 2 * LANES
    while start < size:
        left = size - start
        even = multiply_add(load_first(first, start, left), load_first(second, start, left), even)
        start += LANES
    store(sums, 0, multiply_add(1.0, odd, even))
    for lane in range(LANES):
        total += sums[lane]
    return total


@helper
def add_multiple(factor: float, source: Floats, target: Floats) -> None:
    for i in range(len(target)):
        target[i] += factor * source[i]


@helper
def fill_information(loadings: Matrix, weights: Floats, ridge: float, out: Floats) -> None:
    """Write the triangle of loadings diag(weights) loadings' + ridge I."""
    weighted = stack_floats(MAX_TABLE_COLUMNS)[: loadings.shape[1]]
    for f in range(len(loadings)):
        row = loadings[f]
        for c in range(len(weighted)):
            weighted[c] = weights[c] * row[c]
        for g in range(f + 1):
            out[at(f, g)] = dot(weighted, loadings[g]) + (ridge if f == g else 0.0)


@helper
def log_diagonal(lower: Floats, q: int) -> float:
    """The log determinant of a triangle."""
    total = 0.0
    for f in range(q):
        total += math.log(lower[at(f, f)])
    return total


@helper
def solve_forward(lower: Floats, vector: Floats) -> None:
    """Multiply a vector by the inverse of a lower triangle."""
    for f in range(len(vector)):
        value = vector[f]
        for g in range(f):
            value -= lower[at(f, g)] * vector[g]
        vector[f] = value / lower[at(f, f)]


@helper
def solve_backward(lower: Floats, vector: Floats) -> None:
    """Multiply a vector by the inverse of a lower triangle's transpose."""
    for f in range(len(vector) - 1, -1, -1):
        vector[f] /= lower[at(f, f)]
        for g in range(f):
            vector[g] -= lower[at(f, g)] * vector[f]


@helper
def fill_inverse(lower: Floats, out: Matrix) -> None:
    """Write the inverse of the matrix whose Cholesky factor is given."""
    clear(out)
    for f in range(len(out)):
        out[f, f] = 1.0
        solve_forward(lower, out[f])
        solve_backward(lower, out[f])


@helper
def premultiply(small: Matrix, target: Matrix) -> None:
    """Multiply `target`, which has a row for each factor, on the left by a square matrix."""
    old = stack_floats(_PANEL_SIZE)
    for start in range(0, target.shape[1], _PANEL):
        size = min(_PANEL, target.shape[1] - start)
        for f in range(len(small)):
            row = target[f, start : start + size]
            for c in range(size):
                old[f * _PANEL + c], row[c] = row[c], 0.0
        for f in range(len(small)):
            for g in range(len(small)):
                add_multiple(small[f, g], old[g * _PANEL :], target[f, start : start + size])


@helper
def transpose(matrix: Matrix) -> None:
    for f in range(len(matrix)):
        for g in range(f):
            matrix[f, g], matrix[g, f] = matrix[g, f], matrix[f, g]


@helper
def _rotate(first: Floats, second: Floats, cosine: float, sine: float) -> None:
    for i in range(len(first)):
        a, b = first[i], second[i]
        first[i], second[i] = cosine * a - sine * b, sine * a + cosine * b


@helper
def diagonalise(matrix: Matrix, axes: Matrix) -> None:
    """Make a symmetric matrix diagonal by Jacobi's rotations. `axes` gets the eigenvectors."""
    q = len(matrix)
    clear(axes)
    for f in range(q):
        axes[f, f] = 1.0
    for _ in range(_JACOBI_SWEEPS):
        settled = True
        for f in range(q):
            for g in range(f):
                off, own, other = matrix[f, g], matrix[f, f], matrix[g, g]
                if not abs(off) > 1e-13 * (abs(own) + abs(other)):
                    continue
                settled, ratio = False, 0.5 * (other - own) / off
                slope = math.copysign(1.0, ratio) / (abs(ratio) + math.sqrt(1.0 + ratio * ratio))
                cosine = 1.0 / math.sqrt(1.0 + slope * slope)
                _rotate(matrix[f], matrix[g], cosine, slope * cosine)
                _rotate(axes[f], axes[g], cosine, slope * cosine)
                for h in range(q):
                    matrix[h, f], matrix[h, g] = matrix[f, h], matrix[g, h]
                matrix[f, f], matrix[g, g] = own - slope * off, other + slope * off
                matrix[f, g] = matrix[g, f] = 0.0
        if settled:
            return
