"""Telling what separates the cells of a text."""

import csv
import reprlib

from mixcore.data.reading.layout import filled_width, usual_width
from mixcore.data.reading.numerals import is_number, is_word
from mixcore.spec.errors import InputError
from mixcore.spec.tables import ReadOptions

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


def find_delimiter(sample: list[str], options: ReadOptions) -> str:
    lines = [line for line in sample if line.strip()]
    counts = {delimiter: _count_split(lines, delimiter) for delimiter in "\t;|, "}
    enough = max(*counts.values(), sum(map(is_number, lines)), len(lines) / 4) / 2
    for delimiter in "\t;|":
        if counts[delimiter] > enough:
            return delimiter
    commas, spaces = counts[","] > enough, counts[" "] > enough
    if commas and spaces:
        # In "1,5 2,5" the commas are inside numbers; in "run 1,2.5" and its header they are not.
        cells = (cell for line in _from_header(lines, ",") for cell in split_line(line, " "))
        commas = not all(is_number(cell) for cell in cells if "," in cell)
    if not commas and not spaces:
        return NO_DELIMITER
    delimiter = "," if commas else " "
    return NO_DELIMITER if _is_one_column(lines, delimiter, options) else delimiter


def _count_split(lines: list[str], delimiter: str) -> int:
    """How many lines a delimiter cuts into several cells with a number among them."""
    rows = [split_line(line, delimiter) for line in lines]
    count = sum(len(row) > 1 and any(map(is_number, row)) for row in rows)
    return count if usual_width(rows) > 1 else 0


def _from_header(lines: list[str], delimiter: str) -> list[str]:
    """The lines from the one above the first that holds a number."""
    numeric = (any(map(is_number, split_line(line, delimiter))) for line in lines)
    return lines[max(0, next(index for index, found in enumerate(numeric) if found) - 1) :]


def _is_one_column(lines: list[str], delimiter: str, options: ReadOptions) -> bool:
    """Whether lines such as "1,5" or "9 172" are one number each rather than two."""
    split = [line for line in lines if any(map(is_number, split_line(line, delimiter)))]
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
