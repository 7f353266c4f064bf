"""The default fit with the number of components left out: search, sample, and keep the draws."""

import numpy as np

from mixcore.inference.auto.plan import budget_seconds, plan_auto, suits_independence, with_evidence
from mixcore.inference.chains.stopping import CAP_SECONDS, short_of_target
from mixcore.inference.partitions.unknown_k import (
    ComponentDraws,
    Effort,
    sample_components,
    wanted_ess,
)
from mixcore.inference.partitions.visits import Visits
from mixcore.inference.run import Run
from mixcore.inference.search.plan import find_optima
from mixcore.runtime.contract import Plan
from mixcore.runtime.problem import Problem
from mixcore.spec.methods import Auto, Method

# To agree on the groups, chains get a nominal second for each so many of the table's values, within
# these times. On a large table they get the time of so many passes over it.
_VALUES_A_SECOND, _SECONDS, _PASSES = 600, (2.0, 4.0), 30_000
# To agree on the components, chains get this nominal time, or that of so many passes.
_FOR_COMPONENTS = (0.4, 4000)


def _budgets(problem: Problem) -> list[float]:
    """The nominal seconds for the groups and for the components, at the default `target_ess`."""
    values = problem.observations.size * problem.blocks.columns
    least = float(np.clip(values / _VALUES_A_SECOND, *_SECONDS))
    # A factor model's passes are dear, and its draws too large to keep many.
    components = (_FOR_COMPONENTS[0], 0) if problem.blocks.factor else _FOR_COMPONENTS
    return [budget_seconds(problem, budget) for budget in ((least, _PASSES), components)]


def plan_unknown(problem: Problem) -> Plan[ComponentDraws]:
    optima, method, usual = (yield from find_optima(problem)), problem.settings.method, Auto()
    found = problem.with_components(optima[0].clusters)
    seconds = _budgets(found)
    if (more := getattr(method, "target_ess", 0) / usual.target_ess) > 1:
        seconds = [min(more * max(seconds[0], budget_seconds(found)), CAP_SECONDS)] * 2
    effort = Effort(
        seconds[0], seconds[1], lambda visits: _is_sized(method) or _gains_if_held(problem, visits)
    )
    return (yield from sample_components(problem, optima, effort))


def _is_sized(method: Method) -> bool:
    """Whether the request needs a run at one number: by another method, or of a given size."""
    if not isinstance(method, Auto):
        return True
    return bool(method.draws or method.target_evidence_se) or method.chains < Auto().chains


def _gains_if_held(problem: Problem, visits: Visits) -> bool:
    """Whether a run with the likeliest number held would gain draws much faster than the chains.

    It would if they mostly have other numbers, or if they are slow where independence proposals
    may serve.
    """
    there = visits.components == visits.likeliest
    if there.mean() < 0.5:
        return True
    slow = visits.component_mixing.ess < there.sum() / 3
    return bool(slow) and suits_independence(problem.with_components(visits.likeliest))


def plan_likeliest(problem: Problem, method: Auto, drawn: ComponentDraws) -> Plan[Run]:
    """Return a run at the likeliest number: the chains' own draws, unless better are cheap."""
    kept = None if _is_sized(method) else drawn.kept(problem, method)
    if kept is None:
        return (yield from plan_auto(problem, method))
    usual, ess = method.target_ess == Auto().target_ess, kept.diagnostics.ess or 0.0
    mixed = kept.diagnostics.converged and ess >= wanted_ess(method)
    if not mixed and drawn.visits.settled and _gains_if_held(problem, drawn.visits):
        for_groups, for_components = _budgets(problem)
        needed = suits_independence(problem) or not drawn.visits.group_mixing.converged
        left = max((for_groups if needed else for_components) - drawn.spent, for_components / 3)
        run = yield from plan_auto(problem, method, left if usual else None)
        if (run.diagnostics.ess or 0.0) > ess:
            return run
    if not usual and ess < method.target_ess:
        kept.diagnostics.warnings.append(short_of_target(ess, method))
    kept.notes.append("auto kept those draws of its chains that have that number of components.")
    return (yield from with_evidence(kept, method, CAP_SECONDS))
