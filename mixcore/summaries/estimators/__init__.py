"""The point estimates of Celeux, Hurn and Robert (2000), none of which depends on the labels."""

from collections.abc import Callable, Sequence
from functools import cache

import numpy as np

from mixcore.model.families.base import Family
from mixcore.model.observation.point_masses import Division
from mixcore.spec.base import Floats
from mixcore.spec.errors import InputError
from mixcore.spec.request import EstimatorName, FitSettings
from mixcore.spec.result import Curve, Density, Estimate
from mixcore.summaries.components import named, states_of
from mixcore.summaries.density import column_parameters, log_densities
from mixcore.summaries.estimators import ordering
from mixcore.summaries.estimators.descent import minimise
from mixcore.summaries.estimators.draws import Draws, Point
from mixcore.summaries.estimators.likelihood import em
from mixcore.summaries.estimators.local import LocalLoss
from mixcore.summaries.estimators.predictive import DivergenceLoss, Masses, SquaredLoss

__all__ = ["Draws", "check_estimators", "estimate"]

MOST_LOSS_COLUMNS = 10
_LOSSES = ("local", "l2", "kl")


def check_estimators(settings: FitSettings, family: Family) -> None:
    columns = family.columns
    for position, name in enumerate(settings.estimators):
        if settings.model.noise:
            raise InputError("estimators", "do not go with noise: leave them out")
        if not family.takes_losses and name not in ("order_weight", "em"):
            raise InputError(
                f"estimators[{position}]",
                f"{name} cannot serve this family: use order_weight or em",
            )
        if settings.model.covariance == "tied" and name in ("local", "em", *_LOSSES):
            raise InputError(
                f"estimators[{position}]",
                f"{name} cannot keep the covariance tied: use cluster, or an ordering",
            )
        if name in _LOSSES and columns > MOST_LOSS_COLUMNS:
            raise InputError(
                f"estimators[{position}]",
                f"{name} works in at most {MOST_LOSS_COLUMNS} columns and the data have "
                f"{columns}: use cluster or em, or choose fewer columns",
            )


def estimate(
    names: Sequence[EstimatorName], draws: Draws, densities: list[Density], division: Division
) -> tuple[dict[str, Estimate], list[str]]:
    """The named estimates, with plug-in densities on the grids of `densities`, and warnings."""
    masses = cache(lambda: Masses(draws))
    estimators: dict[EstimatorName, Callable[[], Point]] = {
        "order_weight": lambda: ordering.order_weight(draws),
        "order_location": lambda: ordering.order_location(draws),
        "order_scale": lambda: ordering.order_scale(draws),
        "cluster": lambda: Point(draws.clustered),
        "local": lambda: minimise(draws, LocalLoss(draws)),
        "l2": lambda: minimise(draws, SquaredLoss(masses())),
        "kl": lambda: minimise(draws, DivergenceLoss(masses())),
        "em": lambda: em(draws),
    }
    estimates, warnings = dict[str, Estimate](), []
    for name in names:
        parameters, expected_loss, warning = estimators[name]()
        if draws.mixture.exchangeable and not name.startswith("order_"):
            parameters = parameters[np.argsort(parameters[:, 1], kind="stable")]
        parameters = division.weighted(parameters)
        curves = [_plug_in(draws, parameters, c, each.x) for c, each in enumerate(densities)]
        estimates[name] = Estimate(
            components=[
                {field: value.tolist() for field, value in named(draws.family, row).items()}
                for row in parameters
            ],
            expected_loss=expected_loss,
            density=curves[0] if len(curves) == 1 else None,
            marginals=curves if len(curves) > 1 else None,
        )
        warnings += [warning] if warning else []
    return estimates, warnings


def _plug_in(draws: Draws, parameters: Floats, column: int, x: list[float]) -> Curve:
    marginal, own = column_parameters(draws.family, parameters, column)
    logs = log_densities(marginal, states_of(marginal, own)[None], np.array(x)[:, None])
    return Curve(x=x, mean=np.exp(logs[0]).tolist())
