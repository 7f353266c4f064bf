"""Groups: sets of components that make one hump, and that share too many rows to be told apart."""

import numpy as np

from mixcore.model.blocks import Blocks
from mixcore.spec.base import Array, Floats, Ints
from mixcore.summaries.humps import find_humps

# Two sets of components in one hump are one group if they overlap this much, as like normals 2.7
# standard deviations apart do. Higher leaves a skewed group in pieces, and lower joins classes.
_LEAST_OVERLAP = 0.25
# They also are if they overlap this many times more than their hump does with all the rest.
_TIMES_OUTSIDE = 3.6
# Components with less of the smaller one's rows in common than this are no neighbours.
_NEIGHBOURLY = 0.002


def find_groups(blocks: Blocks, states: Floats, memberships: Floats, counts: Floats) -> Ints:
    """Each component's group, numbered by their first components, from relabelled draws.

    `memberships` is (draw, component, row), for some rows that stand for `counts` observations.
    """
    # The observations expected in both of two components, if a draw allocated each of them twice.
    shared = ((memberships * counts) @ memberships.mT).mean(axis=0)
    sizes = shared.sum(axis=1)
    humps = find_humps(blocks, states, shared >= _NEIGHBOURLY * np.minimum.outer(sizes, sizes))
    group = np.arange(len(humps))
    for hump in np.flatnonzero(np.bincount(humps) > 1):
        inside = humps == hump
        # The second term keeps a few stray rows from counting as a rest that stands apart.
        outside = (
            _overlaps(shared, np.array([inside, ~inside]))[0, 1]
            + 1 / (sizes[~inside].sum() + 1e-9) ** 2
        )
        # Humps do not show what discrete columns tell apart, so there only the overlap counts.
        needed = min(_LEAST_OVERLAP, 1.0 if blocks.model.discrete else _TIMES_OUTSIDE * outside)
        for members in _cut(shared, inside, needed):
            group[members] = members.argmax()
    return np.unique(group, return_inverse=True)[1]


def _cut(shared: Floats, hump: Array, needed: float) -> list[Array]:
    """Return the groups in one hump, each as a mask of the components.

    Sets are joined into a tree, those that overlap most first. A branch is a group if its two
    halves overlap enough. Judging from the top keeps a shape whole that many small pieces tile.
    """
    branches = [(own, [own]) for own in np.eye(len(hump), dtype=bool)[hump]]
    while len(branches) > 1:
        sets = np.array([own for own, _ in branches])
        sizes = sets @ shared.sum(axis=1) + 1e-9
        # A set that overlaps another by more than its share of their rows is only a tail of it.
        shares = np.minimum.outer(sizes, sizes) / np.add.outer(sizes, sizes)
        closeness = np.triu(_overlaps(shared, sets) / np.minimum(needed, shares), 1)
        a, b = divmod(int(closeness.argmax()), len(sets))
        (second, in_second), (first, in_first) = branches.pop(b), branches.pop(a)
        joined = closeness[a, b] >= 1
        branches.append((first | second, [first | second] if joined else in_first + in_second))
    return branches[0][1]


def _overlaps(shared: Floats, sets: Array) -> Floats:
    """For two sets, 1 if a row's values say nothing of which it is in, and 0 if they say all."""
    inverse_sizes = 1 / (sets @ shared.sum(axis=1) + 1e-9)
    return (sets @ shared @ sets.T + 1e-9) * np.add.outer(inverse_sizes, inverse_sizes)
