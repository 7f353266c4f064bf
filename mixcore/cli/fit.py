"""`mixcore fit`: one file, fitted here or on a service."""

import re
import sys
from pathlib import Path
from typing import Annotated, Any

import typer

from mixcore.cli.outputs import AssignmentsFile, DrawsFile, Json, ReportFile, check_outputs, save
from mixcore.spec.errors import InputError

NOT_CONVERGED = 3
_FLAGS = re.compile(
    r"(?:(?<=[Ss]et )(?:decimal|delimiter|encoding|header|missing|sheet)\b|\bskip_rows\b)"
)


def _option(panel: str, text: str, *names: str, **details: Any) -> Any:
    return typer.Option(*names, help=text, rich_help_panel=panel, show_default=False, **details)


def fit(
    file: Annotated[
        str, typer.Argument(help="CSV, TSV, JSON, Parquet or xlsx; - for standard input.")
    ],
    column: Annotated[
        list[str] | None,
        _option("Data", "A column to fit; repeat it for several.", "--column", "-c"),
    ] = None,
    count_column: Annotated[str | None, _option("Data", "The column of counts.")] = None,
    missing: Annotated[str, _option("Data", "For missing cells: error, or drop.")] = "error",
    components: Annotated[
        str | None,
        _option("Model", "3; 2,3,4 or 2-4 to compare; or infinite.", "--components", "-k"),
    ] = None,
    family: Annotated[
        str | None, _option("Model", "normal, lognormal, exponential, poisson, and others.")
    ] = None,
    method: Annotated[str | None, _option("Model", "auto, gibbs, and others.")] = None,
    seed: Annotated[int | None, _option("Model", "One seed gives one answer.")] = None,
    request: Annotated[
        Path | None, _option("Model", "A JSON file with a job request's other fields.")
    ] = None,
    encoding: Annotated[str | None, _option("Reading the file", "Such as cp1252.")] = None,
    delimiter: Annotated[
        str | None, _option("Reading the file", "comma, semicolon, tab, pipe, space or none.")
    ] = None,
    decimal: Annotated[str | None, _option("Reading the file", "The mark: . or ,")] = None,
    header: Annotated[
        bool | None, _option("Reading the file", "Whether the first row names the columns.")
    ] = None,
    skip_rows: Annotated[int | None, _option("Reading the file", "Lines above the table.")] = None,
    sheet: Annotated[str | None, _option("Reading the file", "A sheet's name.")] = None,
    url: Annotated[
        str | None, typer.Option(envvar="MIXCORE_URL", help="Fit on this service, not here.")
    ] = None,
    as_json: Json = False,
    report: ReportFile = None,
    draws: DrawsFile = None,
    assignments: AssignmentsFile = None,
    strict: Annotated[
        bool, typer.Option("--strict", help="Exit with 3 unless the fit converged.")
    ] = False,
) -> None:
    """Fit a mixture to a file's numeric columns. It needs no server."""
    import mixcore
    from mixcore.arguments import parse_components

    check_outputs(report, draws, assignments, source=Path(file))
    options = _requested(request)
    flags = {"components": components and parse_components(components), "family": family}
    if given := {name: value for name, value in flags.items() if value is not None}:
        options["model"] = options.get("model", {}) | given
    if method:
        options["method"] = options.get("method", {}) | {"name": method}
    if seed is not None:
        options["seed"] = seed
    read = {"encoding": encoding, "delimiter": delimiter, "decimal": decimal, "header": header}
    run: Any = mixcore.Client(url).fit if url else mixcore.fit
    try:
        fitted = run(
            sys.stdin.buffer.read() if file == "-" else file,
            columns=column or None,
            count_column=count_column,
            missing=missing,
            read=read | {"skip_rows": skip_rows, "sheet": sheet},
            **options,
        )
    except InputError as error:
        in_file = error.field in ("file", "data.dataset", "decimal", "delimiter")
        raise InputError(file if in_file else error.field, _as_flags(error.message)) from None
    _show(fitted, as_json)
    save(fitted, report, draws, assignments)
    if strict and not fitted.diagnostics.converged:
        raise typer.Exit(NOT_CONVERGED)


def _show(fitted: Any, as_json: bool) -> None:
    from mixcore.display.text import result_text, wrapped

    for note in fitted.reading.notes:
        print(wrapped(f"Note: {_as_flags(note)}"), file=sys.stderr)
    print(fitted.result.model_dump_json() if as_json else result_text(fitted.result))
    for warning in fitted.diagnostics.warnings if as_json else []:
        print(wrapped(f"Warning: {warning}"), file=sys.stderr)


def _as_flags(message: str) -> str:
    """The reader's advice names its options; here they are flags."""
    return _FLAGS.sub(lambda option: "--" + option[0].replace("_", "-"), message)


def _requested(path: Path | None) -> dict[str, Any]:
    from pydantic import ValidationError

    from mixcore.spec.request import FitSettings
    from mixcore.spec.validation import input_error

    if path is None:
        return {}
    try:
        settings = FitSettings.model_validate_json(path.read_bytes().removeprefix(b"\xef\xbb\xbf"))
    except ValidationError as error:
        raise input_error(error, str(path)) from None
    return settings.model_dump(exclude_unset=True)
