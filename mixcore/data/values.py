"""Observations from values in memory: those to fit, and those at which to predict."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from mixcore.data.arrays import (
    NotNumbers,
    as_array,
    column_array,
    columns_in,
    default_names,
    holds_levels,
    holds_times,
    is_frame,
    own_names,
)
from mixcore.data.checks import Cells, Part, checked
from mixcore.data.indicators import input_columns, with_indicators
from mixcore.data.intervals import Pairs, named_pairs
from mixcore.data.levels import Coding, Labels, by_name
from mixcore.data.observations import Observations, measured
from mixcore.data.spellings import matching
from mixcore.data.unmodelled import AMOUNTS, Unmodelled, amount, are_names
from mixcore.spec.base import Floats
from mixcore.spec.errors import InputError
from mixcore.spec.model import ModelSpec, Role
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
    given = [] if covariates is None else _covariates(covariates, rows, coding)
    for role, numbers in zip(AMOUNTS, (trials, exposure), strict=True):
        given += [] if numbers is None else [amount(role, numbers, rows)]
    weights = None if counts is None else as_array(counts, "data.counts")
    if weights is not None and weights.shape != (rows,):
        found = f"{len(weights):,} counts" if weights.ndim == 1 else "rows of counts"
        raise InputError(
            "data.counts", f"there are {found} for {rows:,} rows; give one for each row"
        )
    cells = replace(cells, counts=weights, errors=errors, intervals=intervals, unmodelled=given)
    return _checked(cells, missing, coding, flat, bool(names or given))


def _checked(
    cells: Cells, missing: Missing, coding: Coding, flat: bool, named: bool
) -> Observations:
    def complain(part: Part, row: int, column: int, name: str, fault: str) -> InputError:
        if part == "count":
            return InputError(f"data.counts[{row}]", f"the count {fault}")
        if part == "unmodelled":
            return InputError(f"{cells.unmodelled[column].field}[{row}]", f"{name!r} {fault}")
        place = f"[{row}]" if flat else f"[{row}][{column}]"
        where = f" in column {name!r}" if named else ""
        return InputError(f"data.{part}s{place}", f"the {part}{where} {fault}")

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
        if coding.applies(name):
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


def _covariates(covariates: Any, rows: int, coding: Coding) -> list[Unmodelled]:
    field = "data.covariates"
    if are_names(covariates):
        raise InputError(field, "names go with a file or a frame; give rows of numbers")
    columns, _ = columns_in(covariates, field)
    if (found := len(columns[0]) if columns else 0) != rows or not rows:
        raise InputError(field, f"there are {found:,} for {rows:,} values; give a row for each")
    names, given = own_names(covariates) or default_names(len(columns)), []
    for at, (name, cells) in enumerate(zip(names, columns, strict=True)):
        if holds_levels(cells) or by_name(coding.levels, name):
            codes, levels = coding.codes(name, Labels.of(cells), field)
            given.append(Unmodelled(name, "covariate", codes, levels))
        else:
            given.append(Unmodelled(name, "covariate", column_array(cells, name, at, field)))
    return given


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
    values = in_fitted_order(values, names)
    try:
        cells, flat = _cells(values, names, coding)
        matrix = cells.values
        for name in sorted(apart, key=inputs.index):
            column = amount((model.roles or {})[name], apart[name], len(matrix)).values
            matrix = np.insert(matrix, inputs.index(name), column, axis=1)
        _refuse_gaps(matrix, inputs, fitted, coding)
        levels = {name: own for name, own in coding.levels.items() if name in fitted}
        cells = Cells(with_indicators(matrix, fitted, model.levels), fitted, levels, cells.times)
        points = _checked(cells, "model", coding, flat, bool(coding or own_names(values)))
    except InputError as error:
        # A prediction has no option to exclude a column, or to change its family.
        message = re.sub(", or (leave the others out: .*|make it categorical)$", "", error.message)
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
            raise InputError("values", f"there is no column {name!r} among {known}")
    rest = [name for name in known if name not in apart and name not in named.values()]
    return frame[rest], apart | {name: frame[own] for name, own in named.items()}


def _refuse_gaps(rows: Floats, inputs: list[str], fitted: Sequence[str], coding: Coding) -> None:
    """Refuse a covariate whose level is missing or unknown, since it has no indicators."""
    for at, name in enumerate(inputs):
        if name in coding.levels and name not in fitted and np.isnan(rows[:, at]).any():
            raise InputError(
                f"values[{np.isnan(rows[:, at]).argmax()}]",
                f"needs one of the fit's levels in column {name!r}, which is a covariate: "
                f"{_listed(coding.levels[name])}",
            )


def in_fitted_order(values: Any, fitted: Sequence[str]) -> Any:
    """A frame's columns, matched by name to a fit's. Where either has no names, order decides."""
    if not is_frame(values) or not any(isinstance(name, str) for name in values.columns):
        return values
    given = list(values.columns)
    texts = [name for name in given if isinstance(name, str)]
    matches = [next(reversed(matching(name, texts)), None) for name in fitted]
    missing = [name for name, match in zip(fitted, matches, strict=True) if match is None]
    unknown = [name for name in given if name not in matches]
    if not missing and not unknown and len(set(matches)) == len(matches) == len(given):
        return values[matches]
    if missing and default_names(len(fitted)) in (tuple(fitted), tuple(given)):
        return values
    faults = [f"lacks {_listed(missing)}"] if missing else []
    faults += [f"has {_listed(unknown)}, which the fit does not know"] if unknown else []
    raise InputError(
        "values",
        f"the frame {' and '.join(faults) or 'repeats a name'}; "
        f"give the columns {list(fitted)}, in any order",
    )


def _listed(names: list[Any]) -> str:
    return ", ".join(map(repr, names[:10])) + (" and more" if names[10:] else "")
