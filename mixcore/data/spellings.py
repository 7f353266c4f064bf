"""Text that is spelt in more than one way: the names of columns, levels and subsets."""

import re
import unicodedata
from collections.abc import Iterable, Sequence
from decimal import Decimal
from functools import lru_cache

from mixcore.spec.lists import in_brief

LONGEST_NAME = 2000
"""In characters, of a column's name in a file."""
# Stored data sets and fits may have names that were cut at 200 characters.
_CUTS = (LONGEST_NAME, 200)
MISSING_WORDS = (
    *("", "na", "n/a", "n.a.", "nan", "-nan", "null", "none", "nil", "missing", "<na>", "\\n"),
    *("-", "--", "\u2014", ".", "?", "#n/a", "#null!", "#div/0!", "#value!", "#num!", "#ref!"),
)
"""What stands for a missing cell among numbers, in lower case."""
_CONTROL = re.compile(r"[\x00-\x1f\x7f-\x9f\ud800-\udfff]")
_NUMERAL = re.compile(r"[-+]?([0-9]+\.?[0-9]*|\.[0-9]+)([eE][-+]?[0-9]{1,3})?")


def tidied(text: str) -> str:
    """Text on one line, with single spaces and no control characters."""
    return " ".join(_CONTROL.sub(" ", text).split())


def composed(text: str) -> str:
    """Text in Unicode's form NFC, where a letter and its accent are one character."""
    return unicodedata.normalize("NFC", text)


def folded(name: str) -> str:
    """A name without its letter case, or the difference of spaces and underscores."""
    return tidied(unicodedata.normalize("NFKC", name).casefold().replace("_", " "))


def number_in(text: str) -> Decimal | None:
    """The exact number that some text spells, if it spells one."""
    return Decimal(text) if _NUMERAL.fullmatch(text) else None


# Each of a wide table's names is looked up among the same others.
@lru_cache(maxsize=16)
def _index(names: tuple[str, ...]) -> tuple[dict[str, list[str]], int]:
    """The names under their folded forms, and the length of the longest."""
    by_folded: dict[str, list[str]] = {}
    for name in names:
        by_folded.setdefault(folded(name), []).append(name)
    return by_folded, max(map(len, names), default=0)


def matching(name: str, names: Iterable[str]) -> list[str]:
    """The columns' names that `name` may mean. Reading a file may have tidied or cut either."""
    by_folded, longest = _index(names := tuple(names))
    if alike := by_folded.get(folded(name)):
        return [name] if name in alike else list(alike)
    if max(longest, len(name)) <= min(_CUTS):
        return []
    return [other for other in names if _is_cut(name, other) or _is_cut(other, name)]


def _is_cut(part: str, whole: str) -> bool:
    return any(len(whole) > cut and folded(tidied(whole)[:cut]) == folded(part) for cut in _CUTS)


def listed(names: Sequence[object]) -> str:
    """The first few names, quoted."""
    return in_brief(map(repr, names), last=", ")


def look_alike_note(column: str, values: Iterable[str], kind: str) -> str | None:
    """A sentence on two values that differ only by case, a final stop or a number's spelling."""
    seen: dict[Decimal | str, str] = {}
    for value in values:
        number = number_in(value)
        first = seen.setdefault(folded(value).rstrip(".") if number is None else number, value)
        if first != value:
            return (
                f"In column {column!r}, {first!r} and {value!r} are different {kind}; "
                "if they mean the same, spell them alike."
            )
    return None
