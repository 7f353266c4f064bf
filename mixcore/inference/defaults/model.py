"""Checking a model against its data, and filling in what it leaves out."""

import contextlib
from collections.abc import Iterator
from typing import Any

import numpy as np

from mixcore.data.levels import by_name
from mixcore.data.observations import Observations, Record, measured
from mixcore.data.point_masses import rows_at
from mixcore.inference.defaults.columns import name_families
from mixcore.inference.defaults.hyperpriors import check_hyperprior
from mixcore.inference.defaults.infinite import resolve_sticks
from mixcore.inference.defaults.initial_imputation import blur_of, initial_imputation
from mixcore.inference.defaults.recording import (
    check_informative,
    check_recording,
    family_name,
    fill_point_masses,
    find_resolution,
    recorded_steps,
)
from mixcore.kernels.operations import MOST_ENTRIES
from mixcore.model.families import family_for, prior_kind
from mixcore.model.families.base import Family
from mixcore.model.families.composite.noise import Noisy
from mixcore.model.observation.bounds import settled
from mixcore.model.observation.point_masses import divide, informative, point_rows
from mixcore.spec.base import Array, Floats
from mixcore.spec.errors import InputError
from mixcore.spec.model import (
    MAX_COMPONENTS,
    GammaPrior,
    ModelSpec,
    PoissonComponents,
    Prior,
    Weights,
)

# Variances, and their own squares in a standard deviation, must stay within a float.
_LARGEST_VALUE = 1e100
_LARGEST_HYPERPARAMETER = 1e60
_LEAST_SHAPE = 1e-12
# Under a flat prior on the weights, any chance clump of three rows earns a component of its own.
# Much above this, a real cluster of three is refused one.
_DEFAULT_CONCENTRATION = 2.0


def resolve_model(
    given: ModelSpec, observations: Observations, learn: bool, rounds: bool
) -> ModelSpec:
    """Return a copy of the model with its defaults filled in, or raise InputError.

    For a request that gives no prior, `learn` chooses the default with hyperpriors, and `rounds`
    lets the data's grid into the likelihood.
    """
    model = given.model_copy(deep=True)
    name_families(model, observations)
    model.noise = model.noise or None
    family = family_for(model, observations.columns)
    _check_options(family)
    check_recording(family, observations)
    _check_sizes(observations)
    if "covariance" in family.options:
        model.covariance = model.covariance or "full"
    _settle_components(family)
    _settle_components_prior(model)
    regular = _settle_recording(family, observations, rounds)
    (transformed, counts), family.blur = (
        initial_imputation(family, regular),
        blur_of(family, regular),
    )
    model.weights = _resolve_weights(model)
    alike = model.weights.fixed is None and not isinstance(model.weights.concentration, list)
    for index, (part, columns) in enumerate(family.parts()):
        with _about_its_prior(part):
            own = transformed if len(columns) == family.columns else transformed[:, columns]
            part.model.prior = _resolve_prior(part, own, counts, learn and alike and not index)
            part.choose_units(own, counts)
            _check_hyperparameters(part, model)
            check_hyperprior(part, first=not index)
    if model.families:
        model.prior = Prior(blocks={part.names[0]: part.model.prior for part, _ in family.parts()})
    _settle_noise(family, regular)
    return model


@contextlib.contextmanager
def _about_its_prior(part: Family) -> Iterator[None]:
    """Make an InputError about a block's prior name that block's place in the request."""
    try:
        yield
    except InputError as error:
        if not part.model.families:
            raise
        place = error.field.replace("model.prior", f"model.prior.blocks.{part.names[0]}", 1)
        raise InputError(place, error.message) from None


def _settle_noise(family: Family, regular: Observations) -> None:
    model = family.model
    if not isinstance(family, Noisy):
        if model.noise_range:
            raise InputError("model.noise_range", "goes with noise")
        return
    if family.inner.known:
        raise InputError("model.noise", "does not go with known components")
    model.noise_range = model.noise_range or family.default_range(regular.distinct[0])
    if any(len(ends) != family.columns for ends in family.bounds):
        raise InputError("model.noise_range", f"each end must have {family.columns} numbers")
    ends = np.array(family.bounds)
    if not ((family.extents > 0).all() and np.abs(ends).max() <= _LARGEST_VALUE):
        raise InputError("model.noise_range", "must have upper above lower, within 1e100 of 0")
    middle = ends[0] + np.array([[1e-9], [1 - 1e-9]]) * (ends[1] - ends[0])
    if not family.supports(np.where(family.kinds == "real", middle, ends)).all():
        raise InputError("model.noise_range", "must hold only values that the family can produce")


def _settle_recording(family: Family, observations: Observations, rounds: bool) -> Observations:
    """Find the point masses and the resolution, and return the observations on no point mass."""
    model = family.model
    free = model.prior == Prior(kind=model.prior.kind)
    known = informative(observations, family)
    check_informative(family, known)
    needed = free or not family.supports(known.distinct[0]).all()
    steps = recorded_steps(family, known) if needed else family.resolution
    listed = any(isinstance(value, list) for _, value in model.weights)
    fill_point_masses(family, known, steps, free and not listed)
    _check_support(family, observations)
    regular = divide(observations, family).regular
    if not regular.size:
        raise InputError("model.points", "leave no observation for the other components")
    if (
        free
        and rounds
        and family.cell_operations
        and not family.discrete
        and model.resolution is None
    ):
        find_resolution(family, known, regular, steps)
    return divide(observations, family).regular


def _check_options(family: Family) -> None:
    model = family.model
    if family.columns > 1 and not family.multivariate:
        raise InputError(
            "model.family",
            f"{model.family} takes one column and the data have {family.columns}: "
            "choose one, or use multivariate_normal or families",
        )
    for option in ("covariance", "minimum", "period"):
        if getattr(model, option) is not None and option not in family.options:
            raise InputError(f"model.{option}", f"does not apply to {family_name(model)}")
    if model.points and not family.takes_points:
        raise InputError("model.points", f"do not apply to {family_name(model)}")
    if family.stats_size > MOST_ENTRIES:
        raise InputError(
            "data.columns",
            "a component would have too many parameters; choose fewer columns or levels",
        )
    if model.families:
        _check_blocks(family)
    for part, _ in family.parts():
        with _about_its_prior(part):
            _check_prior_fields(part)


def _check_blocks(family: Family) -> None:
    prior, firsts = family.model.prior, {part.names[0]: part for part, _ in family.parts()}
    if prior != Prior(blocks=prior.blocks):
        raise InputError("model.prior", "with families, give each block's prior under blocks")
    if any(by_name(firsts, name) is None for name in prior.blocks or {}):
        raise InputError("model.prior.blocks", f"name a block by its first column: {list(firsts)}")
    if any(part.known for part in firsts.values()):
        raise InputError("model.prior.blocks", "a block's components cannot be known")


def _check_prior_fields(family: Family) -> None:
    model = family.model
    fields = [*family.prior_fields, *family.hyperprior_fields]
    for name, value in model.prior:
        if name != "kind" and value is not None and name not in fields:
            raise InputError(
                f"model.prior.{name}",
                f"the {prior_kind(model)} {model.family} prior takes only " + ", ".join(fields),
            )


def _refuse_unless(possible: Array, observations: Observations, expected: str) -> None:
    if not possible.all():
        row, column = np.argwhere(~possible)[0]
        value = float(observations.values[row, column])
        raise InputError(observations.position(row), f"is {value!r}, but must be {expected}")


def _check_support(family: Family, observations: Observations) -> None:
    records = settled(family, observations.records)
    possible = family.supports(records[:, : family.columns])
    for point_mass in point_rows(family):
        possible[rows_at(measured(records, family.columns), point_mass)] = True
    for part, columns in family.parts():
        own = possible | ~np.isin(np.arange(family.columns), columns)
        where = f" in column {part.names[0]!r}" * bool(family.model.families)
        _refuse_unless(
            own, observations, f"{part.support}{where} for the {part.model.family} family"
        )


def _check_sizes(observations: Observations) -> None:
    values, expected = observations.values, f"at most {_LARGEST_VALUE:g} in size; rescale the data"
    _refuse_unless(np.abs(values) <= _LARGEST_VALUE, observations, expected)
    if Record.of(observations.records, values.shape[1]).errors.max() > _LARGEST_VALUE:
        raise InputError("data.errors", f"must be {expected}")
    spans = np.ptp(values, axis=0)
    if ((spans > 0) & (spans < 1 / _LARGEST_VALUE)).any():
        raise InputError(observations.field, "differ by less than 1e-100; rescale the data")


def _settle_components(family: Family) -> None:
    """Take the number of components from any per-component list, and check them all against it."""
    model = family.model
    lists = {
        f"model.prior.{name}": value
        for name, axes in ({} if model.families else family.parts()[0].family.prior_fields).items()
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
    if family.known and not isinstance(model.components, int):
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
        if not _LEAST_SHAPE <= np.min(concentration) <= np.max(concentration) <= 1 / _LEAST_SHAPE:
            raise InputError("model.weights.concentration", "must lie between 1e-12 and 1e12")
        return Weights(concentration=concentration)
    if weights.concentration is not None:
        raise InputError("model.weights", "give either concentration or fixed")
    if abs(sum(weights.fixed) - 1) > 1e-3:
        raise InputError("model.weights.fixed", f"must sum to 1, not {sum(weights.fixed):g}")
    return weights


def _resolve_prior(family: Family, transformed: Floats, counts: Floats, learn: bool) -> Prior:
    given = family.model.prior.model_dump(exclude_none=True) | {"kind": prior_kind(family.model)}
    if given.keys() >= family.prior_fields.keys():
        return Prior.model_validate(given)
    learn = learn and given.keys() == {"kind"}
    defaults = (family.learning_prior if learn else family.default_prior)(transformed, counts)
    if "shape" in given and "rate" in defaults:
        # Keep the prior mean where the data put it, whatever shape was asked for.
        defaults["rate"] = (
            np.multiply(given["shape"], defaults["rate"] / defaults["shape"])
        ).tolist()
    lacking = ", ".join(name for name in family.prior_fields if name not in defaults | given)
    if lacking and family.known:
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


def _check_hyperparameters(family: Family, model: ModelSpec) -> None:
    components = model.components
    k = components if isinstance(components, int) else 1
    for name in {"shape", "dof", "concentration"} & family.prior_fields.keys():
        value = family.hyperparameter(name, k)
        if not _LEAST_SHAPE <= value.min() <= value.max() <= 1 / _LEAST_SHAPE:
            raise InputError(f"model.prior.{name}", "must lie between 1e-12 and 1e12")
    with np.errstate(all="ignore"):
        sizes = np.abs(family.hyper(k))
    if not ((sizes < _LARGEST_HYPERPARAMETER) & ((sizes == 0) | (sizes > 1e-60))).all():
        raise InputError("model.prior", "is more than 1e60 times larger or smaller than the data")
