"""Columns that are probably not as meant: dates, ids, labels, constants and look-alike levels."""

import contextlib
import re
from collections.abc import Iterator

import numpy as np

from mixcore.data.observations import Observations
from mixcore.data.spellings import look_alike_note
from mixcore.spec.base import Floats
from mixcore.spec.errors import InputError
from mixcore.spec.model import ModelSpec, Prior
from mixcore.spec.result import Result

_SAMPLE_ROWS = 10_000
_TIME_WORDS = {"year", "yr", "date", "day", "time", "timestamp", "datetime"}
_ID_WORDS = {"id", "index", "key", "code", "zip", "zipcode", "postcode", "phone", "serial"}
_LABEL_WORDS = {"label", "class", "cluster", "group", "target", "category", "species", "type"}
_MOST_LABELS = 50


def with_suspects_named(result: Result, observations: Observations) -> Result:
    named = result.model_copy(update={"diagnostics": result.diagnostics.model_copy(deep=True)})
    named.diagnostics.warnings[:0] = _warnings(observations, result.provenance.model)
    return named


@contextlib.contextmanager
def constants_named(model: ModelSpec, observations: Observations) -> Iterator[None]:
    """Where a constant column leaves a table with no default prior, the cure is to drop it."""
    try:
        yield
    except InputError as error:
        constant = np.ptp(observations.distinct[0], axis=0) == 0
        unaided = model.prior == Prior()
        if (
            not error.field.startswith("model.prior")
            or not unaided
            or constant.all()
            or not constant.any()
        ):
            raise
        first, *others = (repr(observations.columns[at]) for at in np.flatnonzero(constant))
        raise InputError(
            error.field,
            f"column {first} has one value in every row, so it tells no clusters apart and "
            "suggests no scale; leave that column out"
            + (f", and also {', '.join(others)}" if others else ""),
        ) from None


def _warnings(observations: Observations, model: ModelSpec) -> Iterator[str]:
    for name, levels in (observations.levels or {}).items():
        if note := look_alike_note(name, levels, "levels"):
            yield note
    several, given = len(observations.columns) > 1, observations.covariates or 0
    unmodelled = {*observations.columns[len(observations.columns) - given :], *(model.roles or {})}
    if model.family == "regression":
        unmodelled.update(observations.columns[1:])
    for name, values in zip(observations.columns, observations.values.T, strict=True):
        # A column that was given a family or a role was chosen on purpose.
        if name in unmodelled or (model.families or {}).get(name, model.family) in (
            "categorical",
            "von_mises",
        ):
            continue
        if kind := _kind(name, values[:_SAMPLE_ROWS], several):
            yield (
                f"Column {name!r} looks like {kind}, not a measurement, and may split clusters. "
                "Unless you meant to fit it, leave that column out."
            )


def _kind(name: str, values: Floats, several: bool) -> str | None:
    """What a column looks like, if no measurement. A telling name widens the ranges that count."""
    words = re.findall(r"[a-z]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name).lower())
    last, timely = words[-1] if words else "", not _TIME_WORDS.isdisjoint(words)
    whole, distinct = bool((values == np.floor(values)).all()), len(np.unique(values))

    def within(low: float, high: float) -> bool:
        return bool(low <= values.min() and values.max() <= high)

    if whole and (within(1950, 2040) or (timely and within(1500, 2200))):
        return "years"
    # Spreadsheets count days from 1900: these are the years 2000 to 2039, and 1950 to 2099.
    if (whole and within(36_526, 51_135)) or (timely and within(18_264, 73_050)):
        return "a spreadsheet's dates"
    if whole and within(19_000_101, 21_001_231):
        month, day = values // 100 % 100, values % 100
        if ((month >= 1) & (month <= 12) & (day >= 1) & (day <= 31)).all():
            return "dates written as YYYYMMDD"
    # Seconds, or thousandths of them, from 1970 to the years 2000 to 2039.
    if (whole or timely) and any(within(9.46e8 * 1e3**n, 2.21e9 * 1e3**n) for n in range(4)):
        return "Unix timestamps"
    # Alone, a column of whole numbers was chosen on purpose, whatever its name.
    if not (whole and several):
        return None
    if last in _ID_WORDS or (len(values) >= 20 and (np.diff(values) == 1).all()):
        return "ids or row numbers"
    return "labels" if last in _LABEL_WORDS and distinct <= _MOST_LABELS else None
