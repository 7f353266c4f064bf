"""Choosing the strata, their proposals and their shares of the draws, by trying them out."""

from dataclasses import dataclass

import numpy as np

from mixcore.inference.importance.batches import (
    Design,
    draw_strata,
    joined,
    table_seconds,
    weighing_seconds,
)
from mixcore.inference.importance.pilot_chains import fill_pool
from mixcore.inference.importance.strata import (
    MOST_STRATA,
    Region,
    allot,
    cell_keys,
    counts_of,
    stratify,
    whole,
)
from mixcore.inference.importance.weight_checks import log_moments
from mixcore.inference.importance.weights import REPLICATES, log_sum, systematic
from mixcore.inference.run import Run
from mixcore.runtime.contract import Plan, Stage
from mixcore.runtime.packets import Packet
from mixcore.runtime.problem import Problem
from mixcore.spec.base import Array, Floats, Ints
from mixcore.spec.methods import Importance

_TARGET_SE = 0.005
_LEAST_DRAWS, _USUAL_DRAWS, _MOST_DRAWS = 2048, 8192, 1_048_576
_DRAW_SECONDS = 10.0
_PILOT_DRAWS = 1024
_PILOT_SECONDS = 1.0
_LEAST_PILOT = 64
# Past this relative variance, more pilot states buy more than more draws, and lighten the tail.
_UNEVEN = 0.4
_GREATER_EFFORT = 8
_STATES = 2048
_WEIGH_SECONDS = 2.5e-4
_MISS_SECONDS = 5e-5
_SINGLETON_STATES = 1024
_FEW_STATES = 256
_TABLES_SECONDS = 0.2


@dataclass
class PilotSample:
    designs: list[Design]
    singletons: Array
    likely: Ints
    """The counts of some draws of equal weight."""
    batches: list[Packet]
    masses: Floats
    spreads: Floats
    """Each stratum's standard deviation for one draw, over the evidence."""
    unevenness: float
    """The weights' relative variance within a stratum, averaged by mass."""

    def default_draws(self) -> int:
        costs = [design.draw_seconds for design in self.designs]
        affordable = _DRAW_SECONDS / np.average(costs, weights=self.masses + self.spreads)
        needed = np.clip((self.spreads.sum() / _TARGET_SE) ** 2, _USUAL_DRAWS, _MOST_DRAWS)
        least = max(_LEAST_DRAWS, 4 * REPLICATES * len(costs))
        return int(max(min(needed, affordable), least)) // REPLICATES * REPLICATES

    def log_cap(self, draws: int) -> float:
        """Return the log of a cap on weights: their mean times the root of the number of draws.

        This is truncated importance sampling (Ionides, 2008): one huge weight cannot spoil a run,
        and the bias falls as the error does.
        """
        log_evidence = log_sum(log_moments(self.batches)[0])
        return log_evidence + float(np.log(REPLICATES / np.sqrt(draws)))

    def allotted(self, draws: int) -> Ints:
        """Each stratum's draws in one replicate."""
        return allot(-(-draws // REPLICATES), self.masses, self.spreads)


def pilot_adaptive(pilot: Run, method: Importance) -> Plan[PilotSample]:
    pilot_sample = yield from _pilot_from_pool(pilot, method, 1, 0.15)
    if pilot_sample.unevenness > _UNEVEN:
        pilot_sample = yield from _pilot_from_pool(pilot, method, _GREATER_EFFORT, 0.21)
    return pilot_sample


def _pilot_from_pool(
    pilot: Run, method: Importance, effort: int, start: float
) -> Plan[PilotSample]:
    problem = pilot.problem
    pool = yield from fill_pool(pilot, effort, (start, start + 0.04))
    likely = pool.counts[~pool.wide]
    regions = _regions(problem, method, likely)
    singletons, designs = cell_keys(regions), []
    for region in regions:
        count = effort * min(_STATES, _WEIGH_SECONDS / weighing_seconds(problem, not region.tabled))
        if region.tabled:
            tables = _TABLES_SECONDS / len(singletons) / table_seconds(problem, region)
            count = min(count, _SINGLETON_STATES, max(tables, _FEW_STATES))
        else:
            # An allocation drawn from a pilot state outside the stratum seldom lands in it, so
            # such states are used only as far as wasted draws are cheap.
            reach = max(2.0, _MISS_SECONDS / problem.pass_seconds(problem.data.distinct))
            count = min(count, reach * region.holds(likely, singletons).sum() + _FEW_STATES)
        pilots = pool.aimed_at(region, singletons, max(int(count), 32))
        designs.append(Design(problem, region, pilots, traced=method.name == "hybrid"))
    return (yield from _try_out(designs, likely, Stage("survey", [], (start + 0.04, start + 0.06))))


def pilot_marginal(problem: Problem, method: Importance) -> Plan[PilotSample]:
    """Return a pilot sample under the marginal proposal.

    It has no pilot run, so unstratified draws first say which counts are likely.
    """
    everything = Design(problem, whole(problem.observations.size, problem.components), None)
    pilot_sample = yield from _try_out(
        [everything], np.empty(0, int), Stage("scout", [], (0.0, 0.15))
    )
    unstratified = joined(pilot_sample.batches)
    picks = systematic(unstratified.shares, _PILOT_DRAWS, 0.5)
    pilot_sample.likely = counts_of(unstratified.stats[picks], problem.mixture.exchangeable)
    regions = _regions(problem, method, pilot_sample.likely)
    if len(regions) == 1:
        return pilot_sample
    designs = [Design(problem, region, None) for region in regions]
    return (yield from _try_out(designs, pilot_sample.likely, Stage("survey", [], (0.15, 0.27))))


def _regions(problem: Problem, method: Importance, likely: Ints) -> list[Region]:
    # Every replicate needs a few draws of every stratum.
    most = min((method.draws or _MOST_DRAWS) // REPLICATES // 4, MOST_STRATA)
    if method.name != "partitioned_importance" or most < 2:
        return [whole(problem.observations.size, problem.components)]
    return stratify(likely, problem.mixture.exchangeable, most, method.proposal == "adaptive")


def _try_out(designs: list[Design], likely: Ints, stage: Stage) -> Plan[PilotSample]:
    singletons = cell_keys([design.region for design in designs])
    for design in designs:
        design.aim(1.0 if len(designs) == 1 or design.region.tabled else 0.2, 1.0)
    affordable = _PILOT_SECONDS / np.mean([design.draw_seconds for design in designs])
    # The marginal proposal's draws are cheap and poor, and `hybrid` enumerates what it finds here.
    total = _PILOT_DRAWS * (4 if designs[0].traced or not designs[0].pilots else 1)
    wanted = np.full(len(designs), max(int(min(total, affordable)) // len(designs), _LEAST_PILOT))
    batches = yield from draw_strata(designs, wanted, 1, {"cells": singletons, "keep": 1}, stage)
    log_totals, log_squares, weighed, hits, tries = log_moments(batches)
    masses = np.exp(log_totals - log_sum(log_totals))
    seen, variances = weighed > 0, np.ones(len(designs))
    variances[seen] = weighed[seen] * np.exp(log_squares[seen] - 2 * log_totals[seen]) - 1
    measured = zip(designs, np.maximum(hits, 1) / tries, variances.clip(0), strict=True)
    spreads = masses * np.sqrt([design.aim(*found) for design, *found in measured])
    return PilotSample(
        designs, singletons, likely, batches, masses, spreads, float(masses @ variances)
    )
