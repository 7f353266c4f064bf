"""Finding the table among a sheet's or a text's first and last rows."""

import re
import reprlib
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

from mixcore.data.reading.numerals import is_number, is_word
from mixcore.data.reading.units import is_unit, without_units
from mixcore.spec.tables import Reading, ReadOptions

SAMPLE_ROWS = 200
FOOTER_ROWS = 10
Row = Sequence[str]

_SUMMARY = re.compile(r"(?i)\s*((grand )?totals?|sum|summe|gesamt|mean|average)\s*:?\s*")
_DASHES = re.compile(r"\s*(:?[-\u2010-\u2015\u2212]+:?)?\s*")
_BRACKETED = re.compile(r"\s*(\(.*\)|\[.*\])?\s*")


@dataclass(frozen=True)
class Layout:
    names: list[str]
    """The header's cells; empty when there is none."""
    start: int
    """How many of the sampled rows stand above the first row of data."""
    width: int
    numeric: list[int]
    """The columns in which most of the sampled cells are numbers."""


def filled_width(row: Row) -> int:
    return max((index + 1 for index, cell in enumerate(row) if cell.strip()), default=0)


def usual_width(rows: Sequence[Row]) -> int:
    """The commonest length of the rows that hold a number; the longer on a tie."""
    tally = Counter(len(row) for row in rows if any(map(is_number, row)))
    return max(tally, key=lambda width: (tally[width], width), default=1)


def find_layout(
    written: Sequence[Row], lines: Sequence[int], options: ReadOptions, reading: Reading
) -> Layout:
    """Find the header and the data in the sampled rows `written`, which stand on `lines`."""
    rows = without_units(written)
    filled = [index for index, row in enumerate(rows) if filled_width(row)]
    if not filled:
        return Layout([], len(rows), 1, [])
    width = usual_width(rows)
    body = [row for row in rows if len(row) == width and any(map(is_number, row))]
    numeric = [
        column
        for column in range(width)
        if sum(is_number(row[column]) - is_word(row[column]) for row in body) > 0
    ]
    top, has_header = _find_top(rows, filled, width, body, numeric)
    if options.skip_rows is not None:
        top, has_header = filled[0], has_header or top > filled[0]
    if options.header is not None:
        if has_header and not options.header:
            top = filled[0]
        has_header = options.header
    reading.header, reading.skip_rows = has_header, lines[top] - 1
    if top > filled[0]:
        title = reprlib.repr(" ".join(written[filled[0]]).strip())
        reading.notes.append(
            f"The table was taken to start on line {lines[top]}, below {title}; "
            "set skip_rows to change that."
        )
    if not has_header:
        if options.header is None:
            reading.notes.append(
                f"Line {lines[top]} was read as data; set header if it names the columns."
            )
        return Layout([], top, max(width, filled_width(rows[top])), numeric)
    names, start = list(written[top]), top + 1
    if start < len(rows) and _is_units(rows, start, numeric):
        reading.notes.append(f"Line {lines[start]} was taken for units and left out.")
        start += 1
    return Layout(names, start, max(width, filled_width(names)), numeric)


def _find_top(
    rows: Sequence[Row], filled: list[int], width: int, body: Sequence[Row], numeric: list[int]
) -> tuple[int, bool]:
    """The table's first row, and whether it is a header."""

    def cells(index: int) -> list[str]:
        return [rows[index][column] for column in numeric if column < len(rows[index])]

    def is_data(index: int) -> bool:
        found = cells(index)
        return any(map(is_number, found)) and not any(map(is_word, found))

    first = next((index for index in filled if is_data(index)), None)
    if first is None:
        return filled[0], any(map(is_word, rows[filled[0]]))
    for index in filled[1 : min(20, len(filled) // 2)]:
        if index > first and _ends_preamble(rows, index, width) and is_data(index + 1):
            return index, True
    if _is_default_header(rows[first], body):
        return first, True
    above = [index for index in filled if index < first and not _is_units(rows, index, numeric)]
    # R leaves its row names' column out of the header, so a header may be one cell short.
    wide = [index for index in above if sum(map(is_word, rows[index])) >= max(1, width - 1)]
    worded = [index for index in wide if not any(map(is_number, cells(index)))]
    mixed = [index for index in above if len(cells(index)) > 1 and any(map(is_word, cells(index)))]

    def merit(index: int) -> tuple[int, bool, int]:
        # A first row of data such as "north,NaN" is as full as the header, but names no numbers.
        return _fullness(rows[index], width), any(map(is_word, cells(index))), index

    for candidates in (worded, mixed):
        if candidates:
            best = max(candidates, key=merit)
            top = best if candidates is worded else candidates[0]
            if max(map(filled_width, body), default=1) == 1:
                return _single_header(rows, top, above)
            if filled_width(rows[top]) > 1 or _numbers_rows(rows[first:]):
                return top, True
    # Rows of nothing but missing cells are data too.
    titles = [index for index in filled if index < first and any(map(is_word, rows[index]))]
    return next(index for index in filled if index > max(titles, default=-1)), False


def _ends_preamble(rows: Sequence[Row], index: int, width: int) -> bool:
    """Whether a row is a header after a gap, below a preamble such as "Year, 2020"."""
    row, earlier = rows[index], [row for row in rows[:index] if filled_width(row)]
    return (
        len(row) == width > 1
        and all(map(is_word, row))
        and not filled_width(rows[index - 1])
        and row not in earlier
        and all(is_word(above[0]) for above in earlier)
    )


def _single_header(rows: Sequence[Row], top: int, above: list[int]) -> tuple[int, bool]:
    """One column's first row, and whether it is a header rather than "about 2.5"."""
    figures = [word for word in rows[top][0].split() if is_number(word)]
    if figures and top - 1 in above:
        return top - 1, True
    return top, all(figure.isdigit() for figure in figures)


def _fullness(row: Row, width: int) -> int:
    return min(sum(bool(cell.strip()) for cell in row), width)


def _is_units(rows: Sequence[Row], index: int, numeric: list[int]) -> bool:
    """Whether a row holds units: in brackets, or else as words or dashes right under a header."""
    row = rows[index]
    if all(_BRACKETED.fullmatch(cell) and not is_number(cell.strip(" ()[]")) for cell in row):
        return filled_width(row) > 0
    header = rows[index - 1] if index else []
    named = all(column < len(header) and not is_number(header[column]) for column in numeric)
    if not named or _fullness(header, len(row)) < _fullness(row, len(row)):
        return False
    if _is_dashes(row):
        # Where later rows are the same, dashes are how this table writes a missing cell.
        return not any(map(_is_dashes, rows[index + 1 :])) or "---" in "".join(row)
    cells = [row[column] for column in numeric if column < len(row)]
    labels = [cell for cell in cells if is_word(cell) or is_unit(cell)]
    if not labels or any(map(is_number, row)):
        return False
    known = sum(is_unit(label.strip(" ()[]")) for label in labels)
    rest = [cell for column, cell in enumerate(row) if column not in numeric]
    bare_beside = _fullness(header, len(row)) > len(numeric) and not any(map(is_word, rest))
    return 2 * known >= len(labels) or (bare_beside and not re.search(r"\d", "".join(labels)))


def _is_dashes(row: Row) -> bool:
    return filled_width(row) > 0 and all(map(_DASHES.fullmatch, row))


def _numbers_rows(rows: Sequence[Row]) -> bool:
    """Whether the first cells could be R's row names: words, or counting from 1."""
    firsts = [row[0].strip() for row in rows if filled_width(row)]
    return all(map(is_word, firsts)) or firsts == [str(n + 1) for n in range(len(firsts))]


def _is_default_header(row: Row, body: Sequence[Row]) -> bool:
    """Whether this is how pandas heads unnamed columns: 0, 1, 2 above numbers with decimals."""
    indexed = not row[0].strip()
    labels = [cell.strip() for cell in row[indexed:]]
    if len(row) < 2 or len(body) < 2 or labels != [str(n) for n in range(len(labels))]:
        return False
    if indexed:
        return body[1][0].strip() == "0"
    return all("." in cell for later in body[1:] for cell in later if is_number(cell))


def count_footer(rows: Sequence[Row], reading: Reading) -> int:
    """How many of a table's last rows are notes or totals rather than data."""
    end, rows = len(rows), without_units(rows)
    for index in reversed(range(1, len(rows))):
        row = rows[index]
        if not filled_width(row):
            continue
        label = next(cell for cell in row if cell.strip())
        is_total = _SUMMARY.fullmatch(label) and filled_width(row) > 1
        if is_total and sum(label in other for other in rows) == 1:
            end = index
        elif any(map(is_number, row)) and not is_word(row[0]):
            break
        elif not any(map(is_number, row)) and is_word(label):
            if not filled_width(rows[index - 1]):
                end = index
        else:
            break
    if end < len(rows):
        first = reprlib.repr(" ".join(rows[end]).strip())
        reading.notes.append(f"The lines from {first} on were taken for a footer and left out.")
    return len(rows) - end
