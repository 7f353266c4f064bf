"""`mixcore fit`: one file, fitted here or on a service."""

import contextlib
import math
import sys
from pathlib import Path
from typing import Annotated, Any

import typer

from mixcore.cli import each, inputs
from mixcore.cli.outputs import (
    AssignmentsFile,
    DrawsFile,
    ImputationsFile,
    Json,
    ReportFile,
    SavedFile,
    check_outputs,
    save,
)
from mixcore.spec.errors import InputError

NOT_CONVERGED, MISFIT, SUBSET_FAILED = 3, 4, 5


def fit(
    context: typer.Context,
    file: inputs.DataFile,
    column: Annotated[
        list[str] | None,
        inputs.option("Data", "A column to fit; repeat it for several.", "--column", "-c"),
    ] = None,
    exclude: Annotated[
        list[str] | None,
        inputs.option("Data", "A column to leave out; repeat it for several.", "--exclude", "-x"),
    ] = None,
    by: Annotated[
        str | None, inputs.option("Data", "Fit the rows with each value of this column separately.")
    ] = None,
    count_column: Annotated[str | None, inputs.option("Data", "The column of counts.")] = None,
    missing: Annotated[
        str | None, inputs.option("Data", "For missing cells: model (the default), drop, or error.")
    ] = None,
    resolution: Annotated[
        list[float] | None,
        inputs.option("Data", "The step of rounding, 0 for none; once, or once for each column."),
    ] = None,
    lower_limit: Annotated[
        list[float] | None,
        inputs.option("Data", "Values at or below it are censored; once, or for each column."),
    ] = None,
    upper_limit: Annotated[
        list[float] | None,
        inputs.option("Data", "Values at or above it are censored; inf is none."),
    ] = None,
    intervals: Annotated[
        bool, inputs.option("Data", "The two columns are each value's bounds.", "--intervals")
    ] = False,
    interval: Annotated[
        list[str] | None,
        inputs.option("Data", "NAME=LOWER,UPPER: two columns that bound one value; repeatable."),
    ] = None,
    error_column: Annotated[
        list[str] | None,
        inputs.option("Data", "A column of standard errors, for each continuous column."),
    ] = None,
    covariate: Annotated[
        list[str] | None, inputs.option("Data", "A column to regress on; repeat it for several.")
    ] = None,
    trials: inputs.Trials = None,
    exposure: inputs.Exposure = None,
    components: Annotated[
        str | None,
        inputs.option("Model", "3; 2,3,4 or 2-4 to compare; or infinite.", "--components", "-k"),
    ] = None,
    family: Annotated[
        list[str] | None,
        inputs.option(
            "Model", "auto, normal, gamma, categorical and others; or COLUMN=FAMILY, repeated."
        ),
    ] = None,
    covariance: Annotated[
        str | None, inputs.option("Model", "full, diagonal, tied or factor. Else it is learnt.")
    ] = None,
    factors: Annotated[
        int | None, inputs.option("Model", "How many a factor covariance has. Else it is learnt.")
    ] = None,
    loadings: Annotated[
        str | None, inputs.option("Model", "shared by all components, or each one's own.")
    ] = None,
    transforms: Annotated[
        list[str] | None,
        inputs.option("Model", "COLUMN=C for asinh(x / C), repeated; or none. Else it is learnt."),
    ] = None,
    period: Annotated[
        float | None,
        inputs.option("Model", "For von_mises; 360 by default, or 24 for times of day."),
    ] = None,
    noise: Annotated[
        bool, inputs.option("Model", "Add a uniform component for stray points.", "--noise")
    ] = False,
    repeats: Annotated[
        str | None, inputs.option("Model", "once or all: how the copies of a row count.")
    ] = None,
    method: Annotated[str | None, inputs.option("Model", "auto, gibbs, and others.")] = None,
    seed: Annotated[int | None, inputs.option("Model", "One seed gives one answer.")] = None,
    request: Annotated[
        Path | None, inputs.option("Model", "A JSON file with a job request's other fields.")
    ] = None,
    encoding: inputs.Encoding = None,
    delimiter: inputs.Delimiter = None,
    decimal: inputs.DecimalMark = None,
    header: inputs.Header = None,
    skip_rows: inputs.SkipRows = None,
    sheet: inputs.Sheet = None,
    url: Annotated[
        str | None, typer.Option(envvar="MIXCORE_URL", help="Fit on this service, not here.")
    ] = None,
    cores: Annotated[
        int | None, typer.Option(min=1, help="How many cores to use here; by default all.")
    ] = None,
    as_json: Json = False,
    table: each.TableFile = None,
    saved: SavedFile = None,
    report: ReportFile = None,
    draws: DrawsFile = None,
    assignments: AssignmentsFile = None,
    imputations: ImputationsFile = None,
    with_input: Annotated[
        bool, typer.Option("--with-input", help="Put the file's own columns in --assignments.")
    ] = False,
    strict: Annotated[
        bool,
        typer.Option(
            "--strict", help="Exit with 3 if the run did not converge, 4 if the model does not fit."
        ),
    ] = False,
) -> None:
    """Fit a mixture to a file's measurements. It needs no server."""
    import mixcore
    from mixcore.display.wording import findings
    from mixcore.interface.arguments import parse_amount, parse_components
    from mixcore.spec.phrasing import COMMAND, errors_in

    outputs = {"--save": saved, "--report": report, "--draws": draws, "--assignments": assignments}
    outputs["--imputations"] = imputations
    each.check_flags(by, table, outputs)
    check_outputs(outputs | {"--table": table}, Path(file))
    if with_input and not assignments:
        raise InputError("--with-input", "it goes with --assignments FILE")
    options = _requested(request)
    with errors_in(COMMAND, file):
        flags: dict[str, Any] = {
            "components": components and parse_components(components),
            **_families(family or []),
            "covariance": covariance,
            "factors": factors,
            "loadings": loadings,
            "transforms": _transforms(transforms or []),
            "period": period,
            "noise": noise or None,
            "repeats": repeats,
        }
    flags["resolution"] = _each(resolution)
    if lower_limit or upper_limit:
        flags["limits"] = {"lower": _each(lower_limit), "upper": _each(upper_limit)}
    if given := {name: value for name, value in flags.items() if value is not None}:
        options["model"] = options.get("model", {}) | given
    if method:
        options["method"] = options.get("method", {}) | {"name": method}
    if seed is not None:
        options["seed"] = seed
    data, read = inputs.data_of(file), inputs.read_flags(context)
    options |= {
        "columns": column or None,
        "exclude": exclude or None,
        "count_column": count_column,
        "missing": missing,
        "intervals": _pairs(interval or []) or intervals,
        "error_columns": error_column or None,
        "covariates": covariate or None,
        "trials": parse_amount(trials),
        "exposure": parse_amount(exposure),
        "read": read,
    }
    options |= {} if url else {"cores": cores}
    runner: Any = mixcore.Client(url) if url else mixcore
    with errors_in(COMMAND, data):
        if by is None:
            fits = [runner.fit(data, **options)]
            # Files come first, so that a failure to print cannot cost the fit.
            try:
                save(fits[0], outputs, beside=data if with_input else None, read=read)
            finally:
                _show(fits[0], as_json)
        else:
            subsets = each.quietly(lambda: runner.fit_each(data, by, **options))
            each.show(subsets, as_json, table)
            if subsets.failures:
                raise typer.Exit(SUBSET_FAILED)
            fits = list(subsets.values())
    if strict and not all(fitted.diagnostics.converged for fitted in fits):
        raise typer.Exit(NOT_CONVERGED)
    if strict and any(findings(fitted.result) for fitted in fits):
        raise typer.Exit(MISFIT)


def _families(given: list[str]) -> dict[str, Any]:
    """The --family flags as options: `families` from COLUMN=FAMILY, and `family` from the rest."""
    parts = [flag.rpartition("=") for flag in given]
    plain = [family for _, sign, family in parts if not sign]
    named = {column: family for column, sign, family in parts if sign}
    return {"family": plain[-1] if plain else None, "families": named or None}


def _transforms(given: list[str]) -> dict[str, float] | None:
    """The --transforms flags as the option, in which `{}` is none."""
    if given in ([], ["none"]):
        return {} if given else None
    parts = [flag.rpartition("=") for flag in given]
    with contextlib.suppress(ValueError):
        if all(column for column, _, _ in parts):
            return {column: float(number) for column, _, number in parts}
    raise InputError("model.transforms", "expected COLUMN=NUMBER for each column, or only none")


def _pairs(given: list[str]) -> dict[str, list[str]]:
    """The --interval flags as the option `intervals`."""
    pairs = {name: ends.split(",") for name, _, ends in (flag.partition("=") for flag in given)}
    if any(not name or len(ends) != 2 for name, ends in pairs.items()):
        raise InputError("--interval", "expected NAME=LOWER,UPPER, with the names of two columns")
    return pairs


def _each(given: list[float] | None) -> float | list[float | None] | None:
    """A flag that is given once for all columns, or once for each."""
    numbers = [None if math.isinf(number) else number for number in given or []]
    return numbers[0] if len(numbers) == 1 else numbers or None


def _show(fitted: Any, as_json: bool) -> None:
    from mixcore.display.text import result_text, wrapped
    from mixcore.display.wording import data_notes, findings
    from mixcore.spec.phrasing import COMMAND

    inputs.show_notes(fitted.reading)
    worded = COMMAND.result(fitted.result)
    print(fitted.result.model_dump_json(ensure_ascii=True) if as_json else result_text(worded))
    for note in data_notes(worded) if as_json else []:
        print(wrapped(f"Note: {note}"), file=sys.stderr)
    for finding in findings(worded) if as_json else []:
        print(wrapped(f"Misfit: {finding}"), file=sys.stderr)
    for warning in worded.diagnostics.warnings if as_json else []:
        print(wrapped(f"Warning: {warning}"), file=sys.stderr)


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
