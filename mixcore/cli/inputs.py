"""The options by which commands read a table."""

import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

if TYPE_CHECKING:
    from mixcore.spec.tables import Reading


def option(panel: str, text: str, *names: str, **details: Any) -> Any:
    return typer.Option(*names, help=text, rich_help_panel=panel, show_default=False, **details)


_PANEL = "Reading the file"
DataFile = Annotated[
    str, typer.Argument(help="CSV, TSV, JSON, Parquet, xlsx, xls or ods; - for standard input.")
]
Encoding = Annotated[str | None, option(_PANEL, "Such as cp1252.")]
Delimiter = Annotated[str | None, option(_PANEL, "comma, semicolon, tab, pipe, space or none.")]
DecimalMark = Annotated[str | None, option(_PANEL, "The mark: . or ,")]
Header = Annotated[bool | None, option(_PANEL, "Whether the first row names the columns.")]
SkipRows = Annotated[int | None, option(_PANEL, "Lines above the table.")]
Sheet = Annotated[str | None, option(_PANEL, "A sheet's name.")]
Trials = Annotated[str | None, option("Data", "For binomial: a column of trials, or a number.")]
Exposure = Annotated[
    str | None, option("Data", "What multiplies a count's rate: a column, or a number.")
]


def data_of(file: str) -> str | bytes:
    """A pipe can be read only once, and a command may need its table twice."""
    if file == "-":
        return sys.stdin.buffer.read()
    return Path(file).read_bytes() if Path(file).is_fifo() else file


def read_flags(context: typer.Context) -> dict[str, Any]:
    from mixcore.spec.tables import ReadOptions

    return {name: context.params[name] for name in ReadOptions.model_fields}


def show_notes(reading: "Reading") -> None:
    from mixcore.display.text import wrapped
    from mixcore.spec.phrasing import COMMAND

    for note in reading.notes:
        print(wrapped(f"Note: {COMMAND.advice(note)}"), file=sys.stderr)
