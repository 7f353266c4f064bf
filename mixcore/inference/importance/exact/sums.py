"""What an exact sum gives, and how allocations are resampled from it."""

from dataclasses import dataclass

import numpy as np

from mixcore.inference.importance.resample import most_kept, states_given
from mixcore.inference.importance.weights import REPLICATES
from mixcore.inference.run import expected_parameters
from mixcore.kernels.streams import generator
from mixcore.runtime.problem import Problem
from mixcore.spec.base import Floats, Ints


@dataclass
class Sums:
    log_total: float
    counts: Ints
    probabilities: Floats
    """The posterior probability of each row of `counts`, heaviest first."""
    means: Floats
    """The posterior means of the weights and parameters, under the components' own labels."""
    stats: Floats
    """Allocations of equal weight: as many for each replicate, one replicate after another."""


def means_given(problem: Problem, stats: Floats, name: str = "any state") -> Floats:
    """Return the posterior means given each allocation.

    A mean that would be infinite is replaced by its value in a state drawn on the stream `name`.
    """
    state = states_given(problem, stats[:1], name)
    return expected_parameters(problem, stats, np.repeat(state, len(stats), axis=0))


def resample_marks(problem: Problem) -> Floats:
    """Where each replicate's systematic resample falls in the cumulative probability."""
    offsets, kept = generator(problem.stream("marks")).random((REPLICATES, 1)), most_kept(problem)
    return ((np.arange(kept) + offsets) / kept).ravel()


def located(log_masses: Floats, marks: Floats) -> tuple[Ints, Floats]:
    """The entry in which each mark falls, and how far through it."""
    edges = np.cumsum(np.r_[0.0, np.exp(log_masses - log_masses.max())])
    edges /= edges[-1]
    marks = np.minimum(marks, np.nextafter(1.0, 0.0))
    entries = np.searchsorted(edges, marks, side="right") - 1
    return entries, (marks - edges[entries]) / (edges[entries + 1] - edges[entries])
