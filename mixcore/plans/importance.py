"""The `importance`, `hybrid` and `partitioned_importance` methods.

Each makes a proposal, surveys its weights, and only then takes the draws that count, so nothing
that shaped the design can bias the estimates.
"""

import numpy as np

from mixcore.data.observations import Observations
from mixcore.partition.strata import (
    MOST_STRATA,
    Region,
    allot,
    cell_keys,
    counts_of,
    stratify,
    whole,
)
from mixcore.partition.weights import (
    REPLICATES,
    Weighted,
    log_sum,
    row_keys,
    sum_by_row,
    systematic,
)
from mixcore.plans.batches import Design, draw_strata, table_seconds, weighing_seconds
from mixcore.plans.contract import Plan, Stage
from mixcore.plans.exact import plan_exact
from mixcore.plans.packets import Packet
from mixcore.plans.pilot import Pool, run_pilot
from mixcore.plans.problem import Problem
from mixcore.plans.resample import LISTED_STRATA, check_summable, most_kept, resampled
from mixcore.plans.run import Run
from mixcore.plans.weight_checks import diagnose, log_moments
from mixcore.spec.base import Array, Floats, Ints
from mixcore.spec.errors import InputError
from mixcore.spec.methods import Importance
from mixcore.spec.request import FitSettings
from mixcore.spec.result import Evidence, Stratum

MOST_COMPONENTS = 12
_TARGET_SE = 0.005
_LEAST_DRAWS, _USUAL_DRAWS, _MOST_DRAWS = 2048, 8192, 262_144
_DRAW_SECONDS = 10.0
_SURVEY_DRAWS = 1024
_LEAST_SURVEY = 64
_WEIGH_SECONDS = 4e-4
_TABLES_SECONDS = 0.2
_WELL_SEEN = 25


def check_importance(settings: FitSettings, observations: Observations) -> None:
    check_summable(settings, len(observations.columns))
    given = settings.model.components
    if isinstance(given, int | list) and np.max(given) > MOST_COMPONENTS:
        raise InputError(
            "model.components",
            f"{settings.method.name} takes {MOST_COMPONENTS} at most: use parallel_tempering",
        )


def plan_importance(problem: Problem, method: Importance) -> Plan[Run]:
    if problem.components == 1:
        run = yield from plan_exact(problem, method)
        run.notes.append("One component has one allocation, so the sum is exact.")
        return run
    pool = (yield from run_pilot(problem)) if method.proposal == "adaptive" else None
    regions, likely = yield from _choose_strata(problem, method, pool)
    cells, hybrid = cell_keys(regions), method.name == "hybrid"
    designs = [_design(problem, region, cells, pool, hybrid) for region in regions]
    survey = yield from _survey(designs, cells)
    draws, wanted = _allotted(designs, survey, method)
    shared = {"cells": cells, "keep": most_kept(problem) / wanted.sum()}
    enumerated = _heaviest_allocations(survey, most_kept(problem)) if hybrid else None
    if enumerated:
        shared["enumerated"] = enumerated["keys"]
    stage = Stage("sample", [], (0.3, 0.9))
    batches = yield from draw_strata(designs, wanted, REPLICATES, shared, stage)
    known = [enumerated | {"replicate": r} for r in range(REPLICATES)] if enumerated else []
    weighted = _joined(batches + known)
    log_total, error = weighted.log_evidence()
    evidence = Evidence(value=log_total + problem.log_constant, se=error)
    diagnostics = diagnose(batches, evidence, pool)
    if enumerated:
        log_mass = log_sum(enumerated["log_weights"]) - log_total
        diagnostics.enumerated_mass = float(np.exp(min(log_mass, 0.0)))
    method = method.model_copy(update={"draws": draws})
    run = yield from resampled(problem, method, weighted, diagnostics)
    run.log_evidence, run.strata = evidence, _listed(problem, weighted, regions, likely)
    if method.name == "partitioned_importance":
        run.notes.append(
            f"Strata: {len(cells)} of one vector of counts, {len(regions) - len(cells)} of a band."
        )
    return run


def _joined(batches: list[Packet]) -> Weighted:
    stats, log_weights = (
        np.concatenate([b[name] for b in batches]) for name in ("stats", "log_weights")
    )
    sizes = [len(batch["stats"]) for batch in batches]
    return Weighted(stats, log_weights, np.repeat([b["replicate"] for b in batches], sizes))


def _choose_strata(
    problem: Problem, method: Importance, pool: Pool | None
) -> Plan[tuple[list[Region], Ints]]:
    """The strata, and the counts of some draws of equal weight."""
    regions = [whole(problem.observations.size, problem.components)]
    exchangeable = problem.mixture.exchangeable
    if pool:
        likely = pool.counts[~pool.wide]
    else:
        design = Design(problem, regions[0], None)
        scouts = _joined((yield from _survey([design], cell_keys(regions), "scout")))
        likely = counts_of(scouts.stats[systematic(scouts.shares, 1000, 0.5)], exchangeable)
    if method.name == "partitioned_importance":
        # Every replicate needs a few draws of every stratum.
        most = min((method.draws or _MOST_DRAWS) // REPLICATES // 4, MOST_STRATA)
        regions = stratify(likely, exchangeable, max(most, 1), banded=bool(pool))
    return regions, likely


def _design(
    problem: Problem, region: Region, cells: Array, pool: Pool | None, traced: bool
) -> Design:
    count = _WEIGH_SECONDS / weighing_seconds(problem, not region.cell)
    if region.cell:
        count = min(count, 1024, _TABLES_SECONDS / len(cells) / table_seconds(problem, region))
    pilots = pool.aimed_at(region, cells, int(np.clip(count, 32, 4096))) if pool else None
    return Design(problem, region, pilots, traced)


def _survey(designs: list[Design], cells: Array, name: str = "survey") -> Plan[list[Packet]]:
    for design in designs:
        design.aim(1.0 if len(designs) == 1 else 0.2)
    seconds = np.mean([design.draw_seconds for design in designs])
    # The marginal proposal's draws are cheap and poor, and `hybrid` enumerates what it finds here.
    total = _SURVEY_DRAWS * (4 if designs[0].traced or not designs[0].pilots else 1)
    each = max(int(min(total, 0.1 * _DRAW_SECONDS / seconds)) // len(designs), _LEAST_SURVEY)
    shared, stage = {"cells": cells, "keep": 1}, Stage(name, [], (0.2, 0.3))
    return draw_strata(designs, np.full(len(designs), each), 1, shared, stage)


def _allotted(designs: list[Design], survey: list[Packet], method: Importance) -> tuple[int, Ints]:
    """The number of draws in all, and each stratum's draws in one replicate."""
    log_totals, log_squares, weighed, hits, tries = log_moments(survey)
    masses = np.exp(log_totals - log_sum(log_totals))
    squares = np.exp(log_squares - 2 * log_sum(log_totals))
    spreads: Floats = np.sqrt(np.maximum(weighed * squares - masses**2, 0.0))
    for design, hit_rate in zip(designs, np.maximum(hits, 1) / tries, strict=True):
        design.aim(hit_rate)
    draws = method.draws
    if draws is None:
        seconds = np.average([design.draw_seconds for design in designs], weights=masses + spreads)
        needed = np.clip((spreads.sum() / _TARGET_SE) ** 2, _USUAL_DRAWS, _MOST_DRAWS)
        draws = int(
            max(min(needed, _DRAW_SECONDS / seconds), _LEAST_DRAWS, 4 * REPLICATES * len(designs))
        )
        draws += -draws % REPLICATES
    return draws, allot(-(-draws // REPLICATES), masses, spreads)


def _heaviest_allocations(survey: list[Packet], most: int) -> Packet:
    keys, log_masses, stats = (
        np.concatenate([batch[name] for batch in survey])
        for name in ("keys", "log_masses", "stats")
    )
    first = np.unique(keys, return_index=True)[1]
    chosen = first[np.argsort(-log_masses[first], kind="stable")[:most]]
    return {"keys": keys[chosen], "log_weights": log_masses[chosen], "stats": stats[chosen]}


def _listed(
    problem: Problem, weighted: Weighted, regions: list[Region], likely: Ints
) -> list[Stratum]:
    """The heaviest vectors of counts.

    The largest of many noisy estimates are too large, so a vector that was seldom drawn is listed
    only if it was picked out beforehand.
    """
    counts = counts_of(weighted.stats, problem.mixture.exchangeable)
    keys = row_keys(counts)
    _, first, inverse = np.unique(keys, return_index=True, return_inverse=True)
    totals, squares = (np.bincount(inverse, weighted.shares**power) for power in (1, 2))
    visited = sum_by_row(likely, np.ones(len(likely)))[0][:LISTED_STRATA]
    picked = np.isin(keys[first], np.r_[cell_keys(regions), row_keys(visited)])
    eligible = np.flatnonzero((picked | (totals**2 > _WELL_SEEN * squares)) & (totals > 0))
    strata = []
    for vector in eligible[np.argsort(-totals[eligible], kind="stable")[:LISTED_STRATA]]:
        probability, error = weighted.probability(inverse == vector)
        strata.append(
            Stratum(counts=counts[first[vector]].tolist(), probability=probability, se=error)
        )
    return strata
