"""Local search over clusterings, by splits and by dissolving clusters (after Ueda et al., 2000)."""

import math
from collections.abc import Iterable

import numpy as np

from mixcore.inference.search.ascent import Ascent, occupied
from mixcore.inference.search.mode import PLAINLY, Mode
from mixcore.inference.search.neighbours import dissolved, divided
from mixcore.kernels.em import classify
from mixcore.spec.base import Floats, Ints

# The steps of EM that rank rough clusterings, and the most that the best few then get.
_SCREENING_STEPS, _SETTLING_STEPS = 2, 60
# A move settles this many of its clusterings, or twice as many if they are close.
_FINALISTS = 2
# Two modes are one if every cluster has this share of its rows in common with its partner.
_SAME_SHARE = 0.8


class LocalSearch:
    def __init__(self, ascent: Ascent, log_priors: Floats) -> None:
        """`log_priors` has what each number of clusters adds to a bound.

        It may end in minus infinity, for a number that the search can only pass through.
        """
        self.ascent, self.log_priors = ascent, log_priors
        self._labelled: dict[bytes, Ints] = {}

    def score(self, mode: Mode) -> float:
        return float(mode.mass + self.log_priors[min(mode.clusters, len(self.log_priors) - 1)])

    def _rank(self, mode: Mode) -> float:
        """A key that sorts the better first, and also serves past the most clusters allowed."""
        return -mode.mass - float(self.log_priors[min(mode.clusters, len(self.log_priors) - 2)])

    def screened(self, stats: Floats, shared: Floats) -> Mode:
        return self.ascent.climb(stats, shared, _SCREENING_STEPS)

    def settled(self, mode: Mode) -> Mode:
        return self.ascent.settle(mode, _SETTLING_STEPS)

    def neighbours(self, mode: Mode, fewer: bool) -> list[Mode]:
        """The best few modes that are reached by taking one cluster away, or by adding one."""
        ascent = self.ascent
        mixture, sample = ascent.under(mode.shared, len(mode.state)), ascent.sample
        rough: Iterable[Floats] = ()
        if fewer and mode.clusters > 1:
            rough = dissolved(mixture, sample, mode.state, mode.stats)
        elif not fewer and mode.clusters + 1 < len(self.log_priors):
            rough = divided(ascent, mode, self._labels(mode), 2 * _FINALISTS)
            rough = [own for own in rough if len(occupied(own)) < len(self.log_priors)]
        ranked = sorted((self.screened(own, mode.shared) for own in rough), key=self._rank)
        finalists = self.distinct(ranked, 2 * _FINALISTS)
        close = sum(self._rank(each) < self._rank(ranked[0]) + PLAINLY for each in finalists)
        return [self.settled(each) for each in finalists[: max(close, _FINALISTS)]]

    def same(self, first: Mode, second: Mode) -> bool:
        """Whether two modes' clusters hold nearly the same rows."""
        if len(first.state) != len(second.state):
            return False
        k, (own, other) = len(first.state), map(self._labels, (first, second))
        table = np.bincount(own * k + other, self.ascent.sample.counts, k * k).reshape(k, k)
        partners = table.argmax(axis=1) if self.ascent.alike else np.arange(k)
        larger = np.maximum(table.sum(axis=1), table.sum(axis=0)[partners]) * table.any(axis=1)
        return bool((table[np.arange(k), partners] >= _SAME_SHARE * larger).all())

    def _labels(self, mode: Mode) -> Ints:
        if (key := mode.state.tobytes()) not in self._labelled:
            ascent, labels = self.ascent, np.zeros(len(self.ascent.sample.counts), dtype=np.int64)
            classify(ascent.under(np.empty(0), len(mode.state)), ascent.sample, mode.state, labels)
            self._labelled[key] = labels
        return self._labelled[key]

    def distinct(self, ranked: list[Mode], most: int) -> list[Mode]:
        """The first few modes that have any mass and are not the same as an earlier one."""
        kept: list[Mode] = []
        for mode in ranked:
            if (
                len(kept) < most
                and mode.mass > -math.inf
                and not any(self.same(mode, other) for other in kept)
            ):
                kept.append(mode)
        return kept

    def next_move(self, found: list[Mode], tried: list[list[bool]]) -> tuple[int, bool] | None:
        """Choose a mode and whether to take a cluster from it, or None at a local optimum.

        `tried` says which of those two moves each mode has had. The best mode gets both. The best
        with a cluster more or fewer then gets the move back, which lets a cluster change places.
        If that mode is nearly as good, it gets the move onward too.
        """
        best = max(range(len(found)), key=lambda i: (self.score(found[i]), -found[i].clusters))
        level, moves = found[best].clusters, [(best, True), (best, False)]
        for step in (1, -1):
            if beside := [i for i, mode in enumerate(found) if mode.clusters == level + step]:
                i = max(beside, key=lambda i: found[i].mass)
                close = self.score(found[i]) > self.score(found[best]) - 2 * PLAINLY
                moves += [(i, step > 0)] + [(i, False)] * (close and step > 0)
        return next(((i, fewer) for i, fewer in moves if not tried[i][fewer]), None)
