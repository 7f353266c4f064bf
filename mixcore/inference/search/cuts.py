"""Rough clusterings from which the search starts: cuts of Ward's (1963) trees, and random ones."""

from collections.abc import Callable

import numpy as np
import scipy

from mixcore.spec.base import Floats, Ints

TREE_ROWS = 600
"""Trees are grown on this many rows at most, since their cost grows as the square."""
CUTS = (1, 2, 3, 4, 6, 8, 11, 15, 20, 28, 40)
"""The numbers of clusters that a search begins with."""

Cutter = Callable[[int], Ints]
"""Gives each row's cluster, for at most some number of clusters."""


def standardised(rows: Floats) -> Floats:
    centred = rows - rows.mean(axis=0)
    return centred / (centred.std(axis=0) + 1e-100)


def half_sphered(rows: Floats) -> Floats:
    """Principal components with the root of their usual spread (Scrucca and Raftery, 2015).

    Columns that all measure one thing, such as size, then do not drown the others.
    """
    scores, spreads, _ = np.linalg.svd(standardised(rows), full_matrices=False)
    return scores * np.sqrt(spreads)


def ward_cutter(rows: Floats) -> Cutter:
    if len(rows) < 2:
        return lambda _: np.zeros(len(rows), dtype=np.int64)
    return tree_cutter(scipy.spatial.distance.pdist(rows))


def tree_cutter(distances: Floats) -> Cutter:
    """Cuts Ward's tree of two or more rows, from their condensed matrix of distances."""
    tree = scipy.cluster.hierarchy.linkage(distances, "ward")
    return lambda k: scipy.cluster.hierarchy.fcluster(tree, k, "maxclust").astype(np.int64) - 1


def random_cutter(rows: Floats, rng: np.random.Generator) -> Cutter:
    """Each row goes to the nearest of some random rows. That suits clusters that overlap."""
    centres = rows[rng.permutation(len(rows))]
    return lambda k: scipy.spatial.distance.cdist(rows, centres[:k]).argmin(axis=1)


def cutters(rows: Floats, rng: np.random.Generator) -> list[Callable[[], Cutter]]:
    """Ways to cut the rows, each prepared only when it is called."""
    plain = standardised(rows)
    sphered = [lambda: ward_cutter(half_sphered(rows))] * (rows.shape[1] > 1)
    return [lambda: ward_cutter(plain), *sphered, lambda: random_cutter(plain, rng)]
