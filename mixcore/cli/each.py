"""What the commands print and write of the fits of a table's subsets."""

import json
import sys
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from mixcore.cli import inputs
from mixcore.spec.errors import InputError

if TYPE_CHECKING:
    from mixcore.interface.each.fits import Fits

TableFile = Annotated[
    Path | None,
    typer.Option(
        help="With --by: write all subsets' components to a .csv, .parquet or .json file."
    ),
]


def check_flags(by: str | None, table: Path | None, outputs: dict[str, Path | None]) -> None:
    """`outputs` are the files of a single fit, by flag."""
    if by is None and table:
        raise InputError("--table", "it goes with --by COLUMN, or a job that had it")
    for flag, path in outputs.items():
        if by is not None and path:
            raise InputError(flag, "it writes one fit; for a fit of each subset, use --table FILE")


def quietly(collect: Callable[[], "Fits"]) -> "Fits":
    """A command lists the subsets that failed, so it needs no Python warning about them."""
    from mixcore.interface.each.fits import SubsetWarning

    with warnings.catch_warnings(action="ignore", category=SubsetWarning):
        return collect()


def show(fits: "Fits", as_json: bool, table: Path | None = None) -> None:
    # The file comes first, so that a failure to print cannot cost the fits.
    try:
        if table:
            fits.save_table(table)
            print(f"Wrote {table}", file=sys.stderr)
    finally:
        _print(fits, as_json)


def _print(fits: "Fits", as_json: bool) -> None:
    from mixcore.display.each import failure_text
    from mixcore.display.text import wrapped
    from mixcore.spec.phrasing import COMMAND

    if fits.reading:
        inputs.show_notes(fits.reading)
    if as_json:
        print(json.dumps({"groups": [each.model_dump(mode="json") for each in fits.entries]}))
    else:
        print(fits.text(COMMAND))
    for each in fits.entries:
        if each.error:
            failure = f"Failed: {each.value!r}: {failure_text(each.error, COMMAND)}"
            print(wrapped(failure), file=sys.stderr)
