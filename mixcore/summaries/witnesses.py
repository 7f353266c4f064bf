"""Witnesses: some rows of the data, on which draws with any number of components are compared."""

from typing import NamedTuple

import numpy as np

from mixcore.data.observations import Observations
from mixcore.model.blocks import Blocks
from mixcore.model.observed import Observed
from mixcore.spec.base import Floats, Ints
from mixcore.summaries.density import evenly
from mixcore.summaries.groups import find_groups
from mixcore.summaries.membership import chances_at, least_draws

# More rows tell groupings apart more finely, and take longer.
_MOST_ROWS = 1000
_MOST_ENTRIES = 300_000
# The nominal time for the memberships from which groups are found.
_SECONDS = 0.003
# In a draw, a component changes group only if another has this many times more of its rows.
_PLAINLY_ELSEWHERE = 4.0
# Two of a row's chances that differ by less than this are a toss-up, which chance decides.
_TOSS_UP = 0.2


def is_coarsely_rounded(blocks: Blocks, records: Floats) -> bool:
    """Fine rounding hardly changes a row's chances, and allowing for it costs many times more."""
    schema = blocks.schema
    return (
        schema.rounded and (schema.resolution > records[:, : blocks.columns].std(axis=0) / 2).any()
    )


class Sorting(NamedTuple):
    """How some draws sort the witnesses into groups."""

    groups: Ints
    """Each component's group."""
    chances: Floats
    """(component, witness): the mean chances of membership."""

    @property
    def labels(self) -> Ints:
        """Each witness's group."""
        return self.groups[self.chances.argmax(axis=0)]


class Witnesses:
    def __init__(self, blocks: Blocks, observations: Observations) -> None:
        self.blocks, (records, counts) = blocks, observations.distinct_records
        if len(records) > _MOST_ROWS:
            marks = (np.arange(_MOST_ROWS) + 0.5) * counts.sum() / _MOST_ROWS
            rows, times = np.unique(np.searchsorted(np.cumsum(counts), marks), return_counts=True)
            records, counts = records[rows], times * counts.sum() / _MOST_ROWS
        self.counts = counts
        self.observed = Observed(blocks, records, rounds=is_coarsely_rounded(blocks, records))
        self._row_seconds = self.observed.costs.likelihoods(len(counts)) + 4e-9 * len(counts)

    def grouped(self, states: Floats) -> Sorting:
        """The groups of some relabelled draws."""
        most = _SECONDS / (states.shape[1] * self._row_seconds)
        count = max(most, least_draws(self.blocks, 40), min(len(states) / 20, 10 * most))
        memberships = chances_at(self.observed, evenly(states, int(count)))
        groups = find_groups(self.blocks, states, memberships, self.counts)
        return Sorting(groups, memberships.mean(axis=0))

    def groups_in_draws(self, states: Floats, sorting: Sorting) -> Ints:
        """(draw, component): the group that each is a piece of, given the draws' `sorting`.

        The number of pieces in a group varies, so no label can stay in one group in every draw.
        """
        groups, labels = sorting.groups, sorting.labels
        if len(groups) == groups.max() + 1:
            return np.broadcast_to(groups, states.shape[:2])
        numbers = np.arange(groups.max() + 1)
        members = (labels[:, None] == numbers) * self.counts[:, None]
        loyalty = np.where(groups[:, None] == numbers, _PLAINLY_ELSEWHERE, 1.0)
        step = max(_MOST_ENTRIES // (len(groups) * len(labels)), 1)
        held = (
            chances_at(self.observed, states[at : at + step]) @ members
            for at in range(0, len(states), step)
        )
        return np.concatenate([((own + 0.1) * loyalty).argmax(axis=2) for own in held])

    def agreement(self, reference: Sorting, other: Sorting) -> float:
        """The adjusted Rand index (Hubert and Arabie, 1985) of two sortings of the witnesses.

        Where the other leaves a witness as a toss-up, it may side with the reference. A doubt that
        both report is no failure to converge.
        """
        first, width = reference.labels, other.groups.max() + 1
        held = other.chances * self.counts @ (first[:, None] == np.arange(first.max() + 1))
        partners = ((other.groups == np.arange(width)[:, None]) @ held).argmax(axis=1)
        siding = partners[other.groups][:, None] == first
        second = other.groups[(other.chances + _TOSS_UP * siding).argmax(axis=0)]
        cells = (first.max() + 1) * width
        table = np.bincount(first * width + second, self.counts, cells).reshape(-1, width)
        both, one, other, every = (
            (sizes * (sizes - 1)).sum()
            for sizes in (table, table.sum(1), table.sum(0), table.sum(keepdims=True))
        )
        chance = one * other / max(every, 1e-300)
        best = (one + other) / 2 - chance
        return float((both - chance) / best) if best > 1e-9 * every else 1.0
