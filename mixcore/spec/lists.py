"""Lists in sentences, kept short however many columns a table has."""

from collections.abc import Iterable


def in_brief(items: Iterable[str], most: int = 10, last: str = " and ") -> str:
    """The items as "a, b and c" or, past `most` of them, as "a, b and 5 more"."""
    every = list(items)
    if len(every) > most:
        return f"{', '.join(every[:most])} and {len(every) - most:,} more"
    return last.join(filter(None, [", ".join(every[:-1]), *every[-1:]]))
