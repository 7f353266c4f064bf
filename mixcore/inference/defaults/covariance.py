"""The covariance's form, as far as a request and the table's width decide it."""

from mixcore.model.blocks import Blocks
from mixcore.spec.errors import InputError
from mixcore.spec.model import MAX_COLUMNS, ModelSpec, Prior

# In fewer columns, one factor is already a full covariance.
_LEAST_COLUMNS = 3


def _joint_columns(model: ModelSpec, columns: int) -> int:
    if model.families:
        return list(model.families.values()).count("multivariate_normal")
    return (columns - len(model.discrete or ())) * (model.family == "multivariate_normal")


def _is_open(model: ModelSpec) -> bool:
    return (
        model.covariance is None and model.prior == Prior() and model.learn_covariance is not False
    )


def settle_factors(model: ModelSpec, columns: int) -> None:
    """Give a factor covariance to a model that asks for factors, or is too wide for a matrix."""
    joint = _joint_columns(model, columns)
    asked = [name for name in ("factors", "loadings") if getattr(model, name) is not None]
    if (asked and not model.covariance) or (joint > MAX_COLUMNS and _is_open(model)):
        model.covariance = "factor"
    if asked and model.covariance != "factor":
        raise InputError(f"model.{asked[0]}", 'applies only to the covariance "factor"')
    if model.factors and 0 < joint <= model.factors:
        raise InputError("model.factors", f"must be fewer than the {joint} columns")


def may_learn_form(given: ModelSpec, blocks: Blocks) -> bool:
    """Whether the search may put factors in place of a resolved model's full covariance."""
    model = blocks.model
    free = given.learn_covariance or (_is_open(given) and given.family in (None, "auto"))
    return bool(
        free
        and model.covariance == "full"
        and _joint_columns(model, blocks.columns) >= _LEAST_COLUMNS
    )
