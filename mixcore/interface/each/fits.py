"""The fits of a table's subsets: the same object whether they were made here or by a service."""

import warnings
from collections.abc import Callable, Iterator, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

from mixcore.data.spellings import composed, look_alike_note
from mixcore.data.subsets import name_of
from mixcore.display import wording
from mixcore.display.each import failure_text, fits_frame, fits_grid
from mixcore.display.text import encodable, grid_text, wrapped
from mixcore.interface.files.exports import TableFormat
from mixcore.interface.fitted import FilePath, Fit, Source, format_of
from mixcore.spec.phrasing import PYTHON, Terms
from mixcore.spec.result import UNFITTED_NOTE, Result
from mixcore.spec.subsets import GroupFit
from mixcore.spec.tables import Reading

if TYPE_CHECKING:
    from pandas import DataFrame

_SHOWN_SUBSETS = 20

FrameValues = Mapping[str | None, Any]
"""A frame's own value for each subset, by `name_of` it."""


class SubsetWarning(UserWarning):
    """Some subsets could not be fitted."""


class Fits(Mapping[Any, Fit]):
    """A mapping from each value of the column `by` to its subset's `Fit`, in rising order.

    A subset that failed has no `Fit`. It is in `failures` and in `table()`.
    """

    def __init__(
        self,
        by: str,
        seed: int,
        entries: list[GroupFit],
        source: Callable[[int, Result], Source],
        values: FrameValues | None = None,
        reading: Reading | None = None,
        job_id: str | None = None,
    ) -> None:
        self.by, self.seed, self.reading, self.job_id = by, seed, reading, job_id
        self.entries = entries
        """Every subset, as the API gives it."""
        self._values = [values[name_of(each.value)] if values else each.value for each in entries]
        # By name, so that 7, 7.0 and "7" find the same subset, whatever the format made of it.
        self._places = {name_of(each.value): place for place, each in enumerate(entries)}
        self._fits = {
            place: Fit(each.result, each.chains or [], source(place, each.result), reading, job_id)
            for place, each in enumerate(entries)
            if each.result
        }
        if failures := self.failures:
            value, message = next(iter(failures.items()))
            warning = f"{self._headline()}; see `failures`. The first is {value!r}: {message}"
            warnings.warn(wording.printable(warning), SubsetWarning, stacklevel=3)

    @property
    def failures(self) -> dict[Any, str]:
        """Why each subset that has no fit failed, by its value."""
        return {
            value: failure_text(entry.error, PYTHON)
            for value, entry in zip(self._values, self.entries, strict=True)
            if entry.error
        }

    def __getitem__(self, value: Any) -> Fit:
        name = name_of(value)
        place = self._places.get(name, self._places.get(name and composed(name)))
        if place is None:
            raise KeyError(value)
        if error := self.entries[place].error:
            raise KeyError(f"the fit of {value!r} failed: {failure_text(error, PYTHON)}")
        return self._fits[place]

    def __iter__(self) -> Iterator[Any]:
        return (self._values[place] for place in self._fits)

    def __len__(self) -> int:
        return len(self._fits)

    def table(self) -> "DataFrame":
        """A pandas frame with a row for each subset's component, and for each failed subset."""
        return fits_frame(self.by, self._values, self.entries, PYTHON)

    def save_table(self, path: FilePath) -> None:
        """Write `table()` to a .csv, .parquet or .json file, in which text stays text."""
        from mixcore.interface.files.tables import columns_of, table_file

        form = format_of(path, TableFormat)
        Path(path).write_bytes(table_file(columns_of(self.table()), form))

    def text(self, terms: Terms, most: int | None = None) -> str:
        """A line for each of the first `most` subsets."""
        shown = self.entries[:most]
        rest = len(self.entries) - len(shown)
        more = f"\n... and {rest:,} more, which table() has" * (rest > 0)
        names = (each.value for each in self.entries if isinstance(each.value, str))
        alike = look_alike_note(self.by, names, "subsets")
        # What all subsets left out is said once. Each one's own notes are in its fit.
        unfitted = [
            {note for note in each.result.provenance.notes if note.startswith(UNFITTED_NOTE)}
            for each in self.entries
            if each.result
        ]
        notes = [alike, *map(terms.advice, set.intersection(*unfitted) if unfitted else ())]
        note = "".join(f"\n{wrapped(f'Note: {own}')}" for own in notes if own)
        lines = grid_text(fits_grid(self.by, shown, terms))
        return f"{wrapped(f'{self._headline()}. Seed {self.seed}.')}\n\n{lines}{more}{note}"

    def _headline(self) -> str:
        failed = len(self.entries) - len(self)
        subsets = f"{wording.counted(len(self.entries), 'subset')} by {self.by}"
        return f"{failed:,} of {subsets} failed" if failed else f"{subsets}, all fitted"

    def __repr__(self) -> str:
        return self.text(PYTHON, _SHOWN_SUBSETS)

    def __str__(self) -> str:
        return encodable(repr(self))
