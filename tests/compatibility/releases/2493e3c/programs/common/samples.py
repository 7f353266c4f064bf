"""The programs' data and settings, and their record of what they were given."""

import json
from datetime import datetime
from pathlib import Path

import numpy as np
import pandas as pd
from pydantic import BaseModel

VALUES = [1.21, 1.53, 1.94, 2.47, 8.83, 9.16, 9.72, 10.65]
ROWS = [[value, (7 * row) % 5 + row / 7] for row, value in enumerate(VALUES)]
FRAME = pd.DataFrame(
    {
        "tag": list("abcdefgh"),
        "site": ["north", "south"] * 3 + ["north", "west"],
        "size": VALUES,
        "error": [0.1, 0.2] * 4,
        "dose": [3.1, 1.4, 4.2, 1.7, 5.3, 9.8, 2.6, 6.9],
        "plan": list("xxxyyyyx"),
    }
)
PRIOR = {"mean": 5, "kappa": 0.05, "shape": 2, "rate": 1}
SHORT = {"chains": 2, "warmup": 50, "draws": 20}
QUICK = {"components": 2, "method": {"name": "gibbs", **SHORT}, "seed": 1}
ENDLESS = QUICK | {"method": {"name": "gibbs", "chains": 64, "warmup": 10_000_000}, "shards": 1}
TEXT = "A title\nsize;times;other\n1,2;2;0\n1,9;1;0\n;1;0\n8,8;3;1\n9,7;1;1\n".encode("cp1252")
READ = {"encoding": "cp1252", "delimiter": "semicolon", "decimal": ",", "header": True}
READ |= {"skip_rows": 1}
CHOICES = {"columns": ["size"], "count_column": "times", "missing": "drop"}

seen = []


def write_files():
    Path("table.csv").write_bytes(TEXT)
    Path("values.csv").write_text("\n".join(map(str, VALUES)))
    FRAME.to_csv("frame.csv", index=False)
    with pd.ExcelWriter("book.xlsx") as book:
        for sheet in ("first", "second"):
            pd.DataFrame({"size": VALUES}).to_excel(book, sheet_name=sheet, index=False)


def plain(value):
    """Read each field as an attribute, as a user does."""
    if isinstance(value, BaseModel):
        return {name: plain(getattr(value, name)) for name in value.model_dump()}
    if isinstance(value, dict):
        return {name: plain(part) for name, part in value.items()}
    if isinstance(value, list | tuple):
        return [plain(part) for part in value]
    if isinstance(value, np.ndarray):
        return value.tolist()
    return value.isoformat() if isinstance(value, datetime) else value


def see(name, value):
    seen.append([name, plain(value)])
    return value


def raised(kind, action, *arguments, **options):
    try:
        action(*arguments, **options)
    except kind as error:
        return error
    raise AssertionError(f"no {kind.__name__} was raised")


def finish():
    Path("seen.json").write_text(json.dumps(seen))
