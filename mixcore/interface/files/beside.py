"""Answers for each row, written beside the input's own columns so that ids stay with their rows."""

import contextlib
from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from mixcore.data import Observations, Table
from mixcore.data.arrays import as_array, is_frame
from mixcore.data.levels import MISSING, Coding, Labels
from mixcore.data.observations import measured
from mixcore.data.reading.as_written import Role
from mixcore.data.reading.formats import bytes_of
from mixcore.data.spellings import matching
from mixcore.interface.arguments import is_file
from mixcore.interface.files import tables
from mixcore.interface.files.exports import TableFormat
from mixcore.spec.base import Array, Floats, Ints
from mixcore.spec.errors import InputError
from mixcore.spec.tables import ReadLimits, ReadOptions


class OwnColumns(ABC):
    """The columns of the file or the frame beside which answers are written."""

    @property
    @abstractmethod
    def height(self) -> int: ...

    @abstractmethod
    def numbers(self, name: str) -> Floats | None:
        """A column's numbers, or None if there is no such column of numbers."""

    @abstractmethod
    def codes(self, name: str, coding: Coding) -> Floats | None:
        """A categorical column's codes, or None if there is no such column."""

    @abstractmethod
    def file_with(
        self, rows: Ints, answers: Mapping[str, Array], form: TableFormat, fitted: Observations
    ) -> bytes:
        """A file of these columns and the answers for `rows`. Other rows get empty cells."""

    def check_rows(self, fitted: Observations, coding: Coding) -> None:
        """Refuse another table, or this one in another order, where ids would get wrong answers."""
        count = len(fitted.values) + fitted.dropped
        if self.height != count:
            raise InputError(
                "beside", f"it has {self.height:,} rows, and the fitted data had {count:,}"
            )
        given = measured(fitted.records, len(fitted.columns))
        for name, values in zip(fitted.columns, given.T, strict=True):
            own = self.codes(name, coding) if coding.applies(name) else self.numbers(name)
            # Times of day were stretched to the period, which the fit's angles no longer show.
            if own is None or (fitted.period and coding.family_of(name) == "von_mises"):
                continue
            own = np.nan_to_num(own, nan=MISSING) if coding.applies(name) else own
            # A frame and its CSV file may differ in their last digits.
            same = np.isclose(own if fitted.rows is None else own[fitted.rows], values, 1e-6, 0)
            if not (same | np.isnan(values)).all():
                raise InputError(
                    "beside",
                    f"its column {name!r} is not the one that was fitted; give the same rows in "
                    "the same order, or only the columns that were not fitted",
                )


def own_columns(data: Any, options: ReadOptions) -> OwnColumns:
    if is_file(data):
        return OwnFile.of(data, options)
    if not is_frame(data):
        raise InputError("beside", "expected the file or the frame that was fitted")
    return OwnFrame(tables.columns_of(data))


@dataclass(frozen=True)
class OwnFile(OwnColumns):
    content: bytes
    options: ReadOptions
    table: Table

    @classmethod
    def of(cls, file: Any, options: ReadOptions) -> Self:
        content = bytes_of(file, ReadLimits())
        return cls(content, options, tables.read_file(content, options))

    @property
    def height(self) -> int:
        return self.table.rows

    def numbers(self, name: str) -> Floats | None:
        return self.table.numbers.get(name)

    def codes(self, name: str, coding: Coding) -> Floats | None:
        if name not in self.table.labels.keys() | self.table.numbers.keys():
            return None
        return coding.codes(name, self.table.labels_of(name, coding), "beside")[0]

    def file_with(
        self, rows: Ints, answers: Mapping[str, Array], form: TableFormat, fitted: Observations
    ) -> bytes:
        roles: dict[str, Role] = {
            own: "levels" if name in (fitted.levels or {}) else "numbers"
            for name in fitted.columns
            for own in matching(name, self.table.columns)
        }
        source = self.content, self.options, self.table
        return tables.answers_beside_file(*source, roles, rows, answers, form)


@dataclass(frozen=True)
class OwnFrame(OwnColumns):
    columns: tables.Columns

    @property
    def height(self) -> int:
        return max(map(len, self.columns.values()), default=0)

    def numbers(self, name: str) -> Floats | None:
        with contextlib.suppress(KeyError, InputError):
            return as_array(self.columns[name], "beside")
        return None

    def codes(self, name: str, coding: Coding) -> Floats | None:
        if name not in self.columns:
            return None
        return coding.codes(name, Labels.of(list(self.columns[name])), "beside")[0]

    def file_with(
        self, rows: Ints, answers: Mapping[str, Array], form: TableFormat, fitted: Observations
    ) -> bytes:
        return tables.answers_beside(self.columns, rows, answers, form)
