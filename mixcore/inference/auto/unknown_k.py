"""The default fit with the number of components left out: search, sample, and keep the draws."""

import numpy as np

from mixcore.inference.auto.plan import budget_seconds, plan_auto, with_evidence
from mixcore.inference.chains.stopping import CAP_SECONDS, ENOUGH_ESS
from mixcore.inference.partitions.unknown_k import ComponentDraws, is_settled, sample_components
from mixcore.inference.run import Run
from mixcore.inference.search.plan import find_optima
from mixcore.runtime.contract import Plan
from mixcore.runtime.problem import Problem
from mixcore.spec.methods import Auto
from mixcore.summaries.group_convergence import LEAST_AGREEMENT

# Chains get this nominal time to agree on the groups or, if that is longer, the time of this many
# passes over the data. They get a share of it to agree on the components too.
_GROUPS_SECONDS, _GROUPS_PASSES = 1.8, 15_000
_COMPONENTS_SHARE = 0.25


def _budget(problem: Problem, components: int) -> float:
    costs, rows = problem.blocks.costs._replace(hidden=0.0), len(problem.data.distinct.counts)
    iteration = costs.sweep(components, rows)
    return float(np.clip(_GROUPS_PASSES * iteration, _GROUPS_SECONDS, CAP_SECONDS))


def plan_unknown(problem: Problem) -> Plan[ComponentDraws]:
    optima, usual = (yield from find_optima(problem)), Auto().target_ess
    effort = max(getattr(problem.settings.method, "target_ess", usual) / usual, 1.0)
    budget = _budget(problem, optima[0].clusters)
    if effort > 1:
        budget = min(effort * max(budget, budget_seconds(problem.with_components(2))), CAP_SECONDS)
    patience = budget * (1.0 if effort > 1 else _COMPONENTS_SHARE)
    return (yield from sample_components(problem, optima, effort, budget, patience))


def plan_likeliest(problem: Problem, method: Auto, drawn: ComponentDraws) -> Plan[Run]:
    """Return a run at the likeliest number of components: the chains' own draws, if they will do."""
    visits, usual = drawn.visits, Auto()
    sized = method.draws or method.target_evidence_se or method.chains != len(drawn.infos)
    kept = None if sized else drawn.kept(problem, method)
    if kept is None or method.target_ess != usual.target_ess:
        if kept and kept.diagnostics.converged and (kept.diagnostics.ess or 0) >= method.target_ess:
            return (yield from _finished(kept, method))
        return (yield from plan_auto(problem, method))
    mixed = kept.diagnostics.converged and (kept.diagnostics.ess or 0) >= ENOUGH_ESS
    # Holding the number would not help chains that differ on it, or on the groups.
    if mixed or not is_settled(visits) or visits.agreement < LEAST_AGREEMENT:
        return (yield from _finished(kept, method))
    share = _COMPONENTS_SHARE if visits.grouping.mixing(method.chains).converged else 1.0
    return (yield from plan_auto(problem, method, share * _budget(problem, problem.components)))


def _finished(run: Run, method: Auto) -> Plan[Run]:
    run.notes.append(
        "auto kept the draws with that number from chains that moved between all numbers."
    )
    return (yield from with_evidence(run, method, CAP_SECONDS))
