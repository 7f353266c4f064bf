"""Undoing label switching, at the cost of one assignment problem per draw."""

import numpy as np
import scipy

from mixcore.model.blocks import Blocks
from mixcore.spec.base import Floats, Ints
from mixcore.spec.model import MAX_COLUMNS
from mixcore.summaries.density import evenly

_ROUNDS = 20
# The draws that refine the reference in each round. More steady it, and take longer.
_LEAST_ROUND_DRAWS, _ROUND_DRAWS = 50, 600
_ROUND_ENTRIES = 3_000_000
_CHUNK_ENTRIES = 50_000
# About how many of a wide table's features are matched. More add time, and mostly noise.
_WIDE_FEATURES = 200


def best_assignments(costs: Floats) -> Ints:
    """For each (slot, component) cost matrix, the component that each slot takes."""
    order = costs.argmin(axis=2)
    clashes = (np.diff(np.sort(order, axis=1), axis=1) == 0).any(axis=1)
    for draw in np.flatnonzero(clashes):
        order[draw] = scipy.optimize.linear_sum_assignment(costs[draw])[1]
    return order


def permuted(values: Floats, order: Ints) -> Floats:
    """Apply one ordering per draw to values of shape (..., component, entry)."""
    return np.take_along_axis(values, order.reshape(*values.shape[:-2], -1, 1), axis=-2)


def relabelling(
    blocks: Blocks, states: Floats, log_likelihood: Floats, exchangeable_sets: list[Ints]
) -> Ints:
    """For each draw, the order that aligns its components with the others'.

    Components exchange labels only within each of `exchangeable_sets`, and each set is listed
    by location.
    """
    states = states.reshape(-1, *states.shape[-2:])
    order = np.empty(states.shape[:2], dtype=np.int64)
    for members in exchangeable_sets:
        own = (
            _aligned(blocks, states, members, np.argmax(log_likelihood)) if len(members) > 1 else 0
        )
        order[:, members] = members[own]
    return order


def _aligned(blocks: Blocks, states: Floats, members: Ints, likeliest: np.intp) -> Ints:
    """Match draws to each component's median and spread, starting from the likeliest draw.

    The answer does not depend on how any draw was labelled.
    """
    by_location = np.lexsort((states[:, members, 0], states[:, members, 1]), axis=-1)
    every = permuted(_features(blocks, states)[:, members], by_location)
    features = every[..., _telling(every, likeliest)] if blocks.columns > MAX_COLUMNS else every
    entries = len(members) * features[0].size
    sample = evenly(
        features, int(np.clip(_ROUND_ENTRIES // entries, _LEAST_ROUND_DRAWS, _ROUND_DRAWS))
    )
    centre = features[likeliest]
    spread = np.broadcast_to(_first_scale(sample), centre.shape)
    order = np.full(sample.shape[:2], -1)
    for _ in range(_ROUNDS):
        previous, order = order, _match(sample, centre, spread)
        centre, spread = _robust(permuted(sample, order))
        if (order != previous).mean() < 0.005:
            break
    order = _match(features, centre, spread)
    return np.take_along_axis(
        by_location, order[:, np.argsort(blocks.geometry.location(centre), kind="stable")], 1
    )


def _first_scale(sample: Floats) -> Floats:
    """Each feature's spread. Sorting each apart keeps label switching from inflating it."""
    return np.median(_robust(np.sort(sample, axis=1))[1], 0)


def _telling(features: Floats, likeliest: np.intp) -> Ints:
    """The features in which each pair of components differs most.

    The first two stay as well, since they give the location by which components are listed.
    """
    scores = features[likeliest] / _first_scale(evenly(features, _LEAST_ROUND_DRAWS))
    first, second = np.triu_indices(len(scores), 1)
    ranked = np.argsort(-np.abs(scores[first] - scores[second]), axis=1)
    return np.union1d([0, 1], ranked[:, : _WIDE_FEATURES // len(first) + 1])


def alignment(blocks: Blocks, states: Floats, relabelled: Floats) -> Ints:
    """For each state, the order that aligns it with some draws that are already relabelled."""
    reference = _features(blocks, evenly(relabelled.reshape(-1, *relabelled.shape[-2:]), 2000))
    return _match(_features(blocks, states), *_robust(reference))


def _features(blocks: Blocks, states: Floats) -> Floats:
    """The weights are left out. Where components overlap they vary widely, and labels that followed
    them would name the larger and the smaller component, wherever each lay."""
    return blocks.geometry.features(states[..., 1:])


def _robust(features: Floats) -> tuple[Floats, Floats]:
    ordered = np.sort(features, axis=0)
    low, middle, high = (ordered[int(share * len(ordered))] for share in (0.16, 0.5, 0.84))
    return middle, (high - low) / 2 + 1e-12


def _match(features: Floats, centre: Floats, spread: Floats) -> Ints:
    step = max(_CHUNK_ENTRIES // len(centre) ** 2, 1)
    orders = []
    for start in range(0, len(features), step):
        chunk = features[start : start + step]
        costs = np.zeros((len(chunk), len(centre), len(centre)))
        for f in range(centre.shape[1]):
            # Heavy tails, so that one wild feature of an empty component does not decide.
            scores = (chunk[:, None, :, f] - centre[:, f, None]) / spread[:, f, None]
            costs += np.log1p(scores * scores / 8)
        orders.append(best_assignments(costs))
    return np.concatenate(orders)
