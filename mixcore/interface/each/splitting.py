"""From the arguments of `fit_each` to subsets of rows. It loads none of the statistics."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from mixcore.data import Table
from mixcore.data.columns import find_column
from mixcore.data.levels import Coding, Labels, too_many_levels
from mixcore.data.subsets import INEXACT, name_of, splits_the_rows
from mixcore.data.values import are_names, column_array, frame_column, is_frame, non_numeric
from mixcore.interface import arguments
from mixcore.interface.arguments import FitOptions
from mixcore.spec.errors import InputError
from mixcore.spec.subsets import LONGEST_VALUE
from mixcore.spec.tables import ColumnInfo, Reading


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
        worded = non_numeric(frame)
        unfit = [name for name in worded if name in used and not coding.applies(name)]
        for name in used:
            at = list(frame.columns).index(name)
            column = frame_column(frame, at)
            if name in worded and coding.applies(name):
                if (labels := Labels.of(column.to_list())) is None:
                    raise too_many_levels(name, "data.values")
                table.labels[name] = labels
            else:
                cure = f", or leave the others out: exclude={unfit}"
                table.numbers[name] = column_array(column, name, at, "data.values", cure)
            kind: Any = "text" if name in table.labels else "number"
            table.reading.columns.append(ColumnInfo(name=name, kind=kind))
        return cls(table, choices, values)

    def to_parquet(self) -> bytes:
        """The table as a file to upload, with its columns in their order."""
        from mixcore.interface.files.tables import table_file

        table = self.table
        text = {name: own.cells() for name, own in (table.texts | table.labels).items()}
        columns: dict[str, Any] = {**table.numbers, **text}
        return table_file({name: columns[name] for name in table.columns}, "parquet")

    def choices_in(self, stored: list[str]) -> dict[str, Any]:
        """A request's `data`, for that file. Reading it may have tidied the columns' names."""
        names = dict(zip(self.table.columns, stored, strict=True))
        renamed: dict[str, Any] = {"by": stored[0]}
        renamed["count_column"] = names.get(self.choices["count_column"])
        for option in self.choices.keys() & {"columns", "error_columns", "covariates"}:
            renamed[option] = [names[name] for name in self.choices[option]]
        return self.choices | renamed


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
    counts = choices["count_column"]
    others = {
        "data.count_column": [] if counts is None else [counts],
        "data.error_columns": choices.get("error_columns", []),
        "data.covariates": choices.get("covariates", []),
    }
    aside = {"data.by": [by], "exclude": arguments.names_in(options, "exclude") or []}
    if choices["columns"] is None:
        taken = [name for names in (others | aside).values() for name in names]
        choices["columns"] = [name for name in known if name not in taken]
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
