"""What is kept of a column's text, so that it can be categorical or name subsets."""

import numpy as np
import polars as pl

from mixcore.data.levels import Labels, spelled
from mixcore.data.reading.cells import Column
from mixcore.data.spellings import composed, number_in
from mixcore.spec.base import Array, Floats
from mixcore.spec.model import MAX_LEVELS
from mixcore.spec.subsets import LONGEST_VALUE, MAX_SUBSETS
from mixcore.spec.tables import ColumnInfo, Reading

# Ids that would be changed by reading them as numbers: +4420, 007, very long ones, 12A and 3E5.
_MORE_THAN_A_NUMBER = r"^\s*(\+|-?0[0-9]|-?[0-9]{16,}\s*$)|[0-9]\s*\pL([^-+]|$)"


def exact_labels(cells: pl.Series) -> Labels:
    """A column of text as codes, with each different cell as a level of its own."""
    distinct = cells.drop_nulls().unique(maintain_order=True)
    codes = cells.cast(pl.Enum(distinct)).to_physical().cast(pl.Int32).fill_null(-1)
    return Labels(codes.to_numpy(), distinct.to_list())


def _levels_in(cells: pl.Series) -> Labels | None:
    """A column of text as a categorical one, or None if it has too many different cells."""
    if cells.head(1000).n_unique() > 2 * MAX_LEVELS or cells.n_unique() > 4 * MAX_LEVELS:
        return None
    exact = exact_labels(cells)
    return Labels.of_distinct([*exact.levels, None], exact.codes)


def _subset_names(cells: pl.Series) -> Labels | None:
    """A column of text as the names of subsets, or None if they are too many or too long."""
    if not cells.count() or (cells.str.len_chars() > LONGEST_VALUE).any():
        return None
    return exact_labels(cells) if cells.n_unique() <= MAX_SUBSETS else None


def _count_distinct(values: Array) -> int:
    ordered = np.sort(values)
    return int(np.count_nonzero(ordered[1:] != ordered[:-1])) + bool(len(values))


def two_spellings(cells: pl.Series, values: Floats) -> tuple[str, str] | None:
    """Two different cells that are read as one number, such as 3.1 and 3.10, if there are any.

    A column with too many different cells to name subsets is not searched.
    """
    present = ~np.isnan(values)
    # By their bits, so that the 0.0 and -0.0 that rounding leaves are not taken for labels.
    bits = values.view(np.int64)
    # Counting hashes is several times quicker than comparing text, and nearly always settles it.
    spellings = _count_distinct(cells.hash().to_numpy()[present])
    if spellings > MAX_SUBSETS or spellings == _count_distinct(bits[present]):
        return None
    rows = np.flatnonzero(cells.is_first_distinct().to_numpy() & present)
    rows = rows[np.argsort(bits[rows], kind="stable")]
    same = np.flatnonzero(bits[rows[1:]] == bits[rows[:-1]])
    return (cells[int(rows[same[0]])], cells[int(rows[same[0] + 1])]) if len(same) else None


def _as_cells(column: Column) -> pl.Series | None:
    """Every cell as text without the spaces around it, unless the column has only numbers."""
    if column.labels is not None or column.text is None:
        return column.labels
    cells = column.text.str.strip_chars()
    if (empty := cells == "").any():
        cells = cells.set(empty.fill_null(False), None)
    if column.numbers is None:
        return cells
    return cells.fill_null(column.numbers.cast(pl.String).str.strip_suffix(".0"))


def kept_text(
    written: Column,
    bare: Column,
    info: ColumnInfo,
    values: Floats | None,
    worded: bool,
    reading: Reading,
) -> tuple[Labels | None, Labels | None]:
    """A column as levels and as the names of subsets, where its numbers would not do for those.

    `bare` is the column without its unit, and `worded` tells whether some cells are no numbers.
    """
    if (cells := _as_cells(written)) is None:
        return None, None
    without_unit = None if bare is written else _as_cells(bare)
    spelt = cells if without_unit is None else without_unit
    pair = None if worded or values is None else two_spellings(spelt, values)
    levels = _levels_in(spelt)
    if levels and levels.levels and (worded or pair):
        info.levels = len(set(map(composed, levels.levels)))
    elif levels and not any(_is_unusual(level) for level in levels.levels):
        levels = None
    # Measurements, which seldom repeat, may spell a number in two ways and need no note.
    if pair and 2 * spelt.n_unique() <= len(spelt):
        reading.notes.append(
            f"In column {info.name!r}, {pair[0]!r} and {pair[1]!r} are the same number, but stay "
            "apart as levels or subsets."
        )
    if worded or written.labels is not None or cells.str.contains(_MORE_THAN_A_NUMBER).any():
        return levels, _subset_names(cells)
    if pair is None or values is None:
        return levels, None
    return levels, _subset_names(cells.set(pl.Series(np.isnan(values)), None))


def _is_unusual(numeral: str) -> bool:
    """Whether a number is spelt otherwise than Python would spell it."""
    number = number_in(numeral)
    return number is None or spelled(number) != numeral
