"""Which family each column has, and what the families need to know of the columns."""

import reprlib

from mixcore.data.levels import by_name
from mixcore.data.observations import Observations
from mixcore.data.spellings import folded
from mixcore.model.families import FAMILIES
from mixcore.spec.errors import InputError
from mixcore.spec.model import DEFAULT_PERIOD, MAX_COLUMNS, FamilyName, ModelSpec, Prior, Role

_FAMILY_BY_ROLE: dict[Role, FamilyName] = {
    "covariate": "regression",
    "trials": "binomial",
    "exposure": "poisson",
}
# Given as `family`, these take all of several columns. Any other is then each column's own.
_WHOLE_TABLE = ("multivariate_normal", "student_t", "categorical")


def name_families(model: ModelSpec, observations: Observations) -> None:
    """Fill in `family` or else every column of `families`, and then `levels` and `period`."""
    for name, value in observations.choice.applied(model) if observations.choice else ():
        setattr(model, name, value)
    roles = _roles(model, observations)
    names = tuple(name for name in observations.columns if name not in roles)
    # Under `auto`, the choice of columns has given a family to all but the measurements.
    if model.family == "auto":
        model.families = model.families if roles else _every_columns_family(model, names)
        model.family = None
    if roles and not model.family and set((model.families or {}).values()) <= {"categorical"}:
        model.family = _FAMILY_BY_ROLE[next(iter(roles.values()))]
    # The request's covariance was for several columns, and only this family takes one.
    if model.left_out and model.covariance and not (model.family or model.families):
        model.family = "multivariate_normal"
    _divide_into_blocks(model, names)
    _check_roles(model, roles, names)
    model.roles = None if model.family == "regression" else roles or None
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
                f"column {name!r} has fewer than two levels, so it tells no components apart; "
                "leave that column out",
            )
    if "von_mises" in (model.family, *(model.families or {}).values()):
        model.period = model.period or observations.period or DEFAULT_PERIOD


def _default_family(columns: int) -> FamilyName:
    return "normal" if columns == 1 else "multivariate_normal"


def _every_columns_family(model: ModelSpec, names: tuple[str, ...]) -> dict[str, FamilyName]:
    given, known = model.families or {}, dict.fromkeys(names, True)
    for name in given:
        if name not in known and by_name(known, name) is None:
            raise InputError(
                "model.families",
                f"there is no column {reprlib.repr(name)} among those fitted: {list(names)}",
            )
    loose = {folded(name): family for name, family in given.items()}
    found = {name: given.get(name) or loose.get(folded(name)) for name in names}
    others = list(found.values()).count(None)
    rest = model.family or _default_family(others)
    if rest == "auto":
        rest = _default_family(others)
    return {name: family or rest for name, family in found.items()}


def _roles(model: ModelSpec, observations: Observations) -> dict[str, Role]:
    """The columns that are not modelled. Two plain columns can be a binomial's and its trials."""
    names, values = observations.columns, observations.values
    given = names[len(names) - (observations.covariates or 0) :]
    paired = model.family == "binomial" and len(names) == 2 and not (given or model.families)
    if paired and values[:, 1].max() > 1:
        return {names[1]: "trials"}
    return {name: (observations.roles or {}).get(name, "covariate") for name in given}


def _divide_into_blocks(model: ModelSpec, names: tuple[str, ...]) -> None:
    """Fill in `family` if one block takes every column, and otherwise all of `families`."""
    alone = model.family is None or len(names) == 1 or model.family in _WHOLE_TABLE
    if model.families or not alone:
        if not (model.families or model.prior.blocks or model.prior == Prior()):
            firsts = names[:1] if model.family == "normal" and len(names) <= MAX_COLUMNS else names
            model.prior = Prior(blocks=dict.fromkeys(firsts, model.prior))
        model.family, model.families = None, _every_columns_family(model, names)
    else:
        model.family, model.families = model.family or _default_family(len(names)), None
    families = _every_columns_family(model, names)
    joint = list(families.values()).count("multivariate_normal")
    if model.covariance == "diagonal" and joint > MAX_COLUMNS:
        # Their results would hold a matrix of columns by columns, nearly all zeros.
        model.family = model.covariance = None
        model.families = {
            name: "normal" if own == "multivariate_normal" else own
            for name, own in families.items()
        }


def _check_roles(model: ModelSpec, roles: dict[str, Role], names: tuple[str, ...]) -> None:
    families = _every_columns_family(model, names)
    responses = [name for name, family in families.items() if family == "regression"]
    if len(responses) > 1:
        raise InputError(
            "data.columns", f"a regression has one response; choose it from {responses}"
        )
    for role in set(roles.values()):
        able = [
            name for name, kinds in FAMILIES.items() if next(iter(kinds.values())).given == role
        ]
        if not set(able) & set(families.values()):
            field = "data.covariates" if role == "covariate" else f"data.{role}"
            taken = "it" if role == "exposure" else "them"
            raise InputError(field, f"only the {' or '.join(able)} family takes {taken}")
