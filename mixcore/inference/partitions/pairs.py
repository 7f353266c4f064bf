"""Choosing the atoms to split or merge: a parent by its mass, a child mostly by its nearness."""

import math

from mixcore.kernels.compiler import helper
from mixcore.kernels.streams import Stream, below, uniform
from mixcore.spec.base import Floats

_BY_NEARNESS = 0.6


@helper
def _nearness(first: Floats, second: Floats, columns: int) -> float:
    distance = 1e-100
    for c in range(1, columns + 1):
        distance += (first[c] - second[c]) ** 2
    return 1.0 / min(distance, 1e100)


@helper
def pick_parent(state: Floats, count: int, stream: Stream) -> int:
    total, chosen = 0.0, 0
    for j in range(count):
        mass = math.exp(state[j, 0])
        total += mass
        chosen = j if uniform(stream) * total < mass else chosen
    return chosen


@helper
def pick_child(parent: Floats, others: Floats, columns: int, stream: Stream) -> int:
    """Return the index of one of the other atoms, drawn mostly by its nearness to the parent."""
    if uniform(stream) > _BY_NEARNESS:
        return below(stream, len(others))
    total, chosen = 0.0, 0
    for j in range(len(others)):
        nearness = _nearness(parent, others[j], columns)
        total += nearness
        chosen = j if uniform(stream) * total < nearness else chosen
    return chosen


@helper
def log_pair_density(
    pair: Floats, others: Floats, columns: int, discount: float, intensity: float
) -> float:
    """The log density of a parent's and any child's masses, times their chance of being chosen."""
    parent, child = pair[0], pair[1]
    value = -discount * parent[0]
    if child[0] == -math.inf:
        return value
    total = nearness = _nearness(parent, child, columns)
    for j in range(len(others)):
        total += _nearness(parent, others[j], columns)
    chance = _BY_NEARNESS * nearness / total + (1.0 - _BY_NEARNESS) / (len(others) + 1)
    return value + math.log(intensity * chance) - (1.0 + discount) * child[0]
