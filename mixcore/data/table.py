"""A data set: the numbers read from a file, and the account of reading them."""

import io
import json
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Self

import numpy as np

from mixcore.data.checks import Cells, Part, checked
from mixcore.data.columns import Roles, find_column, name_cell, numeric_choices, usual_columns
from mixcore.data.intervals import named_pairs, with_bounds
from mixcore.data.levels import Coding, Labels, by_name, too_many_levels
from mixcore.data.observations import Observations
from mixcore.data.unmodelled import AMOUNTS, Unmodelled, amount, are_names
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
_TYPES_KEY = "mixcore.types.v1"
"""The key of the lists of columns whose levels were declared, and of those with times of day."""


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
    times: list[str] = field(default_factory=list)
    """The columns whose numbers are the hours of times of day."""

    @property
    def rows(self) -> int:
        return self.reading.rows

    @property
    def columns(self) -> list[str]:
        return [column.name for column in self.reading.columns]

    def roles(
        self, choices: Mapping[str, Any], coding: Coding, besides: str | None = None
    ) -> Roles:
        """Find the columns that the arguments of `observations` name.

        `besides` is one more that is not fitted by default.
        """

        def found(option: str, coded: Coding | None = None) -> list[str]:
            return [
                self._find(name, f"data.{option}[{index}]", coded).name
                for index, name in enumerate(choices.get(option) or [])
            ]

        def one(option: str) -> str | None:
            name = choices.get(option)
            return self._find(name, f"data.{option}").name if isinstance(name, str) else None

        counts, doubts = one("count_column"), found("error_columns")
        if choices.get("covariates") is not None and not are_names(choices["covariates"]):
            raise InputError("data.covariates", "with a file or a data set, name their columns")
        worded = {name: "categorical" for name in self.labels if name not in self.numbers}
        given = found("covariates", Coding(families=worded))
        amounts = {role: name for role in AMOUNTS if (name := one(role))}
        pairs = {
            name: [self._find(end, "data.intervals").name for end in ends]
            for name, ends in named_pairs(choices.get("intervals", False)).items()
        }
        coding, columns, field = (
            coding.with_bounds(pairs),
            choices.get("columns"),
            "data.columns[{}]",
        )
        if columns is None:
            others = {*doubts, *given, *amounts.values(), counts, besides}
            columns = [name for name in usual_columns(self.reading, coding) if name not in others]
            field = "data.columns"
        listed = [
            name if name in pairs else self._find(name, field.format(index), coding).name
            for index, name in enumerate(columns)
        ]
        if not (chosen := with_bounds(listed, pairs)):
            texts = (own.name for own in self.reading.columns if own.kind == "text")
            clocks = [name for name in texts if name in self.numbers]
            cure = f"{clocks} hold durations or times" if clocks else numeric_choices(self.reading)
            raise InputError("data.columns", f"name a column to fit; {cure}")
        roles = Roles(
            chosen, given, amounts, doubts, counts, pairs or bool(choices.get("intervals"))
        )
        widths, used = sorted(roles.error_widths(coding)), roles.used
        if choices.get("error_columns") is not None and len(doubts) not in widths:
            raise InputError(
                "data.error_columns",
                f"name {' or '.join(map(str, widths))}: one for each of {chosen}"
                f"{' or for each continuous one' * (len(widths) > 1)}, in that order",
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
        *,
        coding: Coding | None = None,
        **choices: Any,
    ) -> Observations:
        """Pick the columns to fit: by default, all those of numbers that have no other role.

        `choices` are the other options of a request's `data` that say what the columns are.
        """
        coding = Coding() if coding is None else coding
        roles = self.roles(choices | {"columns": columns, "count_column": count_column}, coding)
        coding = coding.with_bounds(named_pairs(roles.intervals))
        chosen, doubts = roles.responses, roles.errors
        given = self._unmodelled(roles, choices, coding)
        exact = {*doubts, roles.counts, *(each.name for each in given if not each.levels)}
        for name in sorted(self.sides.keys() & exact & set(roles.used)):
            cell = name_cell(int(np.flatnonzero(self.sides[name])[0]), name, self.lines)
            raise InputError(
                "data.dataset", f"{cell} is a bound; a column that is not modelled must be exact"
            )

        def complain(part: Part, row: int, column: int, name: str, fault: str) -> InputError:
            if part == "error" and not doubts:
                cell = name_cell(row, name, self.lines)
                return InputError("data.errors", f"the error of {cell} {fault}")
            if part == "unmodelled" and name not in roles.used:
                return InputError(f"{given[column].field}[{row}]", f"{name!r} {fault}")
            name = doubts[column] if part == "error" else name or str(roles.counts)
            return InputError("data.dataset", f"{name_cell(row, name, self.lines)} {fault}")

        codes, levels = {}, {}
        for name in filter(coding.applies, chosen):
            own = self.labels_of(name, coding)
            codes[name], levels[name] = coding.codes(name, own, "data.dataset")
        values = [codes[name] if name in codes else self.numbers_of(name) for name in chosen]
        errors, sides = choices.get("errors"), None
        if doubts:
            errors = np.column_stack([self.numbers_of(name) for name in doubts])
        if bounds := {
            name: self.sides[name] for name in (self.sides.keys() & chosen) - levels.keys()
        }:
            sides = np.column_stack([bounds.get(name, np.zeros(self.rows)) for name in chosen])
        cells = Cells(
            np.column_stack(values),
            chosen,
            levels,
            self.times,
            self.numbers_of(roles.counts) if roles.counts else None,
            errors,
            sides,
            roles.intervals,
            given,
        )
        return checked(
            cells, missing, coding, complain, field="data.dataset", counts_field="data.count_column"
        )

    def _unmodelled(
        self, roles: Roles, choices: Mapping[str, Any], coding: Coding
    ) -> list[Unmodelled]:
        given = []
        for name in roles.covariates:
            if self.has_numbers(name) and not by_name(coding.levels, name):
                given.append(Unmodelled(name, "covariate", self.numbers_of(name)))
            else:
                codes, levels = coding.codes(name, self.labels_of(name, coding), "data.dataset")
                given.append(Unmodelled(name, "covariate", codes, levels))
        for role in AMOUNTS:
            if name := roles.amounts.get(role, ""):
                given.append(Unmodelled(name, role, self.numbers_of(name)))
            elif choices.get(role) is not None:
                given.append(amount(role, choices[role], self.rows))
        return given

    def has_numbers(self, name: str) -> bool:
        return name in self.numbers or (name in self.labels and self.labels[name].are_booleans)

    def numbers_of(self, name: str) -> Floats:
        """A column's numbers. True and false are 1 and 0."""
        return self.numbers[name] if name in self.numbers else self.labels[name].as_booleans()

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
        # An earlier release refuses what it does not know, so these go only when they are used.
        if not self.times:
            del packet["times"]
        for part in ("labels", "texts"):
            packet[part] = {name: own[: 2 + own.declared] for name, own in packet[part].items()}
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
        declared = [name for name, own in self.labels.items() if own.declared]
        metadata[_TYPES_KEY] = json.dumps({"declared": declared, "times": self.times})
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
        types = json.loads(metadata.get(_TYPES_KEY, '{"declared": [], "times": []}'))
        places = {column.name: at for at, column in enumerate(reading.columns)}
        labels = {
            name: Labels(stored.pop(f"{_CODES}{places[name]}"), levels, name in types["declared"])
            for name, levels in json.loads(metadata.get(_LEVELS_KEY, "{}")).items()
        }
        for key, values in stored.items():
            name = reading.columns[int(key.removeprefix(_SIDE))].name
            (sides if key.startswith(_SIDE) else numbers)[name] = values
        lines = None if offsets is None else offsets + np.arange(reading.rows)
        lost_text = _LEVELS_KEY not in metadata
        return cls(reading, numbers, lines, sides, labels, texts, lost_text, types["times"])

    def _find(self, name: str, field: str, coding: Coding | None = None) -> ColumnInfo:
        column = find_column(self.reading, name, field)
        if coding and coding.applies(column.name) and column.kind != "empty":
            if column.name in self.labels or (column.name in self.numbers and not column.problem):
                return column
            self.check_text_kept(column.name, field)
            raise too_many_levels(column.name, field)
        if column.problem:
            raise InputError(field, column.problem)
        if not self.has_numbers(column.name):
            raise InputError(
                field, f"column {column.name!r} holds no numbers; {numeric_choices(self.reading)}"
            )
        return column
