"""Learning the transforms: the search is run on a few scales, and the heaviest mode decides.

A *trial* is the search under some `bends`, which has the c of asinh(x / c) for each column, or
infinity for none. Each clustering that it finds suggests the next bends. So does the table as one
cluster, since clusters that tile a skewed group look symmetric one by one. Trials are rough, and
only the best is searched to the end, with the plain one if that is close.
"""

from collections.abc import Iterator

import numpy as np

from mixcore.data.observations import Observations
from mixcore.inference.defaults.initial_imputation import initial_imputation
from mixcore.inference.defaults.model import with_transforms
from mixcore.inference.methods import can_serve_inexact
from mixcore.inference.search.bends import suggested_bends
from mixcore.inference.search.descents import Descents
from mixcore.runtime.contract import Plan, Shard, Stage, task
from mixcore.runtime.packets import Packet
from mixcore.runtime.problem import Problem
from mixcore.spec.base import Floats
from mixcore.spec.errors import InputError
from mixcore.summaries.membership import chances

# Scales are tried on this many rows at most. More would show a slighter skew, and take longer.
_MOST_ROWS = 1500
# A clear gain in log evidence is this much, and this much more for each row.
_CLEAR_GAIN, _GAIN_A_ROW = 10.0, 0.01
_MOST_TRIALS = 4
# A rough trial that leads by this many clear gains cannot be caught by searching on.
_FAR = 6.0


def clear_gain(rows: float) -> float:
    return _CLEAR_GAIN + _GAIN_A_ROW * float(rows)


def learn_transforms(problem: Problem) -> Plan[Problem]:
    """The problem with the transforms that its data clearly favour, if any.

    Those of a factor block are left for the search that finds its factors.
    """
    if not problem.settings.model.learn_transforms or problem.blocks.factor:
        return problem
    shard = Shard(try_scales.__name__, {}, {"search": "transforms"})
    (best,) = yield Stage("search", [shard], (0.0, 0.05))
    bent = np.isfinite(best["bends"]).any()
    chosen = (
        on_scale(problem, problem.recorded, best["bends"])
        if bent
        else problem.as_decided("learn_transforms")
    )
    chosen.optima = best["optima"]
    return chosen


def on_scale(problem: Problem, rows: Observations, bends: Floats) -> Problem:
    settings, pairs = problem.settings, zip(rows.columns, bends.tolist(), strict=True)
    if transforms := {name: bend for name, bend in pairs if bend < np.inf}:
        model = with_transforms(settings.model, transforms, rows, can_serve_inexact(settings, rows))
        return Problem(rows, settings.model_copy(update={"model": model}))
    return problem if rows is problem.recorded else Problem(rows, settings)


def trial_rows(problem: Problem) -> Observations:
    """All that were recorded if they are few, or else some of those on no point component."""
    if problem.recorded.size <= _MOST_ROWS:
        return problem.recorded
    (records, counts), size = (
        problem.observations.distinct_records,
        min(problem.observations.size, _MOST_ROWS),
    )
    marks = (np.arange(size) + np.random.default_rng(0).random(size)) * counts.sum() / size
    rows, times = np.unique(np.searchsorted(np.cumsum(counts), marks), return_counts=True)
    return problem.observations.with_records(records[rows], times.astype(float))


class _Trials:
    """`state` keeps the trials `begun`, and those `waiting` with the mass that they `promise`."""

    def __init__(self, problem: Problem, state: Packet) -> None:
        self.problem, self.rows = problem, trial_rows(problem)
        self.whole = self.rows is problem.recorded
        none = np.full(len(self.rows.columns), np.inf)
        self.plain = plain = on_scale(problem, self.rows, none)
        self._descents: dict[bytes, Descents] = {}
        self.values, self.counts = initial_imputation(plain.blocks, plain.observations)
        self.values = plain.blocks.schema.untransform(self.values)
        self.clear = clear_gain(self.counts.sum())
        if not state:
            bends, gain = suggested_bends(plain.blocks, self.values, self.counts[None], none)
            firsts = [none, bends] if gain > self.clear else [none]
            state |= {"begun": [], "waiting": [{"bends": own, "promise": np.inf} for own in firsts]}
        self.begun, self.waiting = state["begun"], state["waiting"]

    def _search(self, trial: Packet) -> Descents:
        if (key := trial["bends"].tobytes()) not in self._descents:
            bent = np.isfinite(trial["bends"]).any()
            tried = on_scale(self.problem, self.rows, trial["bends"]) if bent else self.plain
            self._descents[key] = Descents(tried, trial.setdefault("search", {}))
        return self._descents[key]

    def _mass(self, trial: Packet) -> float:
        """The log mass of a trial's best mode so far, in the data's units."""
        search = self._search(trial)
        best = search.optima(1)
        return best[0].mass + search.problem.log_constant if best else -np.inf

    def screen(self) -> Iterator[float]:
        while self.waiting and len(self.begun) < _MOST_TRIALS:
            try:
                search = self._search(self.waiting[0])
            except InputError:
                # A part of the rows may suggest no prior, as when it misses a column's rare values.
                self.waiting.clear()
                return
            yield from (len(self.begun) / _MOST_TRIALS for _ in search.begin(1))
            trial = self.waiting.pop(0)
            self.begun.append(trial | {"rough": self._mass(trial)})
            self._suggest(self.begun[-1])

    def _members(self, trial: Packet) -> Floats:
        """(cluster, row): each row's weight in the clusters of a trial's best mode."""
        search = self._search(trial)
        state = search.optima(1)[0].state
        members = chances(search.problem.blocks, state[None], self.values)[0] * self.counts
        return members[members.sum(axis=1) >= 0.5]

    def _suggest(self, trial: Packet) -> None:
        """Add the bends that a trial suggests, and keep those waiting that promise clearly more."""
        if trial["rough"] > -np.inf:
            members = self._members(trial)
            bends, gain = suggested_bends(self.plain.blocks, self.values, members, trial["bends"])
            self.waiting.append({"bends": bends, "promise": trial["rough"] + gain})
        needed = max(own["rough"] for own in self.begun) + self.clear
        self.waiting[:] = [
            own
            for own in sorted(self.waiting, key=lambda own: -own["promise"])
            if own["promise"] > needed
            and not any(np.array_equal(own["bends"], other["bends"]) for other in self.begun)
        ]

    def _finalists(self) -> list[Packet]:
        """The plain trial and then the best other, unless one leads by far."""
        plain, *others = self.begun
        bent = max(others, key=lambda trial: trial["rough"], default={"rough": -np.inf})
        if not bent["rough"] > plain["rough"] - self.clear:
            return [plain]
        return [bent] if bent["rough"] > plain["rough"] + _FAR * self.clear else [plain, bent]

    def finish(self) -> Iterator[float]:
        """Search to the end wherever that may change the choice, or the fit can use the modes."""
        finalists = self._finalists()
        for index, trial in enumerate(finalists if self.whole or len(finalists) > 1 else []):
            yield from ((index + done) / len(finalists) for done in self._search(trial).advance())

    def _clearly_better(self, trial: Packet) -> bool:
        """Whether a trial beats the plain one, both by its mass and within its own clusters.

        The second keeps a luckier search, or a kinder default prior, from deciding.
        """
        plain = self.begun[0]
        if not self._mass(trial) > self._mass(plain) + self.clear:
            return False
        members = self._members(trial)
        _, gain = suggested_bends(self.plain.blocks, self.values, members, plain["bends"])
        return gain > self.clear

    def best(self) -> Packet:
        """The best `bends`, with their `optima` if a whole search of all the rows gave them."""
        finalists = self._finalists()
        best = finalists[-1] if self._clearly_better(finalists[-1]) else self.begun[0]
        finished = self.whole and any(best is trial for trial in finalists)
        optima = self._search(best).optima() if finished else []
        return {"bends": best["bends"], "optima": [vars(mode) for mode in optima]}


@task
def try_scales(problem: Problem, state: Packet) -> Iterator[float]:
    trials = _Trials(problem, state)
    yield from (done / 2 for done in trials.screen())
    yield from (0.5 + done / 2 for done in trials.finish())
    best = trials.best()
    state.clear()
    state |= best
