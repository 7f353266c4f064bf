"""Learning the transforms: the search is run on a few scales, and the heaviest mode decides.

A *trial* is the search under some `bends`, which has the c of asinh(x / c) for each column, or
infinity for none. Each clustering that it finds suggests the next bends. So does the table as one
cluster, since clusters that tile a skewed group look symmetric one by one.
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


def learn_transforms(problem: Problem) -> Plan[Problem]:
    """The problem with the transforms that its data clearly favour, if any."""
    shard = Shard(try_scales.__name__, {}, {"search": "transforms"})
    (best,) = yield Stage("search", [shard], (0.0, 0.05))
    bent = np.isfinite(best["bends"]).any()
    chosen = _on_scale(problem, problem.recorded, best["bends"]) if bent else problem.as_decided()
    chosen.optima = best["optima"]
    return chosen


def _on_scale(problem: Problem, rows: Observations, bends: Floats) -> Problem:
    settings, pairs = problem.settings, zip(rows.columns, bends.tolist(), strict=True)
    if transforms := {name: bend for name, bend in pairs if bend < np.inf}:
        model = with_transforms(settings.model, transforms, rows, can_serve_inexact(settings, rows))
        return Problem(rows, settings.model_copy(update={"model": model}))
    return problem if rows is problem.recorded else Problem(rows, settings)


def _trial_rows(observations: Observations) -> Observations:
    if observations.size <= _MOST_ROWS:
        return observations
    records, counts = observations.distinct_records
    offsets = np.random.default_rng(0).random(_MOST_ROWS)
    marks = (np.arange(_MOST_ROWS) + offsets) * counts.sum() / _MOST_ROWS
    rows, times = np.unique(np.searchsorted(np.cumsum(counts), marks), return_counts=True)
    return observations.with_records(records[rows], times.astype(float))


class _Trials:
    """`state` keeps the trials `done`, and those `waiting` with the mass that they `promise`."""

    def __init__(self, problem: Problem, state: Packet) -> None:
        self.problem, self.rows = problem, _trial_rows(problem.recorded)
        none = np.full(len(self.rows.columns), np.inf)
        self.plain = plain = _on_scale(problem, self.rows, none)
        self.values, self.counts = initial_imputation(plain.blocks, plain.observations)
        self.values = plain.blocks.schema.untransform(self.values)
        self.clear = _CLEAR_GAIN + _GAIN_A_ROW * float(self.counts.sum())
        if not state:
            bends, gain = suggested_bends(plain.blocks, self.values, self.counts[None], none)
            firsts = [none, bends] if gain > self.clear else [none]
            state |= {"done": [], "waiting": [{"bends": own, "promise": np.inf} for own in firsts]}
        self.done, self.waiting = state["done"], state["waiting"]

    def advance(self) -> Iterator[float]:
        while self.waiting and (begun := len(self.done)) < _MOST_TRIALS:
            trial = self.waiting[0]
            try:
                tried = _on_scale(self.problem, self.rows, trial["bends"]) if begun else self.plain
            except InputError:
                # A part of the rows may suggest no prior, as when it misses a column's rare values.
                return
            descents = Descents(tried, trial.setdefault("search", {}))
            yield from ((begun + share) / _MOST_TRIALS for share in descents.advance())
            self._finish(tried, descents)

    def _finish(self, tried: Problem, descents: Descents) -> None:
        """Record the first waiting trial, and keep those waiting that promise clearly more."""
        bends, optima, mass = self.waiting.pop(0)["bends"], descents.optima(), -np.inf
        if optima:
            mass = optima[0].mass + tried.log_constant
            members = chances(tried.blocks, optima[0].state[None], self.values)[0] * self.counts
            members = members[members.sum(axis=1) >= 0.5]
            better, gain = suggested_bends(self.plain.blocks, self.values, members, bends)
            self.waiting.append({"bends": better, "promise": mass + gain})
        self.done.append({"bends": bends, "mass": mass, "optima": [vars(mode) for mode in optima]})
        needed = max(trial["mass"] for trial in self.done) + self.clear
        self.waiting[:] = [
            trial
            for trial in sorted(self.waiting, key=lambda trial: -trial["promise"])
            if trial["promise"] > needed
            and not any(np.array_equal(trial["bends"], own["bends"]) for own in self.done)
        ]

    def best(self) -> Packet:
        """The best trial, with its optima only if they are those of all the rows."""
        best = max(self.done, key=lambda trial: trial["mass"])
        best = best if best["mass"] > self.done[0]["mass"] + self.clear else self.done[0]
        whole = self.rows is self.problem.recorded
        return {"bends": best["bends"], "optima": best["optima"] if whole else []}


@task
def try_scales(problem: Problem, state: Packet) -> Iterator[float]:
    trials = _Trials(problem, state)
    yield from trials.advance()
    state.clear()
    state |= trials.best()
