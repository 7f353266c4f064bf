"""Births and deaths of clusters below the slice, with parameters proposed from their members.

In many columns no atom drawn from the prior comes near any row, so these moves are what makes
and removes the smallest clusters. Their cost does not depend on the number of observations.
"""

import math
from typing import NamedTuple

from mixcore.inference.slice.atoms import Atoms, Base, Cut, log_intensity, swap_atoms
from mixcore.kernels import operations
from mixcore.kernels.compiler import helper
from mixcore.kernels.mixture import erase
from mixcore.kernels.streams import Stream, accept, below, log_gamma_variate, uniform
from mixcore.spec.base import Floats, Ints


class Pool(NamedTuple):
    """The observations, as copies that can be picked at random."""

    x: Floats
    cumulative: Floats
    """0, then the running sum of the rows' counts."""
    above_slice: Floats
    """How many copies of each row are above the slice."""
    gathered: Floats
    """Scratch for the members of one cluster: (columns, most members)."""
    ones: Floats


@helper
def add_copies(counts: Floats, members: Ints, change: float) -> None:
    for row in members:
        counts[row] += change


@helper
def _pick(pool: Pool, members: Ints, stream: Stream) -> bool:
    """Fill `members` with random copies and return True; if one is not free, take none."""
    cumulative = pool.cumulative
    for m in range(len(members)):
        mark, low, high = uniform(stream) * cumulative[-1], 0, len(pool.above_slice)
        while high - low > 1:
            middle = (low + high) // 2
            low, high = (middle, high) if cumulative[middle] <= mark else (low, middle)
        if mark - cumulative[low] >= pool.above_slice[low]:
            add_copies(pool.above_slice, members[:m], 1.0)
            return False
        members[m] = low
        pool.above_slice[low] -= 1.0
    return True


@helper
def birth_or_death(
    base: Base,
    cut: Cut,
    pool: Pool,
    atoms: Atoms,
    below_slice: int,
    count: int,
    rows: Floats,
    stream: Stream,
) -> int:
    """Offer a birth or a death below the slice, and return the change in the number of atoms.

    `atoms` must have space for one more.
    """
    log_bound = math.log(math.floor(2.0 * cut.level) + 2.0)
    birth = uniform(stream) < 0.5
    if birth:
        j, size = count, int(math.exp(uniform(stream) * log_bound))
        atoms.state[j, 0] = log_gamma_variate(stream, size - cut.discount)
        if atoms.state[j, 0] > math.log(cut.level):
            return 0
        if not _pick(pool, atoms.members[j, :size], stream):
            return 0
    else:
        j = below(stream, below_slice)
        size = int(atoms.stats[j, 0])
        if below_slice == 0 or below_slice == count or size > 2.0 * cut.level + 1.0:
            return 0
    members, stats, theta = atoms.members[j, :size], atoms.stats[j], atoms.state[j, 1:]
    ones = pool.ones[:size]
    for c in range(len(pool.x)):
        for m in range(size):
            pool.gathered[c, m] = pool.x[c, members[m]]
    if birth:
        erase(stats)
        operations.accumulate(base.table, pool.gathered, 0, ones, stats)
        operations.propose(base.table, base.hyper, stats, 1.0, theta, stream)
    change = 1 if birth else -1
    others = count + min(change, 0)
    gain = math.log(cut.first + cut.further * others) + math.lgamma(size - cut.discount)
    gain += operations.log_marginal(base.table, base.hyper, stats, 1.0, theta)
    if not operations.sufficient(base.table):
        gain -= operations.log_likelihood(base.table, stats, 1.0, theta, theta[:0])
        gain += log_intensity(
            base.table, atoms.state[j : j + 1], pool.gathered, ones, rows, ones[:0]
        )
        gain -= size * atoms.state[j, 0]
    above_slice = atoms.state[below_slice:count]
    gain -= log_intensity(base.table, above_slice, pool.gathered, ones, rows, ones[:0])
    gain += size * math.log(pool.cumulative[-1]) - math.lgamma(size + 1.0)
    gain -= math.log(math.log1p(1.0 / size) / log_bound * (below_slice + max(change, 0)))
    accepted = accept(stream, change * gain)
    if accepted != birth:
        add_copies(pool.above_slice, members, 1.0)
    if not accepted:
        return 0
    swap_atoms(atoms, j, below_slice + min(change, 0))
    if not birth:
        swap_atoms(atoms, below_slice - 1, count - 1)
    return change
