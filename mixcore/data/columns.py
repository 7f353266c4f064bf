"""Finding a table's columns by name, and naming them in messages."""

import reprlib
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from mixcore.data.intervals import Pairs, named_pairs
from mixcore.data.levels import Coding
from mixcore.data.observations import Choice
from mixcore.data.spellings import matching
from mixcore.data.unmodelled import AMOUNTS, are_names
from mixcore.spec.base import Ints
from mixcore.spec.errors import InputError
from mixcore.spec.lists import in_brief
from mixcore.spec.model import Role
from mixcore.spec.tables import ColumnInfo, Reading


@dataclass(frozen=True)
class Roles:
    """The columns that a fit uses, by name."""

    responses: list[str]
    covariates: list[str]
    amounts: dict[Role, str]
    """The columns of the trials and the exposure, where columns give them."""
    errors: list[str]
    counts: str | None
    intervals: bool | Pairs
    choice: Choice
    problems: list[InputError]
    """Why some of them cannot be fitted as they are."""

    @property
    def fitted(self) -> list[str]:
        return [*self.responses, *self.covariates, *self.amounts.values()]

    @property
    def used(self) -> list[str]:
        return [*self.fitted, *dict.fromkeys(self.errors), *([self.counts] if self.counts else [])]

    def error_widths(self, coding: Coding) -> set[int]:
        """How many errors a row may have: one for each column, or for each continuous one."""
        pairs = 1 if self.intervals is True else len(named_pairs(self.intervals))
        continuous = sum(map(coding.is_continuous, self.responses)) - 2 * pairs
        return {len(self.responses) - pairs, continuous} - {0}


def named_columns(choices: Mapping[str, Any]) -> dict[str, list[str]]:
    """The columns that some options of a request's `data` give another role than to be fitted."""
    named: dict[str, list[Any]] = {}
    for option in ("count_column", "error_columns", "covariates", *AMOUNTS):
        given = choices.get(option)
        # A frame's columns may be named by numbers.
        if are_names(given) or (given is not None and "column" in option):
            named[f"data.{option}"] = list(given) if isinstance(given, list | tuple) else [given]
    return named


def find_column(reading: Reading, name: str, field: str) -> ColumnInfo:
    named = {column.name: column for column in reading.columns}
    found = [named[each] for each in matching(name, named)]
    if not found:
        raise InputError(
            field, f"there is no column {reprlib.repr(name)}; {numeric_choices(reading)}"
        )
    if len(found) > 1:
        names = " or ".join(repr(column.name) for column in found)
        raise InputError(field, f"{name!r} could be {names}; spell it exactly")
    return found[0]


def numeric_choices(reading: Reading) -> str:
    names = [repr(column.name) for column in reading.columns if column.kind == "number"]
    if not names:
        return "no column has numbers, and text is fitted only by the family categorical"
    return f"the numeric columns are {in_brief(names, 20, ', ')}"


def name_cell(row: int, column: str, lines: Ints | None) -> str:
    line = "" if lines is None else f" (line {lines[row]} of the file)"
    return f"row {row + 1}{line} of column {column!r}"
