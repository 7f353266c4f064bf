"""The point estimates of Celeux, Hurn and Robert (2000), none of which depends on the labels."""

from collections.abc import Callable, Sequence
from functools import cache

import numpy as np

from mixcore.model.blocks import Blocks
from mixcore.model.observation.point_masses import Division
from mixcore.spec.base import Floats
from mixcore.spec.errors import InputError
from mixcore.spec.request import EstimatorName, FitSettings
from mixcore.spec.result import Curve, Density, Estimate
from mixcore.summaries.components import named
from mixcore.summaries.curves import curves_of
from mixcore.summaries.estimators import ordering
from mixcore.summaries.estimators.descent import minimise
from mixcore.summaries.estimators.draws import Draws, Point
from mixcore.summaries.estimators.likelihood import em
from mixcore.summaries.estimators.local import LocalLoss
from mixcore.summaries.estimators.predictive import DivergenceLoss, Masses, SquaredLoss

__all__ = ["FOR_ANY_MODEL", "Draws", "check_estimators", "estimate"]

FOR_ANY_MODEL = ("order_weight", "em")
MOST_LOSS_COLUMNS = 10
_LOSSES = ("local", "l2", "kl")


def check_estimators(settings: FitSettings, blocks: Blocks) -> None:
    columns = blocks.columns
    for position, name in enumerate(settings.estimators):
        if settings.model.noise:
            raise InputError("estimators", "do not go with noise: leave them out")
        if not blocks.geometry.affine and name not in FOR_ANY_MODEL:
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
    names: Sequence[EstimatorName],
    draws: Draws,
    densities: list[Density],
    division: Division,
    given: Floats | None,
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
        curves = [
            Curve(x=each.x, mean=np.exp(own.logs(own.states[None], np.array(each.x))[0]).tolist())
            for own, each in curves_of(densities, draws.blocks, parameters, given)
        ]
        estimates[name] = Estimate(
            components=[
                {field: value.tolist() for field, value in named(draws.blocks, row).items()}
                for row in parameters
            ],
            expected_loss=expected_loss,
            density=curves[0] if len(curves) == 1 else None,
            marginals=curves if len(curves) > 1 else None,
        )
        warnings += [warning] if warning else []
    return estimates, warnings
