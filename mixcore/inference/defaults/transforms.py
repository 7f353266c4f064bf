"""Checking the transforms that a request gives, and finding the columns that may learn one."""

import reprlib

from mixcore.data.levels import by_name
from mixcore.data.observations import Observations, Record
from mixcore.model.assembly import blocks_for
from mixcore.model.transforms import NORMAL_FAMILIES
from mixcore.spec.errors import InputError
from mixcore.spec.model import ModelSpec, Prior


def _obstacles(model: ModelSpec, observations: Observations) -> dict[str, str]:
    """For each column, why it can have no transform, or nothing if it can."""
    names = observations.columns
    obstacles = dict.fromkeys(names, "is not modelled")
    errors = Record.of(observations.records, len(names)).errors
    for block in blocks_for(model.model_copy(update={"transforms": None}), names).modelled:
        family = block.family.model.family
        for column in block.columns:
            noisy = observations.detail is not None and errors[:, column].any()
            other = f"has the {family} family" * (family not in NORMAL_FAMILIES)
            other = "is discrete" if names[column] in (model.discrete or ()) else other
            obstacles[names[column]] = other or "has measurement errors" * bool(noisy)
    return obstacles


def check_transforms(model: ModelSpec, observations: Observations) -> None:
    """Check the columns that a model names for transforms, and spell them as the data do."""
    if not (model.transforms or model.learn_transforms):
        model.transforms = model.learn_transforms = None
        return
    if model.transforms and model.learn_transforms:
        raise InputError("model.learn_transforms", "does not go with transforms that are given")
    field = "model.transforms" if model.transforms else "model.learn_transforms"
    given = model.transforms or dict.fromkeys(model.learn_transforms or (), 1.0)
    obstacles = _obstacles(model, observations)
    spelt, bends = {name: name for name in obstacles}, {}
    for name, bend in given.items():
        if (column := spelt.get(name) or by_name(spelt, name)) is None:
            raise InputError(field, f"there is no column {reprlib.repr(name)} among those fitted")
        if obstacles[column]:
            raise InputError(
                field,
                f"column {column!r} {obstacles[column]}, and only a normal column without "
                "measurement errors takes a transform",
            )
        bends[column] = bend
    ordered = {name: bends[name] for name in obstacles if name in bends}
    model.transforms = ordered if model.transforms else None
    model.learn_transforms = None if model.transforms else list(ordered)


def learnable_columns(given: ModelSpec, model: ModelSpec, observations: Observations) -> list[str]:
    """Those of a resolved model whose family, prior and transform the request all left out."""
    free = given.family in (None, "auto") and given.prior == Prior() and given.transforms is None
    # Covariances that are tied on a transformed scale differ on the data's, where results are.
    if not free or model.covariance == "tied":
        return []
    return [
        name
        for name, obstacle in _obstacles(model, observations).items()
        if not (obstacle or by_name(given.families or {}, name))
    ]
