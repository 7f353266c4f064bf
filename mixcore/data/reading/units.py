"""Units of measurement, in a row under the header or after the number in each cell."""

import re
import unicodedata
from collections import Counter
from collections.abc import Sequence

import polars as pl

from mixcore.data.reading.numerals import is_number

_SYMBOL = "[pnu\u03bcmcdhkMGT]?(?:m|g|s|l|L|mol|Hz|N|Pa|J|W|Wh|V|A|\u03a9|S|bar|cal|eV|B|b|U|IU)"
_WORD = (
    "(?i:(?:milli|centi|kilo)?(?:met(?:er|re)|gram|lit(?:er|re)|sec(?:ond)?)s?"
    "|(?:min|minute|hr|hour|day|week|month|yr|year|deg|degree|rad|lb|tonne|mile|count|unit)s?"
    "|in|inch(?:es)?|ft|feet|yd|mi|oz|gal|ha|ppm|ppb|ppt|psu|psi|atm|mmhg|mph|kph|rpm|bpm|db|px"
    r"|kg|km|cm|mm|ml|deg ?[cf]|celsius|kelvin|percent|pct|usd|eur|gbp|chf|jpy)|[hdtKCF%\u2030$]"
    "|\u00b0 ?[CF]?|[\u20ac\u00a3]"
)
_FACTOR = rf"(?:{_SYMBOL}|{_WORD})(?:\^?[-\u2212]?[1-4])?"
_KNOWN = re.compile(rf"(?:1/)?{_FACTOR}(?:(?:[/*.\u00b7 ]| per ){_FACTOR}){{0,3}}\.?")
# Python's syntax and polars' both: the number, the gap, and what follows it.
_QUANTITY = r"^\s*([^\sA-Za-z]*?[0-9][0-9.,' ]*?(?:[eE][-+]?[0-9]+)?)(\s*)([^0-9.,\s].{0,19}?)\s*$"
_NAME = re.compile(r"[^\W\d_][\w/^]*")
_DATE_OR_TIME = re.compile(
    r"(?i)[ap]m|jan(uary)?|feb(ruary)?|mar(ch)?|apr(il)?|may|june?|july?|aug(ust)?"
    r"|sep(t|tember)?|oct(ober)?|(nov|dec)(ember)?"
)


def is_unit(text: str) -> bool:
    return len(text) < 40 and bool(_KNOWN.fullmatch(unicodedata.normalize("NFKC", text).strip()))


def split_quantity(cell: str) -> tuple[str, str] | None:
    """The number and the unit of "12.5 m" or "12.5m". After a space, any one word is a unit."""
    # The pattern is slow to fail on a long number, and most cells are such.
    found = re.match(_QUANTITY, cell) if len(cell) < 80 and not is_number(cell) else None
    if not found or not is_number(found[1]) or _DATE_OR_TIME.fullmatch(found[3]):
        return None
    number, gap, unit = found.groups()
    return (number, unit) if is_unit(unit) or (gap and _NAME.fullmatch(unit)) else None


def without_units(rows: Sequence[Sequence[str]]) -> list[list[str]]:
    """Sampled rows, less the unit that most of a column's cells end in."""
    bare = [list(row) for row in rows]
    columns: dict[int, list[list[str]]] = {}
    for row in bare:
        for column, cell in enumerate(row):
            if cell.strip():
                columns.setdefault(column, []).append(row)
    for column, filled in columns.items():
        parts = [split_quantity(row[column]) for row in filled]
        for unit, count in Counter(part[1] for part in parts if part).most_common(1):
            if count > max(1, sum(is_number(row[column]) for row in filled), len(filled) / 4):
                for row, part in zip(filled, parts, strict=True):
                    if part and part[1] == unit:
                        row[column] = part[0]
    return bare


def take_units(cells: pl.Series) -> tuple[pl.Series, list[str]]:
    """If every cell is a number and a unit, the numbers as text and the units; else no units."""
    written = cells.drop_nulls()
    if written.is_empty() or not all(map(split_quantity, written.head(100))):
        return cells, []
    parts = cells.str.extract_groups(_QUANTITY).struct.unnest()
    numbers, units = parts.to_series(0), parts.to_series(2)
    if numbers.null_count() > cells.null_count():
        return cells, []
    return numbers, units.drop_nulls().unique(maintain_order=True).head(5).to_list()
