"""A covariate with levels, as a column of 0 and 1 for each level but the first.

A fit remembers such a covariate by its entry in `levels`, whose name is no fitted column's.
"""

from collections.abc import Mapping, Sequence

import numpy as np

from mixcore.spec.base import Floats

Levels = Mapping[str, list[str]]


def indicator_names(name: str, levels: list[str]) -> list[str]:
    return [f"{name}={level}" for level in levels[1:]]


def indicators(codes: Floats, levels: list[str]) -> Floats:
    """(row, level after the first), with NaN throughout a row whose code is missing."""
    column = codes[:, None]
    return np.where(np.isnan(column), np.nan, column == np.arange(1, len(levels)))


def input_columns(fitted: Sequence[str], levels: Levels | None) -> dict[str, list[int]]:
    """The columns as a user gives them, and the places of the fitted columns that each became."""
    known = set(fitted)
    owners = {
        indicator: name
        for name, own in (levels or {}).items()
        if name not in known
        for indicator in indicator_names(name, own)
    }
    places: dict[str, list[int]] = {}
    for place, name in enumerate(fitted):
        places.setdefault(owners.get(name, name), []).append(place)
    return places


def with_indicators(rows: Floats, fitted: Sequence[str], levels: Levels | None) -> Floats:
    """Rows of the input's columns, in which covariates have codes, as rows of the fitted ones."""
    names, known = list(input_columns(fitted, levels)), set(fitted)
    if not levels or known.issuperset(names):
        return rows
    return np.column_stack(
        [
            column if name in known else indicators(column, levels[name])
            for name, column in zip(names, rows.T, strict=True)
        ]
    )


def without_indicators(rows: Floats, fitted: Sequence[str], levels: Levels | None) -> Floats:
    """Rows of the fitted columns as rows of the input's, in which covariates have codes."""
    places, known = input_columns(fitted, levels), set(fitted)
    if known.issuperset(places):
        return rows
    return np.column_stack(
        [
            rows[:, own[0]] if name in known else rows[:, own] @ np.arange(1.0, len(own) + 1)
            for name, own in places.items()
        ]
    )
