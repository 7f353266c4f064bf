"""An infinite mixture as a Poisson process of atoms, and what its moves share.

Given an intensity L, the atoms (mass t, theta) are a Poisson process with density

    L t**(-1 - discount) exp(-t) / Gamma(1 - discount) prior(theta),

and the likelihood is the product over the data of F(x) = sum of t f(x | theta). Summing out the
masses and L gives the Dirichlet or Pitman-Yor law of partitions. A mass is near its cluster's size.

A slice level leaves finitely many atoms above it, and only those compete for observations. An
occupied atom below the slice keeps the observations that it has.
"""

from typing import NamedTuple

from mixcore.kernels import operations
from mixcore.kernels.compiler import helper
from mixcore.kernels.intrinsics import stack_floats
from mixcore.kernels.mixture import exchange, fill_rows
from mixcore.kernels.tiles import TILE
from mixcore.spec.base import Floats, Ints


class Atoms(NamedTuple):
    """One row for each atom, those below the slice first, and room for more."""

    state: Floats
    """The log mass, then theta."""
    stats: Floats
    members: Ints
    """The data's rows that an atom holds, one for each copy, if they are few enough to list."""


class Base(NamedTuple):
    """The family and the prior on one atom's theta."""

    table: Ints
    hyper: Floats


class Cut(NamedTuple):
    """One iteration's slice.

    With L summed out, one more atom beside N others multiplies the density by
    (first + further * N) t**(-1 - discount) exp(-t).
    """

    level: float
    discount: float
    first: float
    further: float


@helper
def swap_atoms(atoms: Atoms, a: int, b: int) -> None:
    if a != b:
        exchange(atoms.state[a], atoms.state[b])
        exchange(atoms.stats[a], atoms.stats[b])
        members = atoms.members
        for m in range(members.shape[1]):
            members[a, m], members[b, m] = members[b, m], members[a, m]


@helper
def log_intensity(
    table: Ints, state: Floats, x: Floats, counts: Floats, rows: Floats, out: Floats
) -> float:
    """The sum of counts times log F. Unless `out` is empty, it gets each row's log F."""
    spare, total = stack_floats(TILE), 0.0
    for start in range(0, len(counts), TILE):
        own = counts[start : start + TILE]
        fill_rows(table, state, x, start, len(own), rows)
        logs = out[start:] if len(out) else spare
        total += operations.responsibilities(table, rows[: len(state)], own, False, logs)
    return total
