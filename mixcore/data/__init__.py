"""Reading tables and checking observations."""

from pathlib import Path

from mixcore.data.observations import Observations
from mixcore.data.table import Table
from mixcore.data.values import from_values
from mixcore.spec.tables import ReadLimits, ReadOptions

__all__ = ["Observations", "Table", "from_values", "read_table"]


def read_table(
    content: bytes | Path | str,
    options: ReadOptions | None = None,
    limits: ReadLimits | None = None,
) -> Table:
    """Read a file, given its bytes or its path. Its content tells its format."""
    # Imported here because the readers load polars, which most callers never need.
    from mixcore.data.reading.formats import read

    return read(content, options or ReadOptions(), limits or ReadLimits())
