"""From the arguments of `fit_each` to subsets of rows. It loads none of the statistics."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, replace
from datetime import datetime, time, timedelta
from typing import Any, Self

import numpy as np

from mixcore.data import Table
from mixcore.data.arrays import (
    MICROSECONDS_IN_HOUR,
    frame_column,
    is_frame,
)
from mixcore.data.choice import optional_columns
from mixcore.data.columns import named_columns
from mixcore.data.frames import table_of_frame
from mixcore.data.levels import Coding, Labels
from mixcore.data.observations import Choice
from mixcore.data.other_columns import describing_columns
from mixcore.data.roles import setting_of
from mixcore.data.subsets import INEXACT, name_of, splits_the_rows
from mixcore.data.unmodelled import are_names
from mixcore.interface import arguments
from mixcore.interface.arguments import FitOptions
from mixcore.interface.sending import columns_to_send
from mixcore.spec.errors import InputError, refuse_all
from mixcore.spec.subsets import LONGEST_VALUE
from mixcore.spec.tables import ColumnInfo, Reading

_NUMERIC_KIND = re.compile(r"(?i)u?int\d|float|decimal")


def check_arguments(by: Any, options: FitOptions) -> None:
    if not isinstance(by, str):
        raise InputError("data.by", "expected the name of one column")
    if options.get("counts") is not None:
        raise InputError("data.counts", "with by, put them in a column and use count_column")
    covariates = options.get("covariates")
    if not (covariates is None or are_names(covariates) or type(covariates).__name__ == "Index"):
        raise InputError("data.covariates", "with by, name their columns")


@dataclass(frozen=True)
class FrameColumns:
    """A frame as a table, in which the column that names the subsets comes first."""

    table: Table
    choices: dict[str, Any]
    """The arguments of `Table.observations`."""
    values: dict[str | None, Any]
    """The frame's own value for each subset, by `name_of` it."""

    @classmethod
    def of(cls, frame: Any, by: str, options: FitOptions) -> Self:
        if not is_frame(frame):
            raise InputError("data.by", "it names a column, so the data must be a frame or a file")
        if options.get("read"):
            raise InputError("read", "read goes with a file, not with values")
        known, choices = list(frame.columns), arguments.table_choices(options)
        if by not in known:
            raise InputError("data.by", f"there is no column {by!r} among {known}")
        arguments.check_names(frame, choices)
        roles = [name for names in named_columns(choices).values() for name in names]
        if by in (named := [*roles, *choices.get("columns", [])]):
            raise splits_the_rows(by)
        usable = [own for own in known if isinstance(own, str) and own and known.count(own) == 1]
        excluded = choices.pop("exclude", [])
        for name in [by, *named] if "columns" in choices else known:
            if name in known and name not in usable and name not in excluded:
                raise InputError("data.columns", f"give column {name!r} a name of its own, in text")
        if not {*usable} - {by, *excluded, *roles}:
            raise InputError("data.columns", f"there is no column to fit beside {by!r}")
        choices |= {"exclude": names} if (names := [n for n in excluded if n in usable]) else {}
        keys, values = _table_of_names(frame_column(frame, known.index(by)), by)
        table = table_of_frame(frame, [name for name in usable if name != by])
        table.reading.columns[:0] = keys.reading.columns
        table = replace(table, numbers=keys.numbers | table.numbers, texts=keys.texts)
        return cls(table, choices, values)

    def to_send(self, coding: Coding) -> tuple[dict[str, Any], dict[str, Any], Choice]:
        """The columns of a file to upload, the arguments that name them, and their choice."""
        table, by = self.table, self.table.columns[0]
        roles = table.roles(self.choices, coding, besides=by)
        refuse_all(roles.problems)
        coded = coding.with_families(roles.choice.families).applies
        columns: dict[str, Any] = {by: (table.texts or table.numbers)[by]}
        for name in roles.used:
            worded = name not in table.numbers or (coded(name) and name in table.labels)
            columns[name] = table.labels[name] if worded else table.numbers[name]
            if name in table.times:
                columns[name] = [*map(_time_at, table.numbers[name].tolist())]
        columns |= columns_to_send(
            table, describing_columns(table, table.undescriptive(list(columns)))
        )
        choices = self.choices | {"by": by}
        excluded = [name for name in choices.pop("exclude", []) if name in columns]
        # The service lets a subset do without a constant column only if it was not named.
        if "columns" in choices or not optional_columns(
            roles.responses, coding, setting_of(choices)
        ):
            choices["columns"] = roles.responses
        elif excluded:
            choices["exclude"] = excluded
        # The service finds the same families, and would take a column that has one for named.
        choice = roles.choice._replace(families={})
        return {name: columns[name] for name in table.columns if name in columns}, choices, choice


def renamed(given: Any, names: Mapping[str, str]) -> Any:
    """Some arguments, with the names that reading a file gave its columns."""
    if isinstance(given, dict):
        return {option: renamed(own, names) for option, own in given.items()}
    if isinstance(given, list):
        return [renamed(own, names) for own in given]
    return names.get(given, given)


def _time_at(hours: float) -> time | None:
    if hours != hours:
        return None
    return (datetime.min + timedelta(microseconds=round(hours * MICROSECONDS_IN_HOUR))).time()


def _table_of_names(column: Any, by: str) -> tuple[Table, dict[str | None, Any]]:
    """A table of that one column, and its own value for each subset."""
    # True and 1 are equal, but are not the same subset.
    keys = [(type(cell), cell) for cell in column.to_list()]
    try:
        names = {key: name_of(key[1]) for key in dict.fromkeys(keys)}
    except TypeError:
        raise InputError("data.by", f"column {by!r} must hold numbers or text") from None
    values = {name: cell for (_, cell), name in reversed(names.items()) if name is not None}
    if not values:
        raise InputError("data.by", f"column {by!r} is empty, so there are no subsets")
    if max(map(len, values)) > LONGEST_VALUE:
        raise InputError("data.by", f"column {by!r} has a value of over {LONGEST_VALUE} characters")
    places: dict[str | None, int] = {None: -1, **{name: at for at, name in enumerate(values)}}
    codes = np.array([places[names[key]] for key in keys], dtype=np.int32)
    table = Table(Reading(format="parquet", rows=len(keys)), {})
    if all(type(cell) in (int, float) and abs(cell) < INEXACT for cell in values.values()):
        table.numbers[by] = np.array([*map(float, values), np.nan])[codes]
    else:
        table.texts[by] = Labels(codes, list(values))
    table.reading.columns.append(ColumnInfo(name=by, kind="text" if table.texts else "number"))
    return table, dict([(None, None), *values.items()])
