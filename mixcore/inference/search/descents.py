"""The search on one problem: each way of cutting the rows begins a *descent* of local moves."""

import math
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import cached_property

import numpy as np
from scipy.special import betaln

from mixcore.inference.search.ascent import Ascent
from mixcore.inference.search.cuts import CUTS, TREE_ROWS, Cutter, cutters
from mixcore.inference.search.local import LocalSearch
from mixcore.inference.search.mode import Mode
from mixcore.kernels import samples
from mixcore.kernels.em import collect
from mixcore.kernels.mixture import Sample
from mixcore.kernels.streams import generator, new_stream
from mixcore.model.priors.component_counts import ComponentCounts, log_prior_on_components
from mixcore.runtime.packets import Packet
from mixcore.runtime.problem import Problem
from mixcore.spec.base import Floats
from mixcore.spec.model import ModelSpec

BUDGET = (0.6, 300)
"""The search makes no new move after this nominal time, or this many passes over all the rows."""


def log_priors_by_clusters(problem: Problem, size: float) -> Floats:
    """What the labellings, empty components and prior on k add to a bound, by occupied clusters.

    An infinite mixture gets the default prior on k, which is near enough to start from.
    """
    model, concentration = problem.settings.model, float(problem.mixture.weights[0])
    prior = log_prior_on_components(ModelSpec() if model.components == "infinite" else model)
    clusters = np.arange(len(prior) + 1.0)
    logs = ComponentCounts(prior, concentration, size).log_v - clusters * np.log(concentration)
    return logs - betaln(np.maximum(clusters, 1) * concentration, size)


def _sample_of(problem: Problem) -> Sample:
    """The rows to search on: all of them if that is cheap, or else a coreset or a random part."""
    distinct = problem.data.distinct
    # With their number free, components would settle on the coreset's own few rows.
    if (
        len(distinct.x) == 1
        and not problem.inexact
        and isinstance(problem.settings.model.components, int)
    ):
        return problem.data.coarse
    if problem.inexact and not problem.partitioned.singles:
        return distinct
    return samples.for_search(distinct, problem.least_values, generator(new_stream("part")))


def _tree_rows(sample: Sample) -> Sample:
    """Rows spread evenly through a sample, weighted to stand for all of it."""
    if len(sample.counts) <= TREE_ROWS:
        return Sample(sample.x, sample.counts, 0)
    rows = samples.random_rows(sample, TREE_ROWS, generator(new_stream("tree")))
    counts = np.full(TREE_ROWS, sample.counts.sum() / TREE_ROWS)
    return Sample(np.ascontiguousarray(sample.x[:, rows]), counts, 0)


class Descents:
    def __init__(self, problem: Problem, state: Packet) -> None:
        """`state` keeps the modes that each descent has `found`, and the moves it has `tried`."""
        self.problem, self.state, sample = problem, state, _sample_of(problem)
        self.ascent = Ascent(problem.blocks, problem.mixture, problem.sharing, sample)
        self.ascent.seconds, self.rows = state.setdefault("seconds", 0.0), _tree_rows(sample)
        self.found = [[Mode(**mode) for mode in own] for own in state.setdefault("found", [])]
        self.tried: list[list[list[bool]]] = state.setdefault("tried", [])
        self.local = LocalSearch(self.ascent, self._log_priors())

    def _log_priors(self) -> Floats:
        if not self.ascent.alike:
            return np.zeros(self.problem.components + 1)
        size = self.ascent.sample.counts.sum()
        logs = log_priors_by_clusters(self.problem, size)
        # A needless cluster takes very long to merge on all the rows, so on a part of them each
        # costs about what it would on all.
        return logs - 1.5 * np.log(self.problem.observations.size / size) * np.arange(len(logs))

    def _numbers(self) -> list[int]:
        """The numbers of clusters to cut into. Later descents stay near the first one's best."""
        rows = len(self.rows.counts)
        most = min(int(np.flatnonzero(np.isfinite(self.local.log_priors))[-1]), rows)
        if isinstance(self.problem.settings.model.components, int):
            return [most]
        numbers = [k for k in CUTS if k <= min(most, max(rows / 3, 2))]
        if not self.found:
            return numbers
        best = self._best(0).clusters
        return [k for k in numbers if best / 1.5 <= k <= 1.5 * best + 2] or numbers[-1:]

    def _best(self, descent: int) -> Mode:
        return max(self.found[descent], key=self.local.score)

    def _begin(self, cutter: Cutter) -> None:
        """Begin a descent at the best two of its cuts."""
        shared, cuts = self._best(0).shared if self.found else self.problem.sharing.shared, []
        for number in self._numbers():
            mixture, _, stats = self.problem.start_with(number)
            collect(mixture, self.rows, cutter(number), stats)
            cuts.append(self.ascent.settle(self.ascent.climb(stats, shared, 1), 4))
            shared = cuts[-1].shared if cuts[-1].mass > -math.inf else shared
        for lists in (self.found, self.tried, self.state["found"]):
            lists.append([])
        for mode in sorted(cuts, key=self.local.score)[-2:]:
            self._add(-1, self.local.settled(mode))

    def _add(self, descent: int, mode: Mode) -> None:
        known = self.found[descent]
        if not any(own.mass > mode.mass - 1 and self.local.same(mode, own) for own in known):
            known.append(mode)
            self.state["found"][descent].append(vars(mode))
            self.tried[descent].append([False, False])

    def _move(self, ranked: list[int]) -> bool:
        """Make a move in the best descent that has one, unless it has run into a better descent."""
        for rank, descent in enumerate(ranked):
            best, found = self._best(descent), self.found[descent]
            merged = any(self.local.same(best, self._best(other)) for other in ranked[:rank])
            if merged or best.mass == -math.inf:
                continue
            if move := self.local.next_move(found, self.tried[descent]):
                index, fewer = move
                self.tried[descent][index][fewer] = True
                for mode in self.local.neighbours(found[index], fewer):
                    self._add(descent, mode)
                return True
        return False

    @cached_property
    def _ways(self) -> list[Callable[[], Cutter]]:
        ways = cutters(self.rows.x[: self.ascent.features].T, generator(new_stream("cuts")))
        return ways[: 1 if self.problem.settings.model.components == 1 else None]

    def begin(self, descents: int) -> Iterator[float]:
        """Begin the first so many descents. One alone gives a rough answer quickly."""
        while len(self.found) < descents:
            self._begin(self._ways[len(self.found)]())
            self.state["seconds"] = self.ascent.seconds
            yield 0.3 * len(self.found) / len(self._ways)

    def advance(self) -> Iterator[float]:
        """Search to the end, yielding the fraction done wherever the state could be stored."""
        problem, ways = self.problem, self._ways
        yield from self.begin(len(ways))
        while True:
            ranked = sorted(range(len(ways)), key=lambda i: -self.local.score(self._best(i)))
            rows, (seconds, passes) = len(problem.data.distinct.counts), BUDGET
            sweep = problem.blocks.costs.sweep(self._best(ranked[0]).clusters, rows)
            done = self.ascent.seconds / max(seconds, passes * sweep)
            if done > 1 or not self._move(ranked):
                return
            self.state["seconds"] = self.ascent.seconds
            yield 0.3 + 0.7 * done

    def optima(self, most: int = 8) -> list[Mode]:
        """The distinct modes, best first. Their masses now count the prior on their number."""
        scored = [replace(mode, mass=self.local.score(mode)) for own in self.found for mode in own]
        return self.local.distinct(sorted(scored, key=lambda mode: -mode.mass), most)
