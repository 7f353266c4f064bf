"""The options by which commands print a fit and write its files."""

import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from mixcore.spec.errors import InputError

if TYPE_CHECKING:
    from mixcore.fitted import Fit

Json = Annotated[bool, typer.Option("--json", help="Print JSON, as the API gives it.")]
ReportFile = Annotated[Path | None, typer.Option(help="Write the report to this HTML file.")]
DrawsFile = Annotated[
    Path | None, typer.Option(help="Write the draws to a .csv, .parquet, .nc or .json file.")
]
AssignmentsFile = Annotated[
    Path | None, typer.Option(help="Write each row's cluster to a .csv, .parquet or .json file.")
]


def check_outputs(
    report: Path | None, draws: Path | None, assignments: Path | None, source: Path | None = None
) -> None:
    """Refuse a bad name now, rather than after a long fit."""
    from mixcore.exports import DrawsFormat, TableFormat
    from mixcore.fitted import format_of

    taken = {source.resolve()} if source else set()
    for flag, path, formats in (
        ("--report", report, None),
        ("--draws", draws, DrawsFormat),
        ("--assignments", assignments, TableFormat),
    ):
        if path is None:
            continue
        if formats:
            format_of(path, formats)
        if path.is_dir() or not path.parent.is_dir():
            raise InputError(flag, f"cannot write {path}; name a file in a folder that exists")
        if path.resolve() in taken:
            raise InputError(flag, f"{path} is the data or another output; choose another name")
        taken.add(path.resolve())


def save(fitted: "Fit", report: Path | None, draws: Path | None, assignments: Path | None) -> None:
    for path, write in (
        (report, fitted.save_report),
        (draws, fitted.save_draws),
        (assignments, fitted.save_assignments),
    ):
        if path:
            write(path)
            print(f"Wrote {path}", file=sys.stderr)
