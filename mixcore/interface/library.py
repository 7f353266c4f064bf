"""Fitting in the calling process, with no server."""

import os
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Unpack

from numba.core import event

from mixcore.data import Observations
from mixcore.data.levels import Coding
from mixcore.data.notes import with_data_notes
from mixcore.display.progress import Bar, Progress, progress_bar
from mixcore.inference.engine import Posterior, Problem, run_here
from mixcore.interface import arguments
from mixcore.interface.arguments import FitOptions
from mixcore.interface.files.saved import (
    MALFORMED,
    SavedFit,
    decode_observations,
    encode_observations,
    not_understood,
)
from mixcore.interface.fitted import FilePath, Fit
from mixcore.interface.preparing import prepare
from mixcore.runtime.cores import checked_cores
from mixcore.runtime.packets import Packet, decode, encode
from mixcore.spec.base import Floats
from mixcore.spec.errors import InputError
from mixcore.spec.overview import Overview
from mixcore.spec.phrasing import PYTHON, errors_in
from mixcore.spec.result import Assignments, Imputations, Prediction, Result
from mixcore.summaries.overview import overview


def fit(
    data: Any, *, progress: Progress = None, cores: int | None = None, **options: Unpack[FitOptions]
) -> Fit:
    """Fit a mixture to numbers, rows of numbers, a frame, or a file.

    The options are those of a job request, and all have defaults:

    - the data: `counts`, `columns`, `exclude`, `count_column`, `missing`, `resolution`, `limits`,
      `intervals`, `errors`, `error_columns`, `covariates`, `trials`, `exposure`, and `read` for a
      file's options;
    - the model: `family`, `families`, `components`, `components_prior`, `prior`, `weights`,
      `covariance`, `factors`, `loadings`, `transforms`, `minimum`, `period`, `levels`, `noise`,
      `noise_range`, `points`, `column_points`, `repeats`;
    - the run: `method` (a name, or a dict with its settings), `estimators`, `shards`, `seed`.

    By default it fits a table's measurements, and models their missing cells. Naming a column fits
    it, and `family="auto"` fits every usable column by its kind. `transforms` gives skewed columns
    the c of asinh(x / c), as in `{"income": 500}`: left out it is learnt, and `{}` is none.

    `progress` is True or False for a bar, or a function to call with the share that is done.
    `cores` is how many to use, by default all; it never changes the result.
    Bad input raises `InputError`.
    """
    with errors_in(PYTHON, data):
        cores = checked_cores(cores)
        settings = arguments.settings_of(options)
        source = arguments.source_of(data, options, Coding.of(settings.model))
        settings, observations = prepare(settings, source.observe, options.get("missing"))
        problem = Problem(observations, settings)
        with (
            progress_bar(progress) as bar,
            event.install_listener("numba:compile", CompileNotice(bar)),
        ):
            outcome = run_here(problem, bar.advance, cores)
            bar.advance(1.0)
    reading = source.table.reading if source.table and arguments.is_file(data) else None
    result = with_data_notes(outcome.result, observations)
    return Fit(result, outcome.chains, InMemory(result, outcome.posterior, observations), reading)


def load(path: FilePath) -> Fit:
    """Open a fit that `Fit.save` wrote or a service sent. It needs no server and no data file."""
    try:
        with Path(path).open("rb") as file:
            saved = SavedFit.read(file)
        posterior = _posterior_of(saved)
    except InputError as error:
        error.printed = f"{os.fspath(path)}: {error.message}"
        raise
    except OSError as error:
        raise InputError("path", f"cannot read {os.fspath(path)}: {error.strerror}") from None
    account = saved.account
    source = InMemory(account.result, posterior, saved.observations)
    return Fit(account.result, account.chains, source, account.reading, account.job_id)


def _posterior_of(saved: SavedFit) -> Posterior:
    try:
        posterior = Posterior.from_packet(saved.posterior)
        sound = posterior.is_sound()
        width = len(posterior.columns)
        sound &= saved.observations.values.shape[1:] == (width,)
        sound &= saved.observations.records.shape[1] in (width, 4 * width)
    except MALFORMED as error:
        raise not_understood() from error
    if not sound:
        raise not_understood()
    return posterior


class CompileNotice(event.Listener):  # type: ignore[misc]
    """Explains the long pause of a machine's first fit."""

    def __init__(self, bar: Bar) -> None:
        self._bar = bar

    def on_start(self, _: object) -> None:
        self._bar.say("compiling; later fits will not need to")

    def on_end(self, _: object) -> None:
        pass


@dataclass(frozen=True)
class InMemory:
    result: Result
    posterior: Posterior
    observations: Observations

    def predict(self, points: Observations) -> Prediction:
        return self.posterior.predict(points)

    def simulate(self, count: int, seed: int | None, covariates: Any) -> Floats:
        return self.posterior.simulate(count, seed, covariates)

    def assignments(self, partition: bool) -> Assignments:
        return self.posterior.assignments(self.observations, partition)

    def imputations(self) -> Imputations:
        arrays = self.posterior.imputation_arrays(self.observations)
        return Imputations.model_construct(**{name: part.tolist() for name, part in arrays.items()})

    def draws(self) -> dict[str, Floats]:
        return {name: draws.copy() for name, draws in self.posterior.variables().items()}

    def overview(self) -> Overview:
        return overview(self.observations, self.posterior, self.result)

    def stored(self) -> tuple[Packet, Observations]:
        return self.posterior.to_packet(), self.observations

    def __reduce__(self) -> tuple[Any, ...]:
        # joblib hands fits to its workers with read-only arrays, which the kernels do not take.
        return _rebuilt, (
            self.result,
            encode(self.posterior.to_packet()),
            encode_observations(self.observations),
        )


def _rebuilt(result: Result, posterior: bytes, observations: bytes) -> InMemory:
    return InMemory(
        result, Posterior.from_packet(decode(posterior)), decode_observations(observations)
    )
