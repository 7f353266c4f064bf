"""Workbooks: xlsx, xls and ods."""

import io
import json
import re
import zipfile
import zlib
from collections.abc import Callable
from typing import Any, Literal

import numpy as np
from python_calamine import CalamineError, CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum

from mixcore.data.reading.cells import Cells, Column, as_text
from mixcore.data.reading.layout import FOOTER_ROWS, SAMPLE_ROWS, count_footer, find_layout
from mixcore.data.reading.limits import check_cells, check_shape, check_size
from mixcore.data.reading.numerals import is_number
from mixcore.data.reading.unpackers import OutOfMemory, UnpackError, unpack
from mixcore.spec.errors import InputError, TooLargeError
from mixcore.spec.tables import Reading, ReadLimits, ReadOptions

_FILLED_CELL = re.compile(
    rb"""[<:]c\s[^<>]*?\br\s*=\s*["']([A-Za-z]{1,7})(\d{1,10})[^<>]*(?<!/)>"""
)
_SHARED_CELL = re.compile(rb"""\bt\s*=\s*["']s["'][^<>]*>\s*<(?:\w+:)?v>(\d{1,10})""")
_SHARED_STRING = re.compile(rb"<(?:\w+:)?si[\s>/]")
_DAMAGE = (zipfile.BadZipFile, zlib.error, EOFError, RuntimeError, OSError, CalamineError)
_OLD_OFFICE = b"\xd0\xcf\x11\xe0"
# A cell takes up to 64 bytes while it is unpacked, and Python itself needs some room.
_BYTES_PER_CELL, _SPARE_BYTES = 64, 2**27

Rows = list[list[Any]]


def is_workbook(content: bytes) -> bool:
    return content.startswith((b"PK\x03\x04", _OLD_OFFICE))


def read_workbook(content: bytes, options: ReadOptions, limits: ReadLimits) -> Cells:
    try:
        reading = Reading(format=_format_of(content))
        visible, load = (_open_xlsx if reading.format == "xlsx" else _open_apart)(content, limits)
        rows = _choose_sheet(visible, load, options, reading)
    except _DAMAGE:
        raise InputError("file", "the workbook is damaged or cut short; save it again") from None
    skipped = options.skip_rows or 0
    sampled = rows[skipped : skipped + SAMPLE_ROWS]
    check_shape(0, max((sum(cell != "" for cell in row) for row in sampled), default=0), limits)
    sample = _as_text(sampled)
    layout = find_layout(sample, range(skipped + 1, skipped + len(sample) + 1), options, reading)
    start = skipped + layout.start
    body = rows[start:]
    if layout.numeric:
        body = body[: len(body) - count_footer(_as_text(body[-FOOTER_ROWS:]), reading)]
    names = layout.names or [""] * layout.width
    columns = [
        Column.of(name, [_plain(row[index]) for row in body]) for index, name in enumerate(names)
    ]
    return Cells(reading, columns, np.arange(len(body)) + start + 1)


def _format_of(content: bytes) -> Literal["xlsx", "xls", "ods"]:
    if content.startswith(_OLD_OFFICE):
        return "xls"
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        names = {name.lower() for name in archive.namelist()}
    if "xl/workbook.xml" in names:
        return "xlsx"
    if {"mimetype", "content.xml"} <= names:
        return "ods"
    raise InputError("file", "this archive is no xlsx or ods workbook; unpack it, or save as xlsx")


def _open_xlsx(content: bytes, limits: ReadLimits) -> tuple[dict[str, bool], Callable[[str], Rows]]:
    """Whether each sheet is visible, by its name; and a function that loads one."""
    _check_unpacked(content, limits)
    book = CalamineWorkbook.from_filelike(io.BytesIO(content))
    visible = {
        sheet.name: sheet.visible == SheetVisibleEnum.Visible
        for sheet in book.sheets_metadata
        if sheet.typ == SheetTypeEnum.WorkSheet
    }
    return visible, lambda name: book.get_sheet_by_name(name).to_python(skip_empty_area=False)


def _open_apart(
    content: bytes, limits: ReadLimits
) -> tuple[dict[str, bool], Callable[[str], Rows]]:
    """Open an xls or ods file in a process of its own, since its size cannot be told beforehand."""
    try:
        unpacked = unpack("workbook", content, _SPARE_BYTES + _BYTES_PER_CELL * limits.max_cells)
    except OutOfMemory:
        raise TooLargeError(
            "file",
            f"unpacking the workbook ran out of memory; it is over the limit of "
            f"{limits.max_cells:,} cells, or too little memory is free",
        ) from None
    except UnpackError as error:
        raise _refusal(content, str(error), limits) from None
    check_size(len(unpacked), limits, unpacked=True)
    sheets = json.loads(unpacked)
    check_cells(sum(len(row) for _, rows in sheets.values() for row in rows), limits)
    return {name: shown for name, (shown, _) in sheets.items()}, lambda name: sheets[name][1]


def _refusal(content: bytes, fault: str, limits: ReadLimits) -> InputError:
    if re.search("(?i)too (large|many)|exceeds", fault):
        return TooLargeError(
            "file", f"the workbook is over the limit of {limits.max_cells:,} cells; keep fewer"
        )
    if "Password" in fault or "EncryptedPackage".encode("utf-16-le") in content:
        return InputError("file", "the workbook has a password; save it without one, or as CSV")
    return InputError("file", "this is a damaged workbook or another document; save it as xlsx")


def _check_unpacked(content: bytes, limits: ReadLimits) -> None:
    """Check the size in memory, where a sheet is a rectangle and shared strings are copied."""
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        members = archive.infolist()
        size = sum(member.file_size for member in members)
        check_size(size, limits, unpacked=True)
        lengths, uses = np.zeros(1, dtype=np.int64), []
        for member in members:
            with archive.open(member) as file:
                xml = file.read(member.file_size + 1)
            if member.filename.lower().endswith("sharedstrings.xml"):
                starts = [match.start() for match in _SHARED_STRING.finditer(xml)]
                lengths = np.diff([*starts, len(xml), len(xml)])
            elif b"sheetData" in xml:
                check_cells(_rectangle(xml), limits)
                uses.append(np.array(list(map(int, _SHARED_CELL.findall(xml))), dtype=np.int64))
    copies = sum(int(lengths.take(used, mode="clip").sum()) for used in uses)
    check_size(copies, limits, unpacked=True)


def _rectangle(xml: bytes) -> int:
    letters, height = {b"A"}, 0
    for match in _FILLED_CELL.finditer(xml):
        letters.add(match[1])
        height = max(height, int(match[2]))
    last = max(letters, key=lambda name: (len(name), name.upper())).upper()
    return height * sum((letter - 64) * 26**place for place, letter in enumerate(reversed(last)))


def _choose_sheet(
    visible: dict[str, bool], load: Callable[[str], Rows], options: ReadOptions, reading: Reading
) -> Rows:
    """The sheet asked for, or else the first visible one that holds a number, or else any cell."""
    listed = ", ".join(map(repr, list(visible)[:20]))
    if options.sheet is None:
        names = [name for name, shown in visible.items() if shown]
    else:
        wanted = options.sheet.strip().casefold()
        names = [name for name in visible if name.strip().casefold() == wanted]
        if not names:
            raise InputError("sheet", f"there is no sheet {options.sheet!r}; choose from {listed}")
    rows: Rows = []
    for name in names:
        own = load(name)
        numeric = any(is_number(cell) for row in _as_text(own[:SAMPLE_ROWS]) for cell in row)
        if numeric or not rows:
            reading.sheet, rows = name, own
        if numeric:
            break
    if options.sheet is None and len(visible) > 1:
        reading.notes.append(
            f"Sheet {reading.sheet!r} was read; set sheet to choose from {listed}."
        )
    return rows


def _as_text(rows: Rows) -> list[list[str]]:
    return [[as_text(cell) for cell in row] for row in rows]


def _plain(cell: Any) -> Any:
    return None if cell == "" else float(cell) if type(cell) is int else cell
