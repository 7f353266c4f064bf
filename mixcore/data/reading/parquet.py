"""Parquet files."""

import io
import json
import re
from dataclasses import replace

import polars as pl

from mixcore.data.reading.cells import Cells, Clock, Column
from mixcore.data.reading.limits import check_shape
from mixcore.data.reading.unpackers import OutOfMemory, UnpackError, check_memory, unpack
from mixcore.spec.errors import InputError, TooLargeError
from mixcore.spec.subsets import LONGEST_VALUE, MAX_SUBSETS
from mixcore.spec.tables import Reading, ReadLimits

_UNSUPPORTED = re.compile(r"(?i)not (yet )?(supported|implemented)|unsupported")
_TICKS = {"ms": 1e3, "us": 1e6, "ns": 1e9, "time": 3.6e12}
"""How many of a duration's units make a second, and how many of a time's make an hour."""
_CURE = "save it again with plain types and encodings, or as CSV"


def is_parquet(content: bytes) -> bool:
    magic = content[:4]
    return magic in (b"PAR1", b"PARE") and (content.endswith(magic) or b"\0" in content[:4096])


def read_parquet(content: bytes, limits: ReadLimits) -> Cells:
    if content.startswith(b"PARE"):
        raise InputError("file", "the Parquet file is encrypted; save it without encryption")
    # One character more than a subset's name may have shows that a cell was cut short.
    text_limits = limits.max_bytes, MAX_SUBSETS, LONGEST_VALUE + 1
    try:
        output = io.BytesIO(
            unpack(
                "parquet",
                content,
                limits.max_rows,
                limits.max_columns,
                limits.max_cells,
                *text_limits,
            )
        )
        names, rows, numeric, faults, clocks, declared = json.loads(output.readline())
        check_memory(" ".join(faults.values()))
    except OutOfMemory:
        raise TooLargeError(
            "file", "unpacking the Parquet file ran out of memory; free some, or keep fewer rows"
        ) from None
    except UnpackError as error:
        raise _refusal(str(error).rpartition("\n")[2]) from None
    check_shape(0, len(names), limits)
    check_shape(rows, numeric, limits)
    for fault in faults.values():
        if len(faults) == numeric or not _UNSUPPORTED.search(fault):
            raise _refusal(fault)
    found = {
        series.name: series.cast(pl.String) if series.dtype == pl.Enum else series
        for series in pl.read_ipc_stream(output.read())
    }
    problems = {name: f"{_feature(fault)}; {_CURE}" for name, fault in faults.items()}
    columns = [
        Column(name, found.get(f"numbers {at}"), None, problems.get(name), found.get(f"text {at}"))
        for at, name in enumerate(names)
    ]
    for at, levels in declared.items():
        columns[int(at)] = replace(columns[int(at)], declared=levels)
    for at, unit in clocks.items():
        amounts = found[f"ticks {at}"].to_numpy() / _TICKS[unit]
        columns[int(at)] = replace(columns[int(at)], clock=Clock(amounts, unit == "time"))
    return Cells(Reading(format="parquet"), columns)


def _feature(fault: str) -> str:
    detail = fault.splitlines()[0].rpartition(": ")[2]
    return f"uses a feature of Parquet that cannot be read yet ({detail[:200]})"


def _refusal(fault: str) -> InputError:
    if "LogicalType" in fault:
        cause = "a column has a logical type that is newer than this reader of Parquet"
        return InputError("file", f"{cause}; save the file without that column, or as CSV")
    if "Invalid thrift: bad data" in fault:
        # Older releases of polars say the same of damage and of a type that they do not know.
        cause = "the Parquet file is damaged, or has a logical type that is newer than this reader"
        return InputError("file", f"{cause}; {_CURE}")
    if _UNSUPPORTED.search(fault):
        return InputError("file", f"the file {_feature(fault)}; {_CURE}")
    return InputError("file", "the Parquet file is damaged or cut short; save it again")
