"""CSV, TSV and plain columns of numbers."""

import csv
import io
import re
from dataclasses import replace
from itertools import islice

import numpy as np
import polars as pl

from mixcore.data.reading.cells import Cells, Column
from mixcore.data.reading.delimiters import NO_DELIMITER, find_delimiter, split_line
from mixcore.data.reading.layout import (
    FOOTER_ROWS,
    SAMPLE_ROWS,
    Layout,
    count_footer,
    find_layout,
    usual_width,
)
from mixcore.data.reading.limits import check_shape
from mixcore.data.reading.numerals import is_word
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
    skipped = options.skip_rows or 0
    text = _after_lines(text, skipped)
    sample = _first_lines(text)
    delimiter = delimiter or find_delimiter(sample, options)
    reading.delimiter = {mark: name for name, mark in _DELIMITERS.items()}.get(delimiter, delimiter)
    layout = _sample_layout(sample, delimiter, options, reading)
    body = _without_comments(_after_lines(text, layout.start), reading)
    body = _without_footer(body, delimiter, reading)
    if delimiter == " ":
        body = _single_spaced(body)
    height = body.count(b"\n") + 1
    if not layout.names and height == 1 and layout.width > 1:
        reading.notes.append("The file's one line of numbers was read as one column.")
        check_shape(layout.width, 1, limits)
        return Cells(reading, [Column("", text=pl.Series(split_line(body.decode(), delimiter)))])
    check_shape(height, layout.width, limits)
    first_line = skipped + layout.start + 1
    frame, lines = _split(body, delimiter, layout.width + _SPARE_COLUMNS, height, first_line)
    _refuse_long_rows(frame, layout.width, lines)
    columns = [
        Column(name, text=frame.to_series(index))
        for index, name in enumerate(_names(layout, sample, delimiter))
    ]
    return Cells(reading, columns, lines)


def _after_lines(text: bytes, count: int) -> bytes:
    stream = io.BytesIO(text)
    return text[sum(map(len, islice(stream, count))) :]


def _first_lines(text: bytes) -> list[str]:
    lines: list[str] = []
    stream = io.BytesIO(text)
    while len(lines) < SAMPLE_ROWS and (stream.tell() < _SAMPLE_BYTES or len(lines) < 3):
        line = stream.readline(_LONGEST_LINE)
        if not line:
            break
        if len(line) == _LONGEST_LINE:
            raise InputError("file", "a line is over 1 MB long; give each row a line of its own")
        # numpy writes its header as a comment.
        bare = line.decode().rstrip("\n")
        if bare.startswith("# "):
            is_header = ":" not in bare and all(map(is_word, re.split("[ ,;\t]+", bare.strip())))
            bare = bare[2:] if is_header else ""
        lines.append(bare)
    return lines


def _sample_layout(
    sample: list[str], delimiter: str, options: ReadOptions, reading: Reading
) -> Layout:
    rows = [split_line(line, delimiter) for line in sample]
    if usual_width(rows) > 1:
        return find_layout(rows, options, reading)
    # In one column, only its quotes tell a missing cell from an empty line, so they stay on.
    rows = [
        [line] if line == _QUOTED_EMPTY else row for line, row in zip(sample, rows, strict=True)
    ]
    layout = find_layout(rows, options, reading)
    return replace(layout, names=[""]) if layout.names == [_QUOTED_EMPTY] else layout


def _without_comments(body: bytes, reading: Reading) -> bytes:
    if not body.startswith(b"#") and b"\n#" not in body:
        return body
    body, count = _COMMENT.subn(b"", body)
    if count:
        reading.notes.append(f"Comment lines, which start with #, were left out: {count:,}.")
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


def _split(
    body: bytes, delimiter: str, width: int, height: int, first_line: int
) -> tuple[pl.DataFrame, Ints]:
    """The cells as text, and each row's line."""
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
            if frame.height == height:
                return frame, np.arange(first_line, first_line + height)
        except pl.exceptions.PolarsError:
            pass
    return _split_loose_quotes(body, delimiter, width, first_line)


def _split_loose_quotes(
    body: bytes, delimiter: str, width: int, first_line: int
) -> tuple[pl.DataFrame, Ints]:
    if delimiter != " ":
        body = re.sub(b'" +(?=' + re.escape(delimiter.encode()) + b"|\n|$)", b'"', body)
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
                return pl.concat(frames), first_line + np.array(ends[:-1], dtype=np.int64)
            frames.append(pl.DataFrame(rows, schema=schema, orient="row"))
    except csv.Error:
        raise InputError(
            "file", f"a quote on line {first_line + ends[-1]} is not closed properly; mend it"
        ) from None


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
