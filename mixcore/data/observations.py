"""Checked observations: what every fit starts from."""

from dataclasses import dataclass

from mixcore.spec.base import Floats, Ints


@dataclass(frozen=True)
class Observations:
    values: Floats
    """Finite numbers, (rows, columns), with at least one row."""
    counts: Ints | None
    """How many times each row was observed: 0 or more, and not all 0. None means once each."""
    columns: tuple[str, ...]
    rows: Ints | None = None
    """Each row's position in the input, when some were dropped."""
    dropped: int = 0
    field: str = "data.values"
    """The request's field that the values came from, for error messages."""

    @property
    def size(self) -> int:
        return len(self.values) if self.counts is None else int(self.counts.sum())

    def position(self, row: int) -> str:
        """Name a row as the user would find it in the input."""
        return f"{self.field}[{row if self.rows is None else self.rows[row]}]"
