"""The pilot run from which the adaptive proposal is made.

`auto` finds the modes and weighs them, tempering if it must. Short Gibbs chains from its draws
then fill a pool of states, each with the counts of an allocation drawn given it.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from mixcore.inference.auto.plan import plan_auto
from mixcore.inference.gibbs.plan import GibbsSampler
from mixcore.inference.importance.proposals import Pilots
from mixcore.inference.importance.strata import Region, counts_of
from mixcore.inference.run import Run
from mixcore.kernels.conditionals import propose_state
from mixcore.kernels.mixture import evaluate
from mixcore.kernels.streams import generator
from mixcore.runtime.contract import Plan, Shard, Stage, squeezed, task
from mixcore.runtime.packets import Packet
from mixcore.runtime.problem import Problem
from mixcore.runtime.sharding import deal
from mixcore.spec.base import Array, Floats, Ints
from mixcore.spec.methods import Auto
from mixcore.summaries.density import thinned
from mixcore.summaries.relabel import permuted

_PILOT = Auto(target_ess=300)
_PILOT_SECONDS = 30.0
_POOL_STATES = 8192
_POOL_FLOATS = 1_000_000
_POOL_SECONDS = 0.5
_CHAINS = 256
_MOST_THIN = 8
_WIDE_POWER = 0.3
# The proposal's shares of posterior draws and, as a defence, of wider draws and of states that
# ignore the data.
_SHARES = (0.94, 0.05, 0.01)
_FLAT_STATES = 8


@dataclass
class Pool:
    problem: Problem
    states: Floats
    log_likelihoods: Floats
    counts: Ints
    """Each state's cluster sizes. Under an exchangeable prior, components are sorted by them."""
    wide: Array

    def aimed_at(self, region: Region, singletons: Array, count: int) -> Pilots:
        """About `count` states whose allocations fall in or near a stratum, and a few wide ones."""
        distance = region.distance(self.counts) - region.holds(self.counts, singletons)
        nearest = np.argsort(distance, kind="stable")
        usual = nearest[~self.wide[nearest]][:count]
        wide = nearest[self.wide[nearest]][: count // 8 + 1]
        flat, log_likelihood = self._flat(region)
        sizes = [len(usual), len(wide), len(flat)]
        kinds = np.repeat(np.arange(len(sizes)), sizes)
        chosen = np.r_[usual, wide]
        return Pilots(
            np.concatenate([self.states[chosen], flat]),
            np.divide(_SHARES, sizes)[kinds],
            np.r_[self.log_likelihoods[chosen], np.full(len(flat), log_likelihood)],
            kinds,
        )

    def _flat(self, region: Region) -> tuple[Floats, float]:
        """Return states of identical components, which allow every allocation, and their log
        likelihood.
        """
        problem = self.problem
        if region.cell:
            weights = np.array([region.lower]) + 1e-3
        else:
            rng = generator(problem.stream("flat"))
            weights = rng.exponential(size=(_FLAT_STATES, problem.components))
        flat = problem.new_state(len(weights))
        flat[..., 0] = np.log(weights / weights.sum(axis=1, keepdims=True))
        return flat, evaluate(problem.mixture, problem.data.distinct, flat[0], np.empty((0, 0)))


def run_pilot(problem: Problem) -> Plan[Run]:
    return squeezed(plan_auto(problem, _PILOT, _PILOT_SECONDS), 0.0, 0.15)


def fill_pool(pilot: Run, effort: int, progress: tuple[float, float]) -> Plan[Pool]:
    """Return a pool of states from short Gibbs chains. `effort` multiplies its size and cost."""
    problem = pilot.problem
    most = max(min(effort * _POOL_STATES, _POOL_FLOATS // problem.new_state().size), 128)
    starts = thinned(pilot.states, min(effort * _CHAINS, most // 2))
    seconds = GibbsSampler(problem).iteration_seconds({})
    sweeps = max(int(effort * _POOL_SECONDS / seconds / len(starts)), 4)
    length = min(most // len(starts), sweeps)
    thin = min(sweeps // length, _MOST_THIN)
    shards = [
        Shard(
            extend_pilot.__name__,
            {
                "first": int(own[0]),
                "starts": starts[own],
                "length": length,
                "thin": thin,
                "records": [],
            },
            {"chains": [int(own[0]), int(own[-1])]},
        )
        for own in deal(np.full(len(starts), seconds * length * thin), problem.settings.shards)
    ]
    outputs = yield Stage("pilot", shards, progress)
    # In a random order, so that any first few states are a fair sample.
    order = generator(problem.stream("pool")).permutation(len(starts) * (length + 1))
    states, log_likelihoods, counts = (
        np.concatenate([output[name] for output in outputs])[order]
        for name in ("states", "log_likelihood", "counts")
    )
    if problem.mixture.exchangeable:
        states, counts = permuted(states, np.argsort(counts, kind="stable")), np.sort(counts)
    wide = order % (length + 1) == length
    return Pool(problem, states, log_likelihoods, counts, wide)


@task
def extend_pilot(problem: Problem, state: Packet) -> Iterator[float]:
    """Run a shard's Gibbs chains, each for `length` states and then one from a wider law."""
    sampler, records, starts = GibbsSampler(problem), state["records"], state["starts"]
    while (done := len(records)) < len(starts):
        stream = problem.stream("pilot", state["first"] + done)
        chain = {"state": starts[done].copy(), "stream": stream, "shared": problem.sharing.shared}
        usual = sampler.draw(chain, state["length"], state["thin"])
        propose_state(problem.mixture, usual["stats"][-1], _WIDE_POWER, chain["state"], stream)
        record = sampler.join([usual, sampler.draw(chain, 1, 1)])
        record["counts"] = counts_of(record.pop("stats"), False)
        records.append(record)
        yield len(records) / len(starts)
    state.update(sampler.join(state.pop("records")))
