"""The columns that a model is given rather than describes: covariates, trials and an exposure."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from mixcore.data.arrays import (
    as_array,
    column_array,
    columns_in,
    default_names,
    holds_levels,
    is_sequence,
    own_names,
)
from mixcore.data.indicators import indicator_names, indicators
from mixcore.data.levels import Coding, Labels, by_name
from mixcore.data.observations import Observations, Record
from mixcore.spec.base import Floats
from mixcore.spec.errors import InputError
from mixcore.spec.model import Role

AMOUNTS: tuple[Role, ...] = ("trials", "exposure")
"""The roles that one column has. Each is also the name of the option that gives it."""


class Unmodelled(NamedTuple):
    name: str
    role: Role
    values: Floats
    """One for each row, with NaN for a missing cell."""
    levels: list[str] | None = None
    """For a covariate whose values are codes."""

    @property
    def field(self) -> str:
        return "data.covariates" if self.role == "covariate" else f"data.{self.role}"


def are_names(covariates: Any) -> bool:
    listed = isinstance(covariates, list | tuple) and len(covariates) > 0
    return isinstance(covariates, str) or (
        listed and all(isinstance(each, str) for each in covariates)
    )


def amount(role: Role, given: Any, rows: int) -> Unmodelled:
    """Trials or an exposure, from one number or from one for each row."""
    field = f"data.{role}"
    if isinstance(given, str):
        raise InputError(field, "a name goes with a file or a frame; give numbers")
    single = not is_sequence(given)
    values = as_array([np.asarray(given)[()]] if single else given, field)
    if not single and values.shape not in ((rows,), (rows, 1)):
        raise InputError(field, f"expected one number, or one for each of the {rows:,} rows")
    return Unmodelled((*own_names(given), role)[0], role, np.broadcast_to(values.ravel(), rows))


def covariate_columns(covariates: Any, rows: int, coding: Coding) -> list[Unmodelled]:
    """Covariates from their own cells: rows, or a frame."""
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


def row_counts(counts: Any, rows: int) -> Floats | None:
    numbers = None if counts is None else as_array(counts, "data.counts")
    if numbers is not None and numbers.shape != (rows,):
        found = f"{len(numbers):,} counts" if numbers.ndim == 1 else "rows of counts"
        raise InputError(
            "data.counts", f"there are {found} for {rows:,} rows; give one for each row"
        )
    return numbers


def appended(observations: Observations, columns: Sequence[Unmodelled]) -> Observations:
    """The observations with these columns last. A covariate keeps the levels that occur."""
    if not columns:
        return observations
    names, levels, parts = list(observations.columns), dict(observations.levels or {}), []
    for column in columns:
        values = column.values if observations.rows is None else column.values[observations.rows]
        if column.levels is None:
            names.append(column.name)
            parts.append(values)
            continue
        present, codes = np.unique(values, return_inverse=True)
        own = levels[column.name] = [column.levels[int(code)] for code in present]
        names += indicator_names(column.name, own)
        parts.append(indicators(codes.astype(float), own))
    check_distinct([*names, *(each.name for each in columns if each.levels)], columns[-1].field)
    given, width = np.column_stack(parts), len(observations.columns)
    if observations.detail is None:
        records = np.hstack([observations.values, given])
    else:
        pairs = zip(
            Record.of(observations.records, width), (given,) * 3 + (0 * given,), strict=True
        )
        records = np.hstack([part for pair in pairs for part in pair])
    return replace(
        observations,
        columns=tuple(names),
        levels=levels or None,
        covariates=given.shape[1],
        roles={each.name: each.role for each in columns if each.role != "covariate"} or None,
    ).with_records(records)


def check_distinct(names: Sequence[str], field: str) -> None:
    if len(set(names)) < len(names):
        repeated = next(name for name in names if names.count(name) > 1)
        raise InputError(field, f"the columns repeat a name, {repeated!r}; give each its own")
