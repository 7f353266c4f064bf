"""Checking a model against its data, and filling in what it leaves out."""

from typing import Any, NamedTuple

import numpy as np

from mixcore.data.observations import Observations, Record
from mixcore.data.repeats import are_copies
from mixcore.inference.defaults.columns import name_families
from mixcore.inference.defaults.covariance import may_learn_form, settle_factors
from mixcore.inference.defaults.discrete import check_discrete, find_discrete
from mixcore.inference.defaults.infinite import resolve_sticks
from mixcore.inference.defaults.point_masses import (
    check_points,
    fill_column_points,
    fill_point_masses,
)
from mixcore.inference.defaults.priors import LEAST_SHAPE, check_prior_fields, settle_priors
from mixcore.inference.defaults.recording import (
    check_informative,
    check_recording,
    check_support,
    family_name,
    find_resolution,
    recorded_steps,
)
from mixcore.inference.defaults.transforms import check_transforms, learnable_columns
from mixcore.model.assembly import blocks_for
from mixcore.model.blocks import Blocks
from mixcore.model.noise import default_range
from mixcore.model.observation.bounds import Cells
from mixcore.model.observation.point_masses import divide, informative
from mixcore.spec.errors import InputError
from mixcore.spec.model import (
    MAX_COMPONENTS,
    MAX_PARAMETERS,
    GammaPrior,
    ModelSpec,
    PoissonComponents,
    Prior,
    Weights,
)

# Variances, and their own squares in a standard deviation, must stay within a float.
_LARGEST_VALUE = 1e100
# Under a flat prior on the weights, any chance clump of three rows earns a component of its own.
# Much above this, a real group of three is refused one.
_DEFAULT_CONCENTRATION = 2.0


class Liberties(NamedTuple):
    """What the defaults may add to a model whose request gives no prior."""

    hyperpriors: bool
    """And transforms, which the same methods serve."""
    rounding: bool
    column_points: bool
    """And discrete columns, which likewise make a block of their own."""
    forms: bool = False
    """The search's choice between a full covariance and factors."""


def resolve_model(given: ModelSpec, observations: Observations, liberties: Liberties) -> ModelSpec:
    model = given.model_copy(deep=True)
    name_families(model, observations)
    model.noise = model.noise or None
    check_points(model, observations.columns)
    check_discrete(model, observations)
    settle_factors(model, len(observations.columns))
    if model.covariance == "factor":
        # A component's noise follows the others', so it cannot be a spike on one column's ties.
        liberties = liberties._replace(rounding=False, column_points=False)
    if liberties.column_points:
        find_discrete(given, model, observations)
    check_transforms(model, observations)
    blocks = blocks_for(model, observations.columns)
    _check_options(blocks)
    check_prior_fields(blocks)
    check_recording(blocks, observations)
    _check_sizes(observations)
    if any("covariance" in block.options for block in blocks):
        model.covariance = model.covariance or "full"
    _settle_components(blocks)
    _settle_components_prior(model)
    blocks, regular = _settle_recording(blocks, observations, liberties)
    model.weights = _resolve_weights(model)
    alike = model.weights.fixed is None and not isinstance(model.weights.concentration, list)
    settle_priors(blocks, regular, liberties.hyperpriors and alike)
    _settle_noise(blocks, regular)
    if liberties.hyperpriors and not model.learn_transforms:
        model.learn_transforms = learnable_columns(given, model, observations) or None
    choosing = liberties.forms and alike and may_learn_form(given, blocks)
    model.learn_covariance = choosing or None
    return model


def _remade(
    model: ModelSpec, changes: dict[str, Any], observations: Observations, rounding: bool
) -> ModelSpec:
    """A resolved model with some changes, the default prior to suit, and the same point masses."""
    kept = {name: getattr(model, name) for name in ("points", "column_points", "learn_covariance")}
    changes = changes | {"points": model.points or [], "prior": Prior(), "learn_transforms": None}
    liberties = Liberties(hyperpriors=True, rounding=rounding, column_points=False)
    return resolve_model(model.model_copy(update=changes), observations, liberties).model_copy(
        update=kept
    )


def with_transforms(
    model: ModelSpec, transforms: dict[str, float], observations: Observations, rounding: bool
) -> ModelSpec:
    """A resolved model with these transforms. With `rounding`, steps may now matter."""
    if not transforms:
        return model.model_copy(update={"learn_transforms": None})
    return _remade(model, {"transforms": transforms}, observations, rounding)


def with_factors(model: ModelSpec, observations: Observations) -> ModelSpec:
    """A resolved model with a factor covariance, whose factors are yet to be found."""
    return _remade(model, {"covariance": "factor"}, observations, False)


def _settle_noise(blocks: Blocks, regular: Observations) -> None:
    model, schema = blocks.model, blocks.schema
    if not blocks.noise:
        if model.noise_range:
            raise InputError("model.noise_range", "goes with noise")
        return
    if blocks.known:
        raise InputError("model.noise", "does not go with known components")
    cells = Cells(schema, blocks.regular_records(regular.distinct_records[0]), schema.resolution)
    model.noise_range = model.noise_range or default_range(cells)
    if any(len(ends) != blocks.columns for ends in blocks.noise.bounds):
        raise InputError("model.noise_range", f"each end must have {blocks.columns} numbers")
    ends = np.array(blocks.noise.bounds)
    # Levels and successes are noise over all that they can be, whatever the range says.
    given = (schema.kinds == "given") | (schema.whole & np.isfinite(schema.ends(ends[0])[1]))
    wide = (ends[1] - ends[0] + schema.whole > 0) | given
    if not (wide.all() and np.abs(ends).max() <= _LARGEST_VALUE):
        raise InputError("model.noise_range", "must have upper above lower, within 1e100 of 0")
    middle = ends[0] + np.array([[1e-9], [1 - 1e-9]]) * (ends[1] - ends[0])
    trial = np.where(given, ends[1], np.where(schema.whole, ends, middle))
    if not (schema.supports(trial) | given).all():
        raise InputError("model.noise_range", "must hold only values that the family can produce")


def _settle_recording(
    blocks: Blocks, observations: Observations, liberties: Liberties
) -> tuple[Blocks, Observations]:
    """Find the repeated rows, the point masses and the resolution.

    Return the blocks of that model, and the observations that are no point component's.
    """
    model = blocks.model
    free = model.prior == Prior(kind=model.prior.kind)
    if free and not (model.repeats or model.points) and "real" in blocks.schema.kinds:
        model.repeats = "once" if are_copies(observations) else None
    known = informative(observations, blocks)
    check_informative(blocks, known)
    needed = free or not blocks.schema.supports(known.distinct[0]).all()
    steps = recorded_steps(blocks.schema, known) if needed else blocks.schema.resolution
    listed = any(isinstance(value, list) for _, value in model.weights)
    fill_point_masses(blocks, known, steps, free and not listed)
    regular = divide(observations, blocks).regular
    if not regular.size:
        raise InputError("model.points", "leave no observation for the other components")
    fill_column_points(blocks, regular, steps, free and liberties.column_points)
    blocks = blocks_for(model, blocks.names) if model.column_points else blocks
    check_support(blocks, observations)
    if free and liberties.rounding and model.resolution is None:
        find_resolution(blocks, known, regular, steps)
    return blocks, divide(observations, blocks).regular


def _check_options(blocks: Blocks) -> None:
    model, options = blocks.model, {option for block in blocks for option in block.options}
    for option in ("covariance", "minimum", "period"):
        if getattr(model, option) is not None and option not in options:
            raise InputError(f"model.{option}", f"does not apply to {family_name(model)}")
    if model.points and not blocks.takes_points:
        raise InputError(
            "model.points", f"do not apply to {family_name(model)}; give column_points instead"
        )
    if blocks.sizes.constrained > MAX_PARAMETERS:
        raise InputError(
            "data.columns",
            "a component would have too many parameters; choose fewer columns, levels or factors",
        )


def _check_sizes(observations: Observations) -> None:
    values, expected = observations.values, f"at most {_LARGEST_VALUE:g} in size; rescale the data"
    for row, column in np.argwhere(np.abs(values) > _LARGEST_VALUE)[:1]:
        value = float(values[row, column])
        raise InputError(observations.position(row), f"is {value!r}, but must be {expected}")
    if Record.of(observations.records, values.shape[1]).errors.max() > _LARGEST_VALUE:
        raise InputError("data.errors", f"must be {expected}")
    spans = np.ptp(values, axis=0)
    if ((spans > 0) & (spans < 1 / _LARGEST_VALUE)).any():
        raise InputError(observations.field, "differ by less than 1e-100; rescale the data")


def _settle_components(blocks: Blocks) -> None:
    """Take the number of components from any per-component list, and check them all against it."""
    model = blocks.model
    lists = {
        f"model.prior.{name}": value
        for name, axes in ({} if model.families else blocks.modelled[0].family.prior.fields).items()
        if _depth(value := getattr(model.prior, name)) > axes
    }
    lists |= {f"model.weights.{name}": v for name, v in model.weights if isinstance(v, list)}
    for field, value in lists.items():
        if not 1 <= len(value) <= MAX_COMPONENTS:
            raise InputError(field, f"must list from 1 to {MAX_COMPONENTS} components")
        if model.components is None:
            model.components = len(value)
        if not isinstance(model.components, int):
            raise InputError(field, "has a value for each component, so give their number")
        if len(value) != model.components:
            raise InputError(field, f"has {len(value)} values for {model.components} components")
    if isinstance(model.components, list):
        model.components = sorted(set(model.components))
    if blocks.known and not isinstance(model.components, int):
        raise InputError("model.prior", "known components need a list of means and of variances")


def _settle_components_prior(model: ModelSpec) -> None:
    if model.components is None:
        model.components_prior = model.components_prior or PoissonComponents(kind="poisson")
    elif model.components_prior:
        raise InputError("model.components_prior", "applies only when components is left out")


def _depth(value: Any) -> int:
    return 1 + _depth(value[0] if value else None) if isinstance(value, list) else 0


def _resolve_weights(model: ModelSpec) -> Weights:
    weights = model.weights
    if model.components == "infinite":
        return resolve_sticks(weights)
    if weights.discount is not None:
        raise InputError("model.weights.discount", 'applies only to components: "infinite"')
    if isinstance(weights.concentration, GammaPrior):
        raise InputError(
            "model.weights.concentration", 'a gamma prior applies only to components: "infinite"'
        )
    if weights.fixed is None:
        nothing_given = model.prior == Prior(kind=model.prior.kind)
        concentration = weights.concentration or (_DEFAULT_CONCENTRATION if nothing_given else 1.0)
        if not LEAST_SHAPE <= np.min(concentration) <= np.max(concentration) <= 1 / LEAST_SHAPE:
            raise InputError("model.weights.concentration", "must lie between 1e-12 and 1e12")
        return Weights(concentration=concentration)
    if weights.concentration is not None:
        raise InputError("model.weights", "give either concentration or fixed")
    if abs(sum(weights.fixed) - 1) > 1e-3:
        raise InputError("model.weights.fixed", f"must sum to 1, not {sum(weights.fixed):g}")
    return weights
