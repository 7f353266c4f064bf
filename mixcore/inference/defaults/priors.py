"""Checking each block's prior, and filling in what it leaves out."""

import contextlib
from collections.abc import Iterator
from typing import Any

import numpy as np

from mixcore.data.levels import by_name
from mixcore.data.observations import Observations
from mixcore.inference.defaults.hyperpriors import check_hyperprior
from mixcore.inference.defaults.initial_imputation import blur_of, initial_imputation
from mixcore.model.assembly import prior_kind
from mixcore.model.block import Block
from mixcore.model.blocks import Blocks
from mixcore.model.families.base import Family
from mixcore.model.observation.bounds import Cells
from mixcore.spec.base import Floats
from mixcore.spec.errors import InputError
from mixcore.spec.model import Prior

_LARGEST_HYPERPARAMETER = 1e60
LEAST_SHAPE = 1e-12


@contextlib.contextmanager
def _about_its_prior(block: Block) -> Iterator[None]:
    """Make a block's errors name its own place in the request's prior."""
    try:
        yield
    except InputError as error:
        if not block.family.model.families:
            raise
        place = error.field.replace("model.prior", f"model.prior.blocks.{block.name}", 1)
        raise InputError(place, error.message) from None


def check_prior_fields(blocks: Blocks) -> None:
    """Refuse hyperparameters that belong to no block."""
    if blocks.model.families:
        prior, firsts = blocks.model.prior, {block.name: block for block in blocks.modelled}
        if prior != Prior(blocks=prior.blocks):
            raise InputError("model.prior", "with families, give each block's prior under blocks")
        if any(name not in firsts and not by_name(firsts, name) for name in prior.blocks or {}):
            raise InputError(
                "model.prior.blocks", f"name a block by its first column: {list(firsts)}"
            )
        if blocks.known:
            raise InputError("model.prior.blocks", "a block's components cannot be known")
    for block in blocks.modelled:
        model, own = block.family.model, block.family.prior
        fields = [*own.fields, *own.hyperprior_fields]
        with _about_its_prior(block):
            for name, value in model.prior:
                if name != "kind" and value is not None and name not in fields:
                    raise InputError(
                        f"model.prior.{name}",
                        f"the {prior_kind(model)} {model.family} prior takes only "
                        + ", ".join(fields),
                    )


def settle_priors(blocks: Blocks, regular: Observations, learn: bool) -> None:
    """With `learn`, a block that gives no prior gets the default with hyperpriors."""
    records, counts = regular.distinct_records
    cells = Cells(blocks.schema, blocks.regular_records(records), blocks.schema.resolution)
    blur, (transformed, counts) = blur_of(cells, counts), initial_imputation(blocks, regular)
    for block in blocks.modelled:
        with _about_its_prior(block):
            family, own = block.family, block.own(transformed)
            family.model.prior = _filled(family, own, counts, block.own(blur) if learn else None)
            family.choose_units(own, counts)
            _check_hyperparameters(family, blocks.model.components)
            check_hyperprior(family)
    if blocks.model.families:
        priors = {block.name: block.family.model.prior for block in blocks.modelled}
        blocks.model.prior = Prior(blocks=priors)


def _filled(family: Family, transformed: Floats, counts: Floats, blur: Floats | None) -> Prior:
    given = family.model.prior.model_dump(exclude_none=True) | {"kind": prior_kind(family.model)}
    if given.keys() >= family.prior.fields.keys():
        return Prior.model_validate(given)
    if blur is not None and given.keys() == {"kind"}:
        defaults = family.prior.learning(transformed, counts, blur)
    else:
        defaults = family.prior.default(transformed, counts)
    if "shape" in given and "rate" in defaults:
        # Keep the prior mean where the data put it, whatever shape was asked for.
        defaults["rate"] = (
            np.multiply(given["shape"], np.divide(defaults["rate"], defaults["shape"]))
        ).tolist()
    lacking = ", ".join(name for name in family.prior.fields if name not in defaults | given)
    if lacking and family.prior.known:
        raise InputError("model.prior", f"known components need their {lacking}")
    if lacking:
        constant = family.names[int(np.argmin(np.ptp(transformed, axis=0)))]
        subject = (
            "the values"
            if family.columns == 1 and not family.model.families
            else f"the values of column {constant!r}"
        )
        raise InputError(
            "model.prior",
            f"{subject} are all the same, so they suggest no scale and a prior is needed: "
            f"give {lacking}",
        )
    return Prior.model_validate(defaults | given)


def _check_hyperparameters(family: Family, components: Any) -> None:
    k = components if isinstance(components, int) else 1
    for name in {"shape", "dof", "concentration"} & family.prior.fields.keys():
        value = family.prior.value(name, k)
        if not LEAST_SHAPE <= value.min() <= value.max() <= 1 / LEAST_SHAPE:
            raise InputError(f"model.prior.{name}", "must lie between 1e-12 and 1e12")
    with np.errstate(all="ignore"):
        sizes = np.abs(family.prior.hyper(k))
    if not ((sizes < _LARGEST_HYPERPARAMETER) & ((sizes == 0) | (sizes > 1e-60))).all():
        raise InputError("model.prior", "is more than 1e60 times larger or smaller than the data")
