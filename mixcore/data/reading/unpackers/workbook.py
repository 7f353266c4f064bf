"""A script: an xls or ods workbook on standard input, and its sheets as JSON on standard output.

A few bytes of either format can stand for billions of cells, and they are laid out as the file
is opened. So the process limits its own memory first.
"""

import contextlib
import io
import json
import os
import sys

from python_calamine import CalamineError, CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum


def main(max_memory: int) -> None:
    content = sys.stdin.buffer.read()
    with contextlib.suppress(ImportError, OSError, ValueError):
        import resource  # Only Unix has it.

        resource.setrlimit(resource.RLIMIT_DATA, (max_memory, max_memory))
    book = CalamineWorkbook.from_filelike(io.BytesIO(content))
    sheets = {
        sheet.name: [
            sheet.visible == SheetVisibleEnum.Visible,
            book.get_sheet_by_name(sheet.name).to_python(skip_empty_area=False),
        ]
        for sheet in book.sheets_metadata
        if sheet.typ == SheetTypeEnum.WorkSheet
    }
    sys.stdout.write(json.dumps(sheets, default=str))


if __name__ == "__main__":
    os.write(1, b"started\n")
    try:
        main(int(sys.argv[1]))
    except CalamineError as error:
        sys.exit(f"\n{type(error).__name__}: {error}")
