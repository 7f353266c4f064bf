"""Categorical columns: their levels, which are text, and the codes that stand for those."""

import re
import reprlib
import unicodedata
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from decimal import Decimal
from numbers import Real
from typing import Any, NamedTuple, Self

import numpy as np

from mixcore.spec.base import Array, Floats
from mixcore.spec.errors import InputError
from mixcore.spec.model import LONGEST_LEVEL, MAX_LEVELS, ModelSpec

MISSING = -1.0
"""The code of a missing cell whose row is kept."""
# Fewer than in a column of numbers, since "none" and "missing" can be answers.
MISSING_LEVELS = ("", "NA", "N/A", "n/a", "#N/A", "<NA>", "NaN", "nan", "NULL", "null")
_CONTROL = re.compile(r"[\x00-\x1f\x7f-\x9f\ud800-\udfff]")
_NUMBER = re.compile(r"-?(0|[1-9][0-9]*)(\.[0-9]+)?(e[-+][0-9]+)?")


def folded(name: str) -> str:
    """A name without its letter case, or the difference of spaces and underscores."""
    return " ".join(unicodedata.normalize("NFKC", name).casefold().replace("_", " ").split())


def spelled(cell: Any) -> str | None:
    """A cell as the name of a level, or None if it is missing. 2 and 2.0 are both "2"."""
    if cell is None or type(cell).__name__ in ("NAType", "NaTType"):
        return None
    if isinstance(cell, Real | Decimal) and not isinstance(cell, bool | int | np.integer):
        cell = repr(float(cell) + 0.0).removesuffix(".0")
    text = " ".join(_CONTROL.sub(" ", str(cell)).split())[:LONGEST_LEVEL]
    return None if text in MISSING_LEVELS else text


def _are_numbers(levels: Iterable[str]) -> bool:
    return all(map(_NUMBER.fullmatch, levels))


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
        levels = sorted(found, key=float) if _are_numbers(found) else sorted(found)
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
        """As if these rows were all that there is."""
        codes, places = np.unique(self.codes[rows], return_inverse=True)
        fewer = self.of_distinct(
            [None if code < 0 else self.levels[code] for code in codes], places
        )
        assert fewer is not None
        return fewer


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
        known = by_name(self.levels, name) or labels.levels
        places = {folded(level): at for at, level in enumerate(known)}
        places |= {level: at for at, level in enumerate(known)}
        codes = [places.get(level, places.get(folded(level))) for level in labels.levels]
        if None in codes:
            raise InputError(
                source,
                f"column {name!r} has the level {labels.levels[codes.index(None)]!r}, which is "
                f"not among the model's: {reprlib.repr(known)}",
            )
        return np.array([*codes, np.nan])[labels.codes], known


def too_many_levels(name: str, source: str) -> InputError:
    return InputError(
        source,
        f"column {name!r} has over {MAX_LEVELS} different values, too many to be "
        "categorical; join rare ones, or leave that column out",
    )


def by_name(entries: Mapping[str, Any], name: str) -> Any:
    """A column's entry. A file's names were tidied when it was read, so they match loosely."""
    loose = {folded(key): value for key, value in entries.items()}
    return entries.get(name, loose.get(folded(name)))


def decoded(rows: Floats, names: Sequence[str], levels: Mapping[str, list[str]] | None) -> Array:
    """Rows with each code as its level. They stay floats unless some level is not a number."""
    if not levels:
        return rows
    out = rows.astype(float if all(map(_are_numbers, levels.values())) else object)
    for column, name in enumerate(names):
        if own := levels.get(name):
            choices = [*map(float, own), np.nan] if _are_numbers(own) else [*own, None]
            codes = np.nan_to_num(rows[:, column], nan=MISSING).astype(int)
            out[:, column] = np.array(choices, dtype=object)[codes]
    return out
