"""A result's components and its profile as data frames."""

from typing import Any

import numpy as np
import pandas as pd

from mixcore.spec.result import ColumnProfile, Component, Result, entry_labels


def components_frame(result: Result) -> pd.DataFrame:
    rows = [component_row(each, result) for each in result.components or []]
    return pd.DataFrame(rows).rename_axis("component")


def component_row(component: Component, result: Result) -> dict[str, Any]:
    """One component as a row of the frame, with the means first for narrow screens."""
    summaries, labels = component.summaries(), entry_labels(result.entries)
    row = {name: value for name, value in component if name not in summaries}
    for part, ending in (("mean", ""), ("lower", "_lower"), ("upper", "_upper")):
        for name, summary in summaries.items():
            value = np.asarray(getattr(summary, part))
            label = name.replace("covariance", "variance") + ending
            if value.ndim == 0:
                row[label] = float(value)
            else:
                entries = value if value.ndim == 1 else value.diagonal()
                columns = labels.get(name, result.provenance.data.columns)
                row |= {f"{label}[{c}]": entry for c, entry in zip(columns, entries, strict=True)}
    return row


def profile_frame(profile: list[ColumnProfile]) -> pd.DataFrame:
    """A row for each mean and each level's share, with the intervals last for narrow screens."""
    rows = []
    for column in profile:
        for line in column.lines:
            row: dict[str, Any] = {
                "column": column.column,
                "level": line.level,
                "fitted": column.fitted,
            }
            row |= {"explained": column.explained, "overall": line.overall}
            for ending, values in (("", line.mean), ("_lower", line.lower), ("_upper", line.upper)):
                numbers = np.array(values, dtype=float).tolist()
                row |= {f"group_{group}{ending}": value for group, value in enumerate(numbers)}
            rows.append(row | {"matters": column.matters})
    return pd.DataFrame(rows)
