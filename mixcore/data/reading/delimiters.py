"""Telling what separates the cells of a text."""

import csv
import reprlib
from collections.abc import Sequence

from mixcore.data.reading.layout import Row, filled_width, usual_width
from mixcore.data.reading.numerals import is_number, is_word
from mixcore.data.reading.units import is_unit, split_quantity, without_units
from mixcore.spec.errors import InputError
from mixcore.spec.tables import ReadLimits, ReadOptions

DELIMITERS = "\t;|, "
NO_DELIMITER = "\0"
"""Decoded text never holds it, so each line is one cell."""


def split_line(line: str, delimiter: str) -> list[str]:
    if delimiter == " ":
        line = " ".join(line.replace("\t", " ").split(" ")).strip(" ")
    if '"' not in line and delimiter != " ":
        return line.split(delimiter)
    try:
        return next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
    except csv.Error:
        return line.split(delimiter)


def sampled_cells(line: str, delimiter: str, limits: ReadLimits) -> list[str]:
    """A line's first cells: enough to show that it has too many, without judging each one."""
    return split_line(line, delimiter)[: limits.max_columns + 2]


def find_delimiter(sample: list[str], options: ReadOptions, limits: ReadLimits) -> str:
    lines = [line for line in sample if line.strip()]
    if _is_one_quantity(lines):
        return NO_DELIMITER
    splits = {
        mark: without_units([sampled_cells(line, mark, limits) for line in lines])
        for mark in DELIMITERS
    }
    counts = {mark: _count_split(rows) for mark, rows in splits.items()}
    enough = max(*counts.values(), sum(map(is_number, lines)), len(lines) / 4) / 2
    likely = [mark for mark in "\t;|," if counts[mark] > enough]
    # A rarer mark wins over a comma, which may be a decimal one, unless it is only in some text.
    for mark in likely:
        if mark != "," and not any(_fits_better(splits[other], splits[mark]) for other in likely):
            return mark
    commas, spaces = counts[","] > enough, counts[" "] > enough
    if commas and spaces:
        # In "1,5 2,5" the commas are inside numbers; in "run 1,2.5" and its header they are not.
        cells = (cell for row in splits[" "][_header_at(splits[","]) :] for cell in row)
        commas = not all(is_number(cell) for cell in cells if "," in cell)
    if not commas and not spaces:
        # A table of text alone shows its delimiter by having as many cells in every line.
        widths = {mark: {len(row) for row in splits[mark]} for mark in "\t;|,"}
        even = [mark for mark, own in widths.items() if len(own) == 1 and own != {1}]
        return even[0] if even and not any(map(is_number, lines)) else NO_DELIMITER
    delimiter = "," if commas else " "
    return NO_DELIMITER if _is_one_column(lines, delimiter, options, limits) else delimiter


def _is_one_quantity(lines: list[str]) -> bool:
    """Whether lines such as "12.5 m" are one cell each, rather than a number and a label."""
    rows = [split_line(line, " ") for line in lines]
    body = [at for at, row in enumerate(rows) if row and is_number(row[0])]
    units = {(split_quantity(lines[at]) or ("", ""))[1] for at in body}
    if len(body) < max(2, len(lines) / 2) or "" in units:
        return False
    if body[0] == 0:
        return len(units) == 1
    return len(rows[body[0] - 1]) != 2 and (len(units) == 1 or all(map(is_unit, units)))


def _count_split(rows: Sequence[Row]) -> int:
    """How many lines a delimiter cuts into several cells with a number among them."""
    count = sum(len(row) > 1 and any(map(is_number, row)) for row in rows)
    return count if usual_width(rows) > 1 else 0


def _header_at(rows: Sequence[Row]) -> int:
    """The row above the first that holds a number."""
    return max(0, next(at for at, row in enumerate(rows) if any(map(is_number, row))) - 1)


def _fits_better(rival: Sequence[Row], rows: Sequence[Row]) -> bool:
    """Whether only `rival` is a rectangle from the header down, and it loses no numbers."""
    top = min(_header_at(rival), _header_at(rows))
    rival_widths, widths = ({len(row) for row in split[top:]} for split in (rival, rows))
    rival_numbers, numbers = (
        sum(any(map(is_number, row)) for row in split) for split in (rival, rows)
    )
    return len(rival_widths) == 1 < len(widths) and rival_numbers >= numbers


def _is_one_column(
    lines: list[str], delimiter: str, options: ReadOptions, limits: ReadLimits
) -> bool:
    """Whether lines such as "1,5" or "9 172" are one number each rather than two."""
    split = [line for line in lines if any(map(is_number, sampled_cells(line, delimiter, limits)))]
    body = [line for line in split if is_number(line)]
    if len(body) < 0.9 * len(split) - 1 or not body:
        return False
    above = [line for line in lines[: lines.index(body[0])] if is_word(line)]
    rows = [split_line(line, delimiter) for line in body]
    if any(filled_width(row) < len(row) for row in rows) or len(body) == 1 < len(split):
        return False
    if above:
        named = len(split_line(above[-1], delimiter))
        if named == 1:
            return [row[0] for row in rows] != [str(n + 1) for n in range(max(3, len(rows)))]
        if delimiter == ",":
            return False
    padded = any(
        len(cell) > 1 and cell[0] == "0" and cell[1].isdigit() for row in rows for cell in row
    )
    if padded or len({len(row) for row in rows}) > 1 or options.decimal == delimiter:
        return True
    name = "comma" if delimiter == "," else "space"
    raise InputError(
        "delimiter",
        f"the line {reprlib.repr(body[0])} could be one number or several; "
        f'set delimiter to "none" for one column or "{name}" for several',
    )
