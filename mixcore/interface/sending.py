"""Putting values in memory into a request: as JSON, or as a file to upload."""

import uuid
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from mixcore.data import Observations, Table
from mixcore.data.arrays import default_names
from mixcore.data.columns import find_column, named_columns
from mixcore.data.indicators import input_columns, without_indicators
from mixcore.data.levels import MISSING, Coding, Labels, by_name
from mixcore.data.observations import Record, measured
from mixcore.spec.base import Array, Floats
from mixcore.spec.datasets import Dataset
from mixcore.spec.tables import Reading

MOST_INLINE = 100_000
"""How many cells a request carries as JSON. More are quicker as a file."""


def values_request(
    data: Observations, table: Table | None, intervals: bool, upload: Callable[[bytes], Dataset]
) -> dict[str, Any]:
    """A request's `data`. JSON has no room for long data or for the columns' names.

    `table` is the frame that the observations came from, whose other columns go too.
    """
    record, width = Record.of(data.records, len(data.columns)), len(data.columns)
    modelled = width - (data.covariates or 0)
    values = without_indicators(measured(data.records, width), data.columns, data.levels)
    asked: dict[str, Any] = {}
    parts, paired = {"values": values}, np.zeros(0, dtype=int)
    if intervals:
        ends = (np.isfinite(record.lower) | np.isfinite(record.upper)) & record.bounded
        paired = np.flatnonzero(ends.any(axis=0) | (width == 1))
        parts["values"] = np.hstack([values, record.upper[:, paired]])
        parts["values"][:, paired] = record.lower[:, paired]
    if record.errors.any():
        parts["errors"] = record.errors[:, :modelled]
    if data.counts is not None:
        parts["counts"] = data.counts[:, None].astype(float)
    for name, part in parts.items():
        # Dropped rows go back in as missing ones, so that positions and counts stay true.
        blank = np.nan if name == "values" else 0.0
        parts[name] = np.full((len(part) + data.dropped, part.shape[1]), blank)
        kept = slice(None) if data.rows is None else data.rows
        parts[name][kept] = np.where(np.isinf(part), np.nan, part)
    cells = np.hstack(list(parts.values()))
    unnamed = data.columns == default_names(width) and not (data.levels or data.covariates)
    lone_interval = intervals and unnamed and width == 1
    asked |= {"intervals": True} if lone_interval else {}
    others = columns_to_send(table, data.others.names) if table and data.others else {}
    if cells.size <= MOST_INLINE and unnamed and not others and (lone_interval or not intervals):
        return asked | {name: as_json(part) for name, part in parts.items()}
    names = list(input_columns(data.columns, data.levels))
    dataset = upload(_parquet(cells, names, data.levels or {}, others))
    stored, roles = dataset.columns[: cells.shape[1]], data.roles or {}
    uppers, rest = np.split(stored[len(names) :], [len(paired)])
    if len(paired) and not lone_interval:
        pairs = zip(paired, uppers.tolist(), strict=True)
        asked["intervals"] = {stored[at]: [stored[at], upper] for at, upper in pairs}
    if "errors" in parts:
        asked["error_columns"] = rest[:modelled].tolist()
    for name, own in zip(names[modelled:], stored[modelled:], strict=False):
        if name in roles:
            asked[roles[name]] = own
        else:
            asked.setdefault("covariates", []).append(own)
    return asked | {
        "dataset": dataset.id,
        "columns": stored[:modelled] + uppers.tolist() * lone_interval,
        "count_column": stored[-1] if "counts" in parts else None,
    }


def columns_to_send(table: Table, names: Sequence[str]) -> dict[str, Any]:
    """Columns that are not fitted, as their numbers or their levels."""
    worded = {
        name for name, own in table.labels.items() if own.declared or name not in table.numbers
    }
    return {name: (table.labels if name in worded else table.numbers)[name] for name in names}


def _parquet(
    cells: Floats, names: list[str], levels: Mapping[str, list[str]], others: dict[str, Any]
) -> bytes:
    """A file of the cells. The columns after those with `names` get names that match no other."""
    # Imported here because it loads polars, which most callers never need.
    from mixcore.interface.files.tables import table_file

    spare = [f"column {uuid.uuid4().hex[:8]}" for _ in range(cells.shape[1] - len(names))]
    columns: dict[str, Any] = dict(zip(names + spare, cells.T, strict=True))
    for name, own in levels.items():
        codes = np.nan_to_num(columns[name], nan=MISSING).astype(int)
        columns[name] = Labels(codes, own, declared=len(set(own)) == len(own))
    return table_file(columns | others, "parquet")


def named_for_earlier_service(
    data: dict[str, Any], reading: Reading, coding: Coding
) -> dict[str, Any]:
    """A request's `data` with `exclude` turned into the `columns` that such a service would fit."""
    aside = named_columns(data) | {"exclude": data["exclude"]}
    aside["data.by"] = [data["by"]] if "by" in data else []
    unwanted = {
        find_column(reading, name, field).name for field, names in aside.items() for name in names
    }
    columns = [
        own.name
        for own in reading.columns
        if own.name not in unwanted
        if own.kind == "number"
        or by_name(coding.families, own.name)
        or (coding.family == "categorical" and 0 < (own.levels or 0) < reading.rows)
    ]
    return {name: own for name, own in data.items() if name != "exclude"} | {"columns": columns}


def as_json(cells: Array) -> list[Any]:
    """Rows, or plain numbers for one column, with null for NaN."""
    cells = cells[:, 0] if cells.shape[1] == 1 else cells
    return list(np.where(cells != cells, np.array(None), cells).tolist())
