"""A result's components as a data frame."""

from typing import Any

import numpy as np
import pandas as pd

from mixcore.spec.result import Component, Result, entry_labels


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
