"""Numbers as people write them, and which mark is the decimal one."""

import re
import unicodedata
from dataclasses import dataclass

import polars as pl

from mixcore.data.spellings import MISSING_WORDS
from mixcore.spec.errors import InputError
from mixcore.spec.tables import DecimalMark, Reading

_CURRENCY = "[$\u20ac\u00a3\u00a5\u20b9]"
_SIDES = {"<=": -1, "\u2264": -1, ">=": 1, "\u2265": 1, "<": -2, ">": 2}
_BOUND = "|".join(_SIDES)
# Applied in order, by Python to a sample and by polars to whole columns.
_TIDYING = (
    ("[\u200b-\u200f\u202a-\u202e\u2060]", ""),
    ("[\u2212\u2013\u2010\u2011]", "-"),
    ("\u2019", "'"),
    (r"""^[\s"']+|^="|[\s"']+$""", ""),
    (rf"^(?:{_BOUND})\s*([-+.,0-9])", r"\1"),
    (rf"^-\s*{_CURRENCY}\s*", "-"),
    (rf"^{_CURRENCY}\s*|\s*{_CURRENCY}$|\s*%$", ""),
    # Accountants' negatives.
    (rf"^\({_CURRENCY}?([0-9][0-9., ']*)\)$", r"-\1"),
    (r"^([0-9][0-9., ']*)-$", r"-\1"),
)


def _pattern(decimal: str, grouping: str) -> str:
    groups = rf"[1-9][0-9]{{0,2}}(?:[{grouping} '][0-9]{{3}})+"
    lakhs = rf"[1-9][0-9]?(?:[{grouping}][0-9]{{2}})+[{grouping}][0-9]{{3}}"
    digits = rf"(?:[0-9]+|{groups}|{lakhs})(?:[{decimal}][0-9]*)?|[{decimal}][0-9]+"
    return rf"^[-+]?(?:(?:{digits})(?:[eE][-+]?[0-9]+)?|(?i:inf|infinity))$"


_PATTERNS: dict[DecimalMark, str] = {".": _pattern(".", ","), ",": _pattern(",", ".")}
_ANY_NUMBER = re.compile("|".join(_PATTERNS.values()))
_EITHER_WAY = r"^[-+]?[1-9][0-9]{0,2}[.,][0-9]{3}$"


def _tidy(cell: str) -> str:
    cell = unicodedata.normalize("NFKC", cell[:200])
    for pattern, replacement in _TIDYING:
        cell = re.sub(pattern, replacement, cell)
    return cell


def is_number(cell: str) -> bool:
    """Whether a cell is a number under either decimal mark."""
    return bool(_ANY_NUMBER.match(cell) or _ANY_NUMBER.match(_tidy(cell)))


def is_word(cell: str) -> bool:
    """Whether a cell is neither a number nor missing."""
    return not is_number(cell) and _tidy(cell).lower() not in MISSING_WORDS


@dataclass(frozen=True)
class Numerals:
    """A column of text cells, tidied, with null for the missing ones."""

    cells: pl.Series
    plain: pl.Series
    """The cells' values, where they are written as a program would write them."""
    signs: frozenset[str]
    """The currency and percent signs that were taken off."""
    sides: pl.Series | None = None
    """Which cells were written as bounds, such as "<0.5", if any: see `Cells.sides`."""

    @classmethod
    def of(cls, text: pl.Series) -> "Numerals":
        plain = text.cast(pl.Float64, strict=False)
        signs: frozenset[str] = frozenset()
        if plain.null_count() == text.null_count():
            return cls(text, plain, signs)
        cells, sides = text.str.strip_chars(), None
        plain = cells.cast(pl.Float64, strict=False)
        unusual = plain.is_null() & ~cells.str.contains(r"^-?[0-9][0-9,.]*$")
        if unusual.any():
            tidied = cells.filter(unusual).str.normalize("NFKC")
            found = tidied.str.extract(f"({_CURRENCY}|%)").drop_nulls().unique()
            signs = frozenset(found)
            marks = tidied.str.extract(rf"""^[\s"']*({_BOUND})""")
            if marks.count():
                marks = marks.replace_strict(_SIDES, default=0, return_dtype=pl.Int8)
                sides = pl.zeros(len(cells), pl.Int8, eager=True).scatter(unusual.arg_true(), marks)
            for pattern, replacement in _TIDYING:
                tidied = tidied.str.replace_all(pattern, replacement.replace("\\", "$"))
            tidied = tidied.set(tidied.str.to_lowercase().is_in(MISSING_WORDS), None)
            cells = cells.scatter(unusual.arg_true(), tidied)
            plain = cells.cast(pl.Float64, strict=False)
        return cls(cells, plain, signs, sides)

    def values(self, decimal: DecimalMark) -> pl.Series:
        """Null where a cell is missing or is no number under this mark."""
        if decimal == "." and self.plain.null_count() == self.cells.null_count():
            return self.plain
        bare = self.cells.str.replace_all("[, ']" if decimal == "." else "[. ']", "")
        values = bare.str.replace(",", ".", literal=True).cast(pl.Float64, strict=False)
        valid = self.cells.str.contains(_PATTERNS[decimal]) | self.plain.is_nan()
        return values.set(~valid.fill_null(False), None)

    def evident_mark(self) -> DecimalMark | None:
        """The mark under which more of the cells are numbers."""
        # Where programs wrote the cells, one that needs a decimal point settles it.
        if self.plain.null_count() == self.cells.null_count():
            for cell in filter(None, self.cells.head(10).to_list()):
                if re.match(_PATTERNS["."], cell) and not re.match(_PATTERNS[","], cell):
                    return "."
        # The first cells nearly always settle it, which spares two passes over a long column.
        for cells in (self.cells.head(1000), self.cells):
            cells = cells.filter(cells.str.contains_any([".", ","]))
            points, commas = (int(cells.str.contains(rule).sum()) for rule in _PATTERNS.values())
            if points != commas:
                return "." if points > commas else ","
        return None


def choose_marks(columns: dict[str, Numerals], reading: Reading) -> dict[str, DecimalMark]:
    """Each column's decimal mark: by its own cells, else by the other columns'."""
    evident = {name: column.evident_mark() for name, column in columns.items()}
    shown = {mark for mark in evident.values() if mark}
    common = shown.pop() if len(shown) == 1 else None
    return {
        name: evident[name] or _settle(name, column, common, reading)
        for name, column in columns.items()
    }


def _settle(
    name: str, column: Numerals, common: DecimalMark | None, reading: Reading
) -> DecimalMark:
    doubtful = column.cells.filter(column.cells.str.contains(_EITHER_WAY))
    if doubtful.is_empty():
        return common or "."
    example = doubtful[0]
    whole, small = re.sub("[.,]", "", example), example.replace(",", ".")
    mark: DecimalMark = "," if "," in example else "."
    other = "." if mark == "," else ","
    if common == mark:
        return mark
    # No program writes both 850 and 12.500 for decimals: it pads every number or none.
    padded_unevenly = doubtful.str.ends_with("0").any() and len(doubtful) < column.cells.count()
    if common is None and (mark == "," or reading.delimiter == "semicolon" or padded_unevenly):
        raise InputError(
            "decimal",
            f"in column {name!r}, {example} could mean {whole} or {small}; "
            f'set decimal to "{other}" for the first or "{mark}" for the second',
        )
    role, spurned, cure = ("thousands", small, mark) if common else ("decimals", whole, other)
    reading.notes.append(
        f"In column {name!r}, the mark in {example} was taken to set off {role}; "
        f'set decimal to "{cure}" if it means {spurned}.'
    )
    return common or mark
