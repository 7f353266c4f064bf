"""Putting values in memory into a request: as JSON, or as a file to upload."""

import uuid
from collections.abc import Callable
from typing import Any

import numpy as np

from mixcore.data import Observations
from mixcore.data.levels import MISSING, Labels
from mixcore.data.observations import Record, measured
from mixcore.data.values import default_names
from mixcore.spec.base import Array
from mixcore.spec.datasets import Dataset

MOST_INLINE = 100_000
"""How many cells a request carries as JSON. More are quicker as a file."""


def values_request(
    data: Observations, missing: str, intervals: bool, upload: Callable[[bytes], Dataset]
) -> dict[str, Any]:
    """A request's `data`. JSON has no room for long data or for the columns' names."""
    record, names = Record.of(data.records, len(data.columns)), list(data.columns)
    values = measured(data.records, len(names))
    asked: dict[str, Any] = {"missing": missing}
    if intervals:
        values, names = np.hstack([record.lower, record.upper]), ["lower", "upper"]
        asked["intervals"] = True
    parts = {"values": np.where(np.isinf(values), np.nan, values)}
    if record.errors.any():
        parts["errors"] = record.errors
    if data.counts is not None:
        parts["counts"] = 1.0 * data.counts[:, None]
    for name, part in parts.items():
        # Dropped rows go back in as missing ones, so that positions and counts stay true.
        blank = np.nan if name == "values" else 0.0
        parts[name] = np.full((len(part) + data.dropped, part.shape[1]), blank)
        parts[name][slice(None) if data.rows is None else data.rows] = part
    cells = np.hstack(list(parts.values()))
    unnamed = data.columns == default_names(len(data.columns))
    if cells.size <= MOST_INLINE and unnamed and not (data.levels or data.covariates):
        return asked | {name: as_json(part) for name, part in parts.items()}
    # Imported here because it loads polars, which most callers never need.
    from mixcore.interface.files.tables import table_file

    width = len(names)
    names += [f"column {uuid.uuid4().hex[:8]}" for _ in range(cells.shape[1] - width)]
    columns: dict[str, Any] = dict(zip(names, cells.T, strict=True))
    for name, levels in (data.levels or {}).items():
        codes = np.nan_to_num(columns[name], nan=MISSING).astype(int)
        columns[name] = Labels(codes, levels).cells()
    dataset = upload(table_file(columns, "parquet"))
    if "errors" in parts:
        asked["error_columns"] = dataset.columns[width : 2 * width]
    if data.covariates:
        asked["covariates"], width = dataset.columns[1:width], 1
    counts = dataset.columns[-1] if "counts" in parts else None
    return asked | {
        "dataset": dataset.id,
        "columns": dataset.columns[:width],
        "count_column": counts,
    }


def as_json(cells: Array) -> list[Any]:
    """Rows, or plain numbers for one column, with null for NaN."""
    cells = cells[:, 0] if cells.shape[1] == 1 else cells
    return list(np.where(cells != cells, np.array(None), cells).tolist())
