"""Categorical columns: their levels, which are text, and the codes that stand for those."""

import re
import reprlib
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from decimal import Decimal
from numbers import Real
from typing import Any, NamedTuple, Self

import numpy as np

from mixcore.data.indicators import input_columns, without_indicators
from mixcore.data.spellings import composed, folded, matching, number_in, tidied
from mixcore.spec.base import Array, Floats
from mixcore.spec.errors import InputError
from mixcore.spec.model import DEFAULT_PERIOD, LONGEST_LEVEL, MAX_LEVELS, ModelSpec

MISSING = -1.0
"""The code of a missing cell whose row is kept."""
# Fewer words count as missing here than among numbers, since "none" and "missing" can be answers.
MISSING_LEVELS = ("", "NA", "N/A", "n/a", "#N/A", "<NA>", "NaN", "nan", "NULL", "null")
_NUMBER = re.compile(r"-?(0|[1-9][0-9]*)(\.[0-9]+)?(e[-+][0-9]+)?")
HOURS_IN_DAY = 24.0
DISCRETE_FAMILIES = ("poisson", "negative_binomial", "binomial", "categorical")
"""A client needs to know these without loading the statistics."""


def is_absent(cell: Any) -> bool:
    """Whether a cell is one of the marks that Python and pandas have for a missing one."""
    if isinstance(cell, float):
        return cell != cell
    return cell is None or type(cell).__name__ in ("NAType", "NaTType")


def declared_levels(cells: Any) -> list[Any] | None:
    """The levels that a column's type lists: pandas' `category`, or polars' `Enum`."""
    kind: Any = getattr(cells, "dtype", None)
    listing = type(kind).__name__ in ("CategoricalDtype", "Enum")
    return list(kind.categories.to_list()) if listing else None


def spelled(cell: Any) -> str | None:
    """A cell as the name of a level, or None if it is missing. 2 and 2.0 are both "2"."""
    if is_absent(cell):
        return None
    if isinstance(cell, Real | Decimal) and not isinstance(cell, bool | int | np.integer):
        cell = repr(float(cell) + 0.0).removesuffix(".0")
    text = tidied(str(cell))[:LONGEST_LEVEL]
    return None if text in MISSING_LEVELS else text


def _are_numbers(levels: Iterable[str]) -> bool:
    return all(map(_NUMBER.fullmatch, levels))


def _in_order(levels: set[str]) -> list[str]:
    return sorted(sorted(levels), key=float) if _are_numbers(levels) else sorted(levels)


class Labels(NamedTuple):
    """A column as indices into its levels, with -1 for a missing cell."""

    codes: Array
    levels: list[str]
    declared: bool = False
    """Whether the column's type gave the levels, whose order then stands."""

    @classmethod
    def of_distinct(cls, cells: Sequence[Any], places: Array) -> Self | None:
        """From the distinct cells and each row's place among them. None for too many levels."""
        names = [spelled(cell) for cell in cells[: 4 * MAX_LEVELS]]
        found = {name for name in names if name is not None}
        if len(found) > MAX_LEVELS or len(cells) > len(names):
            return None
        levels = _in_order(found)
        codes = np.array([-1 if name is None else levels.index(name) for name in names], np.int8)
        return cls(codes[places], levels)

    @classmethod
    def of(cls, cells: Iterable[Any]) -> Self | None:
        if isinstance(kind := getattr(cells, "dtype", None), np.dtype) and kind.kind in "fiu":
            distinct, places = np.unique(np.asarray(cells), return_inverse=True)
            return cls.of_distinct(distinct.tolist(), places)
        seen: dict[Any, int] = {}
        # numpy would make floats of a column of whole numbers that has a missing cell.
        own = cells.to_list() if hasattr(cells, "to_list") else cells
        # NaN is not equal to itself, and would count as a new cell each time.
        keys = (cell if isinstance(cell, str) else spelled(cell) for cell in own)
        places = np.array([seen.setdefault(key, len(seen)) for key in keys], dtype=np.int64)
        labels = cls.of_distinct(list(seen), places)
        return labels and labels.in_order_of(declared_levels(cells))

    def in_order_of(self, declared: Sequence[Any] | None) -> Self:
        """With the levels that a type declares; if those are too many, the ones that occur."""
        if declared is None:
            return self
        levels = [name for name in dict.fromkeys(map(spelled, declared)) if name is not None]
        if len(levels) > MAX_LEVELS:
            levels = list(filter(set(self.levels).__contains__, levels))
        if not set(levels).issuperset(self.levels):
            return self
        places = np.array([*map(levels.index, self.levels), -1], np.int8)
        return type(self)(places[self.codes], levels, True)

    @property
    def are_booleans(self) -> bool:
        return bool(self.levels) and all(own.lower() in ("false", "true") for own in self.levels)

    def as_booleans(self) -> Floats:
        return np.array([*(own.lower() == "true" for own in self.levels), np.nan])[self.codes]

    def of_rows(self, rows: Array) -> Self:
        """The labels of some rows, with only the levels that are declared or that they have."""
        if self.declared:
            return self._replace(codes=self.codes[rows])
        codes, places = np.unique(self.codes[rows], return_inverse=True)
        fewer = self.of_distinct(
            [None if code < 0 else self.levels[code] for code in codes], places
        )
        assert fewer is not None
        return fewer

    def cells(self) -> list[str | None]:
        """Each row's level, or None where its cell is missing."""
        return np.array([*self.levels, None], dtype=object)[self.codes].tolist()


@dataclass(frozen=True)
class Coding:
    """What a model says of how to read each column: its family, its levels, and the period."""

    family: str | None = None
    families: Mapping[str, str] = field(default_factory=dict)
    levels: Mapping[str, list[str]] = field(default_factory=dict)
    period: float | None = None
    unknown: list[str] | None = None
    """If a list, a level that the model lacks counts as missing, and adds a warning to it."""
    model: ModelSpec | None = None
    """The request's model. Without one, no column of numbers is left out."""

    @classmethod
    def of(cls, model: ModelSpec) -> Self:
        return cls(
            model.family, model.families or {}, model.levels or {}, model.period, None, model
        )

    @classmethod
    def for_new_rows(cls, model: ModelSpec, fitted: Sequence[str]) -> Self:
        """The coding of a fit's input columns, in which a covariate with levels is categorical."""
        own = cls.of(model)
        families = dict.fromkeys(fitted, own.family or "normal") | dict(own.families)
        families |= dict.fromkeys(own.levels, "categorical")
        return replace(own, families=families, unknown=[], model=None)

    def keeping_columns(self) -> Self:
        """With no column of numbers left out."""
        return replace(self, model=self.model and self.model.model_copy(update={"left_out": []}))

    def with_families(self, families: Mapping[str, str]) -> Self:
        return replace(self, families={**self.families, **families})

    def with_bounds(self, intervals: Mapping[str, Sequence[str]]) -> Self:
        """With the columns of each interval's bounds read as the interval's own family asks."""
        bounds = {end: self.family_of(name) for name, ends in intervals.items() for end in ends}
        return self.with_families({end: family for end, family in bounds.items() if family})

    def __bool__(self) -> bool:
        """Whether some column is read as more than plain numbers."""
        special = {"auto", "categorical", "von_mises"}
        return not special.isdisjoint([self.family, *self.families.values()])

    def family_of(self, name: str) -> str | None:
        return by_name(self.families, name) or self.family

    def applies(self, name: str) -> bool:
        """Whether a column is categorical."""
        return self.family_of(name) == "categorical"

    def is_continuous(self, name: str) -> bool:
        return self.family_of(name) not in DISCRETE_FAMILIES

    def on_circle(
        self, values: Floats, names: Sequence[str], times: Sequence[str]
    ) -> tuple[Floats, float | None]:
        """Stretch the hours in the angles' columns among `times` so that a day is one period.

        Return that period too, if there are such columns. It is 24 unless the model or another
        column of angles needs another.
        """
        angles = [name for name in names if self.family_of(name) == "von_mises"] if times else []
        if not (clocks := set(angles).intersection(times)):
            return values, None
        period = self.period or (HOURS_IN_DAY if len(clocks) == len(angles) else DEFAULT_PERIOD)
        return values * [period / HOURS_IN_DAY if name in clocks else 1 for name in names], period

    def codes(self, name: str, labels: Labels | None, source: str) -> tuple[Floats, list[str]]:
        """A column's codes, with NaN for a missing cell, and its levels."""
        if labels is None:
            raise too_many_levels(name, source)
        own = list(dict.fromkeys(map(composed, labels.levels)))
        known = by_name(self.levels, name) or (own if labels.declared else _in_order(set(own)))
        codes = [_place(level, known) for level in labels.levels]
        strange = [
            level
            for at, level in enumerate(labels.levels)
            if codes[at] is None and (labels.codes == at).any()
        ]
        if strange and self.unknown is None:
            raise InputError(
                source,
                f"column {name!r} has the level {strange[0]!r}, which is "
                f"not among the model's: {reprlib.repr(known)}",
            )
        if strange and self.unknown is not None:
            listed = ", ".join(map(repr, strange[:10])) + " and more" * (len(strange) > 10)
            self.unknown.append(
                f"In column {name!r}, a level that the fit does not know counts as missing: "
                f"{listed}."
            )
        return np.array([*codes, None], dtype=float)[labels.codes], known


def _place(level: str, known: list[str]) -> int | None:
    """Which known level is meant: the closest in spelling, or the only one of equal value."""
    if level in known:
        return known.index(level)
    for form in (composed, folded, number_in):
        own = form(level)
        places = [at for at, other in enumerate(known) if own is not None and form(other) == own]
        if places and (len(places) == 1 or form is not number_in):
            return places[-1]
    return None


def too_many_levels(name: str, source: str) -> InputError:
    return InputError(
        source,
        f"column {name!r} has over {MAX_LEVELS} different values, too many to be "
        "categorical; join rare ones, or leave that column out",
    )


def by_name(entries: Mapping[str, Any], name: str) -> Any:
    """A column's entry. A file's names were tidied when it was read, so they match loosely."""
    found = [name] if name in entries else matching(name, entries)
    return entries[found[-1]] if found else None


def _survive_as_floats(levels: list[str]) -> bool:
    """Whether each level is told from its float alone, which "3.10" beside "3.1" is not."""
    return _are_numbers(levels) and all(
        _place(spelled(float(level)) or "", levels) == at for at, level in enumerate(levels)
    )


def decoded(rows: Floats, names: Sequence[str], levels: Mapping[str, list[str]] | None) -> Array:
    """Rows with each code as its level: a float where that is enough to find it, or else text.

    A covariate's indicators become its one column again.
    """
    if not levels:
        return rows
    rows, names = without_indicators(rows, names, levels), list(input_columns(names, levels))
    numeric = {name: _survive_as_floats(own) for name, own in levels.items()}
    out = rows.astype(float if all(numeric.values()) else object)
    for column, name in enumerate(names):
        if own := levels.get(name):
            choices = [*map(float, own), np.nan] if numeric[name] else [*own, None]
            codes = np.nan_to_num(rows[:, column], nan=MISSING).astype(int)
            out[:, column] = np.array(choices, dtype=object)[codes]
    return out
