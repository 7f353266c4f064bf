"""Excel workbooks."""

import io
import re
import zipfile
import zlib
from typing import Any

import numpy as np
from python_calamine import CalamineError, CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum

from mixcore.data.reading.cells import Cells, Column, as_text
from mixcore.data.reading.layout import FOOTER_ROWS, SAMPLE_ROWS, count_footer, find_layout
from mixcore.data.reading.limits import check_cells, check_size
from mixcore.data.reading.numerals import is_number
from mixcore.spec.errors import InputError
from mixcore.spec.tables import Reading, ReadLimits, ReadOptions

_FILLED_CELL = re.compile(
    rb"""[<:]c\s[^<>]*?\br\s*=\s*["']([A-Za-z]{1,7})(\d{1,10})[^<>]*(?<!/)>"""
)
_SHARED_CELL = re.compile(rb"""\bt\s*=\s*["']s["'][^<>]*>\s*<(?:\w+:)?v>(\d{1,10})""")
_SHARED_STRING = re.compile(rb"<(?:\w+:)?si[\s>/]")
_DAMAGE = (zipfile.BadZipFile, zlib.error, EOFError, RuntimeError, OSError, CalamineError)


def read_workbook(content: bytes, options: ReadOptions, limits: ReadLimits) -> Cells:
    reading = Reading(format="xlsx")
    try:
        _check_unpacked(content, limits)
        rows = _choose_sheet(CalamineWorkbook.from_filelike(io.BytesIO(content)), options, reading)
    except _DAMAGE:
        raise InputError("file", "the workbook is damaged or cut short; save it again") from None
    skipped = options.skip_rows or 0
    layout = find_layout(_as_text(rows[skipped : skipped + SAMPLE_ROWS]), options, reading)
    start = skipped + layout.start
    body = rows[start:]
    body = body[: len(body) - count_footer(_as_text(body[-FOOTER_ROWS:]), reading)]
    names = layout.names or [""] * layout.width
    columns = [
        Column.of(name, [_plain(row[index]) for row in body]) for index, name in enumerate(names)
    ]
    return Cells(reading, columns, np.arange(len(body)) + start + 1)


def _check_unpacked(content: bytes, limits: ReadLimits) -> None:
    """A sheet is loaded as a full rectangle, with a copy of a shared string in each cell."""
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        members = archive.infolist()
        if not any(member.filename.lower() == "xl/workbook.xml" for member in members):
            raise InputError("file", "this archive is no xlsx workbook; unpack it, or save as xlsx")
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
    book: CalamineWorkbook, options: ReadOptions, reading: Reading
) -> list[list[Any]]:
    """The sheet asked for, or else the first visible one that holds a number."""
    sheets = [sheet for sheet in book.sheets_metadata if sheet.typ == SheetTypeEnum.WorkSheet]
    listed = ", ".join(repr(sheet.name) for sheet in sheets[:20])
    if options.sheet is None:
        names = [sheet.name for sheet in sheets if sheet.visible == SheetVisibleEnum.Visible]
    else:
        wanted = options.sheet.strip().casefold()
        names = [sheet.name for sheet in sheets if sheet.name.strip().casefold() == wanted]
        if not names:
            raise InputError("sheet", f"there is no sheet {options.sheet!r}; choose from {listed}")
    rows: list[list[Any]] = []
    for name in names:
        reading.sheet, rows = name, book.get_sheet_by_name(name).to_python(skip_empty_area=False)
        if any(is_number(cell) for row in _as_text(rows[:SAMPLE_ROWS]) for cell in row):
            break
    if options.sheet is None and len(sheets) > 1:
        reading.notes.append(
            f"Sheet {reading.sheet!r} was read; set sheet to choose from {listed}."
        )
    return rows


def _as_text(rows: list[list[Any]]) -> list[list[str]]:
    return [[as_text(cell) for cell in row] for row in rows]


def _plain(cell: Any) -> Any:
    return None if cell == "" else float(cell) if type(cell) is int else cell
