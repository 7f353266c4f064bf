"""The `importance`, `hybrid` and `partitioned_importance` methods.

Each makes a proposal, surveys its weights, and only then takes the draws that count, so nothing
that shaped the design can bias the estimates.
"""

import math

import numpy as np

from mixcore.data.observations import Observations
from mixcore.partition.strata import counts_of
from mixcore.partition.weights import (
    REPLICATES,
    Weighted,
    log_sum,
    row_keys,
    sum_by_label,
    sum_by_row,
)
from mixcore.plans.batches import draw_strata, joined
from mixcore.plans.contract import Plan, Stage
from mixcore.plans.exact import plan_exact
from mixcore.plans.packets import Packet
from mixcore.plans.pilot import run_pilot
from mixcore.plans.problem import Problem
from mixcore.plans.resample import (
    LISTED_STRATA,
    MOST_COMPONENTS,
    check_summable,
    most_kept,
    resampled,
)
from mixcore.plans.run import Run
from mixcore.plans.survey import Survey, survey_adaptive, survey_marginal
from mixcore.plans.weight_checks import capped_loss, diagnose
from mixcore.spec.errors import InputError
from mixcore.spec.methods import Importance
from mixcore.spec.request import FitSettings
from mixcore.spec.result import Evidence, Stratum

_WELL_SEEN = 25


def check_importance(settings: FitSettings, observations: Observations) -> None:
    check_summable(settings, len(observations.columns))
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
    survey = yield from (
        survey_adaptive(pilot, method) if pilot else survey_marginal(problem, method)
    )
    draws = method.draws or survey.default_draws()
    wanted, kept = survey.allotted(draws), most_kept(problem)
    shared = {"cells": survey.cells, "keep": kept / wanted.sum()}
    if pilot:
        shared["log_cap"] = survey.log_cap(draws)
    enumerated = _heaviest_allocations(survey.batches, kept) if method.name == "hybrid" else None
    if enumerated:
        shared["enumerated"] = enumerated["keys"]
    stage = Stage("sample", [], (0.27, 0.9))
    batches = yield from draw_strata(survey.designs, wanted, REPLICATES, shared, stage)
    known = [enumerated | {"replicate": r} for r in range(REPLICATES)] if enumerated else []
    weighted = joined(batches + known)
    log_total, error = weighted.log_evidence()
    if pilot:
        # The weights can be so even that all their error lies in a draw that did not come.
        error = math.hypot(error, 1 / draws)
    evidence = Evidence(value=log_total + problem.log_constant, se=error)
    diagnostics = diagnose(batches, evidence, pilot)
    if enumerated:
        log_mass = log_sum(enumerated["log_weights"]) - log_total
        diagnostics.enumerated_mass = float(np.exp(min(log_mass, 0.0)))
    method = method.model_copy(update={"draws": draws})
    run = yield from resampled(problem, method, weighted, diagnostics)
    run.log_evidence = evidence
    run.strata = _listed(problem, weighted, survey, diagnostics.ess or 1.0)
    if loss := capped_loss(batches):
        run.notes.append(f"Capping the largest weights lowered the log evidence by {loss:.2g}.")
    if method.name == "partitioned_importance":
        cells, bands = len(survey.cells), len(survey.designs) - len(survey.cells)
        run.notes.append(f"Strata: {cells} single vectors of counts and {bands} bands of them.")
    return run


def _heaviest_allocations(survey: list[Packet], most: int) -> Packet:
    keys, log_masses, stats = (
        np.concatenate([batch[name] for batch in survey])
        for name in ("keys", "log_masses", "stats")
    )
    first = np.unique(keys, return_index=True)[1]
    chosen = first[np.argsort(-log_masses[first], kind="stable")[:most]]
    return {"keys": keys[chosen], "log_weights": log_masses[chosen], "stats": stats[chosen]}


def _listed(problem: Problem, weighted: Weighted, survey: Survey, ess: float) -> list[Stratum]:
    """The heaviest vectors of counts.

    The largest of many noisy estimates are too large, so a vector that was seldom drawn is listed
    only if it was picked out beforehand, or there is no other. Unless it is a stratum of its own,
    a vector may lack a draw that was due to it, so its error includes one draw's weight.
    """
    counts = counts_of(weighted.stats, problem.mixture.exchangeable)
    keys = row_keys(counts)
    _, first, inverse = np.unique(keys, return_index=True, return_inverse=True)
    totals = sum_by_label(inverse, weighted.shares)
    visited = sum_by_row(survey.likely, np.ones(len(survey.likely)))[0][:LISTED_STRATA]
    grain = np.where(np.isin(keys[first], survey.cells), 0.0, 1 / ess)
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
