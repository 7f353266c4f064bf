"""CSV, TSV and plain columns of numbers."""

import csv
import io
import re
from dataclasses import replace
from itertools import islice

import polars as pl

from mixcore.data.reading.cells import Cells, Column
from mixcore.data.reading.delimiters import (
    DELIMITERS,
    NO_DELIMITER,
    find_delimiter,
    sampled_cells,
    split_line,
)
from mixcore.data.reading.layout import (
    FOOTER_ROWS,
    SAMPLE_ROWS,
    Layout,
    count_footer,
    find_layout,
    usual_width,
)
from mixcore.data.reading.limits import check_cells, check_shape
from mixcore.data.reading.numerals import is_number, is_word
from mixcore.data.reading.records import INNER_BREAK, line_numbers, one_line_each, without_padding
from mixcore.data.reading.units import without_units
from mixcore.spec.base import Ints
from mixcore.spec.errors import InputError
from mixcore.spec.tables import DELIMITER_NAMES, Reading, ReadLimits, ReadOptions

_DELIMITERS = {**DELIMITER_NAMES, "none": NO_DELIMITER}
_SAMPLE_BYTES = 2**17
_LONGEST_LINE = 2**20
_SPARE_COLUMNS = 2
_QUOTED_EMPTY = '""'
_DECLARATION = re.compile(rb'"?sep=([\t -~])"?[,;]*\n')
_COMMENT = re.compile(rb"(?m)^#+(?: .*)?$")


def read_delimited(
    text: bytes, reading: Reading, options: ReadOptions, limits: ReadLimits
) -> Cells:
    delimiter = options.delimiter and _DELIMITERS.get(options.delimiter, options.delimiter)
    if declared := _DECLARATION.match(text):
        delimiter = delimiter or declared[1].decode()
        text = text[declared.end() - 1 :]
    check_cells(text.count(b"\n"), limits)
    skipped = options.skip_rows or 0
    text = _after_lines(text, skipped)
    delimiter = delimiter or find_delimiter(
        _first_records(one_line_each(text[: 4 * _LONGEST_LINE], DELIMITERS)), options, limits
    )
    reading.delimiter = {mark: name for name, mark in _DELIMITERS.items()}.get(delimiter, delimiter)
    text = one_line_each(text, delimiter)
    sample, lines = _first_records(text), line_numbers(text, skipped + 1)
    rows = [sampled_cells(line, delimiter, limits) for line in sample]
    layout = _sample_layout(sample, rows, lines[: len(sample)].tolist(), options, reading)
    if layout.names:
        check_shape(0, layout.width, limits)
    body = _without_comments(_after_lines(text, layout.start), delimiter, layout, reading)
    # In a table with no numbers, a footer cannot be told from a row.
    body = _without_footer(body, delimiter, reading) if layout.numeric else body.rstrip(b"\n")
    if delimiter == " ":
        body = _single_spaced(body)
    height = body.count(b"\n") + 1
    if not layout.names and height == 1 and layout.width > 1:
        reading.notes.append("The file's one line of numbers was read as one column.")
        cells = split_line(body.decode(), delimiter)
        check_shape(len(cells), 1, limits)
        return Cells(reading, [Column("", text=pl.Series(cells))])
    check_shape(height, layout.width, limits)
    lines = lines[layout.start : layout.start + height]
    frame, lines = _split(body, delimiter, layout.width + _SPARE_COLUMNS, lines)
    _refuse_long_rows(frame, layout.width, lines)
    if INNER_BREAK.encode() in body:
        frame = frame.select(pl.all().str.replace_all(INNER_BREAK, "\n", literal=True))
    columns = [
        Column(name, text=frame.to_series(index))
        for index, name in enumerate(_names(layout, sample, delimiter))
    ]
    return Cells(reading, columns, lines)


def _after_lines(text: bytes, count: int) -> bytes:
    stream = io.BytesIO(text)
    return text[sum(map(len, islice(stream, count))) :]


def _first_records(text: bytes) -> list[str]:
    lines: list[str] = []
    stream = io.BytesIO(text)
    while len(lines) < SAMPLE_ROWS and (stream.tell() < _SAMPLE_BYTES or len(lines) < 3):
        line = stream.readline(_LONGEST_LINE)
        if not line:
            break
        if len(line) == _LONGEST_LINE:
            raise InputError(
                "file",
                "a line is over 1 MB long; give each row a line of its own, or fewer columns",
            )
        lines.append(line.decode().rstrip("\n"))
    # Where all the numbers stand behind a #, it is the start of a cell's text.
    if not any(re.search(r"\d", line) for line in lines if not line.startswith("# ")):
        return lines
    return [_uncommented(line) for line in lines]


def _uncommented(line: str) -> str:
    """An empty line for a comment, unless it is a header, which numpy writes as a comment."""
    if not line.startswith("# "):
        return line
    is_header = ":" not in line and all(map(is_word, re.split("[ ,;\t]+", line.strip())))
    return line[2:] if is_header else ""


def _sample_layout(
    sample: list[str],
    rows: list[list[str]],
    lines: list[int],
    options: ReadOptions,
    reading: Reading,
) -> Layout:
    if usual_width(without_units(rows)) > 1:
        return find_layout(rows, lines, options, reading)
    # In one column, only its quotes tell a missing cell from an empty line, so they stay on.
    rows = [
        [line] if line == _QUOTED_EMPTY else row for line, row in zip(sample, rows, strict=True)
    ]
    layout = find_layout(rows, lines, options, reading)
    return replace(layout, names=[""]) if layout.names == [_QUOTED_EMPTY] else layout


def _without_comments(body: bytes, delimiter: str, layout: Layout, reading: Reading) -> bytes:
    if not body.startswith(b"#") and b"\n#" not in body:
        return body
    rows = 0

    def if_row(line: re.Match[bytes]) -> bytes:
        """The line if it is a row, as one that starts "# 12 Shore Road" may be; else nothing."""
        nonlocal rows
        cells = split_line(line[0].decode(), delimiter)
        shaped = delimiter != " " and len(cells) == layout.width
        is_row = shaped and any(is_number(cells[column]) for column in layout.numeric)
        if not is_row or 0 in layout.numeric:
            return b""
        rows += 1
        return line[0]

    body, count = _COMMENT.subn(if_row, body)
    if count > rows:
        reading.notes.append(f"Comment lines, which start with #, were left out: {count - rows:,}.")
    if rows:
        reading.notes.append(f"Lines that start with # but fit the table were kept: {rows:,}.")
    return body


def _without_footer(body: bytes, delimiter: str, reading: Reading) -> bytes:
    body = body.rstrip(b"\n")
    last = body[-_SAMPLE_BYTES:].split(b"\n")[-FOOTER_ROWS:]
    rows = [split_line(line.decode(errors="replace"), delimiter) for line in last]
    count = count_footer(rows, reading)
    return body[: -len(b"\n".join(last[-count:]))].rstrip(b"\n") if count else body


def _single_spaced(body: bytes) -> bytes:
    body = body.replace(b"\t", b" ")
    while b"  " in body:
        body = body.replace(b"  ", b" ")
    return body.replace(b"\n ", b"\n").replace(b" \n", b"\n").strip(b" ")


def _split(body: bytes, delimiter: str, width: int, lines: Ints) -> tuple[pl.DataFrame, Ints]:
    """The cells as text, and each row's line. `lines` has one entry for each line of `body`."""
    header = delimiter.join(map(str, range(width))).encode()
    # polars is fast, but it is right only about quotes that hug their cell and close on its line.
    if delimiter == " " or delimiter.encode() + b' "' not in body:
        try:
            frame = pl.read_csv(
                b"".join((header, b"\n", body, b"\n")),
                separator=delimiter,
                infer_schema=False,
                truncate_ragged_lines=True,
            )
            if frame.height == len(lines):
                return frame, lines
        except pl.exceptions.PolarsError:
            pass
    return _split_loose_quotes(body, delimiter, width, lines)


def _split_loose_quotes(
    body: bytes, delimiter: str, width: int, lines: Ints
) -> tuple[pl.DataFrame, Ints]:
    body = without_padding(body, delimiter)
    stream = io.TextIOWrapper(io.BytesIO(body), encoding="utf-8", newline="\n")
    reader = csv.reader(stream, delimiter=delimiter, skipinitialspace=True, strict=True)
    schema = dict.fromkeys(map(str, range(width)), pl.String)
    frames, ends = [pl.DataFrame(schema=schema)], [0]
    try:
        while True:
            rows = []
            for row in islice(reader, 50_000):
                rows.append([cell or None for cell in row[:width]] + [None] * (width - len(row)))
                ends.append(reader.line_num)
            if not rows:
                return pl.concat(frames), lines[ends[:-1]]
            frames.append(pl.DataFrame(rows, schema=schema, orient="row"))
    except csv.Error as error:
        fault = (
            "opens a cell that is too long" if "limit" in str(error) else "is not closed properly"
        )
        raise InputError("file", f"a quote on line {lines[ends[-1]]} {fault}; mend it") from None


def _refuse_long_rows(frame: pl.DataFrame, width: int, lines: Ints) -> None:
    for spare in frame.get_columns()[width:]:
        filled = spare.str.strip_chars() != ""
        if filled.any():
            raise InputError(
                "file",
                f"line {lines[filled.arg_true()[0]]} has more than the table's {width} cells; "
                "mend the line, or set delimiter, header or skip_rows",
            )


def _names(layout: Layout, sample: list[str], delimiter: str) -> list[str]:
    names = layout.names
    if len(names) == layout.width - 1 > 0:
        # One name short: R's row names come first, unless each row just ends in a delimiter.
        ends = (split_line(line, delimiter)[len(names) :] for line in sample[layout.start :])
        if any("".join(cells).strip() for cells in ends):
            return ["", *names]
    return (names + [""] * layout.width)[: layout.width]
