"""The conditional laws of the concentration, of the masses and of the unoccupied atoms."""

import math
from typing import NamedTuple

import numpy as np
import scipy

from mixcore.inference.slice.atoms import Atoms, Base, Cut
from mixcore.kernels import operations
from mixcore.kernels.compiler import helper
from mixcore.kernels.conditionals import normalise_weights
from mixcore.kernels.mixture import assign
from mixcore.kernels.streams import Stream, below, log_gamma_variate, uniform
from mixcore.spec.base import Floats


class Process(NamedTuple):
    discount: float
    shape: float
    rate: float
    """The rate of the gamma prior on the concentration; 0 when the concentration is fixed."""
    size: float
    """The number of observations."""
    levels: Floats
    """The slice levels to choose from, each with `atoms_above` it."""


def levels_of(levels: tuple[float, ...], discount: float) -> Floats:
    return np.array([(level, atoms_above(level, discount)) for level in levels])


def most_listed(level: float) -> int:
    """A size past which a cluster has a chance under 1e-50 of a mass below the level."""
    return int(32 + 4 * level)


def atoms_above(level: float, discount: float) -> float:
    """The expected number of atoms above a level, for each unit of intensity."""
    area, _ = scipy.integrate.quad(
        lambda s: (level + s) ** (-1 - discount) * math.exp(-s), 0, 50, epsabs=1e-13
    )
    return area * math.exp(-level) / math.gamma(1 - discount)


@helper
def _log_beta_variate(stream: Stream, a: float, b: float) -> float:
    gap = log_gamma_variate(stream, b) - log_gamma_variate(stream, a)
    return -max(gap, 0.0) - math.log1p(math.exp(-abs(gap)))


@helper
def draw_concentration(process: Process, clusters: int, scalars: Floats, stream: Stream) -> None:
    """Update scalars = (concentration c, rate) given the number of clusters.

    The factor Gamma(c + 1) / Gamma(c + n) is the integral over a beta variable, which adds to the
    rate; each factor c + k discount is a sum of two terms, of which one is drawn.
    """
    if process.rate == 0.0:
        return
    shape = process.shape
    for k in range(1, clusters):
        if uniform(stream) * (scalars[0] + k * process.discount) <= scalars[0]:
            shape += 1.0
    scalars[0] = math.exp(log_gamma_variate(stream, shape)) / scalars[1]
    scalars[1] = process.rate
    if process.size > 1.0:
        scalars[1] -= _log_beta_variate(stream, scalars[0] + 1.0, process.size - 1.0)


@helper
def draw_cut(process: Process, clusters: int, scalars: Floats, stream: Stream) -> tuple[Cut, float]:
    """A slice level, and the intensity given the clusters."""
    choice, discount = below(stream, len(process.levels)), process.discount
    level, above = process.levels[choice, 0], process.levels[choice, 1]
    # Given N atoms and nothing else, the intensity is a gamma variable of mean first + further N.
    first, further = scalars[0], discount
    if discount == 0.0 and process.rate > 0.0:
        first, further = (process.shape - 1.0) / scalars[1], 1.0 / scalars[1]
    intensity = first + further * clusters
    if further > 1e-30 * intensity:
        intensity = further * math.exp(log_gamma_variate(stream, intensity / further))
    scale = (1.0 + further * above) * math.gamma(1.0 - discount)
    return Cut(level, discount, first / scale, further / scale), intensity


@helper
def add_unoccupied(
    base: Base, cut: Cut, intensity: float, atoms: Atoms, count: int, stream: Stream
) -> int:
    """Add the unoccupied atoms above the level, while they fit, and return the new count."""
    power = 1.0 + cut.discount
    time = intensity * math.exp(-cut.level) / cut.level**power / math.gamma(1.0 - cut.discount)
    while count < len(atoms.state):
        time += math.log(uniform(stream))
        if time < 0.0:
            break
        mass = cut.level - math.log(uniform(stream))
        if uniform(stream) < (cut.level / mass) ** power:
            atom = atoms.state[count]
            atom[0] = math.log(mass)
            operations.propose(base.table, base.hyper, atoms.stats[0], 0.0, atom[1:], stream)
            count += 1
    return count


@helper
def draw_mixture(
    base: Base,
    discount: float,
    concentration: float,
    atoms: Atoms,
    count: int,
    out: Floats,
    stream: Stream,
) -> None:
    """Write the clusters with their log weights, then sticks broken off the unoccupied mass.

    The last stick takes all that is left, which keeps the mixture's expectation exact.
    """
    for j in range(count):
        assign(atoms.state[j], out[j])
    left = log_gamma_variate(stream, max(concentration + count * discount, 1e-300))
    for j in range(count, len(out)):
        out[j, 0] = left
        operations.propose(base.table, base.hyper, atoms.stats[0], 0.0, out[j, 1:], stream)
        if j + 1 < len(out):
            further = max(concentration + (j + 1) * discount, 1e-300)
            kept = _log_beta_variate(stream, further, 1.0 - discount)
            out[j, 0] += math.log(-math.expm1(kept))
            left += kept
    normalise_weights(out)
