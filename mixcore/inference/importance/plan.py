"""The `importance`, `hybrid` and `partitioned_importance` methods.

They follow Casella, Robert and Wells (2004). Each makes a proposal, tries it on a pilot sample, and
only then takes the draws that count, so nothing that shaped the design can bias the estimates.
"""

import math

import numpy as np

from mixcore.data.observations import Observations
from mixcore.inference.importance.batches import draw_strata, joined
from mixcore.inference.importance.exact.plan import plan_exact
from mixcore.inference.importance.pilot_chains import run_pilot
from mixcore.inference.importance.pilot_sample import PilotSample, pilot_adaptive, pilot_marginal
from mixcore.inference.importance.resample import (
    LISTED_STRATA,
    MOST_COMPONENTS,
    check_summable,
    most_kept,
    resampled,
)
from mixcore.inference.importance.strata import counts_of
from mixcore.inference.importance.weight_checks import capped_loss, diagnose
from mixcore.inference.importance.weights import (
    REPLICATES,
    Weighted,
    log_sum,
    row_keys,
    sum_by_label,
    sum_by_row,
)
from mixcore.inference.run import Run
from mixcore.runtime.contract import Plan, Stage
from mixcore.runtime.packets import Packet
from mixcore.runtime.problem import Problem
from mixcore.spec.errors import InputError
from mixcore.spec.methods import Importance
from mixcore.spec.request import FitSettings
from mixcore.spec.result import Evidence, Stratum

_WELL_SEEN = 25


def check_importance(settings: FitSettings, observations: Observations) -> None:
    check_summable(settings, observations.columns)
    given = settings.model.components
    if isinstance(given, int) and given > MOST_COMPONENTS:
        raise InputError(
            "model.components",
            f"{settings.method.name} takes {MOST_COMPONENTS} at most: use parallel_tempering",
        )


def plan_importance(problem: Problem, method: Importance) -> Plan[Run]:
    if problem.components == 1:
        run = yield from plan_exact(problem, method)
        run.notes.append("One component has one allocation, so the sum is exact.")
        return run
    pilot = (yield from run_pilot(problem)) if method.proposal == "adaptive" else None
    pilot_sample = yield from (
        pilot_adaptive(pilot, method) if pilot else pilot_marginal(problem, method)
    )
    draws = method.draws or pilot_sample.default_draws()
    wanted, kept = pilot_sample.allotted(draws), most_kept(problem)
    shared = {"cells": pilot_sample.singletons, "keep": kept / wanted.sum()}
    if pilot:
        shared["log_cap"] = pilot_sample.log_cap(draws)
    enumerated = (
        _heaviest_allocations(pilot_sample.batches, kept) if method.name == "hybrid" else None
    )
    if enumerated:
        shared["enumerated"] = enumerated["keys"]
    stage = Stage("sample", [], (0.27, 0.9))
    batches = yield from draw_strata(pilot_sample.designs, wanted, REPLICATES, shared, stage)
    known = [enumerated | {"replicate": r} for r in range(REPLICATES)] if enumerated else []
    weighted = joined(batches + known)
    log_total, error = weighted.log_evidence()
    if pilot:
        # Very even weights hide the chance of a rare large one, so the error allows for one draw.
        error = math.hypot(error, 1 / draws)
    evidence = Evidence(value=log_total + problem.log_constant, se=error)
    diagnostics = diagnose(batches, evidence, pilot)
    if enumerated:
        log_mass = log_sum(enumerated["log_weights"]) - log_total
        diagnostics.enumerated_mass = float(np.exp(min(log_mass, 0.0)))
    method = method.model_copy(update={"draws": draws})
    run = yield from resampled(problem, method, weighted, diagnostics)
    run.log_evidence = evidence
    run.strata = _listed(problem, weighted, pilot_sample, diagnostics.ess or 1.0)
    if loss := capped_loss(batches):
        run.notes.append(f"Capping the largest weights lowered the log evidence by {loss:.2g}.")
    if method.name == "partitioned_importance":
        singletons, bands = (
            len(pilot_sample.singletons),
            len(pilot_sample.designs) - len(pilot_sample.singletons),
        )
        run.notes.append(
            f"Strata: {singletons} single vectors of counts and {bands} bands of them."
        )
    return run


def _heaviest_allocations(pilot_sample: list[Packet], most: int) -> Packet:
    keys, log_masses, stats = (
        np.concatenate([batch[name] for batch in pilot_sample])
        for name in ("keys", "log_masses", "stats")
    )
    first = np.unique(keys, return_index=True)[1]
    chosen = first[np.argsort(-log_masses[first], kind="stable")[:most]]
    return {"keys": keys[chosen], "log_weights": log_masses[chosen], "stats": stats[chosen]}


def _listed(
    problem: Problem, weighted: Weighted, pilot_sample: PilotSample, ess: float
) -> list[Stratum]:
    """The heaviest vectors of counts.

    The largest of many noisy estimates are too large, so a vector that was seldom drawn is listed
    only if it was picked out beforehand, or there is no other. Unless it is a stratum of its own,
    a vector may lack a draw that was due to it, so its error includes one draw's weight.
    """
    counts = counts_of(weighted.stats, problem.mixture.exchangeable)
    keys = row_keys(counts)
    _, first, inverse = np.unique(keys, return_index=True, return_inverse=True)
    totals = sum_by_label(inverse, weighted.shares)
    visited = sum_by_row(pilot_sample.likely, np.ones(len(pilot_sample.likely)))[0][:LISTED_STRATA]
    grain = np.where(np.isin(keys[first], pilot_sample.singletons), 0.0, 1 / ess)
    trusted = (grain == 0) | np.isin(keys[first], row_keys(visited)) | (totals > _WELL_SEEN * grain)
    eligible = np.flatnonzero(trusted & (totals > grain / 10))
    if not len(eligible):
        eligible = np.argmax(totals, keepdims=True)
    strata = []
    for vector in eligible[np.argsort(-totals[eligible], kind="stable")[:LISTED_STRATA]]:
        probability, error = weighted.probability(inverse == vector)
        own, error = counts[first[vector]].tolist(), math.hypot(error, grain[vector])
        strata.append(Stratum(counts=own, probability=probability, se=error))
    return strata
