"""Every method by name. A new method is one plan and one line here."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from mixcore.data.observations import Observations
from mixcore.plans.contract import Plan
from mixcore.plans.gibbs import plan_gibbs
from mixcore.plans.problem import Problem
from mixcore.plans.run import Run
from mixcore.spec.request import FitSettings


@dataclass(frozen=True)
class MethodEntry:
    plan: Callable[[Problem, Any], Plan[Run]]
    check: Callable[[FitSettings, Observations], None] | None = None
    """Raises InputError, before anything is queued, for a resolved request it cannot serve."""
    gives_evidence: bool = False


METHODS = {
    "gibbs": MethodEntry(plan_gibbs),
}
