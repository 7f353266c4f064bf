"""Finding the flags, codes and small counts that stand beside measurements."""

import reprlib

import numpy as np
from scipy.special import entr

from mixcore.data.grids import tally
from mixcore.data.levels import by_name
from mixcore.data.observations import Observations, Record
from mixcore.spec.base import Floats
from mixcore.spec.errors import InputError
from mixcore.spec.model import MAX_COLUMNS, MAX_LEVELS, ModelSpec, Prior

# A discrete column has at most this many values, worth at most so many equally common ones.
# With more, a column has a shape that a normal can follow, and in which groups can show.
_MOST_VALUES, _MOST_EFFECTIVE = 20, 7.5
# Each value occurs this often on average, or the column may only be a short one.
_LEAST_REPEATS = 4


def _tallied(observations: Observations, column: int) -> tuple[Floats, Floats] | None:
    """A column's values and their counts, unless some cell is neither exact nor missing."""
    records, counts = observations.distinct_records
    _, lower, upper, errors = (
        part[:, column] for part in Record.of(records, len(observations.columns))
    )
    exact = (lower == upper) & (errors == 0)
    if not (exact | (np.isinf(lower) & np.isinf(upper))).all():
        return None
    return tally(np.where(exact, lower, np.nan), counts)


def _is_discrete(values: Floats, ties: Floats) -> bool:
    if not 2 <= len(values) <= min(_MOST_VALUES, ties.sum() / _LEAST_REPEATS):
        return False
    return bool(np.exp(entr(ties / ties.sum()).sum()) <= _MOST_EFFECTIVE)


def find_discrete(given: ModelSpec, model: ModelSpec, observations: Observations) -> None:
    """Fill in `discrete`, if the request says nothing of its columns' law or how they were read."""
    said = (given.family, given.resolution, given.limits, given.points, given.column_points)
    free = all(each is None for each in said) and given.prior == Prior() and given.discrete is None
    if not free or model.family != "multivariate_normal" or model.covariance == "tied":
        return
    found = {}
    for column, name in enumerate(observations.columns):
        # A few rows rule most columns out, without sorting them all.
        few = len(np.unique(observations.values[:1000, column])) <= _MOST_VALUES + 1
        own = _tallied(observations, column) if few else None
        if own and _is_discrete(*own) and not by_name(given.transforms or {}, name):
            found[name] = own[0].tolist()
    # A table of nothing else, such as ratings, keeps its correlations as rounded measurements.
    mixed = 0 < len(found) < len(observations.columns) <= MAX_COLUMNS
    model.discrete = found if mixed else None


def check_discrete(model: ModelSpec, observations: Observations) -> None:
    """Check the discrete columns that a request gives, and add any other values that they have."""
    names, given, field = observations.columns, model.discrete or {}, "model.discrete"
    for name in given.keys() - set(names):
        raise InputError(field, f"there is no column {reprlib.repr(name)} among those fitted")
    normal = model.family == "multivariate_normal" and model.covariance != "tied"
    if given and not (normal and len(given) < len(names)):
        raise InputError(field, "goes with other columns of an untied multivariate_normal")
    model.discrete = {name: given[name] for name in names if name in given} or None
    for name in given:
        own = _tallied(observations, names.index(name))
        values = np.union1d(given[name], own[0]) if own else np.empty(0)
        if not 2 <= len(values) <= MAX_LEVELS:
            raise InputError(
                field, f"column {name!r} must have from 2 to {MAX_LEVELS} exact values"
            )
        (model.discrete or {})[name] = values.tolist()
