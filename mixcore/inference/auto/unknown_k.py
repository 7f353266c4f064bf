"""The default fit with the number of components left out: search, sample, and keep the draws."""

import numpy as np

from mixcore.inference.auto.plan import budget_seconds, plan_auto, suits_independence, with_evidence
from mixcore.inference.chains.stopping import CAP_SECONDS, ENOUGH_ESS
from mixcore.inference.partitions.unknown_k import ComponentDraws, sample_components
from mixcore.inference.partitions.visits import Visits
from mixcore.inference.run import Run
from mixcore.inference.search.plan import find_optima
from mixcore.runtime.contract import Plan
from mixcore.runtime.problem import Problem
from mixcore.spec.methods import Auto, Method

# Chains get this nominal time to agree on the groups or, if that is longer, the time of this many
# passes over the data. They get a share of it to agree on the components too.
_GROUPS_SECONDS, _GROUPS_PASSES = 1.8, 15_000
_COMPONENTS_SHARE = 0.5


def _budget(problem: Problem, components: int) -> float:
    costs, rows = problem.blocks.costs._replace(hidden=0.0), len(problem.data.distinct.counts)
    iteration = costs.sweep(components, rows)
    return float(np.clip(_GROUPS_PASSES * iteration, _GROUPS_SECONDS, CAP_SECONDS))


def plan_unknown(problem: Problem) -> Plan[ComponentDraws]:
    optima, method, usual = (yield from find_optima(problem)), problem.settings.method, Auto()
    effort = getattr(method, "target_ess", usual.target_ess) / usual.target_ess
    budget = _budget(problem, optima[0].clusters)
    patience = budget * _COMPONENTS_SHARE
    if effort > 1:
        patience = budget = min(
            effort * max(budget, budget_seconds(problem.with_components(2))), CAP_SECONDS
        )
    return (
        yield from sample_components(
            problem,
            optima,
            budget,
            patience,
            lambda visits: _is_sized(method) or _is_held(problem, visits),
        )
    )


def _is_sized(method: Method) -> bool:
    """Whether the request needs a run at one number: by another method, or of a given size."""
    return (
        not isinstance(method, Auto)
        or bool(method.draws or method.target_evidence_se)
        or method.chains < Auto().chains
    )


def _is_held(problem: Problem, visits: Visits) -> bool:
    """Whether a run with the likeliest number held would gain draws much faster than the chains.

    It would if they mostly have other numbers, or if independence proposals may serve.
    """
    k = visits.likeliest
    return bool((visits.components == k).mean() < 0.5) or suits_independence(
        problem.with_components(k)
    )


def plan_likeliest(problem: Problem, method: Auto, drawn: ComponentDraws) -> Plan[Run]:
    """Return a run at the likeliest number of components: the chains' own draws, if they will do."""
    kept = None if _is_sized(method) else drawn.kept(problem, method)
    if kept is None:
        return (yield from plan_auto(problem, method))
    usual, ess = method.target_ess == Auto().target_ess, kept.diagnostics.ess or 0.0
    mixed = kept.diagnostics.converged and ess >= (ENOUGH_ESS if usual else method.target_ess)
    if not mixed and drawn.visits.settled and _is_held(problem, drawn.visits):
        run = yield from plan_auto(
            problem, method, _budget(problem, problem.components) if usual else None
        )
        if (run.diagnostics.ess or 0.0) > ess:
            return run
    kept.notes.append(
        "auto kept the draws with that number, from chains that moved between numbers."
    )
    return (yield from with_evidence(kept, method, CAP_SECONDS))
