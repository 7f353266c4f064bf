"""Which of a table's columns are fitted, and the family that each one's kind calls for."""

from collections.abc import Collection, Mapping, Sequence
from typing import Any, Literal, NamedTuple

import numpy as np

from mixcore.data.arrays import are_default_names, is_frame, is_sequence
from mixcore.data.determined import determined_columns
from mixcore.data.intervals import named_pairs
from mixcore.data.kinds import family_by_kind, other_than_categories, other_than_measured
from mixcore.data.levels import Coding, Labels, by_name
from mixcore.data.observations import Choice
from mixcore.spec.base import Floats
from mixcore.spec.model import FamilyName, LeftOut, ModelSpec, Prior

# A column is nearly empty if it has under this share of the values of the fullest one.
_LEAST_FILLED = 0.2
# Under other families, columns are independent given the component, and none can be degenerate.
_WITH_COVARIANCE = (None, "auto", "normal", "multivariate_normal", "student_t")
_LAST_RESORTS = ("label", "sparse", "year", "date", "id", "constant")
"""If no column is a measurement, those with the first of these reasons that occurs are fitted."""

Form = Literal[
    "numbers", "coded", "censored", "faulty", "duration", "time", "text", "mixed", "empty"
]
"""`faulty` is numbers with a stray word; `mixed` is a few levels, of which some are numbers;
`coded` is an array's categorical column."""
_PLAIN: tuple[Form, ...] = ("numbers", "coded", "censored", "faulty")


class Offered(NamedTuple):
    """A column that has no other role in the request."""

    name: str
    form: Form
    numbers: Floats | None = None
    labels: Labels | None = None


class Setting(NamedTuple):
    """What a request's `data` says that bears on the choice."""

    intervals: Any = False
    errors: Any = None
    """The standard errors, or the names of their columns."""
    given: int = 0
    """How many columns are not modelled: covariates, trials or an exposure."""


def choose(offered: Sequence[Offered], coding: Coding, setting: Setting) -> Choice:
    """Choose among all the columns. Without a model, `coding` takes those that its families can."""
    named = _named(offered, coding, setting)
    by_kind = coding.family == "auto" and not setting.given
    reasons = _unusable(offered, coding, named, by_kind)
    if coding.model is None:
        return Choice([own.name for own in offered if own.name not in reasons], {}, [])
    if len(reasons) == len(offered):
        reasons, by_kind = _without_numbers(offered, coding, reasons)
    usable = [own for own in offered if own.name not in reasons]
    fitted, sources = _fewer(usable, coding, setting, named, by_kind)
    reasons |= fitted
    chosen = [own for own in usable if own.name not in reasons]
    left_out = [
        LeftOut(column=own.name, reason=reason, position=at, sources=sources.get(own.name))
        for at, own in enumerate(offered)
        if (reason := reasons.get(own.name))
    ]
    families = _families(chosen, coding, setting, by_kind)
    names = [own.name for own in chosen]
    return Choice(names, families, _listed_earlier(coding.model, names) or left_out)


def _listed_earlier(model: ModelSpec, fitted: Sequence[str]) -> list[LeftOut]:
    """What the request says was left out, unless that was of another choice of columns."""
    listed = model.left_out or []
    return listed if {own.column for own in listed}.isdisjoint(fitted) else []


def as_named(
    named: Sequence[Offered], coding: Coding, setting: Setting, spare: Collection[str] = ()
) -> Choice:
    """Take the columns that were named, but for those of `spare` that are constant or empty."""
    names = [own.name for own in named]
    if coding.model is None:
        return Choice(names, {}, [])
    earlier = _listed_earlier(coding.model, names)
    taken = {own.position for own in earlier}
    places = [at for at in range(len(named) + len(earlier)) if at not in taken]
    idle = [
        LeftOut(column=own.name, reason=reason, position=at)
        for at, own in zip(places, named, strict=False)
        if own.name in spare and (reason := _idle(own))
    ]
    idle = idle if len(idle) < len(named) else []
    chosen = [own for own in named if all(own.name != gone.column for gone in idle)]
    families = _families(chosen, coding, setting, coding.family == "auto" and not setting.given)
    left_out = sorted(earlier + idle, key=lambda own: own.position)
    return Choice([own.name for own in chosen], families, left_out)


def optional_columns(names: Sequence[str], coding: Coding, setting: Setting) -> list[str]:
    """Those of the chosen columns that the request does not count on."""
    model = coding.model
    if (
        not model
        or model.left_out == []
        or _is_fixed(names, coding, setting)
        or _widths(model, setting)
    ):
        return []
    named = _named([Offered(name, "numbers") for name in names], coding, setting)
    return [name for name in names if name not in named]


def _named(offered: Sequence[Offered], coding: Coding, setting: Setting) -> set[str]:
    """The columns that the request speaks of by name."""
    model = coding.model or ModelSpec()
    ends = {end: True for own in named_pairs(setting.intervals).values() for end in own}
    parts = (coding.families, model.levels, model.transforms, model.column_points, ends)
    mentioned = {name: True for part in parts for name in part or ()}
    return {own.name for own in offered if mentioned and by_name(mentioned, own.name)}


def _unusable(
    offered: Sequence[Offered], coding: Coding, named: set[str], by_kind: bool
) -> dict[str, str]:
    """Why the request's family cannot take some columns, for what they are made of."""

    def reason(own: Offered) -> str | None:
        if own.form in _PLAIN or own.name in named:
            return None
        if own.form == "empty":
            return "empty"
        if own.form in ("duration", "time") and coding.family != "categorical":
            return None if by_kind else "clock"
        if coding.family == "categorical":
            repeats = own.labels and 0 < len(own.labels.levels) < len(own.labels.codes)
            return None if repeats or own.form == "mixed" else "names"
        return other_than_categories(own.name, own.labels) or (None if by_kind else own.form)

    found = {own.name: reason(own) for own in offered}
    # Text is `names` even if they are ids or dates, to tell it from numbers that are.
    return {name: "names" if why in ("id", "date") else why for name, why in found.items() if why}


def _without_numbers(
    offered: Sequence[Offered], coding: Coding, reasons: dict[str, str]
) -> tuple[dict[str, str], bool]:
    """For a table with no plain numbers: what still is unusable, and whether kinds decide."""
    clocks = {own.name for own in offered if own.form in ("duration", "time")}
    if coding.family is None and not clocks:
        return _unusable(offered, coding, set(), by_kind=True), True
    flags = {own.name for own in offered if own.labels and own.labels.are_booleans}
    return {name: why for name, why in reasons.items() if name not in (clocks or flags)}, False


def _fewer(
    usable: Sequence[Offered], coding: Coding, setting: Setting, named: set[str], by_kind: bool
) -> tuple[dict[str, str], dict[str, list[str]]]:
    """Why some usable columns are left out, and the sources of those that others determine."""
    assert coding.model is not None
    model, names = coding.model, [own.name for own in usable]
    widths = _widths(model, setting)
    suits_all = bool(widths) and _suits(widths, names, coding, setting)
    if model.left_out is not None:
        # An array's names are only positions, so they mean other columns in a narrower array.
        listed = [] if suits_all and are_default_names(names) else model.left_out
        given = {own.column: own.reason for own in listed}
        gone = {name: why for name in names if name not in named and (why := by_name(given, name))}
        return gone if len(gone) < len(names) else {}, {}
    if suits_all or (not widths and _is_fixed(names, coding, setting)):
        return {}, {}
    reasons, sources = _by_values(usable, coding, named, by_kind)
    rest = [name for name in names if name not in reasons]
    return (reasons, sources) if _suits(widths, rest, coding, setting) else ({}, {})


def _is_fixed(names: Sequence[str], coding: Coding, setting: Setting) -> bool:
    """Whether the request's model is that of exactly these columns."""
    model = coding.model or ModelSpec()
    paired = model.family == "binomial" and len(names) == 2 and not setting.given
    plain_regression = model.family == "regression" and not setting.given
    own_prior = model.prior != Prior(kind=model.prior.kind)
    return own_prior or paired or plain_regression or setting.intervals is True


def _widths(model: ModelSpec, setting: Setting) -> set[int]:
    """The lengths of the request's lists that have an entry for each column."""
    prior, ranges = model.prior, [*(model.limits or ()), *(model.noise_range or ())]
    lists: list[Any] = [model.resolution, *(ends for _, ends in ranges)]
    lists += [point if isinstance(point, list) else [point] for point in (model.points or [])[:1]]
    for matrix in (prior.scale, prior.scale_prior and prior.scale_prior.scale):
        lists += matrix[0][:1] if matrix and np.ndim(matrix[0][:1]) == 2 else (matrix or [])[:1]
    widths = {len(each) for each in lists if isinstance(each, list)}
    errors = setting.errors
    if is_frame(errors):
        widths.add(errors.shape[1])
    elif is_sequence(errors) and hasattr(errors, "__len__") and len(errors):
        first = next(iter(errors))
        rowwise = is_sequence(first) and hasattr(first, "__len__")
        # One error in a list goes to every column, as one number does.
        widths |= {len(first)} if rowwise else {len(errors)} - {not isinstance(first, str)}
    return widths


def _suits(widths: set[int], names: Sequence[str], coding: Coding, setting: Setting) -> bool:
    """Whether lists of those lengths were written for these columns."""
    pairs = 1 if setting.intervals is True else len(named_pairs(setting.intervals))
    count, continuous = len(names) - pairs, sum(map(coding.is_continuous, names)) - 2 * pairs
    # Only a lone column can have an error for each row in one flat list.
    return all(
        width in (count, count + setting.given, continuous) or (continuous == 1 < width - count)
        for width in widths
    )


def _by_values(
    usable: Sequence[Offered], coding: Coding, named: set[str], by_kind: bool
) -> tuple[dict[str, str], dict[str, list[str]]]:
    unnamed = are_default_names([own.name for own in usable])
    filled = {own.name: np.count_nonzero(~np.isnan(_cells(own))) for own in usable}
    least = 0 if unnamed else _LEAST_FILLED * max(filled.values(), default=0)
    categories = by_kind or coding.family == "categorical"

    def reason(own: Offered) -> str | None:
        if own.form == "faulty" and (unnamed or own.numbers is None):
            return None
        if own.form != "faulty" and (
            why := _idle(own) or "sparse" * bool(filled[own.name] < least)
        ):
            return why
        if unnamed or own.form not in ("numbers", "faulty") or own.numbers is None:
            return None
        kind = other_than_measured(own.name, own.numbers, len(usable))
        # A month is an angle, or a category, to whoever names that family.
        if kind in ("date", "year") and coding.family in ("categorical", "von_mises"):
            return None
        levelled = categories and family_by_kind(own.name, own.numbers) == "categorical"
        return None if kind == "label" and (levelled or coding.family == "categorical") else kind

    reasons = {own.name: why for own in usable if own.name not in named and (why := reason(own))}
    if len(reasons) == len(usable):
        best = next((why for why in _LAST_RESORTS if why in reasons.values()), "empty")
        reasons = {name: why for name, why in reasons.items() if why != best}
    joint = {
        own.name: own.numbers
        for own in usable
        if own.name not in reasons and own.form == "numbers" and own.numbers is not None
        if coding.family_of(own.name) in _WITH_COVARIANCE and not _idle(own)
    }
    sources = determined_columns(joint, named)
    return reasons | dict.fromkeys(sources, "determined"), sources


def _cells(own: Offered) -> Floats:
    """A column's numbers, or the codes of its levels, with NaN for a missing cell."""
    if own.labels is not None and (own.numbers is None or own.form == "mixed"):
        return np.where(own.labels.codes < 0, np.nan, own.labels.codes)
    return np.empty(0) if own.numbers is None else own.numbers


def _idle(own: Offered) -> str | None:
    """Whether a column is `empty` or `constant`."""
    cells = _cells(own)
    low, high = (end.reduce(cells, initial=np.nan) for end in (np.fmin, np.fmax))
    if np.isnan(low):
        return "empty"
    return "constant" if low == high and np.isfinite(low) and own.form != "censored" else None


def _families(
    chosen: Sequence[Offered], coding: Coding, setting: Setting, by_kind: bool
) -> Mapping[str, FamilyName]:
    """The families that columns get by their kinds. Measurements keep the default."""
    ends = {end for own in named_pairs(setting.intervals).values() for end in own}
    found: dict[str, FamilyName | None] = {}
    for own in chosen:
        if by_name(coding.families, own.name) or own.name in ends:
            continue
        if own.form in ("text", "mixed"):
            flag = not by_kind and own.labels is not None and own.labels.are_booleans
            if not flag and coding.family != "categorical":
                found[own.name] = "categorical"
        elif by_kind and own.form == "coded":
            found[own.name] = "categorical"
        elif by_kind and own.form == "time":
            found[own.name] = "von_mises"
        elif by_kind and setting.intervals is not True:
            plain = own.form == "numbers" and own.numbers is not None
            found[own.name] = family_by_kind(own.name, _cells(own)) if plain else None
    return {name: own for name, own in found.items() if own}
