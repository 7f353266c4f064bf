"""A state as one unconstrained vector, with its components in a label-free order.

Components are sorted by `direction . theta`, so a preconditioner or a proposal that was fitted
in one labelling serves them all. The vector holds each component's free theta, then the log
ratios of the weights to the last one. Reordering those ratios has Jacobian 1.
"""

import math

import numpy as np

from mixcore.inference.chains.walker import Walker
from mixcore.kernels import operations
from mixcore.kernels.compiler import helper, kernel
from mixcore.kernels.conditionals import normalise_weights
from mixcore.kernels.mixture import Mixture, clear
from mixcore.spec.base import Floats, Ints

_RANDOM_DIRECTIONS = 12
_SCORED_DRAWS = 300


@helper
def _key(state: Floats, j: int, direction: Floats) -> float:
    key = 0.0
    for p in range(len(direction)):
        key += direction[p] * state[j, 1 + p]
    return key


@helper
def sort_components(state: Floats, direction: Floats, order: Ints) -> None:
    """Fill `order` with the components sorted along `direction`. Ties keep the labels' order."""
    for j in range(len(state)):
        key, place = _key(state, j, direction), j
        while place > 0 and _key(state, order[place - 1], direction) > key:
            order[place] = order[place - 1]
            place -= 1
        order[place] = j


@helper
def is_sorted(state: Floats, direction: Floats, order: Ints) -> bool:
    for j in range(1, len(state)):
        if _key(state, order[j - 1], direction) > _key(state, order[j], direction):
            return False
    return True


@helper
def _gather(mixture: Mixture, rows: Floats, order: Ints, origin: float, out: Floats) -> None:
    k, free = len(rows), len(mixture.free)
    for j in range(k):
        for p in range(free):
            out[j * free + p] = rows[order[j], 1 + mixture.free[p]]
    for j in range(len(out) - k * free):
        out[k * free + j] = rows[order[j], 0] - origin


@helper
def pack(mixture: Mixture, state: Floats, order: Ints, out: Floats) -> None:
    _gather(mixture, state, order, state[order[-1], 0], out)


@kernel
def unpack(mixture: Mixture, vector: Floats, order: Ints, state: Floats) -> None:
    """Write a packed vector into `state`, which must already hold whatever is fixed."""
    k, free = len(state), len(mixture.free)
    for j in range(k):
        for p in range(free):
            state[order[j], 1 + mixture.free[p]] = vector[j * free + p]
    if not mixture.fixed_weights:
        for j in range(k):
            state[order[j], 0] = vector[k * free + j] if j < k - 1 else 0.0
        normalise_weights(state)


@kernel
def log_gradient(
    mixture: Mixture, walker: Walker, power: float, order: Ints, rows: Floats, out: Floats
) -> None:
    """The gradient of log(prior * likelihood**power), from the expected statistics."""
    state, stats, total = walker.state, walker.stats, 0.0
    clear(rows)
    for j in range(len(state)):
        operations.log_likelihood(mixture.table, stats[j], power, state[j, 1:], rows[j, 1:])
        operations.log_prior(mixture.table, mixture.hyper[j], state[j, 1:], rows[j, 1:])
        rows[j, 0] = mixture.weights[j] + power * stats[j, 0]
        total += rows[j, 0]
    for j in range(len(state)):
        rows[j, 0] -= total * math.exp(state[j, 0])
    _gather(mixture, rows, order, 0.0, out)


def packed(mixture: Mixture, states: Floats, direction: Floats) -> Floats:
    """Return each state as one unconstrained vector, with its components sorted by `direction`."""
    order = np.argsort(states[..., 1:] @ direction, axis=1, kind="stable")
    rows = np.take_along_axis(states, order[..., None], axis=1)
    thetas = rows[..., 1 + mixture.free].reshape(len(states), -1)
    if mixture.fixed_weights:
        return thetas
    return np.concatenate([thetas, rows[:, :-1, 0] - rows[:, -1:, 0]], axis=1)


def spread(vectors: Floats) -> Floats:
    """A robust standard deviation of each coordinate."""
    ordered = np.sort(vectors, axis=0)
    return (ordered[int(0.84 * len(ordered))] - ordered[int(0.16 * len(ordered))]) / 2 + 1e-150


def best_direction(mixture: Mixture, clouds: list[Floats], rng: np.random.Generator) -> Floats:
    """The direction along which sorting leaves some clouds of states most compact."""
    size = clouds[0].shape[2] - 1
    candidates = np.eye(min(size, _RANDOM_DIRECTIONS), size)
    if not mixture.exchangeable or not len(mixture.free):
        return np.zeros(size)
    if size == 1 or len(mixture.hyper) == 1:
        return candidates[0]
    clouds = [cloud[:: -(-len(cloud) // _SCORED_DRAWS)] for cloud in clouds]
    if size > 2:
        # Mixtures of the components' discriminants, which leave out entries that are only noise.
        centres = np.median(clouds[0][..., 1:], axis=0)
        within = np.median(spread(clouds[0][..., 1:]), axis=0)
        discriminants = (centres - centres.mean(axis=0)) / within**2
        blends = rng.standard_normal((_RANDOM_DIRECTIONS, len(centres))) @ discriminants
        candidates = np.r_[candidates, blends]

    def looseness(direction: Floats) -> float:
        vectors = [packed(mixture, cloud, direction) for cloud in clouds]
        return sum(float(np.log(v.var(axis=0) + 1e-300).sum()) for v in vectors)

    return min(candidates, key=looseness)
