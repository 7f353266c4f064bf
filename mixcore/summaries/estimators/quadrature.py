"""Nodes and weights that integrate, or for counts sum, a function of the draws' densities."""

from typing import NamedTuple

import numpy as np

from mixcore.kernels.streams import generator, new_stream
from mixcore.model.blocks import Blocks
from mixcore.spec.base import Floats
from mixcore.summaries.density import evenly, log_mean_density
from mixcore.summaries.estimators.draws import Draws

_GUIDES = 64
# In standard deviations from a component's mean; an exponential tail needs the long side.
_MARKS = np.r_[np.linspace(-9, 9, 37), 10:30:2]
_PANELS_EACH = 36
_GAUSS_POINTS, _GAUSS_WEIGHTS = np.polynomial.legendre.leggauss(3)
_COUNTS_PER_PANEL = 12
_LEAST_SAMPLED, _MOST_SAMPLED = 4000, 40_000


class Nodes(NamedTuple):
    values: Floats
    """(node, column), in the data's units."""
    log_weights: Floats


def nodes_for(draws: Draws) -> Nodes:
    blocks, guides = draws.blocks, evenly(draws.parameters, _GUIDES)
    low, high = window(draws)
    if blocks.columns > 1:
        return _sampled(draws, guides, low, high)
    constrained = guides[..., 1:]
    marks = np.sort(
        blocks.geometry.centre(constrained) + blocks.geometry.spread(constrained) * _MARKS,
        axis=None,
    )
    inside = marks[(marks > low) & (marks < high)]
    edges = np.unique(np.r_[low, evenly(inside, _PANELS_EACH * (guides.shape[1] + 1)), high])
    return _summed(blocks, edges) if blocks.schema.whole.all() else _integrated(blocks, edges)


def window(draws: Draws) -> tuple[Floats, Floats]:
    """The data's range and a wide margin, on the transformed scale.

    Beyond it lie only the prior's tails, over which either expected loss can be infinite.
    """
    blocks, x = draws.blocks, draws.sample.x
    family = blocks.modelled[0].family
    low, high = (family.shift + family.scale * end for end in (x.min(axis=1), x.max(axis=1)))
    median = draws.starts[1]
    heaviest = blocks.constrained(median[np.argmax(median[:, 0]), 1:])
    margin = np.maximum((high - low) / 2, 6 * blocks.geometry.spread(heaviest))
    return np.maximum(low - margin, blocks.schema.least), high + margin


def _integrated(blocks: Blocks, edges: Floats) -> Nodes:
    halves = np.diff(edges)[:, None] / 2
    points = (edges[:-1, None] + halves * (1 + _GAUSS_POINTS)).reshape(-1, 1)
    below, above = points - 1e-6 * (1 + np.abs(points)), points + 1e-6 * (1 + np.abs(points))
    stretch = (blocks.schema.untransform(above) - blocks.schema.untransform(below)) / (
        above - below
    )
    values, weights = (
        blocks.schema.untransform(points),
        (halves * _GAUSS_WEIGHTS).ravel() * stretch[:, 0],
    )
    kept = blocks.schema.supports(values)[:, 0] & (weights > 0)
    return Nodes(values[kept], np.log(weights[kept]))


def _summed(blocks: Blocks, edges: Floats) -> Nodes:
    """Nodes for counts: every whole number of a short panel, and evenly spaced ones of a long."""
    edges = np.unique(np.r_[np.floor(edges), np.floor(edges[-1]) + 1])
    values, weights = [], []
    for start, width in zip(edges, np.diff(edges), strict=False):
        size = int(min(width, _COUNTS_PER_PANEL))
        values.append(np.floor(start + (np.arange(size) + 0.5) * width / size))
        weights.append(np.full(size, width / size))
    points = np.concatenate(values)
    kept = blocks.schema.supports(points)
    return Nodes(points[kept, None], np.log(np.concatenate(weights)[kept]))


def _sampled(draws: Draws, guides: Floats, low: Floats, high: Floats) -> Nodes:
    """Nodes drawn from the guides, with importance weights. Light components are oversampled."""
    blocks, rng = draws.blocks, generator(new_stream(draws.stream_key))
    size = int(np.clip(40 * guides[0].size, _LEAST_SAMPLED, _MOST_SAMPLED))
    proposal = evenly(draws.states, _GUIDES).copy()
    proposal[..., 0] /= 2
    proposal[..., 0] -= np.logaddexp.reduce(proposal[..., 0], axis=1, keepdims=True)
    cumulative = np.cumsum(np.exp(proposal[..., 0]))
    picks = np.searchsorted(cumulative, (np.arange(size) + 0.5) * cumulative[-1] / size)
    components = guides.reshape(-1, guides.shape[-1])[:, 1:]
    values = blocks.simulate(components, picks, np.empty((size, 0)), rng)
    transformed = blocks.schema.transform(values)
    values = values[((transformed >= low) & (transformed <= high)).all(axis=1)]
    return Nodes(values, -np.log(size) - log_mean_density(blocks, proposal, values))
