"""Which family each column has, and what the families need to know of the columns."""

import reprlib

from mixcore.data.levels import by_name
from mixcore.data.observations import Observations
from mixcore.spec.errors import InputError
from mixcore.spec.model import DEFAULT_PERIOD, FamilyName, ModelSpec


def name_families(model: ModelSpec, observations: Observations) -> None:
    """Fill in `family` or else every column of `families`, and then `levels` and `period`."""
    names = observations.columns
    if observations.covariates and not (model.family or model.families):
        model.family = "regression"
    _check_covariates(model, observations)
    if model.families:
        model.family, model.families = None, _every_columns_family(model, names)
    else:
        model.family, model.families = model.family or _default_family(len(names)), None
    for name in model.levels or {}:
        if by_name(observations.levels or {}, name) is None:
            raise InputError("model.levels", f"{reprlib.repr(name)} is not a categorical column")
    model.levels = observations.levels
    for name, levels in (model.levels or {}).items():
        if len(set(levels)) < len(levels):
            raise InputError("model.levels", f"column {name!r} has a level twice")
        if len(levels) < 2:
            raise InputError(
                observations.field,
                f"column {name!r} has fewer than two levels, so it tells no groups apart; "
                "leave that column out",
            )
    if "von_mises" in (model.family, *(model.families or {}).values()):
        model.period = model.period or DEFAULT_PERIOD


def _default_family(columns: int) -> FamilyName:
    return "normal" if columns == 1 else "multivariate_normal"


def _every_columns_family(model: ModelSpec, names: tuple[str, ...]) -> dict[str, FamilyName]:
    given = model.families or {}
    for name in given:
        if by_name(dict.fromkeys(names, True), name) is None:
            raise InputError(
                "model.families",
                f"there is no column {reprlib.repr(name)} among those fitted: {list(names)}",
            )
    found = {name: by_name(given, name) for name in names}
    rest = model.family or _default_family(list(found.values()).count(None))
    return {name: family or rest for name, family in found.items()}


def _check_covariates(model: ModelSpec, observations: Observations) -> None:
    if model.families and "regression" in (model.family, *model.families.values()):
        raise InputError("model.families", "a regression cannot be one of them; give it as family")
    if model.family == "regression" and not observations.covariates:
        raise InputError("data.covariates", "a regression needs them: name their columns")
    if model.family != "regression" and observations.covariates:
        raise InputError("data.covariates", "only the regression family takes them")
