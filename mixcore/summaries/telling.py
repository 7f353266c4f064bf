"""Which of a wide table's columns get the work that is too dear, or too long to read, for all."""

from collections.abc import Sequence

from mixcore.spec.model import MAX_COLUMNS
from mixcore.spec.result import ColumnProfile

SHOWN = 20
"""How many of them get a density in the result, and may be shown in its tables and charts."""


def telling_columns(
    modelled: Sequence[str], profile: Sequence[ColumnProfile] | None, most: int = SHOWN
) -> list[str]:
    """All the modelled columns or, of a wide table, those that come first in its profile."""
    if len(modelled) <= MAX_COLUMNS:
        return list(modelled)
    ranks = {each.column: rank for rank, each in enumerate(profile or ())}
    return sorted(modelled, key=lambda name: ranks.get(name, len(ranks)))[:most]
