"""Observations from values in memory: those to fit, and those at which to predict."""

from collections import Counter
from collections.abc import Mapping, Sequence, Sized
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from mixcore.data.arrays import (
    NotNumbers,
    are_default_names,
    as_array,
    column_array,
    columns_in,
    default_names,
    holds_levels,
    holds_times,
    is_frame,
    is_sequence,
    own_names,
)
from mixcore.data.checks import Cells, checked, complaint_in_memory
from mixcore.data.choice import Offered, Setting, choose
from mixcore.data.indicators import input_columns, with_indicators
from mixcore.data.intervals import Pairs, named_pairs
from mixcore.data.levels import Coding, Labels
from mixcore.data.observations import Choice, Observations, measured
from mixcore.data.spellings import listed, matching
from mixcore.data.unmodelled import AMOUNTS, amount, covariate_columns, row_counts
from mixcore.spec.base import Floats
from mixcore.spec.errors import InputError
from mixcore.spec.model import MAX_TABLE_COLUMNS, NOT_NUMBERS, LeftOut, ModelSpec, Role
from mixcore.spec.request import Missing


def from_values(
    values: Any,
    counts: Any = None,
    missing: Missing = "error",
    intervals: bool | Pairs = False,
    errors: Any = None,
    covariates: Any = None,
    coding: Coding | None = None,
    *,
    trials: Any = None,
    exposure: Any = None,
) -> Observations:
    """Check numbers, or rows of numbers. None and NaN are missing cells."""
    coding = (Coding() if coding is None else coding).with_bounds(named_pairs(intervals))
    names = own_names(values)
    # Without names of their own, covariates are the x's, and so the others are the y's.
    cells, flat = _cells(values, names, coding, "x" if covariates is None else "y")
    rows = len(cells.values)
    given = [] if covariates is None else covariate_columns(covariates, rows, coding)
    for role, numbers in zip(AMOUNTS, (trials, exposure), strict=True):
        given += [] if numbers is None else [amount(role, numbers, rows)]
    weights, every = row_counts(counts, rows), list(cells.names)
    choice = _choice(cells, weights, coding, Setting(intervals, errors, len(given)))
    if choice:
        coding = coding.with_families(choice.families)
        cells = _only(cells, choice.columns, coding)
    cells = replace(cells, counts=weights, errors=errors, intervals=intervals, unmodelled=given)
    observations = _checked(cells, missing, coding, flat, bool(names or given), every)
    return replace(observations, choice=choice)


def _choice(cells: Cells, counts: Floats | None, coding: Coding, setting: Setting) -> Choice | None:
    if coding.model is None or not cells.values.size or len(cells.names) > MAX_TABLE_COLUMNS:
        return None
    values = cells.values if counts is None or counts.all() else cells.values[counts > 0]
    offered = [
        Offered(name, "numbers" if name not in (cells.levels or {}) else "coded", column)
        for name, column in zip(cells.names, values.T, strict=True)
    ]
    return choose(offered, coding, setting)


def _only(cells: Cells, names: list[str], coding: Coding) -> Cells:
    """Some of the columns, with codes in those that have been found to be categorical."""
    if names == list(cells.names) and not coding:
        return cells
    places = {name: at for at, name in enumerate(cells.names)}
    values = cells.values[:, [places[name] for name in names]]
    levels = {name: own for name, own in (cells.levels or {}).items() if name in names}
    for column, name in zip(values.T, names, strict=True):
        if coding.applies(name) and name not in levels:
            column[:], levels[name] = coding.codes(name, Labels.of(column), "data.values")
    return Cells(
        values, names, {name: levels[name] for name in names if name in levels}, cells.times
    )


def _checked(
    cells: Cells, missing: Missing, coding: Coding, flat: bool, named: bool, every: Sequence[str]
) -> Observations:
    complain = complaint_in_memory(cells, every, flat, named)
    return checked(
        cells, missing, coding, complain, field="data.values", counts_field="data.counts"
    )


def _cells(
    values: Any, names: Sequence[str], coding: Coding, letter: str = "x"
) -> tuple[Cells, bool]:
    """The values, with codes in the categorical columns, and whether they came as a flat list."""
    if not coding:
        numbers = as_array(values, "data.values")
        matrix = numbers[:, None] if numbers.ndim == 1 else numbers
        return Cells(matrix, _names_for(matrix.shape[1], names, letter)), numbers.ndim == 1
    columns, flat = columns_in(values, "data.values")
    names = _names_for(len(columns), names, letter)
    matrix, levels, times = np.empty((len(columns[0]) if columns else 0, len(columns))), {}, []
    for at, (name, cells) in enumerate(zip(names, columns, strict=True)):
        if coding.applies(name) or (coding.family_of(name) == "auto" and holds_levels(cells)):
            matrix[:, at], levels[name] = coding.codes(name, Labels.of(cells), "data.values")
            continue
        try:
            matrix[:, at] = column_array(cells, name, at, "data.values")
        except NotNumbers as error:
            raise error.advising(", or make it categorical") from None
        times += [name] * holds_times(cells)
    return Cells(matrix, names, levels, times), flat


def _names_for(width: int, names: Sequence[str], letter: str) -> Sequence[str]:
    if len(names) not in (0, width):
        raise InputError(
            "data.values",
            f"each row must have {len(names)} numbers like the fitted data, not {width}",
        )
    return names or default_names(width, letter)


class NewRows(NamedTuple):
    points: Observations
    warnings: list[str]


def amount_columns(model: ModelSpec, amounts: Mapping[Role, Any]) -> dict[str, Any]:
    """The trials and the exposure that are given, by the name of the fit's column for each."""
    columns = {role: name for name, role in (model.roles or {}).items()}
    for role, given in amounts.items():
        if given is not None and role not in columns:
            raise InputError(role, "the fit had none, so leave this out")
    return {columns[role]: given for role, given in amounts.items() if given is not None}


def new_rows(
    values: Any, model: ModelSpec, fitted: Sequence[str], trials: Any = None, exposure: Any = None
) -> NewRows:
    """Check values at which to predict. They have the columns of the fit's input, as far as
    `trials` and `exposure` do not give those. A frame's are matched by name."""
    apart = amount_columns(model, {"trials": trials, "exposure": exposure})
    coding, inputs = Coding.for_new_rows(model, fitted), list(input_columns(fitted, model.levels))
    names = [name for name in inputs if name not in apart]
    if apart and is_frame(values):
        values, apart = _set_apart(values, apart)
    values = fitted_columns(values, names, model.left_out or [])
    try:
        cells, flat = _cells(values, names, coding)
        matrix = cells.values
        for name in sorted(apart, key=inputs.index):
            column = amount((model.roles or {})[name], apart[name], len(matrix)).values
            matrix = np.insert(matrix, inputs.index(name), column, axis=1)
        _refuse_gaps(matrix, inputs, fitted, coding)
        levels = {name: own for name, own in coding.levels.items() if name in fitted}
        cells = Cells(with_indicators(matrix, fitted, model.levels), fitted, levels, cells.times)
        points = _checked(cells, "model", coding, flat, bool(coding or own_names(values)), fitted)
    except InputError as error:
        # A prediction has no option to change a column's family.
        message = error.message.removesuffix(", or make it categorical")
        raise InputError(error.field.removeprefix("data."), message) from None
    return NewRows(points, coding.unknown or [])


def new_points(values: Any, model: ModelSpec, fitted: Sequence[str]) -> Observations:
    """The points of `new_rows`, or the values themselves if they are such points already."""
    return values if isinstance(values, Observations) else new_rows(values, model, fitted).points


def new_unmodelled(given: Any, model: ModelSpec, names: Sequence[str]) -> Floats:
    """Rows of a fit's unmodelled columns, `names`, from those columns as its input had them."""
    try:
        points = new_rows(given, model, names).points
    except InputError as error:
        raise InputError(error.field.replace("values", "covariates"), error.message) from None
    return measured(points.records, len(names))


def _set_apart(frame: Any, apart: dict[str, Any]) -> tuple[Any, dict[str, Any]]:
    """A frame without the columns that `apart` names or replaces, and `apart` as numbers."""
    known, named = list(frame.columns), {n: own for n, own in apart.items() if isinstance(own, str)}
    for name in named.values():
        if name not in known:
            raise InputError("values", f"there is no column {name!r} among [{listed(known)}]")
    rest = [name for name in known if name not in apart and name not in named.values()]
    return frame[rest], apart | {name: frame[own] for name, own in named.items()}


def _refuse_gaps(rows: Floats, inputs: list[str], fitted: Sequence[str], coding: Coding) -> None:
    """Refuse a covariate whose level is missing or unknown, since it has no indicators."""
    for at, name in enumerate(inputs):
        if name in coding.levels and name not in fitted and np.isnan(rows[:, at]).any():
            raise InputError(
                f"values[{np.isnan(rows[:, at]).argmax()}]",
                f"needs one of the fit's levels in column {name!r}, which is a covariate: "
                f"{listed(coding.levels[name])}",
            )


def fitted_columns(values: Any, fitted: Sequence[str], left_out: Sequence[LeftOut] = ()) -> Any:
    """A fit's columns, from a frame by name. Where either has no names, order decides."""
    if is_frame(values) and any(isinstance(name, str) for name in values.columns):
        given = list(values.columns)
        texts = tuple(name for name in given if isinstance(name, str))
        matches = [next(reversed(matching(name, texts)), None) for name in fitted]
        missing = [name for name, match in zip(fitted, matches, strict=True) if match is None]
        wanted, offered = Counter(matches), Counter(given)
        if not missing and all(wanted[own] == offered[own] == 1 for own in matches):
            return values[matches]
        if not (
            missing and (are_default_names(fitted) or tuple(given) == default_names(len(given)))
        ):
            fault = f"lacks {listed(missing)}" if missing else "repeats a name"
            known = {*matches, *(own.column for own in left_out)}
            if missing and (unknown := [name for name in given if name not in known]):
                fault += f" and has {listed(unknown)}, which the fit does not know"
            raise InputError(
                "values", f"the frame {fault}; give the columns [{listed(fitted)}], in any order"
            )
    if not left_out or not (is_frame(values) or is_sequence(values)):
        return values
    shape: tuple[int, ...] = getattr(values, "shape", ())
    if len(shape) == 2:
        places = fitted_places(shape[1], len(fitted), left_out)
        return getattr(values, "iloc", values)[:, places]
    rows = values if shape else list(values)
    widths = {len(row) if isinstance(row, Sized) and is_sequence(row) else 0 for row in rows}
    if len(widths) != 1 or widths == {0}:
        return rows
    places = fitted_places(widths.pop(), len(fitted), left_out)
    return [[cells[at] for at in places] for cells in map(list, rows)]


def fitted_places(width: int, fitted: int, left_out: Sequence[LeftOut]) -> list[int]:
    """Where a fit's columns are in rows of some width, which may still have those left out.

    Such rows may lack the columns that held no numbers, and then the empty ones too.
    """
    reasons = {own.position: own.reason for own in left_out}
    for absent in ((), NOT_NUMBERS, (*NOT_NUMBERS, "empty")):
        present = [at for at in range(fitted + len(reasons)) if reasons.get(at) not in absent]
        if len(present) == width != fitted:
            return [place for place, at in enumerate(present) if at not in reasons]
    return list(range(width))
