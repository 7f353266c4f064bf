"""A data set: the numbers read from a file, and the account of reading them."""

import io
import json
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Self

import numpy as np

from mixcore.data.checks import Cells, Part, checked, complaint_in_memory
from mixcore.data.columns import Roles, find_column, name_cell
from mixcore.data.intervals import named_pairs
from mixcore.data.kinds import other_than_measured
from mixcore.data.levels import Coding, Labels, by_name
from mixcore.data.observations import Observations
from mixcore.data.other_columns import with_other_columns
from mixcore.data.roles import find_roles
from mixcore.data.unmodelled import (
    AMOUNTS,
    Unmodelled,
    amount,
    covariate_columns,
    row_counts,
)
from mixcore.spec.base import Array, Floats, Ints
from mixcore.spec.errors import InputError
from mixcore.spec.request import Missing
from mixcore.spec.tables import Reading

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
    source: str = "data.dataset"
    """The request's field that errors name: `data.values` for a frame."""

    @property
    def rows(self) -> int:
        return self.reading.rows

    @property
    def columns(self) -> list[str]:
        return [column.name for column in self.reading.columns]

    def roles(
        self, choices: Mapping[str, Any], coding: Coding, besides: str | None = None
    ) -> Roles:
        """Find the columns that the arguments of `observations` name, and choose the others.

        `besides` is one more that is not fitted by default.
        """
        return find_roles(self, choices, coding, besides)

    def observations(
        self,
        columns: Sequence[str] | None = None,
        count_column: str | None = None,
        missing: Missing = "error",
        *,
        coding: Coding | None = None,
        **choices: Any,
    ) -> Observations:
        """Pick the columns to fit: by default, the measurements that have no other role.

        `choices` are the other options of a request's `data` that say what the columns are.
        """
        coding = Coding() if coding is None else coding
        roles = self.roles(choices | {"columns": columns, "count_column": count_column}, coding)
        coding = coding.with_families(roles.choice.families)
        coding = coding.with_bounds(named_pairs(roles.intervals))
        chosen, doubts = roles.responses, roles.errors
        given = self._unmodelled(roles, choices, coding)
        exact = {*doubts, roles.counts, *(each.name for each in given if not each.levels)}
        problems = list(roles.problems)
        for name in sorted(self.sides.keys() & exact & set(roles.used)):
            cell = name_cell(int(np.flatnonzero(self.sides[name])[0]), name, self.lines)
            fault = f"{cell} is a bound; a column that is not modelled must be exact"
            problems.append(InputError(self.source, fault))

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
            codes[name], levels[name] = coding.codes(name, own, self.source)
        values = [codes[name] if name in codes else self.numbers_of(name) for name in chosen]
        errors, sides = choices.get("errors"), None
        if doubts:
            errors = np.column_stack([self.numbers_of(name) for name in doubts])
        if bounds := {
            name: self.sides[name] for name in (self.sides.keys() & chosen) - levels.keys()
        }:
            sides = np.column_stack([bounds.get(name, np.zeros(self.rows)) for name in chosen])
        counts = self.numbers_of(roles.counts) if roles.counts else choices.get("counts")
        cells = Cells(
            np.column_stack(values),
            chosen,
            levels,
            self.times,
            row_counts(counts, self.rows),
            errors,
            sides,
            roles.intervals,
            given,
        )
        in_memory = self.source == "data.values"
        observations = checked(
            cells,
            missing,
            coding,
            complaint_in_memory(cells, self.columns) if in_memory else complain,
            field=self.source,
            counts_field="data.counts" if in_memory else "data.count_column",
            problems=problems,
        )
        observations = replace(observations, choice=roles.choice if coding.model else None)
        if coding.model is None:
            return observations
        return with_other_columns(observations, self, self.undescriptive(roles.used))

    def undescriptive(self, used: Sequence[str]) -> set[str]:
        """The columns `used`, and the ids among the others, whose means would say nothing."""
        others = self.numbers.keys() - set(used)
        return {*used, *(n for n in others if other_than_measured(n, self.numbers[n]) == "id")}

    def _unmodelled(
        self, roles: Roles, choices: Mapping[str, Any], coding: Coding
    ) -> list[Unmodelled]:
        cells = choices.get("covariates")
        given = (
            [] if cells is None or roles.covariates else covariate_columns(cells, self.rows, coding)
        )
        for name in roles.covariates:
            if self.has_numbers(name) and not by_name(coding.levels, name):
                given.append(Unmodelled(name, "covariate", self.numbers_of(name)))
            else:
                codes, levels = coding.codes(name, self.labels_of(name, coding), self.source)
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
        del packet["lost_text"], packet["source"]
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
