"""`mixcore predict`: a saved fit's answers for the rows of a new table."""

import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from mixcore.cli import inputs
from mixcore.cli.outputs import check_outputs
from mixcore.spec.errors import InputError

if TYPE_CHECKING:
    from mixcore.data import Observations, Table
    from mixcore.data.levels import Coding
    from mixcore.spec.model import LeftOut


def predict(
    context: typer.Context,
    fit: Annotated[Path, typer.Argument(help="A fit that --save wrote.")],
    file: inputs.DataFile,
    output: Annotated[
        Path | None,
        typer.Option("--output", "-o", help="A .csv, .parquet or .json file; else CSV is printed."),
    ] = None,
    trials: inputs.Trials = None,
    exposure: inputs.Exposure = None,
    encoding: inputs.Encoding = None,
    delimiter: inputs.Delimiter = None,
    decimal: inputs.DecimalMark = None,
    header: inputs.Header = None,
    skip_rows: inputs.SkipRows = None,
    sheet: inputs.Sheet = None,
) -> None:
    """Add each row's cluster, log density and memberships to a table. It needs no server."""
    import numpy as np

    import mixcore
    from mixcore.data.indicators import input_columns
    from mixcore.data.levels import Coding, decoded
    from mixcore.data.observations import measured
    from mixcore.data.values import amount_columns
    from mixcore.interface.arguments import parse_amount, read_options
    from mixcore.interface.files.beside import OwnFile
    from mixcore.interface.files.exports import TableFormat
    from mixcore.interface.fitted import format_of
    from mixcore.spec.phrasing import COMMAND, errors_in

    check_outputs({"--output": output}, Path(file), fit)
    fitted, data = mixcore.load(fit), inputs.data_of(file)
    with errors_in(COMMAND, data):
        own = OwnFile.of(data, read_options({"read": inputs.read_flags(context)}))
        origin = fitted.result.provenance
        amounts: dict[Any, Any] = {
            "trials": parse_amount(trials),
            "exposure": parse_amount(exposure),
        }
        given = amount_columns(origin.model, amounts)
        names = [
            given.get(name, name)
            for name in input_columns(origin.data.columns, origin.model.levels)
        ]
        coding = Coding.for_new_rows(origin.model, origin.data.columns)
        columns = [name for name in names if isinstance(name, str)]
        points = _points(own.table, columns, origin.model.left_out or [], coding)
    own.table.reading.notes += coding.unknown or []
    inputs.show_notes(own.table.reading)
    rows = measured(points.records, len(points.columns))
    with errors_in(COMMAND, data):
        numbers = {role: number for role, number in amounts.items() if not isinstance(number, str)}
        prediction = fitted.predict(decoded(rows, points.columns, points.levels), **numbers)
    membership = np.array(prediction.membership)
    answers = {
        "cluster": membership.argmax(axis=1),
        "log_density": np.array(prediction.log_density, dtype=float),
        "membership": membership,
    }
    if groups := fitted.result.groups:
        group_of = {part: at for at, group in enumerate(groups) for part in group.components}
        answers["group"] = np.array([group_of[cluster] for cluster in answers["cluster"].tolist()])
    form: TableFormat = format_of(output, TableFormat) if output else "csv"
    content = own.file_with(np.arange(len(rows)), answers, form, points)
    if output:
        output.write_bytes(content)
        print(f"Wrote {output}", file=sys.stderr)
    else:
        sys.stdout.buffer.write(content)


def _points(
    table: "Table", fitted: list[str], left_out: "list[LeftOut]", coding: "Coding"
) -> "Observations":
    """The fit's columns: by name, or by position if the fit or the table has no names."""
    from mixcore.data.arrays import are_default_names
    from mixcore.data.values import fitted_places

    unnamed = are_default_names(fitted) or are_default_names(table.columns)
    by_position = unnamed and not set(fitted) <= set(table.columns)
    try:
        columns = fitted
        if by_position:
            usual = table.roles({}, coding).responses
            columns = [usual[at] for at in fitted_places(len(usual), len(fitted), left_out)]
        points = table.observations(columns, missing="model", coding=coding)
    except InputError as error:
        field = "file" if error.field.startswith("data.columns") else error.field
        raise InputError(field, error.message) from None
    if len(points.columns) != len(fitted):
        raise InputError(
            "file",
            f"it has {len(points.columns)} columns of numbers and the fit has {len(fitted)}; "
            f"name them {', '.join(map(repr, fitted))}",
        )
    notes = table.reading.notes
    if by_position and list(points.columns) != fitted:
        notes.append(f"The columns {', '.join(map(repr, points.columns))} were taken in order.")
    if points.detail is not None:
        notes.append("Rows with a missing or censored cell are judged by their other cells.")
    return points
