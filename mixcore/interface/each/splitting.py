"""From the arguments of `fit_each` to subsets of rows. It loads none of the statistics."""

import re
from dataclasses import dataclass
from datetime import datetime, time, timedelta
from typing import Any, Self

import numpy as np

from mixcore.data import Table
from mixcore.data.arrays import (
    MICROSECONDS_IN_HOUR,
    NotNumbers,
    column_array,
    frame_column,
    holds_levels,
    holds_times,
    is_frame,
    without_numbers,
)
from mixcore.data.columns import find_column, named_columns
from mixcore.data.intervals import named_pairs, with_bounds
from mixcore.data.levels import Coding, Labels, too_many_levels
from mixcore.data.subsets import INEXACT, name_of, splits_the_rows
from mixcore.data.unmodelled import are_names
from mixcore.interface import arguments
from mixcore.interface.arguments import FitOptions
from mixcore.spec.errors import InputError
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


def choices_of(reading: Reading, by: str, options: FitOptions, coding: Coding) -> dict[str, Any]:
    """For a file or a data set: the arguments of `Table.observations`."""
    choices = arguments.less_excluded(arguments.table_choices(options), options, reading, coding)
    if options.get("exclude") and options.get("columns") is None:
        by = find_column(reading, by, "data.by").name
        choices["columns"] = [name for name in choices["columns"] if name != by]
    return choices


@dataclass(frozen=True)
class FrameColumns:
    """The columns of a frame that the fits need, as the table that a file of them would give."""

    table: Table
    choices: dict[str, Any]
    """The arguments of `Table.observations`."""
    values: dict[str | None, Any]
    """The frame's own value for each subset, by `name_of` it."""

    @classmethod
    def of(cls, frame: Any, by: str, options: FitOptions, coding: Coding) -> Self:
        choices, used = _chosen(frame, by, options)
        table, values = _table_of_names(frame_column(frame, list(frame.columns).index(by)), by)
        coding = coding.with_bounds(named_pairs(choices.get("intervals", False)))
        known, covariates = list(frame.columns), choices.get("covariates", [])
        for name in used:
            column = frame_column(frame, known.index(name))
            if name in covariates:
                coded = holds_levels(column)
            else:
                coded = coding.applies(name) and not _NUMERIC_KIND.match(str(column.dtype))
            if coded:
                if (labels := Labels.of(column)) is None:
                    raise too_many_levels(name, "data.values")
                table.labels[name] = labels
            else:
                try:
                    table.numbers[name] = column_array(
                        column, name, known.index(name), "data.values"
                    )
                except NotNumbers as error:
                    unfit = [own for own in without_numbers(frame) if own in used]
                    unfit = [own for own in unfit if not (coding.applies(own) or own in covariates)]
                    raise error.leaving_out(unfit) from None
                table.times.extend([name] * holds_times(column))
            table.reading.columns.append(ColumnInfo(name=name, kind="text" if coded else "number"))
        return cls(table, choices, values)

    def to_parquet(self) -> bytes:
        """The table as a file to upload, with its columns in their order."""
        from mixcore.interface.files.tables import table_file

        table = self.table
        times = {name: [*map(_time_at, table.numbers[name].tolist())] for name in table.times}
        columns: dict[str, Any] = {**table.numbers, **times, **table.texts, **table.labels}
        return table_file({name: columns[name] for name in table.columns}, "parquet")

    def choices_in(self, stored: list[str]) -> dict[str, Any]:
        """A request's `data`, for that file. Reading it may have tidied the columns' names."""
        names = dict(zip(self.table.columns, stored, strict=True))

        def renamed(given: Any) -> Any:
            if isinstance(given, dict):
                return {name: renamed(ends) for name, ends in given.items()}
            if isinstance(given, list):
                return [*map(renamed, given)]
            return names.get(given, given)

        choices = {option: renamed(given) for option, given in self.choices.items()}
        return choices | {"by": stored[0], "missing": self.choices["missing"]}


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


def _chosen(frame: Any, by: str, options: FitOptions) -> tuple[dict[str, Any], list[str]]:
    """The arguments of `Table.observations`, and the columns used: by default all of them."""
    if not is_frame(frame):
        raise InputError("data.by", "it names a column, so the data must be a frame or a file")
    if options.get("read"):
        raise InputError("read", "read goes with a file, not with values")
    known, choices = list(frame.columns), arguments.table_choices(options)
    others = named_columns(choices)
    if choices["count_column"] is not None:
        others["data.count_column"] = [choices["count_column"]]
    aside = {"data.by": [by], "exclude": arguments.names_in(options, "exclude") or []}
    if choices["columns"] is None:
        taken = [name for names in (others | aside).values() for name in names]
        choices["columns"] = [name for name in known if name not in taken]
    choices["columns"] = with_bounds(
        choices["columns"], named_pairs(choices.get("intervals", False))
    )
    roles = {"data.columns": choices["columns"], **others}
    for field, names in (aside | roles).items():
        for name in names:
            if name not in known:
                raise InputError(field, f"there is no column {name!r} among {known}")
            if field != "exclude" and not (
                isinstance(name, str) and name and known.count(name) == 1
            ):
                raise InputError(field, f"give column {name!r} a name of its own, in text")
    used = list(dict.fromkeys(name for names in roles.values() for name in names))
    if by in used:
        raise splits_the_rows(by)
    if not choices["columns"]:
        raise InputError("data.columns", f"there is no column to fit beside {by!r}")
    return choices, used
