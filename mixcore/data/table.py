"""A data set: the numbers read from a file, and the account of reading them."""

import io
import json
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, Self

import numpy as np

from mixcore.data.checks import Cells, Part, checked
from mixcore.data.columns import Roles, find_column, name_cell, numeric_choices, usual_columns
from mixcore.data.levels import Coding, Labels, by_name, too_many_levels
from mixcore.data.observations import Observations
from mixcore.data.values import are_names, errors_for
from mixcore.spec.base import Array, Floats, Ints
from mixcore.spec.errors import InputError
from mixcore.spec.request import Missing
from mixcore.spec.tables import ColumnInfo, Reading

# The stored form is Parquet: a column of floats for each numeric column, named by its position,
# and the account as JSON in the metadata. A new form takes a new key.
_ACCOUNT_KEY = "mixcore.reading.v1"
_LINE_OFFSET = "line_offset"
_SIDE = "side "
"""Starts the name of a column that says which of another's cells were written as bounds."""
_LEVELS_KEY, _CODES = "mixcore.levels.v1", "codes "
"""The key of the text columns' levels, and what starts the name of a column of their codes."""
_TEXT = "text "
"""Starts the name of a column that holds another's cells as they were written."""


@dataclass(frozen=True)
class Table:
    reading: Reading
    numbers: dict[str, Floats]
    """The numeric columns by name, with NaN for missing cells."""
    lines: Ints | None = None
    """Each row's line in the file, from 1, where the format has lines."""
    sides: dict[str, Array] = field(default_factory=dict)
    """For each column with cells such as "<0.5", as `Cells.sides` has them."""
    labels: dict[str, Labels] = field(default_factory=dict)
    """The columns with few enough different values to be categorical, as they were written.
    A column of numbers is here only if it spells some number unusually, as in "1.0"."""
    texts: dict[str, Labels] = field(default_factory=dict)
    """The exact cells of each column that may name subsets, unless its numbers tell them apart."""
    lost_text: bool = False
    """Whether this is a data set that was stored by a release that kept only numbers."""

    @property
    def rows(self) -> int:
        return self.reading.rows

    @property
    def columns(self) -> list[str]:
        return [column.name for column in self.reading.columns]

    def roles(
        self,
        columns: Sequence[str] | None,
        count_column: str | None,
        error_columns: Sequence[str] | None,
        covariates: Any,
        *,
        coding: Coding,
        besides: str | None = None,
    ) -> Roles:
        """Find the columns that are named. `besides` is one more that is not fitted by default."""
        counts = None if count_column is None else self._find(count_column, "data.count_column")
        doubts = [
            self._find(name, f"data.error_columns[{index}]").name
            for index, name in enumerate(error_columns or [])
        ]
        if covariates is not None and not are_names(covariates):
            raise InputError("data.covariates", "with a file or a data set, name their columns")
        given = [
            self._find(name, f"data.covariates[{index}]").name
            for index, name in enumerate(covariates or [])
        ]
        if columns is None:
            others = [*doubts, *given, counts.name if counts else None, besides]
            usual = [name for name in usual_columns(self.reading, coding) if name not in others]
            chosen = [self._find(name, "data.columns", coding).name for name in usual]
        else:
            chosen = [
                self._find(name, f"data.columns[{index}]", coding).name
                for index, name in enumerate(columns)
            ]
        if not chosen:
            raise InputError(
                "data.columns", f"name a column to fit; {numeric_choices(self.reading)}"
            )
        roles = Roles(chosen, given, doubts, counts.name if counts else None)
        fitted, used = roles.fitted, roles.used
        if error_columns is not None and len(doubts) != len(fitted):
            raise InputError(
                "data.error_columns", f"name {len(fitted)}: one for each of {fitted}, in that order"
            )
        if len(set(used)) < len(used):
            repeated = next(name for name in used if used.count(name) > 1)
            raise InputError("data.columns", f"column {repeated!r} is named twice; name it once")
        return roles

    def observations(
        self,
        columns: Sequence[str] | None = None,
        count_column: str | None = None,
        missing: Missing = "error",
        intervals: bool = False,
        errors: Any = None,
        error_columns: Sequence[str] | None = None,
        covariates: Any = None,
        coding: Coding | None = None,
    ) -> Observations:
        """Pick the columns to fit: by default, all those of numbers but the counts and errors."""
        coding = Coding() if coding is None else coding
        roles = self.roles(columns, count_column, error_columns, covariates, coding=coding)
        chosen, doubts, used = roles.fitted, roles.errors, roles.used
        for name in self.sides.keys() & {*doubts, roles.counts}:
            cell = name_cell(int(np.flatnonzero(self.sides[name])[0]), name, self.lines)
            raise InputError(
                "data.dataset", f"{cell} is a bound; a count or an error must be exact"
            )

        def complain(part: Part, row: int, column: int, fault: str) -> InputError:
            if part == "error" and not doubts:
                return InputError(
                    "data.errors",
                    f"the error of {name_cell(row, chosen[column], self.lines)} {fault}",
                )
            name = {"value": chosen, "error": doubts, "count": used[-1:]}[part][column]
            return InputError("data.dataset", f"{name_cell(row, name, self.lines)} {fault}")

        numbers, levels = dict(self.numbers), {}
        for name in filter(coding.applies, chosen):
            own = self.labels_of(name, coding)
            numbers[name], levels[name] = coding.codes(name, own, "data.dataset")
        values, sides = np.column_stack([numbers[name] for name in chosen]), None
        if doubts:
            errors = np.column_stack([self.numbers[name] for name in doubts])
        if bounds := {
            name: self.sides[name] for name in (self.sides.keys() & chosen) - levels.keys()
        }:
            sides = np.column_stack([bounds.get(name, np.zeros(self.rows)) for name in chosen])
        weights = self.numbers[roles.counts] if roles.counts else None
        given = len(roles.covariates)
        return checked(
            Cells(values, weights, errors_for(errors, values), sides, intervals, levels, given),
            missing,
            complain,
            columns=tuple(chosen),
            field="data.dataset",
            counts_field="data.count_column",
        )

    def labels_of(self, name: str, coding: Coding) -> Labels | None:
        """A column as levels, or None if it has too many different values."""
        written, numbers = self.labels.get(name), self.numbers.get(name)
        if numbers is None or (written and find_column(self.reading, name, "data").levels):
            return written
        if written is None:
            return Labels.of(numbers)
        # Its numbers tell its cells apart, so "1.0" is the level "1" unless the model has "1.0".
        known = by_name(coding.levels, name) or []
        codes, first, places = np.unique(written.codes, return_index=True, return_inverse=True)
        cells = [
            written.levels[code] if code >= 0 and written.levels[code] in known else numbers[row]
            for code, row in zip(codes, first, strict=True)
        ]
        return Labels.of_distinct(cells, places)

    def check_text_kept(self, name: str, field: str) -> None:
        if self.lost_text:
            raise InputError(
                field,
                f"column {name!r} is in a data set that an earlier release stored without its "
                "text; upload the file again",
            )

    def to_packet(self) -> dict[str, Any]:
        packet = vars(self) | {"reading": self.reading.model_dump(mode="json")}
        del packet["lost_text"]
        return packet

    @classmethod
    def from_packet(cls, packet: dict[str, Any]) -> Self:
        fields: dict[str, Any] = packet | {"reading": Reading.model_validate(packet["reading"])}
        for part in ("labels", "texts"):
            fields[part] = {name: Labels(*own) for name, own in packet[part].items()}
        return cls(**fields)

    def to_parquet(self) -> bytes:
        import polars as pl

        stored = {
            str(position): pl.Series(self.numbers[name])
            for position, name in enumerate(self.columns)
            if name in self.numbers
        }
        for name, sides in self.sides.items():
            stored[f"{_SIDE}{self.columns.index(name)}"] = pl.Series(sides)
        for name, labels in self.labels.items():
            stored[f"{_CODES}{self.columns.index(name)}"] = pl.Series(labels.codes)
        for name, text in self.texts.items():
            cells = pl.Series([*text.levels, None], dtype=pl.String).gather(text.codes)
            stored[f"{_TEXT}{self.columns.index(name)}"] = cells
        if self.lines is not None:
            # Nearly constant, so it takes almost no room.
            stored[_LINE_OFFSET] = pl.Series(self.lines - np.arange(self.rows))
        buffer = io.BytesIO()
        metadata = {_ACCOUNT_KEY: self.reading.model_dump_json()}
        metadata[_LEVELS_KEY] = json.dumps({name: own.levels for name, own in self.labels.items()})
        pl.DataFrame(stored).write_parquet(buffer, compression_level=1, metadata=metadata)
        return buffer.getvalue()

    @classmethod
    def from_parquet(cls, content: bytes) -> Self:
        """Load what `to_parquet` stored. For a user's Parquet file, see `read_table`."""
        import polars as pl

        from mixcore.data.reading.categories import exact_labels

        metadata = pl.read_parquet_metadata(io.BytesIO(content))
        reading = Reading.model_validate_json(metadata[_ACCOUNT_KEY])
        stored, texts = dict[str, Array](), {}
        for series in pl.read_parquet(io.BytesIO(content)):
            if series.name.startswith(_TEXT):
                name = reading.columns[int(series.name.removeprefix(_TEXT))].name
                texts[name] = exact_labels(series)
            else:
                stored[series.name] = series.to_numpy()
        offsets = stored.pop(_LINE_OFFSET, None)
        numbers, sides = dict[str, Floats](), dict[str, Array]()
        labels = {
            name: Labels(
                stored.pop(f"{_CODES}{[c.name for c in reading.columns].index(name)}"), levels
            )
            for name, levels in json.loads(metadata.get(_LEVELS_KEY, "{}")).items()
        }
        for key, values in stored.items():
            name = reading.columns[int(key.removeprefix(_SIDE))].name
            (sides if key.startswith(_SIDE) else numbers)[name] = values
        lines = None if offsets is None else offsets + np.arange(reading.rows)
        return cls(reading, numbers, lines, sides, labels, texts, _LEVELS_KEY not in metadata)

    def _find(self, name: str, field: str, coding: Coding | None = None) -> ColumnInfo:
        column = find_column(self.reading, name, field)
        if coding and coding.applies(column.name) and column.kind != "empty":
            if column.name in self.labels or (column.name in self.numbers and not column.problem):
                return column
            self.check_text_kept(column.name, field)
            raise too_many_levels(column.name, field)
        if column.problem:
            raise InputError(field, column.problem)
        if column.name not in self.numbers:
            raise InputError(
                field, f"column {column.name!r} holds no numbers; {numeric_choices(self.reading)}"
            )
        return column
