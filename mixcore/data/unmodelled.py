"""The columns that a model is given rather than describes: covariates, trials and an exposure."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from mixcore.data.arrays import as_array, is_sequence, own_names
from mixcore.data.indicators import indicator_names, indicators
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
