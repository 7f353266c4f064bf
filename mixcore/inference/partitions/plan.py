"""Split-merge chains for a finite mixture whose prior treats all components alike."""

from collections.abc import Iterator
from functools import cached_property

import numpy as np

from mixcore.inference.chains.plan import ChainSampler, sample_chains
from mixcore.inference.partitions.chain import Records
from mixcore.inference.partitions.moves import Mix
from mixcore.inference.partitions.rates import mix_for, mix_seconds
from mixcore.inference.partitions.runner import FiniteRunner
from mixcore.inference.run import Run
from mixcore.inference.search.pruning import pruned
from mixcore.inference.search.starts import seeded_labels
from mixcore.kernels import samples
from mixcore.kernels.conditionals import propose_state
from mixcore.kernels.em import collect
from mixcore.kernels.streams import generator
from mixcore.model.priors.component_counts import log_prior_on_components
from mixcore.runtime.contract import Plan, task
from mixcore.runtime.packets import Packet
from mixcore.runtime.problem import Problem
from mixcore.spec.methods import Auto
from mixcore.spec.model import ModelSpec
from mixcore.summaries.labellings import labellings

WARMUP = 200
# Chains that start from earlier draws warm up for this nominal time, within these iterations.
_BRIEF_WARMUP, _BRIEF_SECONDS = (4, 20), 0.1
# In warm-up the rates of the moves follow the number of clusters, once in so many iterations.
_WINDOW = 20
# A first warm-up searches for clusters on a subsample, with many splits. For `_FREE_SHARE` of the
# warm-up their number is free, since a chain that may overshoot finds better modes. The search ends
# at `_SEARCH_SHARE`: the first if the subsample is the whole table, and otherwise the second.
_FREE_SHARE, _SEARCH_SHARE = 0.5, (0.8, 0.9)
# The least and most splits in an iteration of the search, and its cost in sweeps of all the rows.
_SEARCH_SPLITS, _SEARCH_SWEEPS = (6.0, 48.0), 0.2
# The nominal time for pruning after the search, and the least and most EM steps in one trial.
_PRUNING_SECONDS, _PRUNING_STEPS = 0.1, (30, 300)
_MANY_CLUSTERS = 40
# Within a mode Gibbs steps mix best for their cost, so merge-splits get only this share of time.
_MERGE_SPLITS_SHARE = 0.25
# A chain that has tried fewer merge-splits than this may look converged in one mode of several.
# On a large table a merge-split costs several sweeps, so they get at most this nominal time.
_LEAST_MERGE_SPLITS, _MERGE_SPLITS_SECONDS = 1000, 0.25
# A run longer than this is slow in its allocations, and the shared parameters can move less often.
_LEAST_UPDATES = 2000
_NO_MOVES = Mix(0.0, 0.0, 0.0)


class SplitMergeSampler(ChainSampler):
    """Split-merge chains for a known number of components.

    A chain starts from a `state`, or from `at_start` clusters.
    """

    name = "split_merge"
    first_round = 2.0
    content_seconds = 0.15
    cure = "Raise target_ess to run longer, or fit fewer components."

    def __init__(self, problem: Problem) -> None:
        super().__init__(problem)
        self.log_prior = log_prior_on_components(problem.settings.model)
        self.most = len(self.log_prior) - 1

    @cached_property
    def runner(self) -> FiniteRunner:
        return FiniteRunner(self.problem, self.problem.partitioned, self.log_prior, "imputed")

    @cached_property
    def _search_runners(self) -> tuple[FiniteRunner, FiniteRunner]:
        """Two runners on a subsample: one with k free, and one under the model's prior on k."""
        problem, rng = self.problem, generator(self.problem.stream("part"))
        part = samples.for_search(problem.data.distinct, problem.least_values, rng)
        free = log_prior_on_components(ModelSpec())[: 2 * self.most + 10]
        # A needless cluster that outlives the subsample takes very long to merge on all the rows,
        # so here each costs about what it would on all of them.
        cost = 1.5 * np.log(problem.observations.size / part.counts.sum())
        own = self.log_prior - cost * np.arange(self.most + 1)
        return FiniteRunner(problem, part, free, "searched"), FiniteRunner(
            problem, part, own, "searched"
        )

    @property
    def _subsampled(self) -> bool:
        return bool(self._search_runners[0].sample.counts.sum() < self.problem.observations.size)

    def mix(self, clusters: int, iterations: int) -> Mix:
        """The rates of the moves, in a run that will then have made so many iterations."""
        blocks, sample = self.problem.blocks, self.problem.partitioned
        if self.most == 1:
            return _NO_MOVES
        sweeps, most = mix_for(blocks, sample, clusters)[:2]
        gibbs = self._seconds(clusters, Mix(sweeps, 0.0, 0.0))
        each = mix_seconds(blocks, sample, clusters, Mix(0.0, 0.25, 1.0))
        least = min(_LEAST_MERGE_SPLITS, _MERGE_SPLITS_SECONDS / each) / max(iterations, WARMUP / 4)
        merge_splits = min(max(_MERGE_SPLITS_SHARE * gibbs / each, least), most)
        return Mix(
            sweeps,
            merge_splits / 4,
            merge_splits,
            float(np.clip(_LEAST_UPDATES / iterations, 0.2, 1.0)),
        )

    def _seconds(self, clusters: int, mix: Mix) -> float:
        problem, sample = self.problem, self.problem.partitioned
        costs, counted = problem.blocks.costs, len(sample.counts) - sample.singles
        allocation = clusters * (costs.densities(2 * sample.singles) + costs.steps(8 * counted))
        allocation += clusters * costs.allocations(sample.singles)
        updates = costs.updates(clusters) + costs.imputations(sample.singles)
        updates += costs.likelihoods(12 * clusters * counted) * problem.inexact
        updates += costs.moves(sample.singles + clusters * counted)
        updates += mix.shared * problem.shared_seconds(clusters)
        return (
            allocation * (self.most > 1)
            + updates
            + mix_seconds(problem.blocks, sample, clusters, mix)
        )

    def iteration_seconds(self, chain: Packet) -> float:
        return self._seconds(
            chain["clusters"], self.mix(chain["clusters"], chain.get("iterations", 1))
        )

    def cold_starts(self, chains: int, clusters: int) -> list[Packet]:
        """Return starts with one cluster and with many in turn, so that a stuck chain shows."""
        many = max(clusters, min(len(self.problem.data.distinct.counts) // 4, _MANY_CLUSTERS))
        return [{"at_start": 1 if i % 2 else many, "clusters": clusters} for i in range(chains)]

    def _start(self, chain: Packet) -> None:
        """Cluster the rows as k-means++ would, and draw parameters given that."""
        sample, stream = self._search_runners[0].sample, chain["stream"]
        mixture, state, stats = self.problem.start_with(chain["at_start"])
        labels = seeded_labels(sample, len(state), True, generator(stream))
        collect(mixture, sample, labels, stats)
        propose_state(mixture, stats, 1.0, state, stream)
        chain["state"] = state

    def _search(self, clusters: int, free: bool) -> tuple[FiniteRunner, Mix]:
        runner = self._search_runners[not free]
        sweeps, splits = mix_for(self.problem.blocks, runner.sample, clusters)[:2]
        # The search is cheap beside the rest in a large table, so there it tries harder.
        each = mix_seconds(self.problem.blocks, runner.sample, clusters, Mix(0.0, 1.0, 0.0))
        affordable = _SEARCH_SWEEPS * self._seconds(clusters, _NO_MOVES) / each
        splits = max(splits, float(np.clip(affordable, *_SEARCH_SPLITS)))
        return runner, Mix(sweeps, splits, 0.0) if runner.unknown else Mix(
            sweeps, splits / 2, splits
        )

    def _prune(self, chain: Packet) -> None:
        """Drop needless components that the subsample left, if EM on the data is cheap enough."""
        problem, k, sample = self.problem, len(chain["state"]), self.problem.data.surrogate
        steps = _PRUNING_SECONDS * 3 / k**2 / problem.blocks.costs.sweep(k, len(sample.counts))
        if self._subsampled and self.runner.unknown and steps >= _PRUNING_STEPS[0]:
            mixture, _, stats = problem.start_with(k)
            mixture.hyper[:] = problem.under(chain["shared"])[0].hyper[0]
            steps = min(steps, _PRUNING_STEPS[1])
            chain["state"] = pruned(mixture, sample, chain["state"], stats, int(steps))

    def warm_up(self, chain: Packet) -> Iterator[None]:
        if "state" not in chain:
            self._start(chain)
        searches = "at_start" in chain and self.most > 1
        search_share = _SEARCH_SHARE[searches and self._subsampled]
        while chain["warmed"] < chain["warmup"]:
            window, clusters = chain["warmed"] // _WINDOW * _WINDOW, chain["clusters"]
            runner, mix, share = self.runner, self.mix(clusters, 1), window / chain["warmup"]
            if searches and share < search_share:
                runner, mix = self._search(clusters, share < _FREE_SHARE)
            elif searches and (window - _WINDOW) / chain["warmup"] < search_share:
                if chain["warmed"] == window:
                    self._prune(chain)
                # The search saw blurred values, and any split would beat parameters made for those.
                mix = _NO_MOVES if self.problem.inexact else mix
            count = min(min(window + _WINDOW, chain["warmup"]) - chain["warmed"], self.piece(chain))
            records = runner.run(chain, mix, 1, count)
            chain["warmed"] += count
            if chain["warmed"] % _WINDOW == 0:
                chain["clusters"] = min(int(records.clusters[-1]), self.most)
            yield

    def sample(self, chain: Packet, count: int, thin: int) -> Records:
        if not self.runner.unknown and len(chain["state"]) != self.most:
            # A very short warm-up may end before the chain has the right number of components.
            self.runner.run(chain, _NO_MOVES, 1, 1)
        return self.runner.run(chain, self.mix(chain["clusters"], chain["iterations"]), count, thin)

    def draw(self, chain: Packet, count: int, thin: int) -> Packet:
        records = self.sample(chain, count, thin)._asdict()
        names = ["states", "shared", "log_likelihood"]
        # Inexact counted rows leave statistics of the recorded values, which are not sufficient.
        complete = self.runner.sample.singles or not self.problem.inexact
        sufficient = complete and self.problem.blocks.sufficient
        return {name: records[name] for name in names + ["stats"] * bool(sufficient)}

    def describe(self, chain: Packet, records: Packet) -> Packet:
        return {"labellings": labellings(records["states"])}


@task
def split_merge(problem: Problem, state: Packet) -> Iterator[float]:
    return SplitMergeSampler(problem).advance(state)


def plan_split_merge(problem: Problem, method: Auto, cap_seconds: float) -> Plan[Run]:
    sampler, k, known = SplitMergeSampler(problem), problem.components, problem.starts
    if known:
        starts = [known[i % len(known)] | {"clusters": k} for i in range(method.chains)]
    else:
        starts = sampler.cold_starts(method.chains, k)
    warmup = method.warmup
    if warmup is None:
        affordable = _BRIEF_SECONDS / sampler.iteration_seconds(starts[0])
        warmup = int(np.clip(affordable, *_BRIEF_WARMUP)) if known else WARMUP
    sampled = yield from sample_chains(sampler, method, warmup, starts, cap_seconds)
    return sampled.run(method.model_copy(update={"warmup": warmup}))
