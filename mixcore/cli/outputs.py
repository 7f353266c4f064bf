"""The options by which commands print a fit and write its files."""

import sys
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from mixcore.spec.errors import InputError

if TYPE_CHECKING:
    from mixcore.interface.fitted import Fit

Json = Annotated[bool, typer.Option("--json", help="Print JSON, as the API gives it.")]
ReportFile = Annotated[Path | None, typer.Option(help="Write the report to this HTML file.")]
DrawsFile = Annotated[
    Path | None, typer.Option(help="Write the draws to a .csv, .parquet, .nc or .json file.")
]
AssignmentsFile = Annotated[
    Path | None, typer.Option(help="Write each row's cluster to a .csv, .parquet or .json file.")
]
ImputationsFile = Annotated[
    Path | None,
    typer.Option(help="Write the likely values of missing or censored cells to a file."),
]
SavedFile = Annotated[
    Path | None,
    typer.Option("--save", help="Write the whole fit, for `mixcore predict` and `mixcore.load`."),
]


def check_outputs(outputs: dict[str, Path | None], *sources: Path) -> None:
    """Refuse a bad name now, rather than after a long fit. `outputs` is by flag."""
    from mixcore.interface.files.exports import DrawsFormat, TableFormat
    from mixcore.interface.fitted import format_of

    formats = {"--draws": DrawsFormat, "--assignments": TableFormat, "--output": TableFormat}
    formats["--imputations"] = formats["--table"] = TableFormat
    taken = {source.resolve() for source in sources}
    for flag, path in outputs.items():
        if path is None:
            continue
        if flag in formats:
            format_of(path, formats[flag], flag)
        if path.is_dir() or not path.parent.is_dir():
            raise InputError(flag, f"cannot write {path}; name a file in a folder that exists")
        if path.resolve() in taken:
            raise InputError(flag, f"{path} is the data or another output; choose another name")
        taken.add(path.resolve())


def save(fitted: "Fit", outputs: dict[str, Path | None], **beside: Any) -> None:
    writers: dict[str, Callable[[Path], None]] = {
        "--save": fitted.save,
        "--report": fitted.save_report,
        "--draws": fitted.save_draws,
        "--assignments": partial(fitted.save_assignments, **beside),
        "--imputations": fitted.save_imputations,
    }
    for flag, path in outputs.items():
        if path:
            writers[flag](path)
            print(f"Wrote {path}", file=sys.stderr)
