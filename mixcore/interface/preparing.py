"""From a request and its data to a resolved fit, alike in the library and on the service."""

from collections.abc import Callable

import numpy as np

from mixcore.data import Observations
from mixcore.data.checks import KEEP_OR_DROP
from mixcore.inference.engine import resolve
from mixcore.runtime.blas import one_thread
from mixcore.spec.errors import InputError
from mixcore.spec.lists import in_brief
from mixcore.spec.model import ModelSpec, Prior
from mixcore.spec.request import FitSettings, Missing

Observe = Callable[[Missing], Observations]
"""Makes the observations, given what to do with missing cells."""


def prepare(
    settings: FitSettings, observe: Observe, missing: Missing | None
) -> tuple[FitSettings, Observations]:
    """Left out, `missing` models the gaps, or else names one and why it cannot be modelled."""
    # Choosing columns makes many small regressions, which BLAS's threads slow on a busy machine.
    with one_thread():
        observations = observe(missing or "model")
    try:
        return resolve(settings, observations), observations
    except InputError as error:
        by_gaps = missing is None and error.field.startswith(("method", "estimators"))
        cause = _gap_error(error, settings, observe) if by_gaps else None
        raise cause or _constants_error(error, settings.model, observations) or error from None


def _gap_error(error: InputError, settings: FitSettings, observe: Observe) -> InputError | None:
    """The error for the first missing cell, if the request fails otherwise without such cells."""
    try:
        resolve(settings, observe("drop"))
    except InputError as other:
        if other.message == error.message:
            return None
    try:
        observe("error")
    except InputError as gap:
        cure = f'set missing to "drop"; it cannot be modelled, since {error.message}'
        return InputError(gap.field, gap.message.replace(KEEP_OR_DROP, cure))
    return None


def _constants_error(
    error: InputError, model: ModelSpec, observations: Observations
) -> InputError | None:
    """Where a constant column leaves a table with no default prior, the cure is to drop it."""
    if not error.field.startswith("model.prior") or model.prior != Prior():
        return None
    constant = np.ptp(observations.distinct[0], axis=0) == 0
    if constant.all() or not constant.any():
        return None
    first, *others = (repr(observations.columns[at]) for at in np.flatnonzero(constant))
    return InputError(
        error.field,
        f"column {first} has one value in every row, so it tells no clusters apart and "
        "suggests no scale; leave that column out"
        + (f", and also {in_brief(others, last=', ')}" if others else ""),
    )
