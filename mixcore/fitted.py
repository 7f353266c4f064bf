"""A fitted mixture: the same object whether it was fitted here or by a service."""

import os
from dataclasses import dataclass
from importlib import import_module, metadata
from pathlib import Path
from typing import TYPE_CHECKING, Any, Protocol, get_args

import numpy as np

from mixcore import exports
from mixcore.arguments import validated
from mixcore.display.fit_charts import density_chart
from mixcore.display.text import result_text, wrapped
from mixcore.spec.base import Floats
from mixcore.spec.errors import InputError
from mixcore.spec.overview import Overview
from mixcore.spec.result import (
    Assignments,
    ChainInfo,
    Component,
    Diagnostics,
    Prediction,
    Result,
)
from mixcore.spec.service import SimulateRequest
from mixcore.spec.tables import Reading

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

FilePath = str | os.PathLike[str]


class Source(Protocol):
    """Where a fit's draws and data are."""

    def predict(self, values: Any) -> Prediction: ...
    def simulate(self, count: int, seed: int | None) -> Floats: ...
    def assignments(self) -> Assignments: ...
    def draws(self) -> dict[str, Floats]: ...
    def overview(self) -> Overview: ...


@dataclass(frozen=True, repr=False, eq=False)
class Fit:
    """A fitted mixture. Print it for a summary; `result` has every figure."""

    result: Result
    chains: list[ChainInfo]
    _source: Source
    reading: Reading | None = None
    """How the file was read, when the data came from one."""
    job_id: str | None = None
    """The service's job, when a service made the fit."""

    @property
    def components(self) -> list[Component] | None:
        return self.result.components

    @property
    def diagnostics(self) -> Diagnostics:
        return self.result.diagnostics

    def predict(self, values: Any) -> Prediction:
        """The predictive density at new values, and each one's chance of each component."""
        return self._source.predict(values)

    def simulate(self, count: int = 1000, seed: int | None = None) -> Floats:
        """New observations from the posterior predictive distribution."""
        request = validated(SimulateRequest, {"count": count, "seed": seed}, "simulate")
        return self._source.simulate(request.count, request.seed)

    def assignments(self) -> Assignments:
        """Each observation's cluster and membership probabilities."""
        return self._source.assignments()

    def draws(self) -> dict[str, Floats]:
        """Each variable's draws: by chain, draw, component and column, as far as they apply."""
        return self._source.draws()

    def to_arviz(self) -> Any:
        """The draws for ArviZ: an xarray DataTree, or InferenceData if ArviZ 0.x is installed."""
        tree = exports.draws_tree(self.draws(), self.result.provenance.data.columns)
        if any(each.version.startswith("0.") for each in metadata.distributions(name="arviz")):
            return import_module("arviz").InferenceData.from_datatree(tree)
        return tree

    def plot(self, ax: "Axes | None" = None) -> "Figure":
        """Draw each column's histogram and fitted density; given axes, the first column's."""
        from mixcore.display.plotting import draw, figure_of

        charts = [density_chart(each) for each in self._source.overview().histograms]
        return figure_of(charts) if ax is None else draw(charts[0], ax)

    def save_report(self, path: FilePath) -> None:
        """Write the report, one self-contained HTML page."""
        from mixcore.display.report import report_html

        page = report_html(
            self.result, self.chains, self.draws(), self._source.overview(), reading=self.reading
        )
        Path(path).write_text(page, encoding="utf-8")

    def save_draws(self, path: FilePath) -> None:
        """Write the draws to a .csv, .parquet, .nc or .json file."""
        form = format_of(path, exports.DrawsFormat)
        columns = self.result.provenance.data.columns
        Path(path).write_bytes(exports.draws_file(self.draws(), columns, form))

    def save_assignments(self, path: FilePath) -> None:
        """Write the assignments to a .csv, .parquet or .json file."""
        form = format_of(path, exports.TableFormat)
        parts = {name: np.array(part) for name, part in self.assignments()}
        Path(path).write_bytes(exports.assignments_file(**parts, form=form))

    def __repr__(self) -> str:
        notes = [wrapped(f"Note: {note}") for note in self.reading.notes] if self.reading else []
        return "\n".join([result_text(self.result), *notes])

    def _repr_html_(self) -> str:
        from mixcore.display.report import summary_html

        return summary_html(self.result, self.reading)


def format_of(path: FilePath, formats: Any) -> Any:
    """Which of a Literal's formats a file's name asks for."""
    by_suffix = {exports.SUFFIXES[form]: form for form in get_args(formats)}
    if (suffix := Path(path).suffix.lower()) not in by_suffix:
        raise InputError(
            "path", f"the name {os.fspath(path)!r} must end in {' or '.join(by_suffix)}"
        )
    return by_suffix[suffix]
