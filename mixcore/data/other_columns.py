"""The columns of a table that are not fitted. They describe the groups, and never shape them.

Whoever makes observations from a table ends with

    observations = with_other_columns(observations, table, used)

where `used` names the columns that have a role in the fit, such as `Roles.used`, and any that
describe nothing, such as ids. New rows for a prediction need no such call.
"""

from collections.abc import Collection
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from mixcore.data.levels import Labels
from mixcore.data.observations import Observations, OtherColumns
from mixcore.spec.base import Floats, Ints

if TYPE_CHECKING:
    from mixcore.data.table import Table

# More rows would narrow a large table's profile, at a cost in time and in a job's storage.
_MOST_ROWS, _MOST_CELLS = 50_000, 2**22
# Text with more levels than this names rows, and not kinds of rows.
_MOST_LEVELS = 30
# A level with fewer observations may be a name or a remark, so such levels are pooled unnamed.
_LEAST_PER_LEVEL, _POOLED = 3, "(rare levels)"


def with_other_columns(
    observations: Observations, table: "Table", used: Collection[str]
) -> Observations:
    """Return the observations with the table's numbers and few-level text, but for those `used`.

    `table` is the one that the observations were made from, with the rows that were dropped.
    """
    names = describing_columns(table, {*used, *observations.columns})
    if not names:
        return observations
    given = observations.counts
    counts = np.ones(len(observations.values)) if given is None else given.astype(float)
    rows, counts = rows_to_profile(counts, len(names))
    in_table = rows if observations.rows is None else observations.rows[rows]
    columns, levels = {}, {}
    for name in names:
        if not _is_text(table, name):
            numbers = table.numbers[name][in_table]
            columns[name] = np.where(np.isfinite(numbers), numbers, np.nan)
        elif found := _common_levels(table.labels[name], in_table, counts):
            columns[name], levels[name] = found
    if not columns:
        return observations
    values = np.column_stack(list(columns.values()))
    return replace(observations, others=OtherColumns(list(columns), values, levels, rows, counts))


def describing_columns(table: "Table", used: Collection[str]) -> list[str]:
    """The unused columns of numbers or of levels. An index and times of day have no useful mean."""
    return [
        column.name
        for column in table.reading.columns
        if column.name not in used and column.name not in table.times
        if (column.kind == "number" and column.name in table.numbers and not column.problem)
        or (column.kind == "text" and column.name in table.labels)
    ]


def rows_to_profile(counts: Floats, columns: int) -> tuple[Ints, Floats]:
    """Return the observed rows and their counts or, if they are too many, those of a sample.

    The sample has one observation from each of many equal runs of them, and is always the same.
    """
    rows, most = np.flatnonzero(counts), min(_MOST_ROWS, _MOST_CELLS // columns)
    if len(rows) <= most:
        return rows, counts[rows]
    ends = counts.cumsum()
    edges = np.linspace(0, ends[-1], most + 1).astype(np.int64)
    picks = np.random.default_rng(0).integers(edges[:-1], edges[1:])
    rows, picked = np.unique(np.searchsorted(ends, picks, side="right"), return_counts=True)
    return rows, picked.astype(float)


def _common_levels(labels: Labels, rows: Ints, counts: Floats) -> tuple[Floats, list[str]] | None:
    """Some rows' codes and their levels, or None if those are many or mostly rare."""
    codes = labels.codes[rows]
    sizes = np.bincount(codes[codes >= 0], counts[codes >= 0], len(labels.levels))
    # In a table with counts, a name is on one row however many observations that stands for.
    common = (sizes >= _LEAST_PER_LEVEL) & (np.bincount(codes[codes >= 0], None, len(sizes)) > 1)
    if np.count_nonzero(sizes) > _MOST_LEVELS or sizes @ common <= sizes.sum() / 2:
        return None
    names = [labels.levels[code] for code in np.flatnonzero(common)]
    places = np.r_[np.where(common, common.cumsum() - 1, len(names)), np.nan]
    return places[codes], names + [_POOLED] * bool(sizes[~common].any())


def _is_text(table: "Table", name: str) -> bool:
    return name not in table.numbers or (name in table.labels and table.labels[name].declared)
