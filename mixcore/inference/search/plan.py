"""The one search for the posterior's modes, from which every chain starts.

It does not depend on the seed, so that chance does not decide which modes a fit is offered.
"""

import math
from collections.abc import Iterator
from functools import cached_property

import numpy as np
from scipy.special import betaln

from mixcore.inference.search.ascent import Ascent, with_empty
from mixcore.inference.search.cuts import Cutter, cutters
from mixcore.inference.search.local import LocalSearch
from mixcore.inference.search.mode import PLAINLY, Mode, distinct, mode_at
from mixcore.kernels import samples
from mixcore.kernels.conditionals import propose_state
from mixcore.kernels.em import climb, collect
from mixcore.kernels.mixture import Sample, evaluate
from mixcore.kernels.streams import generator, new_stream
from mixcore.model.priors.component_counts import ComponentCounts, log_prior_on_components
from mixcore.runtime.contract import Plan, Shard, Stage, task
from mixcore.runtime.packets import Packet
from mixcore.runtime.problem import Problem
from mixcore.spec.base import Floats
from mixcore.spec.errors import InputError
from mixcore.spec.model import ModelSpec

# The search makes no new move after this nominal time, or this many passes over all the rows.
_SECONDS, _PASSES = 1.0, 300
# Trees are grown on this many rows at most, since their cost grows as the square.
_TREE_ROWS = 600
_CUTS = (1, 2, 3, 4, 6, 8, 11, 15, 20, 28, 40)


def find_optima(problem: Problem) -> Plan[list[Mode]]:
    """The distinct modes that the search finds, best first, with only their occupied components."""
    return (yield from _searched(problem, whole=False))


def find_modes(problem: Problem) -> Plan[list[Mode]]:
    """The same for a given number of components, with all of them, and refined on all the data."""
    return (yield from _searched(problem, whole=True))


def _searched(problem: Problem, whole: bool) -> Plan[list[Mode]]:
    state = {"whole": whole, "starts": problem.starts}
    (output,) = yield Stage(
        "search", [Shard(search.__name__, state, {"search": "modes"})], (0.0, 0.05)
    )
    if not output["modes"]:
        raise InputError("model.prior", "gives these data no probability; put it on their scale")
    return [Mode(**mode) for mode in output["modes"]]


class Search:
    """One shard's search. Each way of cutting the rows begins a *descent* of local moves."""

    def __init__(self, problem: Problem, state: Packet) -> None:
        self.problem, self.state = problem, state
        self.sample = _sample_of(problem)
        self.ascent = Ascent(problem.blocks, problem.mixture, problem.sharing, self.sample)
        self.ascent.seconds = state.setdefault("seconds", 0.0)
        self.local = LocalSearch(self.ascent, self._log_priors())

    def _log_priors(self) -> Floats:
        if not self.ascent.alike:
            return np.zeros(self.problem.components + 1)
        size = self.sample.counts.sum()
        logs = log_priors_by_clusters(self.problem, size)
        # A needless cluster takes very long to merge on all the rows, so on a part of them each
        # costs about what it would on all.
        return logs - 1.5 * np.log(self.problem.observations.size / size) * np.arange(len(logs))

    @cached_property
    def _tree_sample(self) -> Sample:
        """Rows spread evenly through the sample, weighted to stand for all of it."""
        sample = self.sample
        if len(sample.counts) <= _TREE_ROWS:
            return Sample(sample.x, sample.counts, 0)
        rows = samples.random_rows(sample, _TREE_ROWS, generator(new_stream("tree")))
        counts = np.full(_TREE_ROWS, sample.counts.sum() / _TREE_ROWS)
        return Sample(np.ascontiguousarray(sample.x[:, rows]), counts, 0)

    def _best_cuts(self, cutter: Cutter, earlier: Mode | None) -> list[Mode]:
        """The best modes from cuts into more and more clusters, or about as many as `earlier` has."""
        local, sample, found = self.local, self._tree_sample, list[Mode]()
        most = min(int(np.flatnonzero(np.isfinite(local.log_priors))[-1]), len(sample.counts))
        numbers = [k for k in _CUTS if k <= min(most, max(len(sample.counts) / 3, 2))]
        if earlier:
            numbers = [
                k for k in numbers if earlier.clusters / 1.5 <= k <= 1.5 * earlier.clusters + 2
            ] or numbers[-1:]
        shared = earlier.shared if earlier else self.problem.sharing.shared
        for number in (
            [most] if isinstance(self.problem.settings.model.components, int) else numbers
        ):
            mixture, _, stats = self.problem.start_with(number)
            collect(mixture, sample, cutter(number), stats)
            found.append(self.ascent.settle(self.ascent.climb(stats, shared, 1), 4))
            shared = found[-1].shared if found[-1].mass > -math.inf else shared
        return [local.settled(mode) for mode in sorted(found, key=local.score)[-2:]]

    def steps(self) -> Iterator[float]:
        problem, state, local = self.problem, self.state, self.local
        features = len(self.sample.x) - 2 * bool(problem.blocks.noise)
        ways = cutters(self._tree_sample.x[:features].T, generator(new_stream("cuts")))
        ways = ways[: 1 if problem.settings.model.components == 1 else None]
        descents = state.setdefault("descents", [])
        while len(descents) < len(ways):
            first = [Mode(**mode) for descent in descents[:1] for mode in descent["found"]]
            found = self._best_cuts(
                ways[len(descents)](), max(first, key=local.score, default=None)
            )
            descents.append(
                {"found": [vars(mode) for mode in found], "tried": [[False, False] for _ in found]}
            )
            state["seconds"] = self.ascent.seconds
            yield 0.3 * len(descents) / len(ways)
        while True:
            lists = [[Mode(**mode) for mode in descent["found"]] for descent in descents]
            bests = [max(found, key=local.score) for found in lists]
            order = sorted(range(len(lists)), key=lambda i: -local.score(bests[i]))
            rows = len(problem.data.distinct.counts)
            budget = max(
                _SECONDS, _PASSES * problem.blocks.costs.sweep(bests[order[0]].clusters, rows)
            )
            moves = (
                (i, local.next_move(lists[i], descents[i]["tried"]))
                for rank, i in enumerate(order)
                if bests[i].mass > -math.inf
                and not any(local.same(bests[i], bests[other]) for other in order[:rank])
            )
            i, move = next(((i, move) for i, move in moves if move), (0, None))
            if move is None or self.ascent.seconds > budget:
                return
            descents[i]["tried"][move[0]][move[1]] = True
            for mode in local.neighbours(lists[i][move[0]], move[1]):
                if not any(
                    other.mass > mode.mass - 1 and local.same(mode, other) for other in lists[i]
                ):
                    lists[i].append(mode)
                    descents[i]["found"].append(vars(mode))
                    descents[i]["tried"].append([False, False])
            state["seconds"] = self.ascent.seconds
            yield 0.3 + 0.7 * min(self.ascent.seconds / budget, 1.0)

    def optima(self) -> list[Mode]:
        found = [
            Mode(**mode) for descent in self.state.pop("descents") for mode in descent["found"]
        ]
        for mode in found:
            mode.mass = self.local.score(mode)
        return self.local.distinct(sorted(found, key=lambda mode: -mode.mass), 8)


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
    distinct_rows = problem.data.distinct
    if len(distinct_rows.x) == 1 and not problem.inexact:
        return problem.data.coarse
    if problem.partitioned is distinct_rows and not distinct_rows.singles and problem.inexact:
        return distinct_rows
    return samples.for_search(distinct_rows, problem.least_values, generator(new_stream("part")))


@task
def search(problem: Problem, state: Packet) -> Iterator[float]:
    if starts := state["starts"]:
        modes = [_mode_near(problem, start) for start in starts]
    else:
        searcher = Search(problem, state)
        yield from searcher.steps()
        modes = searcher.optima()
    state["modes"] = [
        vars(mode) for mode in (_refined(problem, modes) if state["whole"] else modes)
    ]


def _mode_near(problem: Problem, start: Packet) -> Mode:
    stats = problem.new_stats()
    evaluate(problem.mixture, problem.data.coarse, start["state"], stats)
    return Mode(start["state"], stats, start["shared"], 0.0)


def _refined(problem: Problem, rough: list[Mode]) -> list[Mode]:
    """Climb on all the data from the modes that may matter, under the best one's prior."""
    full, modes = problem.data.surrogate, []
    steps = int(np.clip(_SECONDS / 10 / problem.pass_seconds(full), 10, _PASSES))
    for mode in rough:
        mixture, shared = problem.under(rough[0].shared)[0], rough[0].shared
        if mode.mass > rough[0].mass - 5 * PLAINLY:
            state, stats = problem.new_state(), with_empty(mode.stats, problem.components)
            height = climb(mixture, full, state, stats, steps, 1e-3)
            if full is not problem.data.distinct:
                height = climb(mixture, problem.data.distinct, state, stats, 1, 0.0)
            if math.isfinite(height):
                modes.append(mode_at(mixture, state, stats, shared, height))
    return distinct(problem.mixture, modes)


def dispersed_starts(
    problem: Problem, modes: list[Mode], chains: int, flatten: bool = True
) -> list[Packet]:
    """Return a `state` and its `shared` for each chain, taking the modes that matter in turn.

    With `flatten`, starts have twice the conditional spread, unless a component is small.
    """
    rivals, starts = [mode for mode in modes if mode.mass > modes[0].mass - PLAINLY], []
    for chain in range(chains):
        mode, state = rivals[chain % len(rivals)], problem.new_state()
        # A wider draw could move a component with few rows away from all of them.
        power = 0.25 if flatten and mode.stats[:, 0].min() >= 20 * problem.blocks.columns else 1.0
        mixture = problem.under(mode.shared)[0]
        propose_state(mixture, mode.stats, power, state, problem.stream("start", chain))
        starts.append({"state": state, "shared": mode.shared.copy()})
    return starts
