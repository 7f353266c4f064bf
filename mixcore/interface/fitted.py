"""A fitted mixture: the same object whether it was fitted here or by a service."""

import os
import shutil
import uuid
import warnings
from collections.abc import Mapping
from dataclasses import dataclass
from importlib import import_module, metadata
from pathlib import Path
from typing import TYPE_CHECKING, Any, Protocol, get_args

import numpy as np

from mixcore.data import Observations
from mixcore.data.levels import Coding, decoded
from mixcore.data.values import new_rows, new_unmodelled
from mixcore.display.fit_charts import fit_charts
from mixcore.display.text import encodable, result_text, wrapped
from mixcore.display.wording import roles
from mixcore.interface.arguments import is_file, read_options, validated
from mixcore.interface.files import exports
from mixcore.interface.files.saved import Account, SavedFit
from mixcore.runtime.packets import Packet
from mixcore.spec.base import Array, Floats
from mixcore.spec.errors import InputError
from mixcore.spec.overview import Overview
from mixcore.spec.phrasing import PYTHON, errors_in
from mixcore.spec.result import (
    Assignments,
    ChainInfo,
    Component,
    Diagnostics,
    Imputations,
    Prediction,
    Result,
    entry_labels,
)
from mixcore.spec.service import SimulateRequest
from mixcore.spec.tables import Reading

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure
    from pandas import DataFrame

FilePath = str | os.PathLike[str]


class Source(Protocol):
    """Where a fit's draws and data are."""

    def predict(self, points: Observations) -> Prediction: ...
    def simulate(self, count: int, seed: int | None, covariates: Any) -> Floats: ...
    def assignments(self, partition: bool) -> Assignments: ...
    def imputations(self) -> Imputations: ...
    def draws(self) -> dict[str, Floats]: ...
    def overview(self) -> Overview: ...
    def stored(self) -> tuple[Packet, Observations]:
        """The posterior's packet, and the observations."""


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

    def table(self) -> "DataFrame":
        """The components as a pandas frame: each parameter's mean, and its 95% interval."""
        from mixcore.display.frames import components_frame

        return components_frame(self.result)

    def profile(self) -> "DataFrame":
        """Each column, fitted or not, by group, as a pandas frame: the most telling first.

        A row is a column's mean or one level's share, with its 95% interval in each group.
        """
        from mixcore.display.frames import profile_frame

        if self.result.profile is None:
            raise InputError("profile", "an earlier release made this fit without one; fit again")
        return profile_frame(self.result.profile)

    def predict(self, values: Any, *, trials: Any = None, exposure: Any = None) -> Prediction:
        """The predictive density at new values, and each one's chance of each component.

        A frame's columns are matched to the fit's by name. `trials` and `exposure` are as for
        `fit`; left out, they are among the columns.
        """
        if is_file(values):
            raise InputError("values", "give an array or a frame; `mixcore predict` scores a file")
        origin = self.result.provenance
        points, notes = new_rows(values, origin.model, origin.data.columns, trials, exposure)
        prediction = self._source.predict(points)
        prediction.warnings = notes or None
        for note in notes:
            warnings.warn(note, stacklevel=2)
        return prediction

    def simulate(
        self, count: int = 1000, seed: int | None = None, *, covariates: Any = None
    ) -> Array:
        """New observations from the posterior predictive distribution.

        Rows end in the fit's covariates, trials and exposure, if it has any. There is one at each
        row of `covariates`, which holds all of those, or else `count` at rows like the data's.
        """
        columns, model = self.result.provenance.data.columns, self.result.provenance.model
        given = list(roles(self.result))
        if covariates is not None and given:
            covariates = new_unmodelled(covariates, model, given)
        asked = {"count": count, "seed": seed, "covariates": covariates}
        request = validated(SimulateRequest, asked, "simulate")
        rows = self._source.simulate(request.count, request.seed, request.covariates)
        cells = decoded(rows.reshape(len(rows), -1), columns, model.levels)
        return cells[:, 0] if rows.ndim == 1 else cells

    def assignments(self, *, partition: bool = True) -> Assignments:
        """Each observation's likeliest component, membership probabilities and group.

        `partition=False` saves the search for the partition of least expected loss.
        """
        return self._source.assignments(partition)

    def imputations(self) -> Imputations:
        """The likely true value behind each that is missing, censored, an interval or noisy."""
        return self._source.imputations()

    def draws(self) -> dict[str, Floats]:
        """Each variable's draws: by chain, draw, component and column, as far as they apply."""
        return self._source.draws()

    def to_arviz(self) -> Any:
        """The draws for ArviZ: an xarray DataTree, or InferenceData if ArviZ 0.x is installed."""
        columns, entries = self.result.provenance.data.columns, entry_labels(self.result.entries)
        tree = exports.draws_tree(self.draws(), columns, entries)
        if any(each.version.startswith("0.") for each in metadata.distributions(name="arviz")):
            return import_module("arviz").InferenceData.from_datatree(tree)
        return tree

    def plot(self, ax: "Axes | None" = None) -> "Figure":
        """Draw each column's histogram and fitted density; given axes, the first column's.

        For a regression it draws the lines over the points, against each covariate.
        """
        from mixcore.display.plotting import draw, figure_of

        charts = fit_charts(self.result, self._source.overview())
        return figure_of(charts) if ax is None else draw(charts[0], ax)

    def save(self, path: FilePath) -> None:
        """Write the whole fit, with its fitted columns, as one file that `mixcore.load` opens."""
        account = Account(
            result=self.result, chains=self.chains, reading=self.reading, job_id=self.job_id
        )
        _replace(Path(path), SavedFit(account, *self._source.stored()).to_bytes())

    def save_report(self, path: FilePath) -> None:
        """Write the report, one self-contained HTML page."""
        from mixcore.display.report import report_html

        overview = self._source.overview()
        page = report_html(
            self.result, self.chains, self.draws(), overview, self.predict, reading=self.reading
        )
        Path(path).write_text(page, encoding="utf-8")

    def save_draws(self, path: FilePath) -> None:
        """Write the draws to a .csv, .parquet, .nc or .json file."""
        form = format_of(path, exports.DrawsFormat)
        columns, entries = self.result.provenance.data.columns, entry_labels(self.result.entries)
        Path(path).write_bytes(exports.draws_file(self.draws(), columns, entries, form))

    def save_assignments(
        self, path: FilePath, *, beside: Any = None, read: Mapping[str, Any] | None = None
    ) -> None:
        """Write the assignments to a .csv, .parquet or .json file.

        `beside` is the file or the frame that was fitted, whose own columns then come first.
        `read` has the options with which that file was read.
        """
        form = format_of(path, exports.TableFormat)
        parts = {name: np.array(part) for name, part in self.assignments() if part is not None}
        if beside is None:
            Path(path).write_bytes(exports.assignments_file(**parts, form=form))
            return
        from mixcore.interface.files.beside import own_columns

        if isinstance(beside, str | os.PathLike) and Path(beside).resolve() == Path(path).resolve():
            raise InputError("path", "it is the input, which would be lost; choose another name")
        with errors_in(PYTHON, beside):
            own = own_columns(beside, read_options({"read": read}))
        fitted = self._source.stored()[1]
        own.check_rows(fitted, Coding.of(self.result.provenance.model))
        Path(path).write_bytes(own.file_with(parts.pop("rows"), parts, form, fitted))

    def _notes(self) -> list[str]:
        return [PYTHON.advice(note) for note in self.reading.notes] if self.reading else []

    def save_imputations(self, path: FilePath) -> None:
        """Write the imputations to a .csv, .parquet or .json file."""
        form = format_of(path, exports.TableFormat)
        parts = exports.imputation_arrays(self.imputations())
        Path(path).write_bytes(exports.imputations_file(parts, form))

    def __repr__(self) -> str:
        notes = [wrapped(f"Note: {note}") for note in self._notes()]
        return "\n".join([result_text(PYTHON.result(self.result)), *notes])

    def __str__(self) -> str:
        return encodable(repr(self))

    def _repr_html_(self) -> str:
        from mixcore.display.report import summary_html

        reading = self.reading and self.reading.model_copy(update={"notes": self._notes()})
        return summary_html(PYTHON.result(self.result), reading)


def _replace(path: Path, content: bytes) -> None:
    """Write a file whole or not at all, so that a full disk does not cost the earlier one."""
    if path.exists() and not path.is_file():
        path.write_bytes(content)  # A pipe or a device cannot be replaced.
        return
    target = path.resolve()
    draft = target.with_name(f".{uuid.uuid4().hex}.part")
    try:
        draft.write_bytes(content)
        if target.exists():
            shutil.copymode(target, draft)
        draft.replace(target)
    except OSError as error:
        raise OSError(error.errno, error.strerror, str(path)) from None
    finally:
        draft.unlink(missing_ok=True)


def format_of(path: FilePath, formats: Any, field: str = "path") -> Any:
    """Which of a Literal's formats a file's name asks for."""
    by_suffix = {exports.SUFFIXES[form]: form for form in get_args(formats)}
    if (suffix := Path(path).suffix.lower()) not in by_suffix:
        raise InputError(
            field, f"the name {os.fspath(path)!r} must end in {' or '.join(by_suffix)}"
        )
    return by_suffix[suffix]
