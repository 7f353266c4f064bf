"""Fitted rows' chances of each of the result's groups, in each of some posterior draws."""

import numpy as np

from mixcore.model.observed import Observed
from mixcore.spec.base import Floats, Ints
from mixcore.summaries.assignments import at_point_masses
from mixcore.summaries.density import evenly
from mixcore.summaries.membership import affordable_draws, chances_at
from mixcore.summaries.posterior import Posterior
from mixcore.summaries.witnesses import is_coarsely_rounded

# The nominal time and the most draws. More lessen an error that is a small part of any interval.
_SECONDS, _MOST_DRAWS = 0.001, 100


class GroupChances:
    def __init__(self, posterior: Posterior, in_draws: Ints, records: Floats) -> None:
        """`in_draws` is as `Posterior.join` returns it, and the records are settled."""
        self._posterior, self._records, blocks = posterior, records, posterior.blocks
        self._at_mass, membership = at_point_masses(posterior, records)
        groups = np.arange(posterior.group_of.max() + 1)
        self._of_masses = (groups[:, None] == posterior.group_of) @ membership.T
        """(group, row at a point mass)."""
        self._rounds = is_coarsely_rounded(blocks, records)
        regular, count = records[~self._at_mass], _MOST_DRAWS
        if len(regular):
            count = min(affordable_draws(blocks, posterior.states, regular, _SECONDS), count)
        self._states = evenly(posterior.states, count)
        group_of = np.tile(posterior.group_of, (len(self._states), 1))
        group_of[:, : posterior.regular] = evenly(in_draws, count)
        if posterior.groups is not None:
            of_atom = evenly(posterior.groups.of_atom.reshape(len(posterior.states), -1), count)
            group_of = np.take_along_axis(group_of, of_atom, axis=1)
        self._members = 1.0 * (groups[:, None] == group_of[:, None, : self._states.shape[1]])
        """(draw, group, component or atom)."""
        self.shape: tuple[int, int] = len(self._states), len(groups)
        self.entries_per_row = len(self._states) * max(self._members.shape[1:])

    def at(self, rows: slice) -> Floats:
        """(draw, group, row)."""
        at_mass = self._at_mass[rows]
        if not at_mass.any():
            return self._regular(self._records[rows])
        out, first = np.empty((*self.shape, len(at_mass))), self._at_mass[: rows.start].sum()
        out[..., at_mass] = self._of_masses[:, first : first + at_mass.sum()]
        if not at_mass.all():
            out[..., ~at_mass] = self._regular(self._records[rows][~at_mass])
        return out

    def _regular(self, records: Floats) -> Floats:
        observed = Observed(self._posterior.blocks, records, rounds=self._rounds)
        return self._members @ chances_at(observed, self._states)
