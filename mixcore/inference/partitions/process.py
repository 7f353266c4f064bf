"""A Dirichlet or Pitman-Yor process as a Poisson process of atoms, and its conditional laws.

Given an intensity L, the atoms (mass t, theta) are a Poisson process with density

    L t**(-1 - discount) exp(-t) / Gamma(1 - discount) prior(theta),

and the likelihood is the product over the data of F(x) = sum of t f(x | theta). Summing out the
masses and L gives the Dirichlet or Pitman-Yor law of partitions. A mass is near its cluster's size.
Only finitely many atoms are above a slice level (after Walker, 2007).
"""

import math
from typing import Annotated, NamedTuple

import numpy as np
import scipy

from mixcore.inference.partitions.partition import Model, Partition
from mixcore.kernels import operations
from mixcore.kernels.compiler import helper
from mixcore.kernels.conditionals import normalise_weights
from mixcore.kernels.intrinsics import stack_floats
from mixcore.kernels.mixture import Sample, erase, evaluate_rows, fill_rows
from mixcore.kernels.streams import Stream, log_gamma_variate, rekey, uniform
from mixcore.kernels.tiles import TILE
from mixcore.spec.base import Floats, Ints, Matrix

LEVEL = 0.25
"""The slice level. A lower one frees more small clusters, and adds more empty atoms to a sweep."""
CONCENTRATION, RATE, PINNED, ACCEPTED = range(4)
"""The entries of `Process.scalars`: the concentration; the rate of its gamma law, given an
auxiliary variable; how many pins are in use; and how many iterations kept their moves of atoms."""


class Process(NamedTuple):
    discount: float
    shape: float
    rate: float
    """The rate of the gamma prior on the concentration; 0 when the concentration is fixed."""
    size: float
    """The number of observations."""
    above: float
    """The expected number of atoms above the level, for each unit of intensity."""
    sticks: int
    """How many unoccupied sticks a recorded draw has."""
    scalars: Floats
    pins: Annotated[Ints, 2]
    """The row and the cluster of each observation whose cluster is below the level."""


def atoms_above(discount: float) -> float:
    """Return `Process.above`."""
    area, _ = scipy.integrate.quad(
        lambda s: (LEVEL + s) ** (-1 - discount) * math.exp(-s), 0, 50, epsabs=1e-13
    )
    return area * math.exp(-LEVEL) / math.gamma(1 - discount)


@helper
def _log_beta_variate(stream: Stream, a: float, b: float) -> float:
    gap = log_gamma_variate(stream, b) - log_gamma_variate(stream, a)
    return -max(gap, 0.0) - math.log1p(math.exp(-abs(gap)))


@helper
def draw_concentration(process: Process, clusters: int, log_v: Floats, stream: Stream) -> None:
    """Update the concentration c given the number of clusters, and write the partition's `log_v`.

    The factor Gamma(c + 1) / Gamma(c + n) is the integral over a beta variable, which adds to the
    rate; each factor c + k discount is a sum of two terms, of which one is drawn.
    """
    scalars, shape, c = process.scalars, process.shape, process.scalars[CONCENTRATION]
    if process.rate > 0.0:
        for k in range(1, clusters):
            if uniform(stream) * (c + k * process.discount) <= c:
                shape += 1.0
        c = math.exp(log_gamma_variate(stream, shape)) / scalars[RATE]
        scalars[CONCENTRATION], scalars[RATE] = c, process.rate
        if process.size > 1.0:
            scalars[RATE] -= _log_beta_variate(stream, c + 1.0, process.size - 1.0)
    log_v[0] = log_v[1] = 0.0
    for t in range(2, len(log_v)):
        log_v[t] = log_v[t - 1] + math.log(c + (t - 1) * process.discount)
    log_v[-1] = -math.inf


@helper
def _intensity_law(process: Process, atoms: int) -> tuple[float, float]:
    """The mean and the scale of the intensity's gamma law, given only a number of clusters."""
    first, further = process.scalars[CONCENTRATION], process.discount
    if further == 0.0 and process.rate > 0.0:
        further = 1.0 / process.scalars[RATE]
        first = (process.shape - 1.0) * further
    return first + further * atoms, further


@helper
def birth_rate(process: Process, atoms: int) -> float:
    """The factor that L, summed out, gives to one more atom above the level beside so many."""
    mean, scale = _intensity_law(process, atoms)
    return mean / ((1.0 + scale * process.above) * math.gamma(1.0 - process.discount))


@helper
def add_unoccupied(
    model: Model, process: Process, partition: Partition, clusters: int, stream: Stream
) -> int:
    """Add the unoccupied atoms above the level, while they fit, and return the number of atoms."""
    (intensity, scale), count = _intensity_law(process, clusters), clusters
    if scale > 1e-30 * intensity:
        intensity = scale * math.exp(log_gamma_variate(stream, intensity / scale))
    power = 1.0 + process.discount
    time = intensity * math.exp(-LEVEL) / LEVEL**power / math.gamma(1.0 - process.discount)
    while count < len(partition.state):
        time += math.log(uniform(stream))
        if time < 0.0:
            break
        mass = LEVEL - math.log(uniform(stream))
        if uniform(stream) < (LEVEL / mass) ** power:
            atom = partition.state[count]
            atom[0] = math.log(mass)
            operations.propose(model.table, model.hyper, partition.stats[0], 0.0, atom[1:], stream)
            count += 1
    return count


@helper
def draw_mixture(
    model: Model, process: Process, stats: Matrix, state: Matrix, key: np.uint64
) -> None:
    """Draw the clusters' log weights, and in the last rows sticks broken off the unoccupied mass.

    The last stick takes all that is left, which keeps the mixture's expectation exact. The stream
    is a new one from `key`, so that a chain's path does not depend on which draws it keeps.
    """
    stream, discount = stack_floats(1).view(np.uint64), process.discount
    rekey(stream, key, 0, 0)
    clusters, concentration = len(state) - process.sticks, process.scalars[CONCENTRATION]
    for j in range(clusters):
        state[j, 0] = log_gamma_variate(stream, stats[j, 0] - discount)
    left = log_gamma_variate(stream, max(concentration + clusters * discount, 1e-300))
    for j in range(clusters, len(state)):
        state[j, 0] = left
        erase(stats[j])
        operations.propose(model.table, model.hyper, stats[j], 0.0, state[j, 1:], stream)
        if j + 1 < len(state):
            further = max(concentration + (j + 1) * discount, 1e-300)
            kept = _log_beta_variate(stream, further, 1.0 - discount)
            state[j, 0] += math.log(-math.expm1(kept))
            left += kept
    normalise_weights(state)


@helper
def sum_log_densities(
    table: Ints, state: Matrix, x: Matrix, counts: Floats, singles: int, rows: Matrix
) -> float:
    """The sum of counts times log F, with the values taken as exact. `rows` is scratch.

    The first `singles` counts are 0 or 1, and those rows get the cheaper sums of an allocation.
    """
    exact, rows = Sample(x, counts, 0, x[:0], x[:0], table[:0]), rows[: len(state)]
    value = evaluate_rows(table, exact, singles, len(counts), state, state[:0], rows)
    for start in range(0, singles, TILE):
        own = counts[start : min(start + TILE, singles)]
        fill_rows(table, state, x, start, len(own), rows)
        for i in range(len(own)):
            if not own[i]:
                for j in range(len(rows)):
                    rows[j, i] = -math.inf if j else 0.0
        value += operations.sample_allocations(table, rows, len(own), True, own[:0].view(np.uint64))
    return value
