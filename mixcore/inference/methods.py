"""Every method by name. A new method is one plan and one line here."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from mixcore.data.observations import Observations
from mixcore.inference.auto.plan import plan_auto
from mixcore.inference.gibbs.plan import plan_gibbs
from mixcore.inference.importance.exact.plan import check_exact, plan_exact
from mixcore.inference.importance.plan import check_importance, plan_importance
from mixcore.inference.metropolis.plan import plan_metropolis
from mixcore.inference.run import Run
from mixcore.inference.slice.plan import plan_slice
from mixcore.inference.tempering.ladder_plan import plan_ladder
from mixcore.inference.tempering.transitions_plan import plan_transitions
from mixcore.model.assembly import blocks_for
from mixcore.runtime.contract import Plan
from mixcore.runtime.problem import Problem, integrates_inexact
from mixcore.spec.errors import InputError
from mixcore.spec.model import MAX_COLUMNS
from mixcore.spec.request import FitSettings

# The most values that a chain may impute, since every chain keeps its own copy of them.
_MOST_IMPUTED = 5_000_000


@dataclass(frozen=True)
class MethodEntry:
    plan: Callable[[Problem, Any], Plan[Run]]
    check: Callable[[FitSettings, Observations], None] | None = None
    """Raises InputError, before anything is queued, for a resolved request it cannot serve."""
    gives_evidence: bool = False
    chains: bool = True
    """Whether it is a chain method, and so serves inexact cells and what components share."""
    imputes: bool = False
    """Whether each of its chains keeps an imputed value for every inexact cell."""


METHODS = {
    "auto": MethodEntry(plan_auto, gives_evidence=True, imputes=True),
    "gibbs": MethodEntry(plan_gibbs, imputes=True),
    "random_walk": MethodEntry(plan_metropolis),
    "langevin": MethodEntry(plan_metropolis),
    "tempered_transitions": MethodEntry(plan_transitions),
    "parallel_tempering": MethodEntry(plan_ladder, gives_evidence=True),
    "importance": MethodEntry(plan_importance, check_importance, gives_evidence=True, chains=False),
    "hybrid": MethodEntry(plan_importance, check_importance, gives_evidence=True, chains=False),
    "partitioned_importance": MethodEntry(
        plan_importance, check_importance, gives_evidence=True, chains=False
    ),
    "exact": MethodEntry(plan_exact, check_exact, gives_evidence=True, chains=False),
    "slice": MethodEntry(plan_slice, imputes=True),
}


def _check_sharing(settings: FitSettings, columns: tuple[str, ...]) -> None:
    blocks, name = blocks_for(settings.model, columns), settings.method.name
    if not METHODS[name].chains and (
        blocks.noise or any(own.family.prior.hyperprior() for own in blocks)
    ):
        able = ", ".join(other for other, entry in METHODS.items() if entry.chains)
        what = (
            "noise"
            if blocks.noise
            else "a tied covariance"
            if blocks.sizes.copied
            else "a hyperprior"
        )
        raise InputError("method.name", f"{name} cannot serve {what}: use one of {able}")


def factor_obstacle(settings: FitSettings) -> InputError | None:
    """Why a request could not have a factor covariance, if it could not."""
    method, leave = settings.method, "leave it out"
    # Estimators average or compare parameters, and loadings are known only up to a rotation.
    obstacles = [
        (settings.model.components == "infinite", "model.components", '"infinite"', leave),
        (method.name not in ("auto", "gibbs"), "method.name", method.name, "use auto or gibbs"),
        (getattr(method, "target_evidence_se", 0), "method.target_evidence_se", "this", leave),
        (settings.estimators, "estimators", "an estimator", leave),
    ]
    for found, field, what, cure in obstacles:
        if found:
            return InputError(
                field,
                f"{what} does not go with a factor covariance, which is the default past "
                f'{MAX_COLUMNS} columns: {cure}, or use covariance "diagonal"',
            )
    return None


def can_serve_inexact(settings: FitSettings, observations: Observations) -> bool:
    name, (values, counts) = settings.method.name, observations.distinct
    # Only `auto` can leave the values integrated out in a Gibbs chain, and only for few distinct
    # rows.
    imputes = METHODS[name].imputes and not (
        name == "auto" and integrates_inexact(settings.model, counts)
    )
    too_many = imputes and counts.sum() * values.shape[1] > max(_MOST_IMPUTED, 2 * values.size)
    return METHODS[name].chains and not too_many


def _check_inexact(settings: FitSettings, observations: Observations) -> None:
    name = settings.method.name
    hidden = observations.detail is not None or bool(settings.model.column_points)
    if settings.model.noise and not can_serve_inexact(settings, observations):
        raise InputError(
            "model.noise", f"cannot serve as many as {observations.size:,} counted observations"
        )
    if (hidden or np.any(settings.model.resolution)) and not can_serve_inexact(
        settings, observations
    ):
        able = [other for other, entry in METHODS.items() if entry.chains]
        if METHODS[name].chains:
            able = [other for other in able if not METHODS[other].imputes]
        many = f"{observations.size:,} " * METHODS[name].chains
        what = "rounded values: set resolution to 0, or"
        if hidden:
            what = "values that are missing, censored, in intervals, with errors or on points:"
        raise InputError(
            "method.name", f"{name} cannot serve {many}{what} use one of {', '.join(able)}"
        )


def check_method(settings: FitSettings, observations: Observations) -> None:
    """Refuse a request that its method cannot serve, for any candidate that it lists."""
    _check_sharing(settings, observations.columns)
    _check_inexact(settings, observations)
    check, listed = METHODS[settings.method.name].check, settings.model.components
    # A search that could not get past one component would be no search.
    for components in listed if isinstance(listed, list) else [listed or 2]:
        model = settings.model.model_copy(update={"components": components})
        if check:
            check(settings.model_copy(update={"model": model}), observations)
