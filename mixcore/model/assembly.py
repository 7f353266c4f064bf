"""From a request's model to its blocks."""

from collections.abc import Iterator, Sequence

import numpy as np

from mixcore.data.levels import by_name
from mixcore.model.block import Block
from mixcore.model.blocks import Blocks
from mixcore.model.families import COVARIANCES, FAMILIES
from mixcore.model.families.base import Family
from mixcore.model.families.categorical import Categorical
from mixcore.model.families.discrete import Discrete
from mixcore.model.families.factors.family import FactorNormal
from mixcore.model.families.normals.multivariate import (
    DiagonalNormal,
    MultivariateNormal,
    SeparateNormals,
)
from mixcore.model.transforms import transform_for
from mixcore.spec.errors import InputError
from mixcore.spec.model import MAX_COLUMNS, ModelSpec, Prior, Role

JOINT = ("multivariate_normal", "student_t", "normal", "categorical")
"""In `families`, the columns that have one of these make one block, and those blocks come first."""


def blocks_for(model: ModelSpec, names: Sequence[str]) -> Blocks:
    """The blocks that a model names for some columns, in the data's own units."""
    roles = roles_of(model, names)
    modelled = [column for column, name in enumerate(names) if name not in roles]
    if not model.families:
        few = [column for column in modelled if names[column] in (model.discrete or ())]
        rest = [column for column in modelled if column not in few]
        blocks = [_block(model, names, rest, roles)] if rest or not few else []
        return Blocks(model, names, [*blocks, *_discrete_blocks(model, names, few)])
    sets: dict[str | int, list[int]] = {family: [] for family in JOINT}
    wide = list(model.families.values()).count("normal") > MAX_COLUMNS
    for column in modelled:
        family = model.families[names[column]]
        # The prior of several normal columns has a matrix, so many of them are a block each.
        joint = family in JOINT and not (wide and family == "normal")
        sets.setdefault(family if joint else column, []).append(column)
    priors, blocks = model.prior.blocks or {}, []
    for columns in filter(None, sets.values()):
        first = names[columns[0]]
        prior = priors.get(first) or by_name(priors, first) or Prior()
        own = model.model_copy(update={"family": model.families[first], "prior": prior})
        blocks.append(_block(own, names, columns, roles))
    return Blocks(model, names, blocks)


def _discrete_blocks(model: ModelSpec, names: Sequence[str], columns: list[int]) -> Iterator[Block]:
    """Columns with as many values have the same prior, and so make one block."""
    sizes = np.array([len((model.discrete or {})[names[column]]) for column in columns])
    for size in np.unique(sizes):
        own = np.array(columns)[sizes == size]
        family = Discrete(model.model_copy(update={"prior": Prior()}), [names[at] for at in own])
        yield Block(family, own, own[:0])


def roles_of(model: ModelSpec, names: Sequence[str]) -> dict[str, Role]:
    """The columns that are not modelled. A plain regression's model does not list its own."""
    plain = model.family == "regression" and not model.roles
    return dict.fromkeys(names[1:], "covariate") if plain else model.roles or {}


def prior_kind(model: ModelSpec) -> str:
    """A request that leaves the kind out has `conjugate`, whether its family does or not."""
    kinds = FAMILIES[str(model.family)]
    return next(iter(kinds)) if model.prior.kind == "conjugate" else model.prior.kind


def _family_of(model: ModelSpec, columns: int) -> type[Family]:
    kinds = FAMILIES[str(model.family)]
    if (chosen := kinds.get(prior_kind(model))) is None:
        raise InputError(
            "model.prior.kind", f"the {model.family} family takes only {' or '.join(kinds)}"
        )
    if chosen is MultivariateNormal:
        return COVARIANCES[model.covariance or "full"]
    if columns > 1 and model.family not in JOINT:
        raise InputError("model.family", f"{model.family} takes one column to a block")
    return SeparateNormals if model.family == "normal" and columns > 1 else chosen


def _block(
    model: ModelSpec, names: Sequence[str], columns: list[int], roles: dict[str, Role]
) -> Block:
    kind = _family_of(model, len(columns))
    given = [names.index(name) for name, role in roles.items() if role == kind.given]
    if kind.given == "covariate" and not given:
        raise InputError("data.covariates", "a regression needs them: name their columns")
    if kind.given == "trials" and not given:
        raise InputError("data.trials", "the binomial family needs each row's number of trials")
    if len(columns) + len(given) > MAX_COLUMNS and kind not in (Categorical, FactorNormal):
        raise InputError(
            "data.columns",
            f"the {model.family} family takes at most {MAX_COLUMNS} columns, and there are "
            f"{len(columns) + len(given):,}; choose fewer"
            + ', or use covariance "factor" or "diagonal"'
            * issubclass(kind, DiagonalNormal),
        )
    family = kind(model, [names[column] for column in columns + given])
    transform = transform_for(model, family.names)
    return Block(family, np.array(columns), np.array(given, dtype=np.int64), transform)
