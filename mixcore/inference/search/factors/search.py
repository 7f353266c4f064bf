"""The search over clusterings, numbers of factors, and shared or separate loadings.

It climbs a ladder of cuts of each tree with both kinds of loadings, and then merges and splits the
clusters of the best fit. A fit that may be the best adds or drops factors while that pays.
"""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import cache, cached_property, partial
from itertools import zip_longest

import numpy as np

from mixcore.inference.search.cuts import CUTS, Cutter
from mixcore.inference.search.factors import proposals
from mixcore.inference.search.factors.analysers import Analysers, Fitter
from mixcore.inference.search.mode import PLAINLY
from mixcore.runtime.packets import Packet
from mixcore.spec.base import Floats

# A ladder ends after this many cuts in a row that are no better than an earlier one.
_MISSES = 2
# A kind of loadings is given up while it is behind the other by this much for each row.
_HOPELESS = 2.0
# Where another model leads, the search seldom gains this much a row after its first phase, and ever
# less after later ones.
_FAR_BEHIND = 0.5
# A new clustering may have this many more factors than the last.
_MORE_FACTORS = 6
# A factor must gain this much. One that loads on no column costs the bound nothing.
_LEAST_GAIN = 2.0
# The merges, and the splits, that are tried from each fit: more on a table of fewer values.
_MOVES, _MOVED_VALUES = (3, 10), 1_000_000
# The most steps of EM after a cut, and for a fit that may be the best.
_ROUGH_STEPS, _FINE_STEPS = 4, 40
# No new move is made after this nominal time, and this much more for each value.
_SECONDS, _SECONDS_A_VALUE = 1.0, 2e-5


def _score(fit: Analysers) -> float:
    return fit.mass - _LEAST_GAIN * fit.factors


class FactorSearch:
    """`state` keeps the `best` fit of each kind of loadings, and how far the search has come."""

    def __init__(self, fitter: Fitter, factors: range, kinds: list[bool], state: Packet) -> None:
        """`factors` has the numbers that are allowed, and `kinds` the values of `separate`."""
        self.fitter, self.factors, self.kinds, self.state = fitter, factors, kinds, state
        fitter.seconds = state.setdefault("seconds", 0.0)
        self.best = {own["separate"]: Analysers.from_packet(own) for own in state.get("best", [])}
        self.most = int(np.flatnonzero(np.isfinite(fitter.log_priors))[-1])

    def _keep(self, fit: Analysers) -> None:
        self.best[fit.separate] = fit
        # With one cluster the kinds are the same model, and neither may lead by climbing further.
        for kind in self.kinds if len(fit.members) == 1 else []:
            if kind not in self.best or _score(fit) > _score(self.best[kind]):
                self.best[kind] = replace(fit, separate=kind)
        self.state["best"] = [own.to_packet() for own in self.best.values()]

    def _tried(
        self, members: Floats, separate: bool, near: Analysers | None, steps: int
    ) -> Analysers:
        """Fit a clustering, and keep it if it is the best of its kind."""
        fitter, rival = self.fitter, self.best[separate].mass if separate in self.best else -np.inf
        factors = self.factors[: (near.factors + _MORE_FACTORS if near else len(self.factors)) + 1]
        fit = fitter.climbed(
            fitter.begun(members, separate, factors, near), steps, max(rival, self._hopeless)
        )
        if (
            separate not in self.best
            or _score(fit) > _score(self.best[separate]) + fitter.tolerance
        ):
            self._keep(fit)
        return fit

    def _settled(self, fit: Analysers) -> Analysers:
        """Climb to the top, and drop factors or else add them while that gains."""
        fitter, fit = self.fitter, self.fitter.climbed(fit, _FINE_STEPS)
        for step in (-1, 1):
            first = fit
            while (q := fit.factors + step) in self.factors:
                needed = fit.mass + step * _LEAST_GAIN
                other = (
                    fitter.without_weakest(fit)
                    if step < 0
                    else fitter.begun(fit.members, fit.separate, range(q, q + 1), fit)
                )
                other = fitter.climbed(other, _FINE_STEPS // 4, needed, hold=True)
                if not other.mass > needed:
                    break
                fit = other
            if fit is not first:
                return fitter.climbed(fit, _FINE_STEPS)
        return fit

    @property
    def _hopeless(self) -> float:
        """The mass below which a kind of loadings is given up."""
        top = max((fit.mass for fit in self.best.values()), default=-np.inf)
        return float(top - _HOPELESS * self.fitter.counts.sum())

    @property
    def _hopeful(self) -> list[bool]:
        """The kinds of loadings that are not given up, the best first."""
        ranked = sorted(self.best.values(), key=lambda fit: (-fit.mass, fit.separate))
        return [fit.separate for fit in ranked if fit.mass >= self._hopeless] or self.kinds

    @cached_property
    def _cutters(self) -> list[Callable[[], Cutter]]:
        return proposals.cutters(self.fitter)

    def _rungs(self, tree: int) -> list[int]:
        """The numbers of clusters to cut into. A later tree begins near the best so far."""
        most = min(self.most, max(len(self.fitter.counts) // 3, 1))
        numbers = sorted({min(k, most) for k in CUTS})
        if not tree:
            return numbers
        return [k for k in numbers[1:] if k >= len(self.winner.members) / 1.5]

    def _climb_ladder(self, tree: int, ladder: Packet) -> Iterator[None]:
        counts, cutter = self.fitter.counts, cache(lambda: self._cutters[tree]())
        if not ladder:
            ladder.update(rungs=self._rungs(tree), misses=0, top=-np.inf)
        while ladder["rungs"] and ladder["misses"] < _MISSES:
            k = ladder["rungs"].pop(0)
            labels = cutter()(k) if k > 1 else np.zeros(len(counts))
            members = (labels == np.unique(labels)[:, None]) * counts
            top = max(
                self._tried(members, own, self.best.get(own), _ROUGH_STEPS).mass
                for own in self._hopeful[: 1 if k == 1 else None]
            )
            # One cluster is left out of the count, since its factors may stand in for several.
            if k > 1:
                ladder["misses"] = (ladder["misses"] + 1) * (
                    top <= ladder["top"] + self.fitter.tolerance
                )
                ladder["top"] = max(top, ladder["top"])
            yield

    def _try_hint(self, _: Packet) -> Iterator[None]:
        """Fit the clusters that another search found in the same rows, if there are any."""
        members = self.state.pop("hint", np.empty((0, 0)))
        if members.shape[1] == len(self.fitter.counts) and np.allclose(
            members.sum(axis=0), self.fitter.counts
        ):
            for kind in self.kinds:
                self._tried(members, kind, self.best.get(kind), _FINE_STEPS)
            yield

    def _split_whole(self, whole: Packet) -> Iterator[None]:
        """Split the table as one cluster, whose factors may stand for groups that no tree finds."""
        if not whole and self.most > 1 and (kind := self.kinds[0]) in self._hopeful:
            one = self.fitter.begun(self.fitter.counts[None], kind, self.factors, None)
            for members in proposals.splits(self.fitter, one):
                self._tried(members, kind, one, _FINE_STEPS)
            whole["done"] = True
            yield

    def _moves(self, fit: Analysers) -> list[tuple[Floats, bool]]:
        """Splits and merges by turns, and then the same clusters with the other loadings."""
        fitter, seconds = self.fitter, self.fitter.seconds
        count = int(np.clip(_MOVED_VALUES / fitter.rows.size, *_MOVES))
        merges = proposals.merges(fitter, fit)[:count]
        splits = proposals.splits(fitter, fit)[:count] if len(fit.members) < self.most else []
        # They are listed again after every checkpoint, which must not change what is spent.
        fitter.seconds = seconds
        turns = [own for pair in zip_longest(splits, merges) for own in pair if own is not None]
        others = [(fit.members, kind) for kind in self.kinds if kind != fit.separate]
        return [(own, fit.separate) for own in turns] + others

    def _descend(self, descent: Packet) -> Iterator[None]:
        """Make moves from the best fit of the best kind that has had none, until none gains."""
        if not descent:
            descended = self.state.setdefault("descended", [])
            if not (waiting := [kind for kind in self._hopeful if kind not in descended]):
                return
            descended.append(waiting[0])
            descent.update(kind=waiting[0], tried=0, settled=False)
        budget = _SECONDS + _SECONDS_A_VALUE * self.fitter.rows.size
        kind = descent["kind"]
        moves = None
        while not descent["settled"] or self.fitter.seconds < budget:
            start = self.best[kind]
            if not descent["settled"]:
                self._keep(self._settled(start))
                descent.update(settled=True, tried=0)
                moves = None
            elif descent["tried"] < len(moves := self._moves(start) if moves is None else moves):
                self._tried(*moves[descent["tried"]], start, _FINE_STEPS)
                descent.update(tried=descent["tried"] + 1, settled=self.best[kind] is start)
            else:
                return
            yield

    def advance(self, rival: float = -np.inf) -> Iterator[float]:
        """Search to the end, yielding the fraction done wherever the state could be stored.

        It ends early if it stays far behind a `rival` mass.
        """
        first, *later = (partial(self._climb_ladder, tree) for tree in range(3))
        phases: list[Callable[[Packet], Iterator[None]]] = [
            first,
            self._split_whole,
            *later,
            self._try_hint,
        ]
        phases, state = [*phases, self._descend, self._descend], self.state
        while (index := state.setdefault("phase", 0)) < len(phases):
            for _ in phases[index](state.setdefault("within", {})):
                state["seconds"] = self.fitter.seconds
                yield index / len(phases)
            hope = PLAINLY + _FAR_BEHIND * self.fitter.counts.sum() / (1 + index) ** 2
            behind = self.winner.mass + hope < rival
            state.update(phase=len(phases) if behind else index + 1, within={})

    @property
    def winner(self) -> Analysers:
        """The best fit. Shared loadings mix better, so they win unless plainly worse."""
        return max(self.best.values(), key=lambda fit: _score(fit) - PLAINLY * fit.separate)
