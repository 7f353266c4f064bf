"""The plan of the `gibbs` method: find the modes, and run Gibbs chains from around them."""

from collections.abc import Iterator

import numpy as np

from mixcore.inference.chains.plan import ChainSampler, own_sample, sample_chains
from mixcore.inference.chains.stopping import CAP_SECONDS
from mixcore.inference.gibbs.sweep import new_allocation, run_gibbs
from mixcore.inference.run import Run
from mixcore.inference.search.mode import Mode
from mixcore.inference.search.plan import dispersed_starts, find_modes
from mixcore.runtime.contract import Plan, task
from mixcore.runtime.packets import Packet
from mixcore.runtime.problem import Problem
from mixcore.spec.methods import Auto, Gibbs
from mixcore.summaries.labellings import labellings

_WARMUP = 500


class GibbsSampler(ChainSampler):
    name = "gibbs"
    first_round = 4.0

    def iteration_seconds(self, chain: Packet) -> float:
        problem, sample = self.problem, self.problem.data.allocatable
        multinomials = (len(sample.counts) - sample.singles) * problem.components
        costs, rows = problem.blocks.costs, len(sample.counts)
        sweep = costs._replace(hidden=0.0).sweep(problem.components, rows) + costs.imputations(rows)
        sweep += costs.allocations(problem.components * rows) + costs.moves(rows)
        return sweep + 1e-7 * multinomials + problem.shared_seconds()

    def draw(self, chain: Packet, count: int, thin: int) -> Packet:
        problem, (mixture, sharing) = self.problem, self.problem.under(chain["shared"])
        records = {
            "states": problem.new_state(count),
            "stats": problem.new_stats(count),
            "shared": np.empty((count, len(sharing.shared))),
            "log_likelihood": np.empty(count),
        }
        sample = own_sample(problem.data.allocatable, chain)
        scratch = new_allocation(problem.blocks, sample, problem.components)
        run_gibbs(
            mixture, sharing, sample, chain["state"], scratch, chain["stream"], thin,
            *records.values(),
        )  # fmt: skip
        if not problem.blocks.sufficient:
            del records["stats"]
        return records

    def describe(self, chain: Packet, records: Packet) -> Packet:
        return {"labellings": labellings(records["states"])}


@task
def gibbs(problem: Problem, state: Packet) -> Iterator[float]:
    return GibbsSampler(problem).advance(state)


def plan_gibbs(problem: Problem, method: Gibbs) -> Plan[Run]:
    modes = yield from find_modes(problem)
    return (yield from gibbs_from(problem, method, modes, CAP_SECONDS))


def gibbs_from(
    problem: Problem, method: Gibbs | Auto, modes: list[Mode], cap_seconds: float
) -> Plan[Run]:
    warmup = _WARMUP if method.warmup is None else method.warmup
    starts = dispersed_starts(problem, modes, method.chains)
    sampled = yield from sample_chains(GibbsSampler(problem), method, warmup, starts, cap_seconds)
    return sampled.run(method.model_copy(update={"warmup": warmup}))
