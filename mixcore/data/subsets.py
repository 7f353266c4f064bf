"""A table's rows, split by the values of one column."""

import hashlib
import json
import math
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from decimal import Decimal
from numbers import Integral, Real
from typing import Any, Self

import numpy as np

from mixcore.data.choice import optional_columns
from mixcore.data.columns import find_column
from mixcore.data.levels import Coding, Labels
from mixcore.data.observations import Choice, Observations
from mixcore.data.other_columns import describing_columns
from mixcore.data.roles import setting_of
from mixcore.data.spellings import composed
from mixcore.data.table import Table
from mixcore.data.unmodelled import AMOUNTS
from mixcore.spec.base import Array, Ints
from mixcore.spec.errors import InputError, refuse_all
from mixcore.spec.request import Missing
from mixcore.spec.subsets import LONGEST_VALUE, MAX_SUBSETS, SubsetValue
from mixcore.spec.tables import Reading

INEXACT = 2**53
"""From here on, neighbouring whole numbers are the same float."""
_NUMBER = re.compile(r"-?[0-9]+(\.[0-9]+)?(e[-+][0-9]{1,3})?")


def name_of(value: Any) -> str | None:
    """What tells a subset from the others, in any format: 7, 7.0 and "7" are all "7"."""
    if value is None or type(value).__name__ in ("NAType", "NaTType"):
        return None
    if isinstance(value, Real | Decimal) and not isinstance(value, Integral):
        if value != value:
            return None
        whole = math.isfinite(value) and value == math.floor(value)
        return str(math.floor(value)) if whole else repr(float(value))
    return str(value).encode(errors="backslashreplace").decode()


def seed_of(seed: int, value: Any) -> int:
    """A subset's seed, whatever the other subsets. Programs rely on it, so it may never change."""
    digest = hashlib.sha256(json.dumps([seed, name_of(value)]).encode()).digest()
    # 53 bits survive a JSON reader that has only floats.
    return int.from_bytes(digest[:8], "big") >> 11


@dataclass(frozen=True)
class Subsets:
    """All that is needed to make any one subset's observations."""

    by: str
    values: list[SubsetValue]
    """In rising order, with None last."""
    table: Table
    """The columns that the fits use, with each subset's rows together and in their own order."""
    starts: Ints
    """Each subset's first row, and last the number of rows."""
    choices: dict[str, Any]
    """The arguments of `Table.observations`."""
    choice: Choice | None = None
    """The columns chosen from the whole table. It is not stored: the request's model holds it."""

    @classmethod
    def of(cls, table: Table, by: str, choices: Mapping[str, Any], coding: Coding) -> Self:
        """Refuse what is wrong with a whole column. A fault in a value is its subset's alone."""
        by = find_column(table.reading, by, "data.by").name
        roles = table.roles(choices, coding, besides=by)
        refuse_all(roles.problems)
        if by in roles.used:
            raise splits_the_rows(by)
        _check_errors(
            choices.get("errors"), roles.error_widths(coding.with_families(roles.choice.families))
        )
        for role in AMOUNTS:
            if isinstance(choices.get(role), list):
                raise InputError(f"data.{role}", "with by, give one number or a column's name")
        values, places = _in_order(*_distinct(table, by))
        if len(values) > MAX_SUBSETS:
            raise InputError(
                "data.by",
                f"column {by!r} has {len(values):,} different values, over the limit of "
                f"{MAX_SUBSETS:,} subsets; fit them in several parts",
            )
        starts = np.r_[0, np.bincount(places).cumsum()]
        others = describing_columns(table, table.undescriptive([*roles.used, by]))
        together = _part(table, [*roles.used, *others], np.argsort(places, kind="stable"))
        found = {"columns": roles.responses, "covariates": roles.covariates or None}
        if choices.get("columns") is None:
            # A column may be constant within a subset, which then does without it.
            found["optional"] = optional_columns(roles.responses, coding, setting_of(choices))
        kept = {name: own for name, own in choices.items() if name != "exclude"}
        return cls(by, values, together, starts, kept | found | roles.amounts, roles.choice)

    def __len__(self) -> int:
        return len(self.values)

    @property
    def sizes(self) -> Ints:
        return np.diff(self.starts)

    @property
    def nbytes(self) -> int:
        """Roughly how much memory the table takes."""
        return 8 * self.table.rows * (len(self.table.columns) + 1)

    def only(self, index: int) -> Self:
        rows = np.arange(*self.starts[index : index + 2])
        table = _part(self.table, self.table.columns, rows)
        return replace(self, values=[self.values[index]], table=table, starts=np.r_[0, len(rows)])

    def observations(self, index: int, coding: Coding, missing: Missing = "error") -> Observations:
        choices = self.choices | {"missing": missing}
        return self.only(index).table.observations(**choices, coding=coding)

    def to_packet(self) -> dict[str, Any]:
        packet = vars(self) | {"table": self.table.to_packet()}
        del packet["choice"]
        return packet

    @classmethod
    def from_packet(cls, packet: dict[str, Any]) -> Self:
        fields: dict[str, Any] = packet | {"table": Table.from_packet(packet["table"])}
        return cls(**fields)


def splits_the_rows(by: str) -> InputError:
    return InputError("data.by", f"column {by!r} splits the rows, so it cannot be fitted too")


def _check_errors(errors: Any, widths: set[int]) -> None:
    if isinstance(errors, list) and (
        len(errors) not in {1, *widths} or any(isinstance(each, list) for each in errors)
    ):
        raise InputError(
            "data.errors", "with by, give one for all or one for each column, or use error_columns"
        )


def _distinct(table: Table, by: str) -> tuple[list[SubsetValue], Array]:
    """A column's different values, and each row's place among them."""
    if (text := table.texts.get(by)) is not None:
        return _joining_accents(text)
    column = find_column(table.reading, by, "data.by")
    if column.kind == "empty":
        raise InputError(
            "data.by", f"column {by!r} is empty; name one that tells the subsets apart"
        )
    if by not in table.numbers or column.problem:
        table.check_text_kept(by, "data.by")
        raise InputError(
            "data.by",
            f"column {by!r} must hold numbers, dates or text, with at most {MAX_SUBSETS:,} "
            f"different values of up to {LONGEST_VALUE} characters",
        )
    numbers, places = np.unique(table.numbers[by], return_inverse=True)
    if (np.abs(numbers) >= INEXACT).any():
        raise InputError(
            "data.by", f"column {by!r} has numbers too large to tell apart; write them as text"
        )
    return [None if n != n else int(n) if n % 1 == 0 else n for n in numbers.tolist()], places


def _joining_accents(text: Labels) -> tuple[list[SubsetValue], Array]:
    """A column's different names and each row's place. Two encodings of an accent are one name.

    A name that has no such twin keeps its spelling, and so its seed.
    """
    names: dict[str, str] = {}
    for name in sorted(text.levels, key=lambda name: (name != composed(name), name)):
        names.setdefault(composed(name), name)
    places = {key: at for at, key in enumerate(names)}
    codes = np.array([*(places[composed(name)] for name in text.levels), len(names)])
    values: list[SubsetValue] = list(names.values())
    return values + [None] * bool((text.codes < 0).any()), codes[text.codes]


def _in_order(values: list[SubsetValue], places: Array) -> tuple[list[SubsetValue], Array]:
    """Sort the values. Text that spells numbers sorts by value, as it would in another format."""
    names = [name_of(value) for value in values]
    numeric = all(name is None or _NUMBER.fullmatch(name) for name in names)
    keys = [(name is None, Decimal(name if numeric and name else 0), name or "") for name in names]
    order = sorted(range(len(values)), key=keys.__getitem__)
    return [values[at] for at in order], np.argsort(order)[places]


def _part(table: Table, names: Sequence[str], rows: Ints) -> Table:
    """Some columns and rows, with only the bounds and the levels that those rows have."""
    columns = [column for column in table.reading.columns if column.name in names]
    sides = {name: own[rows] for name, own in table.sides.items() if name in names}
    return Table(
        Reading(format=table.reading.format, rows=len(rows), columns=columns),
        {name: own[rows] for name, own in table.numbers.items() if name in names},
        None if table.lines is None else table.lines[rows],
        {name: own for name, own in sides.items() if own.any()},
        {name: own.of_rows(rows) for name, own in table.labels.items() if name in names},
        times=[name for name in table.times if name in names],
    )
