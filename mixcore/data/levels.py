"""Categorical columns: their levels, which are text, and the codes that stand for those."""

import re
import reprlib
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from decimal import Decimal
from numbers import Real
from typing import Any, NamedTuple, Self

import numpy as np

from mixcore.data.spellings import composed, folded, matching, number_in, tidied
from mixcore.spec.base import Array, Floats
from mixcore.spec.errors import InputError
from mixcore.spec.model import LONGEST_LEVEL, MAX_LEVELS, ModelSpec

MISSING = -1.0
"""The code of a missing cell whose row is kept."""
# Fewer words count as missing here than among numbers, since "none" and "missing" can be answers.
MISSING_LEVELS = ("", "NA", "N/A", "n/a", "#N/A", "<NA>", "NaN", "nan", "NULL", "null")
_NUMBER = re.compile(r"-?(0|[1-9][0-9]*)(\.[0-9]+)?(e[-+][0-9]+)?")


def spelled(cell: Any) -> str | None:
    """A cell as the name of a level, or None if it is missing. 2 and 2.0 are both "2"."""
    if cell is None or type(cell).__name__ in ("NAType", "NaTType"):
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
        if isinstance(cells, np.ndarray) and cells.dtype.kind in "fiu":
            distinct, places = np.unique(cells, return_inverse=True)
            return cls.of_distinct(distinct.tolist(), places)
        seen: dict[Any, int] = {}
        # NaN is not equal to itself, and would count as a new cell each time.
        keys = (cell if isinstance(cell, str) else spelled(cell) for cell in cells)
        places = np.array([seen.setdefault(key, len(seen)) for key in keys], dtype=np.int64)
        return cls.of_distinct(list(seen), places)

    def of_rows(self, rows: Array) -> Self:
        """The labels of some rows, with only the levels that those rows have."""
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
    """Which columns a model takes as categorical, and the levels that it already knows."""

    everything: bool = False
    families: Mapping[str, str] = field(default_factory=dict)
    levels: Mapping[str, list[str]] = field(default_factory=dict)

    @classmethod
    def of(cls, model: ModelSpec) -> Self:
        return cls(model.family == "categorical", model.families or {}, model.levels or {})

    def __bool__(self) -> bool:
        return self.everything or "categorical" in self.families.values()

    def applies(self, name: str) -> bool:
        named = by_name(self.families, name)
        return self.everything if named is None else named == "categorical"

    def codes(self, name: str, labels: Labels | None, source: str) -> tuple[Floats, list[str]]:
        """A column's codes, with NaN for a missing cell, and its levels."""
        if labels is None:
            raise too_many_levels(name, source)
        known = by_name(self.levels, name) or _in_order(set(map(composed, labels.levels)))
        codes = [_place(level, known) for level in labels.levels]
        if None in codes:
            raise InputError(
                source,
                f"column {name!r} has the level {labels.levels[codes.index(None)]!r}, which is "
                f"not among the model's: {reprlib.repr(known)}",
            )
        return np.array([*codes, np.nan])[labels.codes], known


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
    found = matching(name, entries)
    return entries[found[-1]] if found else None


def _survive_as_floats(levels: list[str]) -> bool:
    """Whether each level is told from its float alone, which "3.10" beside "3.1" is not."""
    return _are_numbers(levels) and all(
        _place(spelled(float(level)) or "", levels) == at for at, level in enumerate(levels)
    )


def decoded(rows: Floats, names: Sequence[str], levels: Mapping[str, list[str]] | None) -> Array:
    """Rows with each code as its level: a float where that is enough to find it, or else text."""
    if not levels:
        return rows
    numeric = {name: _survive_as_floats(own) for name, own in levels.items()}
    out = rows.astype(float if all(numeric.values()) else object)
    for column, name in enumerate(names):
        if own := levels.get(name):
            choices = [*map(float, own), np.nan] if numeric[name] else [*own, None]
            codes = np.nan_to_num(rows[:, column], nan=MISSING).astype(int)
            out[:, column] = np.array(choices, dtype=object)[codes]
    return out
