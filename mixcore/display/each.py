"""The fits of a table's subsets, side by side."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

from mixcore.display import wording
from mixcore.display.tables import Grid
from mixcore.spec.errors import InputError
from mixcore.spec.phrasing import Terms
from mixcore.spec.subsets import GroupError, GroupFit

if TYPE_CHECKING:
    from pandas import DataFrame

_VERDICT = ["verdict", "converged", "rows", "seed", "error", "components_converged"]


def failure_text(error: GroupError, terms: Terms) -> str:
    if error.field is None:
        return error.message
    return terms.error(InputError(error.field, error.message), None)


def fits_grid(by: str, entries: Sequence[GroupFit], terms: Terms) -> Grid:
    def row(entry: GroupFit) -> list[object]:
        start = ["(missing)" if entry.value is None else entry.value, f"{entry.rows:,}"]
        if entry.result:
            return [*start, wording.headline(entry.result), wording.verdict(entry.result).title]
        assert entry.error
        return [*start, "", f"Failed: {failure_text(entry.error, terms)}"]

    return Grid.of([wording.printable(by), "rows", "fit", "verdict"], map(row, entries))


def fits_frame(
    by: str, values: Sequence[Any], entries: Sequence[GroupFit], terms: Terms
) -> "DataFrame":
    import pandas as pd

    from mixcore.display.frames import component_row

    rows, own_values = [], []
    for value, entry in zip(values, entries, strict=True):
        result = entry.result
        verdict = {
            "verdict": wording.verdict(result).title if result else "Failed",
            "converged": bool(result and result.diagnostics.converged),
            "rows": entry.rows,
            "seed": entry.seed,
            "error": entry.error and failure_text(entry.error, terms),
            "components_converged": bool(result and result.diagnostics.components_converged),
        }
        parts: list[dict[str, Any]] = [{"component": None}]
        if result and result.components:
            numbered = enumerate(result.components)
            parts = [{"component": at, **component_row(each, result)} for at, each in numbered]
        rows += [part | verdict for part in parts]
        own_values += [value] * len(parts)
    frame = pd.DataFrame(rows).astype({"component": "Int64"})
    frame = frame[[*frame.columns.drop(_VERDICT), *_VERDICT]].rename(columns={by: f"mixcore_{by}"})
    # Beside a None, pandas would make floats of whole numbers, and long ids would change.
    frame.insert(0, by, pd.Series(own_values, dtype=object if None in values else None))
    return frame
